"""Cost-system designs, and their likelihood at given parameter values."""

import warnings

import brute_force
import numpy as np

from dgp import cost_system
from dgp.translog import Translog, coefficient_names
from simlab.estimators.aps_cost_system.likelihood import Parameters, Quadrature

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
        sigma_xi=np.array([values[f"sigma_xi{j + 2}"] for j in range(size)]),
        rho_xi=values.get("rho_xi", 0.0),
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
