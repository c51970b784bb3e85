"""The paths of inefficiency in time: u_it = g_t u_i, for periods t that count from 1."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

Decay = Literal["exponential", "quadratic", "kumbhakar"]


def decay_factors(
    decay: Decay, t: np.ndarray, last_period: Any, etas: Sequence[float]
) -> np.ndarray:
    """Return g_t of Battese and Coelli (1992), exponential or quadratic, or of Kumbhakar (1990).

    ``last_period`` is one number, or one for each t. The exponential path uses only the first eta.
    """
    if decay == "exponential":
        return np.exp(-etas[0] * (t - last_period))
    if decay == "quadratic":
        return 1 + etas[0] * (t - last_period) + etas[1] * (t - last_period) ** 2
    return 1 / (1 + np.exp(etas[0] * t + etas[1] * t**2))
