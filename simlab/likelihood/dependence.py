"""Checks that a firm's rows are as independent as a model assumes."""

import math
from dataclasses import dataclass

import numpy as np

from simlab.data.panel import Panel
from simlab.inference.dependence import dependence_test, serial_correlation_test

# Rows are taken to be dependent within firms at this p-value.
DEPENDENT = 0.01


@dataclass(frozen=True)
class Residuals:
    """Those of least squares on ``x``, whose columns are uncorrelated with a mean square of 1.

    ``has_effects`` says whether the model allows for a lasting difference between firms.
    """

    x: np.ndarray
    values: np.ndarray
    panel: Panel
    has_effects: bool

    def dependence(self, noise: np.ndarray | None = None) -> tuple[float, float] | None:
        """If the rows are dependent: by what factor that raises the variances, and the p-value.

        A model's predicted ``noise`` is also tested for serial correlation. In a short panel the
        firms' effects take up most of that, so the residuals' variances do not show it.
        """
        if not 3 <= self.panel.n_firms < len(self.values):
            return None
        ratio, p = self._excess_variance()
        if p > DEPENDENT and noise is not None and self.panel.has_periods:
            p = serial_correlation_test(noise, self.panel.firm, self.panel.period)
        return (ratio, p) if p <= DEPENDENT else None

    def _excess_variance(self) -> tuple[float, float]:
        panel, x, residuals = self.panel, self.x, self.values
        n = len(residuals)
        df = n - x.shape[1]
        if self.has_effects:  # look at what the firms' effects leave
            x, residuals = (values - panel.means(values)[panel.firm] for values in (x, residuals))
            vectors, sizes, _ = np.linalg.svd(x, full_matrices=False)
            x = vectors[:, sizes > 1e-6 * math.sqrt(n)]
            residuals, df = residuals - x @ (residuals @ x), n - panel.n_firms - x.shape[1]
        if not x.shape[1] or df < 1 or not residuals.any():
            return 1.0, 1.0
        return dependence_test(x / np.linalg.norm(x, axis=0), residuals, panel.firm, df)


def dependence_note(factor: float, p: float, column: str | None) -> str:
    """``factor`` is that by which the standard errors are too small."""
    effect = "can make the usual standard errors too small"
    if round(factor, 1) > 1:
        effect = f"makes the usual standard errors up to {factor:.1f} times too small"
    return (
        f"A firm's rows are not independent in the way that this model assumes (p = {p:.1g}), "
        f"which {effect}. The intervals and tests allow for that, by clustering on {column}. To "
        "get such errors in std_errors too, set covariance to cluster."
    )
