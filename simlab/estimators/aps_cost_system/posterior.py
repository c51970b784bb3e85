"""Each firm's inefficiency as exact posterior means, from the nodes of the likelihood."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from dgp.copulas import APSCopula
from dgp.draws import EDGE
from simlab.estimators.aps_cost_system import integrand as f
from simlab.estimators.aps_cost_system.likelihood import Parameters, Quadrature
from simlab.estimators.aps_cost_system.tables import LOW, mean_tilt
from simlab.families.frontiers import half_normal


def posterior_means(
    quadrature: Quadrature, residuals: np.ndarray, p: Parameters
) -> dict[str, np.ndarray]:
    """E[exp(-u - g)], E[u], E[g] and E[xi], given each firm's cost and shares.

    Given xi, u / s* is a truncated normal about x, tilted by 1 + k (1 - 2 omega_1). Multiplying
    by u differentiates in x, and multiplying by exp(-u) shifts x, so all comes from m(x).
    """
    size, n = len(p.theta), residuals.shape[1]
    copula = APSCopula(p.theta.tolist(), p.rho_xi, p.copula)
    noise_ratio = p.sigma_v / math.hypot(p.sigma_v, p.sigma_u)
    spread = p.sigma_u * noise_ratio
    sums = np.zeros((4 + size, n))
    for owners, nodes in quadrature.nodes(residuals, p):
        matters = nodes[:, f.WEIGHT] > 0
        owners, nodes = owners[matters], nodes[matters]
        error, weight, xi = nodes[:, f.ERROR], nodes[:, f.WEIGHT], nodes[:, f.XI2 : f.XI2 + size]
        x = np.maximum(error * half_normal.slope(p.sigma_v, p.sigma_u), LOW)
        knots = np.sinh(np.linspace(np.arcsinh(x.min() - spread - 1), np.arcsinh(x.max() + 1), 200))
        m = CubicSpline(knots, mean_tilt(knots, noise_ratio))
        k = copula.tilt(np.clip(ndtr(xi / p.sigma_xi), EDGE, 1 - EDGE))
        technical, efficiency = half_normal.conditional_moments(error, p.sigma_v, p.sigma_u)
        allocative, tilt = residuals[0, owners] - error, 1 + k * m(x)
        terms = [
            tilt,
            np.exp(-allocative) * efficiency * (1 + k * m(x - spread)),
            tilt * technical + k * spread * m(x, 1),
            tilt * allocative,
            *(tilt * xi.T),
        ]
        sums += [np.bincount(owners, weight * term, minlength=n) for term in terms]
    return named_units(*(sums[1:] / sums[0]))


def named_units(
    efficiency: np.ndarray, technical: np.ndarray, allocative: np.ndarray, *xi: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns of ``units``. Efficiency passes 1 only where g < 0, and is capped there."""
    columns = {"efficiency": np.minimum(efficiency, 1.0), "u": technical + allocative}
    columns |= {"u_technical": technical, "u_allocative": allocative}
    return columns | {f"xi{j}": column for j, column in enumerate(xi, 2)}
