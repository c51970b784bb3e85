"""A search from a random start, by which ``simlab check`` tests the kernel's own search."""

import copy
import math

import numpy as np

from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.edges import Standing
from simlab.likelihood.search import CLEARLY, climbed_from

# A start is moved this many times halfway back to the usual one, until the model allows it.
MOST_RETREATS = 8


def restart(model: LikelihoodModel, rng: np.random.Generator) -> float | None:
    """The least log-likelihood that a fit may report, given where one random start leads.

    It is None if that is nowhere, or a point whose height means nothing.
    """
    model = copy.copy(model)  # refining may change its accuracy
    usual = model.start()
    step = rng.uniform(0.3, 1.5) * rng.standard_normal(len(usual))
    with np.errstate(all="ignore"):
        for _ in range(MOST_RETREATS):
            start = usual + step
            is_inside = model.region is None or (model.region.near(start).slack(start) > 0).all()
            if is_inside and math.isfinite(model.height(start).loglik):
                break
            step /= 2
        else:
            return None
        solution = climbed_from(model, start)
    if solution.standing == Standing.SPURIOUS or not math.isfinite(solution.loglik):
        return None
    loglik = solution.loglik + model.constant
    return loglik if solution.standing == Standing.SOUND else loglik - CLEARLY
