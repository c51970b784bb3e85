"""Standard errors of a maximum likelihood estimate."""

from typing import Literal

import numpy as np
from scipy.linalg import null_space

from simlab.estimators.maximize import Maximum, Objective, Region

Covariance = Literal["bhhh", "hessian", "sandwich"]


def standard_errors(
    objective: Objective,
    maximum: Maximum,
    region: Region,
    jacobian: np.ndarray,
    held: np.ndarray,
    kind: Covariance,
) -> np.ndarray:
    """Delta-method errors of the parameters whose derivatives are the rows of ``jacobian``.

    The combinations of coordinates in the rows of ``held`` are treated as known. Every error is
    NaN if the information matrix is not positive definite.
    """
    free = null_space(held) if len(held) else np.eye(len(maximum.point))
    scores = maximum.scores @ free
    try:
        # Along these directions the outer product of the scores is the identity.
        directions = free @ np.linalg.inv(np.linalg.qr(scores, mode="r"))
        root = np.eye(directions.shape[1])
        if kind != "bhhh":
            information = _information(objective, maximum, region, directions)
            factor = np.linalg.cholesky(information)
            root = np.linalg.inv(information if kind == "sandwich" else factor.T)
    except np.linalg.LinAlgError:
        return np.full(len(jacobian), np.nan)
    return np.linalg.norm(jacobian @ directions @ root, axis=1)


def _information(
    objective: Objective, maximum: Maximum, region: Region, directions: np.ndarray
) -> np.ndarray:
    """Minus the Hessian along the directions, by central differences of the gradient.

    Steps are a twentieth of a standard error: wide enough to step over kinks in the integrand.
    """
    slack = region.normals @ maximum.point - region.offsets
    columns = []
    for direction in directions.T:
        rates = np.abs(region.normals @ direction)
        moved = rates > 1e-9 * np.linalg.norm(region.normals, axis=1) * np.linalg.norm(direction)
        length = min(0.05, np.min(slack[moved] / rates[moved], initial=np.inf) / 2)
        length = max(length, 1e-6)
        behind = objective(maximum.point - length * direction)[1].sum(axis=0)
        ahead = objective(maximum.point + length * direction)[1].sum(axis=0)
        columns.append((behind - ahead) @ directions / (2 * length))
    matrix = np.array(columns)
    return (matrix + matrix.T) / 2
