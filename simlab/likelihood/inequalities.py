"""The maximum among the coefficients that keep some linear inequalities."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from dgp.errors import InputError
from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.edges import Solution
from simlab.numerics.optimizer import Maximum, maximize
from simlab.numerics.steps import Height, Region

# An inequality holds within this much rounding, and binds if it has no more room than that.
ROUNDING = 1e-7


@dataclass(frozen=True)
class Inequalities:
    """``matrix @ values >= bounds`` for the parameters ``names``, which are linear in a point.

    ``option`` asked for them, and ``meaning`` says what they mean, as in "no slope is negative".
    """

    names: Sequence[str]
    matrix: np.ndarray
    bounds: np.ndarray
    option: str
    meaning: str


def constrained(model: LikelihoodModel, free: Solution, inequalities: Inequalities) -> Solution:
    """It is ``free`` itself, if that keeps them."""
    region = _region(model, free, inequalities)
    if region is None:
        return free
    starts = [free.maximum.point, *model.starts()[:2]]
    climbs = [_climb(model, region, start, ()) for start in starts]
    best, absent = max(climbs, key=lambda climb: climb.loglik), frozenset[str]()
    if not math.isfinite(best.loglik):
        problem = f"no coefficients were found at which {inequalities.meaning}."
        raise InputError(f"{problem} Check the formula, or leave this out.", inequalities.option)
    for key in model.vanishing:
        simpler = _climb(model, region, best.point, absent | {key})
        if simpler.loglik > best.loglik - model.negligible:
            best, absent = simpler, absent | {key}
    # A model's own edge for an absent part may put the free coefficients back.
    edges = LikelihoodModel.edges(model, best, absent) if absent else model.edges(best, absent)
    return Solution(best, absent, edges)


def _region(model: LikelihoodModel, free: Solution, inequalities: Inequalities) -> Region | None:
    """The model's own region within the inequalities, unless the free maximum is there."""
    point = free.maximum.point
    values, jacobian = model.parameters(point)
    places = [model.names.index(name) for name in inequalities.names]
    slack = inequalities.matrix @ values[places] - inequalities.bounds
    if slack.min() > -ROUNDING:
        return None
    normals = inequalities.matrix @ jacobian[places]
    own = model.region or Region.everywhere(len(point))
    offsets = np.r_[own.offsets, normals @ point - slack]
    return Region(np.vstack([own.normals, normals]), offsets, own.reach)


def _climb(
    model: LikelihoodModel, region: Region, start: np.ndarray, absent: Collection[str]
) -> Maximum:
    """By steps from the scores, since those from the Hessian keep only to a box."""
    held, start = model.held_without(absent), start.copy()
    start[list(held)] = list(held.values())
    is_free = ~np.isin(np.arange(len(start)), list(held))

    def objective(point: np.ndarray) -> Height:
        logliks, scores = model.contributions(point)
        return Height(float(logliks.sum()), np.where(is_free, scores, 0.0))

    start = region.nearest(start, np.eye(len(start)))
    if not region.slack(start).min() > -ROUNDING:
        return Maximum(start, Height(-math.inf), converged=False)
    return maximize(objective, start, region, enough=1e-9)
