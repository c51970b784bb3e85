"""Profile-likelihood intervals, for any parameter of any likelihood.

A parameter is pulled toward a target by a quadratic penalty. Wherever that search ends, the point
lies on the parameter's profile, and the pull that is left is the profile's slope there.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from simlab.estimate import Estimate
from simlab.estimate.errors import ANY, Errors, Interval
from simlab.estimate.uncertainty import LEVEL, Uncertainty, critical
from simlab.inference import parallel
from simlab.inference.likelihood import Likelihood
from simlab.numerics.optimizer import Maximum, maximize
from simlab.numerics.steps import Height

ByProfile = Literal["wald", "auto", "profile"]

MAX_SEARCHES = 14
# An end is found to within this of the critical value. Each search may leave this much unclimbed.
CLOSE, ENOUGH = 0.08, 2e-3
# An interval that is still open this many first steps away has no end.
ENDLESS = 300


class Stop(NamedTuple):
    """A point on a profile: the root of its likelihood-ratio statistic, and the parameter."""

    distance: float
    value: float
    point: np.ndarray


@dataclass(frozen=True)
class Profile:
    """One parameter's stops below and above its estimate, each side in order from the estimate.

    ``stretch`` multiplies the critical value, to allow for a robust covariance.
    """

    sides: tuple[list[Stop], list[Stop]]
    limits: Interval
    stretch: float

    def __call__(self, level: float) -> Interval:
        """Interpolated between the stops, and past the 95% points extrapolated."""
        wanted = self.stretch * critical(level)
        return _end(self.sides[0], wanted, self.limits[0]), _end(
            self.sides[1], wanted, self.limits[1]
        )

    def farthest_points(self) -> list[np.ndarray]:
        """On each side, the last that the 95% interval reaches."""
        reach = self.stretch * critical(LEVEL) + 3 * CLOSE
        return [[stop for stop in side if stop.distance < reach][-1].point for side in self.sides]


def profiled(
    model: Likelihood,
    centre: np.ndarray,
    top: float,
    names: Sequence[str],
    errors: Errors,
    usual: Errors | None = None,
    inner: np.ndarray | None = None,
) -> Uncertainty:
    """Profiles for ``names``, and ``errors`` for the rest.

    ``top`` is the maximum, and ``centre`` its point. If that has run off to an edge, give a point
    almost as high from which a search can move, and an ``inner`` one from which each search starts
    too. If ``errors`` are robust, ``usual`` are those that the likelihood implies.
    """
    with np.errstate(all="ignore"):
        ratios = np.fmax(errors.sizes() / (usual or errors).sizes(), 1.0)
    stretches = ratios * critical(LEVEL, errors.df) / critical(LEVEL)
    steps = _first_steps(model, centre if inner is None else inner)
    indices = [model.names.index(name) for name in names]
    tasks = [(i, side, steps[i], stretches[i]) for i in indices for side in (-1, 1)]
    walk = functools.partial(_walk, model, centre, inner, top)
    sides = list(parallel.each(walk, tasks, "Profiling the likelihood"))
    profiles = {
        name: Profile((below, above), model.limits.get(name, ANY), stretches[index])
        for name, index, below, above in zip(names, indices, sides[::2], sides[1::2], strict=True)
    }
    return Uncertainty("profile", errors, profiles)


def _first_steps(model: Likelihood, point: np.ndarray) -> np.ndarray:
    """Each parameter's error by the scores, where no coordinate may vary by more than its reach."""
    scores = model.contributions(point)[1]
    reach = np.ones(len(point)) if model.region is None else model.region.reach
    root = np.linalg.qr(np.vstack([scores, np.diag(2 / reach)]), mode="r")
    return np.linalg.norm(model.parameters(point)[1] @ np.linalg.pinv(root), axis=1)


