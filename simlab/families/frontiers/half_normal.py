"""The sum of normal noise and half-normal inefficiency (Ryu, appendix 1.A.4)."""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr

MEAN = math.sqrt(2 / math.pi)
SD = math.sqrt(1 - 2 / math.pi)
SKEWNESS = (4 / math.pi - 1) * MEAN / SD**3


def mills(x: np.ndarray) -> np.ndarray:
    """phi(x) / Phi(x), stable in both tails."""
    return MEAN / erfcx(-x / math.sqrt(2))


def log_cdf_and_mills(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log Phi(x) and phi(x) / Phi(x), at the cost of one."""
    scaled = np.maximum(x * -math.sqrt(0.5), -6.0)  # beyond that, Phi is 1
    tail = erfcx(scaled)
    return np.log(tail / 2) - scaled * scaled, MEAN / tail


def log_density(error: np.ndarray, sigma_v: float, sigma_u: float) -> tuple[np.ndarray, np.ndarray]:
    """The log density of v + u, and its derivatives in (error, sigma_v, sigma_u) as columns."""
    variance = sigma_v**2 + sigma_u**2
    x = error * slope(sigma_v, sigma_u)
    value = math.log(MEAN / math.sqrt(variance)) - error**2 / (2 * variance) + log_ndtr(x)
    ratio = mills(x)
    by_error = ratio * slope(sigma_v, sigma_u) - error / variance
    by_scales = scale_scores(error**2, ratio * error, sigma_v, sigma_u)
    return value, np.column_stack([by_error, by_scales])


def log_density_and_mills(
    error: np.ndarray, sigma_v: Any, sigma_u: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The log density for errors of any shape, with the ratio from which its derivatives follow."""
    log_cdf, ratio = log_cdf_and_mills(error * slope(sigma_v, sigma_u))
    spread = np.hypot(sigma_v, sigma_u)
    return log_cdf - error * error * (0.5 / spread**2) + np.log(MEAN / spread), ratio


def slope(sigma_v: Any, sigma_u: Any) -> Any:
    """lambda / sigma: the factor on the error inside Phi."""
    return sigma_u / (sigma_v * np.hypot(sigma_v, sigma_u))


def slope_gradient(sigma_v: Any, sigma_u: Any) -> np.ndarray:
    """Its derivatives in (sigma_v, sigma_u)."""
    variance = sigma_v**2 + sigma_u**2
    return np.array([-sigma_u * (variance / sigma_v**2 + 1), sigma_v]) / variance**1.5


def scale_scores(
    squared_error: np.ndarray, by_slope: np.ndarray, sigma_v: float, sigma_u: float
) -> np.ndarray:
    """Scores for (sigma_v, sigma_u), given the score for ``slope``."""
    variance = sigma_v**2 + sigma_u**2
    by_variance = (squared_error / variance - 1) / variance
    return np.outer(by_variance, [sigma_v, sigma_u]) + np.outer(
        by_slope, slope_gradient(sigma_v, sigma_u)
    )


def log_scale_scores(
    squared_error: np.ndarray, by_slope: np.ndarray, sigma_v: float, sigma_u: float
) -> list[np.ndarray]:
    """The same in the logs of the scales."""
    variance, gradient = sigma_v**2 + sigma_u**2, slope_gradient(sigma_v, sigma_u)
    excess = squared_error / variance - 1
    pairs = zip((sigma_v, sigma_u), gradient, strict=True)
    return [excess * (scale**2 / variance) + by_slope * (scale * own) for scale, own in pairs]


def conditional_moments(
    error: np.ndarray, sigma_v: float, sigma_u: float
) -> tuple[np.ndarray, np.ndarray]:
    """E[u | v + u] (Ryu, section 1.4, with lambda = sigma_u / sigma_v) and E[exp(-u) | v + u]."""
    x = error * slope(sigma_v, sigma_u)
    spread = sigma_u * sigma_v / np.hypot(sigma_v, sigma_u)
    log_efficiency = spread**2 / 2 - spread * x + log_ndtr(x - spread) - log_ndtr(x)
    return spread * (x + mills(x)), np.exp(log_efficiency)
