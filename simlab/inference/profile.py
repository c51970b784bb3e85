"""Profile-likelihood intervals, for any parameter of any likelihood.

A parameter is pulled toward a target by the quadratic penalty ((value - target) / width)^2 / 2.
Wherever that search ends, the point lies on the parameter's profile, and the penalty's slope there
is the profile's. Such a point is a *stop*.

An interval ends where the square root of the likelihood-ratio statistic, ``lr_root``, reaches the
normal critical value times a *stretch*, which allows for a robust covariance. A parameter's *first
step* is a rough standard error, and sets the scale of the walk along its profile.
"""

import functools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from simlab.estimate.errors import ANY, Errors, Interval
from simlab.estimate.uncertainty import LEVEL, critical
from simlab.inference import parallel
from simlab.inference.likelihood import Likelihood
from simlab.numerics.optimizer import maximize
from simlab.numerics.steps import Height

# The values of the option ``inference``, for an estimator that has a likelihood to profile.
ByProfile = Literal["wald", "auto", "profile"]

# Each search may leave this much log-likelihood unclimbed, which barely moves an interval's end.
SEARCH_TOLERANCE = 2e-3
# A walk makes at most this many searches, so that a rugged likelihood cannot hold it for long.
_MAX_SEARCHES = 14
# A walk ends at a stop whose lr_root is this near the critical value. Interpolation does the rest.
_CRITICAL_TOLERANCE = 0.08
# An interval that is still open this many first steps away is taken to have no end.
_UNBOUNDED_STEPS = 300
# A walk that has covered this share of the way to the parameter's limit is taken to have met it.
_SHARE_TO_LIMIT = 0.98
# A search has stalled, as on a limit of the model, if it covers less than this share of the way to
# its goal and also raises lr_root by less than this much.
_STALLED_SHARE = 0.02
_STALLED_RISE = 0.05
# A search that covers less than this share of the way to its target has met a limit on the way.
_UNHINDERED_SHARE = 0.6
# Stops on both sides of an end have pinned it down once their gap is this small in relative terms.
# That ends a walk where the profile jumps, and no stop can come near the critical value.
_NARROW_BRACKET = 0.01
# A profile visits 0, for an exact p-value, unless that seems to be more errors away than this.
_FAR_FROM_ZERO = 6.0
# Such a visit has failed unless it ends below this share of the value that it started from.
_SHARE_LEFT_AT_ZERO = 0.2
# A smaller p-value would round 1 - p to 1, whose critical value is infinite.
_SMALLEST_P_VALUE = 1e-15
# These floors keep divisions finite: by a rise in lr_root, and by the slope of a flat profile.
_SMALLEST_LR_ROOT = 1e-12
_SMALLEST_SLOPE = 1e-300


class Stop(NamedTuple):
    """A place on a profile: its ``lr_root``, the parameter's value, and the model's point."""

    lr_root: float
    value: float
    point: np.ndarray


@dataclass(frozen=True)
class Profile:
    """One parameter's stops below and above its estimate, each side in order from the estimate.

    ``stretch`` multiplies the critical value, to allow for a robust covariance.
    """

    below: list[Stop]
    above: list[Stop]
    limits: Interval
    stretch: float

    def __call__(self, level: float) -> Interval:
        """The interval at a level, interpolated between the stops or extrapolated past the last."""
        lr_root = self.stretch * critical(level)
        lowest, highest = self.limits
        return _value_at(self.below, lr_root, lowest), _value_at(self.above, lr_root, highest)

    def farthest_points(self) -> list[np.ndarray]:
        """On each side, the point of the last stop that is in the 95% interval, or nearly so."""
        largest_root = self.stretch * critical(LEVEL) + 3 * _CRITICAL_TOLERANCE
        points = []
        for side in (self.below, self.above):
            stops_within = [stop for stop in side if stop.lr_root < largest_root]
            points.append(stops_within[-1].point)
        return points

    def with_test_of_zero(self, p_value: float) -> Self:
        """Make a scale's interval reach 0 at just the levels where this test does not reject."""
        root_at_zero = self.stretch * critical(1 - max(p_value, _SMALLEST_P_VALUE))

        # With a stop at the 95% interval's end, that end moves only if the test disagrees with it.
        lower_end, _ = self(LEVEL)
        point_below, _ = self.farthest_points()
        end_stop = Stop(self.stretch * critical(LEVEL), lower_end, point_below)
        estimate_stop, *other_stops = self.below
        stops = sorted([*other_stops, end_stop], key=lambda stop: stop.lr_root)

        below = [estimate_stop]
        below += [stop for stop in stops if stop.lr_root < root_at_zero and stop.value > 0]
        last_point = below[-1].point
        below.append(Stop(max(root_at_zero, _SMALLEST_LR_ROOT), 0.0, last_point))
        below.append(Stop(math.inf, 0.0, last_point))
        return replace(self, below=below)


