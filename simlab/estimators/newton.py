"""Newton's method, for a likelihood whose Hessian is cheap."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# Maps a point to the log-likelihood and a function that gives its gradient and Hessian.
Objective = Callable[[np.ndarray], tuple[float, Callable[[], tuple[np.ndarray, np.ndarray]]]]

MAX_ITERATIONS = 200
CONVERGED_GAIN = 1e-11
# Rounding may hide a rise smaller than this.
STALLED_GAIN = 1e-6


@dataclass(frozen=True)
class Summit:
    """Where a search ended."""

    point: np.ndarray
    loglik: float
    hessian: np.ndarray
    converged: bool


def climb(objective: Objective, start: np.ndarray, at_edge: Callable[[np.ndarray], bool]) -> Summit:
    """Climb until no gain is promised, or until the point has run off to an edge of the model.

    Where the Hessian is not negative definite, its eigenvalues are taken in absolute value.
    """
    point = start
    loglik, derivatives = objective(point)
    for _ in range(MAX_ITERATIONS):
        gradient, hessian = derivatives()
        if not np.isfinite(hessian).all():
            break
        scale = 1 / np.sqrt(np.abs(hessian.diagonal()) + 1e-12)
        values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
        step = scale * (vectors @ ((gradient * scale) @ vectors / (np.abs(values) + 1e-13)))
        slope = float(gradient @ step)
        if slope < 2 * CONVERGED_GAIN or at_edge(point):
            return Summit(point, loglik, hessian, converged=True)
        length = min(1.0, (2 + np.abs(point).max() / 2) / np.abs(step).max())
        slack = 1e-14 * abs(loglik)
        while True:
            value, found = objective(point + length * step)
            if value - loglik >= 1e-4 * length * slope - slack:
                break
            length /= 3
            if length * slope < CONVERGED_GAIN:
                return Summit(point, loglik, hessian, converged=slope < 2 * STALLED_GAIN)
        point, loglik, derivatives = point + length * step, value, found
    return Summit(point, loglik, hessian, converged=False)
