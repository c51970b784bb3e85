"""The static frontier in which firm effects have a common pattern over time.

The model is y_it = x_it'b + theta_t k_i + noise, with an *effect* k_i for each firm and a *loading*
theta_t for each period. Only their product is identified. So the search fixes the loading of one
period, the *anchor*, at 1, and the fit reports the loadings relative to the last period's.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from dgp.errors import InputError
from dgp.parts.corrections import Correction
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.families.frontiers.relative_efficiency import add_noise_level, relative_efficiency
from simlab.families.regression import Regression, check_data
from simlab.inference.estimator import ByJackknife, estimator
from simlab.numerics.least_squares import LeastSquares
from simlab.numerics.optimizer import Maximum, maximize
from simlab.numerics.steps import Height

__all__ = ["check_data", "fit"]

CORRECTIONS = [Correction(2, "its search could stop short of the least sum of squares.")]

# Once another loading is this many times the anchor's, its period becomes the anchor.
LARGEST_LOADING = 10.0
# The second start wins only by this much, in half the sum of squared standard residuals, so that
# rounding does not choose between two searches that reached the same minimum.
LEAST_IMPROVEMENT = 1e-4
# Terms that are fixed within firms leave only rounding in the within estimator. This drops them.
_WITHIN_RANK_TOLERANCE = 1e-9
# A direction with less than this share of the largest curvature is not identified.
_HESSIAN_RANK_TOLERANCE = 1e-10


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str,
    cost: bool = False,
    period_effects: bool = False,
    inference: ByJackknife = "wald",
) -> Estimate:
    """Static frontier y = x'b + theta_t k_i of Lee and Schmidt (Bhattacharyya, eq. 3.10 to 3.12).

    formula: as in 'log(y) ~ log(x1) + log(x2)'; a trend is added
    entity: column of firms
    time: column of periods: numbers, quarters, months or dates
    cost: the best firm has the lowest effect
    period_effects: give each period its own intercept, in place of the intercept and trend
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    model = Regression(data, formula, entity, time)
    model.require_repeats()
    panel = model.panel
    names, inputs = model.varying_within_periods()
    loading_names = [f"theta_{label}" for label in panel.periods]
    n_periods = len(loading_names)
    if n_periods < 3:
        raise InputError("this needs at least 3 periods. Use within instead.", "time")

    # The first columns of x have the coefficients that are reported, which ``names`` lists.
    if period_effects:
        x = np.c_[inputs, np.eye(n_periods)[panel.period]]
        column_names = names + loading_names
    else:
        x = np.c_[np.ones(model.n), inputs, panel.on_calendar().position + 1]
        names = column_names = ["Intercept", *names, "trend"]
    n_parameters = x.shape[1] + n_periods + panel.n_firms - 1
    model.require_rows(n_parameters)

    # The search corrects least squares, in coordinates where everything has a variance of 1.
    ols = LeastSquares(model.y, x, column_names)
    ols.require_noise()
    root_n = math.sqrt(model.n)
    seen = panel.wide(np.ones(model.n, dtype=bool))
    objective, maximum = _best_search(
        panel.wide(ols.residuals / ols.sigma), panel.wide(ols.basis * root_n), seen
    )
    shift, loadings, effects, residuals = objective.unpack(maximum.point)

    shift_to_coefficients = ols.sigma * root_n * ols.transform[: len(names)]
    coefficients = ols.coefficients[: len(names)] + shift_to_coefficients @ shift
    thetas = loadings / loadings[-1]
    influence = _influence(objective, maximum.point, shift_to_coefficients)
    errors = Errors(names + loading_names, influence).without([loading_names[-1]])

    sign = -1 if cost else 1
    performance = sign * ols.sigma * np.outer(effects, loadings)
    efficiency = relative_efficiency(performance, seen)[panel.firm, panel.period]
    ssr = -2 * maximum.loglik * ols.sigma**2

    estimate = Estimate(
        params=dict(zip(errors.names, np.concatenate([coefficients, thetas]), strict=True)),
        covariance=errors,
        statistics={"mean_efficiency": float(panel.means(efficiency).mean()), "ssr": ssr},
        units=model.units({"efficiency": efficiency}),
        notes=_notes(maximum, thetas),
        status="ok" if maximum.converged else "not_converged",
        n_obs=model.n,
    )
    estimate._fitted = model.fitted(model.y - ols.sigma * residuals[panel.firm, panel.period])
    effect_errors = np.sqrt(ssr / (model.n - n_parameters) / (seen @ loadings**2))
    row_errors = effect_errors[panel.firm] * np.abs(loadings[panel.period])
    add_noise_level(estimate, row_errors, panel.period)
    return estimate


class _Parts(NamedTuple):
    """What a point of the search stands for."""

    shift: np.ndarray  # of the coefficients, from those of least squares
    loadings: np.ndarray
    effects: np.ndarray
    residuals: np.ndarray


