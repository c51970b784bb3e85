"""Sun and Salim's constrained smooth-coefficient input distance frontier."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.errors import InputError, listing
from dgp.parts.productivity import Steps, input_oriented
from simlab.data.columns import name_rows, with_index_levels
from simlab.data.roles import Columns, as_list, listed
from simlab.estimate import Estimate
from simlab.estimate.claims import Claims
from simlab.estimate.errors import Errors
from simlab.estimate.fitted import Fitted
from simlab.estimators.input_distance.constancy import Bootstrap, ConstancyTest
from simlab.estimators.input_distance.second_step import SecondStep, second_step
from simlab.estimators.input_distance.technology import Technology
from simlab.families.averages import add_units
from simlab.families.distance_functions import Quantities, check_data
from simlab.inference.estimator import ByJackknife, estimator
from simlab.numerics.smoothing.bandwidths import Bandwidths, smoother_for
from simlab.numerics.smoothing.constraints import TOLERANCE, Reweighting
from simlab.numerics.smoothing.smoother import Smoother

__all__ = ["check_data", "fit"]

GREATEST_RETURNS = 10.0


def _fixed_units(data: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    """The constraints reweight the log of the first input, and given bandwidths have units."""
    columns = []
    if options.get("constrained", True):
        columns += listed(data, "inputs", options.get("inputs"), "x")[:1]
    if options.get("bandwidths") is not None:
        columns += as_list(options.get("environment"))
    return columns


CLAIMS = Claims(led_by_first=["inputs"], fixed_units=_fixed_units)


@estimator
def fit(
    data: pd.DataFrame,
    *,
    entity: str,
    time: str,
    outputs: Columns = None,
    inputs: Columns = None,
    environment: Columns = None,
    bandwidths: Bandwidths = None,
    constrained: bool = True,
    bootstrap: Bootstrap = "by-firm",
    draws: Annotated[int, Field(ge=19, le=100_000)] = 399,
    group: str | None = None,
    rng: np.random.Generator | None = None,
    inference: ByJackknife = "wald",
) -> Estimate:
    """Input distance frontier with smooth, regular coefficients (Sun and Salim, section 2).

    entity: column of firms
    time: column of periods: numbers, quarters, months or dates
    outputs: columns of outputs, in levels (if left out: y1, y2, ...)
    inputs: columns of inputs, in levels (if left out: x1, x2, ...); the first is the numeraire
    environment: columns that technology and inefficiency vary with besides time, used as they are
    bandwidths: for the environment, then for time in periods (if left out: cross-validated)
    constrained: reweight the rows until every elasticity has its proper sign
    bootstrap: for the test of constant coefficients; as printed, it rejects too often
    draws: bootstrap samples
    group: column by whose values efficiency and growth are averaged
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    data = with_index_levels(data, entity, time, group)
    roles = check_data(data, entity, time, outputs, inputs, group, environment=environment)
    given = Quantities(data, entity, time, roles)
    panel, calendar = given.panel, given.calendar
    if panel.n_firms in (1, len(given.rows)):
        raise InputError(
            f"no two firms have two periods each ({listing(panel.firms)}), so inefficiency cannot "
            "be told from noise. Name the column of firms, or use smooth-coefficient.",
            "entity",
        )
    model = Technology(given, time)
    y, design = model.y, model.design
    smoother, notes = smoother_for(design, y, _time_last(bandwidths, as_list(environment), time))
    reweighting = Reweighting(smoother, model.constraints, calendar.position)
    free = smoother.coefficients(y)
    weights, coefficients = reweighting.solve(y) if constrained else (np.ones(len(y)), free)
    residuals = y - (design.x * coefficients).sum(axis=1)
    exact = bool(residuals @ residuals <= 1e-18 * (y @ y))
    frontier = second_step(residuals, (design.z, design.environment), panel, exact)

    influence = panel.sums(smoother.mean_weights() @ model.to_elasticities.T * residuals[:, None])
    errors = Errors(model.names, np.where(influence.any(axis=0), influence, math.nan))
    errors = errors.beside(frontier.fit._reported_errors())
    values = np.r_[model.elasticities(coefficients).mean(axis=0), frontier.values]
    breaches = (model.constraints.slack(free) < -TOLERANCE).mean(axis=0)
    widths = zip(design.environment, smoother.bandwidths, strict=True)
    statistics = {f"bandwidth_{name}": width for name, width in widths}
    statistics |= {f"share_wrong_sign[{n}]": s for n, s in zip(model.names, breaches, strict=True)}
    statistics |= {"min_weight": weights.min(), "max_weight": weights.max()}
    p_values = {}
    if bootstrap != "none" and not exact:
        rng = np.random.Generator(np.random.PCG64(0)) if rng is None else rng
        # Firms take their signs in the order of their names, so the order of rows does not matter.
        firm = np.argsort(np.argsort([str(label) for label in panel.firms]))[panel.firm]
        outcome = ConstancyTest(reweighting, constrained).run(y, firm, bootstrap, draws, rng)
        statistics["rss_gain"], p_values["constant_coefficients"] = outcome
    notes += _notes(model, weights, breaches, roles["inputs"][0], frontier)
    estimate = Estimate(
        params=dict(zip(errors.names, values, strict=True)),
        covariance=errors,
        loglik=frontier.fit.loglik,
        statistics=statistics,
        p_values=p_values,
        notes=notes,
        status=frontier.fit.status,
        boundary=frontier.fit.boundary,
        n_obs=len(y),
    )
    estimate._fitted = Fitted(data, given.kept, y, y - residuals, panel)
    estimate._boundary_tests, estimate._roles = frontier.fit._boundary_tests, frontier.fit._roles
    estimate._n_parameters = len(frontier.values)
    # The bandwidths are held as they are, with time last.
    varying = [name for name in as_list(environment) if name != time]
    estimate._for_refits = {
        "bandwidths": smoother.bandwidths.tolist(),
        "environment": varying or None,
    }
    estimate._for_refits |= {"bootstrap": "none"}
    averaged, others = _per_row(given, model, smoother, weights, frontier)
    if (extreme := ~(np.abs(averaged["returns_to_scale"]) < GREATEST_RETURNS)).any():
        estimate.notes = [
            *notes,
            "The gammas add up to almost 0 in "
            f"{name_rows(design.index, extreme)}. Returns to scale "
            "and shadow revenue shares divide by that sum, so they are "
            "unreliable or missing there.",
        ]
    if constrained:
        unconstrained = (f"{name}_unconstrained" for name in model.names)
        others |= dict(zip(unconstrained, model.elasticities(free).T, strict=True))
    add_units(estimate, data, given.kept, averaged, group, others | {"weight": weights})
    return estimate


