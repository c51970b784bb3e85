"""Finds the maximum to report.

That is the highest point found, with one exception. On a fragile edge, such as a frontier without
noise, chance alone often lifts the likelihood a little above the best ordinary maximum. The
ordinary one is then reported, and the edge is named, unless the edge is clearly higher or a model
that this one contains is higher than the ordinary maximum.
"""

import copy
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.edges import Solution, Standing
from simlab.numerics.optimizer import Maximum

# A fragile edge must be this much higher to be reported. In 12,800 samples of 25 to 200 rows from
# frontiers that had noise, the edge without noise was that much higher once.
CLEARLY = 8.0
# An edge that is higher than the fit by this much is named. A contained model may be that higher.
HIGHER = 0.01
# Rough climbs that end this close in height have found the same maximum.
SAME = 1e-3
# A part is tried at 0 if the error of its log size is above this.
DOUBTFUL = 0.25
# A search that has not settled starts afresh this many times from where it ended.
RESTARTS = 2
# A lower maximum is a rival if a likelihood-ratio test of one parameter does not reject it at 5%.
UNREJECTED = 1.92
# Of the climbs that end so near the top, this many are completed.
MOST_RIVALS = 3

Solved = tuple[LikelihoodModel, Solution]


def solve(model: LikelihoodModel, restricted: Sequence[Solved] = ()) -> Solution:
    """``restricted`` has fits with fewer regressors, below which this one must not end."""
    solved: dict[Hashable, Solved] = {}
    solution, climbs = _solve(model, solved, [])
    higher = [fit for fit in restricted if _height(*fit) > _height(model, solution) + HIGHER]
    if higher:
        solution, climbs = _solve(model, solved, higher)
    solution = _refined(model, solution)
    rivals = _rivals(model, solution, climbs)
    return replace(solution, rivals=rivals) if rivals else solution


def climbed_from(model: LikelihoodModel, start: np.ndarray) -> Solution:
    """Where one search ends."""
    return _refined(model, _settled(model, _restarted(model, model.completed(model.search(start)))))


def _refined(model: LikelihoodModel, solution: Solution) -> Solution:
    maximum = model.refined(solution)
    if maximum is solution.maximum:
        return solution
    return replace(solution, maximum=maximum, edges=model.edges(maximum, solution.absent))


def _rivals(model: LikelihoodModel, best: Solution, climbs: list[Maximum]) -> list[Solution]:
    """The other maxima that the data do not reject. Those on an edge have their own tests."""
    if best.standing != Standing.SOUND:
        return []
    near = [climb for climb in climbs if HIGHER < best.loglik - climb.loglik < UNREJECTED]
    if near:  # refining a rival must not change the accuracy of the model that is reported
        model = copy.copy(model)
    rivals: list[Solution] = []
    heights = [best.loglik]
    for climb in sorted(near, key=lambda climb: -climb.loglik):
        if len(heights) > MOST_RIVALS or min(heights) - climb.loglik < HIGHER:
            continue
        heights.append(climb.loglik)
        rival = _settled(model, model.completed(climb))
        if rival.maximum.converged and not rival.edges and rival.loglik < best.loglik - SAME:
            rivals.append(_refined(model, rival))
    return rivals


def _solve(
    model: LikelihoodModel, solved: dict[Hashable, Solved], more: list[Solved]
) -> tuple[Solution, list[Maximum]]:
    """The maximum to report, and where each search from a start ended."""
    for smaller in model.contained():
        if smaller.identity() not in solved:
            solved[smaller.identity()] = smaller, _solve(smaller, solved, [])[0]
        more = [*more, solved[smaller.identity()]]
    floor = max((_height(*fit) - model.constant for fit in more), default=-math.inf)

    if not more and (maximum := model.shortcut()):
        climbs = [maximum]
        candidates = [_settled(model, maximum)]
    else:
        starts = [model.embedded(smaller, fit.maximum.point) for smaller, fit in more]
        climbs = model.climbs([*model.starts(), *starts])
        candidates = _candidates(model, climbs, floor, [])
    best = _chosen(candidates, floor)
    height = _height(model, best)
    gains = {smaller.identity(): height - _height(smaller, fit) for smaller, fit in more}
    if further := list(model.further_climbs(best.maximum, gains)):
        candidates = _candidates(model, further, floor, candidates)
        best = _chosen(candidates, floor)
    if best.standing == Standing.SOUND:
        on_edges = [_settled(model, climb) for climb in model.climbs_to_edges(best.maximum)]
        if higher := [edge for edge in on_edges if edge.loglik > best.loglik + HIGHER]:
            candidates += higher
            best = _chosen(candidates, floor)
    return replace(best, higher=_higher_edges(best, candidates)), [*climbs, *further]


def _height(model: LikelihoodModel, solution: Solution) -> float:
    return solution.loglik + model.constant


