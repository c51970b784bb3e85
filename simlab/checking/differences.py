"""Whether two fits give the same answer.

A search stops a little short of its end, so equal fits seldom agree to the last digit. A difference
counts once it is a noticeable part of the number's own standard error.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from simlab.estimate import Estimate

# The share of its standard error by which an estimate, or that error, may move.
OF_ERROR = 0.02
# The share of its size by which a number without an error may move. For a column of values for
# each row, the size is their range.
OF_SIZE = 0.002
# A difference in log-likelihood, or in a test's statistic, that no conclusion could turn on.
IN_LOGLIK = 0.02
# The share of a number that rounding alone may move.
ROUNDING = 1e-9

PARTS = ("status", "params", "std_errors", "loglik", "units", "statistics", "p_values")
TOLERANCE = f"{OF_ERROR:.0%} of a standard error, or {OF_SIZE:.1%} of a number without one"


class Difference(NamedTuple):
    """``part`` is a field of ``Estimate``. The text reads after "then", as "x1 is 2, not 1"."""

    part: str
    text: str


def differences(
    usual: Estimate,
    other: Estimate,
    *,
    parts: Collection[str] = PARTS,
    name_in_other: Callable[[str, Collection[str]], str] = lambda name, _: name,
    rows_in_other: np.ndarray | None = None,
    strictness: float = 1.0,
) -> list[Difference]:
    """Every one, with the most telling first. Each tolerance is divided by ``strictness``.

    On a boundary some numbers are not determined, so only the log-likelihood, the efficiencies and
    the parameters that have errors are compared there, and not even those on a flat likelihood.
    """
    if other.status == "not_converged" and "status" in parts:
        return [Difference("status", "the fit does not converge")]
    numbers = list(_numbers(usual))
    found = []
    for part, name, label, value, allowed in numbers:
        if part not in parts or not (strictness > 1 or is_determined(part, name, usual, other)):
            continue
        values = {name: other.loglik} if part == "loglik" else getattr(other, part)
        new = values.get(name_in_other(name, values))
        if new is None:
            found.append(Difference(part, f"{label} is missing"))
        elif not is_close(value, new, allowed / strictness):
            found.append(Difference(part, f"{label} is {pair_of(new, value)}"))
    if "units" in parts:
        found += _of_units(usual, other, name_in_other, rows_in_other, strictness)
    return sorted(found, key=lambda difference: PARTS.index(difference.part))


def is_determined(part: str, name: str, *fits: Estimate) -> bool:
    """Whether the data settle this number, so that two sound searches must agree on it."""
    if part == "loglik" or all(fit.status == "ok" for fit in fits):
        return True
    if part == "params":
        return all(fit.std_errors.get(name, 1.0 if fit is not fits[0] else 0.0) > 0 for fit in fits)
    return False


def allowance(estimate: Estimate, name: str) -> float:
    """How far a parameter may move."""
    error = estimate.std_errors.get(name, math.nan)
    if 0 < error < math.inf:
        return OF_ERROR * error
    # A value that is near 0 by chance has no size of its own, so it borrows a little of the rest's.
    sizes = [abs(value) for value in estimate.params.values() if math.isfinite(value)]
    return OF_SIZE * max(abs(estimate.params[name]), 0.01 * float(np.median(sizes)))


def is_close(value: float, other: float, allowed: float) -> bool:
    """Two numbers that are both missing, or both infinite, are the same."""
    if not (math.isfinite(value) and math.isfinite(other)):
        return value == other or (math.isnan(value) and math.isnan(other))
    return abs(value - other) <= allowed + ROUNDING * abs(value)


def pair_of(new: float, usual: float) -> str:
    """Both numbers, with enough digits to tell them apart.

    >>> pair_of(1.000012, 1.000034)
    '1.00001, not 1.00003'
    """
    digits = next((d for d in range(4, 17) if f"{new:.{d}g}" != f"{usual:.{d}g}"), 4)
    return f"{new:.{digits}g}, not {usual:.{digits}g}"


def _numbers(estimate: Estimate) -> Iterator[tuple[str, str, str, float, float]]:
    """Each one's part, name, label, value, and how far it may move."""
    for name, value in estimate.params.items():
        yield "params", name, name, value, allowance(estimate, name)
    for name, error in estimate.std_errors.items():
        yield "std_errors", name, f"the standard error of {name}", error, OF_ERROR * error
    if estimate.loglik is not None:
        yield "loglik", "", "the log-likelihood", estimate.loglik, IN_LOGLIK
    for name, value in estimate.statistics.items():
        yield "statistics", name, name, value, _allowance_of_statistic(estimate, name)
    for name, p in estimate.p_values.items():
        # On a boundary a p-value jumps from 0.5 to 1, so larger ones all say the same.
        allowed = 0.5 if p >= 0.49 and estimate.loglik is not None else 0.01
        yield "p_values", name, f"the p-value of {name}", p, allowed


def _allowance_of_statistic(estimate: Estimate, name: str) -> float:
    low, high = estimate._intervals.get(name, (0.0, 0.0))
    allowed = OF_SIZE * max(abs(estimate.statistics[name]), 0.01)
    if math.isfinite(high - low):
        allowed = max(allowed, OF_ERROR * (high - low) / 4)
    return max(allowed, IN_LOGLIK) if name.startswith("lr_") else allowed


def _of_units(
    usual: Estimate,
    other: Estimate,
    name_in_other: Callable[[str, Collection[str]], str],
    rows_in_other: np.ndarray | None,
    strictness: float,
) -> Iterator[Difference]:
    if usual.units is None or not (strictness > 1 or is_determined("units", "", usual, other)):
        return
    columns: Mapping = {} if other.units is None else dict(other.units.items())
    for name, column in usual.units.select_dtypes("number").items():
        new_name = name_in_other(str(name), columns) if isinstance(name, str) else name
        if new_name not in columns:
            yield Difference("units", f"the column {name} of units is missing")
            continue
        new = columns[new_name].to_numpy(float, na_value=np.nan)
        new = new if rows_in_other is None else new[rows_in_other]
        if text := moved_row(str(name), column.to_numpy(float, na_value=np.nan), new, strictness):
            yield Difference("units", text)


def moved_row(name: str, usual: np.ndarray, new: np.ndarray, strictness: float = 1.0) -> str:
    """Says which row's value has moved most, if any has moved too far."""
    finite = usual[np.isfinite(usual)]
    size = max(np.ptp(finite), 0.1 * np.abs(finite).max()) if len(finite) else 0.0
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(np.abs(new - usual), nan=np.inf)
    gaps[(new == usual) | (np.isnan(new) & np.isnan(usual))] = 0.0
    row = int(gaps.argmax())
    if gaps[row] <= (OF_SIZE / strictness + ROUNDING) * size:
        return ""
    return f"the {name} of row {row + 1} is {pair_of(new[row], usual[row])}"
