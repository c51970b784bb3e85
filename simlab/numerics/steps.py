"""What the optimiser climbs, the region that it stays in, and its steps from the scores.

A *gain* is a rise in the log-likelihood. A step *promises* the gain that the derivatives predict.
The *curvature* is a positive definite matrix that stands for minus the Hessian.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.linalg import block_diag, lapack
from scipy.optimize import nnls

# A gradient and a Hessian.
Derivatives = tuple[np.ndarray, np.ndarray]
# The limits ``normals @ x >= offsets``: the normals as rows, and the offsets.
Planes = tuple[np.ndarray, np.ndarray]

# By default a search ends when its next step promises less than this, which is far below what
# could change a test or an interval.
DEFAULT_ENOUGH = 1e-6
# Where kinks or quadrature error leave no way up, a step that promises less than this is no loss.
STALLED_GAIN = 0.05
# A step crawls if it gains less than CRAWLING_FACTOR times ``enough``. After MOST_CRAWLS of those
# in a row, the search stops to judge its point.
CRAWLING_FACTOR = 10
MOST_CRAWLS = 3
# The scores alone give a rougher curvature than the corrected one. So they confirm a maximum if
# they promise less than this many times ``enough``.
CONFIRMING_FACTOR = 100
# A failed step is cut to between these fractions, so that it neither vanishes nor fails again.
SHORTEST_CUT = 0.1
LONGEST_CUT = 0.5

# A point may lie this far past a curved limit, so such a limit must leave that much room.
OVERSTEP = 1e-8
# A point is on a curved limit if it is within this of it.
ON_CURVED_LIMIT = 1e-5
# Rounds of adding planes to a step's limits; the cap guards against a cycle from rounding.
MAX_CUTTING_ROUNDS = 100
# The iterations allowed to non-negative least squares, for each plane.
NNLS_ITERATIONS = 50

# Powell's damping: the curvature along a step may fall to the first fraction in one update, which
# keeps the matrix positive definite. The second is what is left of 1.
DAMPING_KEEPS = 0.2
DAMPING_REMOVES = 0.8
# The curvature's diagonal is raised by this fraction, so that a singular one can be factored.
RELATIVE_RIDGE = 1e-13


class Height:
    """An objective at one point: its value ``loglik``, and what a step is chosen from.

    That is either ``scores``, with a row for each observation, or ``derivatives``. Those are the
    gradient and the Hessian, or a function that computes them when they are first needed.
    """

    def __init__(
        self,
        loglik: float,
        scores: np.ndarray | None = None,
        derivatives: Callable[[], Derivatives] | Derivatives | None = None,
    ) -> None:
        self.loglik = loglik
        self.has_hessian = derivatives is not None
        self.scores = np.empty((0, 0)) if scores is None else scores
        self._derivatives = derivatives

    @property
    def is_finite(self) -> bool:
        """Whether the value and any scores are finite, so that a search can go on from here."""
        if not math.isfinite(self.loglik):
            return False
        return self.has_hessian or bool(np.isfinite(self.scores).all())

    def derivatives(self) -> Derivatives:
        """The gradient and the Hessian."""
        if callable(self._derivatives):
            self._derivatives = self._derivatives()
        assert self._derivatives
        return self._derivatives


@dataclass(frozen=True)
class Region:
    """The points x with ``normals @ x >= offsets`` that also meet the ``curved`` limits.

    ``reach`` is the largest sensible step in each coordinate; it tames directions about which
    the data say nothing. Each of ``curved`` stands for a convex limit. It takes a point, and gives
    the planes that touch the limit near that point.
    """

    normals: np.ndarray
    offsets: np.ndarray
    reach: np.ndarray
    curved: tuple[Callable[[np.ndarray], Planes], ...] = ()

    @classmethod
    def everywhere(cls, size: int, *curved: Callable[[np.ndarray], Planes]) -> Self:
        """The region of ``size`` coordinates that has no limits, or only curved ones."""
        return cls(np.empty((0, size)), np.empty(0), np.full(size, np.inf), curved)

    @classmethod
    def joined(cls, *parts: "Region") -> Self:
        """The region of a point made of several blocks, from the region of each block.

        The curved limits of every block must take the whole point.
        """
        return cls(
            normals=block_diag(*(part.normals for part in parts)),
            offsets=np.concatenate([part.offsets for part in parts]),
            reach=np.concatenate([part.reach for part in parts]),
            curved=tuple(limit for part in parts for limit in part.curved),
        )

    def slack(self, point: np.ndarray) -> np.ndarray:
        """How far a point is inside each flat limit."""
        return self.normals @ point - self.offsets

    def with_planes_near(self, point: np.ndarray, below: float = math.inf) -> Self:
        """This region, with the planes added that touch its curved limits near a point.

        A plane is added only if the point's slack in it is ``below`` this.
        """
        added_normals, added_offsets = [], []
        for planes_near in self.curved:
            normals, offsets = planes_near(point)
            is_tight = normals @ point - offsets < below
            if is_tight.any():
                added_normals.append(normals[is_tight])
                added_offsets.append(offsets[is_tight])
        if not added_normals:
            return self

        normals = np.concatenate([self.normals, *added_normals])
        offsets = np.concatenate([self.offsets, *added_offsets])
        return type(self)(normals, offsets, self.reach, self.curved)

    def nearest(self, point: np.ndarray, metric: np.ndarray) -> np.ndarray:
        """The point of the region that is nearest to this one, in the distance d' metric d."""
        with_any_step = replace(self, reach=np.full(len(point), np.inf))
        step, _ = _best_step(np.zeros(len(point)), metric, point, with_any_step)
        return point + step


