"""The optimiser's rule for choosing a step from the gradient and the Hessian."""

import functools
import math
from collections import deque
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from simlab.numerics.directions import direction_if_indefinite, longest_sensible_step
from simlab.numerics.steps import Height, Step

# By default a search ends when its next step promises less than this. Newton's method converges
# quadratically, so the last digits cost only a step or two.
DEFAULT_ENOUGH = 1e-11
# A search that cannot climb has converged if its step promised less than this: rounding hides it.
HIDDEN_BY_ROUNDING = 1e-6

# Inside a box, a search is at the top of a curved ridge, or against a kink, once CRAWLING_STEPS
# steps have together gained less than CRAWLING_GAIN and the next promises no more. For a rough
# search, that gain is raised to CRAWLING_FACTOR times ``enough``.
CRAWLING_STEPS = 10
CRAWLING_GAIN = 3e-4
CRAWLING_FACTOR = 20
# Inside a box, a search that cannot climb may be against a kink, which the Hessian does not show.
# It has converged if its step promised less than this.
HIDDEN_BY_A_KINK = 10 * CRAWLING_GAIN


class Box(NamedTuple):
    """Each coordinate's limits, and the size of a moderate move. Equal limits fix a coordinate.

    A search that only crawls is ended, unless the likelihood ``is_smooth``, with no ridge or kink.
    """

    low: np.ndarray
    high: np.ndarray
    unit: np.ndarray
    is_smooth: bool = False


class NewtonSteps:
    """A ``StepRule`` that takes Newton's steps, inside a box if there is one.

    Where the Hessian is not negative definite, its eigenvalues are taken in absolute value. The
    search also ends at a point for which ``at_edge`` is true.
    """

    max_steps = 200

    def __init__(
        self, at_edge: Callable[[np.ndarray], bool] | None, enough: float | None, box: Box | None
    ) -> None:
        self.enough = enough or DEFAULT_ENOUGH
        self._at_edge = at_edge
        self._box = box
        self._box_arrays = []
        if box:  # the compiled step takes arrays of one type
            self._box_arrays = [np.array(a, dtype=float) for a in (box.low, box.high, box.unit)]
        self._promised_gain = math.inf
        # The infinity drops out after CRAWLING_STEPS steps, so no search crawls before then.
        self._recent_gains: deque[float] = deque([math.inf], maxlen=CRAWLING_STEPS)

    def propose(self, point: np.ndarray, height: Height) -> Step | None:
        gradient, hessian = height.derivatives()
        if self._box is None:
            direction = _newton_direction(gradient, hessian)
            overshoot = _largest_size(direction) / longest_sensible_step(_largest_size(point))
            slope = float(gradient @ direction)
        else:
            arrays = map(np.ascontiguousarray, (point, gradient, hessian))
            direction, overshoot, slope = compiled_steps().inside_box(
                *arrays, *self._box_arrays, self.enough
            )

        if not math.isfinite(slope):
            self._promised_gain = math.inf
            return None

        self._promised_gain = slope / 2
        if (
            slope < 2 * self.enough
            or (self._at_edge and self._at_edge(point))
            or self._is_crawling()
        ):
            self._promised_gain = 0.0
            return None
        return Step(direction, slope, length=1 / max(overshoot, 1.0))

    def shorter(self, length: float, promised: float, rise: float) -> float:
        return length / 3

    def record(self, step: np.ndarray, before: Height, after: Height) -> None:
        self._recent_gains.append(after.loglik - before.loglik)

    def reject(self, step: np.ndarray, before: Height, after: Height) -> None:
        pass

    def verdict(self, point: np.ndarray, height: Height) -> bool:
        hidden_gain = HIDDEN_BY_A_KINK if self._box else HIDDEN_BY_ROUNDING
        return self._promised_gain < max(hidden_gain, self.enough)

    def _is_crawling(self) -> bool:
        """Whether the recent steps and the next gain so little that the search should end."""
        if self._box is None or self._box.is_smooth:
            return False
        gain = max(sum(self._recent_gains), self._promised_gain)
        return gain < max(CRAWLING_GAIN, CRAWLING_FACTOR * self.enough)


@functools.cache
def compiled_steps() -> ModuleType:
    """The module ``boxed_steps``, ready to run.

    Importing numba takes longer than most fits, so a search without a box never does.
    """
    from simlab.numerics import boxed_steps

    boxed_steps.ensure_compiled()
    return boxed_steps


def _newton_direction(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """An uphill direction, which is Newton's if the Hessian is negative definite."""
    _, direction, is_indefinite = lapack.dposv(-hessian, gradient)
    if not is_indefinite:
        return direction
    if not np.isfinite(hessian).all():
        return np.full(len(gradient), math.nan)
    return direction_if_indefinite(gradient, hessian)


def _largest_size(values: np.ndarray) -> float:
    return max(map(abs, values.tolist()))  # quicker than NumPy for a few values
