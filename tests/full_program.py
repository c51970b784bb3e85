"""Eq. 12 and eq. 16 as the paper writes them, with nothing factored or left out."""

import numpy as np
import quadprog


def smoother_weights(x, z, bandwidths):
    """A, as (point, coefficient, row), by one weighted regression at each point."""
    weights = np.empty((len(x), x.shape[1], len(x)))
    for i, point in enumerate(z):
        gaps = z - point
        local = np.hstack([x, *(x * gap[:, None] for gap in gaps.T)])
        root = np.exp(-((gaps / bandwidths) ** 2).sum(axis=1) / 4)
        weights[i] = np.linalg.pinv(local * root[:, None])[: x.shape[1]] * root
    return weights


def solve(rows, bounds):
    """The q nearest to 1, with mean 1, for which rows @ q >= bounds."""
    n = rows.shape[1]
    normals, offsets = np.vstack([np.ones(n), rows]).T, np.r_[n, bounds]
    return quadprog.solve_qp(np.eye(n), np.ones(n), normals, offsets, meq=1, factorized=True)[0]
