"""Correlated normals that are all positive: the inefficiency of Pitt and Lee's model III."""

import numpy as np

from dgp.errors import InputError

# With a smaller share of positive draws, rejection would take too long.
LEAST_ACCEPTANCE = 0.002


def positive_normals(rng: np.random.Generator, n: int, matrix: np.ndarray) -> np.ndarray:
    """The truncated normal of appendix 2, by rejection. Absolute values would have another law."""
    root, size = np.linalg.cholesky(matrix), min(max(4 * n, 5000), 10**7 // len(matrix))
    accepted, count, tried = [], 0, 0
    while count < n:
        draws = rng.standard_normal((size, len(matrix))) @ root.T
        accepted.append(draws[(draws > 0).all(axis=1)])
        count, tried = count + len(accepted[-1]), tried + size
        if tried >= 50_000 and count < LEAST_ACCEPTANCE * tried:
            problem = "too few draws are positive in every period. Raise it, or use fewer periods."
            raise InputError(problem, "correlation")
    return np.concatenate(accepted)[:n]
