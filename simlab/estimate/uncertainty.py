"""What a fit's intervals and tests are made from."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import scipy  # loads its parts on first use, so that workers start sooner

from simlab.estimate.errors import ANY, POSITIVE, Errors, Interval

LEVEL = 0.95
UNKNOWN: Interval = (math.nan, math.nan)

# Gives an interval at any level.
Curve = Callable[[float], Interval]
# A function of the parameters, which it is given by name.
Function = Callable[[Mapping[str, float]], float]


def critical(level: float, df: float = math.inf) -> float:
    """How many errors a two-sided interval reaches."""
    share, special = (1 + level) / 2, scipy.special
    return float(special.ndtri(share) if math.isinf(df) else special.stdtrit(df, share))


def symmetric(value: float, error: float, df: float, level: float) -> Interval:
    """So many errors either way. With all but the level given, it is a ``Curve``."""
    reach = critical(level, df) * error
    return value - reach, value + reach


def joint_p_value(statistic: float, restrictions: int, df: float) -> float:
    """Of a chi-square statistic. If its covariance has few degrees of freedom, by Hotelling's F."""
    if math.isinf(df):
        return float(scipy.special.chdtrc(restrictions, statistic))
    left = df - restrictions + 1
    return float(scipy.special.fdtrc(restrictions, left, statistic * left / (restrictions * df)))


class Profiler(Protocol):
    """A likelihood that can be asked about functions of its parameters after the fit."""

    @property
    def names(self) -> Sequence[str]:
        """The parameters that it has."""

    @property
    def is_robust(self) -> bool:
        """Whether it allows for dependent rows or wrong variances."""

    def curve(self, function: Function) -> Curve:
        """The profile of a function."""

    def ratio(self, restrictions: Sequence[Function]) -> float:
        """The likelihood-ratio statistic for all of these being 0, allowing for any clustering."""


class BoundaryTest(Protocol):
    """A test that some parameters are 0, where that is the end of their range."""

    @property
    def zeros(self) -> Sequence[str]:
        """Those parameters."""

    @property
    def is_known(self) -> bool:
        """Whether the p-value is at hand, and needs no further search."""

    def p_value(self) -> float:
        """It is computed on first use."""


@dataclass(frozen=True)
class KnownTest:
    """A ``BoundaryTest`` that has been carried out."""

    zeros: Sequence[str]
    p: float
    is_known: bool = True

    def p_value(self) -> float:
        """As it was given."""
        return self.p


@dataclass(frozen=True)
class Uncertainty:
    """A parameter's interval comes from its ``curves`` if it has one, and else from ``errors``.

    A function of several parameters gets its interval from ``draws``, a sample of plausible
    parameter vectors, or from the ``profiler``. ``null_fits`` has the p-value and the parameters of
    each fit with a scale at 0, which an interval must hold at the levels where it is not rejected.

    A table shows ``errors``, or ``shown`` if it is given. ``errors_name`` says what those are.
    """

    method: str
    errors: Errors
    curves: Mapping[str, Curve] = field(default_factory=dict)
    draws: Callable[[], np.ndarray] | None = None
    profiler: Profiler | None = None
    null_fits: Sequence[tuple[float, Mapping[str, float]]] = ()
    shown: Errors | None = None
    errors_name: str = ""

    def interval(self, name: str, value: float, level: float) -> Interval:
        """That of one parameter, whose estimate is ``value``."""
        return self.intervals({name: value}, level)[name]

    def intervals(self, params: Mapping[str, float], level: float = LEVEL) -> dict[str, Interval]:
        """Each stays within its parameter's limits, and holds the estimate."""
        sizes = dict(zip(self.errors.names, self.errors.sizes().tolist(), strict=True))
        reach, intervals = critical(level, self.errors.df), {}
        for name, value in params.items():
            limits, error = self.errors.limits.get(name, ANY), sizes.get(name, math.nan)
            if name in self.curves:
                low, high = self.curves[name](level)
            elif math.isnan(value + error):  # the data do not tell
                low, high = limits
            elif limits == POSITIVE and value > error:
                low, high = value * np.exp([-reach * error / value, reach * error / value])
            else:
                low, high = value - reach * error, value + reach * error
            low, high = np.clip([np.fmin(low, value), np.fmax(high, value)], *limits).tolist()
            intervals[name] = low, high
        return intervals


@dataclass(frozen=True)
class Statistic:
    """A function of the parameters whose error comes from the delta method.

    ``reported`` and ``root`` are its columns in the roots of the reported covariance and of the one
    behind the intervals. If ``inverted``, the fit reports the reciprocal of ``value``.
    """

    value: float
    reported: np.ndarray
    root: np.ndarray
    df: float
    inverted: bool = False

    def __call__(self, level: float) -> Interval:
        reach = critical(level, self.df) * float(np.linalg.norm(self.root))
        low, high = delta_ends(np.array(self.value), reach, self.inverted)
        return float(low), float(high)

    def columns(self) -> tuple[np.ndarray, np.ndarray]:
        """The two columns, for the number that is reported."""
        slope = -(self.value**-2) if self.inverted else 1.0
        return slope * self.reported, slope * self.root


def delta_ends(
    values: np.ndarray, reach: np.ndarray | float, inverted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the values' intervals, or of their reciprocals'."""
    lower, upper = values - reach, values + reach
    if not inverted:
        return lower, upper
    with np.errstate(divide="ignore"):
        return np.where(values > 0, 1 / upper, -np.inf), 1 / np.maximum(lower, 0)
