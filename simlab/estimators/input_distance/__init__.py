"""Sun and Salim's constrained smooth-coefficient input distance frontier.

The model is

    -ln x1 = alpha(z) + sum_k gamma_k(z) ln y_k + sum_j beta_j(z) ln(x_j / x1) + v - u_i exp(eta'z),

where z is the *environment*, whose last variable is time. The first step is a local-linear
regression, whose rows are reweighted until every gamma and beta has its proper sign. The second
step fits inefficiency to its residuals.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.errors import InputError, listing
from dgp.parts.productivity import Steps, input_oriented
from simlab.data.clusters import alphabetical_ranks
from simlab.data.columns import name_rows, with_index_levels
from simlab.data.panel import Panel
from simlab.data.roles import ColumnChoice, as_list, listed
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

# Returns to scale beyond this are the reciprocal of almost nothing, and get a note.
GREATEST_RETURNS = 10.0
# The first step is exact, but for rounding, if it leaves this share of the response's squares.
_EXACT_FIT = 1e-18


def _fixed_units(data: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    """The columns whose units matter to a fit with these options.

    The constraints reweight the log of the first input, and a user's bandwidths are in the units of
    the environment.
    """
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
    outputs: ColumnChoice = None,
    inputs: ColumnChoice = None,
    environment: ColumnChoice = None,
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
    quantities = Quantities(data, entity, time, roles)
    panel = quantities.panel
    if panel.n_firms in (1, len(quantities.rows)):
        raise InputError(
            f"no two firms have two periods each ({listing(panel.firms)}), so inefficiency cannot "
            "be told from noise. Name the column of firms, or use smooth-coefficient.",
            "entity",
        )

    technology = Technology(quantities, time)
    y, design = technology.y, technology.design
    smoother, notes = smoother_for(design, y, _time_last(bandwidths, as_list(environment), time))
    reweighting = Reweighting(smoother, technology.constraints, quantities.calendar.position)
    first = _first_step(technology, reweighting, constrained)
    is_exact = bool(first.residuals @ first.residuals <= _EXACT_FIT * (y @ y))
    second = second_step(first.residuals, (design.z, design.environment), panel, is_exact)

    statistics = _first_step_statistics(technology, first)
    p_values = {}
    if bootstrap != "none" and not is_exact:
        if rng is None:
            rng = np.random.Generator(np.random.PCG64(0))
        test = ConstancyTest(reweighting, constrained)
        gain, p_value = test.run(y, _firms_in_name_order(panel), bootstrap, draws, rng)
        statistics["rss_gain"] = gain
        p_values["constant_coefficients"] = p_value

    errors = _errors_of_means(technology, first, panel).beside(second.fit._reported_errors())
    values = np.r_[technology.elasticities(first.coefficients).mean(axis=0), second.values]
    estimate = Estimate(
        params=dict(zip(errors.names, values, strict=True)),
        covariance=errors,
        loglik=second.fit.loglik,
        statistics=statistics,
        p_values=p_values,
        notes=notes + _notes(technology, first, second, numeraire=roles["inputs"][0]),
        status=second.fit.status,
        boundary=second.fit.boundary,
        n_obs=len(y),
    )
    estimate._fitted = Fitted(data, quantities.kept, y, y - first.residuals, panel)
    estimate._boundary_tests = second.fit._boundary_tests
    estimate._roles = second.fit._roles
    estimate._n_parameters = len(second.values)
    # Refits keep these bandwidths, which have time last, and skip the test.
    estimate._for_refits = {
        "bandwidths": smoother.bandwidths.tolist(),
        "environment": [name for name in as_list(environment) if name != time] or None,
        "bootstrap": "none",
    }

    averaged, unaveraged = _row_columns(quantities, technology, first, second)
    if constrained:
        names = [f"{name}_unconstrained" for name in technology.names]
        elasticities = technology.elasticities(first.unconstrained_coefficients)
        unaveraged |= dict(zip(names, elasticities.T, strict=True))
    unaveraged["weight"] = first.weights
    _note_extreme_returns(estimate, averaged["returns_to_scale"], design.index)
    add_units(estimate, data, quantities.kept, averaged, group, unaveraged)
    return estimate


class _FirstStep(NamedTuple):
    """The smooth fit to the reweighted rows. Without constraints, every weight is 1."""

    smoother: Smoother
    weights: np.ndarray
    coefficients: np.ndarray
    residuals: np.ndarray
    unconstrained_coefficients: np.ndarray
    shares_wrong_sign: np.ndarray  # for each elasticity, of the rows, without the constraints


def _time_last(bandwidths: Bandwidths, environment: list[str], time: str) -> Bandwidths:
    """The bandwidths with that of time moved last, if the user's environment lists time too."""
    if not isinstance(bandwidths, list) or len(bandwidths) != len(environment):
        return bandwidths
    order = np.argsort([name == time for name in environment], stable=True)
    return [bandwidths[index] for index in order]


