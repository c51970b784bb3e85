"""Performance measures with Monte Carlo errors, after Morris, White and Crowther (2019)."""

import math
from statistics import NormalDist

import numpy as np

from simlab.study.measure_names import OF_PARAMETERS

Z_95 = NormalDist().inv_cdf(0.975)

# A measure and its Monte Carlo standard error.
Measured = tuple[float, float]
UNKNOWN: Measured = (math.nan, math.nan)


def mean(values: np.ndarray) -> Measured:
    """The mean, with error sd / sqrt(n)."""
    if not len(values):
        return UNKNOWN
    return float(values.mean()), sd(values)[0] / math.sqrt(len(values))


def sd(values: np.ndarray) -> Measured:
    """The standard deviation, with the normal-theory error sd / sqrt(2 (n - 1))."""
    if len(values) < 2:
        return UNKNOWN
    spread = float(values.std(ddof=1))
    return spread, spread / math.sqrt(2 * (len(values) - 1))


def variance(values: np.ndarray) -> Measured:
    """The variance, with the error sqrt((m4 - s^4 (n - 3) / (n - 1)) / n), for any distribution."""
    n = len(values)
    if n < 2:
        return UNKNOWN
    squares = (values - values.mean()) ** 2
    found = float(squares.sum()) / (n - 1)
    return found, float(np.sqrt((squares @ squares / n - found * found * (n - 3) / (n - 1)) / n))


def trimmed(errors: np.ndarray, share: float) -> tuple[Measured, Measured]:
    """The mean and the root mean square, without this share of the errors at each end.

    Each one's error is from the winsorised values, over the share that is kept (Tukey and
    McLaughlin 1963).
    """
    cut, ordered = int(share * len(errors) + 1e-9), np.sort(errors)
    kept = ordered[cut : len(errors) - cut]
    if not len(kept):
        return UNKNOWN, UNKNOWN
    winsorised, scale = np.clip(ordered, kept[0], kept[-1]), len(errors) / len(kept)
    square = float(np.mean(kept**2)), scale * mean(winsorised**2)[1]
    return (float(kept.mean()), scale * mean(winsorised)[1]), _root(square)


def relative_precision(values: np.ndarray, reference: np.ndarray) -> Measured:
    """The reference's variance over these values', less 1, on the samples that both have.

    The error is that of Morris, White and Crowther's table 6, which assumes normality.
    """
    pair = np.array([values, reference])
    pair = pair[:, np.isfinite(pair).all(axis=0)]
    if pair.shape[1] < 2:
        return UNKNOWN
    (own, shared), (_, other) = np.cov(pair).tolist()
    if not (own > 0 and other > 0):
        return UNKNOWN
    unshared = 1 - (shared / own) * (shared / other)
    unshared = unshared if unshared > 1e-12 else 0.0  # the root would magnify rounding
    return other / own - 1, 2 * other / own * math.sqrt(unshared / (pair.shape[1] - 1))


def size_adjusted_power(p_values: np.ndarray, null: np.ndarray, level: float) -> Measured:
    """The share beyond the critical value that rejects exactly ``level`` of the null's p-values.

    Ties at that value are shared out. The error adds the critical value's own to the binomial one,
    through the slope of power against size (Lloyd 2005).
    """
    if not (len(p_values) and len(null) * level >= 1):
        return UNKNOWN
    ordered = np.sort(null)

    def power(size: float) -> float:
        critical = ordered[min(max(math.ceil(size * len(null) - 1e-9) - 1, 0), len(null) - 1)]
        part = (size - np.mean(null < critical)) / np.mean(null == critical)
        return float(np.mean(p_values < critical) + part * np.mean(p_values == critical))

    spread = math.sqrt(level * (1 - level) / len(null))
    low, high = max(level - Z_95 * spread, 0), min(level + Z_95 * spread, 1)
    slope = (power(high) - power(low)) / (high - low)
    return power(level), math.hypot(share_error(power(level), len(p_values)), slope * spread)


def root_mean_square(values: np.ndarray) -> Measured:
    """The root of the mean square, with its delta-method error."""
    return _root(mean(values**2))


def proportion(hits: np.ndarray) -> Measured:
    """A share, with its binomial error."""
    if not len(hits):
        return UNKNOWN
    share = float(hits.mean())
    return share, share_error(share, len(hits))


def share_error(share: float, n: int) -> float:
    """sqrt(p (1 - p) / n). A share of 0 or 1 is not certain, so p is one fit away from it."""
    p = min(max(share, 1 / (n + 1)), n / (n + 1))
    return math.sqrt(p * (1 - p) / n)


