"""A linear index in the coordinates of a search, and the parameters that those stand for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgp.errors import InputError
from simlab.estimate.errors import ANY, POSITIVE, Interval
from simlab.families.frontiers.model import VANISHED, Columns
from simlab.numerics.least_squares import orthonormalizer

# Limits on the log of a scale, in units of the residuals' standard deviation. A likelihood with
# less noise than this is too rough to search.
OF_A_SCALE = (math.log(VANISHED), 4.0)
OF_NOISE = (math.log(0.005), 4.0)
# The most by which one standard deviation of a term may move an index in logs.
STEEPEST = 8.0


@dataclass(frozen=True)
class Index:
    """Its values are ``matrix @ c``, or just c, and its parameters link(offset + transform @ c).

    ``level`` limits the first coordinate and ``steepest`` the others. An index ``of_firms`` has
    one value for each independent observation, and any other has one for each row.
    """

    names: Sequence[str]
    matrix: np.ndarray | None
    transform: np.ndarray
    offset: Any = 0.0
    link: Callable[[np.ndarray], np.ndarray] = np.positive
    level: Interval = ANY
    steepest: float = math.inf
    limits: Interval = ANY
    of_firms: bool = False

    def at(self, coordinates: np.ndarray) -> Any:
        """The index."""
        return coordinates[0] if self.matrix is None else self.matrix @ coordinates

    def bounds(self) -> list[Interval]:
        """Of each coordinate."""
        return [self.level, *[(-self.steepest, self.steepest)] * len(self.names)][: len(self.names)]


def standardised(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Uncorrelated columns with a mean square of 1, and the matrix that makes them."""
    transform = orthonormalizer(*columns) * math.sqrt(len(columns[0]))
    transform = transform * np.sign(transform.diagonal())
    return columns[0] @ transform, transform


def log_scale(
    name: str,
    unit: float,
    terms: Columns | None = None,
    level: Interval = OF_A_SCALE,
    of_firms: bool = False,
) -> Index:
    """A positive parameter, or with ``terms`` the coefficients of its log."""
    if terms is None:
        return Index(
            [name], None, np.eye(1), math.log(unit), np.exp, level, 0.0, POSITIVE, of_firms
        )
    names = [f"log_{name}_{term}" for term in _with_intercept(terms, f"{name}_terms")]
    offset = math.log(unit) * np.eye(len(names))[0]
    return Index(
        names, *standardised(terms), offset, level=level, steepest=STEEPEST, of_firms=of_firms
    )


def _with_intercept(terms: Columns, option: str) -> list[str]:
    if terms[1][:1] != ["Intercept"]:
        raise InputError("keep its intercept, or the fit would depend on the data's units.", option)
    return terms[1]
