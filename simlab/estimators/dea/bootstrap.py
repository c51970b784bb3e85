"""The smoothed bootstrap of radial scores (Simar and Wilson 1998).

A *distance* is the reciprocal of an efficiency, so it is 1 or more. Each draw takes the hull for
the true frontier, puts every firm at a new distance from it, and builds a hull around those.
"""

import math
from collections.abc import Callable

import numpy as np

from simlab.estimate.uncertainty import LEVEL
from simlab.estimators.dea.method import Method
from simlab.families.hulls.measures import column_scales
from simlab.inference import parallel

# One task makes this many draws from one generator, so changing it would change the draws.
DRAWS_IN_A_TASK = 50
# A density of the distances needs at least this many rows off the hull.
FEWEST_INSIDE = 3
# A normal distribution's interquartile range, in standard deviations.
_NORMAL_IQR = 1.349

# Draws a new distance for each firm.
NewDistances = Callable[[np.random.Generator], np.ndarray]


def natural_order(matrix: np.ndarray) -> np.ndarray:
    """The order in which draws are dealt to rows, which no order or unit of the data changes."""
    relative = matrix / column_scales(matrix)
    return np.argsort(np.arcsinh(relative).sum(axis=1), kind="stable")


def redrawn_distances(
    matrix: np.ndarray, method: Method, distances: np.ndarray, draw: NewDistances, n_draws: int
) -> np.ndarray:
    """The actual firms' distances from the hull of each draw, with a row for each draw.

    ``distances`` are those from the hull of the data, and ``draw`` gives where the firms are put.
    """
    is_moved = method.hull_of(matrix[:1]).is_moved(method.orientation)
    power = 1 if method.orientation == "output" else -1

    def draws_from(first_draw: int) -> np.ndarray:
        rng = np.random.default_rng(first_draw)
        new_distances = np.empty((min(DRAWS_IN_A_TASK, n_draws - first_draw), len(matrix)))
        for number in range(len(new_distances)):
            ratios = distances / draw(rng)
            moved = matrix.copy()
            moved[:, is_moved] *= ratios[:, None] ** power
            # A firm lies on the same ray as its moved copy, so the copy's score gives its own.
            new_distances[number] = ratios / method.scores(method.hull_of(moved)).efficiency
        return new_distances

    first_draws = range(0, n_draws, DRAWS_IN_A_TASK)
    return np.vstack(list(parallel.map_tasks(draws_from, first_draws, "Bootstrapping the scores")))


def row_intervals(
    matrix: np.ndarray, method: Method, efficiency: np.ndarray, bias_in_logs: float, n_draws: int
) -> dict[str, np.ndarray]:
    """Each row's corrected score and interval. ``bias_in_logs`` is from halves of the firms.

    The bootstrap understates the bias for two reasons: its frontier has flat faces, and its
    distances are too short. So the far end of each interval is stretched twice, each time by the
    ratio of that bias to the bootstrap's.
    """
    order = natural_order(matrix)
    distances = 1 / efficiency[order]
    draws = redrawn_distances(matrix[order], method, distances, _kernel_draws(distances), n_draws)
    corrected = 2 * distances - draws.mean(axis=0)

    log_biases = np.log(distances / draws).clip(0)
    low_bias, high_bias = np.quantile(log_biases, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    stretch = max(bias_in_logs / log_biases.mean(), 1.0) ** 2
    longest = np.maximum(distances * np.exp(stretch * high_bias), corrected)
    shortest = np.minimum(distances * np.exp(low_bias), corrected)

    data_order = np.argsort(order)
    return {
        "efficiency_corrected": 1 / corrected[data_order],
        "efficiency_lower": 1 / longest[data_order],
        "efficiency_upper": 1 / shortest[data_order],
    }


def _kernel_draws(distances: np.ndarray) -> NewDistances:
    """Draws from a kernel density that is reflected at 1, with the variance of the distances.

    The bandwidth is Silverman's (1986), 0.9 min(sd, IQR / 1.349) n^-0.2, for the rows off the hull
    and their reflections. It is rescaled to the number and the spread of all the rows.
    """
    excess = distances - 1
    n_rows = len(excess)
    off_hull = excess[excess > 0]
    reflected = np.r_[off_hull, -off_hull]
    interquartile_range = 2 * np.quantile(reflected, 0.75)
    spread = min(reflected.std(), interquartile_range / _NORMAL_IQR)
    bandwidth = 0.9 * spread * excess.std() / reflected.std() * n_rows**-0.2
    shrinkage = math.sqrt(1 + bandwidth**2 / np.mean(excess**2))

    def draw(rng: np.random.Generator) -> np.ndarray:
        resampled = excess[rng.integers(n_rows, size=n_rows)]
        return 1 + np.abs(resampled + bandwidth * rng.standard_normal(n_rows)) / shrinkage

    return draw
