"""The paths of inefficiency in time."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

Decay = Literal["exponential", "quadratic", "kumbhakar"]


def decay_factors(decay: Decay, t: np.ndarray, last: Any, etas: Sequence[float]) -> np.ndarray:
    """g_t of Battese and Coelli (1992) or of Kumbhakar (1990), for periods t that count from 1."""
    if decay == "exponential":
        return np.exp(-etas[0] * (t - last))
    if decay == "quadratic":
        return 1 + etas[0] * (t - last) + etas[1] * (t - last) ** 2
    return 1 / (1 + np.exp(etas[0] * t + etas[1] * t**2))
