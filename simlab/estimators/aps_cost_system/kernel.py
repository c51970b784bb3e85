"""The compiled loop over firms, cached on disk so that workers and later runs share it."""

import math
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

from simlab.estimators.aps_cost_system.global_rule import global_nodes
from simlab.estimators.aps_cost_system.integrand import Firm, Model
from simlab.estimators.aps_cost_system.local_rule import is_one_to_one, local_nodes
from simlab.estimators.aps_cost_system.modes import FULL_PATIENCE, climb
from simlab.estimators.aps_cost_system.scores import mean_inefficiency, mean_scores
from simlab.estimators.aps_cost_system.workspace import Accuracy, Workspace
from simlab.numerics import short_vectors as vec
from simlab.numerics.disk_cache import cached

# The modules that are compiled into the loop. A change to any of them outdates the cache.
_COMPILED_MODULES = (
    "frames",
    "global_rule",
    "integrand",
    "lines",
    "local_rule",
    "modes",
    "scores",
    "sweeps",
    "tables",
    "workspace",
)

# The columns of a firm's results: the log of its integral, the estimated relative error, and the
# global rule's count of nodes. From MEANS on come its mean scores or its mean inefficiency.
LOG_INTEGRAL, ERROR, GLOBAL_NODES, MEANS = range(4)


class Rules(NamedTuple):
    """The rules of integration, from the cheapest to the costliest."""

    corners: np.ndarray  # at which ``is_one_to_one`` decides whether a local rule may serve
    smooth: np.ndarray  # the usual local rule
    kinked: np.ndarray  # a denser one, for nodes that span a kink; with no rows, kinks are ignored
    accuracy: Accuracy  # of the global rule


def _integrate(
    model: Model,
    cost_table: np.ndarray,
    shape_table: np.ndarray,
    rules: Rules,
    work: Workspace,
    wants_inefficiency: bool,
    budget: int,
    firms: np.ndarray,
    results: np.ndarray,
) -> int:
    """Integrate firms until ``budget`` nodes are spent, and return how many are done.

    A row of ``firms`` has epsilon, the optimal shares and the observed shares. The same row of
    ``results`` is filled.
    """
    zero = vec.filled(model.theta, 0.0)
    nodes = work.nodes
    for i in range(len(firms)):
        optimal = vec.read(firms, i, 1, zero)
        observed = vec.read(firms, i, 1 + len(zero), zero)
        firm = Firm(firms[i, 0], optimal, observed)
        means = results[i, MEANS:]
        peak = climb(model, firm, zero, vec.non_literal(FULL_PATIENCE))

        count = vec.non_literal(0)
        log_scale = mass = error = 0.0
        is_local = False
        if is_one_to_one(model, firm, peak, rules.corners):
            for rule in (rules.smooth, rules.kinked):
                count, log_scale = local_nodes(model, cost_table, firm, peak, rule, nodes)
                mass, spans_kink = mean_scores(
                    model, cost_table, shape_table, firm, nodes, count, means
                )
                is_local = count > 0
                if not (spans_kink and len(rules.kinked) > 0):
                    break
        if not is_local:
            count, log_scale, error = global_nodes(
                model, cost_table, firm, peak, rules.accuracy, work
            )
            mass, _ = mean_scores(model, cost_table, shape_table, firm, nodes, count, means)

        if wants_inefficiency:
            mean_inefficiency(model, cost_table, shape_table, firm, nodes, count, means)
        results[i, LOG_INTEGRAL] = log_scale + math.log(mass)
        results[i, ERROR] = error
        results[i, GLOBAL_NODES] = 0 if is_local else count

        budget -= count
        if budget < 0:
            return i + 1
    return len(firms)


integrate = cached(
    numba.njit(error_model="numpy", nogil=True)(_integrate),
    [vec.__file__, *(Path(__file__).with_name(f"{name}.py") for name in _COMPILED_MODULES)],
)
