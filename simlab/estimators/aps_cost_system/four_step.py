"""Each firm's inefficiency by the paper's four steps (Ryu, section 1.4)."""

import numpy as np

from dgp.translog import Translog
from simlab.estimators.aps_cost_system.likelihood import Parameters
from simlab.families.frontiers import half_normal
from simlab.numerics.deconvolution import conditional_modes

SOLVED = 1e-8


def four_steps(
    optimal: np.ndarray, residuals: np.ndarray, p: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of exp(-u - g), u, g and each xi; and the firms at which no xi solves h(xi) = eta."""
    noise = np.sqrt(np.diag(p.nu_covariance))
    eta = np.column_stack(list(map(conditional_modes, residuals[1:], noise)))
    xi, unsolved = solve_deviations(p.frontier, optimal, eta)
    allocative = p.frontier.allocative_cost(optimal, xi)
    technical, efficiency = half_normal.conditional_moments(
        residuals[0] - allocative, p.sigma_v, p.sigma_u
    )
    return np.array([efficiency * np.exp(-allocative), technical, allocative, *xi.T]), unsolved


def solve_deviations(
    frontier: Translog, optimal: np.ndarray, eta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve h(xi) = eta by Levenberg-Marquardt from 0. Past a fold it ends at the nearest point."""

    def gaps(xi: np.ndarray) -> np.ndarray:
        return eta - frontier.share_deviations(optimal, xi)[:, 1:]

    identity = np.eye(eta.shape[1])
    xi, damping = np.zeros_like(eta), np.full(len(eta), 1e-3)
    gap = gaps(xi)
    for _ in range(60):
        if np.abs(gap).max() < SOLVED:
            break
        slopes = np.stack([(gap - gaps(xi + 1e-7 * move)) / 1e-7 for move in identity], axis=1)
        normal = slopes @ slopes.transpose(0, 2, 1) + damping[:, None, None] * identity
        step = np.linalg.solve(normal, slopes @ gap[:, :, None])[:, :, 0]
        trial = xi + step / np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True))
        after = gaps(trial)
        better = (after**2).sum(axis=1) < (gap**2).sum(axis=1)
        better &= ~np.isnan(frontier.allocative_cost(optimal, trial))
        xi[better], gap[better] = trial[better], after[better]
        damping = np.maximum(np.where(better, damping / 5, damping * 5), 1e-12)
    return xi, np.abs(gap).max(axis=1) > 1e-6
