"""Many integrals over u > 0 at once, by the trapezoid rule in log u around each one's peak.

An array of nodes has a row for each node and a column for each integral.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

# With this many integrals at a time, the arrays of nodes stay in the processor's cache, and memory
# does not grow with the data.
CHUNK = 320
# The spacing of the nodes, in widths of the peak. The rule's error falls as exp(-pi^2 / (k h)) for
# a spacing h, if the integrand ends as exp(-u^k).
STEP = 0.6

# Underflow is slow. So log u is kept above the first, and a term's log relative to the largest
# above the second.
LOWEST_LOG_U = -300.0
LOWEST_LOG_TERM = -100
# Two nodes may have the same cumulative share, and their difference is divided by.
LEAST_SHARE = 1e-300

# The search for a peak, in log u. It starts from a guess of the peak's width.
FIRST_WIDTH = 0.1
MAX_PEAK_STEPS = 40
# Where the log integrand is flat or convex, these keep Newton's step uphill and short.
LEAST_CURVATURE = 0.01
LONGEST_STEP = 0.7
# The peak only centres the nodes, so a step below this many widths is near enough.
PEAK_TOLERANCE = 0.1


def in_chunks(function: Callable[..., Any], *columns: Any) -> np.ndarray:
    """Apply a function to a few rows of the columns at a time. A scalar is passed whole.

    The function returns several vectors, each of which becomes a row of the result.
    """
    results = []
    for start in range(0, len(columns[0]), CHUNK):
        rows = slice(start, start + CHUNK)
        chunk = [column[rows] if np.ndim(column) else column for column in columns]
        results.append(np.array(np.broadcast_arrays(*function(*chunk))))
    return np.hstack(results)


def peak(height: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> tuple[np.ndarray, ...]:
    """Roughly the log u at which each integrand is highest, and its width and height there.

    ``height`` gives the log integrands at values of log u. The search is Newton's, with
    derivatives from central differences.
    """
    log_u = start
    width = np.full(len(start), FIRST_WIDTH)
    for _ in range(MAX_PEAK_STEPS):
        delta = np.minimum(width, 1.0) / 4
        left, middle, right = height(log_u + np.outer([-1, 0, 1], delta))
        slope = (right - left) / (2 * delta)
        curvature = (2 * middle - right - left) / delta**2

        width = np.fmax(curvature, LEAST_CURVATURE) ** -0.5
        step = np.nan_to_num(slope * width**2).clip(-LONGEST_STEP, LONGEST_STEP)
        log_u = log_u + step
        if (np.abs(step) < PEAK_TOLERANCE * width).all():
            break
    return log_u, width, middle


def nodes_around(
    place: np.ndarray, width: np.ndarray, power: Any, fineness: int
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in log u around peaks of this place and width, and their log weights.

    The integrand ends as exp(-u^power). ``fineness`` multiplies the number of nodes.
    """
    offsets, log_weights = _standard_nodes(fineness)
    spacing = STEP * np.minimum(width, 1 / np.maximum(power, 2))
    nodes = np.maximum(place + offsets[:, None] * spacing, LOWEST_LOG_U)
    return nodes, log_weights[:, None] + np.log(spacing)


def normalised(log_terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the logs of terms, the log of each column's sum, and each term's share of that sum."""
    largest = log_terms.max(axis=0)
    terms = log_terms - largest
    np.maximum(terms, LOWEST_LOG_TERM, out=terms)
    np.exp(terms, out=terms)
    total = terms.sum(axis=0)
    terms *= 1 / total
    return largest + np.log(total), terms


def quantile(nodes: np.ndarray, shares: np.ndarray, level: float) -> np.ndarray:
    """The quantile of each column's distribution, by interpolation between its nodes.

    ``shares`` are the probabilities of the nodes, which are in rising order.
    """
    cumulative = shares.cumsum(axis=0) - shares / 2
    next_node = (cumulative < level).sum(axis=0).clip(1, len(nodes) - 1)
    neighbours = [next_node - 1, next_node]
    columns = np.arange(nodes.shape[1])

    low_level, high_level = cumulative[neighbours, columns]
    low_node, high_node = nodes[neighbours, columns]
    fraction = (level - low_level) / np.maximum(high_level - low_level, LEAST_SHARE)
    return low_node + (high_node - low_node) * fraction.clip(0, 1)


@functools.cache
def _standard_nodes(fineness: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes' offsets from a peak, in spacings, and their log weights.

    An even grid j is mapped to j - exp(-(j + 11) / 3) + exp((j - 13) / 3), whose derivative gives
    the weights. The offsets are so even near the peak, and spread out in the tails. They go
    farthest to the left, for a density with a pole at u = 0.
    """
    j = np.arange(-32 * fineness, 17 * fineness) / fineness
    left_stretch = np.exp(-(j + 11) / 3)
    right_stretch = np.exp((j - 13) / 3)
    derivative = 1 + (left_stretch + right_stretch) / 3
    return j - left_stretch + right_stretch, np.log(derivative / fineness)
