"""Tells whether two fits give the same answer, or two tables hold the same data.

A search stops a little short of its end, so equal fits seldom agree to the last digit. A difference
counts once it is a noticeable part of the number's own standard error. A number's *allowance* is
how far it may move.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from simlab.estimate import Estimate

# The share of its standard error by which an estimate, or that error, may move.
SHARE_OF_ERROR = 0.02
# The share of its size by which a number without an error may move. For a column of values for
# each row, the size is their range.
SHARE_OF_SIZE = 0.002
# A difference in log-likelihood, or in a test's statistic, that no conclusion could turn on.
LOGLIK_ALLOWANCE = 0.02
# The share of a number that rounding alone may move.
ROUNDING = 1e-9
TOLERANCE_IN_WORDS = (
    f"{SHARE_OF_ERROR:.0%} of a standard error, or {SHARE_OF_SIZE:.1%} of a number without one"
)

# A value that is near 0 by chance has no size of its own, and would get no allowance. So the size
# of a parameter is at least this share of the median parameter's, and that of a statistic is at
# least a fixed number.
_LEAST_SHARE_OF_MEDIAN_SIZE = 0.01
_LEAST_SIZE_OF_STATISTIC = 0.01
# A column that is nearly constant has no range, so its size is at least this share of its largest.
_LEAST_SHARE_OF_LARGEST_VALUE = 0.1
# A 95% interval is about four standard errors wide.
_ERRORS_IN_INTERVAL = 4

# A p-value may move by one point in a hundred.
_P_VALUE_ALLOWANCE = 0.01
# On a boundary a likelihood's p-value jumps from 0.5 to 1, so those from just below 0.5 all say the
# same, and may move by the whole jump.
_LARGE_P_VALUE = 0.49
_LARGE_P_VALUE_ALLOWANCE = 0.5

# Numbers are shown with four digits, or with more if those are equal, up to all that a float has.
_FEWEST_DIGITS = 4
_MOST_DIGITS = 16

# The fields of ``Estimate`` that are compared, with the most telling first.
PARTS = ("status", "params", "std_errors", "loglik", "units", "statistics", "p_values")

# Takes a result's name in the baseline and all the names of the other fit, and finds it there.
NameMatcher = Callable[[str, Collection[str]], str]


class Difference(NamedTuple):
    """One way in which two fits differ. ``part`` is one of ``PARTS``.

    The text is a clause that can end a sentence, such as "x1 is 2, not 1".
    """

    part: str
    text: str


NO_CONVERGENCE = Difference("status", "the fit does not converge")


class _Number(NamedTuple):
    """A number of a fit. ``name`` is its key within its part, and ``label`` is for a message."""

    part: str
    name: str
    label: str
    value: float
    allowance: float


def differences(
    baseline: Estimate,
    other: Estimate,
    *,
    parts: Collection[str] = PARTS,
    name_in_other: NameMatcher = lambda name, _: name,
    rows_in_other: np.ndarray | None = None,
    strictness: float = 1.0,
) -> list[Difference]:
    """List how the other fit differs from the baseline in these parts, with the most telling first.

    ``name_in_other`` and ``rows_in_other`` say where the baseline's names and rows are in the other
    fit. Each allowance is divided by ``strictness``.

    On a boundary some numbers are not determined, so only the log-likelihood and the parameters
    that have errors are compared there. A ``strictness`` above 1 compares every number even so.
    """
    if other.status == "not_converged" and "status" in parts:
        return [NO_CONVERGENCE]

    def is_compared(part: str, name: str) -> bool:
        return part in parts and (strictness > 1 or is_determined(part, name, baseline, other))

    all_differences = []
    for number in _numbers(baseline):
        if not is_compared(number.part, number.name):
            continue
        other_value = _counterpart(number, other, name_in_other)
        if other_value is None:
            all_differences.append(Difference(number.part, f"{number.label} is missing"))
        elif not _is_close(number.value, other_value, number.allowance / strictness):
            text = f"{number.label} is {contrast(other_value, number.value)}"
            all_differences.append(Difference(number.part, text))

    if is_compared("units", ""):
        all_differences += _unit_differences(
            baseline, other, name_in_other, rows_in_other, strictness
        )
    return sorted(all_differences, key=lambda difference: PARTS.index(difference.part))


def is_determined(part: str, name: str, baseline: Estimate, *others: Estimate) -> bool:
    """Tell whether the data settle this number, so that sound searches must agree on it."""
    if part == "loglik" or all(fit.status == "ok" for fit in (baseline, *others)):
        return True
    if part != "params":
        return False
    # Another fit may have the parameter under a new name, so a missing error there is no objection.
    other_errors = [fit.std_errors[name] for fit in others if name in fit.std_errors]
    return all(error > 0 for error in (baseline.std_errors.get(name, 0.0), *other_errors))


def parameter_allowance(estimate: Estimate, name: str) -> float:
    """Return how far a parameter may move: a share of its standard error, or else of its size."""
    error = estimate.std_errors.get(name, math.nan)
    if 0 < error < math.inf:
        return SHARE_OF_ERROR * error
    sizes = [abs(value) for value in estimate.params.values() if math.isfinite(value)]
    least_size = _LEAST_SHARE_OF_MEDIAN_SIZE * float(np.median(sizes))
    return SHARE_OF_SIZE * max(abs(estimate.params[name]), least_size)


def contrast(actual: float, expected: float) -> str:
    """Write both numbers, with enough digits to tell them apart.

    >>> contrast(1.000012, 1.000034)
    '1.00001, not 1.00003'
    """
    for digits in range(_FEWEST_DIGITS, _MOST_DIGITS + 1):
        if f"{actual:.{digits}g}" != f"{expected:.{digits}g}":
            break
    else:
        digits = _FEWEST_DIGITS
    return f"{actual:.{digits}g}, not {expected:.{digits}g}"


def describe_moved_row(
    name: str, before: np.ndarray, after: np.ndarray, strictness: float = 1.0
) -> str:
    """Say which row of the column ``name`` has moved most, or nothing if none went too far."""
    finite = before[np.isfinite(before)]
    size = 0.0
    if len(finite):
        size = max(np.ptp(finite), _LEAST_SHARE_OF_LARGEST_VALUE * np.abs(finite).max())

    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(np.abs(after - before), nan=np.inf)
    is_same = (after == before) | (np.isnan(after) & np.isnan(before))
    gaps[is_same] = 0.0

    row = int(gaps.argmax())
    if gaps[row] <= (SHARE_OF_SIZE / strictness + ROUNDING) * size:
        return ""
    return f"the {name} of row {row + 1} is {contrast(after[row], before[row])}"


def describe_table_change(before: pd.DataFrame, after: pd.DataFrame) -> str:
    """Say what differs between two tables. The text is empty if they are exactly the same."""
    if list(before.columns) != list(after.columns):
        return "other columns"
    if not before.index.equals(after.index):
        return "other rows"
    for position, name in enumerate(before.columns):
        if not before.iloc[:, position].equals(after.iloc[:, position]):
            return f"other values in {name}"
    return ""


def _numbers(estimate: Estimate) -> Iterator[_Number]:
    """Yield every single number of a fit, with its allowance."""
    for name, value in estimate.params.items():
        yield _Number("params", name, name, value, parameter_allowance(estimate, name))
    for name, error in estimate.std_errors.items():
        label = f"the standard error of {name}"
        yield _Number("std_errors", name, label, error, SHARE_OF_ERROR * error)
    if estimate.loglik is not None:
        yield _Number("loglik", "", "the log-likelihood", estimate.loglik, LOGLIK_ALLOWANCE)
    for name, value in estimate.statistics.items():
        yield _Number("statistics", name, name, value, _statistic_allowance(estimate, name))
    for name, p_value in estimate.p_values.items():
        may_jump = p_value >= _LARGE_P_VALUE and estimate.loglik is not None
        allowance = _LARGE_P_VALUE_ALLOWANCE if may_jump else _P_VALUE_ALLOWANCE
        yield _Number("p_values", name, f"the p-value of {name}", p_value, allowance)


def _statistic_allowance(estimate: Estimate, name: str) -> float:
    """Return the largest allowance that a statistic has by its size, interval, or being a test."""
    allowance = SHARE_OF_SIZE * max(abs(estimate.statistics[name]), _LEAST_SIZE_OF_STATISTIC)
    low, high = estimate._intervals.get(name, (0.0, 0.0))
    if math.isfinite(high - low):
        allowance = max(allowance, SHARE_OF_ERROR * (high - low) / _ERRORS_IN_INTERVAL)
    if name.startswith("lr_"):
        allowance = max(allowance, LOGLIK_ALLOWANCE)
    return allowance


def _counterpart(number: _Number, other: Estimate, name_in_other: NameMatcher) -> float | None:
    """Look up one of the baseline's numbers in the other fit, which may lack it."""
    if number.part == "loglik":
        return other.loglik
    values = getattr(other, number.part)
    return values.get(name_in_other(number.name, values))


def _is_close(value: float, other_value: float, allowance: float) -> bool:
    """Compare two numbers. Two that are both missing, or equally infinite, are the same."""
    if math.isfinite(value) and math.isfinite(other_value):
        return abs(value - other_value) <= allowance + ROUNDING * abs(value)
    return value == other_value or (math.isnan(value) and math.isnan(other_value))


def _unit_differences(
    baseline: Estimate,
    other: Estimate,
    name_in_other: NameMatcher,
    rows_in_other: np.ndarray | None,
    strictness: float,
) -> Iterator[Difference]:
    """Compare each numeric column of ``units``, the fits' results for every row."""
    if baseline.units is None:
        return
    other_columns: Mapping = {} if other.units is None else dict(other.units.items())
    for name, column in baseline.units.select_dtypes("number").items():
        other_name = name_in_other(name, other_columns) if isinstance(name, str) else name
        if other_name not in other_columns:
            yield Difference("units", f"the column {name} of units is missing")
            continue

        before = column.to_numpy(float, na_value=np.nan)
        after = other_columns[other_name].to_numpy(float, na_value=np.nan)
        if rows_in_other is not None:
            after = after[rows_in_other]
        if text := describe_moved_row(str(name), before, after, strictness):
            yield Difference("units", text)
