"""The optimiser's two rules for choosing a step."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.optimize import nnls

Derivatives = tuple[np.ndarray, np.ndarray]

# Where kinks or quadrature error leave no way up, a step that promises less than this is no loss.
STALLED_GAIN = 0.05


class Height:
    """An objective at one point.

    It has each observation's scores, or a function that gives its gradient and Hessian.
    """

    def __init__(
        self,
        loglik: float,
        scores: np.ndarray | None = None,
        derivatives: Callable[[], Derivatives] | None = None,
    ) -> None:
        self.loglik, self.has_hessian = loglik, derivatives is not None
        self.scores = np.empty((0, 0)) if scores is None else scores
        self._derivatives: Callable[[], Derivatives] | Derivatives | None = derivatives

    @property
    def is_finite(self) -> bool:
        """Whether a search can go on from here."""
        return math.isfinite(self.loglik) and bool(
            self.has_hessian or np.isfinite(self.scores).all()
        )

    def derivatives(self) -> Derivatives:
        """The gradient and the Hessian."""
        if callable(self._derivatives):
            self._derivatives = self._derivatives()
        assert self._derivatives
        return self._derivatives


@dataclass(frozen=True)
class Region:
    """The points with ``normals @ x >= offsets``.

    ``reach`` is the largest sensible step in each coordinate; it tames directions about which
    the data say nothing.
    """

    normals: np.ndarray
    offsets: np.ndarray
    reach: np.ndarray

    @classmethod
    def everywhere(cls, size: int) -> Self:
        """No limits."""
        return cls(np.empty((0, size)), np.empty(0), np.full(size, np.inf))

    def slack(self, point: np.ndarray) -> np.ndarray:
        """How far a point is inside each limit."""
        return self.normals @ point - self.offsets


class Step(NamedTuple):
    """A direction, the objective's slope along it, and how much of it to try first."""

    direction: np.ndarray
    slope: float
    length: float = 1.0


class StepRule(Protocol):
    """Proposes steps, and judges a point from which none climbs."""

    max_steps: int
    enough: float

    def propose(self, point: np.ndarray, height: Height) -> Step | None:
        """The next step, unless it promises too little."""

    def shorter(self, length: float, promised: float, rise: float) -> float:
        """The length to try after one that rose too little."""

    def record(self, step: np.ndarray, before: Height, after: Height) -> None:
        """Learn from a step that was taken."""

    def verdict(self, point: np.ndarray, height: Height) -> bool | None:
        """Whether the search has converged, or None to go on."""


class NewtonSteps:
    """Where the Hessian is not negative definite, its eigenvalues are taken in absolute value."""

    max_steps = 200
    _HIDDEN_BY_ROUNDING = 1e-6

    def __init__(self, at_edge: Callable[[np.ndarray], bool] | None, enough: float | None) -> None:
        self.enough, self._at_edge, self._gain = enough or 1e-11, at_edge, math.inf

    def propose(self, point: np.ndarray, height: Height) -> Step | None:
        (gradient, hessian), self._gain = height.derivatives(), math.inf
        _, step, indefinite = lapack.dposv(-hessian, gradient)
        if indefinite:
            if not np.isfinite(hessian).all():
                return None
            scale = 1 / np.sqrt(np.abs(hessian.diagonal()) + 1e-12)
            values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
            step = scale * (vectors @ ((gradient * scale) @ vectors / (np.abs(values) + 1e-13)))
        if not math.isfinite(slope := float(gradient @ step)):
            return None
        if slope < 2 * self.enough or (self._at_edge and self._at_edge(point)):
            self._gain = 0.0
            return None
        self._gain = slope / 2
        reach, longest = 2 + max(map(abs, point.tolist())) / 2, max(map(abs, step.tolist()))
        return Step(step, slope, min(1.0, reach / longest))

    def shorter(self, length: float, promised: float, rise: float) -> float:
        return length / 3

    def record(self, step: np.ndarray, before: Height, after: Height) -> None:
        pass

    def verdict(self, point: np.ndarray, height: Height) -> bool:
        return self._gain < self._HIDDEN_BY_ROUNDING


class ScoreSteps:
    """Sequential quadratic programming inside a region.

    The curvature is the outer product of the scores, corrected by BFGS updates for recent steps.
    """

    max_steps = 300

    def __init__(self, region: Region, enough: float | None) -> None:
        self.enough, self._region = enough or 1e-6, region
        self._history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=8)
        self._crawling, self._gain = 0, math.inf

    def propose(self, point: np.ndarray, height: Height) -> Step | None:
        gradient, curvature = height.scores.sum(axis=0), self._outer(height)
        curvature = _corrected(curvature, self._history)
        step, self._gain = _best_step(gradient, curvature, point, self._region)
        promising = self._gain > self.enough and self._crawling < 3
        return Step(step, gradient @ step) if promising else None

    def shorter(self, length: float, promised: float, rise: float) -> float:
        return length * np.clip(0.5 * promised / (promised - rise), 0.1, 0.5)

    def record(self, step: np.ndarray, before: Height, after: Height) -> None:
        crawled = after.loglik - before.loglik < 10 * self.enough
        self._crawling = self._crawling + 1 if crawled else 0
        self._history.append((step, before.scores.sum(axis=0) - after.scores.sum(axis=0)))

    def verdict(self, point: np.ndarray, height: Height) -> bool | None:
        gain = self._gain
        if self._history:  # judge by the scores alone: the corrections can overstate the curvature
            gradient = height.scores.sum(axis=0)
            gain = _best_step(gradient, self._outer(height), point, self._region)[1]
        if not self._history or gain < 100 * self.enough:
            return gain < STALLED_GAIN
        if self._crawling >= 3 and gain < STALLED_GAIN:
            return True
        self._history.clear()
        self._crawling = 0
        return None

    def _outer(self, height: Height) -> np.ndarray:
        return height.scores.T @ height.scores + np.diag(self._region.reach**-2.0)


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
