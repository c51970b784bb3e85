"""Many integrals over the line at once, of functions whose logs are concave.

The *curvature* is minus the second derivative of a log integrand, and its *width* at a place is 1
over the root of that. An array of nodes has a row for each node and a column for each integral.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

# Gives each log integrand, its slope and its curvature.
Curve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
# Where an integrand may fall steeply, and over what width.
Cliff = tuple[np.ndarray, np.ndarray | float]

# What lies this far below the peak, in logs, is left out.
DEPTH = 20.0
# The ends of the range may lie this much lower still. That only wastes a few nodes.
SPARE_DEPTH = DEPTH / 4
# An integrand that would need more evenly spaced nodes than this is cheaper to cut into panels.
MOST_EVEN_NODES = 64
NODES_IN_A_PANEL = 14
# Panels end at each cliff, and this many of its widths either side, where the fall is over.
CLIFF_WIDTHS = 5

# The peak only places the nodes, so it is found to within this many widths.
PEAK_TOLERANCE = 0.1
# The bracket around a peak is widened by this factor, so that a Newton step to its very end
# still counts as inside.
BRACKET_MARGIN = 1.01
MAX_PEAK_STEPS = 100
MAX_END_STEPS = 12
# Stands in for a slope or a panel's length of 0, which is divided by or has its log taken.
TINY = 1e-300


def peak(curve: Curve, start: np.ndarray, least_curvature: np.ndarray, within: float) -> np.ndarray:
    """Where each integrand is highest, to ``within`` so many widths.

    ``least_curvature`` bounds the curvature from below, and so bounds the distance to the peak.
    That gives a bracket, which is bisected whenever Newton's step would leave it.
    """
    place = start
    low = np.full(len(start), -np.inf)
    high = np.full(len(start), np.inf)
    for _ in range(MAX_PEAK_STEPS):
        _, slope, curvature = curve(place)
        has_converged = np.abs(slope) < within * np.sqrt(curvature)

        farthest = place + BRACKET_MARGIN * slope / least_curvature
        low = np.maximum(low, np.minimum(place, farthest))
        high = np.minimum(high, np.maximum(place, farthest))

        newton = place + slope / curvature
        fallback = np.where(has_converged, place, (low + high) / 2)
        place = np.where((low < newton) & (newton < high), newton, fallback)
        if (has_converged | ~np.isfinite(slope)).all():
            break
    return place


def nodes_and_log_weights(
    curve: Curve,
    start: np.ndarray,
    least_curvature: np.ndarray,
    cliffs: Sequence[Cliff],
    fineness: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of each integral, and their log weights. ``fineness`` multiplies their number.

    The trapezoid rule needs a node for each narrowest width. Where that would take too many,
    Gauss and Legendre's rule is used on panels that end at the cliffs.
    """
    mode = peak(curve, start, least_curvature, PEAK_TOLERANCE)
    highest, _, greatest_curvature = curve(mode)
    low, low_curvature = _end_of_range(curve, mode, highest, least_curvature, side=-1)
    high, high_curvature = _end_of_range(curve, mode, highest, least_curvature, side=1)
    greatest_curvature = np.maximum(np.maximum(greatest_curvature, low_curvature), high_curvature)

    span = high - low
    nodes_needed = float((span * np.sqrt(greatest_curvature)).max()) + 2
    if nodes_needed <= MOST_EVEN_NODES:
        count = math.ceil(nodes_needed) * fineness
        return low + np.outer(np.linspace(0, 1, count), span), np.log(span / (count - 1))

    knots = [low, high, mode]
    for place, width in cliffs:
        knots += [place + widths * width for widths in (-CLIFF_WIDTHS, 0, CLIFF_WIDTHS)]
    return _on_panels(np.sort(np.clip(knots, low, high), axis=0), NODES_IN_A_PANEL * fineness)


def legendre_nodes(low: np.ndarray, high: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss and Legendre's nodes from ``low`` to ``high``, and their log weights."""
    points, weights = _legendre(count)
    return low + points * (high - low), np.log(weights * (high - low))


def _end_of_range(
    curve: Curve, mode: np.ndarray, highest: np.ndarray, least_curvature: np.ndarray, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where each log integrand has fallen by DEPTH on one side of its mode, and the curvature.

    The search comes from outside, from where Newton's method cannot overshoot.
    """
    end = mode + side * np.sqrt(2 * DEPTH / least_curvature)
    for _ in range(MAX_END_STEPS):
        log_integrand, slope, curvature = curve(end)
        excess_depth = np.maximum(highest - DEPTH - log_integrand, 0)
        if not (excess_depth > SPARE_DEPTH).any():
            break
        end = end - side * excess_depth / np.maximum(np.abs(slope), TINY)
    return end, curvature


def _on_panels(knots: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """``count`` Gauss-Legendre nodes between each row of knots and the next, with log weights."""
    points, unit_weights = _legendre(count)
    lengths = np.diff(knots, axis=0)[:, None]
    nodes = knots[:-1, None] + lengths * points
    weights = np.maximum(lengths, TINY) * unit_weights
    n_integrals = knots.shape[1]
    return nodes.reshape(-1, n_integrals), np.log(weights).reshape(-1, n_integrals)


@functools.cache
def _legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss and Legendre's points and weights on [0, 1], each as a column."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points[:, None] + 1) / 2, weights[:, None] / 2
