"""Finds the highest maximum away from sigma_v = 0, and sees which scales are 0 there."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from simlab.families.frontiers.composed_model import Composed
from simlab.families.frontiers.indices import OF_A_SCALE, OF_NOISE
from simlab.inference.likelihood import ON_LIMIT
from simlab.numerics.optimizer import Maximum, maximize, polished
from simlab.numerics.steps import Height

# A scale that adds less than this to the log-likelihood is 0.
NOTHING = 1e-4
# A scale is tried at 0 if the error of its log is above this.
DOUBTFUL = 0.25
# The quadrature is refined until doubling its nodes moves the log-likelihood by less than this.
ACCURATE, FINEST = 2e-5, 8


@dataclass(frozen=True)
class Solution:
    """``gone`` has the scales that are 0, and ``held`` marks the coordinates that are not free.

    ``efficient`` is the maximum without inefficiency, and ``highest`` that of any search.
    """

    maximum: Maximum
    gone: frozenset[str]
    held: np.ndarray
    efficient: float
    highest: float


def solve(model: Composed) -> Solution:
    """The model is left with the ``fineness`` that it needs."""
    starts = model.starts()
    climbs = [model.search(start, model.rough if len(starts) > 1 else None) for start in starts]
    climbs.sort(key=lambda found: (bool(noiseless(model, found.point)), -found.loglik))
    for climb in climbs:  # one that stopped short may yet run off
        best = model.search(model.tidied(climb.point)) if len(starts) > 1 else climb
        if not noiseless(model, best.point):
            break
    else:
        best = model.search(model.tidied(climbs[0].point))
    best, gone, efficient = _with_scales_at_0(model, best)
    best = _accurate(model, best, gone)
    on_limit = np.minimum(best.point - model.low, model.high - best.point) < ON_LIMIT
    held = _lost_with(model, gone) | on_limit
    if not noiseless(model, best.point):
        best = polished(model.height, best, ~held, model.low, model.high)
    return Solution(best, gone, held, efficient, max(climb.loglik for climb in climbs))


def noiseless(model: Composed, point: np.ndarray) -> list[str]:
    """The scales of noise that have all but reached their floor."""
    noises = (key for key in model.indices if key.endswith("sigma_v"))
    return [key for key in noises if point[model.places[key]][0] < OF_NOISE[0] + math.log(2)]


def _with_scales_at_0(model: Composed, best: Maximum) -> tuple[Maximum, frozenset[str], float]:
    """A search crawls as a scale nears 0, so each doubtful one is put there."""
    gone, efficient, scores = frozenset[str](), math.nan, best.height.scores
    sizes = np.sqrt(np.linalg.inv(scores.T @ scores + 1e-4 * np.eye(len(best.point))).diagonal())
    for name, (own, *_) in model.vanishing.items():
        tested = [name] == list(model.inefficiencies)
        if tested or sizes[model.places[own]][0] > DOUBTFUL:
            other = _without(model, best.point, gone | {name})
            efficient = other.loglik if tested else efficient
            if other.loglik > best.loglik - NOTHING and not noiseless(model, other.point):
                best, gone = other, gone | {name}
    if len(model.inefficiencies) > 1:
        efficient = _without(model, best.point, gone.union(model.inefficiencies)).loglik
    return best, gone, efficient


def _without(model: Composed, point: np.ndarray, gone: Collection[str]) -> Maximum:
    held = _lost_with(model, gone)
    start = np.where(held, 0.0, point)
    if model.inefficiencies and set(model.inefficiencies) <= set(gone):  # near least squares
        start[model.places["frontier"]] = 0.0
        start[model.places["sigma_v"].start] = 0.0 if len(model.vanishing) == 1 else -0.5
    for name in gone:
        start[model.places[model.vanishing[name][0]].start] = OF_A_SCALE[0]
    return _climb(model, start, held)


def _climb(model: Composed, start: np.ndarray, held: np.ndarray) -> Maximum:
    def height(point: np.ndarray) -> Height:
        found = model.height(point)
        return Height(found.loglik, np.where(held, 0.0, found.scores))

    return maximize(height, start, model.region)


def _lost_with(model: Composed, gone: Collection[str]) -> np.ndarray:
    lost = np.zeros(len(model.names), dtype=bool)
    for key in (key for name in gone for key in model.vanishing[name]):
        lost[model.places[key]] = True
    return lost


def _accurate(model: Composed, best: Maximum, gone: Collection[str]) -> Maximum:
    allowed = ACCURATE * max(1, model.n / 1000)
    while not model.is_exact and model.fineness < FINEST:
        model.fineness *= 2
        if abs(model.height(best.point).loglik - best.loglik) < allowed:
            model.fineness //= 2
            break
        best = _climb(model, best.point, _lost_with(model, gone))
    return best
