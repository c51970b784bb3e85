"""An exact test by simulation, which stops early where the p-value is plainly large."""

import contextlib
from collections.abc import Callable, Mapping

import numpy as np

from simlab.inference import parallel

# Besag and Clifford's sequential rule. With these, a test at 1% or 5% has exactly that size.
MOST_DRAWS, ENOUGH_EXCEEDANCES = 199, 10


def simulated_p_value(
    observed: float,
    under_null: Callable[[np.random.Generator], float],
    what: str,
    seed: int | None = None,
) -> float:
    """``under_null`` draws one statistic, of which large values speak against the null.

    Unless it is given, the seed comes from the statistic. So a fit repeats, but no two samples
    share their draws.
    """
    if seed is None:
        seed = round(abs(observed) * 1e4)
    return simulated_p_values({"": observed}, lambda rng: {"": under_null(rng)}, what, seed)[""]


def simulated_p_values(
    observed: Mapping[str, float],
    under_null: Callable[[np.random.Generator], Mapping[str, float]],
    what: str,
    seed: int,
    most_draws: int = MOST_DRAWS,
) -> dict[str, float]:
    """Several statistics from the same draws. One that a draw lacks counts as exceeding."""

    def draw(number: int) -> Mapping[str, float]:
        return under_null(np.random.Generator(np.random.PCG64([seed, number])))

    exceeded = dict.fromkeys(observed, 0)
    settled: dict[str, float] = {}
    with contextlib.closing(parallel.each(draw, range(most_draws), what)) as draws:
        for count, statistics in enumerate(draws, 1):
            for name in observed.keys() - settled.keys():
                exceeded[name] += not statistics.get(name, np.nan) < observed[name]
                if exceeded[name] == ENOUGH_EXCEEDANCES:
                    settled[name] = ENOUGH_EXCEEDANCES / count
            if len(settled) == len(observed):
                break
    return {n: settled.get(n, (exceeded[n] + 1) / (most_draws + 1)) for n in observed}
