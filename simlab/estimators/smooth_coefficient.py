"""The semiparametric smooth-coefficient regression."""

import functools
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from simlab.data import formulas, table
from simlab.data.roles import Columns, as_list
from simlab.estimate import Estimate
from simlab.estimate.arrays import Points, label_of
from simlab.estimate.claims import Claims
from simlab.estimate.errors import Errors
from simlab.estimate.uncertainty import symmetric
from simlab.families.regression import Regression
from simlab.inference.estimator import ByJackknife, estimator
from simlab.inference.moment_tests import few_clusters_notes
from simlab.numerics.smoothing.bandwidths import Bandwidths, smoother_for
from simlab.numerics.smoothing.smoother import Design, Smoother

MAX_POINTS = 100


def _fixed_units(data: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    """Given bandwidths and points are in the units of the environment."""
    if options.get("bandwidths") is None and options.get("at") is None:
        return []
    terms = _sides(data, options["formula"], options.get("environment"))[1]
    return formulas.parse(terms, "environment").variables


CLAIMS = Claims(fixed_units=_fixed_units)


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    environment: Columns = None,
    method: Literal["local-linear", "local-constant"] = "local-linear",
    bandwidths: Bandwidths = None,
    at: float | list[float] | list[list[float]] | None = None,
    entity: str | None = None,
    time: str | None = None,
    inference: ByJackknife = "wald",
) -> Estimate:
    """Regression whose coefficients vary smoothly with other variables (Sun and Salim, eq. 12).

    formula: as in 'log(y) ~ log(x1) + log(x2)'; the environment may follow a |
    environment: columns that the coefficients vary with, used as they are
    method: of the local fit; only the local-linear gives derivatives
    bandwidths: of the Gaussian kernel, in each variable's units (if left out: cross-validated)
    at: points at which to report the coefficients too, one after another
    entity: column of firms, by which standard errors are clustered
    time: column of periods, to check for repeated rows
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    formula, terms = _sides(data, formula, environment)
    model = Regression(data, formula, entity, time, environment=terms)
    if entity and model.panel.n_firms < 2:
        raise InputError("it has one value, so errors cannot be clustered. Leave it out.", "entity")
    z, variables = model.extra["environment"]
    z, variables = (
        z[:, [n != "Intercept" for n in variables]],
        [*filter("Intercept".__ne__, variables)],
    )
    if not variables:
        raise InputError("name at least one variable.", "environment")
    design = Design(model.x, model.names, z, variables, model.table.index, method == "local-linear")
    smoother, notes = smoother_for(design, model.y, bandwidths)
    coefficients = smoother.coefficients(model.y)
    fitted = (model.x * coefficients).sum(axis=1)
    influence = smoother.mean_weights() * (model.y - fitted)[:, None]
    errors = Errors(model.names, model.panel.sums(influence) if entity else influence)

    columns = {"fitted": fitted} | dict(zip(model.names, coefficients.T, strict=True))
    columns |= _derivatives(smoother, model.y)
    statistics = dict(zip([f"bandwidth_{v}" for v in variables], smoother.bandwidths, strict=True))
    statistics["mse"] = np.mean((model.y - fitted) ** 2)
    statistics["cross_validation"] = smoother.cross_validation(model.y)
    notes += few_clusters_notes(model.panel.n_firms) if entity else []
    estimate = Estimate(
        params=dict(zip(model.names, coefficients.mean(axis=0), strict=True)),
        covariance=errors,
        statistics=statistics,
        units=model.units(columns),
        notes=["Each parameter is a coefficient's mean over the rows.", *notes],
        n_obs=model.n,
    )
    estimate._fitted = model.fitted(fitted)
    estimate._for_refits = {"bandwidths": smoother.bandwidths.tolist()}
    if at is not None:
        _add_curves(estimate, smoother, model, _points(design, at), clustered=bool(entity))
    return estimate


def check_data(
    data: pd.DataFrame,
    formula: str,
    environment: Columns = None,
    entity: str | None = None,
    time: str | None = None,
    **_: Any,
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    formula, terms = _sides(data, formula, environment)
    sides = [("formula", side) for side in formulas.split(formula)]
    sides.append(("environment", formulas.parse(terms, "environment")))
    table.require(data, sides, {"entity": entity, "time": time})


def _sides(data: pd.DataFrame, formula: str, environment: Columns) -> tuple[str, str]:
    formula, bar, after = formulas.cut(formula, "|")
    if bool(bar) == bool(environment):
        raise InputError("give it once: here, or after a | in the formula.", "environment")
    names = (f"`{name}`" if name in data else name for name in as_list(environment))
    return formula, after or " + ".join(names)


def _derivatives(smoother: Smoother, y: np.ndarray) -> dict[str, np.ndarray]:
    design, slopes = smoother.design, smoother.derivatives(y)
    return {
        f"d_{name}_d_{design.environment[s]}": slopes[:, s, k]
        for s in range(slopes.shape[1])
        for k, name in enumerate(design.names)
    }


def _points(design: Design, at: Any) -> np.ndarray:
    flat = np.hstack([at] if np.isscalar(at) else at or [[]])
    if len(flat) % len(design.environment) or not 0 < len(flat) <= MAX_POINTS * design.z.shape[1]:
        variables = listing(design.environment)
        raise InputError(f"give 1 to {MAX_POINTS} points, each with a value of {variables}.", "at")
    return flat.reshape(-1, len(design.environment))


def _add_curves(
    estimate: Estimate, in_sample: Smoother, model: Regression, points: np.ndarray, clustered: bool
) -> None:
    """Each coefficient and derivative at the points. The coefficients get sandwich intervals."""
    design = in_sample.design
    smoother = Smoother(design, in_sample.bandwidths, points)
    curves = dict(zip(design.names, smoother.coefficients(model.y).T, strict=True))
    curves |= _derivatives(smoother, model.y)
    labels = tuple(label_of(tuple(point)) for point in points.astype(float))
    estimate.statistics = dict(estimate.statistics) | {
        f"{name}[{label}]": float(heights[index])
        for index, label in enumerate(labels)
        for name, heights in curves.items()
    }
    if len(set(labels)) > 1:
        estimate._arrays = dict.fromkeys(curves, Points(labels, are_named=True))

    residuals = model.y - (design.x * in_sample.coefficients(model.y)).sum(axis=1)
    df = model.panel.n_firms - 1 if clustered else math.inf
    for name, picked in zip(design.names, np.eye(len(design.names)), strict=True):
        weights = smoother.weights(np.arange(len(points)), np.tile(picked, (len(points), 1)))
        influence = weights.T * residuals[:, None]
        errors = np.linalg.norm(model.panel.sums(influence) if clustered else influence, axis=0)
        for label, height, error in zip(labels, curves[name], errors, strict=True):
            interval = functools.partial(symmetric, float(height), float(error), df)
            estimate._set_interval(f"{name}[{label}]", interval)

    notes = ["The intervals at the points ignore smoothing bias, so they miss too often at a bend."]
    if ((points < design.z.min(axis=0)) | (points > design.z.max(axis=0))).any():
        notes.append("A point asked for lies outside the data. Do not rely on its values.")
    estimate.notes = [*estimate.notes, *notes]
