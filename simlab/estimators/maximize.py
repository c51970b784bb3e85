"""Maximum likelihood under linear inequality constraints.

Frontier likelihoods have flat ridges and maxima on a boundary. scipy's constrained optimisers
start from an identity Hessian and cannot use per-observation scores; taking the curvature from
those scores (Berndt, Hall, Hall and Hausman) follows a ridge in a few steps.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

# Maps a point to the log-likelihood and the scores, one row per observation.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

MAX_ITERATIONS = 300
# The search ends when the next step promises less log-likelihood than this ...
CONVERGED_GAIN = 1e-6
# ... or, where kinks or quadrature error leave no way up, less than this.
STALLED_GAIN = 0.05


@dataclass(frozen=True)
class Region:
    """The points with ``normals @ x >= offsets``.

    ``reach`` is the largest sensible step in each coordinate; it tames directions about which
    the data say nothing.
    """

    normals: np.ndarray
    offsets: np.ndarray
    reach: np.ndarray


@dataclass(frozen=True)
class Maximum:
    """Where a search ended."""

    point: np.ndarray
    loglik: float
    scores: np.ndarray
    converged: bool


def maximize(
    objective: Objective, start: np.ndarray, region: Region, *, enough: float = CONVERGED_GAIN
) -> Maximum:
    """Climb from a feasible start by sequential quadratic programming.

    The curvature is the outer product of the scores, corrected by BFGS updates for recent steps.
    """
    point = start
    loglik, scores = objective(point)
    if not np.isfinite(loglik):
        return Maximum(point, loglik, scores, converged=False)
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=8)
    crawling = 0
    for _ in range(MAX_ITERATIONS):
        gradient = scores.sum(axis=0)
        outer = scores.T @ scores + np.diag(region.reach**-2.0)
        step, gain = _best_step(gradient, _corrected(outer, history), point, region)
        found = None
        if gain > enough and crawling < 3:
            found = _line_search(objective, point, step, loglik, gradient @ step, enough)
        if found is None:
            # Judge by the scores alone: the corrections can overstate the curvature.
            if history:
                gain = _best_step(gradient, outer, point, region)[1]
            if not history or gain < 100 * enough:
                return Maximum(point, loglik, scores, converged=gain < STALLED_GAIN)
            if crawling >= 3 and gain < STALLED_GAIN:
                return Maximum(point, loglik, scores, converged=True)
            history.clear()
            crawling = 0
            continue
        step, higher, scores = found
        crawling = crawling + 1 if higher - loglik < 10 * enough else 0
        point, loglik = point + step, higher
        history.append((step, gradient - scores.sum(axis=0)))
    return Maximum(point, loglik, scores, converged=False)


def _corrected(outer: np.ndarray, history: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Apply BFGS updates, with Powell's damping to keep the matrix positive definite."""
    curvature = outer
    for step, change in history:
        predicted = curvature @ step
        expected, seen = step @ predicted, step @ change
        if seen < 0.2 * expected:
            weight = 0.8 * expected / (expected - seen)
            change, seen = weight * change + (1 - weight) * predicted, 0.2 * expected
        curvature = curvature + np.outer(change, change / seen)
        curvature -= np.outer(predicted, predicted / expected)
    return curvature


def _best_step(
    gradient: np.ndarray, curvature: np.ndarray, point: np.ndarray, region: Region
) -> tuple[np.ndarray, float]:
    """Maximise the quadratic model in the region, as a least-distance problem solved by NNLS."""
    ridge = np.diag(1e-13 * np.diag(curvature))
    try:
        factor = np.linalg.cholesky(curvature + ridge)
    except np.linalg.LinAlgError:  # lost to rounding; a step of 0 fails its line search
        return np.zeros(len(point)), np.inf
    whiten = solve_triangular(factor, np.eye(len(point)), lower=True, check_finite=False)
    whitened = whiten @ gradient
    normals = region.normals @ whiten.T
    shortfall = region.offsets - region.normals @ point - normals @ whitened
    if (shortfall > 0).any():
        system = np.vstack([normals.T, shortfall]) / np.linalg.norm(normals, axis=1)
        scale = max(system[-1].max(), 1.0)
        system[-1] /= scale
        target = np.append(np.zeros(len(point)), 1.0)
        residual = system @ nnls(system, target, maxiter=50 * system.shape[1])[0] - target
        whitened = whitened - scale * residual[:-1] / residual[-1]
    step = whiten.T @ whitened
    gain = float(gradient @ step - 0.5 * whitened @ whitened)
    return step / max(1.0, np.abs(step / region.reach).max()), gain


def _line_search(
    objective: Objective,
    point: np.ndarray,
    step: np.ndarray,
    loglik: float,
    slope: float,
    enough: float,
) -> tuple[np.ndarray, float, np.ndarray] | None:
    """Shorten the step until it climbs."""
    length = 1.0
    while length * slope > enough:
        value, scores = objective(point + length * step)
        rise = value - loglik if np.isfinite(value) and np.isfinite(scores).all() else -np.inf
        if rise > 1e-4 * length * slope:
            return length * step, value, scores
        length *= np.clip(0.5 * length * slope / (length * slope - rise), 0.1, 0.5)
    return None
