"""The distribution function of a density that is known only by its values.

A model does not state its support, and a formula for positive numbers, or for counts, often gives
nonsense outside them. So the density is accumulated over each support that its responses allow.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

Density = Callable[[np.ndarray], np.ndarray]

# The first grid has these distances on both sides of each place where the mass may be. The scale is
# unknown, so they span 24 powers of ten, with 40 points in each.
_DISTANCES = np.logspace(-12, 12, 24 * 40 + 1)
# A cell of the grid is halved while its midpoint changes its mass by more than this.
_MASS_TOLERANCE = 1e-8
# At a pole or in a rough density that would never end, so the halving has these limits.
_MOST_HALVINGS = 40
_MOST_POINTS = 400_000

# A sum over whole numbers must reach the tails. It goes this many times as far as the responses do,
# and some terms further, but is cut short before it fills the memory.
_TIMES_THE_RANGE = 10
_EXTRA_TERMS = 100
_MOST_TERMS = 1_000_000

# A continuous response does not repeat, so an end that more than this share of them have is a limit
# of censoring.
_SHARE_AT_LIMIT = 0.002


class Cumulative(NamedTuple):
    """The mass up to each of some points. ``support`` names their range, for a message."""

    points: np.ndarray
    masses: np.ndarray
    support: str
    is_discrete: bool = False

    @property
    def total(self) -> float:
        """The mass of the whole support."""
        return float(self.masses[-1])

    def share_up_to(self, values: np.ndarray) -> np.ndarray:
        """Return the distribution function at these values, scaled to end at 1."""
        if self.is_discrete:
            n_points_passed = np.searchsorted(self.points, values, "right")
            return np.r_[0.0, self.masses][n_points_passed] / self.total
        return np.interp(values, self.points, self.masses, left=0.0) / self.total


def over_each_support(density: Density, responses: np.ndarray, xb: float) -> Iterator[Cumulative]:
    """Accumulate the density over each support that a model with these responses may mean."""
    values, counts = np.unique(responses, return_counts=True)
    lowest, highest = values[0], values[-1]
    if (values % 1 == 0).all():
        yield from _over_whole_numbers(density, values)

    centres = [0.0, 1.0, xb, float(np.median(responses))]
    for support, (start, stop) in _continuous_supports(lowest, highest, xb).items():
        points, masses = _integrate(density, centres, start, stop)
        yield Cumulative(points, masses, support)

    is_piled_up = counts > max(1, _SHARE_AT_LIMIT * len(responses))
    lower_limit = lowest if is_piled_up[0] else np.nan
    upper_limit = highest if is_piled_up[-1] else np.nan
    if len(values) > 2 and (is_piled_up[0] or is_piled_up[-1]):
        yield _over_censored_range(density, centres, lower_limit, upper_limit)


def _over_whole_numbers(density: Density, values: np.ndarray) -> Iterator[Cumulative]:
    """Sum the density over each range of whole numbers that these sorted values may come from."""
    lowest, highest = values[0], values[-1]
    if len(values) <= 2:
        upper_value = max(highest, lowest + 1)
        yield _summed(density, np.arange(lowest, upper_value + 1), "its two values")

    start = 0 if lowest >= 0 else lowest - _TIMES_THE_RANGE * (highest - lowest)
    n_terms = min(_TIMES_THE_RANGE * (highest - start) + _EXTRA_TERMS, _MOST_TERMS)
    stop = n_terms + start
    yield _summed(density, np.arange(start, stop), "the whole numbers")

    # The formula may not hold below the responses, as that of counts from 1 does not hold at 0.
    later_start = min(lowest, 1)
    if later_start > start:
        yield _summed(density, np.arange(later_start, stop), "the whole numbers")


def _summed(density: Density, points: np.ndarray, support: str) -> Cumulative:
    return Cumulative(points, np.cumsum(density(points)), support, is_discrete=True)


def _continuous_supports(
    lowest: float, highest: float, xb: float
) -> dict[str, tuple[float, float]]:
    """Return the ends of each usual support that holds all the responses, under its description."""
    supports = {"all responses": (-np.inf, np.inf)}
    if lowest >= 0:
        supports["the positive responses"] = (0.0, np.inf)
    if lowest >= 0 and highest <= 1:
        supports["the responses between 0 and 1"] = (0.0, 1.0)
    if lowest >= xb:
        supports["one side of xb"] = (xb, np.inf)
    elif highest <= xb:
        supports["one side of xb"] = (-np.inf, xb)
    return supports


def _over_censored_range(
    density: Density, centres: list[float], lower_limit: float, upper_limit: float
) -> Cumulative:
    """Integrate between two limits, and add a mass at each, as in a Tobit model.

    A limit is NaN if that end is not censored.
    """
    start = np.nan_to_num(lower_limit, nan=-np.inf)
    stop = np.nan_to_num(upper_limit, nan=np.inf)
    points, masses = _integrate(density, centres, start, stop)
    if np.isfinite(lower_limit):
        points = np.r_[lower_limit, points]
        masses = np.r_[0.0, masses] + density(np.array([lower_limit]))
    if np.isfinite(upper_limit):
        points = np.r_[points, upper_limit]
        masses = np.r_[masses, masses[-1] + density(np.array([upper_limit]))]
    return Cumulative(points, masses, "the responses and their limits")


def _integrate(
    density: Density, centres: list[float], start: float, stop: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of an adaptive grid, and the mass up to each by the trapezium rule.

    ``centres`` are places where the mass may be. scipy's quad would step over a narrow peak, and
    would give only the total.
    """
    anchors = [place for place in (*centres, start, stop) if np.isfinite(place)]
    points = np.unique(np.add.outer(anchors, np.r_[-_DISTANCES, _DISTANCES]))
    points = points[(start < points) & (points < stop)]
    heights = density(points)

    # Cell k lies between the points k and k + 1. These are the cells that are still to be halved.
    cells = np.arange(len(points) - 1)
    for _ in range(_MOST_HALVINGS):
        if not len(cells) or len(points) > _MOST_POINTS:
            break
        midpoints = (points[cells] + points[cells + 1]) / 2
        midpoint_heights = density(midpoints)
        gaps_to_chord = np.abs(midpoint_heights - (heights[cells] + heights[cells + 1]) / 2)
        widths = points[cells + 1] - points[cells]
        is_rough = gaps_to_chord * widths > _MASS_TOLERANCE

        points = np.insert(points, cells + 1, midpoints)
        heights = np.insert(heights, cells + 1, midpoint_heights)
        # Each cell has moved up by the number of midpoints that were inserted before it.
        left_halves = (cells + np.arange(len(cells)))[is_rough]
        cells = np.sort(np.r_[left_halves, left_halves + 1])

    cell_masses = np.diff(points) * (heights[1:] + heights[:-1]) / 2
    return points, np.r_[0.0, np.cumsum(cell_masses)]
