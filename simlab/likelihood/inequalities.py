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
# Searches start from the free maximum, and from this many of the model's own starts. Each is slow.
N_MODEL_STARTS = 2
# A search may leave this much unclimbed. It is tiny, since no Newton steps refine the result.
SEARCH_TOLERANCE = 1e-9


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


def constrained_solution(
    model: LikelihoodModel, free: Solution, inequalities: Inequalities
) -> Solution:
    """The maximum within the inequalities. It is ``free`` itself, if that keeps them."""
    region = _region_within(model, free, inequalities)
    if region is None:
        return free

    starts = [free.maximum.point, *model.starts()[:N_MODEL_STARTS]]
    climbs = [_climb(model, region, start, absent=()) for start in starts]
    best = max(climbs, key=lambda climb: climb.loglik)
    if not math.isfinite(best.loglik):
        problem = f"no coefficients were found at which {inequalities.meaning}."
        raise InputError(f"{problem} Check the formula, or leave this out.", inequalities.option)

    absent: frozenset[str] = frozenset()
    for key in model.vanishing:
        simpler = _climb(model, region, best.point, absent | {key})
        if simpler.loglik > best.loglik - model.negligible_gain:
            best = simpler
            absent |= {key}

    # A model's own edge for an absent part may put the free coefficients back, so it is not used.
    edges = LikelihoodModel.edges(model, best, absent) if absent else model.edges(best, absent)
    return Solution(best, absent, edges)


def _region_within(
    model: LikelihoodModel, free: Solution, inequalities: Inequalities
) -> Region | None:
    """The part of the model's region that keeps the inequalities, or None if ``free`` does."""
    point = free.maximum.point
    values, jacobian = model.parameters(point)
    positions = [model.names.index(name) for name in inequalities.names]
    slack = inequalities.matrix @ values[positions] - inequalities.bounds
    if slack.min() > -ROUNDING:
        return None

    normals = inequalities.matrix @ jacobian[positions]
    offsets = normals @ point - slack
    region = model.region or Region.everywhere(len(point))
    return Region(
        np.vstack([region.normals, normals]), np.r_[region.offsets, offsets], region.reach
    )


def _climb(
    model: LikelihoodModel, region: Region, start: np.ndarray, absent: Collection[str]
) -> Maximum:
    """The maximum in a region without some parts. Its height is -inf if the region is empty.

    The steps are from the scores, since those from the Hessian keep only to a box.
    """
    fixed_values = model.fixed_values_without(absent)
    start = start.copy()
    start[list(fixed_values)] = list(fixed_values.values())
    is_free = ~np.isin(np.arange(len(start)), list(fixed_values))

    def objective(point: np.ndarray) -> Height:
        logliks, scores = model.contributions(point)
        return Height(float(logliks.sum()), np.where(is_free, scores, 0.0))

    start = region.nearest(start, np.eye(len(start)))
    if not region.slack(start).min() > -ROUNDING:
        return Maximum(start, Height(-math.inf), converged=False)
    return maximize(objective, start, region, enough=SEARCH_TOLERANCE)
