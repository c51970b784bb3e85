"""Climbs a likelihood, by steps from its Hessian if that is cheap, and else from its scores.

Frontier likelihoods have flat ridges and maxima on a boundary. scipy's constrained optimisers
start from an identity Hessian and cannot use per-observation scores; taking the curvature from
those scores (Berndt, Hall, Hall and Hausman) follows a ridge in a few steps.

A *gain* is a rise in the log-likelihood. A step *promises* the gain that the derivatives predict.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from simlab.numerics import newton
from simlab.numerics.newton import Box, NewtonSteps
from simlab.numerics.steps import Height, Region, ScoreSteps, Step, StepRule

Objective = Callable[[np.ndarray], Height]

# Armijo's condition: a step is taken if it gains this fraction of what its slope promises.
SUFFICIENT_RISE = 1e-4
# The relative rounding error of a log-likelihood, by which a step may fall short of that.
RELATIVE_ROUNDING = 1e-14

# Polishing starts near the maximum, so it needs few steps and few lengths for each.
MAX_POLISHING_STEPS = 15
POLISHING_LENGTHS = (1, 0.3, 0.1)
# A polishing step may lose this much, since so near the maximum the error in a log-likelihood can
# exceed the step's gain.
POLISHING_LOSS = 1e-7
# The Hessian is computed again once the steps since the last one add up to more than this. A step
# counts as its promised gain or, in a flat direction, as its largest move over MOVE_PER_GAIN.
STALE_HESSIAN = 1e-4
MOVE_PER_GAIN = 100

# The differences for a Hessian go this many standard errors either way. The length of a column of
# scores stands for 1 over the error, and its floor keeps the step short where that is near 0.
DIFFERENCE_IN_ERRORS = 0.02
LEAST_SCORE_LENGTH = 4.0


@dataclass(frozen=True)
class Maximum:
    """Where a search ended, the objective there, and whether the search converged."""

    point: np.ndarray
    height: Height
    converged: bool

    @property
    def loglik(self) -> float:
        """The value of the objective at the point."""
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

    If the objective gives a Hessian, the steps are Newton's. They stay inside ``box``, and end when
    ``at_edge`` says that the point has run off to an edge of the model. Otherwise they come from
    the scores by the rule ``by_scores``, and stay inside ``region``.
    """
    point = start
    height = objective(start)
    if not np.isfinite(height.loglik):
        return Maximum(point, height, converged=False)

    rule: StepRule
    if height.has_hessian:
        rule = NewtonSteps(at_edge, enough, box)
    else:
        rule = by_scores(region or Region.everywhere(len(start)), enough)

    for _ in range(rule.max_steps):
        step = rule.propose(point, height)
        accepted = _line_search(objective, point, height, step, rule) if step else None
        if accepted:
            move, new_height = accepted
            rule.record(move, height, new_height)
            point = point + move
            height = new_height
        else:
            converged = rule.verdict(point, height)
            if converged is not None:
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
    point = maximum.point
    height = objective(point)
    promised_gain = math.inf
    moved_since_hessian = math.inf

    for _ in range(MAX_POLISHING_STEPS):
        if moved_since_hessian > STALE_HESSIAN:
            hessian = hessian_at(point, height, free)
            moved_since_hessian = 0.0

        gradient = height.scores.sum(axis=0)
        step = np.zeros(len(point))
        _, step[free], is_indefinite = lapack.dposv(-hessian[np.ix_(free, free)], gradient[free])
        if is_indefinite:
            break
        promised_gain = gradient @ step / 2
        if not promised_gain > newton.DEFAULT_ENOUGH:
            break

        accepted = _polishing_trial(objective, point, height, step, free, box)
        if accepted is None:
            break
        point, height = accepted
        moved_since_hessian += max(promised_gain, np.abs(step).max() / MOVE_PER_GAIN)

    derivatives = height.scores.sum(axis=0), hessian
    height = Height(height.loglik, derivatives=lambda: derivatives)
    return Maximum(point, height, maximum.converged or promised_gain < newton.HIDDEN_BY_ROUNDING)


def hessian_from_scores(
    objective: Objective, point: np.ndarray, height: Height, free: np.ndarray
) -> np.ndarray:
    """The Hessian in the ``free`` coordinates, by central differences of the gradient.

    It is 0 in the other rows and columns. ``height`` is the objective at the point.
    """
    hessian = np.zeros((len(point), len(point)))
    score_lengths = np.maximum(np.linalg.norm(height.scores, axis=0), LEAST_SCORE_LENGTH)
    step_lengths = DIFFERENCE_IN_ERRORS / score_lengths
    for k in np.flatnonzero(free):
        step = step_lengths[k] * np.eye(len(point))[k]
        ahead = objective(point + step).scores.sum(axis=0)
        behind = objective(point - step).scores.sum(axis=0)
        hessian[k] = (ahead - behind) * free / (2 * step_lengths[k])
    return (hessian + hessian.T) / 2


def _line_search(
    objective: Objective, point: np.ndarray, height: Height, step: Step, rule: StepRule
) -> tuple[np.ndarray, Height] | None:
    """Shorten a step until it climbs, and return the move and the height after it.

    Returns None once the step is too short to promise the rule's ``enough``.
    """
    length = step.length
    rounding = RELATIVE_ROUNDING * abs(height.loglik)
    while length * step.slope > rule.enough:
        move = length * step.direction
        trial_height = objective(point + move)
        rise = trial_height.loglik - height.loglik if trial_height.is_finite else -np.inf
        if rise >= SUFFICIENT_RISE * length * step.slope - rounding:
            return move, trial_height
        if trial_height.is_finite:
            rule.reject(move, height, trial_height)
        length = rule.shorter(length, length * step.slope, rise)
    return None


def _polishing_trial(
    objective: Objective,
    point: np.ndarray,
    height: Height,
    step: np.ndarray,
    free: np.ndarray,
    box: Box,
) -> tuple[np.ndarray, Height] | None:
    """The first point along a step that is inside the box and hardly lower, with its height."""
    for length in np.array(POLISHING_LENGTHS) / max(1.0, np.abs(step).max()):
        trial = point + length * step
        is_inside = (box.low < trial) & (trial < box.high)
        if is_inside[free].all():
            trial_height = objective(trial)
            if trial_height.loglik > height.loglik - POLISHING_LOSS:
                return trial, trial_height
    return None
