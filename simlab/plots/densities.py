"""The kernel density that the figures of fits draw."""

from typing import Any

import numpy as np
from scipy.stats import gaussian_kde

# A Gaussian kernel has all but vanished this many bandwidths from its centre.
_TAIL_BANDWIDTHS = 3


def density_and_points(values: np.ndarray, n_points: int) -> tuple[Any, np.ndarray]:
    """Return the values' density by Silverman's rule, and evenly spaced points that span it."""
    density = gaussian_kde(values, "silverman")
    margin = _TAIL_BANDWIDTHS * np.sqrt(density.covariance[0, 0])
    return density, np.linspace(values.min() - margin, values.max() + margin, n_points)
