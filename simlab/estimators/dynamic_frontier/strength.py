"""The strength of one period's instruments."""

import numpy as np

from simlab.estimators.dynamic_frontier.equations import Equation


def strength(equation: Equation, structural: tuple[np.ndarray, float] | None) -> float:
    """The Cragg-Donald statistic, which for one regressor is the first-stage F.

    Per period, it is for all the slopes. Jointly, given (beta, lambda_{t-1}), it is for the two
    combinations of regressors that lambda_t and r_t multiply.
    """
    columns = equation.regressors
    if structural is not None:
        (beta, speed), (lag, second_lag) = structural, columns.T[:2]
        now, before = (x @ beta for x in np.split(columns[:, 2:], 2, axis=1))
        columns = np.column_stack([lag - now, lag - (1 - speed) * second_lag - speed * before])
    n, count = equation.instruments.shape
    correlations = np.linalg.svd(
        equation.instruments.T @ np.linalg.qr(columns)[0], compute_uv=False
    )
    excluded = count - int((correlations > 1 - 1e-10).sum())
    weakest = min(correlations[-1] ** 2, 1 - 1e-12)
    return float(weakest / (1 - weakest) * (n - count - 1) / max(excluded, 1))
