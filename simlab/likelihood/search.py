"""Finds the maximum to report.

That is the highest point found, with one exception. On a fragile edge, such as a frontier without
noise, chance alone often lifts the likelihood a little above the best ordinary maximum. The
ordinary one is then reported, and the edge is named, unless the edge is clearly higher or a model
that this one contains is higher than the ordinary maximum.

A *climb* is a rough search from one start. A *candidate* is a climb that has been completed, and
whose edges are known. The *floor* is the highest log-likelihood among the smaller models, below
which this one must not end. Every margin below is a difference in log-likelihood.
"""

import copy
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.edges import Solution, Standing
from simlab.numerics.optimizer import Maximum

# A fragile edge must be this much higher to be reported. In 12,800 samples of 25 to 200 rows from
# frontiers that had noise, the edge without noise was that much higher once.
CLEARLY_HIGHER = 8.0
# A smaller gain may only reflect where two searches stopped. An edge is named if it is this much
# higher than the fit, and a contained model may be up to this much higher.
MEANINGFUL_GAIN = 0.01
# Completing a rough climb, or one that has not converged, usually gains less than this.
COMPLETION_GAIN = 10 * MEANINGFUL_GAIN
# Climbs that end this close in height have found the same maximum.
SAME_HEIGHT = 1e-3
# A rough climb stops short, so it may be this far below a maximum and still belong to it.
ROUGH_SHORTFALL = 5 * SAME_HEIGHT
# A lower maximum is a rival if a likelihood-ratio test of one parameter does not reject it at 5%.
# This is half of 3.84, the critical value of that test.
RIVAL_MARGIN = 1.92

# At most this many of the climbs within that margin are completed, as each costs a full search.
MOST_RIVALS = 3
# A search that has not converged starts afresh from where it ended, at most this many times.
MOST_RESTARTS = 2

# A part is tried at 0 if the error of its log size is above this, since its size is then vague.
DOUBTFUL_LOG_ERROR = 0.25
# It is also tried if its log size is less than this above the value at which it has vanished.
NEARLY_VANISHED = 2
# This is added to the diagonal of the information, so that a coordinate of which the scores say
# nothing gets a large error. The pseudo-inverse alone would give it none.
INFORMATION_RIDGE = 1e-4


class Solved(NamedTuple):
    """A model with its maximum."""

    model: LikelihoodModel
    solution: Solution

    @property
    def loglik(self) -> float:
        """The log-likelihood in the data's units, in which models can be compared."""
        return self.solution.loglik + self.model.constant


def solve(model: LikelihoodModel, restricted: Sequence[Solved] = ()) -> Solution:
    """The maximum to report, with its rivals.

    ``restricted`` has fits with fewer regressors, below which this one must not end.
    """
    cache: dict[Hashable, Solved] = {}
    solution, climbs = _search(model, cache, [])

    loglik = Solved(model, solution).loglik
    higher_fits = [fit for fit in restricted if fit.loglik > loglik + MEANINGFUL_GAIN]
    if higher_fits:
        solution, climbs = _search(model, cache, higher_fits)

    solution = _refined(model, solution)
    rivals = _rivals(model, solution, climbs)
    return replace(solution, rivals=rivals) if rivals else solution


def solution_from(model: LikelihoodModel, start: np.ndarray) -> Solution:
    """Where a single search from ``start`` ends."""
    return _refined(model, _completed_candidate(model, model.search(start)))


def _search(
    model: LikelihoodModel, cache: dict[Hashable, Solved], restricted: list[Solved]
) -> tuple[Solution, list[Maximum]]:
    """The best candidate, and where each climb ended.

    ``cache`` has the contained models that have been solved so far, by their identities.
    """
    smaller_fits = [*restricted, *_contained_fits(model, cache)]
    floor = max((fit.loglik - model.constant for fit in smaller_fits), default=-math.inf)

    shortcut = None if smaller_fits else model.shortcut()
    if shortcut:
        climbs = [shortcut]
        candidates = [_settled(model, shortcut)]
    else:
        smaller_maxima = [
            model.embedded(fit.model, fit.solution.maximum.point) for fit in smaller_fits
        ]
        climbs = model.climbs([*model.starts(), *smaller_maxima])
        candidates = _candidates(model, climbs, floor, earlier=[])
    best = _best_candidate(candidates, floor)

    loglik = Solved(model, best).loglik
    gains = {fit.model.identity(): loglik - fit.loglik for fit in smaller_fits}
    further_climbs = list(model.further_climbs(best.maximum, gains))
    if further_climbs:
        candidates = _candidates(model, further_climbs, floor, earlier=candidates)
        best = _best_candidate(candidates, floor)

    if best.standing == Standing.SOUND:
        on_edges = [_settled(model, climb) for climb in model.climbs_to_edges(best.maximum)]
        higher_edges = [other for other in on_edges if other.loglik > best.loglik + MEANINGFUL_GAIN]
        if higher_edges:
            candidates += higher_edges
            best = _best_candidate(candidates, floor)

    return replace(best, higher_edges=_higher_edges(best, candidates)), [*climbs, *further_climbs]


