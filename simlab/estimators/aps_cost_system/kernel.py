"""The compiled loop over firms, cached on disk so that workers and later runs share it."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np

from simlab.estimators.aps_cost_system.global_rule import Lattice, global_nodes
from simlab.estimators.aps_cost_system.integrand import Firm, Model
from simlab.estimators.aps_cost_system.local_rule import local_nodes
from simlab.estimators.aps_cost_system.modes import climb
from simlab.estimators.aps_cost_system.scores import average

_SOURCES = ("tables", "integrand", "modes", "local_rule", "global_rule", "scores")

# Columns of a firm's results.
LOG_INTEGRAL, ERROR, NODES = range(3)


def _build() -> Callable[..., int]:
    # numba notices changes to this file only, but it also keys its cache on a closure's values.
    sources = (Path(__file__).with_name(f"{name}.py").read_bytes() for name in _SOURCES)
    digest = hashlib.sha256(b"".join(sources)).hexdigest()

    def integrate(
        model: Model,
        table: np.ndarray,
        shapes: np.ndarray,
        firms: np.ndarray,
        rule: np.ndarray,
        kink_rule: np.ndarray,
        lattice: Lattice,
        nodes: np.ndarray,
        results: np.ndarray,
        averages: np.ndarray,
        kept_nodes: np.ndarray,
    ) -> int:
        """Integrate each firm. If ``kept_nodes`` has rows, copy nodes there until it is full.

        Returns the number of firms done.
        """
        _ = digest
        kept = 0
        for i in range(len(firms)):
            firm = Firm(firms[i, 0], firms[i, 1], firms[i, 2], firms[i, 3], firms[i, 4])
            peak = climb(model, firm, 0.0, 0.0)
            observed = (firm.observed2, firm.observed3)
            count, log_scale = local_nodes(model, table, firm, peak, rule, nodes)
            mass, kinked = average(model, table, shapes, observed, nodes, count, averages[i])
            error = 0.0
            if kinked and len(kink_rule):
                count, log_scale = local_nodes(model, table, firm, peak, kink_rule, nodes)
                mass = average(model, table, shapes, observed, nodes, count, averages[i])[0]
            if count == 0:
                count, log_scale, error = global_nodes(model, table, firm, lattice, nodes)
                mass = average(model, table, shapes, observed, nodes, count, averages[i])[0]
            if len(kept_nodes):
                if kept + count > len(kept_nodes):
                    return i
                for node in range(count):
                    for column in range(nodes.shape[1]):
                        kept_nodes[kept + node, column] = nodes[node, column]
                kept += count
            results[i, LOG_INTEGRAL] = log_scale + math.log(mass)
            results[i, ERROR], results[i, NODES] = error, count
        return len(firms)

    try:
        return numba.njit(cache=True, error_model="numpy", nogil=True)(integrate)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(error_model="numpy", nogil=True)(integrate)


integrate = _build()
