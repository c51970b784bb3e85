"""Checks that a firm's rows are as independent as a model assumes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simlab.data.panel import Panel
from simlab.inference.dependence import dependence_test, serial_correlation_test

# Rows are taken to be dependent within firms at this p-value. It is low, since clustering rows that
# are independent only costs precision.
DEPENDENCE_P_VALUE = 0.01
# Fewer firms than this say too little about how firms differ.
FEWEST_FIRMS = 3
# A combination of regressors that keeps less than this share of its size within firms is constant
# within them, apart from rounding.
NO_WITHIN_VARIATION = 1e-6


class Dependence(NamedTuple):
    """The factor by which dependence raises the variances, and the p-value of independence."""

    variance_ratio: float
    p_value: float


@dataclass(frozen=True)
class Residuals:
    """The residuals, in ``values``, of least squares on ``x``.

    The columns of ``x`` are uncorrelated, with a mean square of 1. ``has_effects`` says whether the
    model allows for a lasting difference between firms.
    """

    x: np.ndarray
    values: np.ndarray
    panel: Panel
    has_effects: bool

    def dependence(self, noise: np.ndarray | None = None) -> Dependence | None:
        """The dependence among a firm's rows, or None if the tests find none.

        A model's predicted ``noise`` is also tested for serial correlation. In a short panel the
        firms' effects take up most of that, so the residuals' variances do not show it.
        """
        panel = self.panel
        if not FEWEST_FIRMS <= panel.n_firms < len(self.values):
            return None

        variance_ratio, p_value = self._test_of_variances()
        if p_value > DEPENDENCE_P_VALUE and noise is not None and panel.has_periods:
            p_value = serial_correlation_test(noise, panel.firm, panel.period)
        if p_value <= DEPENDENCE_P_VALUE:
            return Dependence(variance_ratio, p_value)
        return None

    def _test_of_variances(self) -> tuple[float, float]:
        """The mean ratio of clustered to classical variances, and its p-value."""
        if self.has_effects:
            x, residuals = self._within_firms()
            df = len(residuals) - self.panel.n_firms - x.shape[1]
        else:
            x, residuals = self.x, self.values
            df = len(residuals) - x.shape[1]

        if x.shape[1] == 0 or df < 1 or not residuals.any():  # there is nothing to test
            return 1.0, 1.0
        return dependence_test(x / np.linalg.norm(x, axis=0), residuals, self.panel.firm, df)

    def _within_firms(self) -> tuple[np.ndarray, np.ndarray]:
        """A basis of the regressors, and the residuals, once the firms' effects are removed."""
        panel = self.panel
        x = self.x - panel.means(self.x)[panel.firm]
        deviations = self.values - panel.means(self.values)[panel.firm]

        vectors, singular_values, _ = np.linalg.svd(x, full_matrices=False)
        basis = vectors[:, singular_values > NO_WITHIN_VARIATION * math.sqrt(len(deviations))]
        return basis, deviations - basis @ (deviations @ basis)


def dependence_note(factor: float, p_value: float, column: str | None) -> str:
    """The note for a fit that was clustered on ``column`` because its rows are dependent.

    ``factor`` is that by which the usual standard errors are too small.
    """
    if round(factor, 1) > 1:
        effect = f"makes the usual standard errors up to {factor:.1f} times too small"
    else:
        effect = "can make the usual standard errors too small"
    return (
        "A firm's rows are not independent in the way that this model assumes "
        f"(p = {p_value:.1g}), which {effect}. The intervals and tests allow for that, by "
        f"clustering on {column}. To get such errors in std_errors too, set covariance to cluster."
    )
