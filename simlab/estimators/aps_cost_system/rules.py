"""The nodes and tolerances of the two rules, for a rough climb and for the final answer."""

import functools
import itertools
import math

import numpy as np

from simlab.estimators.aps_cost_system.global_rule import MAX_NODES, Accuracy
from simlab.estimators.aps_cost_system.kernel import Rules


@functools.cache
def rules_for(size: int, rough: bool) -> Rules:
    """For xi of this length."""
    corners, starts, seeds = _corners(size), _starts(size, rough), _seeds(size)
    if rough:
        accuracy = Accuracy(starts, seeds, 0.55, 8.0, 1e-2, 600 * 5**size)
        return Rules(
            corners, _hermite(size, (7, 3, 3)[size - 1]), np.empty((0, size + 1)), accuracy
        )
    accuracy = Accuracy(starts, seeds, 0.35, 11.0, (2e-5, 2e-3, 5e-3)[size - 1], MAX_NODES)
    kinked = _trapezoid(size, (0.125, 0.5, 0.75)[size - 1])
    return Rules(corners, _hermite(size, (7, 5, 5)[size - 1]), kinked, accuracy)


def _corners(size: int) -> np.ndarray:
    """Of an octagon around the unit circle, or its kin in other dimensions."""
    lengths = np.where(np.eye(size), 1.0, math.tan(math.pi / 8))
    return np.vstack([lengths * signs for signs in itertools.product((-1, 1), repeat=size)])


def _starts(size: int, rough: bool) -> np.ndarray:
    """Points in w from which to seek peaks, besides 0."""
    if size == 1:
        return 0.75 * np.r_[-8:0, 1:9][:, None]
    axes = np.vstack([np.eye(size), -np.eye(size)])
    diagonals = np.array([*itertools.product((-1, 1), repeat=size)]) / math.sqrt(size)
    if rough:
        return np.vstack([2 * axes, 3.5 * diagonals])
    return np.vstack([2 * axes, 2 * diagonals, 4.5 * diagonals, 4.5 * axes])


def _seeds(size: int) -> np.ndarray:
    """A climb can leap over a branch of h, which a search along one line from nearby does not."""
    grid = 1.5 * np.array([*itertools.product(range(-2, 3), repeat=size)])
    return grid[np.linalg.norm(grid, axis=1) < 3.5]


def _hermite(size: int, order: int) -> np.ndarray:
    return _product(size, *np.polynomial.hermite_e.hermegauss(order))


def _trapezoid(size: int, step: float, radius: float = 4.5) -> np.ndarray:
    points = np.arange(-radius, radius + step / 2, step)
    rule = _product(size, points, np.exp(-(points**2) / 2))
    rule = rule[np.linalg.norm(rule[:, :-1], axis=1) <= radius]
    # The scores for a small nu need the first moments of the rule to be exact.
    rule[:, -1] /= rule[:, -1].sum()
    rule[:, :-1] /= math.sqrt(rule[:, -1] @ rule[:, 0] ** 2)
    return rule


def _product(size: int, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A row for each node: its point, then its weight."""
    chosen = np.array([*itertools.product(range(len(points)), repeat=size)])
    return np.column_stack([points[chosen], (weights / weights.sum())[chosen].prod(axis=1)])
