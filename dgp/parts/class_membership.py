"""Assigns firms or rows to latent classes, by a multinomial logit."""

import numpy as np
from scipy.special import softmax


def draw_classes(rng: np.random.Generator, log_odds: np.ndarray) -> np.ndarray:
    """Draw a class, numbered from 0, for each row of log odds. Each class has a column."""
    upper_bounds = softmax(log_odds, axis=1).cumsum(axis=1)
    uniforms = rng.random((len(log_odds), 1))
    # The last bound is 1 but for rounding, so it is left out.
    return (uniforms > upper_bounds[:, :-1]).sum(axis=1)
