"""The nodes and tolerances of the local and global rules, for a rough climb and for the answer.

``size`` is the length of xi. The nodes needed grow as a power of it, so the longer xi is, the
coarser the settings are. A local rule has a row for each node: its point, then its weight.
"""

import functools
import itertools
import math
from collections.abc import Iterable

import numpy as np

from simlab.estimators.aps_cost_system.kernel import Rules
from simlab.estimators.aps_cost_system.workspace import MAX_NODES, Accuracy

# By size: the Gauss-Hermite nodes on each axis, and the spacing of the rule for kinks.
HERMITE_ORDER = {1: 7, 2: 5, 3: 5}
ROUGH_HERMITE_ORDER = {1: 7, 2: 3, 3: 3}
KINKED_SPACING = {1: 0.125, 2: 0.5, 3: 0.75}
# The rule for kinks leaves out what lies beyond this many standard deviations.
KINKED_RADIUS = 4.5

# The relative error that the global rule allows each firm, by size. A rough rule only has to lead
# the search near the maximum.
TOLERANCE = {1: 2e-5, 2: 2e-3, 3: 5e-3}
ROUGH_TOLERANCE = 1e-2

# Seeds lie on a grid in w with this spacing, and within this radius, where xi is plausible.
SEED_SPACING = 1.5
SEED_RADIUS = 3.5


@functools.cache
def rules_for(size: int, rough: bool) -> Rules:
    """The rules for xi of this length. Rough ones take fewer nodes, and ignore kinks."""
    starts = _peak_starts(size, rough)
    seeds = _seeds(size)
    if rough:
        smooth = _hermite_rule(size, ROUGH_HERMITE_ORDER[size])
        kinked = np.empty((0, size + 1))
        accuracy = Accuracy(
            starts,
            seeds,
            widest_spacing=0.55,
            depth=8.0,
            tolerance=ROUGH_TOLERANCE,
            max_nodes=600 * 5**size,
        )
    else:
        smooth = _hermite_rule(size, HERMITE_ORDER[size])
        kinked = _trapezoid_rule(size, KINKED_SPACING[size])
        accuracy = Accuracy(
            starts,
            seeds,
            widest_spacing=0.35,
            depth=11.0,
            tolerance=TOLERANCE[size],
            max_nodes=MAX_NODES,
        )
    return Rules(_corners(size), smooth, kinked, accuracy)


def _corners(size: int) -> np.ndarray:
    """The corners of an octagon around the unit circle, or of its kin in other dimensions."""
    lengths = np.where(np.eye(size), 1.0, math.tan(math.pi / 8))
    return np.vstack([lengths * signs for signs in itertools.product((-1, 1), repeat=size)])


def _peak_starts(size: int, rough: bool) -> np.ndarray:
    """Points in w from which to seek peaks, besides 0. They lie on a near ring and a far one.

    In one dimension, they are evenly spaced instead.
    """
    if size == 1:
        return 0.75 * np.r_[-8:0, 1:9][:, None]
    axes = np.vstack([np.eye(size), -np.eye(size)])
    diagonals = _grid((-1, 1), size) / math.sqrt(size)
    if rough:
        return np.vstack([2 * axes, 3.5 * diagonals])
    return np.vstack([2 * axes, 2 * diagonals, 4.5 * diagonals, 4.5 * axes])


def _seeds(size: int) -> np.ndarray:
    """Points in w from which to seek hills along one line.

    A climb can leap over a branch of h, which a search along one line from nearby does not.
    """
    grid = SEED_SPACING * _grid(range(-2, 3), size)
    return grid[np.linalg.norm(grid, axis=1) < SEED_RADIUS]


def _hermite_rule(size: int, order: int) -> np.ndarray:
    return _product_rule(size, *np.polynomial.hermite_e.hermegauss(order))


def _trapezoid_rule(size: int, spacing: float) -> np.ndarray:
    """Evenly spaced nodes inside a ball, weighted by the standard normal density."""
    axis = np.arange(-KINKED_RADIUS, KINKED_RADIUS + spacing / 2, spacing)
    rule = _product_rule(size, axis, np.exp(-(axis**2) / 2))
    rule = rule[np.linalg.norm(rule[:, :size], axis=1) <= KINKED_RADIUS]

    # The scores for a small nu need the rule's mass and variance to be exactly 1.
    points, weights = rule[:, :size], rule[:, size]  # views
    weights /= weights.sum()
    points /= math.sqrt(weights @ points[:, 0] ** 2)
    return rule


def _product_rule(size: int, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The rule that has these points and weights on every axis, with weights that add up to 1."""
    indices = _grid(range(len(points)), size)
    return np.column_stack([points[indices], (weights / weights.sum())[indices].prod(axis=1)])


def _grid(values: Iterable[int], size: int) -> np.ndarray:
    """Every row of ``size`` entries that can be made of these values."""
    return np.array([*itertools.product(values, repeat=size)])
