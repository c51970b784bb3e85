"""Bhattacharyya's frontier with partial adjustment and time-varying efficiency."""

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
from simlab.estimators.dynamic_frontier.strength import strength
from simlab.families.frontiers.relative_efficiency import add_noise_level
from simlab.families.regression import Regression, check_data
from simlab.inference.estimator import ByJackknife, estimator
from simlab.inference.moment_tests import wald, weakness_notes

__all__ = ["check_data", "fit"]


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
    grid, scales = model.panel.on_calendar(), inputs.std(axis=0)
    # The paper's unweighted distance depends on units, so only the joint method rescales.
    scales = scales / model.y.std() if method == "joint" else np.ones(len(names))
    y, x, seen = map(grid.wide, (model.y, inputs / scales, np.ones(model.n, dtype=bool)))
    system, notes = equations.build(y, x, seen, grid.labels, instruments)
    moments = Moments(system, model.panel.n_firms)
    if not moments.can_weight:
        shortage = f"{len(moments.targets)} moments are too many for {moments.n_used} firms"
        if weights == "efficient":
            raise InputError(f"{shortage}. Use 'one-step', or fewer inputs or periods.", "weights")
        notes.append(
            f"{shortage}, so the weights are one-step and overidentification is not tested."
        )
    is_papers = method == "per-period"
    efficient = weights == "efficient" or (weights is None and is_papers and moments.can_weight)
    route = methods.per_period if is_papers else methods.joint
    solution = route(
        moments, len(names), efficient, is_papers if nonnegative is None else nonnegative
    )

    levels = Levels(y, x, seen, system[0].period - 1, system[-1].period)
    estimate = _parameters(solution, levels, names, scales, grid.labels[levels.now], notes)
    _add_diagnostics(estimate, solution, levels, moments, is_papers)
    columns = {}
    for name, values in zip(
        ("efficiency", "efficiency_long_run"),
        levels.efficiencies(solution.point, cost),
        strict=True,
    ):
        columns[name] = _by_row(values, levels, grid, seen)
        estimate.statistics = {
            **estimate.statistics,
            f"mean_{name}": float(pd.DataFrame(values).mean(axis=1).mean()),
        }
    estimate.units, estimate.n_obs = model.units(columns), sum(len(e.firms) for e in system)
    residuals, effect_errors = (
        _by_row(values, levels, grid, seen) for values in levels.noise(solution.point)
    )
    usable = ~np.isnan(residuals)
    estimate._fitted = model.fitted((model.y - residuals)[usable], usable)
    estimate._is_biased = True  # its instruments are many, for the firms that users have
    add_noise_level(estimate, effect_errors, grid.position)
    estimate._planner = functools.partial(drawing.plan, model)
    return estimate


def _by_row(values: np.ndarray, levels: Levels, grid: Calendar, seen: np.ndarray) -> np.ndarray:
    everywhere = np.full(seen.shape, np.nan)
    everywhere[:, levels.now] = values
    return everywhere[grid.firm, grid.position]


def _parameters(
    solution: methods.Solution,
    levels: Levels,
    names: list[str],
    scales: np.ndarray,
    periods: list[str],
    notes: list[str],
) -> Estimate:
    def reported(point: np.ndarray) -> np.ndarray:
        (intercept, trend), (beta, speeds, loadings) = (
            levels.frontier(point)[0],
            levels.split(point),
        )
        return np.concatenate([[intercept], beta / scales, [trend], speeds, loadings])

    point, m = solution.point, len(names)
    speeds, loadings = ([f"{symbol}_{t}" for t in periods] for symbol in ("lambda", "theta"))
    labels = ["Intercept", *names, "trend", *speeds, *loadings]
    steps = 1e-6 * np.eye(len(point))
    influence = solution.influence @ [
        (reported(point + s) - reported(point - s)) / 2e-6 for s in steps
    ]
    influence[:, [0, m + 1]] += levels.mean_influence(point) @ levels.frontier(point)[1].T
    params = dict(zip(labels, reported(point), strict=True))

    if not solution.converged:
        notes.insert(0, "The search did not settle: a parameter runs off. Do not rely on this fit.")
    bounded = [name for name, met in zip(names + speeds, solution.on_bound, strict=False) if met]
    if bounded:
        notes.append(f"On a bound, with no standard error: {listing(bounded, 20)}.")
    lost = [] if levels.frontier_is_identified(point) else ["Intercept", "trend"]
    if lost:
        params |= dict.fromkeys(lost, math.nan)
        notes.append(
            "The intercept and trend are not identified: speeds and loadings vary too little."
        )
    if min(params[name] for name in loadings) < 0:
        notes.append(
            "Some theta is negative, which the model forbids: firms' ranks flip over time."
        )
    limits = dict.fromkeys(speeds, (0.0, 1.0))
    errors = Errors(labels, influence, limits).without([*bounded, *lost, loadings[-1]])
    estimate = Estimate(params, covariance=errors, notes=notes)
    kinds = ("a speed" if name in speeds else "an elasticity" for name in bounded)
    met = (f"{kind} of {params[name]:g}" for kind, name in zip(kinds, bounded, strict=True))
    estimate.boundary = [*dict.fromkeys(met), *["no intercept or trend"] * bool(lost)]
    estimate.status = (
        "not_converged" if not solution.converged else "boundary" if bounded or lost else "ok"
    )
    return estimate


def _add_diagnostics(
    estimate: Estimate,
    solution: methods.Solution,
    levels: Levels,
    moments: Moments,
    per_period: bool,
) -> None:
    beta, speeds, _ = levels.split(solution.point)
    chosen = slice(len(beta), len(beta) + len(speeds))
    free, influence = solution.unbounded[chosen], solution.influence[:, chosen]
    tests = {
        "instant_adjustment": wald(free - 1, influence, moments.n_used),
        "constant_speed": wald(np.diff(free), np.diff(influence), moments.n_used),
    }
    if solution.overidentification:
        statistic, df = solution.overidentification
        tests["overidentification"] = statistic, float(chdtrc(df, statistic))
    weakest = min(
        strength(equation, None if per_period else (beta, speed))
        for equation, speed in zip(moments.equations, speeds, strict=False)
    )
    estimate.p_values = {name: p for name, (_, p) in tests.items()}
    estimate.statistics = {f"chi2_{name}": statistic for name, (statistic, _) in tests.items()}
    estimate.statistics |= {"mean_speed": float(speeds.mean()), "weakest_first_stage": weakest}
    estimate.notes = [*estimate.notes, *weakness_notes(weakest)]
