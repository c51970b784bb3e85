"""The semiparametric smooth-coefficient regression.

The model is y = x'b(z) + noise, where each coefficient is a smooth function of the variables z,
which are called the *environment*.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from simlab.data import formulas, table
from simlab.data.panel import Panel
from simlab.data.roles import ColumnChoice, as_list
from simlab.estimate import Estimate
from simlab.estimate.arrays import Points, label_of
from simlab.estimate.claims import Claims
from simlab.estimate.errors import Errors
from simlab.estimate.uncertainty import symmetric
from simlab.families.regression import Regression
from simlab.inference.estimator import ByJackknife, estimator
from simlab.inference.moment_tests import few_clusters_notes
from simlab.inference.regression import without_intercept
from simlab.numerics.smoothing.bandwidths import Bandwidths, smoother_for
from simlab.numerics.smoothing.smoother import Design, Smoother

# Each point adds a statistic for every coefficient and derivative, so their number is limited.
MAX_POINTS = 100


def _fixed_units(data: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    """The columns whose units matter: the environment's, if the user gives bandwidths or points."""
    if options.get("bandwidths") is None and options.get("at") is None:
        return []
    _, terms = _formula_and_environment(data, options["formula"], options.get("environment"))
    return formulas.parse(terms, "environment").variables


CLAIMS = Claims(fixed_units=_fixed_units)


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    environment: ColumnChoice = None,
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
    formula, environment_terms = _formula_and_environment(data, formula, environment)
    model = Regression(data, formula, entity, time, environment=environment_terms)
    if entity and model.panel.n_firms < 2:
        raise InputError("it has one value, so errors cannot be clustered. Leave it out.", "entity")
    z, variables = without_intercept(*model.option_terms["environment"])
    if not variables:
        raise InputError("name at least one variable.", "environment")

    design = Design(model.x, model.names, z, variables, model.table.index, method == "local-linear")
    smoother, notes = smoother_for(design, model.y, bandwidths)
    coefficients = smoother.coefficients(model.y)
    fitted = (model.x * coefficients).sum(axis=1)
    residuals = model.y - fitted

    influence = smoother.mean_weights() * residuals[:, None]
    if entity:
        influence = model.panel.sums(influence)
        notes += few_clusters_notes(model.panel.n_firms)

    columns = {"fitted": fitted} | dict(zip(model.names, coefficients.T, strict=True))
    columns |= _derivatives(smoother, model.y)
    statistics = {
        f"bandwidth_{variable}": bandwidth
        for variable, bandwidth in zip(variables, smoother.bandwidths, strict=True)
    }
    statistics["mse"] = np.mean(residuals**2)
    statistics["cross_validation"] = smoother.cross_validation(model.y)

    estimate = Estimate(
        params=dict(zip(model.names, coefficients.mean(axis=0), strict=True)),
        covariance=Errors(model.names, influence),
        statistics=statistics,
        units=model.units(columns),
        notes=["Each parameter is a coefficient's mean over the rows.", *notes],
        n_obs=model.n,
    )
    estimate._fitted = model.fitted(fitted)
    estimate._for_refits = {"bandwidths": smoother.bandwidths.tolist()}
    if at is not None:
        clusters = model.panel if entity else None
        _add_curves(estimate, smoother, _as_points(at, variables), model.y, residuals, clusters)
    return estimate


def check_data(
    data: pd.DataFrame,
    formula: str,
    environment: ColumnChoice = None,
    entity: str | None = None,
    time: str | None = None,
    **_: Any,
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    formula, environment_terms = _formula_and_environment(data, formula, environment)
    terms = [("formula", side) for side in formulas.split(formula)]
    terms.append(("environment", formulas.parse(environment_terms, "environment")))
    table.require(data, terms, {"entity": entity, "time": time})


def _formula_and_environment(
    data: pd.DataFrame, formula: str, environment: ColumnChoice
) -> tuple[str, str]:
    """The formula up to any |, and the environment's terms, from after the | or from the option."""
    formula, bar, after_bar = formulas.cut(formula, "|")
    if bool(bar) == bool(environment):
        raise InputError("give it once: here, or after a | in the formula.", "environment")
    if bar:
        return formula, after_bar
    terms = [f"`{name}`" if name in data else name for name in as_list(environment)]
    return formula, " + ".join(terms)


def _derivatives(smoother: Smoother, y: np.ndarray) -> dict[str, np.ndarray]:
    """Each coefficient's derivative in each variable. A local-constant fit has none."""
    design = smoother.design
    derivatives = smoother.derivatives(y)
    columns = {}
    for j in range(derivatives.shape[1]):
        for k, name in enumerate(design.names):
            columns[f"d_{name}_d_{design.environment[j]}"] = derivatives[:, j, k]
    return columns


def _as_points(values: Any, variables: list[str]) -> np.ndarray:
    """The option ``at`` as a matrix, with a row for each point and a column for each variable."""
    if np.isscalar(values):
        values = [values]
    numbers = np.hstack(values) if values else np.empty(0)
    n_points, n_left_over = divmod(len(numbers), len(variables))
    if n_left_over or not 1 <= n_points <= MAX_POINTS:
        problem = f"give 1 to {MAX_POINTS} points, each with a value of {listing(variables)}."
        raise InputError(problem, "at")
    return numbers.reshape(n_points, len(variables))


def _add_curves(
    estimate: Estimate,
    in_sample: Smoother,
    points: np.ndarray,
    y: np.ndarray,
    residuals: np.ndarray,
    clusters: Panel | None,
) -> None:
    """Add the coefficients at the points, with sandwich intervals, and their derivatives."""
    design = in_sample.design
    smoother = Smoother(design, in_sample.bandwidths, points)
    curves = dict(zip(design.names, smoother.coefficients(y).T, strict=True))
    curves |= _derivatives(smoother, y)

    labels = tuple(label_of(tuple(point)) for point in points.astype(float))
    statistics = dict(estimate.statistics)
    for index, label in enumerate(labels):
        statistics |= {f"{name}[{label}]": float(values[index]) for name, values in curves.items()}
    estimate.statistics = statistics
    if len(set(labels)) > 1:
        estimate._arrays = dict.fromkeys(curves, Points(labels, are_named=True))

    df = clusters.n_firms - 1 if clusters else math.inf
    for name, unit_vector in zip(design.names, np.eye(len(design.names)), strict=True):
        # At each point, this coefficient is a weighted sum of the rows' responses.
        weights = smoother.weights(np.arange(len(points)), np.tile(unit_vector, (len(points), 1)))
        influence = weights.T * residuals[:, None]
        if clusters:
            influence = clusters.sums(influence)
        std_errors = np.linalg.norm(influence, axis=0)
        for label, value, std_error in zip(labels, curves[name], std_errors, strict=True):
            interval = functools.partial(symmetric, float(value), float(std_error), df)
            estimate._set_interval(f"{name}[{label}]", interval)

    notes = ["The intervals at the points ignore smoothing bias, so they miss too often at a bend."]
    is_outside = (points < design.z.min(axis=0)) | (points > design.z.max(axis=0))
    if is_outside.any():
        notes.append("A point asked for lies outside the data. Do not rely on its values.")
    estimate.notes = [*estimate.notes, *notes]
