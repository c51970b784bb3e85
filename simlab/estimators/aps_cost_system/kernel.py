"""The compiled loop over firms, cached on disk so that workers and later runs share it."""

import math
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

from simlab.estimators.aps_cost_system.global_rule import Accuracy, Workspace, global_nodes
from simlab.estimators.aps_cost_system.integrand import Firm, Model
from simlab.estimators.aps_cost_system.local_rule import is_one_to_one, local_nodes
from simlab.estimators.aps_cost_system.modes import climb
from simlab.estimators.aps_cost_system.scores import mean_inefficiency, mean_scores
from simlab.numerics import short_vectors as v
from simlab.numerics.disk_cache import cached

_SOURCES = ("tables", "integrand", "modes", "local_rule", "lines", "global_rule", "scores")

# Columns of a firm's results. From MEANS on come its mean scores or its mean inefficiency.
LOG_INTEGRAL, ERROR, GLOBAL_NODES, MEANS = range(4)


class Rules(NamedTuple):
    """The local rule, a denser one for firms whose nodes span a kink, and the global rule."""

    corners: np.ndarray
    smooth: np.ndarray
    kinked: np.ndarray  # with no rows, kinks are ignored
    accuracy: Accuracy


def _integrate(
    model: Model,
    table: np.ndarray,
    shapes: np.ndarray,
    rules: Rules,
    work: Workspace,
    wants_inefficiency: bool,
    budget: int,
    firms: np.ndarray,
    results: np.ndarray,
) -> int:
    """Integrate firms until ``budget`` nodes are spent, and return how many are done."""
    zero, nodes = v.filled(model.theta, 0.0), work.nodes
    for i in range(len(firms)):
        shares = v.read(firms, i, 1, zero), v.read(firms, i, 1 + len(zero), zero)
        firm, means = Firm(firms[i, 0], *shares), results[i, MEANS:]
        peak = climb(model, firm, zero, v.whole(40))
        count, log_scale, mass, error, is_local = v.whole(0), 0.0, 0.0, 0.0, False
        if is_one_to_one(model, firm, peak, rules.corners):
            for rule in (rules.smooth, rules.kinked):
                count, log_scale = local_nodes(model, table, firm, peak, rule, nodes)
                mass, kinked = mean_scores(model, table, shapes, firm, nodes, count, means)
                is_local = count > 0
                if not (kinked and len(rules.kinked)):
                    break
        if not is_local:
            count, log_scale, error = global_nodes(model, table, firm, peak, rules.accuracy, work)
            mass = mean_scores(model, table, shapes, firm, nodes, count, means)[0]
        if wants_inefficiency:
            mean_inefficiency(model, table, shapes, firm, nodes, count, means)
        results[i, LOG_INTEGRAL] = log_scale + math.log(mass)
        results[i, ERROR], results[i, GLOBAL_NODES] = error, 0 if is_local else count
        budget -= count
        if budget < 0:
            return i + 1
    return len(firms)


integrate = cached(
    numba.njit(error_model="numpy", nogil=True)(_integrate),
    [v.__file__, *(Path(__file__).with_name(f"{name}.py") for name in _SOURCES)],
)
