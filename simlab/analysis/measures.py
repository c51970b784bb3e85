"""Performance measures with Monte Carlo errors, after Morris, White and Crowther (2019).

An array has a number for each fit. A fit's *error* is its estimate less the true value, while the
error of a measure is its Monte Carlo standard error.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from simlab.study.measure_names import OF_PARAMETERS

Z_95 = NormalDist().inv_cdf(0.975)

# A count that is computed as a share times a total may miss a whole number by this much rounding.
COUNT_ROUNDING = 1e-9
# One less a squared correlation is taken as 0 below this, since its root would magnify rounding.
CORRELATION_ROUNDING = 1e-12
# Fewer values than this have too few order statistics to give a quantile an error.
FEWEST_FOR_QUANTILE_ERROR = 4


class Measured(NamedTuple):
    """A measure and its Monte Carlo standard error."""

    value: float
    error: float


class Trimmed(NamedTuple):
    """The bias and the root mean squared error, once the most extreme errors are left out."""

    bias: Measured
    rmse: Measured


UNKNOWN = Measured(math.nan, math.nan)


def as_columns(name: str, measured: Measured) -> dict[str, float]:
    """A measure and its error, under their names in a table."""
    return {name: measured.value, f"{name}_mcse": measured.error}


def mean(values: np.ndarray) -> Measured:
    """The mean, with the error sd / sqrt(n)."""
    if len(values) == 0:
        return UNKNOWN
    return Measured(float(values.mean()), sd(values).value / math.sqrt(len(values)))


def sd(values: np.ndarray) -> Measured:
    """The standard deviation, with the normal-theory error sd / sqrt(2 (n - 1))."""
    if len(values) < 2:
        return UNKNOWN
    deviation = float(values.std(ddof=1))
    return Measured(deviation, deviation / math.sqrt(2 * (len(values) - 1)))


def variance(values: np.ndarray) -> Measured:
    """The variance s2, with the error sqrt((m4 - s2^2 (n - 3) / (n - 1)) / n).

    That error holds for any distribution. m4 is the fourth central moment.
    """
    n = len(values)
    if n < 2:
        return UNKNOWN
    squares = (values - values.mean()) ** 2
    s2 = float(squares.sum()) / (n - 1)
    m4 = squares @ squares / n
    return Measured(s2, float(np.sqrt((m4 - s2 * s2 * (n - 3) / (n - 1)) / n)))


def root_mean_square(values: np.ndarray) -> Measured:
    """The root of the mean square, with its delta-method error."""
    return _square_root(mean(values**2))


def median(values: np.ndarray) -> Measured:
    """The median, with the error of a quantile."""
    return quantile(values, 0.5)


def quantile(values: np.ndarray, level: float) -> Measured:
    """A quantile. Its error is read off the distribution-free 95% interval of order statistics."""
    if len(values) == 0:
        return UNKNOWN
    if len(values) < FEWEST_FOR_QUANTILE_ERROR:
        return Measured(float(np.quantile(values, level)), math.nan)

    half_width = Z_95 * math.sqrt(level * (1 - level) / len(values))
    levels = np.clip([level - half_width, level, level + half_width], 0, 1)
    low, middle, high = np.quantile(values, levels)
    return Measured(float(middle), float(high - low) / (2 * Z_95))


def trimmed(errors: np.ndarray, share: float) -> Trimmed:
    """The mean and the root mean square of the errors, without this share of them at each end.

    Each one's error is from the winsorised values, over the share that is kept (Tukey and
    McLaughlin 1963).
    """
    ordered = np.sort(errors)
    n_cut = int(share * len(errors) + COUNT_ROUNDING)
    central = ordered[n_cut : len(errors) - n_cut]
    if len(central) == 0:
        return Trimmed(UNKNOWN, UNKNOWN)

    winsorised = np.clip(ordered, central[0], central[-1])
    inflation = len(errors) / len(central)
    mean_square = Measured(float(np.mean(central**2)), inflation * mean(winsorised**2).error)
    bias = Measured(float(central.mean()), inflation * mean(winsorised).error)
    return Trimmed(bias, _square_root(mean_square))


def relative_precision(values: np.ndarray, reference: np.ndarray) -> Measured:
    """The reference's variance over these values', less 1, on the samples that both have.

    The error is that of Morris, White and Crowther's table 6, which assumes normality.
    """
    pairs = np.array([values, reference])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    n_pairs = pairs.shape[1]
    if n_pairs < 2:
        return UNKNOWN
    (value_variance, covariance), (_, reference_variance) = np.cov(pairs).tolist()
    if not (value_variance > 0 and reference_variance > 0):
        return UNKNOWN

    squared_correlation = (covariance / value_variance) * (covariance / reference_variance)
    unexplained = 1 - squared_correlation
    if not unexplained > CORRELATION_ROUNDING:
        unexplained = 0.0
    error = 2 * reference_variance / value_variance * math.sqrt(unexplained / (n_pairs - 1))
    return Measured(reference_variance / value_variance - 1, error)


def proportion(hits: np.ndarray) -> Measured:
    """The share of values that are true, with its binomial error."""
    if len(hits) == 0:
        return UNKNOWN
    share = float(hits.mean())
    return Measured(share, share_error(share, len(hits)))


def share_error(share: float, n: int) -> float:
    """The binomial error sqrt(p (1 - p) / n) of a share.

    A share of 0 or 1 is not certain, so p is then one fit away from it.
    """
    p = min(max(share, 1 / (n + 1)), n / (n + 1))
    return math.sqrt(p * (1 - p) / n)


def wilson(share: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of a share's 95% interval (Wilson 1927)."""
    z2_over_n = Z_95**2 / n
    centre = (share + z2_over_n / 2) / (1 + z2_over_n)
    half_width = np.sqrt(z2_over_n * share * (1 - share) + z2_over_n**2 / 4) / (1 + z2_over_n)
    return centre - half_width, centre + half_width


