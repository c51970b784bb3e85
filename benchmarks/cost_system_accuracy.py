"""The fit to 5,000 simulated banks, and its log-likelihood against the tests' brute force."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

from simlab.estimators import aps_cost_system

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from designs import BANKS, brute_logliks, draw, evaluate, pole_logliks

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sample = draw(1, n=5000, **BANKS)
    data, started = sample.data, time.perf_counter()
    estimate = aps_cost_system.fit(data)
    print(estimate)
    print(f"Median first share {data['s1'].median():.3f}; {time.perf_counter() - started:.0f} s")
    for where, values in (("truth", sample.truth), ("estimate", estimate.params)):
        # Near a pole of h the peak is very narrow, and the shares are far outside [0, 1].
        far = (data["s1"] < -0.3).to_numpy()
        exact = np.empty(len(data))
        exact[~far] = brute_logliks(data[~far], values, step=0.08)
        exact[far] = pole_logliks(data[far], values, sample.latent.loc[far, ["xi2", "xi3"]])
        errors = evaluate(data, values).logliks - exact
        print(f"At the {where}: total error {errors.sum():.4f}, worst firm {abs(errors).max():.4f}")
