"""An exact test by simulation, which stops early where the p-value is plainly large."""

import contextlib
from collections.abc import Callable

import numpy as np

from simlab.inference import parallel

# Besag and Clifford's sequential rule. With these, a test at 1% or 5% has exactly that size.
MOST_DRAWS, ENOUGH_EXCEEDANCES = 199, 10


def simulated_p_value(
    observed: float, under_null: Callable[[np.random.Generator], float], what: str
) -> float:
    """``under_null`` draws one statistic, of which large values speak against the null.

    The seed comes from the statistic, so that a fit repeats but no two samples share their draws.
    """
    seed = round(abs(observed) * 1e4)

    def draw(number: int) -> float:
        return under_null(np.random.Generator(np.random.PCG64([seed, number])))

    exceeded = 0
    with contextlib.closing(parallel.each(draw, range(MOST_DRAWS), what)) as statistics:
        for count, statistic in enumerate(statistics, 1):
            exceeded += not statistic < observed
            if exceeded == ENOUGH_EXCEEDANCES:
                return exceeded / count
    return (exceeded + 1) / (MOST_DRAWS + 1)
