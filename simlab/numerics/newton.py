"""The optimiser's rule for choosing a step from the Hessian."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from simlab.numerics.steps import Height, Step

# A search that cannot climb has converged if its step promised less than this: rounding hides it.
HIDDEN_BY_ROUNDING = 1e-6
# A step that is this many times too long comes from a flat direction. Shortening it would stall
# every other direction, so it is damped instead.
FAR_TOO_LONG = 4.0
# Inside a box, a search is at the top of a curved ridge, or against a kink, once this many steps
# have together gained less than this and the next promises no more.
CRAWLING_STEPS, CRAWLING_GAIN = 10, 3e-4


class Box(NamedTuple):
    """Each coordinate's limits, and the size of a moderate move. Equal limits hold a coordinate.

    A search that only crawls is ended, unless the likelihood ``is_smooth``, with no ridge or kink.
    """

    low: np.ndarray
    high: np.ndarray
    unit: np.ndarray
    is_smooth: bool = False


class NewtonSteps:
    """Where the Hessian is not negative definite, its eigenvalues are taken in absolute value."""

    max_steps = 200

    def __init__(
        self, at_edge: Callable[[np.ndarray], bool] | None, enough: float | None, box: Box | None
    ) -> None:
        self.enough = enough or 1e-11
        self._at_edge, self._box, self._gain = at_edge, box, math.inf
        self._gains: deque[float] = deque([math.inf], maxlen=CRAWLING_STEPS)

    def propose(self, point: np.ndarray, height: Height) -> Step | None:
        gradient, hessian = height.derivatives()
        self._gain = math.inf
        if self._box is None:
            direction = _newton_direction(gradient, hessian)
            too_long = _largest(direction) / _reach(point)
        else:
            direction, too_long = self._inside(self._box, point, gradient, hessian)
        slope = float(gradient @ direction)
        if not math.isfinite(slope):
            return None
        if slope < 2 * self.enough or (self._at_edge and self._at_edge(point)):
            self._gain = 0.0
            return None
        self._gain = slope / 2
        is_crawling = max(sum(self._gains), self._gain) < max(CRAWLING_GAIN, 20 * self.enough)
        if is_crawling and self._box and not self._box.is_smooth:
            self._gain = 0.0
            return None
        return Step(direction, slope, 1 / max(too_long, 1.0))

    def shorter(self, length: float, promised: float, rise: float) -> float:
        return length / 3

    def record(self, step: np.ndarray, before: Height, after: Height) -> None:
        self._gains.append(after.loglik - before.loglik)

    def reject(self, step: np.ndarray, before: Height, after: Height) -> None:
        pass

    def verdict(self, point: np.ndarray, height: Height) -> bool:
        return self._gain < max(
            10 * CRAWLING_GAIN if self._box else HIDDEN_BY_ROUNDING, self.enough
        )

    def _inside(
        self, box: Box, point: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The direction, and the factor by which it overshoots a sensible step or the box."""
        reach = _reach(point / box.unit)
        room_below, room_above = point - box.low, box.high - point
        free = np.where(gradient > 0, room_above, room_below) > 0
        direction = np.zeros(len(point))
        while free.any():
            if free.all():
                direction = _bounded_direction(gradient, hessian, box.unit, reach)
            else:
                parts = gradient[free], hessian[np.ix_(free, free)], box.unit[free]
                direction[free] = _bounded_direction(*parts, reach)
            room = np.where(direction > 0, room_above, room_below)
            overshoots = np.abs(direction) / np.maximum(room, 1e-300)
            # A limit that is this close would end the search early, so the point counts as on it.
            blocked = overshoots > max(1.0, (gradient @ direction) / (10 * self.enough))
            if not blocked.any():
                return direction, max(_largest(direction / box.unit) / reach, overshoots.max())
            free &= ~blocked
            direction = np.zeros(len(point))
        return direction, 0.0


def _newton_direction(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    _, direction, indefinite = lapack.dposv(-hessian, gradient)
    if not indefinite:
        return direction
    if not np.isfinite(hessian).all():
        return np.full(len(gradient), math.nan)
    scale = 1 / np.sqrt(np.abs(hessian.diagonal()) + 1e-12)
    values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
    return scale * (vectors @ ((gradient * scale) @ vectors / (np.abs(values) + 1e-13)))


def _bounded_direction(
    gradient: np.ndarray, hessian: np.ndarray, unit: np.ndarray, reach: float
) -> np.ndarray:
    """Newton's or, if that is far too long, one that goes at most ``reach`` along each axis."""
    direction = _newton_direction(gradient, hessian)
    if not _largest(direction / unit) > FAR_TOO_LONG * reach:
        return direction
    curvatures, axes = np.linalg.eigh(hessian * unit * unit[:, None])
    slopes = (gradient * unit) @ axes
    lengths = slopes / np.maximum(np.abs(curvatures) + 1e-13, np.abs(slopes) / reach)
    return unit * (axes @ lengths)


def _reach(point: np.ndarray) -> float:
    """Steps may grow as a point runs off, so that it gets to its limit soon."""
    return 2 + _largest(point) / 2


def _largest(values: np.ndarray) -> float:
    return max(map(abs, values.tolist()))  # quicker than numpy for a few values