def wilson(share: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of a share's 95% interval (Wilson 1927)."""
    extra = Z_95**2 / n
    centre = (share + extra / 2) / (1 + extra)
    half = np.sqrt(extra * share * (1 - share) + extra**2 / 4) / (1 + extra)
    return centre - half, centre + half


def intervals(
    value: np.ndarray, std_error: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each fit's own interval, or else 1.96 standard errors either way, or else NaN."""
    own = ~(np.isnan(lower) | np.isnan(upper))
    reach = np.where(np.isfinite(std_error) & (std_error >= 0), Z_95 * std_error, np.nan)
    return np.where(own, lower, value - reach), np.where(own, upper, value + reach)


def median(values: np.ndarray) -> Measured:
    """The middle quantile."""
    return quantile(values, 0.5)


def quantile(values: np.ndarray, level: float) -> Measured:
    """A quantile. Its error is read off the distribution-free 95% interval of order statistics."""
    if len(values) < 4:
        return (float(np.quantile(values, level)), math.nan) if len(values) else UNKNOWN
    reach = Z_95 * math.sqrt(level * (1 - level) / len(values))
    low, middle, high = np.quantile(values, np.clip([level - reach, level, level + reach], 0, 1))
    return float(middle), float(high - low) / (2 * Z_95)


def performance(
    value: np.ndarray,
    std_error: np.ndarray,
    truth: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    trim: float = 0.05,
    reference: np.ndarray | None = None,
) -> dict[str, float]:
    """Every measure of one parameter, from the fits that are used.

    A fit without an interval counts in the bias, not in ``coverage``, and as a miss in
    ``coverage_all``. ``reference`` has another estimator's values on the same samples.
    """
    lower, upper = intervals(value, std_error, lower, upper)
    given, hits = ~np.isnan(lower), (lower <= truth) & (truth <= upper)
    scored = np.isfinite(truth)
    covered, of_all = hits[given & scored], hits[scored] if (given & scored).any() else hits[:0]
    gain = UNKNOWN if reference is None else relative_precision(value, reference)
    present = np.isfinite(value)
    # Where the truth varies between samples, each interval's target is its truth plus the bias.
    target = np.where(scored, truth, np.nan) if scored.any() else np.zeros(len(value))
    target = target + mean((value - target)[present & ~np.isnan(target)])[0]
    centred = ((lower <= target) & (target <= upper))[given & ~np.isnan(target)]
    value, std_error, truth = value[present], std_error[present], truth[present]
    known = np.isfinite(truth)
    has_error = np.isfinite(std_error) & (std_error >= 0)
    errors = (value - truth)[known]
    found = {
        "mean": mean(value),
        "sd": sd(value),
        "bias": mean(errors),
        "rmse": root_mean_square(errors),
        "model_se": root_mean_square(std_error[has_error]),
        "mean_se": mean(std_error[has_error]),
        "coverage": proportion(covered),
        "median_bias": median(errors),
        "median_abs_error": median(np.abs(errors)),
        "relative_bias": mean(errors / truth[known]) if truth[known].all() else UNKNOWN,
        "interval_length": mean((upper - lower)[given]),
        "coverage_all": proportion(of_all),
        "median": median(value),
        "variance": variance(value),
        "mse": mean(errors**2),
        "mean_abs_error": mean(np.abs(errors)),
        "bias_eliminated_coverage": proportion(centred),
        "power": proportion(((lower > 0) | (upper < 0))[given]),
        "relative_precision": gain,
    }
    found["trimmed_bias"], found["trimmed_rmse"] = trimmed(errors, trim)
    found["relative_se_error"] = _relative(found["model_se"], found["sd"])
    row: dict[str, float] = {"n_used": len(value), "n_std_errors": int(has_error.sum())}
    row["n_intervals"] = int(given.sum())
    row["sd_mcse_robust"] = _root(found["variance"])[1]
    for name in OF_PARAMETERS:
        row[name], row[f"{name}_mcse"] = found[name]
    return row


def typical(truth: np.ndarray) -> float:
    """The true value, or its mean where it varies between replications."""
    known = truth[np.isfinite(truth)]
    if not len(known):
        return math.nan
    return float(known[0] if np.ptp(known) == 0 else known.mean())


def _root(square: Measured) -> Measured:
    root = math.sqrt(square[0])
    return root, square[1] / (2 * root) if root else square[1]


def _relative(top: Measured, bottom: Measured) -> Measured:
    """top / bottom - 1, taking the two as independent."""
    if not (top[0] > 0 and bottom[0] > 0):
        return UNKNOWN
    ratio = top[0] / bottom[0]
    return ratio - 1, ratio * math.hypot(top[1] / top[0], bottom[1] / bottom[0])