def _contained_fits(model: LikelihoodModel, cache: dict[Hashable, Solved]) -> list[Solved]:
    """Solve each model that this one contains, unless it is in the cache."""
    fits = []
    for smaller in model.contained():
        if smaller.identity() not in cache:
            solution, _ = _search(smaller, cache, [])
            cache[smaller.identity()] = Solved(smaller, solution)
        fits.append(cache[smaller.identity()])
    return fits


def _candidates(
    model: LikelihoodModel, climbs: list[Maximum], floor: float, earlier: list[Solution]
) -> list[Solution]:
    """Complete the climbs from the highest down, until no other could be chosen.

    The result begins with the ``earlier`` candidates.
    """
    if len(climbs) == 1 and not earlier:  # a lone climb is not rough, so it needs no completing
        return [_settled(model, _restarted(model, climbs[0]))]

    finite_climbs = [climb for climb in climbs if math.isfinite(climb.loglik)]
    if not finite_climbs:
        finite_climbs = climbs[:1]  # there must be something to report

    candidates = list(earlier)
    heights_seen = [candidate.loglik for candidate in earlier]
    for climb in _highest_first(finite_climbs):
        if candidates and not _may_be_chosen(climb, candidates, floor):
            break
        if any(-SAME_HEIGHT < height - climb.loglik < ROUGH_SHORTFALL for height in heights_seen):
            continue

        candidate = _completed_candidate(model, climb)
        candidates.append(candidate)
        heights_seen.append(candidate.loglik)
        # A climb that went on to rise far says nothing of others that stopped at its height.
        if candidate.loglik < climb.loglik + COMPLETION_GAIN:
            heights_seen.append(climb.loglik)
    return candidates


def _highest_first(climbs: list[Maximum]) -> list[Maximum]:
    return sorted(climbs, key=lambda climb: -climb.loglik)


def _may_be_chosen(climb: Maximum, candidates: list[Solution], floor: float) -> bool:
    """Whether a rough climb could yet displace the best candidate."""
    best = _best_candidate(candidates, floor)
    if best.standing == Standing.SPURIOUS:
        return True
    if best.standing == Standing.SOUND:
        return climb.loglik > best.loglik - COMPLETION_GAIN
    return climb.loglik > max(best.loglik - CLEARLY_HIGHER, floor) - COMPLETION_GAIN


def _completed_candidate(model: LikelihoodModel, climb: Maximum) -> Solution:
    return _settled(model, _restarted(model, model.completed(climb)))


def _restarted(model: LikelihoodModel, maximum: Maximum) -> Maximum:
    """Go on with a search that has not converged."""
    for _ in range(MOST_RESTARTS):
        if maximum.converged or not math.isfinite(maximum.loglik):
            break
        continued = model.completed(maximum)
        if continued is maximum:
            break
        maximum = continued
    return maximum


def _settled(model: LikelihoodModel, maximum: Maximum) -> Solution:
    """Try the model without each part that is doubtful, and see which edges the result is on."""
    absent: frozenset[str] = frozenset()
    maxima_without: dict[frozenset[str], Maximum] = {}
    for key in _doubtful_parts(model, maximum):
        part = model.vanishing[key]
        if part.fixed_values.keys() <= model.fixed_values_without(absent).keys():
            continue  # it has gone with a part that is already absent

        also_absent = absent | {key}
        simpler = model.without(also_absent, maximum.point)
        maxima_without[also_absent] = simpler

        has_shrunk_past_zero = maximum.point[part.size_coordinate] < part.floor - 1
        allowed_loss = MEANINGFUL_GAIN if has_shrunk_past_zero else model.negligible_gain
        if simpler.loglik > maximum.loglik - allowed_loss:
            edges = model.edges(simpler, also_absent)
            is_sound = Solution(simpler, also_absent, edges).standing == Standing.SOUND
            is_no_higher = simpler.loglik < maximum.loglik + MEANINGFUL_GAIN
            # A converged maximum is not given up for a higher one that is not sound.
            if is_sound or is_no_higher or not maximum.converged:
                maximum = simpler
                absent = also_absent
    return Solution(maximum, absent, model.edges(maximum, absent), without=maxima_without)


