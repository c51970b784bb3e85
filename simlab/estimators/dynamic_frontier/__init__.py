"""Bhattacharyya's frontier with partial adjustment and time-varying efficiency.

In logs, the paper's eq. 2.4 is

    y_it = (1 - lambda_t) y_i,t-1 + lambda_t (b0 + trend t + x_it'beta) - theta_t f_i + tau_it,

where lambda_t is a period's *speed* of adjustment, theta_t its *loading* on the firm's effect f_i,
and tau_it a *shock*. ``equations`` removes the effects, ``moments`` and ``methods`` estimate beta,
the speeds and the loadings by GMM, and ``levels`` then recovers the effects, intercept and trend.
"""

import functools
import math
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from dgp.errors import InputError, listing
from simlab.data.panel import Calendar
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.estimators.dynamic_frontier import drawing, equations, methods
from simlab.estimators.dynamic_frontier.levels import Levels
from simlab.estimators.dynamic_frontier.moments import Moments
from simlab.estimators.dynamic_frontier.strength import (
    strength_for_slopes,
    strength_for_speed_and_ratio,
)
from simlab.families.frontiers.relative_efficiency import add_noise_level
from simlab.families.regression import Regression, check_data
from simlab.inference.estimator import ByJackknife, estimator
from simlab.inference.moment_tests import wald, weakness_notes

__all__ = ["check_data", "fit"]

# The step of the central differences behind the delta method. The parameters are of order 1, so it
# is short enough for the curvature and long enough for the rounding.
_DIFFERENCE_STEP = 1e-6


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str,
    cost: bool = False,
    method: Literal["joint", "per-period"] = "joint",
    instruments: equations.Instruments = "exogenous",
    weights: Literal["one-step", "efficient"] | None = None,
    nonnegative: bool | None = None,
    inference: ByJackknife = "wald",
) -> Estimate:
    """Dynamic frontier with a speed of adjustment for each period (Bhattacharyya, eq. 2.4).

    formula: the static frontier, as in 'log(y) ~ log(x1) + log(x2)'; lags and a trend are added
    entity: column of firms
    time: column of periods: numbers, quarters, months or dates
    cost: the best firm has the lowest effect
    method: one GMM on all parameters, or the paper's route, which is far less accurate
    instruments: which lags are instruments; "minimal" is the paper's
    weights: one-step or efficient (if left out: efficient per period, where firms allow it)
    nonnegative: keep the elasticities at 0 or above (if left out: only per period)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    model = Regression(data, formula, entity, time)
    model.require_repeats()
    names, inputs = model.varying_within_periods()
    calendar = model.panel.on_calendar()

    # The paper's unweighted distance depends on units, so only the joint method rescales.
    is_per_period = method == "per-period"
    scales = np.ones(len(names)) if is_per_period else inputs.std(axis=0) / model.y.std()
    y = calendar.wide(model.y)
    x = calendar.wide(inputs / scales)
    seen = calendar.wide(np.ones(model.n, dtype=bool))

    system, notes = equations.build(y, x, seen, calendar.labels, instruments)
    moments = Moments(system, model.panel.n_firms)
    notes += _check_weights(moments, weights)
    if weights is None:
        weights = "efficient" if is_per_period and moments.can_weight else "one-step"
    if nonnegative is None:
        nonnegative = is_per_period
    solve = methods.per_period if is_per_period else methods.joint
    solution = solve(moments, len(names), weights == "efficient", nonnegative)

    # The first equation also gives the speed of the period before it.
    levels = Levels(y, x, seen, first=system[0].period - 1, last=system[-1].period)
    periods = calendar.labels[levels.periods]
    estimate = _as_estimate(solution, levels, names, scales, periods, notes)
    estimate.n_obs = sum(len(equation.firms) for equation in system)
    _add_diagnostics(estimate, solution, levels, moments, is_per_period)
    _add_rows(estimate, model, calendar, levels, solution.point, cost)
    estimate._is_biased = True  # its instruments are many, for the firms that users have
    estimate._planner = functools.partial(drawing.plan, model)
    return estimate


def _check_weights(moments: Moments, weights: str | None) -> list[str]:
    """If the firms are too few for efficient weights, refuse those, or return a note."""
    if moments.can_weight:
        return []
    shortage = f"{len(moments.targets)} moments are too many for {moments.n_used} firms"
    if weights == "efficient":
        raise InputError(f"{shortage}. Use 'one-step', or fewer inputs or periods.", "weights")
    return [f"{shortage}, so the weights are one-step and overidentification is not tested."]


def _as_estimate(
    solution: methods.Solution,
    levels: Levels,
    input_names: list[str],
    scales: np.ndarray,
    periods: list[str],
    notes: list[str],
) -> Estimate:
    """The fit's parameters in the data's units, with their errors and its status."""
    speed_names = [f"lambda_{period}" for period in periods]
    loading_names = [f"theta_{period}" for period in periods]
    names = ["Intercept", *input_names, "trend", *speed_names, *loading_names]
    values = _reported_values(solution.point, levels, scales)
    params = dict(zip(names, values, strict=True))

    # The point starts with the elasticities and the speeds. Its ratios have no bounds.
    bound_marks = zip(input_names + speed_names, solution.on_bound, strict=False)
    on_bound = [name for name, is_on_bound in bound_marks if is_on_bound]
    boundary = []
    for name in on_bound:
        kind = "a speed" if name in speed_names else "an elasticity"
        boundary.append(f"{kind} of {params[name]:g}")

    notes = list(notes)
    if not solution.converged:
        notes.insert(0, "The search did not settle: a parameter runs off. Do not rely on this fit.")
    if on_bound:
        notes.append(f"On a bound, with no standard error: {listing(on_bound, 20)}.")
    unidentified = []
    if not levels.identifies_intercept_and_trend(solution.point):
        unidentified = ["Intercept", "trend"]
        params |= dict.fromkeys(unidentified, math.nan)
        boundary.append("no intercept or trend")
        notes.append(
            "The intercept and trend are not identified: speeds and loadings vary too little."
        )
    if min(params[name] for name in loading_names) < 0:
        notes.append(
            "Some theta is negative, which the model forbids: firms' ranks flip over time."
        )

    influence = _reported_influence(solution, levels, scales)
    errors = Errors(names, influence, dict.fromkeys(speed_names, (0.0, 1.0)))
    fixed_loading = loading_names[-1]
    errors = errors.without([*on_bound, *unidentified, fixed_loading])

    estimate = Estimate(params, covariance=errors, notes=notes)
    estimate.boundary = list(dict.fromkeys(boundary))
    if not solution.converged:
        estimate.status = "not_converged"
    elif boundary:
        estimate.status = "boundary"
    return estimate


def _reported_values(point: np.ndarray, levels: Levels, scales: np.ndarray) -> np.ndarray:
    """The intercept, elasticities, trend, speeds and loadings at a point of the search."""
    intercept, trend = levels.intercept_and_trend(point)
    beta, speeds, loadings = levels.parameters(point)
    return np.concatenate([[intercept], beta / scales, [trend], speeds, loadings])


def _reported_influence(
    solution: methods.Solution, levels: Levels, scales: np.ndarray
) -> np.ndarray:
    """Each firm's part in the error of the reported values, by the delta method."""
    point = solution.point
    derivatives = []
    for step in _DIFFERENCE_STEP * np.eye(len(point)):
        ahead = _reported_values(point + step, levels, scales)
        behind = _reported_values(point - step, levels, scales)
        derivatives.append((ahead - behind) / (2 * _DIFFERENCE_STEP))
    influence = solution.influence @ np.array(derivatives)

    intercept_and_trend = [0, len(scales) + 1]
    influence[:, intercept_and_trend] += levels.influence_on_intercept_and_trend(point)
    return influence