def _walk(
    model: Likelihood,
    centre: np.ndarray,
    inner: np.ndarray | None,
    top: float,
    task: tuple[int, int, float, float],
) -> list[Stop]:
    index, side, step, stretch = task
    wanted, origin = stretch * critical(LEVEL), float(model.parameters(centre)[0][index])
    limit = model.limits.get(model.names[index], ANY)[side > 0]
    inside, outside, room = [Stop(0.0, origin, centre)], [], abs(limit - origin)
    goal, pull = min(wanted * step, room), 0.0
    for _ in range(MAX_SEARCHES):
        last = inside[-1]
        gone = abs(last.value - origin)
        if gone > 0.98 * room or gone > ENDLESS * step or not goal > gone:
            break
        width = (goal - gone) / 8
        target = origin + side * (goal + pull * width**2)
        objective = functools.partial(_penalised, model, index, target, width)
        with np.errstate(all="ignore"):
            starts = [last.point] if inner is None else [last.point, inner]
            climbs = (
                maximize(objective, s, model.region, enough=ENOUGH, by_scores=model.steps)
                for s in starts
            )
            found = max(climbs, key=lambda maximum: maximum.loglik)
        value = float(model.parameters(found.point)[0][index])
        loglik = found.loglik + ((value - target) / width) ** 2 / 2
        stop = Stop(math.sqrt(2 * max(top - loglik, 0.0)), value, found.point)
        reached, pull = side * (value - origin), max(side * (target - value) / width**2, 0.0)
        stalled = reached < gone + 0.02 * (goal - gone) and stop.distance < last.distance + 0.05
        if not math.isfinite(stop.distance) or stalled or reached <= gone:
            break  # a limit of the model is in the way
        if stop.distance < wanted:
            inside.append(stop._replace(distance=max(stop.distance, last.distance)))
        else:
            outside = [stop]
        if abs(stop.distance - wanted) < CLOSE:
            return inside + outside
        goal = reached + (wanted - stop.distance) * max(stop.distance, 0.5) / max(pull, 1e-300)
        low = abs(inside[-1].value - origin)
        if outside:
            high = abs(outside[0].value - origin)
            if high - low < 0.01 * high:
                break
            goal = min(max(goal, low + (high - low) / 5), high - (high - low) / 10)
        elif reached < gone + 0.6 * (side * (target - origin) - gone):  # it met a limit on the way
            goal, pull = min(reached + step / 4, room), 0.0
        else:
            goal = min(goal, 3 * low, room)
    return inside + (outside or [Stop(math.inf, limit, inside[-1].point)])


def _penalised(
    model: Likelihood, index: int, target: float, width: float, point: np.ndarray
) -> Height:
    height = model.height(point)
    if not height.is_finite:
        return height
    values, jacobian = model.parameters(point)
    gap, slope = (values[index] - target) / width, jacobian[index] / width
    loglik = height.loglik - gap**2 / 2
    if not height.has_hessian:
        # These two rows add the penalty's curvature to the scores' outer product, and no gradient.
        bend = slope / math.sqrt(2)
        return Height(
            loglik, np.vstack([height.scores - gap * slope / len(height.scores), bend, -bend])
        )

    def derivatives() -> tuple[np.ndarray, np.ndarray]:
        gradient, hessian = height.derivatives()
        return gradient - gap * slope, hessian - np.outer(slope, slope)

    return Height(loglik, derivatives=derivatives)


def _end(stops: list[Stop], wanted: float, limit: float) -> float:
    after = next((i for i, stop in enumerate(stops) if stop.distance >= wanted), None)
    before, beyond = (stops[0], stops[-1]) if after is None else stops[after - 1 : after + 1]
    if math.isinf(beyond.distance):
        return limit
    share = (wanted - before.distance) / (beyond.distance - before.distance)
    return before.value + share * (beyond.value - before.value)


def add_profiles(
    estimate: Estimate,
    model: Likelihood,
    maximum: Maximum,
    names: Sequence[str],
    robust: bool,
    inner: np.ndarray | None = None,
    cheaper: Likelihood | None = None,
) -> None:
    """Give a fit the profile intervals of ``names``, and Wald's for the rest.

    The profiles may be those of a ``cheaper`` approximation, in the same coordinates.
    """
    errors = estimate._errors
    assert errors
    parallel.onlooker().fitted(estimate)
    known = [name for name in names if not math.isnan(estimate.params[name])]
    if not maximum.converged:
        known = []
    usual = model.errors(maximum, "hessian") if robust else None
    # Where the chosen covariance fails, that from the scores usually does not.
    errors = model.errors(maximum, "bhhh") if np.isnan(errors.root).all() else errors
    if cheaper and known:
        model, maximum = cheaper, cheaper.search(maximum.point, ENOUGH)
    uncertainty = profiled(model, maximum.point, maximum.loglik, known, errors, usual, inner)
    estimate._set_uncertainty(uncertainty)
