"""A sound DGP, estimator and model, and copies of them that each have one fault."""

import itertools
import os
import time

import numpy as np
import pandas as pd
from scipy import optimize, stats

import dgp
import simlab

TRUTH = {"Intercept": 1.0, "x1": 0.25, "x2": 0.75}
INPUTS = ("x1", "x2")


def simulate(rng, n=50):
    x1, x2, noise = rng.standard_normal((3, n))
    data = pd.DataFrame({"x1": x1, "x2": x2, "y": 1 + 0.25 * x1 + 0.75 * x2 + noise})
    return dgp.Sample(data, TRUTH)


def least_squares(data, response="y", inputs=INPUTS, penalty=0.0):
    x = np.c_[np.ones(len(data)), data[list(inputs)]]
    y, inverse = data[response].to_numpy(), np.linalg.inv(x.T @ x + penalty * np.eye(x.shape[1]))
    slopes = inverse @ x.T @ y
    residuals, df, names = y - x @ slopes, len(y) - x.shape[1], ["Intercept", *inputs]
    errors = np.sqrt(inverse.diagonal() * (residuals @ residuals) / df)
    reach = stats.t.ppf(0.975, df) * errors
    return simlab.Estimate(
        dict(zip(names, slopes, strict=True)),
        dict(zip(names, errors, strict=True)),
        loglik=stats.norm.logpdf(residuals, 0, residuals.std()).sum(),
        p_values=dict(zip(names, 2 * stats.t.sf(np.abs(slopes / errors), df), strict=True)),
        intervals=dict(zip(names, zip(slopes - reach, slopes + reach, strict=True), strict=True)),
        units={"efficiency": np.exp((residuals - residuals.max()) / residuals.std())},
    )


class Logistic(simlab.Model):
    parameters = {"scale": "positive"}

    def logpdf(self, y, xb, scale):
        z = np.abs(y - xb) / scale
        return -z - 2 * np.log1p(np.exp(-z)) - np.log(scale)

    def draw(self, rng, xb, scale):
        return rng.logistic(xb, scale)

    def derivatives(self, y, xb, scale):
        return {"xb": np.tanh((y - xb) / scale / 2) / scale}


# ---- DGPs

_calls = itertools.count()


def unseeded(rng, n=50):
    return simulate(np.random.default_rng(), n)


def fixed_seed(rng, n=50):
    return simulate(np.random.default_rng(0), n)


def drifting(rng, n=50):
    sample = simulate(rng, n)
    return dgp.Sample(sample.data + 1e-6 * next(_calls), sample.truth)


def misnamed(rng, n=50):
    return dgp.Sample(simulate(rng, n).data, {"const": 1.0, "x1": 0.25, "x2": 0.75})


def dying_dgp(rng, n=50):
    os._exit(3)


# ---- Estimators


def jittered(data):
    estimate = least_squares(data)
    estimate.params["x1"] += np.random.default_rng().normal(0, 1e-3)
    return estimate


def centring_in_place(data):
    estimate = least_squares(data)
    data["x1"] -= data["x1"].mean()
    return estimate


def sorting_its_units(data):
    return least_squares(data.sort_values("x1"))


def dropping_any_incomplete_row(data):
    return _without_units(least_squares(data.dropna()))


def guessing_a_role(data, inputs=INPUTS):
    estimate = least_squares(data, inputs=inputs)
    slopes = [estimate.params[name] for name in inputs if name not in ("mu", "shape")]
    estimate.statistics = {"largest_slope": max(slopes), "slopes": len(slopes)}
    return estimate


def sweeping_once(data, inputs=INPUTS):
    left, params = data["y"] - data["y"].mean(), {}
    for name in inputs:
        x = data[name] - data[name].mean()
        params[name] = x @ left / (x @ x)
        left = left - params[name] * x
    return simlab.Estimate(params)


def skipping_a_row(data):
    return _without_units(least_squares(data.iloc[:-1]))


def penalised(data):
    return least_squares(data, penalty=1e-3)


def stopping_early(data, formula="y ~ x1 + x2"):
    response, _, right = formula.partition(" ~ ")
    estimate = least_squares(data, response, right.split(" + "))
    if len(estimate.params) > 2:  # its search fails with a second slope, and stays at its start
        y = data[response]
        estimate.loglik = stats.norm.logpdf(y, y.mean(), y.std(ddof=0)).sum()
    return estimate


def starting_once(data, rng):
    """A Cauchy likelihood with a small scale has a maximum near each row."""
    y = data["y"].to_numpy()

    def depth(centre):
        return -stats.cauchy.logpdf(y, centre, 0.01 * y.std()).sum()

    end = optimize.minimize(depth, rng.choice(y), method="Nelder-Mead")
    return simlab.Estimate({"Intercept": end.x[0]}, loglik=-end.fun)


def one_sided(data):
    estimate = least_squares(data)
    estimate.p_values = {name: p / 2 for name, p in estimate.p_values.items()}
    return estimate


def above_the_frontier(data):
    estimate = least_squares(data)
    estimate.units = {"efficiency": 1.05 * estimate.units["efficiency"]}
    return estimate


def attenuated(data):
    estimate = least_squares(data)
    return simlab.Estimate(estimate.params | {"x2": 0.9 * estimate.params["x2"]})


def overconfident(data):
    estimate = least_squares(data)
    return simlab.Estimate(estimate.params, {k: 0.7 * v for k, v in estimate.std_errors.items()})


def with_the_wrong_quantile(data):
    fit = least_squares(data)
    ends = {k: v + fit.std_errors[k] * np.array([-1.28, 1.28]) for k, v in fit.params.items()}
    return simlab.Estimate(fit.params, fit.std_errors, intervals=ends)


def raising(data):
    if data["y"].max() > 4:
        raise ZeroDivisionError("a large response")
    return least_squares(data)


def dying(data):
    os._exit(3)


def hanging(data):
    if data.shape[1] > 3:
        time.sleep(600)
    return least_squares(data)


def _without_units(estimate):
    estimate.units = None
    return estimate


# ---- Models


class WithoutAConstant(Logistic):
    def logpdf(self, y, xb, scale):
        return super().logpdf(y, xb, scale) + 0.05


class DrawingNormals(Logistic):
    def draw(self, rng, xb, scale):
        return rng.normal(xb, scale * np.pi / np.sqrt(3))


class WithoutTheChainRule(Logistic):
    def derivatives(self, y, xb, scale):
        return {"xb": np.tanh((y - xb) / scale / 2)}


# Each fault's property. For a model, it is the study's DGP and its estimator.
DGPS = {
    "unseeded": "same-seed",
    "fixed_seed": "other-seed",
    "drifting": "no-state",
    "misnamed": "truth-names",
}
ESTIMATORS = {
    "raising": "runs",
    "jittered": "repeat",
    "centring_in_place": "input-unchanged",
    "sorting_its_units": "row-order",
    "dropping_any_incomplete_row": "unused-column",
    "guessing_a_role": "column-names",
    "sweeping_once": "input-order",
    "skipping_a_row": "every-row",
    "penalised": "units",
    "stopping_early": "contained-models",
    "starting_once": "restarts",
    "one_sided": "agreement",
    "above_the_frontier": "efficiency",
    "attenuated": "consistency",
    "overconfident": "standard-errors",
    "with_the_wrong_quantile": "coverage",
}
MODELS = {
    "WithoutAConstant": "density",
    "DrawingNormals": "sampler",
    "WithoutTheChainRule": "derivatives",
}
