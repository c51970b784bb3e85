"""A linear index in the coordinates of a search, and the parameters that those stand for.

A parameter such as sigma_u may be one number, or may depend on some *terms* through a *link*, as in
log sigma_u = z'd. Either way the model sees an index. The coordinates are scaled so that a move of
1 is about the index's *natural size*, whatever the units of the data.
"""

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
SCALE_LIMITS = (math.log(VANISHED), 4.0)
SCALE_LIMITS_WITH_TERMS = (-30.0, 4.0)
# The most by which one standard deviation of a term may move an index in logs. That is a factor of
# about 3,000, so the limit only stops a search that is running off.
STEEPEST = 8.0
# A moderate move in the link of a parameter. For a scale, it is a factor of about 1.6.
MODERATE_MOVE = 0.5


class Link(NamedTuple):
    """How a parameter depends on a linear index.

    ``value`` takes the index to the parameter, ``slope`` is its derivative, and ``limits`` is its
    range. ``inverse`` takes the parameter back, and ``name`` is that function's, as in log_sigma_u.
    """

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
    """An index whose values are ``matrix @ c`` for coordinates c, or just c if it has no matrix.

    Its parameters are link(offset + transform @ c), with the names and ``roles`` given.
    ``first_limits`` limits the first coordinate and ``steepest`` the others, and ``unit`` is a
    moderate move in any. An index ``of_firms`` has a value for each independent observation, and
    any other for each row. A ``spelling`` gives its parameter another name in the result.
    """

    roles: Sequence[tuple[str, Role]]
    matrix: np.ndarray | None
    transform: np.ndarray
    offset: Any = 0.0
    link: Link = IDENTITY
    first_limits: Interval = ANY
    steepest: float = math.inf
    unit: float = 1.0
    of_firms: bool = False
    spelling: Spelling | None = None

    @property
    def names(self) -> list[str]:
        """The names of its parameters."""
        return [name for name, _ in self.roles]

    def coordinate_limits(self) -> list[Interval]:
        """The limits of the search on each of its coordinates."""
        slope_limits = (-self.steepest, self.steepest)
        return [
            self.first_limits if position == 0 else slope_limits
            for position in range(len(self.roles))
        ]

    def at(self, coordinates: np.ndarray) -> Any:
        """The value of the index: a number, or a vector if it has a matrix."""
        return coordinates[0] if self.matrix is None else self.matrix @ coordinates

    def nearest(self, values: Any) -> Any:
        """The coordinates at which the index is nearest to a number or a vector."""
        if self.matrix is None:
            return mean_of(values)
        if np.ndim(values) == 0:
            values = np.full(len(self.matrix), values)
        # This is least squares, since the columns are uncorrelated with a mean square of 1.
        return values @ self.matrix / len(self.matrix)


def mean_of(values: Any) -> float:
    """The mean of an index, which is a number or a vector. It takes a fifth of numpy's time."""
    if isinstance(values, np.ndarray):
        return float(values.sum()) / values.size
    return float(values)


def standardised(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Uncorrelated columns with a mean square of 1, and the matrix that makes them."""
    matrix, names = columns
    transform = orthonormalizer(matrix, names) * math.sqrt(len(matrix))
    transform = transform * np.sign(transform.diagonal())  # so that a constant column stays +1
    return matrix @ transform, transform


def is_constant(terms: Columns) -> bool:
    """Whether some terms are an intercept alone."""
    _, names = terms
    return names == ["Intercept"]


def linked(
    name: str,
    role: Role,
    link: Link,
    centre: Any,
    terms: Columns | None = None,
    first_limits: Interval = ANY,
    of_firms: bool = False,
) -> Index:
    """The index of one parameter, or with ``terms`` of the coefficients in its link.

    ``centre`` is the value of the link where the coordinates are 0, and ``first_limits`` limits the
    first coordinate. A constant term alone is fitted as the plain parameter, and only spelled as a
    term.
    """
    prefix = link.prefix(name)
    if terms is None or (is_constant(terms) and link in (LOG, IDENTITY)):
        spelling = Spelling(f"{prefix}Intercept", in_logs=link is LOG) if terms else None
        return Index(
            roles=[(name, role)],
            matrix=None,
            transform=np.eye(1),
            offset=centre,
            link=link,
            first_limits=first_limits,
            unit=MODERATE_MOVE,
            of_firms=of_firms,
            spelling=spelling,
        )

    _, term_names = terms
    if not term_names or term_names[0] != "Intercept":
        problem = "keep its intercept, or the fit would depend on the data's units."
        raise InputError(problem, f"{name}_terms")
    matrix, transform = standardised(terms)
    intercept_only = np.eye(len(term_names))[0]
    return Index(
        roles=coefficient_roles(term_names, "effect", prefix),
        matrix=matrix,
        transform=transform,
        offset=centre * intercept_only,
        link=IDENTITY,
        first_limits=first_limits,
        steepest=STEEPEST,
        unit=MODERATE_MOVE,
        of_firms=of_firms,
    )


def log_scale(
    name: str,
    unit: float,
    terms: Columns | None = None,
    first_limits: Interval = SCALE_LIMITS,
    of_firms: bool = False,
) -> Index:
    """The index of a scale, which is the log of the scale's ratio to ``unit``."""
    return linked(name, "scale", LOG, math.log(unit), terms, first_limits, of_firms)
