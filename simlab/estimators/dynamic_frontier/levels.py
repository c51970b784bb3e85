"""What the equation in levels adds once the slopes are known: firm effects, intercept and trend."""

import numpy as np

from simlab.families.frontiers.relative_efficiency import relative_efficiency


class Levels:
    """Eq. 2.4 in the periods that have a speed. Arrays are (firm, period, ...)."""

    def __init__(
        self, y: np.ndarray, x: np.ndarray, seen: np.ndarray, first: int, last: int
    ) -> None:
        self.now, before = slice(first, last + 1), slice(first - 1, last)
        self._y, self._lag, self._x = y[:, self.now], y[:, before], x[:, self.now]
        self._seen, self._usable = seen[:, self.now], seen[:, self.now] & seen[:, before]
        self._counts, self._times = self._usable.sum(axis=0), np.arange(first, last + 1) + 1
        self._means = [
            np.einsum("it,it...->t...", self._usable / self._counts, v)
            for v in (self._y, self._lag, self._x)
        ]

    def split(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """beta, lambda and theta, with the last theta 1."""
        beta, speeds, ratios = np.split(point, np.cumsum([self._x.shape[2], len(self._times)]))
        return beta, speeds, np.append(np.cumprod(1 / ratios[::-1])[::-1], 1.0)

    def frontier(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(beta_0, trend), and the map to them from the periods' mean residuals.

        Those means are lambda_t beta_0 + t lambda_t trend - theta_t E[f].
        """
        _, speeds, loadings = self.split(point)
        solver = np.linalg.pinv(np.column_stack([speeds, speeds * self._times, loadings]))[:2]
        return solver @ self._residuals(point, *self._means), solver

    def frontier_is_identified(self, point: np.ndarray) -> bool:
        """Whether lambda_t, t lambda_t and theta_t are linearly independent."""
        _, speeds, loadings = self.split(point)
        return np.linalg.matrix_rank(np.c_[speeds, speeds * self._times, loadings], 1e-5) == 3

    def mean_influence(self, point: np.ndarray) -> np.ndarray:
        """Each firm's part in the error of the periods' mean residuals."""
        return self._centred(point) / self._counts

    def efficiencies(self, point: np.ndarray, cost: bool) -> tuple[np.ndarray, np.ndarray]:
        """Eq. 2.5 and its long-run counterpart, from the firm effects of eq. 3.8.

        The long-run shortfall is U_t = (1 - lambda_t) U_{t-1} + theta_t f, from theta f / lambda.
        """
        _, speeds, loadings = self.split(point)
        effects, sizes, _ = self._effects(point)
        effects, known = effects * (-1 if cost else 1), np.isfinite(sizes)
        accumulated = [loadings[0] / speeds[0] if speeds[0] else np.nan]
        for speed, loading in zip(speeds[1:], loadings[1:], strict=True):
            accumulated.append((1 - speed) * accumulated[-1] + loading)
        present = self._seen & known[:, None]
        return (
            relative_efficiency(np.outer(effects, loadings), present),
            relative_efficiency(np.outer(effects, accumulated), present),
        )

    def noise(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, and the standard error of theta_t f_i. Both are NaN without a lag."""
        (_, sizes, residuals), loadings = self._effects(point), self.split(point)[2]
        df = max(self._usable.sum() - np.isfinite(sizes).sum() - len(loadings) + 1, 1)
        errors = np.outer(np.sqrt((residuals**2).sum() / df / sizes), np.abs(loadings))
        return np.where(self._usable, residuals, np.nan), np.where(self._usable, errors, np.nan)

    def _effects(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Eq. 3.8, each firm's sum of squared loadings (infinite if none), and what is left."""
        residuals, loadings = self._centred(point), self.split(point)[2]
        weights = self._usable * loadings
        sizes = np.where(weights @ loadings > 0, weights @ loadings, np.inf)
        # Period means are refitted with the effects, since the firms may differ between periods.
        crowding = np.diag(self._counts) - (weights.T / sizes) @ weights
        shifts = np.linalg.lstsq(crowding, -(residuals @ loadings / sizes) @ weights, 1e-9)[0]
        effects = (residuals @ loadings - weights @ shifts) / sizes
        return effects, sizes, residuals - self._usable * shifts - weights * effects[:, None]

    def _centred(self, point: np.ndarray) -> np.ndarray:
        residuals = self._residuals(point, self._y, self._lag, self._x)
        return (residuals - self._residuals(point, *self._means)) * self._usable

    def _residuals(
        self, point: np.ndarray, y: np.ndarray, lag: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        beta, speeds, _ = self.split(point)
        return y - (1 - speeds) * lag - speeds * (x @ beta)
