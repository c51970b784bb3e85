"""Predictions of inefficiency, with their intervals."""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr

from simlab.families.frontiers.truncated import Truncated

# The probability that a row's 95% interval leaves out on each side.
TAIL = 0.025

# The search for a quantile takes its last step once the tail's probability is this close.
TAIL_TOLERANCE = 1e-3
# It ends in any case after this many steps, by when bisection would have used up a float's digits.
MOST_STEPS = 60
# A floor that keeps Newton's step from dividing by a density that has underflowed.
LEAST_DENSITY = 1e-300


def expected_efficiency(sigma_u: float) -> float:
    """E[exp(-u)] = 2 exp(sigma_u^2 / 2) (1 - Phi(sigma_u)) for a half-normal (Pitt and Lee, eq. 6).

    >>> round(expected_efficiency(0.3030**0.5), 4)
    0.6772
    """
    return float(erfcx(sigma_u / math.sqrt(2)))


def unit_columns(
    efficiency: np.ndarray, mean: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns of a fit's ``units``: E[exp(-u) | e] and E[u | e], each with its 95% interval.

    ``mean`` is E[u | e], and ``lower`` and ``upper`` are the ends of the interval of u.
    """
    return {
        "efficiency": np.minimum(efficiency, 1.0),
        "efficiency_lower": np.exp(-upper),
        "efficiency_upper": np.exp(-lower),
        "u": mean,
        "u_lower": lower,
        "u_upper": upper,
    }


def all_efficient(n: int) -> dict[str, np.ndarray]:
    """The columns of ``units`` for n rows without inefficiency."""
    zeros = np.zeros(n)
    return unit_columns(np.ones(n), zeros, zeros, zeros)


def mixture_interval(weights: np.ndarray, mus: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """The lower and upper ends of each row's 95% interval under a mixture of truncated normals.

    Each component is N(mu, sigma^2) truncated to u >= 0. ``mus`` and ``sigmas`` have the shape
    (component, row). ``weights`` has that shape too, or one weight for each component.
    """
    weights = np.broadcast_to(weights.reshape(len(mus), -1), mus.shape)
    log_masses = log_ndtr(mus / sigmas)
    tails = (1 - TAIL, TAIL)

    # The mixture's quantile lies between the least and the greatest of its components'.
    components = Truncated(sigmas.ravel() ** -2.0, (mus / sigmas**2).ravel())
    quantiles = components.upper_quantiles(tails).reshape(2, *mus.shape).swapaxes(0, 1)
    lows, highs = quantiles.min(axis=0), quantiles.max(axis=0)
    ends = (weights[:, None] * quantiles).sum(axis=0)

    # Newton's method moves each end in place, and bisects where a step would leave the bracket.
    for end, tail, low, high in zip(ends, tails, lows, highs, strict=True):
        rows = np.arange(len(end))  # those that have not settled
        for _ in range(MOST_STEPS):
            guess = end[rows]
            probability, density = _tail_and_density(
                guess, weights[:, rows], mus[:, rows], sigmas[:, rows], log_masses[:, rows]
            )
            excess = probability - tail
            is_too_low = excess > 0
            low[rows] = np.where(is_too_low, guess, low[rows])
            high[rows] = np.where(is_too_low, high[rows], guess)

            newton = guess + excess / np.maximum(density, LEAST_DENSITY)
            is_in_bracket = (low[rows] <= newton) & (newton <= high[rows])
            is_unsettled = np.abs(excess) > TAIL_TOLERANCE
            fallback = np.where(is_unsettled, (low[rows] + high[rows]) / 2, guess)
            end[rows] = np.where(is_in_bracket, newton, fallback)

            rows = rows[is_unsettled]
            if not len(rows):
                break
    return ends


def _tail_and_density(
    u: np.ndarray, weights: np.ndarray, mus: np.ndarray, sigmas: np.ndarray, log_masses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The probability that each row's mixture exceeds its u, and the mixture's density there."""
    z = (mus - u) / sigmas
    tails = np.exp(log_ndtr(z) - log_masses)
    densities = np.exp(-z * z / 2 - log_masses) / (sigmas * math.sqrt(2 * math.pi))
    return (weights * tails).sum(axis=0), (weights * densities).sum(axis=0)
