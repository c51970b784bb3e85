"""Climbs a likelihood, by steps from its Hessian if that is cheap, and else from its scores.

Frontier likelihoods have flat ridges and maxima on a boundary. scipy's constrained optimisers
start from an identity Hessian and cannot use per-observation scores; taking the curvature from
those scores (Berndt, Hall, Hall and Hausman) follows a ridge in a few steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from simlab.numerics.newton import Box, NewtonSteps
from simlab.numerics.steps import Height, Region, ScoreSteps, Step, StepRule

Objective = Callable[[np.ndarray], Height]


@dataclass(frozen=True)
class Maximum:
    """Where a search ended."""

    point: np.ndarray
    height: Height
    converged: bool

    @property
    def loglik(self) -> float:
        """The objective there."""
        return self.height.loglik


def maximize(
    objective: Objective,
    start: np.ndarray,
    region: Region | None = None,
    *,
    at_edge: Callable[[np.ndarray], bool] | None = None,
    enough: float | None = None,
    by_scores: type[ScoreSteps] = ScoreSteps,
    box: Box | None = None,
) -> Maximum:
    """Climb from a feasible start until the next step promises less than ``enough``.

    Steps from the scores stay inside ``region``. Steps from the Hessian stay inside ``box``, and
    end when the point has run off to an edge of the model.
    """
    point, height = start, objective(start)
    if not np.isfinite(height.loglik):
        return Maximum(point, height, converged=False)
    rule: StepRule = (
        NewtonSteps(at_edge, enough, box)
        if height.has_hessian
        else by_scores(region or Region.everywhere(len(start)), enough)
    )
    for _ in range(rule.max_steps):
        step = rule.propose(point, height)
        if step and (found := _line_search(objective, point, height, step, rule)):
            rule.record(found[0], height, found[1])
            point, height = point + found[0], found[1]
        elif (converged := rule.verdict(point, height)) is not None:
            return Maximum(point, height, converged)
    return Maximum(point, height, converged=False)


def polished(
    objective: Objective,
    hessian_at: Callable[[np.ndarray, Height, np.ndarray], np.ndarray],
    maximum: Maximum,
    free: np.ndarray,
    box: Box,
) -> Maximum:
    """Finish a search by scores with Newton's steps in the ``free`` coordinates, inside a box.

    ``hessian_at`` is costly, so it is called again only once the point has moved. The result keeps
    the last Hessian.
    """
    point, height = maximum.point, objective(maximum.point)
    gain = moved_since = math.inf
    for _ in range(15):
        if moved_since > 1e-4:
            hessian, moved_since = hessian_at(point, height, free), 0.0
        gradient, step = height.scores.sum(axis=0), np.zeros(len(point))
        _, step[free], indefinite = lapack.dposv(-hessian[np.ix_(free, free)], gradient[free])
        if indefinite or not (gain := gradient @ step / 2) > 1e-11:
            break
        for length in np.array([1, 0.3, 0.1]) / max(1.0, np.abs(step).max()):
            trial = point + length * step
            is_inside = ((box.low < trial) & (trial < box.high))[free].all()
            if is_inside and (there := objective(trial)).loglik > height.loglik - 1e-7:
                point, height = trial, there
                moved_since += max(gain, np.abs(step).max() / 100)
                break
        else:
            break
    derivatives = height.scores.sum(axis=0), hessian
    height = Height(height.loglik, derivatives=lambda: derivatives)
    return Maximum(point, height, maximum.converged or gain < 1e-6)


def hessian_from_scores(
    objective: Objective, point: np.ndarray, height: Height, free: np.ndarray
) -> np.ndarray:
    """By central differences of the gradient, a fiftieth of a standard error either way."""
    hessian = np.zeros((len(point), len(point)))
    lengths = 0.02 / np.maximum(np.linalg.norm(height.scores, axis=0), 4.0)
    for k in np.flatnonzero(free):
        step = lengths[k] * np.eye(len(point))[k]
        ahead = objective(point + step).scores.sum(axis=0)
        behind = objective(point - step).scores.sum(axis=0)
        hessian[k] = (ahead - behind) * free / (2 * lengths[k])
    return (hessian + hessian.T) / 2


def _line_search(
    objective: Objective, point: np.ndarray, height: Height, step: Step, rule: StepRule
) -> tuple[np.ndarray, Height] | None:
    """Shorten the step until it climbs."""
    length, rounding = step.length, 1e-14 * abs(height.loglik)
    while length * step.slope > rule.enough:
        there = objective(point + length * step.direction)
        rise = there.loglik - height.loglik if there.is_finite else -np.inf
        if rise >= 1e-4 * length * step.slope - rounding:
            return length * step.direction, there
        if there.is_finite:
            rule.reject(length * step.direction, height, there)
        length = rule.shorter(length, length * step.slope, rise)
    return None
