"""Judges an estimator's errors in many samples: its consistency, standard errors and coverage.

Most methods hold only in large samples, so each property is judged at the larger size, and a
shortfall at the given size is only remarked on. Each test counts signs or ranks, so that its level
holds however heavy the tails are. ``alpha`` is one property's chance of a false alarm, which its
parameters share, and ``level`` is that of one test.

Each of the three functions returns the description of a pass, or raises as a property's ``test``
does. The *spread* of estimates is the standard deviation of a normal with the same quartiles.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from simlab.checking.findings import DoesNotApplyError, FaultError, NotJudgedError
from simlab.checking.properties import POWER
from simlab.checking.simulation import Fits

# With fewer samples, a test at these small levels could hardly ever reject.
_FEWEST_SAMPLES = 20

# What sound code may still show in large samples: a bias of this share of the estimates' spread,
# standard errors between these multiples of that spread, and intervals that cover this often.
_ALLOWED_BIAS = 0.25
_SMALLEST_RATIO = 0.9
_LARGEST_RATIO = 1.25
_LEAST_COVERAGE = 0.92

# The bias and the errors must fall at least as fast as these powers of the sample's size. They are
# slower than any usual estimator's, a smoother's too.
_RATE_OF_BIAS = 1 / 5
_RATE_OF_ERRORS = 1 / 8
# An estimator that is exact has errors below this at every size of sample, and they need not fall.
_ROUNDING_ERROR = 1e-9
# Counting the errors within this many standard errors says most about their size.
_BAND_IN_ERRORS = 1.5


class Evidence(NamedTuple):
    """Fits at the given size, and at one that is ``growth`` times as large."""

    small: Fits
    large: Fits
    growth: int


# ---- Consistency


def consistency(evidence: Evidence, alpha: float) -> str:
    """Judge whether the estimates approach the truth as the sample grows."""
    small, large, growth = evidence
    if growth == 1:
        raise NotJudgedError("No setting of the DGP was found that makes its samples larger.")
    names = _names_with_enough(large, large.errors, "estimates")
    names = [name for name in names if len(small.errors(name)) >= _FEWEST_SAMPLES]
    if not names:
        raise NotJudgedError(_describe_too_few(small))

    level = alpha / len(names) / 2  # each parameter has two tests
    detectable_biases = []
    for name in names:
        _require_vanishing_bias(evidence, name, level)
        _require_shrinking_errors(evidence, name, level)
        small_spread = _spread(small.errors(name))
        if small_spread > 0:
            detectable_biases.append(_detectable_bias(evidence, name, level) / small_spread)

    text = (
        f"The errors shrank from {small.rows:,} rows to {large.rows:,}, {_describe_count(large)}."
    )
    detectable_bias = max(detectable_biases, default=math.inf)
    if not math.isfinite(detectable_bias):
        return text
    return (
        f"{text} That would show a lasting bias of {detectable_bias:.2g} times the estimates' "
        f"spread at {small.rows:,} rows."
    )


def _require_vanishing_bias(evidence: Evidence, name: str, level: float) -> None:
    """Raise a fault if the median error in large samples is neither small nor much reduced."""
    small_errors = evidence.small.errors(name)
    large_errors = evidence.large.errors(name)
    allowed = max(
        _ALLOWED_BIAS * _spread(large_errors),
        abs(np.median(small_errors)) * evidence.growth**-_RATE_OF_BIAS,
        _rounding_allowance(small_errors),
    )
    low, high = _interval_of_median(large_errors, level)
    if low > allowed or high < -allowed:
        medians = _describe_medians(evidence, small_errors, large_errors)
        raise FaultError(
            f"The median error of {name} is {medians}.",
            "The estimator and the DGP may mean different things by this parameter, a formula "
            "may have a slip, or the model may not hold for this DGP. If it is misspecified on "
            "purpose, skip this property.",
        )


def _require_shrinking_errors(evidence: Evidence, name: str, level: float) -> None:
    """Raise a fault if the absolute errors in large samples have not fallen enough."""
    small_sizes = np.abs(evidence.small.errors(name))
    large_sizes = np.abs(evidence.large.errors(name))
    allowed_sizes = small_sizes * evidence.growth**-_RATE_OF_ERRORS
    allowed_sizes += _rounding_allowance(small_sizes)
    if stats.mannwhitneyu(large_sizes, allowed_sizes, alternative="greater").pvalue < level:
        medians = _describe_medians(evidence, small_sizes, large_sizes)
        raise FaultError(
            f"The typical size of the error in {name} is {medians}.",
            "The fit may use only a part of the data, or the data may not identify this.",
        )


def _detectable_bias(evidence: Evidence, name: str, level: float) -> float:
    """Return the constant bias that ``_require_vanishing_bias`` finds with chance ``POWER``."""
    large_errors = evidence.large.errors(name)
    low, high = _interval_of_median(large_errors, level)
    critical_value = -special.ndtri(level / 2)
    margin = (high - low) / 2 * (1 + special.ndtri(POWER) / critical_value)

    # A constant bias shows once it exceeds each of the two allowances by that margin.
    beyond_required_fall = margin / (1 - evidence.growth**-_RATE_OF_BIAS)
    beyond_allowed_bias = margin + _ALLOWED_BIAS * _spread(large_errors)
    return max(beyond_required_fall, beyond_allowed_bias)


def _rounding_allowance(errors: np.ndarray) -> float:
    """Return what rounding may add if these errors are those of an exact estimator, and else 0."""
    return _ROUNDING_ERROR if np.abs(errors).max() < _ROUNDING_ERROR else 0.0


def _interval_of_median(values: np.ndarray, level: float) -> tuple[float, float]:
    """Return two order statistics that miss the median with a chance of at most ``level``."""
    rank_from_end = int(stats.binom.ppf(level / 2, len(values), 0.5))
    if rank_from_end == 0:
        return -math.inf, math.inf
    ordered = np.sort(values)
    return ordered[rank_from_end - 1], ordered[-rank_from_end]


def _describe_medians(evidence: Evidence, in_small: np.ndarray, in_large: np.ndarray) -> str:
    return (
        f"{np.median(in_small):.3g} with {evidence.small.rows:,} rows, "
        f"and {np.median(in_large):.3g} with {evidence.large.rows:,}"
    )


# ---- Standard errors


def standard_errors(evidence: Evidence, alpha: float) -> str:
    """Judge whether the standard errors match the spread of the estimates."""
    large = evidence.large
    names = _names_with_enough(large, large.std_errors, "standard errors")
    level = alpha / len(names) / 2  # they may be too small or too large
    for name in names:
        if problem := _describe_wrong_errors(large, name, level):
            raise FaultError(
                f"{problem}.",
                "A square root, a factor of n or a source of variation may be missing from them, "
                "or they may take dependent rows for independent.",
            )

    count = min(int(np.isfinite(large.std_errors(name)).sum()) for name in names)
    low_ratio, high_ratio = _detectable_ratios(count, level)
    if math.isfinite(high_ratio):
        too_large = f", or {high_ratio:.2f} times"
    else:
        too_large = ", but none too large"
    text = (
        f"They matched the spread with {large.rows:,} rows, {_describe_count(large)}. That would "
        f"show errors {low_ratio:.2f} times the right size{too_large}."
    )
    return text + _remark_on_small_samples(evidence.small, names, level, _describe_wrong_errors)


def _describe_wrong_errors(fits: Fits, name: str, level: float) -> str:
    """Say that a parameter's standard errors are too small or too large, or return no text.

    The test counts the estimates that lie within a band of standard errors around their median.
    """
    errors = fits.errors(name)
    has_std_error = np.isfinite(fits.std_errors(name))
    std_errors = fits.std_errors(name)[has_std_error]
    count = len(std_errors)
    if count < _FEWEST_SAMPLES:
        return ""

    deviations = np.abs(errors - np.median(errors))[has_std_error]
    n_in_band = int(np.sum(deviations <= _BAND_IN_ERRORS * std_errors))
    are_too_small = stats.binom.cdf(n_in_band, count, _share_in_band(_SMALLEST_RATIO)) < level
    are_too_large = stats.binom.sf(n_in_band - 1, count, _share_in_band(_LARGEST_RATIO)) < level
    if not (are_too_small or are_too_large):
        return ""
    return (
        f"With {fits.rows:,} rows, the standard error of {name} is typically "
        f"{np.median(std_errors):.3g}, but the estimates' spread is {_spread(errors):.3g}"
    )


def _detectable_ratios(count: int, level: float) -> tuple[float, float]:
    """Return how small and how large a ratio of standard error to spread so many fits show."""
    low_share_inside = _detectable_share(count, _share_in_band(_SMALLEST_RATIO), level)
    low_share_outside = _detectable_share(count, 1 - _share_in_band(_LARGEST_RATIO), level)
    return _ratio_with_share(low_share_inside), _ratio_with_share(1 - low_share_outside)


def _share_in_band(ratio: float) -> float:
    """Return the share of normal errors in the band, at this ratio of standard error to spread."""
    return float(2 * special.ndtr(_BAND_IN_ERRORS * ratio) - 1)


def _ratio_with_share(share: float) -> float:
    """Invert ``_share_in_band``."""
    return float(special.ndtri((1 + share) / 2) / _BAND_IN_ERRORS)


# ---- Coverage


def coverage(evidence: Evidence, alpha: float) -> str:
    """Judge whether the 95% intervals hold the truth. A fit that gives no interval is a miss."""
    large = evidence.large
    names = _names_with_enough(large, large.covered, "intervals")
    level = alpha / len(names)
    for name in names:
        if problem := _describe_undercoverage(large, name, level):
            raise FaultError(
                f"{problem}.",
                "The intervals may use the wrong quantile, or rest on biased estimates or on "
                "errors that are too small. A fit that gave no interval counts as a miss.",
            )

    worst = min(np.nansum(large.covered(name)) for name in names) / large.count
    detectable = _detectable_share(large.count, _LEAST_COVERAGE, level)
    text = (
        f"The intervals held the truth at least {worst:.1%} of the time with {large.rows:,} rows, "
        f"{_describe_count(large)}. That would show a coverage of {detectable:.0%}."
    )
    return text + _remark_on_small_samples(evidence.small, names, level, _describe_undercoverage)


def _describe_undercoverage(fits: Fits, name: str, level: float) -> str:
    """Say that a parameter's intervals hold the truth too seldom, or return no text."""
    hits = int(np.nansum(fits.covered(name)))
    if not fits.count or stats.binom.cdf(hits, fits.count, _LEAST_COVERAGE) >= level:
        return ""
    return (
        f"With {fits.rows:,} rows, the 95% interval of {name} holds the truth in "
        f"{hits / fits.count:.0%} of {fits.count:,} samples"
    )


