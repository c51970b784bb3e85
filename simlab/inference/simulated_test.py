"""An exact test by simulation, which stops early where the p-value is plainly large.

It follows the sequential rule of Besag and Clifford: draw statistics under the null until enough of
them have exceeded the observed one, or the draws run out.
"""

import contextlib
from collections.abc import Callable, Mapping

import numpy as np

from simlab.inference import parallel

# With these two counts, a test at 1% or 5% has exactly that size.
MOST_DRAWS = 199
ENOUGH_EXCEEDANCES = 10
# A seed is made of the statistic's first four decimals, so that rounding seldom changes it.
_SEED_SCALE = 1e4


def simulated_p_value(
    observed: float,
    under_null: Callable[[np.random.Generator], float],
    activity: str,
    seed: int | None = None,
) -> float:
    """The p-value of a statistic whose large values speak against the null.

    ``under_null`` draws one statistic, and ``activity`` names the work in progress messages. By
    default the seed comes from the statistic. So a fit repeats, but no two samples share draws.
    """
    if seed is None:
        seed = round(abs(observed) * _SEED_SCALE)
    p_values = simulated_p_values(
        {"statistic": observed}, lambda rng: {"statistic": under_null(rng)}, activity, seed
    )
    return p_values["statistic"]


def simulated_p_values(
    observed: Mapping[str, float],
    under_null: Callable[[np.random.Generator], Mapping[str, float]],
    activity: str,
    seed: int,
    most_draws: int = MOST_DRAWS,
) -> dict[str, float]:
    """The p-values of several named statistics, from the same draws.

    A statistic that a draw lacks, or has as NaN, counts as exceeding the observed one.
    """

    def draw(number: int) -> Mapping[str, float]:
        return under_null(np.random.Generator(np.random.PCG64([seed, number])))

    exceedances = dict.fromkeys(observed, 0)
    early_p_values: dict[str, float] = {}
    with contextlib.closing(parallel.map_tasks(draw, range(most_draws), activity)) as draws:
        for n_drawn, statistics in enumerate(draws, 1):
            for name in observed.keys() - early_p_values.keys():
                if not statistics.get(name, np.nan) < observed[name]:
                    exceedances[name] += 1
                if exceedances[name] == ENOUGH_EXCEEDANCES:
                    early_p_values[name] = ENOUGH_EXCEEDANCES / n_drawn
            if len(early_p_values) == len(observed):
                break

    p_values = {name: (count + 1) / (most_draws + 1) for name, count in exceedances.items()}
    return p_values | early_p_values
