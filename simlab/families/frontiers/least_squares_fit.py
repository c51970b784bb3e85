"""The fit without inefficiency, which is least squares and is reported exactly."""

import math
from dataclasses import replace

import numpy as np

from simlab.estimate.errors import Errors
from simlab.inference.covariance import CLUSTERED, Kind, likelihood_root
from simlab.likelihood.edges import Edge
from simlab.likelihood.formula import FormulaModel

NO_TRACE = (
    "The residuals show no trace of this inefficiency. That is common in small samples even when "
    "firms are inefficient, so it does not show that they are efficient. Check that the frontier "
    "is of the right kind (cost)."
)


def standard_loglik(n: int) -> float:
    """That of least squares, when its residuals have unit variance."""
    return -n * (math.log(2 * math.pi) + 1) / 2


def as_least_squares(edge: Edge, model: FormulaModel, cost: bool) -> Edge:
    """The edge without inefficiency, with the coefficients and sigma_v of least squares."""
    values = dict(zip(model.slopes, model.ols.coefficients.tolist(), strict=True))
    note = (
        "The maximum is least squares, with sigma_u = 0: the residuals have the wrong skew for "
        f"a {'cost' if cost else 'production'} frontier or, in a panel, no lasting firm effect. "
        "This is common in small samples even when firms are inefficient, so it does not show "
        "that they are efficient. Check that the frontier is of the right kind (cost). The "
        "standard errors take sigma_u = 0 as known."
    )
    return replace(edge, note=note, values={**edge.values, **values, "sigma_v": model.ols.sigma})


def least_squares_errors(model: FormulaModel, kind: Kind) -> Errors:
    """Of the normal likelihood, in coordinates in which its information is the identity."""
    ols = model.ols
    n, k = ols.basis.shape

    def scores(step: np.ndarray | None) -> np.ndarray:
        z, spread = ols.residuals / ols.sigma, 1.0
        if step is not None:
            spread += step[k] / math.sqrt(2 * n)
            z = (z - ols.basis @ step[:k]) / spread
        return np.c_[ols.basis * z[:, None], (z * z - 1) / math.sqrt(2 * n)] / spread

    clusters = model.regression.clusters(by_firm=False) if kind in CLUSTERED else None
    root, df = likelihood_root(kind, np.eye(k + 1), scores, lambda d: d.T @ d, True, clusters)
    root = ols.sigma * np.c_[root[:, :k] @ ols.transform.T, root[:, k] / math.sqrt(2 * n)]
    return Errors([*model.slopes, "sigma_v"], root, model.limits, df=df).ordered(model.names)
