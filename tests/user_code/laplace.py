import numpy as np
from scipy.special import exprel

import simlab


class LaplaceFrontier(simlab.Model):
    """A frontier with Laplace noise and exponential inefficiency."""

    parameters = {"sigma_u": "nonnegative", "sigma_v": "positive"}

    def logpdf(self, y, xb, sigma_u, sigma_v):
        above, below = np.maximum(y - xb, 0), np.maximum(xb - y, 0)
        from_above = np.exp(-above / sigma_v - below / sigma_u) / (sigma_u + sigma_v)
        decay = np.exp(-below / np.maximum(sigma_u, sigma_v)) * below / (sigma_u * sigma_v)
        from_below = decay * exprel(-below * np.abs(1 / sigma_u - 1 / sigma_v))
        return np.log((from_above + from_below) / 2)

    def draw(self, rng, xb, sigma_u, sigma_v):
        u = rng.exponential(sigma_u)
        return rng.laplace(xb - u, sigma_v), {"efficiency": np.exp(-u)}
