"""A frontier's intervals and its test of no inefficiency, where Wald's fail."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from dgp.errors import InputError
from simlab.estimate import Estimate
from simlab.estimate.errors import Interval
from simlab.estimate.uncertainty import LEVEL, Curve, Uncertainty, critical
from simlab.families.frontiers.dependence import why_to_cluster
from simlab.families.frontiers.efficiency import mixture_interval
from simlab.families.frontiers.model import Frontier
from simlab.families.frontiers.search import gain_over_least_squares
from simlab.families.frontiers.slices import Slice, place_of
from simlab.inference import parallel
from simlab.inference.averaging import Average
from simlab.inference.covariance import Covariance
from simlab.inference.likelihood_ratio import no_inefficiency_p_value
from simlab.inference.profile import Profile, profiled
from simlab.inference.simulated_test import simulated_p_value
from simlab.numerics.optimizer import Maximum

Inference = Literal["wald", "auto", "averaged", "profile"]
# A weight, a point of the frontier, and the root of that point's covariance.
Part = tuple[float, np.ndarray, np.ndarray]

# A p-value that the usual approximation puts below this is small by any method.
BEYOND_DOUBT = 1e-7


def add_intervals(
    estimate: Estimate,
    model: Frontier,
    maximum: Maximum | None,
    kind: Covariance,
    inference: Inference,
) -> None:
    """Replace the Wald intervals, the efficiencies' intervals and the p-value."""
    if inference == "averaged" and model.mean_names:
        raise InputError("the truncated normal is not averaged. Use profile.", "inference")
    parallel.onlooker().fitted(estimate)
    if inference == "auto" and kind in ("hessian", "bhhh"):
        errors = functools.partial(model.errors_at, maximum) if maximum else None
        if why := why_to_cluster(model.regression, model.x, model.y, bool(model.panel), errors):
            kind, estimate.notes = "cluster", [*estimate.notes, why]
    averaged = inference != "profile" and not model.mean_names
    found = _averaged(model, maximum, kind) if averaged else None
    uncertainty, parts, design_effect = found or _profiled(model, maximum, kind)
    estimate._set_uncertainty(uncertainty)

    p = simulated_no_inefficiency(model, estimate.statistics["lr_no_inefficiency"], design_effect)
    estimate.p_values = {**estimate.p_values, "no_inefficiency": p}
    estimate._set_uncertainty(_with_least_squares(uncertainty, model, p, design_effect))
    _add_unit_intervals(estimate, model, parts, from_zero=p > 1 - LEVEL)


def simulated_no_inefficiency(model: Frontier, ratio: float, design_effect: float = 1.0) -> float:
    """The p-value, by simulating pure noise at the model's own regressors."""
    p = no_inefficiency_p_value(ratio / design_effect, len(model.extra) - 1)
    if p <= BEYOND_DOUBT or ratio <= 0:
        return p
    observed = gain_over_least_squares(model) / design_effect
    draw = functools.partial(_gain_in_noise, model, np.argsort(np.argsort(model.y)))
    return simulated_p_value(observed, draw, "Testing for inefficiency") if observed else 1.0


def _gain_in_noise(model: Frontier, ranks: np.ndarray, rng: np.random.Generator) -> float:
    """Under the null, the statistic depends on neither the coefficients nor the scale."""
    with np.errstate(all="ignore"):
        return gain_over_least_squares(model.with_response(rng.standard_normal(model.n)[ranks]))


def _averaged(
    model: Frontier, maximum: Maximum | None, kind: Covariance
) -> tuple[Uncertainty, list[Part], float] | None:
    """Near sigma_u = 0, the prior is flat in what the data can see, as Jeffreys's is.

    That is the skewness of a cross-section, which grows as the cube of sigma_u, or the variance of
    a panel's firm effects, which grows as its square.
    """
    near, power = place_of(model, maximum.point) if maximum else 0.0, 1 if model.panel else 2
    average = Average(functools.partial(Slice, model), near, power, kind, model.clusters(kind))
    if len(average.nodes) < 3:
        return None
    uncertainty = average.uncertainty(model.n, len(model.regression.names))
    parts = []
    for weight, node in zip(average.weights, average.nodes, strict=True):
        assert isinstance(node.model, Slice)
        point, jacobian = node.model.unfolded(node.point)
        parts += [(weight, point, node.root @ jacobian.T)] * bool(weight > 1e-4)
    return uncertainty, parts, average.design_effect


