"""The distribution function of a density that is known only by its values."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

Density = Callable[[np.ndarray], np.ndarray]

# The first grid has these distances on both sides of each place where the mass may be.
DISTANCES = np.logspace(-12, 12, 24 * 40 + 1)
# A cell is halved while its midpoint changes its mass by more than this, up to so many times.
ACCURACY, MOST_HALVINGS, MOST_POINTS = 1e-8, 40, 400_000
MOST_COUNTS = 1_000_000


class Cumulative(NamedTuple):
    """The mass up to each of some points. ``where`` names their range, for a message."""

    points: np.ndarray
    masses: np.ndarray
    where: str
    is_discrete: bool = False

    @property
    def total(self) -> float:
        """The mass of the whole range."""
        return float(self.masses[-1])

    def share_up_to(self, values: np.ndarray) -> np.ndarray:
        """The distribution function, scaled to end at 1."""
        if self.is_discrete:
            places = np.searchsorted(self.points, values, "right")
            return np.r_[0.0, self.masses][places] / self.total
        return np.interp(values, self.points, self.masses, left=0.0) / self.total


def readings(density: Density, responses: np.ndarray, xb: float) -> Iterator[Cumulative]:
    """One for each range that a model may mean, given the responses that it is known to have.

    A formula for positive numbers, or for counts, often gives nonsense outside them.
    """
    values, counts = np.unique(responses, return_counts=True)
    low, high = values[0], values[-1]
    if (values % 1 == 0).all():
        if len(values) <= 2:
            yield _summed(density, np.arange(low, max(high, low + 1) + 1), "its two values")
        first = 0 if low >= 0 else low - 10 * (high - low)
        last = min(10 * (high - first) + 100, MOST_COUNTS) + first
        for start in dict.fromkeys([first, max(first, min(low, 1))]):
            yield _summed(density, np.arange(start, last), "the whole numbers")
    centres = [0.0, 1.0, xb, float(np.median(responses))]
    ranges = {"all responses": (-np.inf, np.inf)}
    if low >= 0:
        ranges["the positive responses"] = (0.0, np.inf)
    if low >= 0 and high <= 1:
        ranges["the responses between 0 and 1"] = (0.0, 1.0)
    if low >= xb or high <= xb:
        ranges["one side of xb"] = (xb, np.inf) if low >= xb else (-np.inf, xb)
    for where, (start, stop) in ranges.items():
        yield Cumulative(*_integrated(density, centres, start, stop), where)
    is_piled_up = counts > max(1, 0.002 * len(responses))
    if len(values) > 2 and (is_piled_up[0] or is_piled_up[-1]):
        yield _censored(density, centres, *np.where(is_piled_up[[0, -1]], [low, high], np.nan))


def _summed(density: Density, points: np.ndarray, where: str) -> Cumulative:
    return Cumulative(points, np.cumsum(density(points)), where, is_discrete=True)


def _censored(density: Density, centres: list[float], low: float, high: float) -> Cumulative:
    """Each end that is a number has a mass of its own, as in a Tobit model."""
    start, stop = np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)
    points, masses = _integrated(density, centres, start, stop)
    if np.isfinite(low):
        points, masses = np.r_[low, points], np.r_[0.0, masses] + density(np.array([low]))
    if np.isfinite(high):
        points, masses = np.r_[points, high], np.r_[masses, masses[-1] + density(np.array([high]))]
    return Cumulative(points, masses, "the responses and their limits")


def _integrated(
    density: Density, centres: list[float], start: float, stop: float
) -> tuple[np.ndarray, np.ndarray]:
    """By the trapezium rule. scipy's quad would step over a narrow peak, and give no curve."""
    anchors = [place for place in (*centres, start, stop) if np.isfinite(place)]
    points = np.unique(np.add.outer(anchors, np.r_[-DISTANCES, DISTANCES]))
    points = points[(start < points) & (points < stop)]
    heights = density(points)
    cells = np.arange(len(points) - 1)
    for _ in range(MOST_HALVINGS):
        if not len(cells) or len(points) > MOST_POINTS:
            break
        middles = (points[cells] + points[cells + 1]) / 2
        middle_heights = density(middles)
        bends = np.abs(middle_heights - (heights[cells] + heights[cells + 1]) / 2)
        is_rough = bends * (points[cells + 1] - points[cells]) > ACCURACY
        points = np.insert(points, cells + 1, middles)
        heights = np.insert(heights, cells + 1, middle_heights)
        left_halves = (cells + np.arange(len(cells)))[is_rough]
        cells = np.sort(np.r_[left_halves, left_halves + 1])
    return points, np.r_[0.0, np.cumsum(np.diff(points) * (heights[1:] + heights[:-1]) / 2)]
