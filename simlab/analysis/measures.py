"""Performance measures with Monte Carlo errors, after Morris, White and Crowther (2019)."""

import math
from statistics import NormalDist

import numpy as np

Z_95 = NormalDist().inv_cdf(0.975)

# A measure and its Monte Carlo standard error.
Measured = tuple[float, float]
UNKNOWN: Measured = (math.nan, math.nan)

MEASURES = (
    "mean",
    "sd",
    "bias",
    "rmse",
    "model_se",
    "coverage",
    "median_bias",
    "median_abs_error",
    "relative_bias",
    "relative_se_error",
    "interval_length",
    "coverage_all",
)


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


def root_mean_square(values: np.ndarray) -> Measured:
    """The root of the mean square, with its delta-method error."""
    square, error = mean(values**2)
    root = math.sqrt(square)
    return root, error / (2 * root) if root else error


def proportion(hits: np.ndarray) -> Measured:
    """A share, with error sqrt(p (1 - p) / n).

    A share of 0 or 1 is not certain, so its error is that of a p one fit away from it.
    """
    if not len(hits):
        return UNKNOWN
    share, nearest = float(hits.mean()), 1 / (len(hits) + 1)
    p = min(max(share, nearest), 1 - nearest)
    return share, math.sqrt(p * (1 - p) / len(hits))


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
) -> dict[str, float]:
    """Every measure of one parameter, from the fits that are used.

    A fit without an interval counts in the bias, not in ``coverage``, and as a miss in
    ``coverage_all``.
    """
    lower, upper = intervals(value, std_error, lower, upper)
    given, hits = ~np.isnan(lower), (lower <= truth) & (truth <= upper)
    scored = np.isfinite(truth)
    covered, of_all = hits[given & scored], hits[scored] if (given & scored).any() else hits[:0]
    present = np.isfinite(value)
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
        "coverage": proportion(covered),
        "median_bias": median(errors),
        "median_abs_error": median(np.abs(errors)),
        "relative_bias": mean(errors / truth[known]) if truth[known].all() else UNKNOWN,
        "interval_length": mean((upper - lower)[given]),
        "coverage_all": proportion(of_all),
    }
    found["relative_se_error"] = _relative(found["model_se"], found["sd"])
    row: dict[str, float] = {"n_used": len(value), "n_std_errors": int(has_error.sum())}
    row["n_intervals"] = int(given.sum())
    for name in MEASURES:
        row[name], row[f"{name}_mcse"] = found[name]
    return row


def typical(truth: np.ndarray) -> float:
    """The true value, or its mean where it varies between replications."""
    known = truth[np.isfinite(truth)]
    if not len(known):
        return math.nan
    return float(known[0] if np.ptp(known) == 0 else known.mean())


def _relative(top: Measured, bottom: Measured) -> Measured:
    """top / bottom - 1, taking the two as independent."""
    if not (top[0] > 0 and bottom[0] > 0):
        return UNKNOWN
    ratio = top[0] / bottom[0]
    return ratio - 1, ratio * math.hypot(top[1] / top[0], bottom[1] / bottom[0])
