"""Many integrals over the line at once, of functions whose logs are concave."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

# Gives each log integrand, its slope, and minus its second derivative.
Curve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
# Where an integrand may fall steeply, and over what width.
Cliff = tuple[np.ndarray, np.ndarray | float]

# What lies this far below the peak, in logs, is left out.
DEPTH = 20.0
MOST_EVEN_NODES, NODES_IN_A_PANEL = 64, 14


def peak(curve: Curve, start: np.ndarray, least_bend: np.ndarray, within: float) -> np.ndarray:
    """By Newton's method inside a bracket, to ``within`` so many widths."""
    place, low, high = start, np.full(len(start), -np.inf), np.full(len(start), np.inf)
    for _ in range(100):
        _, slope, bend = curve(place)
        settled = np.abs(slope) < within * np.sqrt(bend)
        farthest, newton = place + 1.01 * slope / least_bend, place + slope / bend
        low = np.maximum(low, np.minimum(place, farthest))
        high = np.minimum(high, np.maximum(place, farthest))
        inside = (low < newton) & (newton < high)
        place = np.where(inside, newton, np.where(settled, place, (low + high) / 2))
        if (settled | ~np.isfinite(slope)).all():
            break
    return place


def rule(
    curve: Curve, start: np.ndarray, least_bend: np.ndarray, cliffs: Sequence[Cliff], fineness: int
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes as rows, and their log weights.

    The trapezoid rule needs a node for each narrowest width. Where that would take too many,
    Gauss and Legendre's rule is used on panels that end at the cliffs.
    """
    place = peak(curve, start, least_bend, 0.1)
    top, _, sharpest = curve(place)
    ends: list[np.ndarray] = []
    for side in (-1, 1):
        end = place + side * np.sqrt(2 * DEPTH / least_bend)
        for _ in range(12):  # from outside, Newton's method cannot overshoot
            value, slope, bend = curve(end)
            if not ((excess := np.maximum(top - DEPTH - value, 0)) > DEPTH / 4).any():
                break
            end = end - side * excess / np.maximum(np.abs(slope), 1e-300)
        ends, sharpest = [*ends, end], np.maximum(sharpest, bend)
    span = ends[1] - ends[0]
    needed = float((span * np.sqrt(sharpest)).max()) + 2
    if needed <= MOST_EVEN_NODES:
        count = math.ceil(needed) * fineness
        return ends[0] + np.outer(np.linspace(0, 1, count), span), np.log(span / (count - 1))
    near = [at + reach * width for at, width in cliffs for reach in (-5, 0, 5)]
    knots = np.sort(np.clip([*ends, place, *near], *ends), axis=0)
    points, weights = _legendre(NODES_IN_A_PANEL * fineness)
    lengths = np.diff(knots, axis=0)[:, None]
    nodes, sizes = knots[:-1, None] + lengths * points, np.maximum(lengths, 1e-300) * weights
    return nodes.reshape(-1, len(place)), np.log(sizes).reshape(-1, len(place))


def between(low: np.ndarray, high: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss and Legendre's nodes as rows, and their log weights."""
    points, weights = _legendre(count)
    return low + points * (high - low), np.log(weights * (high - low))


@functools.cache
def _legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points[:, None] + 1) / 2, weights[:, None] / 2
