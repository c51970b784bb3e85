"""The strength of one period's instruments."""

import numpy as np

from simlab.estimators.dynamic_frontier.equations import Equation

# A canonical correlation above this is 1 but for rounding: that regressor is its own instrument.
_PERFECT_CORRELATION = 1 - 1e-10
# This cap on a squared correlation keeps the statistic finite.
_LARGEST_R_SQUARED = 1 - 1e-12


def strength_for_slopes(equation: Equation) -> float:
    """The Cragg-Donald statistic for all the slopes, which the per-period method estimates."""
    return _cragg_donald(equation.regressors, equation.instruments)


def strength_for_speed_and_ratio(
    equation: Equation, beta: np.ndarray, earlier_speed: float
) -> float:
    """The Cragg-Donald statistic for the joint method, given beta and lambda_{t-1}.

    It is for the two combinations of regressors that lambda_t and r_t multiply.
    """
    first_lag, second_lag = equation.regressors.T[:2]
    x_now, x_before = np.split(equation.regressors[:, 2:], 2, axis=1)
    speed_regressor = first_lag - x_now @ beta
    ratio_regressor = (
        first_lag - (1 - earlier_speed) * second_lag - earlier_speed * (x_before @ beta)
    )
    return _cragg_donald(np.column_stack([speed_regressor, ratio_regressor]), equation.instruments)


def _cragg_donald(regressors: np.ndarray, instruments: np.ndarray) -> float:
    """The F of the least canonical correlation, which for one regressor is the first-stage F."""
    n_firms, n_instruments = instruments.shape
    correlations = np.linalg.svd(instruments.T @ np.linalg.qr(regressors).Q, compute_uv=False)
    n_excluded = n_instruments - int((correlations > _PERFECT_CORRELATION).sum())
    r_squared = min(correlations[-1] ** 2, _LARGEST_R_SQUARED)
    return float(r_squared / (1 - r_squared) * (n_firms - n_instruments - 1) / max(n_excluded, 1))
