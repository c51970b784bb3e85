"""A small sample and options for each built-in estimator."""

import importlib

import numpy as np

PANEL = {"formula": "y ~ x1 + x2", "entity": "firm", "time": "period"}
DISTANCE = {"entity": "firm", "time": "period"}
DEMAND = {"formula": "share ~ branches + [spread ~ wage + I(branches**2)]", "market": "market"}
DEPOSITS = ("deposit-demand", {"periods": 8})
FIRMS = ("variance-components", {"n": 60, "sigma_v": 0.2})
DIFFERENT = ("firm-effects", {"n": 40, "sigma_u": 0.4, "sigma_h": 0.5, "missing": 0.1})
SLOW = ("partial-adjustment", {"n": 60, "beta": [1, 0.3, 0.6]})
COSTS = ("cost-system", {"n": 150})

# Each estimator's process, its options, and a column that it reads.
CASES = {
    "aps-cost-system": (COSTS, {"total_cost": "cost", "test_theta": False}, "cost"),
    "greene-cost-system": (COSTS, {"total_cost": "cost"}, "cost"),
    "aps-production-system": (("production-system", {"n": 150}), {"outputs": "y1"}, "y1"),
    "battese-coelli": (FIRMS, PANEL, "x1"),
    "frontier": (FIRMS, PANEL, "x1"),
    "true-fixed-effects": (DIFFERENT, PANEL, "x1"),
    "true-random-effects": (DIFFERENT, PANEL, "x1"),
    "four-component": (DIFFERENT, PANEL, "x1"),
    "cornwell-schmidt-sickles": (DIFFERENT, PANEL, "x1"),
    "latent-class": (("latent-classes", {"n": 300}), {"formula": "y ~ x1 + x2"}, "x1"),
    "selection-frontier": (
        ("selected-firms", {"n": 250, "selection": [1, 1, 0.5]}),
        {"formula": "y ~ x1 + x2", "selection": "d ~ z1"},
        "x1",
    ),
    "zero-inefficiency": (("partly-efficient", {"n": 200}), {"formula": "y ~ x1 + x2"}, "x1"),
    "two-tier": (("two-sided", {"n": 200}), {"formula": "y ~ x1 + x2"}, "x1"),
    "metafrontier": (
        ("technology-groups", {"n": 160}),
        {"formula": "y ~ x1 + x2", "group": "group", "method": "quadratic"},
        "x1",
    ),
    "dea": (
        ("cross-section", {"n": 60, "levels": True}),
        {"inputs": "X1,X2", "outputs": "Y"},
        "X1",
    ),
    "malmquist": (("ces-frontier", {"n": 20, "periods": 3, "growth": 0.05}), DISTANCE, "period"),
    "pitt-lee": (FIRMS, PANEL, "x1"),
    "pitt-lee-correlated": ((FIRMS[0], FIRMS[1] | {"model": "III"}), PANEL, "x1"),
    "pitt-lee-sur": (FIRMS, PANEL, "x1"),
    "within": (FIRMS, PANEL, "x1"),
    "dynamic-frontier": (SLOW, PANEL, "x1"),
    "lee-schmidt": (SLOW, PANEL, "x1"),
    "logit": (DEPOSITS, DEMAND, "wage"),
    "blp": (DEPOSITS, DEMAND | {"random": "branches"}, "wage"),
    "fe-iv": (FIRMS, PANEL | {"formula": "y ~ x1 + [x2 ~ I(x2**3)]"}, "x1"),
    "smooth-coefficient": (FIRMS, PANEL | {"formula": "y ~ x1 | x2", "bandwidths": 2}, "x1"),
    "output-distance": (("output-distance", {}), DISTANCE | {"instruments": "p2"}, "p2"),
    "input-distance": (
        ("input-distance", {"n": 30, "periods": 8}),
        DISTANCE | {"environment": "z1", "bandwidths": [6, 3], "draws": 19},
        "z1",
    ),
}


def built_in(package, name):
    return importlib.import_module(f"{package}.{name.replace('-', '_')}")


def draw(process, settings, seed=1):
    return built_in("dgp", process).simulate(np.random.default_rng(seed), **settings)
