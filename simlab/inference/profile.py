"""Profile-likelihood intervals, for any parameter of any likelihood.

A parameter is pulled toward a target by a quadratic penalty. Wherever that search ends, the point
lies on the parameter's profile, and the pull that is left is the profile's slope there.
"""

import functools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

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
# A profile visits 0, for an exact p-value, unless that seems to be more errors away than this.
FAR_FROM_ZERO = 6.0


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
        """Interpolated between the stops, and past the last extrapolated."""
        wanted, (below, above) = self.stretch * critical(level), self.sides
        return _end(below, wanted, self.limits[0]), _end(above, wanted, self.limits[1])

    def farthest_points(self) -> list[np.ndarray]:
        """On each side, the last that the 95% interval reaches."""
        reach = self.stretch * critical(LEVEL) + 3 * CLOSE
        return [[stop for stop in side if stop.distance < reach][-1].point for side in self.sides]

    def with_test_of_zero(self, p: float) -> Self:
        """Make a scale's interval reach 0 at just the levels where this test does not reject."""
        below, above = self.sides
        distance = self.stretch * critical(1 - max(p, 1e-15))
        # With a stop at the 95% interval's end, that end moves only if the test disagrees with it.
        usual = self.stretch * critical(LEVEL)
        end = Stop(usual, self(LEVEL)[0], self.farthest_points()[0])
        stops = sorted([*below[1:], end], key=lambda stop: stop.distance)
        nearer = [stop for stop in stops if stop.distance < distance and stop.value > 0]
        zero = Stop(max(distance, 1e-12), 0.0, [below[0], *nearer][-1].point)
        beyond = Stop(math.inf, 0.0, zero.point)
        return replace(self, sides=([below[0], *nearer, zero, beyond], above))


