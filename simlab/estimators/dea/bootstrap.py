"""The smoothed bootstrap of radial scores (Simar and Wilson 1998).

A *distance* is the reciprocal of an efficiency, so it is 1 or more. Each draw takes the hull for
the true frontier, puts every firm at a new distance from it, and builds a hull around those.
"""

import math
from collections.abc import Callable

import numpy as np

from simlab.estimate.uncertainty import LEVEL
from simlab.estimators.dea.method import Method
from simlab.inference import parallel

# One task makes this many draws.
DRAWS_IN_A_TASK = 50
# A density of the distances needs at least this many rows off the hull.
FEWEST_INSIDE = 3

NewDistances = Callable[[np.random.Generator], np.ndarray]


def natural_order(matrix: np.ndarray) -> np.ndarray:
    """Draws are dealt to the rows in this order, which no order or unit of the data changes."""
    sizes = np.abs(matrix).mean(axis=0)
    relative = matrix / np.where(sizes > 0, sizes, 1.0)
    return np.argsort(np.arcsinh(relative).sum(axis=1), kind="stable")


def redrawn(
    matrix: np.ndarray, method: Method, distances: np.ndarray, draw: NewDistances, count: int
) -> np.ndarray:
    """For each draw, the firms' distances from its hull. ``draw`` gives where they are put."""
    is_moved = method.hull_of(matrix[:1]).is_moved(method.orientation)
    power = 1 if method.orientation == "output" else -1

    def some_draws(first: int) -> np.ndarray:
        rng = np.random.default_rng(first)
        results = np.empty((min(DRAWS_IN_A_TASK, count - first), len(matrix)))
        for result in results:
            ratios, moved = distances / draw(rng), matrix.copy()
            moved[:, is_moved] *= ratios[:, None] ** power
            # A firm lies on the same ray as its moved copy, so the copy's score gives its own.
            result[:] = ratios / method.scores(method.hull_of(moved)).efficiency
        return results

    tasks = range(0, count, DRAWS_IN_A_TASK)
    return np.vstack(list(parallel.each(some_draws, tasks, "Bootstrapping the scores")))


def row_intervals(
    matrix: np.ndarray, method: Method, efficiency: np.ndarray, bias_in_logs: float, count: int
) -> dict[str, np.ndarray]:
    """Each row's corrected score and interval. ``bias_in_logs`` is from halves of the firms.

    The bootstrap understates the bias for two reasons: its frontier has flat faces, and its
    distances are too short. So the far end of each interval is stretched twice, each time by the
    ratio of that bias to the bootstrap's.
    """
    order = natural_order(matrix)
    distances = 1 / efficiency[order]
    draws = redrawn(matrix[order], method, distances, _smoothed(distances), count)
    gaps = np.log(distances / draws).clip(0)
    near, far = np.quantile(gaps, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    stretch = max(bias_in_logs / gaps.mean(), 1.0) ** 2
    corrected = 2 * distances - draws.mean(axis=0)
    columns = {
        "efficiency_corrected": 1 / corrected,
        "efficiency_lower": 1 / np.maximum(distances * np.exp(stretch * far), corrected),
        "efficiency_upper": 1 / np.minimum(distances * np.exp(near), corrected),
    }
    places = np.argsort(order)
    return {name: values[places] for name, values in columns.items()}


def _smoothed(distances: np.ndarray) -> NewDistances:
    """Draws from a kernel density that is reflected at 1, with the variance of the distances.

    The bandwidth is Silverman's (1986) for the rows off the hull and their reflections, rescaled
    to the number and the spread of all the rows.
    """
    excess = distances - 1
    reflected = np.r_[excess[excess > 0], -excess[excess > 0]]
    spread = min(reflected.std(), 2 * np.quantile(reflected, 0.75) / 1.349)
    bandwidth = 0.9 * spread * excess.std() / reflected.std() * len(excess) ** -0.2
    shrinkage = math.sqrt(1 + bandwidth**2 / np.mean(excess**2))

    def draw(rng: np.random.Generator) -> np.ndarray:
        picked = excess[rng.integers(len(excess), size=len(excess))]
        return 1 + np.abs(picked + bandwidth * rng.standard_normal(len(excess))) / shrinkage

    return draw
