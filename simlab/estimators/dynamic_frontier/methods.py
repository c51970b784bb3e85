"""The two routes from the moments to (beta, lambda_3.., r_4..), numbering the first period 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from dgp.errors import InputError
from simlab.estimators.dynamic_frontier.equations import reduced_form
from simlab.estimators.dynamic_frontier.moments import Moments

STARTING_SPEEDS = (0.3, 0.9)
ON_BOUND = 1e-7

Mapping = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Solution:
    """``unbounded`` is one Gauss-Newton step from ``point`` that ignores the bounds, for tests."""

    point: np.ndarray
    unbounded: np.ndarray
    influence: np.ndarray  # a row for each firm
    on_bound: np.ndarray
    converged: bool
    overidentification: tuple[float, int] | None


def joint(moments: Moments, m: int, efficient: bool, nonnegative: bool) -> Solution:
    """One GMM on the structural parameters."""
    count = len(moments.equations)
    places = _places(m, count)

    def slopes(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = np.empty((count, 2 * m + 2)), np.zeros((count, 2 * m + 2, len(point)))
        for t, place in enumerate(places):
            values[t], jacobian[t][:, place] = reduced_form(point[place])
        return values.ravel(), jacobian.reshape(-1, len(point))

    weights = np.eye(len(moments.targets))
    found = _closest(slopes, moments.design, moments.targets, m, count, nonnegative)
    if efficient:
        weights = moments.whitener(slopes(found[0])[0])
        found = _closest(
            slopes, weights @ moments.design, weights @ moments.targets, m, count, nonnegative
        )
    point, on_bound, converged = found
    fitted, jacobian = slopes(point)
    sensitivity = np.linalg.pinv(weights @ moments.design @ jacobian) @ weights
    influence = moments.by_firm(fitted) @ sensitivity.T
    test = moments.overidentification(fitted, moments.design @ jacobian)
    return Solution(point, point + influence.sum(axis=0), influence, on_bound, converged, test)


def per_period(moments: Moments, m: int, efficient: bool, nonnegative: bool) -> Solution:
    """2SLS, GLS (eq. 3.5 to 3.7), then minimum distance in each period.

    Each speed comes from its own period's equation, the first from the next period's, and the
    elasticities are the mean of the periods' own.
    """
    count, width = len(moments.equations), 2 * m + 2
    if np.linalg.matrix_rank(moments.design) < count * width:
        problem = "they do not identify each period's slopes. Use 'exogenous', or the joint method."
        raise InputError(problem, "instruments")
    sensitivity = np.linalg.pinv(moments.design)
    if efficient:
        weights = moments.whitener(sensitivity @ moments.targets)
        sensitivity = np.linalg.pinv(weights @ moments.design) @ weights
    fitted, size = sensitivity @ moments.targets, m + 2 * count + 1
    point, step, on_bound, converged = np.zeros(size), np.zeros(size), np.zeros(size, bool), True
    to_point = np.zeros((size, len(fitted)))
    for t, place in enumerate(_places(m, count)):
        own = slice(t * width, (t + 1) * width)
        local, bound, done = _closest(reduced_form, np.eye(width), fitted[own], m, 1, nonnegative)
        implied, jacobian = reduced_form(local)
        shares = np.append(np.full(m, 1 / count), [t == 0, 1, 1])
        to_point[place, own] = shares[:, None] * np.linalg.pinv(jacobian)
        point[place] += shares * local
        step += to_point[:, own] @ (fitted[own] - implied)
        on_bound[place] |= bound & (shares > 0)
        converged &= done
    influence = moments.by_firm(fitted) @ (to_point @ sensitivity).T
    test = moments.overidentification(fitted, moments.design)
    return Solution(point, point + step, influence, on_bound, converged, test)


def _places(m: int, count: int) -> list[list[int]]:
    """Where each equation's (beta, lambda_{t-1}, lambda_t, r_t) lie in the point."""
    return [[*range(m), m + t, m + t + 1, m + count + 1 + t] for t in range(count)]


def _closest(
    slopes: Mapping, design: np.ndarray, targets: np.ndarray, m: int, count: int, nonnegative: bool
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Bounded least squares from a slow and a quick start: the point, its bounds met, success."""
    sizes = [m, count + 1, count]
    lower = np.repeat([0 if nonnegative else -np.inf, 0, -np.inf], sizes)
    upper = np.repeat([np.inf, 1, np.inf], sizes)
    searches = (
        least_squares(
            lambda point: design @ slopes(point)[0] - targets,
            np.repeat([1 / m, speed, 1], sizes),
            lambda point: design @ slopes(point)[1],
            (lower, upper),
            ftol=1e-11,
            xtol=1e-11,
            gtol=1e-13,
            max_nfev=500,
        )
        for speed in STARTING_SPEEDS
    )
    best = min(searches, key=lambda search: search.cost)
    low, high = best.x < lower + ON_BOUND, best.x > upper - ON_BOUND
    return np.where(low, lower, np.where(high, upper, best.x)), low | high, bool(best.success)
