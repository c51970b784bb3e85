"""What Newton's steps share, with a box or without. numba compiles these for the first."""

import numpy as np


def reach_from(largest: float) -> float:
    """A sensible step from a point with this largest coordinate. It grows as the point runs off."""
    return 2 + largest / 2


def direction_if_indefinite(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Newton's, with the eigenvalues of the scaled Hessian taken in absolute value."""
    scale = 1 / np.sqrt(np.abs(np.diag(hessian)) + 1e-12)
    values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
    return scale * (vectors @ ((gradient * scale) @ vectors / (np.abs(values) + 1e-13)))
