"""Judges an estimator's errors in many samples.

Most methods hold only in large samples, so each property is judged at the larger size, and a
shortfall at the given size is only remarked on. Each test counts signs or ranks, so that its level
holds however heavy the tails are. ``alpha`` is one property's chance of a false alarm, which its
parameters share.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from simlab.checking.findings import DoesNotApplyError, FaultError, NotJudgedError
from simlab.checking.properties import POWER
from simlab.checking.simulation import Fits

FEWEST_SAMPLES = 20
# What sound code may still show in large samples: a bias of this share of the estimates' spread,
# standard errors between these multiples of that spread, and intervals that cover this often.
ALLOWED_BIAS = 0.25
SMALLEST_RATIO, LARGEST_RATIO = 0.9, 1.25
LEAST_COVERAGE = 0.92
# The bias and the errors must fall at least as fast as these powers of the sample's size. They are
# slower than any usual estimator's, a smoother's too.
RATE_OF_BIAS, RATE_OF_ERRORS = 1 / 5, 1 / 8
# Counting the errors within this many standard errors says most about their size.
REACH = 1.5


class Evidence(NamedTuple):
    """Fits at the given size, and at one that is ``growth`` times as large."""

    small: Fits
    large: Fits
    growth: int


def consistency(evidence: Evidence, alpha: float) -> str:
    """The estimates approach the truth as the sample grows."""
    small, large, growth = evidence
    if growth == 1:
        raise NotJudgedError("No setting of the DGP was found that makes its samples larger.")
    names = _with_enough(large, large.errors, "estimates")
    names = [name for name in names if len(small.errors(name)) >= FEWEST_SAMPLES]
    if not names:
        raise NotJudgedError(_too_few(small))
    level = alpha / len(names) / 2
    visible = []
    for name in names:
        before, after = small.errors(name), large.errors(name)
        sizes = f"with {small.rows:,} rows, and {{:.3g}} with {large.rows:,}"
        low, high = _interval_of_median(after, level)
        allowed = ALLOWED_BIAS * _spread(after)
        allowed = max(allowed, abs(np.median(before)) * growth**-RATE_OF_BIAS, _rounding(before))
        if low > allowed or high < -allowed:
            raise FaultError(
                f"The median error of {name} is {np.median(before):.3g} "
                f"{sizes.format(np.median(after))}.",
                "The estimator and the DGP may mean different things by this parameter, a formula "
                "may have a slip, or the model may not hold for this DGP. If it is misspecified on "
                "purpose, skip this property.",
            )
        shrunk = np.abs(before) * growth**-RATE_OF_ERRORS + _rounding(before)
        if stats.mannwhitneyu(np.abs(after), shrunk, alternative="greater").pvalue < level:
            raise FaultError(
                f"The typical size of the error in {name} is {np.median(np.abs(before)):.3g} "
                f"{sizes.format(np.median(np.abs(after)))}.",
                "The fit may use only a part of the data, or the data may not identify this.",
            )
        if _spread(before) > 0:
            # A constant bias b shows once b less the interval's reach exceeds both allowances.
            reach = (high - low) / 2 * (1 + special.ndtri(POWER) / -special.ndtri(level / 2))
            bias = max(reach / (1 - growth**-RATE_OF_BIAS), reach + ALLOWED_BIAS * _spread(after))
            visible.append(bias / _spread(before))
    power = f"The errors shrank from {small.rows:,} rows to {large.rows:,}, {_count(large)}."
    if not visible or not math.isfinite(max(visible)):
        return power
    return (
        f"{power} That would show a lasting bias of {max(visible):.2g} times the estimates' spread "
        f"at {small.rows:,} rows."
    )


def standard_errors(evidence: Evidence, alpha: float) -> str:
    """The standard errors match the spread of the estimates."""
    large = evidence.large
    names = _with_enough(large, large.std_errors, "standard errors")
    level = alpha / len(names) / 2
    for name in names:
        if problem := _wrong_errors(large, name, level):
            raise FaultError(
                f"{problem}.",
                "A square root, a factor of n or a source of variation may be missing from them, "
                "or they may take dependent rows for independent.",
            )
    count = min(int(np.isfinite(large.std_errors(name)).sum()) for name in names)
    least, most = (_share_within(ratio) for ratio in (SMALLEST_RATIO, LARGEST_RATIO))
    below = _ratio_of(_visible_share(count, least, level))
    above = _ratio_of(1 - _visible_share(count, 1 - most, level))
    too_large = f", or {above:.2f} times" if math.isfinite(above) else ", but none too large"
    power = (
        f"They matched the spread with {large.rows:,} rows, {_count(large)}. That would show "
        f"errors {below:.2f} times the right size{too_large}."
    )
    return _with_remark(power, evidence, names, level, _wrong_errors)


def coverage(evidence: Evidence, alpha: float) -> str:
    """The 95% intervals hold the truth. A fit that fails or has no interval is a miss."""
    large = evidence.large
    names = _with_enough(large, large.covered, "intervals")
    level = alpha / len(names)
    for name in names:
        if problem := _undercoverage(large, name, level):
            raise FaultError(
                f"{problem}.",
                "The intervals may use the wrong quantile, or rest on biased estimates or on "
                "errors that are too small. A fit that gave no interval counts as a miss.",
            )
    worst = min(np.nansum(large.covered(name)) for name in names) / large.count
    visible = _visible_share(large.count, LEAST_COVERAGE, level)
    power = (
        f"The intervals held the truth at least {worst:.1%} of the time with {large.rows:,} rows, "
        f"{_count(large)}. That would show a coverage of {visible:.0%}."
    )
    return _with_remark(power, evidence, names, level, _undercoverage)


def _wrong_errors(fits: Fits, name: str, level: float) -> str:
    errors, sizes = fits.errors(name), fits.std_errors(name)
    is_known = np.isfinite(sizes)
    count = int(is_known.sum())
    if count < FEWEST_SAMPLES:
        return ""
    within = int(np.sum(np.abs(errors - np.median(errors))[is_known] <= REACH * sizes[is_known]))
    are_too_small = stats.binom.cdf(within, count, _share_within(SMALLEST_RATIO)) < level
    are_too_large = stats.binom.sf(within - 1, count, _share_within(LARGEST_RATIO)) < level
    if not (are_too_small or are_too_large):
        return ""
    return (
        f"With {fits.rows:,} rows, the standard error of {name} is typically "
        f"{np.median(sizes[is_known]):.3g}, but the estimates' spread is {_spread(errors):.3g}"
    )


def _undercoverage(fits: Fits, name: str, level: float) -> str:
    hits = int(np.nansum(fits.covered(name)))
    if not fits.count or stats.binom.cdf(hits, fits.count, LEAST_COVERAGE) >= level:
        return ""
    return (
        f"With {fits.rows:,} rows, the 95% interval of {name} holds the truth in "
        f"{hits / fits.count:.0%} of {fits.count:,} samples"
    )


def _with_remark(
    power: str,
    evidence: Evidence,
    names: list[str],
    level: float,
    problem_in: Callable[[Fits, str, float], str],
) -> str:
    problems = (problem_in(evidence.small, name, level) for name in names)
    problem = next(filter(None, problems), None)
    return f"{power} {problem}, so it needs large samples." if problem else power


def _with_enough(fits: Fits, column: Callable[[str], np.ndarray], what: str) -> list[str]:
    """The parameters that have a truth, and enough values in this column."""
    if fits.failure and not fits.results:
        raise NotJudgedError(f"Every fit with {fits.rows:,} rows failed: {fits.failure[1]}.")
    counts = {name: np.isfinite(column(name)).sum() for name in fits.results}
    if fits.count >= FEWEST_SAMPLES and not counts:
        raise NotJudgedError("No fit gave an estimate that is named as a true value is.")
    if counts and not any(counts.values()):
        raise DoesNotApplyError(f"The fit has no {what} for the true values.")
    if names := [name for name, count in counts.items() if count >= FEWEST_SAMPLES]:
        return names
    raise NotJudgedError(_too_few(fits))


def _too_few(fits: Fits) -> str:
    return (
        f"The time allowed only {fits.count} fits with {fits.rows:,} rows, and {FEWEST_SAMPLES} "
        "are needed. Allow more seconds."
    )


def _count(fits: Fits) -> str:
    failed = fits.count - max(map(len, fits.results.values()))
    counted = f"in {fits.count:,} samples"
    return f"{counted}, of which {failed:,} gave no estimate" if failed else counted


def _spread(errors: np.ndarray) -> float:
    """The standard deviation of a normal with the same quartiles."""
    return float(stats.iqr(errors, scale="normal"))


def _rounding(errors: np.ndarray) -> float:
    """An estimator that is exact has errors of about this size at every size of sample."""
    return 1e-9 if np.abs(errors).max() < 1e-9 else 0.0


def _interval_of_median(values: np.ndarray, level: float) -> tuple[float, float]:
    """From the order statistics. It misses the median with a chance of at most ``level``."""
    outside = int(stats.binom.ppf(level / 2, len(values), 0.5))
    if outside == 0:
        return -math.inf, math.inf
    ordered = np.sort(values)
    return ordered[outside - 1], ordered[-outside]


def _share_within(ratio: float) -> float:
    """Of normal errors, if the standard errors are this multiple of their spread."""
    return float(2 * special.ndtr(REACH * ratio) - 1)


def _ratio_of(share: float) -> float:
    return float(special.ndtri((1 + share) / 2) / REACH)


def _visible_share(count: int, allowed: float, level: float) -> float:
    """The true share at which a test that it is at least ``allowed`` has the stated power."""
    most_that_fails = int(stats.binom.ppf(level, count, allowed)) - 1
    if most_that_fails < 0:
        return 0.0
    return float(stats.beta.isf(POWER, most_that_fails + 1, count - most_that_fails))
