"""A search from a random start, by which ``simlab check`` tests a fit's own search."""

import copy
import math

import numpy as np

from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.edges import Standing
from simlab.likelihood.search import CLEARLY_HIGHER, solution_from

# The spread of a random start about the default one is drawn from this range, so that some starts
# are near it and some far.
SPREAD_RANGE = (0.3, 1.5)
# A start that the model does not allow is moved halfway back to the default one. After this many
# tries little of its randomness would be left.
MOST_RETREATS = 8


def loglik_from_random_start(model: LikelihoodModel, rng: np.random.Generator) -> float | None:
    """The least log-likelihood that a fit may report, given where one random start leads.

    It is None if no start is found, or if the search ends at a point whose height means nothing.
    """
    model = copy.copy(model)  # refining may change its accuracy
    default_start = model.start()
    step = rng.uniform(*SPREAD_RANGE) * rng.standard_normal(len(default_start))
    with np.errstate(all="ignore"):
        start = _feasible_start(model, default_start, step)
        if start is None:
            return None
        solution = solution_from(model, start)

    if solution.standing == Standing.SPURIOUS or not math.isfinite(solution.loglik):
        return None
    loglik = solution.loglik + model.constant
    if solution.standing == Standing.SOUND:
        return loglik
    return loglik - CLEARLY_HIGHER  # a fit may pass over a fragile edge that is not clearly higher


def _feasible_start(
    model: LikelihoodModel, default_start: np.ndarray, step: np.ndarray
) -> np.ndarray | None:
    """The default start plus the step, which is halved until the model has a likelihood there."""
    for _ in range(MOST_RETREATS):
        start = default_start + step
        is_inside = (
            model.region is None or (model.region.with_planes_near(start).slack(start) > 0).all()
        )
        if is_inside and math.isfinite(model.height(start).loglik):
            return start
        step = step / 2
    return None
