"""The static frontier in which firm effects have a common pattern over time."""

import math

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

# Once another theta is this many times the anchor's, that one becomes the anchor.
LOPSIDED = 10.0
# A later start wins only by this much, in half the sum of squared standard residuals.
BETTER = 1e-4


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
    panel, (names, inputs) = model.panel, model.varying_within_periods()
    periods = [f"theta_{label}" for label in panel.periods]
    if len(periods) < 3:
        raise InputError("this needs at least 3 periods. Use within instead.", "time")
    if period_effects:
        x, labels = np.c_[inputs, np.eye(len(periods))[panel.period]], names + periods
    else:
        x = np.c_[np.ones(model.n), inputs, panel.on_calendar().position + 1]
        names = labels = ["Intercept", *names, "trend"]
    model.require_rows(x.shape[1] + len(periods) + panel.n_firms - 1)
    ols = LeastSquares(model.y, x, labels)
    ols.require_noise()
    scale = math.sqrt(model.n)
    arrays = (ols.residuals / ols.sigma, ols.basis * scale, np.ones(model.n, dtype=bool))
    squares, summit = _least_squares(*map(panel.wide, arrays))

    shift, loadings, effects, residuals = squares.unpack(summit.point)
    k, last = len(shift), loadings[-1]
    scores, hessian = squares.derivatives(summit.point)
    influence = scores @ np.linalg.pinv(-hessian, 1e-10, True)
    of_loadings = np.insert(influence[:, k:], squares.anchor, 0, axis=1)
    to_coefficients = ols.sigma * scale * ols.transform[: len(names)]
    values = [ols.coefficients[: len(names)] + to_coefficients @ shift, loadings / last]
    influences = [
        influence[:, :k] @ to_coefficients.T,
        (of_loadings - np.outer(of_loadings[:, -1], values[1])) / last,
    ]
    errors = Errors(names + periods, np.hstack(influences)).without(periods[-1:])
    performance = (-1 if cost else 1) * ols.sigma * np.outer(effects, loadings)
    efficiency = relative_efficiency(performance, squares.seen)[panel.firm, panel.period]
    mean = float(panel.means(efficiency).mean())
    notes = ["Some theta is negative, so firms' ranks flip over time."] * bool(values[1].min() < 0)
    if not summit.converged:
        notes.insert(
            0, "The search did not settle. Drop terms fixed within firms, or set period_effects."
        )
    estimate = Estimate(
        params=dict(zip(names + periods, np.concatenate(values), strict=True)),
        covariance=errors,
        statistics={"mean_efficiency": mean, "ssr": -2 * summit.loglik * ols.sigma**2},
        units=model.units({"efficiency": efficiency}),
        notes=notes,
        status="ok" if summit.converged else "not_converged",
        n_obs=model.n,
    )
    estimate._fitted = model.fitted(model.y - ols.sigma * residuals[panel.firm, panel.period])
    df = model.n - x.shape[1] - len(periods) - panel.n_firms + 1
    of_effects = np.sqrt(estimate.statistics["ssr"] / df / (squares.seen @ loadings**2))
    add_noise_level(estimate, of_effects[panel.firm] * np.abs(loadings[panel.period]), panel.period)
    return estimate


def _least_squares(y: np.ndarray, x: np.ndarray, seen: np.ndarray) -> tuple["_Squares", Maximum]:
    """The best search that settles. Each starts from the within estimator, which is theta = 1."""
    means = np.einsum("itk,i,is->isk", x, 1 / seen.sum(axis=1), seen)
    shift = np.linalg.lstsq((x - means).reshape(y.size, -1), y.ravel(), 1e-9)[0]
    errors = y - x @ shift
    best = _search(y, x, seen, shift, errors)
    # Shocks to whole periods can hide the firms' own pattern from the first start.
    of_firms = errors - seen * errors.sum(axis=0) / seen.sum(axis=0)
    other = _search(y, x, seen, shift, of_firms)
    if other[1].converged and (other[1].loglik > best[1].loglik + BETTER or not best[1].converged):
        return other
    return best


def _search(
    y: np.ndarray, x: np.ndarray, seen: np.ndarray, shift: np.ndarray, errors: np.ndarray
) -> tuple["_Squares", Maximum]:
    """Theta starts at the leading pattern of ``errors``. Its anchor cannot pass through 0."""

    def is_lopsided(point: np.ndarray) -> bool:
        return np.abs(point[len(shift) :]).max() > LOPSIDED

    loadings = np.linalg.eigh(errors.T @ errors)[1][:, -1]
    for _ in loadings:
        anchor = int(np.abs(loadings).argmax())
        squares = _Squares(y, x, seen, anchor)
        start = np.append(shift, np.delete(loadings / loadings[anchor], anchor))
        summit = maximize(squares, start, at_edge=is_lopsided)
        if not is_lopsided(summit.point):
            return squares, summit
        shift, loadings = squares.unpack(summit.point)[:2]
    return squares, Maximum(summit.point, summit.height, converged=False)


class _Squares:
    """Minus half the sum of squares, with the firm effects concentrated out.

    A point is the coefficients, then every theta but the anchor's, which is 1. On a balanced
    panel its maximum is the fixed point of eq. 3.12, which that iteration nears very slowly.
    """

    def __init__(self, y: np.ndarray, x: np.ndarray, seen: np.ndarray, anchor: int) -> None:
        self.y, self.x, self.seen, self.anchor = y, x, seen, anchor

    def unpack(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Coefficients, theta, firm effects and residuals."""
        shift, others = point[: self.x.shape[2]], point[self.x.shape[2] :]
        loadings = np.concatenate([others[: self.anchor], [1.0], others[self.anchor :]])
        errors = self.y - self.x @ shift
        effects = errors @ loadings / (self.seen @ loadings**2)
        return shift, loadings, effects, errors - self.seen * np.outer(effects, loadings)

    def derivatives(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each firm's gradient, and the Hessian."""
        shift, loadings, effects, residuals = self.unpack(point)
        x, weights = self.x, self.seen * effects[:, None]
        scores = np.hstack([np.einsum("it,itk->ik", residuals, x), residuals * weights])
        mixed, rows = np.einsum("it,itk->tk", weights, x), x.reshape(-1, len(shift))
        of_slopes = np.hstack([rows.T @ rows, mixed.T])
        curvature = np.vstack([of_slopes, np.hstack([mixed, np.diag((weights**2).sum(axis=0))])])
        by_effect = np.hstack([loadings @ x, weights * loadings - residuals])
        curvature -= (by_effect.T / (self.seen @ loadings**2)) @ by_effect
        free = np.arange(len(curvature)) != len(shift) + self.anchor
        return scores[:, free], -curvature[free][:, free]

    def __call__(self, point: np.ndarray) -> Height:
        def totals() -> tuple[np.ndarray, np.ndarray]:
            scores, hessian = self.derivatives(point)
            return scores.sum(axis=0), hessian

        return Height(-float((self.unpack(point)[3] ** 2).sum()) / 2, derivatives=totals)