def size_adjusted_power(p_values: np.ndarray, null: np.ndarray, level: float) -> Measured:
    """The share of p-values beyond the critical value that rejects exactly ``level`` of the null's.

    The error adds the critical value's own to the binomial one, through the slope of power against
    size (Lloyd 2005).
    """
    if len(p_values) == 0 or len(null) * level < 1:
        return UNKNOWN
    sorted_null = np.sort(null)
    power = _power_at(level, p_values, sorted_null)

    size_error = math.sqrt(level * (1 - level) / len(null))
    low_size = max(level - Z_95 * size_error, 0)
    high_size = min(level + Z_95 * size_error, 1)
    rise = _power_at(high_size, p_values, sorted_null) - _power_at(low_size, p_values, sorted_null)
    slope = rise / (high_size - low_size)
    return Measured(power, math.hypot(share_error(power, len(p_values)), slope * size_error))


def _power_at(size: float, p_values: np.ndarray, sorted_null: np.ndarray) -> float:
    """The power of the test that has exactly this size. Ties at its critical value are shared."""
    rank = math.ceil(size * len(sorted_null) - COUNT_ROUNDING)
    rank = min(max(rank, 1), len(sorted_null))
    critical = sorted_null[rank - 1]
    share_of_ties = (size - np.mean(sorted_null < critical)) / np.mean(sorted_null == critical)
    return float(np.mean(p_values < critical) + share_of_ties * np.mean(p_values == critical))