def _doubtful_parts(model: LikelihoodModel, maximum: Maximum) -> list[str]:
    """The keys of the parts without which the model should be tried.

    A part that a test is about needs that fit anyway. Others are tried if their size is vague or
    nearly 0.
    """
    if not (model.crawls_to_zero and math.isfinite(maximum.loglik)):
        return []
    tested = [keys[0] for keys in model.null_tests.values() if len(keys) == 1]
    if len(tested) == len(model.vanishing):
        return tested

    errors = _coordinate_errors(model, maximum)
    doubtful = []
    for key, part in model.vanishing.items():
        is_vague = errors[part.size_coordinate] > DOUBTFUL_LOG_ERROR
        is_tiny = maximum.point[part.size_coordinate] < part.floor + NEARLY_VANISHED
        if key in tested or is_vague or is_tiny:
            doubtful.append(key)
    return doubtful


def _coordinate_errors(model: LikelihoodModel, maximum: Maximum) -> np.ndarray:
    """A rough standard error for each coordinate, from the outer product of the scores."""
    if maximum.height.has_hessian:
        _, scores = model.contributions(maximum.point)
    else:
        scores = maximum.height.scores
    ridge = INFORMATION_RIDGE * np.eye(len(maximum.point))
    information = np.nan_to_num(scores.T @ scores) + ridge
    return np.sqrt(np.abs(np.linalg.pinv(information, hermitian=True).diagonal()))


def _best_candidate(candidates: list[Solution], floor: float) -> Solution:
    """The candidate to report, by the rule in this module's docstring."""
    eligible = [candidate for candidate in candidates if candidate.standing != Standing.SPURIOUS]
    if not any(candidate.loglik > floor - MEANINGFUL_GAIN for candidate in eligible):
        eligible = candidates
    highest = _highest(eligible)

    lowest_acceptable = max(highest.loglik - CLEARLY_HIGHER, floor - MEANINGFUL_GAIN)
    sound = [
        candidate
        for candidate in eligible
        if candidate.standing == Standing.SOUND and candidate.loglik > lowest_acceptable
    ]
    if sound:
        return _highest(sound)

    converged = [
        candidate
        for candidate in eligible
        if candidate.maximum.converged and candidate.loglik > highest.loglik - COMPLETION_GAIN
    ]
    return _highest(converged) if converged else highest


def _highest(solutions: list[Solution]) -> Solution:
    return max(solutions, key=lambda solution: solution.loglik)


def _higher_edges(best: Solution, candidates: list[Solution]) -> dict[str, float]:
    """The greatest log-likelihood on each edge that is higher than ``best``, by its label."""
    heights: dict[str, float] = {}
    for candidate in sorted(candidates, key=lambda solution: solution.loglik):
        if candidate.loglik > best.loglik + MEANINGFUL_GAIN:
            labels = [edge.label for edge in candidate.edges if edge.standing != Standing.SOUND]
            label = labels[0] if labels else "a point where the search did not settle"
            heights[label] = candidate.loglik
    return heights


def _refined(model: LikelihoodModel, solution: Solution) -> Solution:
    """The solution at the model's full accuracy."""
    maximum = model.refined(solution)
    if maximum is solution.maximum:
        return solution
    return replace(solution, maximum=maximum, edges=model.edges(maximum, solution.absent))


def _rivals(model: LikelihoodModel, best: Solution, climbs: list[Maximum]) -> list[Solution]:
    """The other maxima that the data do not reject. Those on an edge have their own tests."""
    if best.standing != Standing.SOUND:
        return []
    close_climbs = [
        climb for climb in climbs if MEANINGFUL_GAIN < best.loglik - climb.loglik < RIVAL_MARGIN
    ]
    if not close_climbs:
        return []

    # Refining a rival must not change the accuracy of the model that is reported.
    model = copy.copy(model)
    rivals: list[Solution] = []
    heights_seen = [best.loglik]
    for climb in _highest_first(close_climbs):
        if len(heights_seen) > MOST_RIVALS:
            break
        if min(heights_seen) - climb.loglik < MEANINGFUL_GAIN:
            continue
        heights_seen.append(climb.loglik)

        rival = _settled(model, model.completed(climb))
        is_ordinary = rival.maximum.converged and not rival.edges
        if is_ordinary and rival.loglik < best.loglik - SAME_HEIGHT:
            rivals.append(_refined(model, rival))
    return rivals
