"""The searches behind one fit: from several starts, and with theta held at 0."""

import numpy as np

from simlab.estimators.aps_cost_system.model import APSModel
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import STALLED_GAIN


def best_maximum(model: APSModel, starts: int, rng: np.random.Generator) -> Maximum:
    """Search from the usual start, then from random ones."""
    best = model.search()
    # A search can stall against a kink; one from elsewhere usually passes it.
    for noise_share in (0.05, 0.5):
        if not best.converged and model.simulator is None:
            best = _better(best, model.search(model.start(noise_share)))
    for _ in range(starts - 1):
        best = _better(best, model.search(model.random_start(rng)))
    return best


def independent_maximum(model: APSModel, maximum: Maximum) -> tuple[Maximum, Maximum]:
    """The unrestricted maximum and that with theta = 0.

    If the second is higher, the first was only local, and the search resumes from the second.
    """
    restricted = model.without_theta()
    pair = slice(model.size, model.size + 2)
    start = maximum.point[: -model.n_shares].copy()
    start[pair] = restricted.shared_start[pair]
    found = restricted.search(start)
    if found.loglik > maximum.loglik + STALLED_GAIN / 10:
        start = np.append(found.point, np.zeros(model.n_shares))
        start[model.size + 1] = np.cbrt(start[model.size + 1])
        maximum = _better(maximum, model.search(start))
    return maximum, found


def _better(first: Maximum, second: Maximum) -> Maximum:
    """The higher one, but a converged search wins a near tie."""
    return max(first, second, key=lambda m: m.loglik + STALLED_GAIN / 2 * m.converged)