class _Objective:
    """Minus half the sum of squares, with the firm effects concentrated out.

    The arrays' axes are the firm, the period and, for x, the regressor. A point has the shift of
    the coefficients, and then every loading but the anchor's, which is 1. On a balanced panel the
    maximum is the fixed point of eq. 3.12, which that iteration nears very slowly.
    """

    def __init__(self, y: np.ndarray, x: np.ndarray, seen: np.ndarray, anchor: int) -> None:
        self.y = y
        self.x = x
        self.seen = seen
        self.anchor = anchor

    def __call__(self, point: np.ndarray) -> Height:
        def gradient_and_hessian() -> tuple[np.ndarray, np.ndarray]:
            scores, hessian = self.derivatives(point)
            return scores.sum(axis=0), hessian

        ssr = float((self.unpack(point).residuals ** 2).sum())
        return Height(-ssr / 2, derivatives=gradient_and_hessian)

    def unpack(self, point: np.ndarray) -> _Parts:
        """A point's shift and loadings, with the best firm effects and the residuals there."""
        n_regressors = self.x.shape[2]
        shift, free_loadings = point[:n_regressors], point[n_regressors:]
        before, after = free_loadings[: self.anchor], free_loadings[self.anchor :]
        loadings = np.concatenate([before, [1.0], after])

        errors = self.y - self.x @ shift
        effects = errors @ loadings / (self.seen @ loadings**2)
        return _Parts(shift, loadings, effects, errors - self.seen * np.outer(effects, loadings))

    def derivatives(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each firm's gradient as a row, and the Hessian."""
        shift, loadings, effects, residuals = self.unpack(point)
        x = self.x
        row_effects = self.seen * effects[:, None]
        scores = np.hstack([np.einsum("it,itk->ik", residuals, x), residuals * row_effects])

        # Minus the Hessian in the shift and all the loadings, with the effects as they are.
        stacked_x = x.reshape(-1, len(shift))
        cross_block = np.einsum("it,itk->tk", row_effects, x)
        shift_rows = np.hstack([stacked_x.T @ stacked_x, cross_block.T])
        loading_rows = np.hstack([cross_block, np.diag((row_effects**2).sum(axis=0))])
        information = np.vstack([shift_rows, loading_rows])

        # The effects follow the point, which takes away their part of the information.
        cross_with_effects = np.hstack([loadings @ x, row_effects * loadings - residuals])
        information -= (cross_with_effects.T / (self.seen @ loadings**2)) @ cross_with_effects

        is_free = np.arange(len(information)) != len(shift) + self.anchor
        return scores[:, is_free], -information[is_free][:, is_free]


class _Search(NamedTuple):
    """Where a search ended, and the objective whose anchor gives that point its meaning."""

    objective: _Objective
    maximum: Maximum


def _best_search(y: np.ndarray, x: np.ndarray, seen: np.ndarray) -> _Search:
    """The better of two searches. Each starts from the within estimator, which is theta = 1."""
    firm_means = np.einsum("itk,i,is->isk", x, 1 / seen.sum(axis=1), seen)
    deviations = (x - firm_means).reshape(y.size, -1)
    shift = np.linalg.lstsq(deviations, y.ravel(), _WITHIN_RANK_TOLERANCE)[0]
    errors = y - x @ shift
    first = _search(y, x, seen, shift, errors)

    # Shocks to whole periods can hide the firms' own pattern from the first start.
    centred_errors = errors - seen * errors.sum(axis=0) / seen.sum(axis=0)
    second = _search(y, x, seen, shift, centred_errors)

    is_higher = second.maximum.loglik > first.maximum.loglik + LEAST_IMPROVEMENT
    if second.maximum.converged and (is_higher or not first.maximum.converged):
        return second
    return first


def _search(
    y: np.ndarray, x: np.ndarray, seen: np.ndarray, shift: np.ndarray, errors: np.ndarray
) -> _Search:
    """Search from a shift, and from loadings that are the leading pattern of ``errors`` in time.

    The anchor's loading cannot pass through 0, since the others would run off as it neared that. So
    the search then starts again with a new anchor, at most once for each period.
    """

    def needs_new_anchor(point: np.ndarray) -> bool:
        return np.abs(point[len(shift) :]).max() > LARGEST_LOADING

    loadings = np.linalg.eigh(errors.T @ errors).eigenvectors[:, -1]
    for _ in range(len(loadings)):
        anchor = int(np.abs(loadings).argmax())
        objective = _Objective(y, x, seen, anchor)
        start = np.append(shift, np.delete(loadings / loadings[anchor], anchor))
        maximum = maximize(objective, start, at_edge=needs_new_anchor)
        if not needs_new_anchor(maximum.point):
            return _Search(objective, maximum)
        parts = objective.unpack(maximum.point)
        shift, loadings = parts.shift, parts.loadings
    return _Search(objective, Maximum(maximum.point, maximum.height, converged=False))


def _influence(
    objective: _Objective, point: np.ndarray, shift_to_coefficients: np.ndarray
) -> np.ndarray:
    """Each firm's part in the error of the coefficients, and of the loadings over the last one."""
    shift, loadings, _, _ = objective.unpack(point)
    scores, hessian = objective.derivatives(point)
    on_point = scores @ np.linalg.pinv(-hessian, _HESSIAN_RANK_TOLERANCE, hermitian=True)
    on_coefficients = on_point[:, : len(shift)] @ shift_to_coefficients.T

    on_loadings = np.insert(on_point[:, len(shift) :], objective.anchor, 0, axis=1)
    last_loading = loadings[-1]
    on_thetas = (on_loadings - np.outer(on_loadings[:, -1], loadings / last_loading)) / last_loading
    return np.hstack([on_coefficients, on_thetas])


def _notes(maximum: Maximum, thetas: np.ndarray) -> list[str]:
    notes = []
    if not maximum.converged:
        notes.append(
            "The search did not settle. Drop terms fixed within firms, or set period_effects."
        )
    if thetas.min() < 0:
        notes.append("Some theta is negative, so firms' ranks flip over time.")
    return notes