class Step(NamedTuple):
    """A direction, the objective's slope along it, and how much of it to try first."""

    direction: np.ndarray
    slope: float
    length: float = 1.0


class StepRule(Protocol):
    """Proposes a search's steps, and judges a point from which none climbs.

    A step is worth trying if it promises to gain more than ``enough``.
    """

    max_steps: int
    enough: float

    def propose(self, point: np.ndarray, height: Height) -> Step | None:
        """The next step, or None if it promises too little."""

    def shorter(self, length: float, promised: float, rise: float) -> float:
        """The length to try after one whose ``rise`` fell short of what its slope ``promised``."""

    def record(self, step: np.ndarray, before: Height, after: Height) -> None:
        """Learn from a step that was taken."""

    def reject(self, step: np.ndarray, before: Height, after: Height) -> None:
        """Learn from a step that was too long, and was not taken."""

    def verdict(self, point: np.ndarray, height: Height) -> bool | None:
        """Whether a search that cannot climb has converged, or None if it should try again."""


class ScoreSteps:
    """A ``StepRule`` of sequential quadratic programming inside a region.

    The curvature is the outer product of the scores, corrected by BFGS updates for recent steps.
    """

    max_steps = 300
    remembered_steps = 8

    def __init__(self, region: Region, enough: float | None) -> None:
        self.enough = enough or DEFAULT_ENOUGH
        self._region = region
        # Each recent step, with the fall in the gradient over it.
        self._history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=self.remembered_steps)
        self._crawls_in_a_row = 0
        self._promised_gain = math.inf

    def propose(self, point: np.ndarray, height: Height) -> Step | None:
        gradient = height.scores.sum(axis=0)
        curvature = _with_bfgs_updates(self._outer_product(height), self._history)
        step, self._promised_gain = _best_step(gradient, curvature, point, self._region)
        return Step(step, gradient @ step) if self._is_promising() else None

    def shorter(self, length: float, promised: float, rise: float) -> float:
        top_of_parabola = 0.5 * promised / (promised - rise)
        return length * np.clip(top_of_parabola, SHORTEST_CUT, LONGEST_CUT)

    def record(self, step: np.ndarray, before: Height, after: Height) -> None:
        if after.loglik - before.loglik < CRAWLING_FACTOR * self.enough:
            self._crawls_in_a_row += 1
        else:
            self._crawls_in_a_row = 0
        self._remember(step, before, after)

    def reject(self, step: np.ndarray, before: Height, after: Height) -> None:
        pass

    def verdict(self, point: np.ndarray, height: Height) -> bool | None:
        if not self._history:
            return self._promised_gain < STALLED_GAIN

        # The BFGS updates can overstate the curvature, so judge by the scores alone.
        gain = self._gain_by_scores_alone(point, height)
        if gain < min(CONFIRMING_FACTOR * self.enough, STALLED_GAIN):
            return True
        if self._crawls_in_a_row >= MOST_CRAWLS and gain < STALLED_GAIN:
            return True
        self._start_afresh()
        return None

    def _is_promising(self) -> bool:
        return self._promised_gain > self.enough and self._crawls_in_a_row < MOST_CRAWLS

    def _remember(self, step: np.ndarray, before: Height, after: Height) -> None:
        self._history.append((step, before.scores.sum(axis=0) - after.scores.sum(axis=0)))

    def _start_afresh(self) -> None:
        self._history.clear()
        self._crawls_in_a_row = 0

    def _gain_by_scores_alone(self, point: np.ndarray, height: Height) -> float:
        """What the next step would promise without the BFGS updates."""
        gradient = height.scores.sum(axis=0)
        _, gain = _best_step(gradient, self._outer_product(height), point, self._region)
        return gain

    def _outer_product(self, height: Height) -> np.ndarray:
        """The outer product of the scores, with a ridge that keeps each coordinate in reach."""
        return height.scores.T @ height.scores + np.diag(self._region.reach**-2.0)


