"""The fit without inefficiency, which is least squares and is reported exactly."""

import math
from dataclasses import replace

import numpy as np

from simlab.estimate.errors import Errors
from simlab.inference.covariance import CLUSTERED, Kind, likelihood_root
from simlab.likelihood.edges import Edge
from simlab.likelihood.formula import FormulaModel

# The note of a fit in which a half-normal or other one-sided error has vanished.
NO_TRACE = (
    "The residuals show no trace of this inefficiency. That is common in small samples even when "
    "firms are inefficient, so it does not show that they are efficient. Check that the frontier "
    "is of the right kind (cost)."
)


def standard_loglik(n: int) -> float:
    """The log-likelihood of least squares on n rows, when its residuals have unit variance."""
    return -n * (math.log(2 * math.pi) + 1) / 2


def as_least_squares(edge: Edge, model: FormulaModel, cost: bool) -> Edge:
    """The edge without inefficiency, with the coefficients and sigma_v of least squares."""
    coefficients = dict(zip(model.slopes, model.ols.coefficients.tolist(), strict=True))
    values = {**edge.values, **coefficients, "sigma_v": model.ols.sigma}
    note = (
        "The maximum is least squares, with sigma_u = 0: the residuals have the wrong skew for "
        f"a {'cost' if cost else 'production'} frontier or, in a panel, no lasting firm effect. "
        "This is common in small samples even when firms are inefficient, so it does not show "
        "that they are efficient. Check that the frontier is of the right kind (cost). The "
        "standard errors take sigma_u = 0 as known."
    )
    return replace(edge, note=note, values=values)


def least_squares_errors(model: FormulaModel, kind: Kind) -> Errors:
    """The errors of the coefficients and sigma_v, from the normal likelihood.

    They are found in coordinates in which its information is the identity: k for the coefficients,
    and one for sigma_v.
    """
    ols = model.ols
    n, k = ols.basis.shape
    sigma_unit = math.sqrt(2 * n)  # the root of the information in log sigma_v

    def scores_after(step: np.ndarray | None) -> np.ndarray:
        """Each row's scores at the maximum, or after a step from it."""
        z = ols.residuals / ols.sigma
        sigma_factor = 1.0
        if step is not None:
            sigma_factor += step[k] / sigma_unit
            z = (z - ols.basis @ step[:k]) / sigma_factor
        return np.c_[ols.basis * z[:, None], (z * z - 1) / sigma_unit] / sigma_factor

    def information_along(directions: np.ndarray) -> np.ndarray:
        return directions.T @ directions

    clusters = model.regression.clusters(by_firm=False) if kind in CLUSTERED else None
    root, df = likelihood_root(kind, np.eye(k + 1), scores_after, information_along, True, clusters)
    root = ols.sigma * np.c_[root[:, :k] @ ols.transform.T, root[:, k] / sigma_unit]
    return Errors([*model.slopes, "sigma_v"], root, model.limits, df=df).ordered(model.names)