@dataclass(frozen=True)
class Summit:
    """Where profiles begin. ``top`` is the maximum, and ``centre`` its point.

    If that has run off to an edge, ``centre`` is a point almost as high from which a search can
    move, and each search also starts from the ``inner`` one.
    """

    model: Likelihood
    centre: np.ndarray
    top: float
    inner: np.ndarray | None = None

    def first_steps(self) -> np.ndarray:
        """Each parameter's error by the scores, where no coordinate may vary beyond its reach."""
        model, point = self.model, self.centre if self.inner is None else self.inner
        scores = model.contributions(point)[1]
        reach = np.ones(len(point)) if model.region is None else model.region.reach
        root = np.linalg.qr(np.vstack([scores, np.diag(2 / reach)]), mode="r")
        return np.linalg.norm(model.parameters(point)[1] @ np.linalg.pinv(root), axis=1)

    def pulled(
        self, places: Sequence[int], targets: np.ndarray, widths: np.ndarray, start: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Pull some parameters toward their targets. Returns the point, their values, and how far
        the log-likelihood there is below the top."""
        model, starts = self.model, [start] if self.inner is None else [start, self.inner]
        objective = functools.partial(_penalised, model, places, targets, widths)
        climb = functools.partial(
            maximize, region=model.region, enough=ENOUGH, by_scores=model.steps, box=model.box
        )
        with np.errstate(all="ignore"):
            best = max((climb(objective, point) for point in starts), key=lambda end: end.loglik)
        values = model.parameters(best.point)[0][places]
        loglik = best.loglik + float((((values - targets) / widths) ** 2).sum()) / 2
        return best.point, values, self.top - loglik


def stretches_of(errors: Errors, usual: Errors) -> np.ndarray:
    """How much farther each profile must go, where ``errors`` exceed those of the likelihood.

    A parameter that has no error is stretched as much as the others typically are.
    """
    with np.errstate(all="ignore"):
        ratios = np.maximum(errors.sizes() / usual.sizes(), 1.0)
    is_known = np.isfinite(ratios)
    ratios[~is_known] = np.median(ratios[is_known]) if is_known.any() else 1.0
    return ratios * critical(LEVEL, errors.df) / critical(LEVEL)


def profiles(summit: Summit, names: Collection[str], stretches: np.ndarray) -> dict[str, Profile]:
    """Those of some of the model's parameters. ``stretches`` has one for each of them all."""
    model, steps = summit.model, summit.first_steps()
    places = [place for place, name in enumerate(model.names) if name in names]
    walks = [_Walk(summit, k, side, steps[k], stretches[k]) for k in places for side in (-1, 1)]
    sides = list(parallel.each(_Walk.stops, walks, "Profiling the likelihood"))
    return {
        model.names[k]: Profile((below, above), model.limits.get(model.names[k], ANY), stretches[k])
        for k, below, above in zip(places, sides[::2], sides[1::2], strict=True)
    }


def add_profiles(
    estimate: Estimate,
    model: Likelihood,
    maximum: Maximum,
    names: Sequence[str],
    robust: bool,
    inner: np.ndarray | None = None,
) -> None:
    """Profile ``names``, for a subclass of ``Likelihood`` that makes its own ``Estimate``."""
    errors = estimate._reported_errors()
    usual = model.errors(maximum, "hessian") if robust else errors
    known = [name for name in names if maximum.converged and not math.isnan(estimate.params[name])]
    summit = Summit(model, maximum.point, maximum.loglik, inner)
    curves = profiles(summit, known, stretches_of(errors, usual))
    estimate._set_uncertainty(Uncertainty("profile", errors, curves))


class _Walk:
    """One side of one parameter's profile. Lengths are counted outward from the estimate."""

    def __init__(self, summit: Summit, place: int, side: int, step: float, stretch: float) -> None:
        self._summit, self._place, self._side, self._step = summit, place, side, step
        self._stretch, self._wanted = stretch, stretch * critical(LEVEL)
        self._origin = float(summit.model.parameters(summit.centre)[0][place])
        self._limit = summit.model.limits.get(summit.model.names[place], ANY)[side > 0]
        self._inside = [Stop(0.0, self._origin, summit.centre)]
        self._outside: list[Stop] = []

    def stops(self) -> list[Stop]:
        """In order from the estimate. A side that has no end closes with an infinite distance."""
        is_closed = self._walk(self._wanted * self._step)
        stops = self._in_order(is_closed)
        if not self._should_visit_zero(stops):
            return stops
        nearer = [stop for stop in self._inside if self._side * stop.value < 0][-1]
        zero = self._stop_at(0.0, min(abs(nearer.value), self._step) / 30, nearer.point)[0]
        if not (math.isfinite(zero.distance) and abs(zero.value) < 0.2 * abs(nearer.value)):
            return stops
        if zero.distance < self._wanted and self._length(zero) > self._length(self._inside[-1]):
            self._inside.append(zero._replace(distance=max(zero.distance, nearer.distance)))
            if not (self._outside and self._length(self._outside[0]) > self._length(zero)):
                self._outside = []
                is_closed = self._walk(self._length(zero) + self._step)
            return self._in_order(is_closed)
        if zero.distance >= self._wanted and not is_closed and nearer is self._inside[-1]:
            self._outside = [zero]  # the walk gave up too early
            stops = self._in_order(self._walk((self._length(nearer) + self._length(zero)) / 2))
        return self._with_stop(stops, zero)

    def _walk(self, goal: float) -> bool:
        """Look for the end of the 95% interval, and say whether it has one."""
        inside, wanted, step = self._inside, self._wanted, self._step
        room = abs(self._limit - self._origin)
        goal, pull = min(goal, room), 0.0
        for _ in range(MAX_SEARCHES):
            last = inside[-1]
            gone = self._length(last)
            is_endless = gone > ENDLESS * step and not self._outside
            if gone > 0.98 * room or is_endless or not goal > gone:
                break
            width = (goal - gone) / 8
            aim = goal + pull * width**2
            stop, pull = self._stop_at(self._origin + self._side * aim, width, last.point)
            reached = self._length(stop)
            stalled = reached < gone + 0.02 * (goal - gone) and stop.distance < last.distance + 0.05
            if not math.isfinite(stop.distance) or stalled or reached <= gone:
                break  # a limit of the model is in the way
            if stop.distance < wanted:
                inside.append(stop._replace(distance=max(stop.distance, last.distance)))
            else:
                self._outside = [stop]
            if abs(stop.distance - wanted) < CLOSE:
                return True
            goal = reached + (wanted - stop.distance) * max(stop.distance, 0.5) / max(pull, 1e-300)
            low = self._length(inside[-1])
            if self._outside:
                high = self._length(self._outside[0])
                if high - low < 0.01 * min(high, max(abs(self._outside[0].value), step)):
                    break
                goal = min(max(goal, low + (high - low) / 5), high - (high - low) / 10)
            elif reached < gone + 0.6 * (aim - gone):  # it met a limit on the way
                goal, pull = min(reached + step / 4, room), 0.0
            else:
                goal = min(goal, 3 * low, room)
        return bool(self._outside)

    def _stop_at(self, target: float, width: float, start: np.ndarray) -> tuple[Stop, float]:
        """The stop near a target, and the slope of the profile there."""
        aims = [self._place], np.array([target]), np.array([width])
        point, (value,), drop = self._summit.pulled(*aims, start)
        stop = Stop(math.sqrt(2 * max(drop, 0.0)), float(value), point)
        return stop, max(self._side * (target - value) / width**2, 0.0)

    def _length(self, stop: Stop) -> float:
        return self._side * (stop.value - self._origin)

    def _in_order(self, is_closed: bool) -> list[Stop]:
        if is_closed:
            return self._inside + self._outside
        return [*self._inside, Stop(math.inf, self._limit, self._inside[-1].point)]

    def _should_visit_zero(self, stops: list[Stop]) -> bool:
        if not self._side * self._origin < 0 < self._side * self._limit:
            return False
        return self._side * _end(stops, FAR_FROM_ZERO * self._stretch, self._limit) > 0

    def _with_stop(self, stops: list[Stop], new: Stop) -> list[Stop]:
        """Insert a stop, with a distance that keeps the side in order."""
        before = [stop for stop in stops if self._length(stop) < self._length(new)]
        after = [stop for stop in stops if self._length(stop) > self._length(new)]
        distance = max(new.distance, before[-1].distance)
        if after:
            distance = min(distance, after[0].distance)
        return [*before, new._replace(distance=distance), *after]


def _penalised(
    model: Likelihood,
    places: Sequence[int],
    targets: np.ndarray,
    widths: np.ndarray,
    point: np.ndarray,
) -> Height:
    height = model.height(point)
    if not height.is_finite:
        return height
    values, jacobian = model.parameters(point)
    gaps, slopes = (values[places] - targets) / widths, jacobian[places] / widths[:, None]
    loglik = height.loglik - gaps @ gaps / 2
    if not math.isfinite(loglik):
        return Height(-math.inf)
    if not height.has_hessian:
        # These rows add the penalty's curvature to the scores' outer product, and no gradient.
        bends = slopes / math.sqrt(2)
        scores = height.scores - gaps @ slopes / len(height.scores)
        return Height(loglik, np.vstack([scores, bends, -bends]))

    def derivatives() -> tuple[np.ndarray, np.ndarray]:
        gradient, hessian = height.derivatives()
        return gradient - gaps @ slopes, hessian - slopes.T @ slopes

    return Height(loglik, derivatives=derivatives)


def _end(stops: list[Stop], wanted: float, limit: float) -> float:
    after = next((i for i, stop in enumerate(stops) if stop.distance >= wanted), None)
    before, beyond = (stops[0], stops[-1]) if after is None else stops[after - 1 : after + 1]
    if math.isinf(beyond.distance):
        return limit
    share = (wanted - before.distance) / (beyond.distance - before.distance)
    return before.value + share * (beyond.value - before.value)