def _first_step(technology: Technology, reweighting: Reweighting, constrained: bool) -> _FirstStep:
    y, smoother = technology.y, reweighting.smoother
    unconstrained = smoother.coefficients(y)
    if constrained:
        weights, coefficients = reweighting.solve(y)
    else:
        weights, coefficients = np.ones(len(y)), unconstrained
    residuals = y - (technology.design.x * coefficients).sum(axis=1)
    shares_wrong_sign = (technology.constraints.slack(unconstrained) < -TOLERANCE).mean(axis=0)
    return _FirstStep(smoother, weights, coefficients, residuals, unconstrained, shares_wrong_sign)


def _first_step_statistics(technology: Technology, first: _FirstStep) -> dict[str, float]:
    statistics = {}
    bandwidths = first.smoother.bandwidths
    for variable, bandwidth in zip(technology.design.environment, bandwidths, strict=True):
        statistics[f"bandwidth_{variable}"] = bandwidth
    for name, share in zip(technology.names, first.shares_wrong_sign, strict=True):
        statistics[f"share_wrong_sign[{name}]"] = share
    return statistics | {"min_weight": first.weights.min(), "max_weight": first.weights.max()}


def _errors_of_means(technology: Technology, first: _FirstStep, panel: Panel) -> Errors:
    """The errors of the mean elasticities, clustered by firm. One that is fixed has none."""
    row_weights = first.smoother.mean_weights() @ technology.to_elasticities.T
    influence = panel.sums(row_weights * first.residuals[:, None])
    return Errors(technology.names, np.where(influence.any(axis=0), influence, math.nan))


def _firms_in_name_order(panel: Panel) -> np.ndarray:
    """Each row's firm, numbered by name so that draws do not depend on the order of the rows."""
    ranks = alphabetical_ranks(panel.firms)
    return np.asarray(ranks[panel.firm])


def _row_columns(
    quantities: Quantities, technology: Technology, first: _FirstStep, second: SecondStep
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The columns of ``units`` that are averaged, then the coefficients and marginal effects."""
    design, n_outputs = technology.design, technology.n_outputs
    u, eta = second.inefficiency, second.eta
    reweighted_y = first.weights * technology.y
    coefficients = first.smoother.coefficients(reweighted_y)
    elasticities = technology.elasticities(coefficients)
    gammas, betas = elasticities[:, :n_outputs], elasticities[:, n_outputs:]

    # The axes of these are the row, the variable of the environment, and the coefficient.
    derivatives = first.smoother.derivatives(reweighted_y)
    derivatives[:, :, 0] += np.outer(second.expected, eta)  # the intercept is alpha - E[u | z]
    frontier_shifts = (derivatives * design.x[:, None]).sum(axis=2)

    gamma_sums = gammas.sum(axis=1)
    returns = -1 / np.where(np.abs(gamma_sums) > TOLERANCE, gamma_sums, math.nan)
    growth = input_oriented(
        Steps(quantities.calendar.earlier()),
        (quantities.outputs, quantities.inputs),
        (gammas, betas, frontier_shifts),
        design.z,
        u,
        eta,
    )
    averaged = {"efficiency": np.exp(-u), "returns_to_scale": returns} | growth

    unaveraged = {"u": u, "alpha": coefficients[:, 0] + second.expected}
    unaveraged |= dict(zip(technology.names, elasticities.T, strict=True))
    for index, variable in enumerate(design.environment):
        elasticity_effects = technology.to_elasticities @ derivatives[:, index].T
        gamma_sum_effects = derivatives[:, index, 1 : n_outputs + 1].sum(axis=1)
        effects = dict(zip(technology.names, elasticity_effects, strict=True))
        effects["returns_to_scale"] = returns**2 * gamma_sum_effects
        effects["frontier"] = frontier_shifts[:, index]
        effects["u"] = eta[index] * u
        unaveraged |= {f"d_{name}_d_{variable}": column for name, column in effects.items()}
    return averaged, unaveraged


def _notes(
    technology: Technology, first: _FirstStep, second: SecondStep, numeraire: str
) -> list[str]:
    notes = ["Each gamma and beta is an elasticity's mean over the rows."]
    if np.ptp(first.weights):
        shares = first.shares_wrong_sign
        worst = f"{technology.constraints.names[shares.argmax()]}, in {shares.max():.0%} of rows"
        notes.append(
            f"The constraints bind; without them the most often broken is {worst}. The fit "
            f"therefore depends on the numeraire, {numeraire}, and on its units. Report both."
        )
    if first.weights.min() < 0:
        notes.append(
            f"The constraints cannot be met with proper weights: {(first.weights < 0).sum():,} are "
            "negative. Check that each output and input is one, or widen the bandwidths."
        )
    if second.fit.status == "not_converged":
        notes.append("The second step did not reach a maximum. Do not rely on its efficiencies.")
    elif second.fit.status == "boundary":
        notes.append(
            "The second step ended on a boundary, with no lasting inefficiency or no noise, so "
            "eta may not be identified."
        )
    return notes


def _note_extreme_returns(estimate: Estimate, returns: np.ndarray, index: pd.Index) -> None:
    is_extreme = ~(np.abs(returns) < GREATEST_RETURNS)  # which includes NaN
    if is_extreme.any():
        note = (
            f"The gammas add up to almost 0 in {name_rows(index, is_extreme)}. Returns to scale "
            "and shadow revenue shares divide by that sum, so they are unreliable or missing there."
        )
        estimate.notes = [*estimate.notes, note]
