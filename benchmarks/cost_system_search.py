"""How often ten starts find a higher maximum than one, in each of the paper's designs.

Usage: python benchmarks/cost_system_search.py [samples for each design]
"""

import multiprocessing
import sys
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from dgp import cost_system
from simlab.estimators import aps_cost_system
from simlab.study.loader import load_study


def gain(task):
    settings, seed = task
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        data = cost_system.simulate(np.random.default_rng(seed), **settings).data
        many = aps_cost_system.fit(data, starts=10, test_theta=False)
        return many.loglik - aps_cost_system.fit(data).loglik


if __name__ == "__main__":
    samples, everything = int(sys.argv[1]) if sys.argv[1:] else 30, []
    with multiprocessing.Pool() as pool:
        for cell in load_study("ryu").cells:
            gains = np.array(
                pool.map(gain, [(cell.settings, [cell.index, i]) for i in range(samples)], 1)
            )
            print(
                f"{cell.values}: {(gains < 0.05).sum()} of {samples}; at most {gains.max():.3f}",
                flush=True,
            )
            everything += list(gains)
    print(f"Ten starts gain less than 0.05 in {np.mean(np.array(everything) < 0.05):.1%} of fits")
