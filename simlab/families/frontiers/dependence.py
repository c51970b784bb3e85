"""Checks that a firm's rows are as independent as a frontier assumes."""

import math
from collections.abc import Callable

import numpy as np

from simlab.estimate.errors import Errors
from simlab.families.regression import Regression
from simlab.inference.covariance import Covariance
from simlab.inference.dependence import dependence_test

# Rows are taken to be dependent within firms at this p-value.
DEPENDENT = 0.01


def why_to_cluster(
    regression: Regression,
    x: np.ndarray,
    y: np.ndarray,
    has_effects: bool,
    errors: Callable[[Covariance], Errors] | None,
) -> str | None:
    """Why to cluster by firm, if firms are named and their rows are not independent.

    ``x`` has standardised regressors and ``y`` their residuals.
    """
    if regression.cluster_column is None or not 3 <= regression.panel.n_firms < regression.n:
        return None
    panel, slopes, df = regression.panel, x.shape[1], regression.n - x.shape[1]
    if has_effects:  # the model has an effect for each firm, so look at what is left
        x, y = (values - panel.means(values)[panel.firm] for values in (x, y))
        vectors, sizes, _ = np.linalg.svd(x, full_matrices=False)
        x = vectors[:, sizes > 1e-6 * math.sqrt(regression.n)]
        y, df = y - x @ (y @ x), regression.n - panel.n_firms - x.shape[1]
    if not x.shape[1] or df < 1 or not y.any():
        return None
    ratio, p = dependence_test(x / np.linalg.norm(x, axis=0), y, panel.firm, df)
    if p > DEPENDENT:
        return None
    if errors:
        robust, usual = errors("cluster").sizes(), errors("hessian").sizes()
        ratio = np.fmax.reduce((robust / usual)[:slopes] ** 2, initial=ratio)
    return (
        f"A firm's rows are not independent in the way that this model assumes (p = {p:.1g}), "
        f"which makes the standard errors up to {math.sqrt(ratio):.1f} times too small. The "
        f"intervals and tests allow for that, by clustering on {regression.cluster_column}. To "
        "get such standard errors too, set covariance to cluster."
    )