class RuggedSteps(ScoreSteps):
    """For a likelihood in which single observations make sharp ridges, which their scores hide.

    It remembers more steps, and those that failed too.
    """

    remembered_steps = 40
    # A failed line search has taught it about a ridge, so it tries again this many times.
    most_retries = 3
    # These are multiples of ``enough``. The scores alone confirm a maximum by promising less than
    # the first. A fresh start has helped if it gained the second. If it has not, the search has
    # still converged when its step promised less than the third, or than STALLED_GAIN.
    confirming_factor = 20
    helpful_factor = 10
    stalled_factor = 5

    def __init__(self, region: Region, enough: float | None) -> None:
        super().__init__(region, enough)
        self._retries = 0
        self._loglik_at_restart = -math.inf

    def reject(self, step: np.ndarray, before: Height, after: Height) -> None:
        self._remember(step, before, after)

    def verdict(self, point: np.ndarray, height: Height) -> bool | None:
        if self._is_promising() and self._retries < self.most_retries:
            self._retries += 1
            return None
        if self._gain_by_scores_alone(point, height) < self.confirming_factor * self.enough:
            return True

        # What it has learnt may overstate the curvature, so it starts afresh while that helps.
        if height.loglik < self._loglik_at_restart + self.helpful_factor * self.enough:
            return self._promised_gain < max(STALLED_GAIN, self.stalled_factor * self.enough)
        self._start_afresh()
        self._retries = 0
        self._loglik_at_restart = height.loglik
        return None


def _with_bfgs_updates(
    curvature: np.ndarray, history: Iterable[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """The curvature after a BFGS update for each step and the fall in the gradient over it.

    Powell's damping keeps the matrix positive definite.
    """
    for step, fall in history:
        predicted_fall = curvature @ step
        predicted_curvature = step @ predicted_fall
        actual_curvature = step @ fall
        if actual_curvature < DAMPING_KEEPS * predicted_curvature:
            shortfall = predicted_curvature - actual_curvature
            weight = DAMPING_REMOVES * predicted_curvature / shortfall
            fall = weight * fall + (1 - weight) * predicted_fall
            actual_curvature = DAMPING_KEEPS * predicted_curvature
        curvature = curvature + fall[:, None] * (fall / actual_curvature)
        curvature -= predicted_fall[:, None] * (predicted_fall / predicted_curvature)
    return curvature


def _best_step(
    gradient: np.ndarray, curvature: np.ndarray, point: np.ndarray, region: Region
) -> tuple[np.ndarray, float]:
    """The step that maximises the quadratic model inside the region, and the gain it promises.

    In coordinates that make the curvature the identity, it is the feasible step that is nearest
    to the gradient. It is then shortened to the region's reach.
    """
    ridge = np.diag(RELATIVE_RIDGE * np.diag(curvature))
    cholesky, is_indefinite = lapack.dpotrf(curvature + ridge, lower=True)
    if is_indefinite:  # lost to rounding; a step of 0 fails its line search
        return np.zeros(len(point)), np.inf
    whitener = lapack.dtrtri(cholesky, lower=True)[0]

    # Kelley's cutting planes: add a plane wherever the step crosses a curved limit, and repeat.
    region = region.with_planes_near(point)
    for _ in range(MAX_CUTTING_ROUNDS):
        whitened_step = _nearest_feasible(
            whitener @ gradient, region.normals @ whitener.T, -region.slack(point)
        )
        step = whitener.T @ whitened_step
        n_planes = len(region.offsets)
        if region.curved:
            region = region.with_planes_near(point + step, below=-OVERSTEP)
        if len(region.offsets) == n_planes:
            break

    gain = float(gradient @ step - 0.5 * whitened_step @ whitened_step)
    overshoot = np.abs(step / region.reach).max()
    return step / max(1.0, overshoot), gain


def _nearest_feasible(point: np.ndarray, normals: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The x with ``normals @ x >= offsets`` that is nearest to a point.

    This least-distance problem is solved through its dual, by non-negative least squares. The
    dual has a column for each plane, which holds its normal and then the point's shortfall.
    """
    shortfall = offsets - normals @ point
    if not (shortfall > 0).any():
        return point

    dual = np.vstack([normals.T, shortfall]) / np.linalg.norm(normals, axis=1)
    shortfall_row = len(point)
    scale = max(dual[shortfall_row].max(), 1.0)
    dual[shortfall_row] /= scale

    target = np.append(np.zeros(len(point)), 1.0)
    multipliers, _ = nnls(dual, target, maxiter=NNLS_ITERATIONS * len(offsets))
    residual = dual @ multipliers - target
    return point - scale * residual[:shortfall_row] / residual[shortfall_row]
