"""Cost-system designs, and their likelihood at given parameter values."""

import warnings

import brute_force
import numpy as np
from scipy.optimize import least_squares

from dgp import cost_system
from dgp.translog import Translog, coefficient_names
from simlab.estimators.aps_cost_system.likelihood import Parameters, Quadrature
from simlab.families.cost_systems.equations import Labels, Rows
from simlab.families.cost_systems.roles import column_roles
from simlab.families.cost_systems.system import CostSystem

PAPER = [{"n_inputs": j, "n_outputs": m} for j in (2, 3) for m in (1, 2)]

# Ryu's table 1.5.2, model I, with outputs and prices that put first shares near 0.2.
BANKS = {
    "n_inputs": 3,
    "n_outputs": 2,
    "coefficients": {"beta_0": 0.5176, "beta_y1": 0.5130, "beta_y2": 0.4879}
    | {"beta_y1y1": 0.1180, "beta_y1y2": -0.1102, "beta_y2y2": 0.1005}
    | {"beta_w1": 0.3704, "beta_w2": 0.5368}
    | {"beta_w1w1": 0.1465, "beta_w1w2": -0.1370, "beta_w2w2": 0.1365}
    | {"beta_y1w1": 0.0088, "beta_y1w2": -0.0060, "beta_y2w1": 0.0156, "beta_y2w2": -0.0172},
    "sigma_v": 0.2868,
    "sigma_u": 0.2242,
    "sigma_xi": [0.5941, 0.6447],
    "rho_xi": 0.8137,
    "sigma_nu": [0.0625, 0.0218],
    "rho_nu": 0.5233,
    "theta": [0.3229, 0.0],
    "log_price_mean": [-4.0, -2.5, -1.3],
    "log_price_sd": [0.4, 0.3, 0.7],
    "log_output_scale": 1.0,
}


def draw(seed, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cost_system.simulate(np.random.default_rng(seed), **settings)


def system_of(data):
    return CostSystem(Rows(data, column_roles(data, "cost", None, None, None), Labels()))


def pieces(data, values):
    """The cost function, optimal shares and residuals (one row per equation) at given values."""
    outputs, prices, shares = (data.filter(regex=rf"^{x}\d").to_numpy() for x in "yws")
    m, j = outputs.shape[1], prices.shape[1]
    frontier = Translog.from_free([values[name] for name in coefficient_names(m, j)], m, j)
    optimal = frontier.shares(np.log(outputs), np.log(prices))
    epsilon = np.log(data["cost"]) - frontier.log_cost(np.log(outputs), np.log(prices))
    return frontier, optimal, np.vstack([epsilon, (shares - optimal).T[1:]])


def evaluate(data, values, kind="A"):
    frontier, optimal, residuals = pieces(data, values)
    size = len(residuals) - 1
    parameters = Parameters(
        frontier=frontier,
        sigma_v=values["sigma_v"],
        sigma_u=values["sigma_u"],
        xi_covariance=brute_force.covariance(values, "xi", size),
        nu_covariance=brute_force.covariance(values, "nu", size),
        theta=np.array([values[f"theta_1{j + 2}"] for j in range(size)]),
        copula=kind,
    )
    return Quadrature(optimal[:, 1:] + residuals[1:].T).evaluate(residuals, parameters)


def brute_logliks(data, values, kind="A", **grid):
    frontier, optimal, residuals = pieces(data, values)
    return brute_force.logliks(
        residuals[0], residuals[1:].T, optimal, frontier.ww, values, kind, **grid
    )


def pole_logliks(data, values, xi):
    """Brute force around the needle that a firm has near a pole of h, found from its true xi."""
    frontier, optimal, residuals = pieces(data, values)
    scales = np.sqrt(np.diag(brute_force.covariance(values, "xi", 2)))
    whiten = np.linalg.inv(np.linalg.cholesky(brute_force.covariance(values, "nu", 2)))
    logliks = []
    for shares, errors, start in zip(optimal, residuals.T, np.asarray(xi), strict=True):

        def noise(z, shares=shares, errors=errors):
            h = brute_force.allocative_terms(shares, frontier.ww, z[None] * scales)[1][0]
            return whiten @ (errors[1:] - h)

        def first_share(t, shares=shares, errors=errors, start=start):
            shadow = shares + np.append(0, t * start) @ frontier.ww
            total = (shadow * np.exp(-np.append(0, t * start))).sum()
            return shadow[0] - (shares[0] - errors[1:].sum()) * total

        near = least_squares(first_share, 1.0).x * start  # on the right side of the pole
        peak = least_squares(
            noise, near / scales, jac="cs", xtol=1e-15, x_scale="jac", max_nfev=9999
        )
        frame = peak.x, np.linalg.cholesky(np.linalg.inv(peak.jac.T @ peak.jac + np.eye(2)))
        firm = errors[0], errors[1:], shares, frontier.ww, values, "A"
        logliks.append(
            np.log(brute_force.posterior(*firm, np.arange(-40, 40, 0.08), 1, frame)[0].sum())
        )
    return np.array(logliks)
