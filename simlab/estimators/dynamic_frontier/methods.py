"""The two routes from the moments to the structural parameters: joint GMM, and the paper's.

With the first period numbered 1, a *point* is (beta, lambda_3, lambda_4, ..., r_4, r_5, ...). So
it has one ratio for each equation, and one speed more.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from dgp.errors import InputError
from simlab.estimators.dynamic_frontier.equations import reduced_form
from simlab.estimators.dynamic_frontier.moments import Moments

# The distance may have several minima, so searches start from both slow and quick adjustment.
STARTING_SPEEDS = (0.3, 0.9)
# The search stays strictly inside its bounds, so a parameter this near to one is put on it.
ON_BOUND = 1e-7
# The tolerances are tight enough for a search to come that near. The cap on evaluations ends one
# in which a parameter runs off.
_SEARCH_OPTIONS = {"ftol": 1e-11, "xtol": 1e-11, "gtol": 1e-13, "max_nfev": 500}

# Takes a point, and gives the slopes that it implies with their Jacobian.
SlopesAt = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Solution:
    """The estimated point, with what its errors and tests need."""

    point: np.ndarray
    unbounded: np.ndarray  # one Gauss-Newton step from the point that ignores the bounds, for tests
    influence: np.ndarray  # each firm's part in the point's error, as a row
    on_bound: np.ndarray  # marks the coordinates that are on a bound
    converged: bool
    overidentification: tuple[float, int] | None  # Hansen's statistic, and its degrees of freedom


class _Minimum(NamedTuple):
    point: np.ndarray
    on_bound: np.ndarray
    converged: bool


def joint(moments: Moments, n_inputs: int, efficient: bool, nonnegative: bool) -> Solution:
    """One GMM on the structural parameters, in two steps if the weights are ``efficient``."""
    n_equations = len(moments.equations)
    n_slopes = 2 * n_inputs + 2
    coordinates = _coordinates_by_equation(n_inputs, n_equations)

    def slopes_at(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = np.empty((n_equations, n_slopes))
        jacobians = np.zeros((n_equations, n_slopes, len(point)))
        for t, indices in enumerate(coordinates):
            slopes[t], jacobians[t][:, indices] = reduced_form(point[indices])
        return slopes.ravel(), jacobians.reshape(-1, len(point))

    def minimise(design: np.ndarray, targets: np.ndarray) -> _Minimum:
        return _minimum_distance(slopes_at, design, targets, n_inputs, n_equations, nonnegative)

    weights = np.eye(len(moments.targets))
    minimum = minimise(moments.design, moments.targets)
    if efficient:
        first_step_slopes, _ = slopes_at(minimum.point)
        weights = moments.whitener(first_step_slopes)
        minimum = minimise(weights @ moments.design, weights @ moments.targets)

    slopes, jacobian = slopes_at(minimum.point)
    moments_to_point = np.linalg.pinv(weights @ moments.design @ jacobian) @ weights
    influence = moments.by_firm(slopes) @ moments_to_point.T
    return Solution(
        point=minimum.point,
        unbounded=minimum.point + influence.sum(axis=0),
        influence=influence,
        on_bound=minimum.on_bound,
        converged=minimum.converged,
        overidentification=moments.overidentification(slopes, moments.design @ jacobian),
    )


def per_period(moments: Moments, n_inputs: int, efficient: bool, nonnegative: bool) -> Solution:
    """The paper's route: 2SLS, GLS (eq. 3.5 to 3.7), then minimum distance in each period.

    Each speed comes from its own period's equation, the first from the next period's, and the
    elasticities are the mean of the periods' own.
    """
    n_equations = len(moments.equations)
    n_slopes = 2 * n_inputs + 2
    moments_to_slopes = _linear_gmm(moments, n_equations * n_slopes, efficient)
    slopes = moments_to_slopes @ moments.targets

    n_coordinates = n_inputs + 2 * n_equations + 1
    point = np.zeros(n_coordinates)
    unbounded_step = np.zeros(n_coordinates)
    on_bound = np.zeros(n_coordinates, bool)
    slopes_to_point = np.zeros((n_coordinates, len(slopes)))
    converged = True
    for t, indices in enumerate(_coordinates_by_equation(n_inputs, n_equations)):
        block = slice(t * n_slopes, (t + 1) * n_slopes)
        minimum = _minimum_distance(
            reduced_form, np.eye(n_slopes), slopes[block], n_inputs, 1, nonnegative
        )
        implied_slopes, jacobian = reduced_form(minimum.point)

        # This equation's share in the estimate of each of (beta, lambda_{t-1}, lambda_t, r_t).
        earlier_speed_share = 1 if t == 0 else 0
        shares = np.append(np.full(n_inputs, 1 / n_equations), [earlier_speed_share, 1, 1])
        point[indices] += shares * minimum.point
        slopes_to_point[indices, block] = shares[:, None] * np.linalg.pinv(jacobian)
        unbounded_step += slopes_to_point[:, block] @ (slopes[block] - implied_slopes)
        on_bound[indices] |= minimum.on_bound & (shares > 0)
        converged &= minimum.converged

    return Solution(
        point=point,
        unbounded=point + unbounded_step,
        influence=moments.by_firm(slopes) @ (slopes_to_point @ moments_to_slopes).T,
        on_bound=on_bound,
        converged=converged,
        overidentification=moments.overidentification(slopes, moments.design),
    )


def _linear_gmm(moments: Moments, n_slopes: int, efficient: bool) -> np.ndarray:
    """The matrix that takes the moments' targets to every period's unrestricted slopes."""
    if np.linalg.matrix_rank(moments.design) < n_slopes:
        problem = "they do not identify each period's slopes. Use 'exogenous', or the joint method."
        raise InputError(problem, "instruments")
    two_stage = np.linalg.pinv(moments.design)
    if not efficient:
        return two_stage
    weights = moments.whitener(two_stage @ moments.targets)
    return np.linalg.pinv(weights @ moments.design) @ weights


def _coordinates_by_equation(n_inputs: int, n_equations: int) -> list[list[int]]:
    """Where each equation's (beta, lambda_{t-1}, lambda_t, r_t) lie in the point."""
    first_speed = n_inputs
    first_ratio = n_inputs + n_equations + 1
    return [
        [*range(n_inputs), first_speed + t, first_speed + t + 1, first_ratio + t]
        for t in range(n_equations)
    ]