def _add_diagnostics(
    estimate: Estimate,
    solution: methods.Solution,
    levels: Levels,
    moments: Moments,
    is_per_period: bool,
) -> None:
    """Add the tests of the speeds and of overidentification, and the instruments' strength."""
    beta, speeds, _ = levels.parameters(solution.point)
    speed_coordinates = slice(len(beta), len(beta) + len(speeds))
    unbounded_speeds = solution.unbounded[speed_coordinates]
    influence = solution.influence[:, speed_coordinates]
    tests = {
        "instant_adjustment": wald(unbounded_speeds - 1, influence, moments.n_used),
        "constant_speed": wald(np.diff(unbounded_speeds), np.diff(influence), moments.n_used),
    }
    if solution.overidentification:
        statistic, df = solution.overidentification
        tests["overidentification"] = statistic, float(chdtrc(df, statistic))

    if is_per_period:
        weakest = min(strength_for_slopes(equation) for equation in moments.equations)
    else:
        weakest = min(
            strength_for_speed_and_ratio(equation, beta, earlier_speed)
            for equation, earlier_speed in zip(moments.equations, speeds[:-1], strict=True)
        )

    estimate.p_values = {name: p_value for name, (_, p_value) in tests.items()}
    estimate.statistics = {f"chi2_{name}": statistic for name, (statistic, _) in tests.items()}
    estimate.statistics |= {"mean_speed": float(speeds.mean()), "weakest_first_stage": weakest}
    estimate.notes = [*estimate.notes, *weakness_notes(weakest)]


def _add_rows(
    estimate: Estimate,
    model: Regression,
    calendar: Calendar,
    levels: Levels,
    point: np.ndarray,
    cost: bool,
) -> None:
    """Add each row's efficiencies and fitted value, and the mean efficiencies."""

    def by_row(by_firm_and_period: np.ndarray) -> np.ndarray:
        on_calendar = np.full((len(by_firm_and_period), len(calendar.labels)), np.nan)
        on_calendar[:, levels.periods] = by_firm_and_period
        return on_calendar[calendar.firm, calendar.position]

    short_run, long_run = levels.efficiencies(point, cost)
    efficiencies = {"efficiency": short_run, "efficiency_long_run": long_run}
    estimate.units = model.units({name: by_row(values) for name, values in efficiencies.items()})
    for name, values in efficiencies.items():
        firm_means = pd.DataFrame(values).mean(axis=1)  # which passes over NaN
        estimate.statistics = {**estimate.statistics, f"mean_{name}": float(firm_means.mean())}

    shocks, effect_errors = levels.noise(point)
    residuals = by_row(shocks)
    has_residual = ~np.isnan(residuals)
    estimate._fitted = model.fitted((model.y - residuals)[has_residual], has_residual)
    add_noise_level(estimate, by_row(effect_errors), calendar.position)
