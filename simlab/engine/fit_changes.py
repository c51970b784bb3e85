"""Says how a fit that was computed again differs from the stored one.

A change of *form* is another status, or a quantity that has come or gone. The other changes are
in the numbers. A later simlab may give statistics, tests and intervals that the stored fit lacks.
Those count as changes only in a *strict* comparison.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from simlab.store.records import FAILED, PARAMETER, UNIT_BIAS, UNIT_RMSE, Record

# A change is judged against at least this size, so that rounding near 0 does not look large.
LEAST_SIZE = 1e-3


class _Numbers(NamedTuple):
    """The numbers that are stored for one quantity of a fit."""

    value: float
    std_error: float
    truth: float
    lower: float
    upper: float


# What a message puts before the quantity's name, for each of those numbers.
_PREFIXES = {
    "value": "",
    "std_error": "the standard error of ",
    "truth": "the true value of ",
    "lower": "the lower end of ",
    "upper": "the upper end of ",
}


class Change(NamedTuple):
    """One number of a fit that has changed. ``spread`` is its quantity's standard error, or NaN."""

    kind: str
    subject: str
    stored: float
    now: float
    spread: float

    def __str__(self) -> str:
        return f"{self.subject} was {self.stored:.12g} and is now {self.now:.12g}"

    @property
    def relative_size(self) -> float:
        """The change as a share of the number's size.

        The number may be near 0 by chance, so its spread counts as a size too.
        """
        difference = self.stored - self.now
        if not math.isfinite(difference):
            return math.inf
        spread = self.spread if math.isfinite(self.spread) else 0.0
        return abs(difference) / max(abs(self.stored), abs(self.now), spread, LEAST_SIZE)


def changes_of_form(before: Record, after: Record, is_strict: bool = False) -> Iterator[str]:
    """Describe a change of status, and each quantity that only one of the fits has."""
    if before.status != after.status:
        error = f" ({after.error})" if after.error else ""
        yield f"the fit's status was {before.status} and is now {after.status}{error}"
    if FAILED in (before.status, after.status):
        return

    old = {(kind, name) for kind, name, *_ in before.values}
    new = {(kind, name) for kind, name, *_ in after.values}
    for kind, name in sorted(new - old):
        if kind == PARAMETER:
            yield f"the parameter {name} is new"
        elif is_strict:
            yield f"{_subject(kind, name)} is new"
    for kind, name in sorted(old - new):
        yield f"{_subject(kind, name)} is no longer given"


def changed_numbers(before: Record, after: Record, is_strict: bool = False) -> Iterator[Change]:
    """Each number that differs at all, in the quantities that both fits have."""
    old = _numbers_by_quantity(before)
    new = _numbers_by_quantity(after)
    for (kind, name), old_numbers in old.items():
        if (kind, name) not in new:
            continue

        # The units' bias has no standard error, and their RMSE gives its scale.
        if kind == UNIT_BIAS:
            spread = old.get((UNIT_RMSE, name), old_numbers).value
        else:
            spread = old_numbers.std_error

        for field, stored, now in zip(_Numbers._fields, old_numbers, new[kind, name], strict=True):
            may_be_new = field in ("lower", "upper") and not is_strict
            is_excused = math.isnan(stored) and (math.isnan(now) or may_be_new)
            if stored != now and not is_excused:
                yield Change(kind, _PREFIXES[field] + _subject(kind, name), stored, now, spread)

    stored = math.nan if before.loglik is None else before.loglik
    now = math.nan if after.loglik is None else after.loglik
    if stored != now and not math.isnan(stored):
        yield Change("loglik", "the log-likelihood", stored, now, math.nan)


def _numbers_by_quantity(fit: Record) -> dict[tuple[str, str], _Numbers]:
    return {(kind, name): _Numbers(*numbers) for kind, name, *numbers in fit.values}


def _subject(kind: str, name: str) -> str:
    """A quantity as a message names it."""
    if kind == PARAMETER:
        return name
    return f"{name} ({kind.replace('_', ' ')})"
