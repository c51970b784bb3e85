"""A linear index in the coordinates of a search, and the parameters that those stand for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from dgp.errors import InputError
from simlab.estimate.errors import ANY, CORRELATION, POSITIVE, Interval, Role
from simlab.likelihood.base import Spelling
from simlab.likelihood.formula import coefficient_roles
from simlab.numerics.least_squares import orthonormalizer

# A matrix of terms, and their names.
Columns = tuple[np.ndarray, list[str]]

# A scale below this fraction of its natural size has reached 0.
VANISHED = 1e-4
# The limits of a scale's log, in units of its natural size. With terms, the limits are on the mean
# of the rows' logs, which may be very low while some rows still have a scale.
OF_A_SCALE, OF_A_SCALE_WITH_TERMS = (math.log(VANISHED), 4.0), (-30.0, 4.0)
# The most by which one standard deviation of a term may move an index in logs.
STEEPEST = 8.0


class Link(NamedTuple):
    """Takes a linear index to a parameter. ``name`` is that of its inverse, as in log_sigma_u."""

    name: str
    value: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    limits: Interval

    def prefix(self, parameter: str) -> str:
        """What the names of a parameter's coefficients start with, when it has terms."""
        return f"{self.name}_{parameter}_" if self.name else f"{parameter}_"


def _logistic_slope(index: Any) -> Any:
    return expit(index) * expit(-index)


def _tanh_slope(index: Any) -> Any:
    return np.cosh(index) ** -2.0


IDENTITY = Link("", np.positive, np.ones_like, np.positive, ANY)
LOG = Link("log", np.exp, np.exp, np.log, POSITIVE)
LOGIT = Link("logit", expit, _logistic_slope, logit, (0.0, 1.0))
ATANH = Link("atanh", np.tanh, _tanh_slope, np.arctanh, CORRELATION)


@dataclass(frozen=True)
class Index:
    """Its values are ``matrix @ c`` for coordinates c, or just c if it has no matrix.

    Its parameters are link(offset + transform @ c), with the names and ``roles`` given. ``level``
    limits the first coordinate and ``steepest`` the others, and ``unit`` is a moderate move in any.
    An index ``of_firms`` has a value for each independent observation, and any other for each row.
    """

    roles: Sequence[tuple[str, Role]]
    matrix: np.ndarray | None
    transform: np.ndarray
    offset: Any = 0.0
    link: Link = IDENTITY
    level: Interval = ANY
    steepest: float = math.inf
    unit: float = 1.0
    of_firms: bool = False
    spelling: Spelling | None = None

    @property
    def names(self) -> list[str]:
        """Of its parameters."""
        return [name for name, _ in self.roles]

    def at(self, coordinates: np.ndarray) -> Any:
        """The index."""
        return coordinates[0] if self.matrix is None else self.matrix @ coordinates

    def nearest(self, values: Any) -> Any:
        """The coordinates at which the index is nearest to a number or a vector."""
        if self.matrix is None:
            return mean_of(values)
        if not np.ndim(values):
            values = np.full(len(self.matrix), values)
        return values @ self.matrix / len(self.matrix)


def mean_of(values: Any) -> float:
    """The mean of an index, which is a number or a vector. It takes a fifth of numpy's time."""
    if isinstance(values, np.ndarray):
        return float(values.sum()) / values.size
    return float(values)


def standardised(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Uncorrelated columns with a mean square of 1, and the matrix that makes them."""
    transform = orthonormalizer(*columns) * math.sqrt(len(columns[0]))
    transform = transform * np.sign(transform.diagonal())
    return columns[0] @ transform, transform


def is_constant(terms: Columns) -> bool:
    """Whether some terms are an intercept alone."""
    return terms[1] == ["Intercept"]


def linked(
    name: str,
    role: Role,
    link: Link,
    centre: Any,
    terms: Columns | None = None,
    level: Interval = ANY,
    of_firms: bool = False,
) -> Index:
    """A parameter, or with ``terms`` the coefficients of its link. At 0 the link is ``centre``."""
    prefix = link.prefix(name)
    if terms is None or (is_constant(terms) and link in (LOG, IDENTITY)):
        spelling = Spelling(f"{prefix}Intercept", link is LOG) if terms else None
        settings: dict[str, Any] = {"unit": 0.5, "of_firms": of_firms, "spelling": spelling}
        return Index([(name, role)], None, np.eye(1), centre, link, level, **settings)
    if terms[1][:1] != ["Intercept"]:
        problem = "keep its intercept, or the fit would depend on the data's units."
        raise InputError(problem, f"{name}_terms")
    offset = centre * np.eye(len(terms[1]))[0]
    roles = coefficient_roles(terms[1], "effect", prefix)
    return Index(roles, *standardised(terms), offset, IDENTITY, level, STEEPEST, 0.5, of_firms)


def log_scale(
    name: str,
    unit: float,
    terms: Columns | None = None,
    level: Interval = OF_A_SCALE,
    of_firms: bool = False,
) -> Index:
    """A scale, whose index is the log of its ratio to ``unit``."""
    return linked(name, "scale", LOG, math.log(unit), terms, level, of_firms)
