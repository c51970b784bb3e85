"""Searches for the setting at which a measure reaches its target."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from simlab.analysis.results import Results, read_off
from simlab.numerics.noisy_root import Measurements, Root
from simlab.study.measure_names import MEASURES
from simlab.study.solve_goal import BUDGET, Goal

# A search starts with this many values across the range, and this many replications of each.
FIRST_VALUES, FIRST_REPLICATIONS = 5, 40
# With fewer fits, their Monte Carlo errors are too rough to give an interval.
FEWEST_FITS = 100

# These shares are means over rows or points, so their errors are not binomial.
_AVERAGED_SHARES = ("unit_coverage", "pointwise_coverage")


class Probe(NamedTuple):
    """The measure at one value of the setting, from ``n_fits`` fits."""

    at: float
    value: float
    error: float
    n_fits: int


def probe_of(goal: Goal, results: Results, cell: int, label: str, at: float) -> Probe:
    """One estimator's measure in a cell, where the setting is ``at``."""
    row = results.row(goal.measure, cell, label, goal.parameter, goal.level)
    return Probe(at, *read_off(row, goal.measure), row.get(MEASURES[goal.measure].counted_in, 0))


def rounds(
    goal: Goal, replications: int, probe: Callable[[float, int], Probe]
) -> Iterator[Mapping[float, int]]:
    """Each round's values, with the replications that each is to have by its end.

    ``probe`` is called only once the last round is computed. Each round doubles the total, so a
    larger budget repeats the rounds of a smaller one, and goes on from there.
    """
    budget, scales = BUDGET * replications, _Scales(goal)
    low, high = (scales.position(end) for end in goal.between)
    each = max(min(FIRST_REPLICATIONS, budget // FIRST_VALUES), 2)
    step = (high - low) / (FIRST_VALUES - 1)
    inner = [scales.value_near(low + index * step, step) for index in range(1, FIRST_VALUES - 1)]
    counts = dict.fromkeys([*goal.between, *inner], each)
    yield counts
    while (total := sum(counts.values())) + 1 < budget:
        measured = scales.measurements([probe(value, count) for value, count in counts.items()])
        if measured is None or (measured.is_out_of_range and total > FIRST_VALUES * each):
            return
        pair = scales.values_near(*measured.next_points(2 * total, scales.widest))
        for value in pair:
            counts[value] = counts.get(value, 0) + min(total, budget - total) // 2
        yield counts


def solution(goal: Goal, probes: list[Probe]) -> Root:
    """In the setting's own units. A whole number is the first at which the target is passed."""
    scales = _Scales(goal)
    measured = scales.measurements(probes)
    if measured is None or sum(probe.n_fits for probe in probes) < FEWEST_FITS:
        return Root("unclear")
    status, *positions = measured.root()
    value, lower, upper = (scales.value(position) for position in positions)
    if goal.is_whole:
        value, lower, upper = np.ceil(value - 1e-9), np.floor(lower + 1e-9), np.ceil(upper - 1e-9)
    return Root(status, float(value), float(lower), float(upper))


def is_monotone(goal: Goal, probes: list[Probe]) -> bool:
    """False if the measure surely both rises and falls."""
    measured = _Scales(goal).measurements(probes)
    return measured is None or measured.is_monotone


class _Scales:
    """Scales for the setting and the measure on which one is nearly a line in the other."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self._nature = goal, MEASURES[goal.measure].nature
        self._is_binomial = self._nature == "share" and goal.measure not in _AVERAGED_SHARES

    @property
    def widest(self) -> float:
        """How far from the target to measure at most. A share of 0 or 1 would say nothing."""
        target = self._goal.target
        return _angle(min(target, 1 - target)) / 2 if self._is_binomial else math.inf

    def position(self, value: float) -> float:
        return math.log(value) if self._goal.is_logarithmic else value

    def value(self, position: float) -> float:
        return (
            math.exp(position) if self._goal.is_logarithmic and position > -math.inf else position
        )

    def value_near(self, position: float, width: float) -> float:
        """With no more digits than it takes to be well within ``width``, so that tables read."""
        value = self.value(position)
        if self._goal.is_whole:
            return round(value)
        precision = max(self.value(position + width) - value, 1e-12 * abs(value), 1e-300) / 10
        low, high = self._goal.between
        return min(max(round(value, -math.floor(math.log10(precision))), low), high)

    def values_near(self, lower: float, upper: float) -> tuple[float, float]:
        """Two different whole numbers, if the setting is one."""
        if not self._goal.is_whole:
            return self.value_near(lower, upper - lower), self.value_near(upper, upper - lower)
        if round(self.value(lower)) < round(self.value(upper)):
            return round(self.value(lower)), round(self.value(upper))
        smaller = math.floor(self.value((lower + upper) / 2) + 1e-9)
        smaller = min(smaller, int(self._goal.between[1]) - 1)
        return smaller, smaller + 1

    def measurements(self, probes: list[Probe]) -> Measurements | None:
        """Each height is the distance from the target. None if fewer than two have one."""
        rows = [
            (self.position(probe.at), *self._height(probe), probe.n_fits)
            for probe in sorted(probes)
            if math.isfinite(probe.value + probe.error)
        ]
        return Measurements(*np.array(rows).T) if len(rows) > 1 else None

    def _height(self, probe: Probe) -> tuple[float, float]:
        target, count = self._goal.target, probe.n_fits
        if self._is_binomial:  # on this scale the error is the same for every share
            return _angle(probe.value) - _angle(target), 0.5 / math.sqrt(count)
        if self._nature in ("scale", "square") and probe.value > 0:
            return math.log(probe.value / target), probe.error / probe.value
        return probe.value - target, probe.error


def _angle(share: float) -> float:
    return math.asin(math.sqrt(share))
