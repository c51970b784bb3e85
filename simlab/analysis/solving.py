"""Searches for the value of a setting at which a measure reaches its target.

The search works on scales on which the measure is nearly a line in the setting. A value of the
setting is there a *position*, and the measure's distance from its target is a *height*.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from simlab.analysis.results import Results, read_off
from simlab.numerics.noisy_root import Measurements, Root
from simlab.study.measure_names import MEASURES
from simlab.study.solve_goal import BUDGET, Goal

# A search starts with this many values across the range, and this many replications of each. That
# is cheap, and shows roughly where the target is crossed.
FIRST_VALUES = 5
FIRST_REPLICATIONS = 40
# With fewer fits, their Monte Carlo errors are too rough to give an interval.
FEWEST_FITS = 100

# A whole number may be missed by this much rounding, on the way to its log and back.
WHOLE_ROUNDING = 1e-9
# A value is rounded to no finer than this share of itself, which is near all that a float holds.
FINEST_RELATIVE_SPACING = 1e-12
# Even at 0 the spacing must be positive, since its log is taken.
FINEST_SPACING = 1e-300

# These shares are means over rows or points, so their errors are not binomial.
_AVERAGED_SHARES = ("unit_coverage", "pointwise_coverage")


class Probe(NamedTuple):
    """The measure's ``value`` and ``error`` from ``n_fits`` fits, at one value of the setting."""

    setting_value: float
    value: float
    error: float
    n_fits: int


def probe_of(goal: Goal, results: Results, cell: int, label: str, setting_value: float) -> Probe:
    """One estimator's measure in a cell, in which the setting has this value."""
    row = results.row(goal.measure, cell, label, goal.parameter, goal.level)
    value, error = read_off(row, goal.measure)
    n_fits = row.get(MEASURES[goal.measure].counted_in, 0)
    return Probe(setting_value, value, error, n_fits)


def rounds(
    goal: Goal, replications: int, probe: Callable[[float, int], Probe]
) -> Iterator[Mapping[float, int]]:
    """Each round's values of the setting, with the replications that each is to have by its end.

    ``probe`` measures a value from so many replications. It is called only once the last round is
    computed. Each round doubles the total, so a larger budget repeats the rounds of a smaller one,
    and goes on from there.
    """
    budget = BUDGET * replications
    scales = _Scales(goal)
    # A Monte Carlo error needs at least two fits.
    first_count = max(min(FIRST_REPLICATIONS, budget // FIRST_VALUES), 2)
    counts = dict.fromkeys(_first_values(goal, scales), first_count)
    yield counts

    while True:
        total = sum(counts.values())
        if budget - total < 2:  # too few are left to give one to each of two values
            return
        probes = [probe(value, count) for value, count in counts.items()]
        measurements = scales.measurements(probes)
        is_past_first_round = total > FIRST_VALUES * first_count
        if measurements is None or (measurements.is_out_of_range and is_past_first_round):
            return

        lower, upper = measurements.next_points(2 * total, scales.largest_height)
        added_to_each = min(total, budget - total) // 2
        for value in scales.values_near(lower, upper):
            counts[value] = counts.get(value, 0) + added_to_each
        yield counts


def _first_values(goal: Goal, scales: "_Scales") -> list[float]:
    """The ends of the range, and then values at even positions between them."""
    low, high = (scales.position(end) for end in goal.between)
    step = (high - low) / (FIRST_VALUES - 1)
    inner = [scales.value_near(low + index * step, step) for index in range(1, FIRST_VALUES - 1)]
    return [*goal.between, *inner]


def solution(goal: Goal, probes: list[Probe]) -> Root:
    """Where the measure reaches its target, in the setting's own units.

    If the setting is a whole number, this is the first at which the target is passed.
    """
    scales = _Scales(goal)
    measurements = scales.measurements(probes)
    if measurements is None or sum(probe.n_fits for probe in probes) < FEWEST_FITS:
        return Root("unclear")

    root = measurements.root()
    value = scales.value(root.value)
    lower = scales.value(root.lower)
    upper = scales.value(root.upper)
    if goal.is_whole:
        value = np.ceil(value - WHOLE_ROUNDING)
        lower = np.floor(lower + WHOLE_ROUNDING)
        upper = np.ceil(upper - WHOLE_ROUNDING)
    return Root(root.status, float(value), float(lower), float(upper))


def is_monotone(goal: Goal, probes: list[Probe]) -> bool:
    """False if the measure surely both rises and falls, and otherwise true."""
    measurements = _Scales(goal).measurements(probes)
    return measurements is None or measurements.is_monotone


class _Scales:
    """Turns the setting's values into positions and back, and the measure into heights."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._nature = MEASURES[goal.measure].nature
        self._is_binomial = self._nature == "share" and goal.measure not in _AVERAGED_SHARES

    @property
    def largest_height(self) -> float:
        """How far from the target to measure at most. A share of 0 or 1 would say nothing."""
        if not self._is_binomial:
            return math.inf
        target = self._goal.target
        return _arcsine(min(target, 1 - target)) / 2

    def position(self, value: float) -> float:
        return math.log(value) if self._goal.is_logarithmic else value

    def value(self, position: float) -> float:
        """The value at a position. The open end of an interval stays minus infinity."""
        if self._goal.is_logarithmic and position > -math.inf:
            return math.exp(position)
        return position

    def value_near(self, position: float, width: float) -> float:
        """A value in the range near a position, rounded so that tables are easy to read.

        It has no more digits than it takes to be well within ``width`` of the position.
        """
        value = self.value(position)
        if self._goal.is_whole:
            return round(value)

        width_in_values = self.value(position + width) - value
        spacing = max(width_in_values, FINEST_RELATIVE_SPACING * abs(value), FINEST_SPACING)
        decimals = -math.floor(math.log10(spacing / 10))
        low, high = self._goal.between
        return min(max(round(value, decimals), low), high)

    def values_near(self, lower: float, upper: float) -> tuple[float, float]:
        """The values near two positions. If the setting is a whole number, they are different."""
        if not self._goal.is_whole:
            width = upper - lower
            return self.value_near(lower, width), self.value_near(upper, width)

        smaller = round(self.value(lower))
        larger = round(self.value(upper))
        if smaller < larger:
            return smaller, larger

        # Take the whole numbers on either side of the middle, within the range.
        _, highest = self._goal.between
        smaller = math.floor(self.value((lower + upper) / 2) + WHOLE_ROUNDING)
        smaller = min(smaller, int(highest) - 1)
        return smaller, smaller + 1

    def measurements(self, probes: list[Probe]) -> Measurements | None:
        """The probes as positions and heights, or None if fewer than two have a height."""
        rows = []
        for probe in sorted(probes):
            if math.isfinite(probe.value + probe.error):
                height, error = self._height_and_error(probe)
                rows.append((self.position(probe.setting_value), height, error, probe.n_fits))
        if len(rows) < 2:
            return None
        positions, heights, errors, counts = np.array(rows).T
        return Measurements(positions, heights, errors, counts)

    def _height_and_error(self, probe: Probe) -> tuple[float, float]:
        target = self._goal.target
        if self._is_binomial:
            return _arcsine(probe.value) - _arcsine(target), 0.5 / math.sqrt(probe.n_fits)
        if self._nature in ("scale", "square") and probe.value > 0:
            return math.log(probe.value / target), probe.error / probe.value
        return probe.value - target, probe.error


def _arcsine(share: float) -> float:
    """The transform of a share on which its error is 1 / (2 sqrt(n)), whatever the share."""
    return math.asin(math.sqrt(share))