def _time_last(bandwidths: Bandwidths, environment: list[str], time: str) -> Bandwidths:
    """Bandwidths follow the user's list of the environment, wherever it has time."""
    if not isinstance(bandwidths, list) or len(bandwidths) != len(environment):
        return bandwidths
    return [bandwidths[k] for k in np.argsort([n == time for n in environment], stable=True)]


def _per_row(
    given: Quantities,
    model: Technology,
    smoother: Smoother,
    weights: np.ndarray,
    frontier: SecondStep,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The columns that are averaged, then the coefficients and marginal effects."""
    design, k, u = model.design, model.n_outputs, frontier.inefficiency
    coefficients = smoother.coefficients(weights * model.y)
    slopes, eta = smoother.derivatives(weights * model.y), np.nan_to_num(frontier.values[:-2])
    slopes[:, :, 0] += np.outer(frontier.expected, eta)  # the fitted intercept is alpha - E[u | z]
    elasticities, shifts = (
        model.elasticities(coefficients),
        (slopes * design.x[:, None]).sum(axis=2),
    )
    total = elasticities[:, :k].sum(axis=1)
    returns = -1 / np.where(np.abs(total) > TOLERANCE, total, math.nan)
    growth = input_oriented(
        Steps(given.calendar.earlier()),
        (given.outputs, given.inputs),
        (elasticities[:, :k], elasticities[:, k:], shifts),
        design.z,
        u,
        eta,
    )
    columns = {"u": u, "alpha": coefficients[:, 0] + frontier.expected}
    columns |= dict(zip(model.names, elasticities.T, strict=True))
    for s, variable in enumerate(design.environment):
        effects = dict(zip(model.names, model.to_elasticities @ slopes[:, s].T, strict=True))
        effects["returns_to_scale"] = returns**2 * slopes[:, s, 1 : k + 1].sum(axis=1)
        effects |= {"frontier": shifts[:, s], "u": eta[s] * u}
        columns |= {f"d_{name}_d_{variable}": column for name, column in effects.items()}
    return {"efficiency": np.exp(-u), "returns_to_scale": returns} | growth, columns


def _notes(
    model: Technology, weights: np.ndarray, breaches: np.ndarray, numeraire: str, step: SecondStep
) -> list[str]:
    notes = ["Each gamma and beta is an elasticity's mean over the rows."]
    worst = f"{model.constraints.names[breaches.argmax()]}, in {breaches.max():.0%} of rows"
    if np.ptp(weights):
        notes.append(
            f"The constraints bind; without them the most often broken is {worst}. The fit "
            f"therefore depends on the numeraire, {numeraire}, and on its units. Report both."
        )
    if weights.min() < 0:
        notes.append(
            f"The constraints cannot be met with proper weights: {(weights < 0).sum():,} are "
            "negative. Check that each output and input is one, or widen the bandwidths."
        )
    if step.fit.status == "not_converged":
        notes.append("The second step did not reach a maximum. Do not rely on its efficiencies.")
    elif step.fit.status == "boundary":
        notes.append(
            "The second step ended on a boundary, with no lasting inefficiency or no noise, so "
            "eta may not be identified."
        )
    return notes
