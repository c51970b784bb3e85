"""What the equation in levels adds once the slopes are known: firm effects, intercept and trend.

Its *residuals* here are y_t - (1 - lambda_t) y_{t-1} - lambda_t x_t'beta. They still hold the
intercept, the trend and the firm's effect.
"""

from typing import NamedTuple

import numpy as np

from simlab.families.frontiers.relative_efficiency import relative_efficiency

# The intercept and trend count as unidentified if their design has a singular value below this.
# It is far above rounding, since the speeds and loadings in that design come from a search.
_IDENTIFICATION_TOLERANCE = 1e-5
# The periods' shifts and the firms' effects share one free direction, which this cut-off drops.
_RANK_TOLERANCE = 1e-9


class Parameters(NamedTuple):
    """The elasticities beta, and each period's speed lambda and loading theta."""

    beta: np.ndarray
    speeds: np.ndarray
    loadings: np.ndarray


class _FirmEffects(NamedTuple):
    effects: np.ndarray
    squared_loadings: np.ndarray  # each firm's sum of them, or infinity if it has no usable row
    shocks: np.ndarray  # what is left of the residuals


class Levels:
    """Eq. 2.4 in the ``periods`` that have a speed, which run from ``first`` to ``last``.

    The arrays' axes are the firm, the period and, for x, the input. A row is *usable* if its firm
    was also seen in the period before.
    """

    def __init__(
        self, y: np.ndarray, x: np.ndarray, seen: np.ndarray, first: int, last: int
    ) -> None:
        self.periods = slice(first, last + 1)
        periods_before = slice(first - 1, last)
        self._y = y[:, self.periods]
        self._lagged_y = y[:, periods_before]
        self._x = x[:, self.periods]
        self._times = np.arange(first, last + 1) + 1

        self._seen = seen[:, self.periods]
        self._usable = seen[:, self.periods] & seen[:, periods_before]
        self._n_usable = self._usable.sum(axis=0)
        self._period_means = [
            np.einsum("it,it...->t...", self._usable / self._n_usable, values)
            for values in (self._y, self._lagged_y, self._x)
        ]

    def parameters(self, point: np.ndarray) -> Parameters:
        """The parameters in a point. The last loading is 1, and the ratios give the others."""
        n_inputs, n_periods = self._x.shape[2], len(self._times)
        beta, speeds, ratios = np.split(point, [n_inputs, n_inputs + n_periods])
        loadings = np.append(np.cumprod(1 / ratios[::-1])[::-1], 1.0)
        return Parameters(beta, speeds, loadings)

    def intercept_and_trend(self, point: np.ndarray) -> np.ndarray:
        """These two coefficients, by least squares on the periods' mean residuals."""
        return self._from_mean_residuals(point) @ self._residuals(point, *self._period_means)

    def influence_on_intercept_and_trend(self, point: np.ndarray) -> np.ndarray:
        """Each firm's part in their error, through the periods' mean residuals alone."""
        influence_on_means = self._centred_residuals(point) / self._n_usable
        return influence_on_means @ self._from_mean_residuals(point).T

    def identifies_intercept_and_trend(self, point: np.ndarray) -> bool:
        """Whether lambda_t, t lambda_t and theta_t are linearly independent."""
        design = self._design_of_mean_residuals(point)
        return np.linalg.matrix_rank(design, _IDENTIFICATION_TOLERANCE) == design.shape[1]

    def efficiencies(self, point: np.ndarray, cost: bool) -> tuple[np.ndarray, np.ndarray]:
        """The efficiency of eq. 2.5 and its long-run counterpart, from the firm effects of eq. 3.8.

        The long-run shortfall is U_t = (1 - lambda_t) U_{t-1} + theta_t f, from theta f / lambda.
        """
        _, speeds, loadings = self.parameters(point)
        long_run_loadings = [loadings[0] / speeds[0] if speeds[0] else np.nan]
        for speed, loading in zip(speeds[1:], loadings[1:], strict=True):
            long_run_loadings.append((1 - speed) * long_run_loadings[-1] + loading)

        effects, squared_loadings, _ = self._firm_effects(point)
        performance = -effects if cost else effects
        is_scored = self._seen & np.isfinite(squared_loadings)[:, None]
        return (
            relative_efficiency(np.outer(performance, loadings), is_scored),
            relative_efficiency(np.outer(performance, long_run_loadings), is_scored),
        )

    def noise(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shocks, and the standard error of theta_t f_i. Both are NaN in unusable rows."""
        loadings = self.parameters(point).loadings
        _, squared_loadings, shocks = self._firm_effects(point)
        n_effects = np.isfinite(squared_loadings).sum()
        df = max(self._usable.sum() - n_effects - len(loadings) + 1, 1)
        effect_errors = np.sqrt((shocks**2).sum() / df / squared_loadings)
        row_errors = np.outer(effect_errors, np.abs(loadings))
        return np.where(self._usable, shocks, np.nan), np.where(self._usable, row_errors, np.nan)

    def _design_of_mean_residuals(self, point: np.ndarray) -> np.ndarray:
        """The regressors of the mean residuals, lambda_t (b0 + trend t) - theta_t E[f]."""
        _, speeds, loadings = self.parameters(point)
        return np.column_stack([speeds, speeds * self._times, loadings])

    def _from_mean_residuals(self, point: np.ndarray) -> np.ndarray:
        """The matrix that takes the periods' mean residuals to the intercept and the trend."""
        return np.linalg.pinv(self._design_of_mean_residuals(point))[:2]

    def _firm_effects(self, point: np.ndarray) -> _FirmEffects:
        """Regress each firm's residuals on the loadings (eq. 3.8)."""
        residuals = self._centred_residuals(point)
        loadings = self.parameters(point).loadings
        firm_loadings = self._usable * loadings
        squared_loadings = firm_loadings @ loadings
        squared_loadings = np.where(squared_loadings > 0, squared_loadings, np.inf)

        # The firms may differ between periods, so the periods' means are refitted with the effects.
        # These are the normal equations of their shifts, with the effects concentrated out.
        matrix = np.diag(self._n_usable) - (firm_loadings.T / squared_loadings) @ firm_loadings
        right_side = -(residuals @ loadings / squared_loadings) @ firm_loadings
        shifts = np.linalg.lstsq(matrix, right_side, _RANK_TOLERANCE)[0]

        effects = (residuals @ loadings - firm_loadings @ shifts) / squared_loadings
        shocks = residuals - self._usable * shifts - firm_loadings * effects[:, None]
        return _FirmEffects(effects, squared_loadings, shocks)

    def _centred_residuals(self, point: np.ndarray) -> np.ndarray:
        """The residuals less their period's mean, and 0 in unusable rows."""
        residuals = self._residuals(point, self._y, self._lagged_y, self._x)
        return (residuals - self._residuals(point, *self._period_means)) * self._usable

    def _residuals(
        self, point: np.ndarray, y: np.ndarray, lagged_y: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        beta, speeds, _ = self.parameters(point)
        return y - (1 - speeds) * lagged_y - speeds * (x @ beta)