@dataclass(frozen=True)
class Summit:
    """Where profiles begin. ``loglik`` is the largest log-likelihood, and ``centre`` its point.

    If that has run off to an edge, ``centre`` is a point almost as high from which a search can
    move, and each search also starts from the ``inner`` one.
    """

    model: Likelihood
    centre: np.ndarray
    loglik: float
    inner: np.ndarray | None = None

    def rough_errors(self) -> np.ndarray:
        """Each parameter's standard error by the outer product of the scores.

        No coordinate's error may exceed half of its largest sensible step, the region's ``reach``.
        """
        model = self.model
        point = self.centre if self.inner is None else self.inner
        _, scores = model.contributions(point)
        largest_steps = np.ones(len(point)) if model.region is None else model.region.reach
        information_root = np.linalg.qr(np.vstack([scores, np.diag(2 / largest_steps)]), mode="r")
        _, jacobian = model.parameters(point)
        return np.linalg.norm(jacobian @ np.linalg.pinv(information_root), axis=1)

    def penalised_maximum(
        self, indices: Sequence[int], targets: np.ndarray, widths: np.ndarray, start: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Maximise the likelihood, less penalties that pull some parameters toward their targets.

        It returns the point, those parameters' values there, and how far the log-likelihood there
        is below the top.
        """
        model = self.model
        starts = [start] if self.inner is None else [start, self.inner]
        objective = functools.partial(_penalised_height, model, indices, targets, widths)
        climb = functools.partial(
            maximize,
            region=model.region,
            enough=SEARCH_TOLERANCE,
            by_scores=model.steps,
            box=model.box,
        )
        with np.errstate(all="ignore"):
            maxima = [climb(objective, point) for point in starts]
        best = max(maxima, key=lambda maximum: maximum.loglik)

        values = model.parameters(best.point)[0][indices]
        penalty = float((((values - targets) / widths) ** 2).sum()) / 2
        return best.point, values, self.loglik - (best.loglik + penalty)


def stretches_of(errors: Errors, likelihood_errors: Errors) -> np.ndarray:
    """How much farther each profile must go, where ``errors`` exceed those of the likelihood.

    A parameter that has no error is stretched as much as the others typically are.
    """
    with np.errstate(all="ignore"):
        ratios = np.maximum(errors.sizes() / likelihood_errors.sizes(), 1.0)
    has_ratio = np.isfinite(ratios)
    ratios[~has_ratio] = np.median(ratios[has_ratio]) if has_ratio.any() else 1.0
    return ratios * critical(LEVEL, errors.df) / critical(LEVEL)


def profiles(summit: Summit, names: Collection[str], stretches: np.ndarray) -> dict[str, Profile]:
    """The profiles of the named parameters. ``stretches`` has one for each of the model's."""
    model = summit.model
    rough_errors = summit.rough_errors()
    indices = [index for index, name in enumerate(model.names) if name in names]

    walks = []
    for index in indices:
        for sign in (-1, 1):
            walks.append(_Walk(summit, index, sign, rough_errors[index], stretches[index]))
    sides = list(parallel.map_tasks(_Walk.stops, walks, "Profiling the likelihood"))

    by_name = {}
    for index, below, above in zip(indices, sides[::2], sides[1::2], strict=True):
        name = model.names[index]
        by_name[name] = Profile(below, above, model.limits.get(name, ANY), stretches[index])
    return by_name


class _Walk:
    """The search along one side of one parameter's profile, for the end of its 95% interval.

    ``sign`` is -1 below the estimate, and 1 above it. A value's *offset* is its distance outward
    from the estimate. The walk keeps all the stops ``_inside`` the interval, in order, and the
    latest one ``_outside`` it, if there is any.
    """

    def __init__(
        self, summit: Summit, index: int, sign: int, first_step: float, stretch: float
    ) -> None:
        self._summit = summit
        self._index = index
        self._sign = sign
        self._first_step = first_step
        self._stretch = stretch
        self._critical_root = stretch * critical(LEVEL)

        model = summit.model
        self._estimate = float(model.parameters(summit.centre)[0][index])
        lowest, highest = model.limits.get(model.names[index], ANY)
        self._limit = highest if sign > 0 else lowest
        self._limit_offset = abs(self._limit - self._estimate)

        self._inside = [Stop(0.0, self._estimate, summit.centre)]
        self._outside: Stop | None = None

    def stops(self) -> list[Stop]:
        """Walk, and return the stops in order from the estimate.

        A side that has no end closes with a stop whose ``lr_root`` is infinite.
        """
        has_end = self._seek_end(self._critical_root * self._first_step)
        if self._should_visit_zero(has_end):
            return self._stops_with_zero(has_end)
        return self._stops_so_far(has_end)

    def _seek_end(self, goal: float) -> bool:
        """Look for the interval's end, first at the offset ``goal``, and say whether it has one."""
        goal = min(goal, self._limit_offset)
        slope = 0.0
        for _ in range(_MAX_SEARCHES):
            last = self._inside[-1]
            start = self._offset(last)
            is_at_limit = start > _SHARE_TO_LIMIT * self._limit_offset
            is_unbounded = start > _UNBOUNDED_STEPS * self._first_step and not self._outside
            if is_at_limit or is_unbounded or not goal > start:
                break

            # A search falls short of its target by slope * width^2, so the target lies beyond.
            width = (goal - start) / 8
            target = goal + slope * width**2
            stop, slope = self._stop_near(self._estimate + self._sign * target, width, last.point)
            if self._is_blocked(last, stop, goal):
                break

            if stop.lr_root < self._critical_root:
                self._inside.append(stop._replace(lr_root=max(stop.lr_root, last.lr_root)))
            else:
                self._outside = stop
            if abs(stop.lr_root - self._critical_root) < _CRITICAL_TOLERANCE:
                return True

            goal = self._newton_goal(stop, slope)
            farthest_inside = self._offset(self._inside[-1])
            reached = self._offset(stop)
            if self._outside:
                if self._is_narrow_bracket(self._outside):
                    break
                goal = _well_between(goal, farthest_inside, self._offset(self._outside))
            elif reached < start + _UNHINDERED_SHARE * (target - start):
                # The slope is that of a limit in the way, so try a short step without it.
                goal = min(reached + self._first_step / 4, self._limit_offset)
                slope = 0.0
            else:
                goal = min(goal, 3 * farthest_inside, self._limit_offset)
        return self._outside is not None

    def _stop_near(self, target: float, width: float, start: np.ndarray) -> tuple[Stop, float]:
        """The stop near a target value, and how fast the log-likelihood falls outward there."""
        point, (value,), drop = self._summit.penalised_maximum(
            [self._index], np.array([target]), np.array([width]), start
        )
        stop = Stop(math.sqrt(2 * max(drop, 0.0)), float(value), point)
        return stop, max(self._sign * (target - value) / width**2, 0.0)

    def _is_blocked(self, last: Stop, stop: Stop, goal: float) -> bool:
        """Whether a search from ``last`` got nowhere, since a limit of the model is in the way."""
        start, reached = self._offset(last), self._offset(stop)
        has_stalled = (
            reached < start + _STALLED_SHARE * (goal - start)
            and stop.lr_root < last.lr_root + _STALLED_RISE
        )
        return not math.isfinite(stop.lr_root) or has_stalled or reached <= start

    def _newton_goal(self, stop: Stop, slope: float) -> float:
        """The offset of the end by one step of Newton's method from a stop.

        The derivative of lr_root is slope / lr_root. A floor on lr_root keeps the step from
        vanishing where the profile has hardly begun to fall.
        """
        shortfall = self._critical_root - stop.lr_root
        return self._offset(stop) + shortfall * max(stop.lr_root, 0.5) / max(slope, _SMALLEST_SLOPE)

    def _is_narrow_bracket(self, outside: Stop) -> bool:
        """Whether the last stop inside the interval is so near this one as to fix the end."""
        low, high = self._offset(self._inside[-1]), self._offset(outside)
        scale = min(high, max(abs(outside.value), self._first_step))
        return high - low < _NARROW_BRACKET * scale

    def _should_visit_zero(self, has_end: bool) -> bool:
        """Whether 0 lies on this side, within the limit, and not so far as to be plainly out."""
        if not self._sign * self._estimate < 0 < self._sign * self._limit:
            return False
        stops = self._stops_so_far(has_end)
        far_value = _value_at(stops, _FAR_FROM_ZERO * self._stretch, self._limit)
        return self._sign * far_value > 0

    def _stops_with_zero(self, has_end: bool) -> list[Stop]:
        """The stops, with one more at 0. If that one contradicts the walk, the walk is resumed."""
        stops = self._stops_so_far(has_end)
        before_zero = [stop for stop in self._inside if self._sign * stop.value < 0][-1]
        width = min(abs(before_zero.value), self._first_step) / 30
        zero, _ = self._stop_near(0.0, width, before_zero.point)
        has_arrived = abs(zero.value) < _SHARE_LEFT_AT_ZERO * abs(before_zero.value)
        if not (math.isfinite(zero.lr_root) and has_arrived):
            return stops

        zero_offset = self._offset(zero)
        is_inside = zero.lr_root < self._critical_root
        if is_inside and zero_offset > self._offset(self._inside[-1]):
            self._inside.append(zero._replace(lr_root=max(zero.lr_root, before_zero.lr_root)))
            has_end_beyond_zero = self._outside and self._offset(self._outside) > zero_offset
            if not has_end_beyond_zero:
                self._outside = None
                has_end = self._seek_end(zero_offset + self._first_step)
            return self._stops_so_far(has_end)

        is_outside = zero.lr_root >= self._critical_root
        if is_outside and not has_end and before_zero is self._inside[-1]:
            self._outside = zero  # the walk gave up too early
            has_end = self._seek_end((self._offset(before_zero) + zero_offset) / 2)
            stops = self._stops_so_far(has_end)
        return self._inserted(stops, zero)

    def _offset(self, stop: Stop) -> float:
        return self._sign * (stop.value - self._estimate)

    def _stops_so_far(self, has_end: bool) -> list[Stop]:
        stops = list(self._inside)
        if not has_end:
            stops.append(Stop(math.inf, self._limit, self._inside[-1].point))
        elif self._outside:
            stops.append(self._outside)
        return stops

    def _inserted(self, stops: list[Stop], new: Stop) -> list[Stop]:
        """The stops with a new one in its place, whose lr_root is clipped to keep them in order."""
        before = [stop for stop in stops if self._offset(stop) < self._offset(new)]
        after = [stop for stop in stops if self._offset(stop) > self._offset(new)]
        lr_root = max(new.lr_root, before[-1].lr_root)
        if after:
            lr_root = min(lr_root, after[0].lr_root)
        return [*before, new._replace(lr_root=lr_root), *after]


def _well_between(goal: float, low: float, high: float) -> float:
    """The goal, kept away from both ends of a bracket so that each search narrows it."""
    return min(max(goal, low + (high - low) / 5), high - (high - low) / 10)


def _penalised_height(
    model: Likelihood,
    indices: Sequence[int],
    targets: np.ndarray,
    widths: np.ndarray,
    point: np.ndarray,
) -> Height:
    """The log-likelihood at a point less the penalties on some parameters, with derivatives."""
    height = model.height(point)
    if not height.is_finite:
        return height
    values, jacobian = model.parameters(point)
    gaps = (values[indices] - targets) / widths
    gap_gradients = jacobian[indices] / widths[:, None]
    loglik = height.loglik - gaps @ gaps / 2
    if not math.isfinite(loglik):
        return Height(-math.inf)

    if not height.has_hessian:
        scores = height.scores - gaps @ gap_gradients / len(height.scores)
        # These rows add the penalty's curvature to the scores' outer product, and no gradient.
        curvature_rows = gap_gradients / math.sqrt(2)
        return Height(loglik, np.vstack([scores, curvature_rows, -curvature_rows]))

    def derivatives() -> tuple[np.ndarray, np.ndarray]:
        gradient, hessian = height.derivatives()
        return gradient - gaps @ gap_gradients, hessian - gap_gradients.T @ gap_gradients

    return Height(loglik, derivatives=derivatives)


def _value_at(stops: list[Stop], lr_root: float, limit: float) -> float:
    """The parameter's value where one side reaches an lr_root, or its limit if it never does.

    The value is linear between two stops. Past the last it follows the line from the first.
    """
    first_beyond = next((i for i, stop in enumerate(stops) if stop.lr_root >= lr_root), None)
    if first_beyond is None:
        near, far = stops[0], stops[-1]
    else:
        near, far = stops[first_beyond - 1 : first_beyond + 1]
    if math.isinf(far.lr_root):
        return limit
    share = (lr_root - near.lr_root) / (far.lr_root - near.lr_root)
    return near.value + share * (far.value - near.value)
