"""What Newton's steps share, with a box or without.

These are plain NumPy functions, which ``boxed_steps`` also compiles.
"""

import numpy as np

# Added to the size of a curvature before dividing by it, since a flat direction has none.
DIAGONAL_RIDGE = 1e-12
EIGENVALUE_RIDGE = 1e-13


def longest_sensible_step(largest_coordinate: float) -> float:
    """How far a coordinate may move in one step. It grows as the point runs off to infinity."""
    return 2 + largest_coordinate / 2


def direction_if_indefinite(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Newton's direction, with the eigenvalues of the scaled Hessian taken in absolute value.

    It points uphill even where the Hessian is not negative definite.
    """
    scale = 1 / np.sqrt(np.abs(np.diag(hessian)) + DIAGONAL_RIDGE)
    eigenvalues, eigenvectors = np.linalg.eigh(hessian * scale * scale[:, None])
    lengths = (gradient * scale) @ eigenvectors / (np.abs(eigenvalues) + EIGENVALUE_RIDGE)
    return scale * (eigenvectors @ lengths)
