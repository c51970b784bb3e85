"""What the optimiser climbs, and its rules for choosing a step from the scores."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.linalg import block_diag, lapack
from scipy.optimize import nnls

Derivatives = tuple[np.ndarray, np.ndarray]
# Normals as rows, and offsets.
Planes = tuple[np.ndarray, np.ndarray]

# Where kinks or quadrature error leave no way up, a step that promises less than this is no loss.
STALLED_GAIN = 0.05
# A point may lie this far past a curved limit, so such a limit must leave that much room. It
# is on that limit if within NEAR of it.
OVERSTEP, NEAR = 1e-8, 1e-5


class Height:
    """An objective at one point.

    It has each observation's scores, or else its gradient and Hessian or a function for them.
    """

    def __init__(
        self,
        loglik: float,
        scores: np.ndarray | None = None,
        derivatives: Callable[[], Derivatives] | Derivatives | None = None,
    ) -> None:
        self.loglik, self.has_hessian = loglik, derivatives is not None
        self.scores = np.empty((0, 0)) if scores is None else scores
        self._derivatives = derivatives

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
    the data say nothing. Each of ``curved`` stands for a convex limit, and gives the planes that
    touch it near a point.
    """

    normals: np.ndarray
    offsets: np.ndarray
    reach: np.ndarray
    curved: tuple[Callable[[np.ndarray], Planes], ...] = ()

    @classmethod
    def everywhere(cls, size: int, *curved: Callable[[np.ndarray], Planes]) -> Self:
        """No limits, or only curved ones."""
        return cls(np.empty((0, size)), np.empty(0), np.full(size, np.inf), curved)

    @classmethod
    def joined(cls, *parts: "Region") -> Self:
        """For a point made of several blocks, of which the curved limits each see the whole."""
        return cls(
            block_diag(*(part.normals for part in parts)),
            np.concatenate([part.offsets for part in parts]),
            np.concatenate([part.reach for part in parts]),
            tuple(planes for part in parts for planes in part.curved),
        )

    def slack(self, point: np.ndarray) -> np.ndarray:
        """How far a point is inside each limit."""
        return self.normals @ point - self.offsets

    def near(self, point: np.ndarray, below: float = math.inf) -> Self:
        """With the planes of the curved limits added, where a point's slack is ``below`` this."""
        normals, offsets = [self.normals], [self.offsets]
        for new_normals, new_offsets in (planes(point) for planes in self.curved):
            wanted = new_normals @ point - new_offsets < below
            if wanted.any():
                normals.append(new_normals[wanted])
                offsets.append(new_offsets[wanted])
        if len(normals) == 1:
            return self
        return type(self)(np.concatenate(normals), np.concatenate(offsets), self.reach, self.curved)

    def nearest(self, point: np.ndarray, metric: np.ndarray) -> np.ndarray:
        """The point inside that is nearest to one that may be outside."""
        unhindered = replace(self, reach=np.full(len(point), np.inf))
        return point + _best_step(np.zeros(len(point)), metric, point, unhindered)[0]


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

    def reject(self, step: np.ndarray, before: Height, after: Height) -> None:
        """Learn from one that was too long."""

    def verdict(self, point: np.ndarray, height: Height) -> bool | None:
        """Whether the search has converged, or None to go on."""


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

    def reject(self, step: np.ndarray, before: Height, after: Height) -> None:
        pass

    def verdict(self, point: np.ndarray, height: Height) -> bool | None:
        gain = self._gain
        if self._history:  # judge by the scores alone: the corrections can overstate the curvature
            gradient = height.scores.sum(axis=0)
            gain = _best_step(gradient, self._outer(height), point, self._region)[1]
        if not self._history or gain < min(100 * self.enough, STALLED_GAIN):
            return gain < STALLED_GAIN
        if self._crawling >= 3 and gain < STALLED_GAIN:
            return True
        self._history.clear()
        self._crawling = 0
        return None

    def _outer(self, height: Height) -> np.ndarray:
        return height.scores.T @ height.scores + np.diag(self._region.reach**-2.0)


class RuggedSteps(ScoreSteps):
    """For a likelihood in which single observations make sharp ridges, which their scores hide.

    It remembers more steps, and those that failed too.
    """

    def __init__(self, region: Region, enough: float | None) -> None:
        super().__init__(region, enough)
        self._history, self._setbacks, self._at_restart = deque(maxlen=40), 0, -math.inf

    def reject(self, step: np.ndarray, before: Height, after: Height) -> None:
        self._history.append((step, before.scores.sum(axis=0) - after.scores.sum(axis=0)))

    def verdict(self, point: np.ndarray, height: Height) -> bool | None:
        if self._gain > self.enough and self._crawling < 3 and self._setbacks < 3:
            self._setbacks += 1
            return None
        gradient = height.scores.sum(axis=0)
        if _best_step(gradient, self._outer(height), point, self._region)[1] < 20 * self.enough:
            return True
        # What it has learnt may overstate the curvature, so it starts afresh while that helps.
        if height.loglik < self._at_restart + 10 * self.enough:
            return self._gain < max(STALLED_GAIN, 5 * self.enough)
        self._history.clear()
        self._crawling, self._setbacks, self._at_restart = 0, 0, height.loglik
        return None


def _corrected(outer: np.ndarray, history: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Apply BFGS updates, with Powell's damping to keep the matrix positive definite."""
    curvature = outer
    for step, change in history:
        predicted = curvature @ step
        expected, seen = step @ predicted, step @ change
        if seen < 0.2 * expected:
            weight = 0.8 * expected / (expected - seen)
            change, seen = weight * change + (1 - weight) * predicted, 0.2 * expected
        curvature = curvature + change[:, None] * (change / seen)
        curvature -= predicted[:, None] * (predicted / expected)
    return curvature


def _best_step(
    gradient: np.ndarray, curvature: np.ndarray, point: np.ndarray, region: Region
) -> tuple[np.ndarray, float]:
    """Maximise the quadratic model in the region, as a least-distance problem solved by NNLS."""
    ridge = np.diag(1e-13 * np.diag(curvature))
    factor, is_indefinite = lapack.dpotrf(curvature + ridge, lower=True)
    if is_indefinite:  # lost to rounding; a step of 0 fails its line search
        return np.zeros(len(point)), np.inf
    whiten = lapack.dtrtri(factor, lower=True)[0]
    region = region.near(point) if region.curved else region
    for _ in range(100):  # Kelley's cutting planes
        whitened = _within(whiten @ gradient, region.normals @ whiten.T, -region.slack(point))
        step, known = whiten.T @ whitened, len(region.offsets)
        region = region.near(point + step, -OVERSTEP) if region.curved else region
        if len(region.offsets) == known:
            break
    gain = float(gradient @ step - 0.5 * whitened @ whitened)
    return step / max(1.0, np.abs(step / region.reach).max()), gain


def _within(free: np.ndarray, normals: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The nearest point to ``free`` with ``normals @ x >= offsets``."""
    shortfall = offsets - normals @ free
    if not (shortfall > 0).any():
        return free
    system = np.vstack([normals.T, shortfall]) / np.linalg.norm(normals, axis=1)
    scale = max(system[-1].max(), 1.0)
    system[-1] /= scale
    target = np.append(np.zeros(len(free)), 1.0)
    residual = system @ nnls(system, target, maxiter=50 * system.shape[1])[0] - target
    return free - scale * residual[:-1] / residual[-1]
