"""Each firm's inefficiency by the paper's four steps (Ryu, section 1.4).

The share residuals are e = eta + nu, where eta = h(xi). For the other symbols, see ``integrand``.
"""

import numpy as np

from dgp.translog import Translog
from simlab.estimators.aps_cost_system.likelihood import Inefficiency, Parameters
from simlab.families.frontiers import half_normal
from simlab.numerics.deconvolution import conditional_modes

# The search for xi ends when h(xi) is within SOLVED of eta at every firm. A firm that is left more
# than UNSOLVED away is taken to have no solution, and not just a slow search.
SOLVED = 1e-8
UNSOLVED = 1e-6
MAX_STEPS = 60
# The step of the forward differences, near the root of the rounding error.
DIFFERENCE = 1e-7
# Levenberg and Marquardt's damping starts light. It is divided by the factor after a step that
# helps, and multiplied by it after one that does not. Its floor keeps the equations solvable.
FIRST_DAMPING = 1e-3
DAMPING_FACTOR = 5
LEAST_DAMPING = 1e-12
# No xi moves by more than this in one step, since h is far from linear over longer ones.
LONGEST_STEP = 0.5


def four_steps(
    optimal: np.ndarray, residuals: np.ndarray, parameters: Parameters
) -> tuple[Inefficiency, np.ndarray]:
    """Each firm's inefficiency, and a mask of the firms at which no xi solves h(xi) = eta.

    The steps are to take eta as its mode given e, to solve for xi, to compute g, and to predict u
    from what is left of epsilon. ``optimal`` has the optimal shares of every input.
    """
    nu_sds = np.sqrt(np.diag(parameters.nu_covariance))
    modes = [conditional_modes(e, sd) for e, sd in zip(residuals[1:], nu_sds, strict=True)]
    xi, is_unsolved = solve_deviations(parameters.frontier, optimal, np.column_stack(modes))
    allocative = parameters.frontier.allocative_cost(optimal, xi)
    technical, technical_efficiency = half_normal.conditional_moments(
        residuals[0] - allocative, parameters.sigma_v, parameters.sigma_u
    )
    efficiency = technical_efficiency * np.exp(-allocative)
    return Inefficiency(efficiency, technical, allocative, xi.T), is_unsolved


def solve_deviations(
    frontier: Translog, optimal: np.ndarray, eta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each firm's solution of h(xi) = eta, and a mask of the firms that have none.

    The search is Levenberg and Marquardt's, from 0. Past a fold of h it ends at the nearest point.
    """

    def gaps_at(xi: np.ndarray) -> np.ndarray:
        return eta - frontier.share_deviations(optimal, xi)[:, 1:]

    identity = np.eye(eta.shape[1])
    xi = np.zeros_like(eta)
    gaps = gaps_at(xi)
    damping = np.full(len(eta), FIRST_DAMPING)
    for _ in range(MAX_STEPS):
        if np.abs(gaps).max() < SOLVED:
            break

        # The derivatives of h, as (firm, xi, share).
        differences = [(gaps - gaps_at(xi + DIFFERENCE * unit)) / DIFFERENCE for unit in identity]
        slopes = np.stack(differences, axis=1)
        curvature = slopes @ slopes.transpose(0, 2, 1) + damping[:, None, None] * identity
        step = np.linalg.solve(curvature, slopes @ gaps[:, :, None])[:, :, 0]
        overshoot = np.abs(step).max(axis=1, keepdims=True) / LONGEST_STEP
        trial = xi + step / np.maximum(1, overshoot)

        trial_gaps = gaps_at(trial)
        is_better = (trial_gaps**2).sum(axis=1) < (gaps**2).sum(axis=1)
        is_better &= ~np.isnan(frontier.allocative_cost(optimal, trial))
        xi[is_better] = trial[is_better]
        gaps[is_better] = trial_gaps[is_better]
        damping = np.where(is_better, damping / DAMPING_FACTOR, damping * DAMPING_FACTOR)
        damping = np.maximum(damping, LEAST_DAMPING)
    return xi, np.abs(gaps).max(axis=1) > UNSOLVED