def _candidates(
    model: LikelihoodModel, climbs: list[Maximum], floor: float, known: list[Solution]
) -> list[Solution]:
    """Complete the climbs from the highest down, until no other could be chosen."""
    if len(climbs) == 1 and not known:
        return [_settled(model, _restarted(model, climbs[0]))]
    candidates, heights = list(known), [solution.loglik for solution in known]
    finite = [climb for climb in climbs if math.isfinite(climb.loglik)] or climbs[:1]
    for climb in sorted(finite, key=lambda climb: -climb.loglik):
        if candidates and not _may_be_chosen(climb, candidates, floor):
            break
        if any(-SAME < height - climb.loglik < 5 * SAME for height in heights):
            continue
        solution = _settled(model, _restarted(model, model.completed(climb)))
        candidates.append(solution)
        heights.append(solution.loglik)
        # A climb that went on to rise far says nothing of others that stopped at its height.
        if solution.loglik < climb.loglik + 10 * HIGHER:
            heights.append(climb.loglik)
    return candidates


def _may_be_chosen(climb: Maximum, candidates: list[Solution], floor: float) -> bool:
    """Whether a rough climb could yet displace the best candidate."""
    best = _chosen(candidates, floor)
    if best.standing == Standing.SPURIOUS:
        return True
    if best.standing == Standing.SOUND:
        return climb.loglik > best.loglik - 10 * HIGHER
    return climb.loglik > max(best.loglik - CLEARLY, floor) - 10 * HIGHER


def _restarted(model: LikelihoodModel, maximum: Maximum) -> Maximum:
    for _ in range(RESTARTS):
        if maximum.converged or not math.isfinite(maximum.loglik):
            break
        again = model.completed(maximum)
        if again is maximum:
            break
        maximum = again
    return maximum


def _settled(model: LikelihoodModel, maximum: Maximum) -> Solution:
    """Try the model without each part that is doubtful, and see which edges the result is on."""
    absent: frozenset[str] = frozenset()
    without: dict[frozenset[str], Maximum] = {}
    for key in _doubtful(model, maximum):
        part = model.vanishing[key]
        if part.held.keys() <= model.held_without(absent).keys():
            continue
        fewer = absent | {key}
        without[fewer] = simpler = model.without(fewer, maximum.point)
        is_past_floor = maximum.point[part.size] < part.held[part.size] - 1
        if simpler.loglik > maximum.loglik - (HIGHER if is_past_floor else model.negligible):
            edges = model.edges(simpler, fewer)
            is_sound = Solution(simpler, fewer, edges).standing == Standing.SOUND
            if is_sound or simpler.loglik < maximum.loglik + HIGHER or not maximum.converged:
                maximum, absent = simpler, fewer
    return Solution(maximum, absent, model.edges(maximum, absent), without=without)


def _doubtful(model: LikelihoodModel, maximum: Maximum) -> list[str]:
    """A part that a test is about needs its fit anyway. Others are tried if their size is vague."""
    if not (model.crawls_to_zero and math.isfinite(maximum.loglik)):
        return []
    tested = [keys[0] for keys in model.null_tests.values() if len(keys) == 1]
    if len(tested) == len(model.vanishing):
        return tested
    height = maximum.height
    scores = model.contributions(maximum.point)[1] if height.has_hessian else height.scores
    information = np.nan_to_num(scores.T @ scores) + 1e-4 * np.eye(len(maximum.point))
    errors = np.sqrt(np.abs(np.linalg.pinv(information, hermitian=True).diagonal()))
    return [
        key
        for key, part in model.vanishing.items()
        if key in tested
        or errors[part.size] > DOUBTFUL
        or maximum.point[part.size] < part.held[part.size] + 2
    ]


def _chosen(candidates: list[Solution], floor: float) -> Solution:
    real = [solution for solution in candidates if solution.standing != Standing.SPURIOUS]
    if not any(solution.loglik > floor - HIGHER for solution in real):
        real = candidates
    highest = max(real, key=lambda solution: solution.loglik)
    least = max(highest.loglik - CLEARLY, floor - HIGHER)
    sound = [s for s in real if s.standing == Standing.SOUND and s.loglik > least]
    settled = [s for s in real if s.maximum.converged and s.loglik > highest.loglik - 10 * HIGHER]
    return max(sound or settled or [highest], key=lambda solution: solution.loglik)


def _higher_edges(best: Solution, candidates: list[Solution]) -> dict[str, float]:
    heights: dict[str, float] = {}
    for other in sorted(candidates, key=lambda solution: solution.loglik):
        if other.loglik > best.loglik + HIGHER:
            doubtful = [edge.label for edge in other.edges if edge.standing != Standing.SOUND]
            heights[doubtful[0] if doubtful else "a point where the search did not settle"] = (
                other.loglik
            )
    return heights