# ---- What the three share


def _names_with_enough(fits: Fits, values_of: Callable[[str], np.ndarray], noun: str) -> list[str]:
    """List the parameters that have a truth and enough finite values, or raise if there are none.

    ``noun`` says in a message what those values are.
    """
    if fits.first_failure and not fits.scores:
        error = fits.first_failure.error
        raise NotJudgedError(f"Every fit with {fits.rows:,} rows failed: {error}.")
    counts = {name: np.isfinite(values_of(name)).sum() for name in fits.scores}
    if fits.count >= _FEWEST_SAMPLES and not counts:
        raise NotJudgedError("No fit gave an estimate that is named as a true value is.")
    if counts and not any(counts.values()):
        raise DoesNotApplyError(f"The fit has no {noun} for the true values.")

    names = [name for name, count in counts.items() if count >= _FEWEST_SAMPLES]
    if not names:
        raise NotJudgedError(_describe_too_few(fits))
    return names


def _remark_on_small_samples(
    small: Fits, names: list[str], level: float, describe_problem: Callable[[Fits, str, float], str]
) -> str:
    """Return a sentence to append about the first problem at the given size, or no text."""
    for name in names:
        if problem := describe_problem(small, name, level):
            return f" {problem}, so it needs large samples."
    return ""


def _describe_too_few(fits: Fits) -> str:
    return (
        f"The time allowed only {fits.count} fits with {fits.rows:,} rows, and {_FEWEST_SAMPLES} "
        "are needed. Allow more seconds."
    )


def _describe_count(fits: Fits) -> str:
    """Say how many samples were fitted, and how many of those gave no estimate."""
    n_failed = fits.count - max(len(scores) for scores in fits.scores.values())
    text = f"in {fits.count:,} samples"
    if n_failed:
        text += f", of which {n_failed:,} gave no estimate"
    return text


def _spread(errors: np.ndarray) -> float:
    return float(stats.iqr(errors, scale="normal"))


def _detectable_share(count: int, least_allowed: float, level: float) -> float:
    """Return the true share of successes that a binomial test would reject with chance ``POWER``.

    The test has ``count`` trials, and its null is that the share is at least ``least_allowed``.
    """
    most_that_rejects = int(stats.binom.ppf(level, count, least_allowed)) - 1
    if most_that_rejects < 0:
        return 0.0
    return float(stats.beta.isf(POWER, most_that_rejects + 1, count - most_that_rejects))
