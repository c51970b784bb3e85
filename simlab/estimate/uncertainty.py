"""What a fit's intervals and tests are made from.

A *curve* is a function that takes a level, such as 0.95, and gives the interval at that level. A
test can be read off a curve, so a fit that has curves has tests that agree with its intervals.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import scipy  # loads its parts on first use, so that workers start sooner

from simlab.estimate.errors import ANY, POSITIVE, Errors, Interval

# The level of the intervals that a fit reports.
LEVEL = 0.95
UNKNOWN: Interval = (math.nan, math.nan)

# Gives an interval at any level.
IntervalAtLevel = Callable[[float], Interval]
# A function of the parameters, which it is given by name.
Function = Callable[[Mapping[str, float]], float]


def critical(level: float, df: float = math.inf) -> float:
    """The two-sided critical value of Student's t, or of the normal if ``df`` is infinite."""
    probability = (1 + level) / 2
    if math.isinf(df):
        return float(scipy.special.ndtri(probability))
    return float(scipy.special.stdtrit(df, probability))


def symmetric(value: float, error: float, df: float, level: float) -> Interval:
    """Wald's interval. With all but the level given, this is a ``IntervalAtLevel``."""
    half_width = critical(level, df) * error
    return value - half_width, value + half_width


def joint_p_value(statistic: float, restrictions: int, df: float) -> float:
    """The p-value of a chi-square statistic for this number of restrictions.

    If its covariance has finite degrees of freedom, ``df``, it is judged by Hotelling's F.
    """
    if math.isinf(df):
        return float(scipy.special.chdtrc(restrictions, statistic))
    denominator_df = df - restrictions + 1
    f_statistic = statistic * denominator_df / (restrictions * df)
    return float(scipy.special.fdtrc(restrictions, denominator_df, f_statistic))


class Profiler(Protocol):
    """A likelihood that can be asked about functions of its parameters after the fit."""

    @property
    def names(self) -> Sequence[str]:
        """The parameters of the likelihood."""

    @property
    def is_robust(self) -> bool:
        """Whether it allows for dependent rows or wrong variances."""

    def curve(self, function: Function) -> IntervalAtLevel:
        """The profile of a function."""

    def ratio(self, restrictions: Sequence[Function]) -> float:
        """The likelihood-ratio statistic for all of these being 0, allowing for any clustering."""


class BoundaryTest(Protocol):
    """A test that some parameters are 0, where that is the end of their range."""

    @property
    def zeros(self) -> Sequence[str]:
        """The parameters that are 0 under the null."""

    @property
    def is_known(self) -> bool:
        """Whether the p-value is at hand, and needs no further search."""

    def p_value(self) -> float:
        """The p-value, which is computed on first use."""


@dataclass(frozen=True)
class KnownTest:
    """A ``BoundaryTest`` that has been carried out."""

    zeros: Sequence[str]
    p: float
    is_known: bool = True

    def p_value(self) -> float:
        """The p-value that the test was made with."""
        return self.p


@dataclass(frozen=True)
class Uncertainty:
    """The source of a fit's intervals and tests, which were made by the named ``method``.

    A parameter's interval comes from ``curves`` if it has one there, and otherwise from ``errors``.

    A function of several parameters gets its interval from ``draws``, a sample of plausible
    parameter vectors, or from the ``profiler``. ``null_fits`` has the p-value and the parameters of
    each fit with a scale at 0, which an interval must hold at the levels where it is not rejected.

    A table shows ``errors``, or ``shown`` if it is given. ``errors_name`` says what those are.
    """

    method: str
    errors: Errors
    curves: Mapping[str, IntervalAtLevel] = field(default_factory=dict)
    draws: Callable[[], np.ndarray] | None = None
    profiler: Profiler | None = None
    null_fits: Sequence[tuple[float, Mapping[str, float]]] = ()
    shown: Errors | None = None
    errors_name: str = ""

    def interval(self, name: str, value: float, level: float) -> Interval:
        """The interval of one parameter, whose estimate is ``value``."""
        return self.intervals({name: value}, level)[name]

    def intervals(self, params: Mapping[str, float], level: float = LEVEL) -> dict[str, Interval]:
        """The parameters' intervals. Each holds the estimate, and stays within its limits."""
        std_errors = dict(zip(self.errors.names, self.errors.sizes().tolist(), strict=True))
        critical_value = critical(level, self.errors.df)

        intervals = {}
        for name, value in params.items():
            limits = self.errors.limits.get(name, ANY)
            error = std_errors.get(name, math.nan)
            half_width = critical_value * error
            if name in self.curves:
                low, high = self.curves[name](level)
            elif math.isnan(value + error):  # the data do not tell
                low, high = limits
            elif limits == POSITIVE and value > error:  # symmetric in the log
                low, high = value * np.exp([-half_width / value, half_width / value])
            else:
                low, high = value - half_width, value + half_width

            holding_estimate = [np.fmin(low, value), np.fmax(high, value)]
            low, high = np.clip(holding_estimate, *limits).tolist()
            intervals[name] = low, high
        return intervals


@dataclass(frozen=True)
class Statistic:
    """A function of the parameters with a delta-method error. It is an ``IntervalAtLevel``.

    ``reported`` and ``root`` are its columns in the roots of the reported covariance and of the one
    behind the intervals. If ``inverted``, the fit reports the reciprocal of ``value``.
    """

    value: float
    reported: np.ndarray
    root: np.ndarray
    df: float
    inverted: bool = False

    def __call__(self, level: float) -> Interval:
        half_width = critical(level, self.df) * float(np.linalg.norm(self.root))
        low, high = delta_ends(np.array(self.value), half_width, self.inverted)
        return float(low), float(high)

    def columns(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns ``reported`` and ``root``, carried to the reciprocal if that is reported."""
        derivative = -(self.value**-2) if self.inverted else 1.0
        return derivative * self.reported, derivative * self.root


def delta_ends(
    values: np.ndarray, half_width: np.ndarray | float, inverted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the values' symmetric intervals or, if ``inverted``, of their reciprocals'.

    A reciprocal's interval has an infinite end where the value's reaches 0.
    """
    lower, upper = values - half_width, values + half_width
    if not inverted:
        return lower, upper
    with np.errstate(divide="ignore"):
        reciprocal_lower = np.where(values > 0, 1 / upper, -np.inf)
        reciprocal_upper = 1 / np.maximum(lower, 0)
    return reciprocal_lower, reciprocal_upper