def intervals(
    value: np.ndarray, std_error: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each fit's own interval, or else 1.96 standard errors either way, or else NaN."""
    has_interval = ~(np.isnan(lower) | np.isnan(upper))
    half_width = np.where(_is_valid_error(std_error), Z_95 * std_error, np.nan)
    return (
        np.where(has_interval, lower, value - half_width),
        np.where(has_interval, upper, value + half_width),
    )


def typical_truth(truth: np.ndarray) -> float:
    """The true value, or its mean where it varies between replications."""
    finite = truth[np.isfinite(truth)]
    if len(finite) == 0:
        return math.nan
    if np.ptp(finite) == 0:
        return float(finite[0])  # a mean would add rounding
    return float(finite.mean())


def performance(
    value: np.ndarray,
    std_error: np.ndarray,
    truth: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    trim: float = 0.05,
    reference: np.ndarray | None = None,
) -> dict[str, float]:
    """Every measure of one parameter from the fits that are used, as a row of the summary.

    A fit without an interval counts in the bias, not in ``coverage``, and as a miss in
    ``coverage_all``. ``trim`` is the share that the trimmed measures leave out at each end.
    ``reference`` has another estimator's values on the same samples.
    """
    lower, upper = intervals(value, std_error, lower, upper)
    has_value = np.isfinite(value)
    valid_std_errors = std_error[has_value & _is_valid_error(std_error)]

    measured = _measures_of_estimates(value[has_value], truth[has_value], trim)
    measured |= _measures_of_intervals(value, truth, lower, upper)
    measured["model_se"] = root_mean_square(valid_std_errors)
    measured["mean_se"] = mean(valid_std_errors)
    measured["relative_se_error"] = _relative_difference(measured["model_se"], measured["sd"])
    measured["relative_precision"] = UNKNOWN
    if reference is not None:
        measured["relative_precision"] = relative_precision(value, reference)

    row: dict[str, float] = {
        "n_used": int(has_value.sum()),
        "n_std_errors": len(valid_std_errors),
        "n_intervals": int((~np.isnan(lower)).sum()),
        "sd_mcse_robust": _square_root(measured["variance"]).error,
    }
    for name in OF_PARAMETERS:
        row |= as_columns(name, measured[name])
    return row


def _measures_of_estimates(
    value: np.ndarray, truth: np.ndarray, trim: float
) -> dict[str, Measured]:
    """The measures that need only the estimates, all of which are finite, and the true values."""
    has_truth = np.isfinite(truth)
    errors = (value - truth)[has_truth]
    is_truth_never_zero = truth[has_truth].all()
    trimmed_measures = trimmed(errors, trim)
    return {
        "mean": mean(value),
        "median": median(value),
        "sd": sd(value),
        "variance": variance(value),
        "bias": mean(errors),
        "median_bias": median(errors),
        "trimmed_bias": trimmed_measures.bias,
        "relative_bias": mean(errors / truth[has_truth]) if is_truth_never_zero else UNKNOWN,
        "mse": mean(errors**2),
        "rmse": root_mean_square(errors),
        "trimmed_rmse": trimmed_measures.rmse,
        "mean_abs_error": mean(np.abs(errors)),
        "median_abs_error": median(np.abs(errors)),
    }


def _measures_of_intervals(
    value: np.ndarray, truth: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> dict[str, Measured]:
    has_interval = ~np.isnan(lower)
    has_truth = np.isfinite(truth)
    holds_truth = (lower <= truth) & (truth <= upper)
    can_be_scored = has_interval & has_truth

    target = _truth_plus_bias(value, truth)
    holds_target = (lower <= target) & (target <= upper)
    excludes_zero = (lower > 0) | (upper < 0)
    return {
        "coverage": proportion(holds_truth[can_be_scored]),
        "coverage_all": proportion(holds_truth[has_truth]) if can_be_scored.any() else UNKNOWN,
        "bias_eliminated_coverage": proportion(holds_target[has_interval & ~np.isnan(target)]),
        "interval_length": mean((upper - lower)[has_interval]),
        "power": proportion(excludes_zero[has_interval]),
    }


def _truth_plus_bias(value: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """What each fit's interval should hold once the bias is set aside.

    That is the mean of the estimates, unless the truth varies between samples.
    """
    has_truth = np.isfinite(truth)
    baseline = np.where(has_truth, truth, np.nan) if has_truth.any() else np.zeros(len(value))
    has_both = np.isfinite(value) & ~np.isnan(baseline)
    return baseline + mean((value - baseline)[has_both]).value


def _is_valid_error(std_error: np.ndarray) -> np.ndarray:
    return np.isfinite(std_error) & (std_error >= 0)


def _square_root(square: Measured) -> Measured:
    """The root of a measure, with its delta-method error."""
    root = math.sqrt(square.value)
    if root == 0:
        return Measured(root, square.error)
    return Measured(root, square.error / (2 * root))


def _relative_difference(numerator: Measured, denominator: Measured) -> Measured:
    """The ratio of two measures less 1, with an error that takes them as independent."""
    if not (numerator.value > 0 and denominator.value > 0):
        return UNKNOWN
    ratio = numerator.value / denominator.value
    relative_error = math.hypot(
        numerator.error / numerator.value, denominator.error / denominator.value
    )
    return Measured(ratio - 1, ratio * relative_error)
