"""The baseline of the cost system's benchmarks: one evaluation of Ryu's eq. 1.3.4, in NumPy."""

import numpy as np
from scipy.special import ndtri

from dgp.copulas import APSCopula
from dgp.draws import correlation_matrix, uniform
from dgp.translog import Translog, coefficient_names

DRAWS = 10_000


def halton_draws(firms, n_inputs):
    """Each firm's own, as in the paper."""
    rng = np.random.default_rng(0)
    return (uniform(rng, DRAWS, n_inputs, method="halton") + rng.random((firms, 1, n_inputs))) % 1


def simulated_loglik(data, values, zeta):
    """Vectorised over the draws, which are made beforehand.

    If ``zeta`` has only one set, all firms share it, and it is transformed once.
    """
    size = zeta.shape[2] - 1
    y, w, s = (data.filter(regex=rf"^{x}\d").to_numpy() for x in "yws")
    names = coefficient_names(y.shape[1], size + 1)
    frontier = Translog.from_free([values[name] for name in names], y.shape[1], size + 1)
    optimal = frontier.shares(np.log(y), np.log(w))
    epsilon = np.log(data["cost"].to_numpy()) - frontier.log_cost(np.log(y), np.log(w))
    thetas, xi_scales, nu_scales = (
        np.array([values[f"{stem}{j + 2}"] for j in range(size)])
        for stem in ("theta_1", "sigma_xi", "sigma_nu")
    )
    copula = APSCopula(np.nan_to_num(thetas).tolist(), values.get("rho_xi", 0.0))
    nu_covariance = np.outer(nu_scales, nu_scales) * correlation_matrix(
        values.get("rho_nu", 0.0), size
    )
    whitener = np.linalg.inv(np.linalg.cholesky(nu_covariance))
    loglik = 0.0
    for firm in range(len(epsilon)):
        if firm < len(zeta):
            omega = copula.inverse_rosenblatt(zeta[firm])
            u = values["sigma_u"] * ndtri((1 + omega[:, 0]) / 2)
            xi = np.ascontiguousarray((xi_scales * ndtri(omega[:, 1:])).T)
        shift = frontier.ww[:, 1:] @ xi
        spending = optimal[firm, :, None] + shift
        spending[1:] *= np.exp(-xi)
        total = spending.sum(axis=0)
        g = ((optimal[firm, 1:, None] + shift[1:] / 2) * xi).sum(axis=0) + np.log(total)
        nu = whitener @ (s[firm, 1:, None] - spending[1:] / total)
        squares = ((epsilon[firm] - u - g) / values["sigma_v"]) ** 2 + (nu**2).sum(axis=0)
        loglik += np.log(np.nansum(np.exp(-squares / 2)) / DRAWS)
    scale = values["sigma_v"] / whitener.diagonal().prod() * (2 * np.pi) ** ((size + 1) / 2)
    return loglik - len(epsilon) * np.log(scale)
