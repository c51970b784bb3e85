"""The numbers that each built-in gives at each of its results versions.

After adding a built-in or a correction, run this file. It adds the missing lines of pins.jsonl,
and never changes one.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from examples import CASES, built_in, draw

from dgp.parts.corrections import results_version

FILE = Path(__file__).with_name("pins.jsonl")

# Options that take an estimator down another path than its example's.
VARIANTS = {
    "aps-cost-system": [{"copula": "B"}, {"covariance": "hessian", "inefficiency": "four-step"}],
    "greene-cost-system": [{"covariance": "sandwich"}, {"concave": True}],
    "aps-production-system": [{"copula": "B"}, {"copula": "none"}],
    "frontier": [
        {"distribution": "exponential"},
        {"distribution": "truncated-normal"},
        {"determinants": "x2"},
        {"cost": True, "restricted": "y ~ x1"},
        {"distribution": "gamma"},
        {"sigma_u_terms": "x1", "sigma_v_terms": "x2"},
        {"method": "mols"},
    ],
    "pitt-lee": [{"distribution": "exponential"}, {"distribution": "truncated-normal"}],
    "battese-coelli": [{"distribution": "exponential"}, {"distribution": "truncated-normal"}],
    "true-fixed-effects": [{"method": "dummies"}, {"scaling": "x2"}],
    "dea": [
        {"returns": "fdh"},
        {"returns": "crs", "orientation": "output"},
        {"measure": "slacks-based"},
    ],
    "pitt-lee-correlated": [{"covariance": "bhhh"}],
    "pitt-lee-sur": [{"iterate": True}],
    "within": [{"covariance": "cluster", "attributes": "x2"}],
    "dynamic-frontier": [{"method": "per-period"}, {"instruments": "lagged"}],
    "lee-schmidt": [{"period_effects": True}],
    "logit": [{"formula": "share ~ branches + spread"}],
    "fe-iv": [{"covariance": "classical", "time_terms": "linear"}],
    "smooth-coefficient": [{"method": "local-constant", "bandwidths": None}],
    "output-distance": [{"instruments": "lagged"}],
    "input-distance": [{"constrained": False}],
}
# The likelihoods' intervals and tests under auto are pinned too, with these options.
UNDER_AUTO = {
    "frontier": [
        {"entity": None, "time": None},
        {"entity": None, "time": None, "cost": True},
        {"entity": None, "time": None, "distribution": "exponential"},
        {},
        {"restricted": "y ~ x1", "cluster": "firm"},
        {"distribution": "truncated-normal"},
        {"determinants": "x2"},
        {"distribution": "gamma"},
        {"sigma_u_terms": "x1", "sigma_v_terms": "x2"},
    ],
    "pitt-lee": [{}, {"distribution": "exponential"}, {"sigma_v_terms": "x1"}],
    "battese-coelli": [{}, {"decay": "quadratic"}],
    "true-fixed-effects": [{}, {"scaling": "x2"}],
    "true-random-effects": [{}],
    "four-component": [{}],
    "latent-class": [{}],
    "selection-frontier": [{}],
    "pitt-lee-correlated": [{}],
    "greene-cost-system": [{}],
    "aps-cost-system": [{}],
    "aps-production-system": [{}],
}
_ROWS = pd.DataFrame({"firm": np.repeat([1, 2, 3], 3), "period": [1, 2, 3] * 3})
_ROWS = _ROWS.assign(t=_ROWS["period"], x=np.sin(np.arange(9)), y=1.0, effect=0.1)
_SCALES = {"sigma_u": 0.3, "sigma_v": 0.2}
_LINE = {"Intercept": 1, "x": 0.5} | _SCALES
_LAWS = {
    **{name: {} for name in ("exponential", "rayleigh", "uniform", "generalized-exponential")},
    **{name: {"mu": -0.4} for name in ("truncated-normal", "lognormal")},
    **{name: {"shape": 1.7} for name in ("gamma", "weibull", "truncated-skew-laplace")},
}
_OF_PERIODS = {"sigma_u1": 0.3, "sigma_u2": 0.4, "sigma_u3": 0.5}
_CLASSES = {f"class{k}_{name}": k * value for k in (1, 2) for name, value in _LINE.items()}
_SPEEDS = {"lambda_2": 0.5, "lambda_3": 0.6, "theta_2": 1.2, "theta_3": 1}
SETTINGS = {
    "cost-system": [{"n": 30}, {"n": 30, "n_inputs": 3, "copula": "B", "draws": "halton"}],
    "cross-section": [{"n": 30}, {"n": 30, "distribution": "exponential", "cost": True}],
    "variance-components": [{"n": 9, "model": model} for model in ("I", "II", "III")],
    "fitted-frontier": [
        {"parameters": _LINE},
        {"parameters": _LINE | {"sigma_w": 0.2, "sigma_h": 0.3}, "cost": True},
        {"parameters": _LINE | {"scaling_x": 0.4}, "lasting": True},
        {
            "parameters": _LINE | {"delta_Intercept": 0.1, "delta_x": 0.3, "log_sigma_v_x": 0.2},
            "distribution": "truncated-normal",
        },
        *({"parameters": _LINE | more, "distribution": name} for name, more in _LAWS.items()),
    ],
    "fitted-adjustment": [
        {"parameters": {"Intercept": 1, "x": 0.5, "trend": 0.1, "sigma_v": 0.2} | _SPEEDS}
    ],
    "fitted-cost-system": [{}],
    "fitted-correlated": [
        {"parameters": {"x": 0.5, "sigma_v": 0.2, "rho_12": 0.5} | _OF_PERIODS},
    ],
    "fitted-latent-classes": [
        {"parameters": _CLASSES | {"class2_Intercept": 2, "class1_odds_x": 0.5}}
    ],
    "fitted-endogenous": [
        {
            "parameters": _LINE | {"eta[x]": 0.1, "first[x]_t": 0.5, "first[x]_sigma": 1},
            "endogenous": ["x"],
        }
    ],
    "fitted-selection": [{"parameters": _LINE | {"rho": 0.5}}],
    **{name: [{"n": 30}] for name in ("firm-effects", "latent-classes", "selected-firms")},
    "production-system": [{"n": 30}, {"n": 30, "n_inputs": 4, "copula": "B"}],
    "resampled-firms": [{"by": "firm", "parameters": {"x": 1}}],
}


def cases(package, name):
    if package == "dgp":
        return SETTINGS.get(name, [{}])
    under_auto = [options | {"inference": "auto"} for options in UNDER_AUTO.get(name, [])]
    return [{}, *VARIANTS.get(name, []), *under_auto]


def label(package, name, options):
    all_options = options
    if package != "dgp":
        (process, settings), case_options, _ = CASES[name]
        all_options = case_options | options | {"dgp": {"name": process, **settings}}
    return [package, name, options, results_version(built_in(package, name), all_options)]


def numbers(package, name, options):
    """Everything that a run would store, by kind and name."""
    if package == "dgp":
        sample = draw(name, design_for(name) | options)
        parts = {"data": _sums(sample.data), "truth": sample.truth, "latent": _sums(sample.latent)}
    else:
        process, case_options, _ = CASES[name]
        with warnings.catch_warnings(action="ignore"):
            fit = built_in(package, name).fit(draw(*process).data, **case_options | options)
        parts = {k: getattr(fit, k) for k in ("params", "std_errors", "statistics", "p_values")}
        parts |= {"units": _sums(fit.units), "fit": {fit.status: 1, "loglik": fit.loglik or 0}}
        if options.get("inference") == "auto":
            parts["lower"] = {key: low for key, (low, _) in fit.intervals.items()}
            parts["upper"] = {key: high for key, (_, high) in fit.intervals.items()}
    return {f"{kind} {k}": float(v) for kind, part in parts.items() for k, v in part.items()}


def pinned():
    lines = map(json.loads, FILE.read_text().splitlines())
    return {json.dumps(key): values for key, values in lines}


def _sums(columns):
    frame = pd.DataFrame(columns).select_dtypes("number")
    return frame.mul(1.5 + np.cos(np.arange(len(frame))), axis=0).mean()


def design_for(name):
    if name.startswith("fitted") and name.endswith("system"):
        sample = draw(name.removeprefix("fitted-"), {"n": 9})
        kinds = ("alpha", "beta", "mu", "sigma", "theta")
        truth = {k: v for k, v in sample.truth.items() if k.startswith(kinds)}
        return {"design": sample.data[["y1", "w1", "w2"]], "parameters": truth}
    if name == "fitted-selection":
        return {"design": _ROWS[["x"]].assign(selected=1, propensity=_ROWS["x"])}
    columns = ["firm", "x"] if name == "fitted-frontier" else list(_ROWS)
    return {"design": _ROWS[columns]} if name.startswith(("fitted", "resampled")) else {}


def every_case():
    from simlab.study.catalog import HOMES, built_ins

    names = ((HOMES[role][0], name) for role in HOMES for name in built_ins(role))
    return [(*named, options) for named in names for options in cases(*named)]


if __name__ == "__main__":
    FILE.touch()
    for case in every_case():
        if json.dumps(label(*case)) not in pinned():
            rounded = {name: float(f"{value:.9g}") for name, value in numbers(*case).items()}
            with FILE.open("a") as file:
                print(json.dumps([label(*case), rounded]), file=file)