def _with_least_squares(
    uncertainty: Uncertainty, model: Frontier, p: float, design_effect: float
) -> Uncertainty:
    """Where the test does not reject sigma_u = 0, add the values that least squares allows."""
    ols, names = model.ols, model.regression.names
    df = model.n - len(names)
    sigma, inflation = math.sqrt(ols.ssr / df), math.sqrt(design_effect)
    sizes = inflation * np.linalg.norm(ols.root(sigma), axis=0)
    at_zero = dict(zip(names, zip(ols.coefficients, sizes, strict=True), strict=True))
    at_zero |= {"sigma_u": (0.0, 0.0), "sigma_v": (sigma, inflation / math.sqrt(2 * df))}
    curves = {
        name: functools.partial(_widened, uncertainty.curves[name], p, df, *own, name == "sigma_v")
        for name, own in at_zero.items()
    }
    return replace(uncertainty, curves={**uncertainty.curves, **curves})


def _widened(
    curve: Curve, p: float, df: int, value: float, error: float, in_logs: bool, level: float
) -> Interval:
    low, high = curve(level)
    if p <= 1 - level:
        return low, high
    used = ndtri(min(p, 0.5)) / ndtri(min(1 - level, 0.49))  # of the room that the test gives
    reach = critical(level, df) * error * math.sqrt(max(1 - used**2, 0)) * np.array([-1, 1])
    ends = value * np.exp(reach) if in_logs else value + reach
    return min(low, ends[0]), max(high, ends[1])


def _profiled(
    model: Frontier, maximum: Maximum | None, kind: Covariance
) -> tuple[Uncertainty, list[Part], float]:
    on_edge = maximum is None or model.edge(maximum.point) is not None
    centre = _short_of_edge(model, maximum) if on_edge or maximum is None else maximum
    usual, errors = (model.errors_at(maximum or centre, k) for k in ("hessian", kind))
    top = maximum.loglik if maximum else -model.gain(0)
    inner = model.point_with(0.5) if on_edge else None
    uncertainty = profiled(model, centre.point, top, model.names, errors, usual, inner)
    with np.errstate(all="ignore"):
        ratios = (errors.sizes() / usual.sizes())[: len(model.x_means)] ** 2
    design_effect = float(np.fmax(ratios, 1).mean()) if len(ratios) else 1.0

    # u's level moves with the intercept, so its profile gives the parts of the mixture.
    level = uncertainty.curves["Intercept" if "Intercept" in model.names else "sigma_u"]
    assert isinstance(level, Profile)
    stops = [*level.sides[0][::-1], *level.sides[1][1:]]
    signs = np.repeat([-1, 1], [len(level.sides[0]), len(level.sides[1]) - 1])
    z = signs * np.minimum([stop.distance for stop in stops], 3 * level.stretch) / level.stretch
    weights = np.diff(ndtr(np.r_[-np.inf, (z[1:] + z[:-1]) / 2, np.inf]))
    slopes = np.eye(len(model.x_means)) - np.outer(model.x_means, model.x_means)
    root = np.eye(len(slopes), len(centre.point))
    root[:, : len(slopes)] = slopes * math.sqrt(design_effect / model.n)
    parts = [(w, stop.point, root) for w, stop in zip(weights, stops, strict=True) if w > 1e-4]
    return uncertainty, parts, design_effect


def _short_of_edge(model: Frontier, maximum: Maximum | None) -> Maximum:
    """A point nearly as high as a maximum that has run off, from which a search can still move."""
    start = model.point_with(0.2)
    if maximum:
        start = maximum.point.copy()
        start[model.model.noise :] = start[model.model.noise :].clip(-4, 6)
    return model.search(start, enough=0.03)


def _add_unit_intervals(
    estimate: Estimate, model: Frontier, parts: Sequence[Part], from_zero: bool
) -> None:
    """Given a part, the uncertain coefficients add to the variance of u before truncation."""
    centres, sizes = np.empty((2, len(parts), model.n))
    for (_, point, root), centre, size in zip(parts, centres, sizes, strict=True):
        centre[:], variance, slopes = model.model.row_centres(point)
        size[:] = np.sqrt(variance + ((slopes @ (root.T @ root)) * slopes).sum(axis=1))
    weights = np.array([weight for weight, *_ in parts])
    lower, upper = model.ols.sigma * mixture_interval(weights / weights.sum(), centres, sizes)
    units = estimate.units
    assert units is not None
    own = units[model.regression.table.kept]
    most, least = -np.log(own["efficiency"].to_numpy()), own["u"].to_numpy()
    lower, upper = np.minimum(lower, most), np.maximum(upper, least)  # they hold the predictions
    lower = 0 * lower if from_zero else lower
    ends = {"u_lower": lower, "u_upper": upper}
    ends |= {"efficiency_lower": np.exp(-upper), "efficiency_upper": np.exp(-lower)}
    estimate.units = units.assign(
        **{k: v.to_numpy() for k, v in model.regression.units(ends).items()}
    )