def _minimum_distance(
    slopes_at: SlopesAt,
    design: np.ndarray,
    targets: np.ndarray,
    n_inputs: int,
    n_equations: int,
    nonnegative: bool,
) -> _Minimum:
    """The point at which ``design @ slopes`` is nearest to the targets, with speeds in [0, 1]."""
    counts = [n_inputs, n_equations + 1, n_equations]  # of elasticities, speeds and ratios
    least_elasticity = 0 if nonnegative else -np.inf
    lower = np.repeat([least_elasticity, 0, -np.inf], counts)
    upper = np.repeat([np.inf, 1, np.inf], counts)

    def gaps(point: np.ndarray) -> np.ndarray:
        return design @ slopes_at(point)[0] - targets

    def jacobian(point: np.ndarray) -> np.ndarray:
        return design @ slopes_at(point)[1]

    searches = []
    for speed in STARTING_SPEEDS:
        start = np.repeat([1 / n_inputs, speed, 1], counts)
        searches.append(least_squares(gaps, start, jacobian, (lower, upper), **_SEARCH_OPTIONS))
    best = min(searches, key=lambda search: search.cost)

    is_on_lower = best.x < lower + ON_BOUND
    is_on_upper = best.x > upper - ON_BOUND
    point = np.select([is_on_lower, is_on_upper], [lower, upper], best.x)
    return _Minimum(point, is_on_lower | is_on_upper, bool(best.success))
