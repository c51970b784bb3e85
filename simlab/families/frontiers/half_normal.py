"""The sum of normal noise and half-normal inefficiency (Ryu, appendix 1.A.4).

With sigma^2 = sigma_v^2 + sigma_u^2 and lambda = sigma_u / sigma_v, the density of e = v + u is

    2 phi(e / sigma) Phi(x) / sigma,    where x = e lambda / sigma.

The factor lambda / sigma is called the *slope*.
"""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr

# The moments of u at sigma_u = 1.
MEAN = math.sqrt(2 / math.pi)
SD = math.sqrt(1 - 2 / math.pi)
SKEWNESS = (4 / math.pi - 1) * MEAN / SD**3

# Below this value of -x / sqrt(2), Phi(x) is 1 to rounding, and erfcx only grows toward overflow.
_LEAST_ERFCX_ARGUMENT = -6.0


def mills(x: np.ndarray) -> np.ndarray:
    """The inverse Mills ratio phi(x) / Phi(x), stable in both tails."""
    return MEAN / erfcx(-x / math.sqrt(2))


def log_cdf_and_mills(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log Phi(x) and phi(x) / Phi(x), at the cost of one."""
    argument = np.maximum(x * -math.sqrt(0.5), _LEAST_ERFCX_ARGUMENT)
    scaled_tail = erfcx(argument)
    return np.log(scaled_tail / 2) - argument * argument, MEAN / scaled_tail


def log_density(error: np.ndarray, sigma_v: float, sigma_u: float) -> tuple[np.ndarray, np.ndarray]:
    """The log density of v + u, and its derivatives in (error, sigma_v, sigma_u) as columns."""
    variance = sigma_v**2 + sigma_u**2
    x = error * slope(sigma_v, sigma_u)
    value = math.log(MEAN / math.sqrt(variance)) - error**2 / (2 * variance) + log_ndtr(x)

    mills_ratio = mills(x)
    by_error = mills_ratio * slope(sigma_v, sigma_u) - error / variance
    by_scales = scale_scores(error**2, mills_ratio * error, sigma_v, sigma_u)
    return value, np.column_stack([by_error, by_scales])


def log_density_and_mills(
    error: np.ndarray, sigma_v: Any, sigma_u: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The log density for errors of any shape, and the Mills ratio that its derivatives need."""
    log_cdf, mills_ratio = log_cdf_and_mills(error * slope(sigma_v, sigma_u))
    sigma = np.hypot(sigma_v, sigma_u)
    return log_cdf - error * error * (0.5 / sigma**2) + np.log(MEAN / sigma), mills_ratio


def slope(sigma_v: Any, sigma_u: Any) -> Any:
    """lambda / sigma: the factor on the error inside Phi."""
    return sigma_u / (sigma_v * np.hypot(sigma_v, sigma_u))


def slope_gradient(sigma_v: Any, sigma_u: Any) -> np.ndarray:
    """The derivatives of the slope in (sigma_v, sigma_u)."""
    variance = sigma_v**2 + sigma_u**2
    return np.array([-sigma_u * (variance / sigma_v**2 + 1), sigma_v]) / variance**1.5


def scale_scores(
    squared_error: np.ndarray, by_slope: np.ndarray, sigma_v: float, sigma_u: float
) -> np.ndarray:
    """The scores of (sigma_v, sigma_u), as columns. ``by_slope`` is the score of the slope."""
    variance = sigma_v**2 + sigma_u**2
    by_variance = (squared_error / variance - 1) / variance
    through_variance = np.outer(by_variance, [sigma_v, sigma_u])
    through_slope = np.outer(by_slope, slope_gradient(sigma_v, sigma_u))
    return through_variance + through_slope


def log_scale_scores(
    squared_error: np.ndarray, by_slope: np.ndarray, sigma_v: Any, sigma_u: Any
) -> list[np.ndarray]:
    """The scores of log sigma_v and of log sigma_u. ``by_slope`` is the score of the slope."""
    variance = sigma_v**2 + sigma_u**2
    excess = squared_error / variance - 1
    slope_by_sigma_v, slope_by_sigma_u = slope_gradient(sigma_v, sigma_u)
    return [
        excess * (sigma_v**2 / variance) + by_slope * (sigma_v * slope_by_sigma_v),
        excess * (sigma_u**2 / variance) + by_slope * (sigma_u * slope_by_sigma_u),
    ]


def conditional_moments(
    error: np.ndarray, sigma_v: float, sigma_u: float
) -> tuple[np.ndarray, np.ndarray]:
    """E[u | v + u] (Ryu, section 1.4, with lambda = sigma_u / sigma_v) and E[exp(-u) | v + u]."""
    x = error * slope(sigma_v, sigma_u)
    sigma_star = sigma_u * sigma_v / np.hypot(sigma_v, sigma_u)  # the scale of u's posterior
    log_efficiency = sigma_star**2 / 2 - sigma_star * x + log_ndtr(x - sigma_star) - log_ndtr(x)
    return sigma_star * (x + mills(x)), np.exp(log_efficiency)
