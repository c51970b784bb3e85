"""Counts how often compare, with its own rivals, names the model that made the data.

python benchmarks/comparison_choice.py SEEDS REPLICATIONS
"""

import sys
import tempfile
import warnings

import numpy as np

import simlab
from dgp import firm_effects, variance_components
from simlab.analysis.model_choice import p_values
from simlab.store.comparison import Comparison

SHARED = {"n": 40, "periods": 5, "sigma_u": 0.4, "sigma_v": 0.15}
# The seeds take these true models in turn.
TRUTHS = {
    "pitt-lee": (variance_components, {}),
    "true-random-effects": (firm_effects, {"sigma_w": 0.2}),
    "battese-coelli": (variance_components, {"eta": 0.15}),
    "true-fixed-effects": (firm_effects, {"sigma_w": 0.4, "correlation": 0.7}),
    "frontier": (firm_effects, {"sigma_w": 0.0}),
}
OPTIONS = {"formula": "y ~ x1 + x2", "entity": "firm", "time": "period", "inference": "wald"}


def standing(data, replications):
    """The models that the answer names, alone or in a tie."""
    with tempfile.TemporaryDirectory() as folder:
        run = simlab.compare(data, out=folder, replications=replications, progress=False, **OPTIONS)
        judged = p_values(run, Comparison.read(run.folder))
    return [label for label, (_, is_out) in judged.items() if not is_out]


if __name__ == "__main__":
    warnings.simplefilter("ignore", simlab.DataWarning)
    n_seeds, replications, n_named = int(sys.argv[1]), int(sys.argv[2]), 0
    for seed in range(n_seeds):
        truth = list(TRUTHS)[seed % len(TRUTHS)]
        module, settings = TRUTHS[truth]
        data = module.simulate(np.random.default_rng(seed), **SHARED, **settings).data
        named = standing(data, replications)
        n_named += truth in named
        print(f"{truth:20} {', '.join(named)}", flush=True)
    print(f"The true model is named for {n_named} of {n_seeds} seeds.")
