"""The optimiser's rule for choosing a step from the Hessian."""

import functools
import math
from collections import deque
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from simlab.numerics.directions import direction_if_indefinite, reach_from
from simlab.numerics.steps import Height, Step

# A search that cannot climb has converged if its step promised less than this: rounding hides it.
HIDDEN_BY_ROUNDING = 1e-6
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
        self._limits = [np.array(part, dtype=float) for part in box[:3]] if box else []
        self._gains: deque[float] = deque([math.inf], maxlen=CRAWLING_STEPS)

    def propose(self, point: np.ndarray, height: Height) -> Step | None:
        gradient, hessian = height.derivatives()
        self._gain = math.inf
        if self._box is None:
            direction = _newton_direction(gradient, hessian)
            too_long = _largest(direction) / reach_from(_largest(point))
            slope = float(gradient @ direction)
        else:
            direction, too_long, slope = compiled_steps().inside_box(
                *map(np.ascontiguousarray, (point, gradient, hessian)), *self._limits, self.enough
            )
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


def _newton_direction(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    _, direction, indefinite = lapack.dposv(-hessian, gradient)
    if not indefinite:
        return direction
    if not np.isfinite(hessian).all():
        return np.full(len(gradient), math.nan)
    return direction_if_indefinite(gradient, hessian)


@functools.cache
def compiled_steps() -> ModuleType:
    """Importing numba takes longer than most fits, so a search without a box never does."""
    from simlab.numerics import boxed_steps

    boxed_steps.load()
    return boxed_steps


def _largest(values: np.ndarray) -> float:
    return max(map(abs, values.tolist()))  # quicker than numpy for a few values
