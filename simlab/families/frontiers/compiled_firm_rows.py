"""The density of a firm's rows given its term a_i, compiled.

Each error is a normal plus a half-normal, with the density of ``half_normal.log_density``.
"""

import math

import numpy as np

from simlab.families.frontiers import compiled_moments
from simlab.families.frontiers.compiled_moments import unit_moments
from simlab.numerics import long_vectors
from simlab.numerics.disk_cache import cached
from simlab.numerics.long_vectors import compiled, exp, exported

# A running product is moved into its log once it is this far from 1.
_HUGE = 1e100

# For each row, one over the spread of its error, and the factor on that error inside Phi.
Shapes = tuple[np.ndarray, np.ndarray]


@compiled
def _add_log_densities(
    totals: np.ndarray,
    errors: np.ndarray,
    firm: np.ndarray,
    shapes: Shapes,
    ratios: np.ndarray,
) -> None:
    """Add each error's to its firm's total, and write its Mills ratio. A firm's rows adjoin."""
    (narrowness, slopes), count = shapes, len(errors)
    factors, exponents = np.empty(count), np.empty(count)
    for i in range(count):
        x = slopes[i] * errors[i]
        size = unit_moments(x)[0]
        ratios[i] = (1.0 if x <= 0 else exp(-0.5 * x * x)) / size
        factors[i] = size * narrowness[i] * (1 / math.pi)
        exponents[i] = -0.5 * ((errors[i] * narrowness[i]) ** 2 + min(x, 0.0) ** 2)
    product, total = 1.0, 0.0  # one log for a firm is far cheaper than one for each row
    for i in range(count):
        product, total = product * factors[i], total + exponents[i]
        if i + 1 == count or firm[i + 1] != firm[i] or not 1 / _HUGE < product < _HUGE:
            totals[firm[i]] += total + math.log(product)
            product, total = 1.0, 0.0


def _at_nodes(
    e: np.ndarray, firm: np.ndarray, nodes: np.ndarray, shapes: Shapes
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of ``nodes``: the firms' log densities, the errors left, and their ratios."""
    totals = np.zeros(nodes.shape)
    errors, ratios = np.empty((len(nodes), len(e))), np.empty((len(nodes), len(e)))
    for node in range(len(nodes)):
        for i in range(len(e)):
            errors[node, i] = e[i] - nodes[node, firm[i]]
        _add_log_densities(totals[node], errors[node], firm, shapes, ratios[node])
    return totals, errors, ratios


def _add_curve(
    curve: np.ndarray,
    errors: np.ndarray,
    firm: np.ndarray,
    shapes: Shapes,
    sign: float,
) -> None:
    """Add each firm's log density, its slope in a_i, and minus its second derivative.

    ``sign`` is the derivative of an error in a_i.
    """
    ratios = np.empty(len(errors))
    _add_log_densities(curve[0], errors, firm, shapes, ratios)
    for i in range(len(errors)):
        precision, slope = shapes[0][i] ** 2, shapes[1][i]
        share = min(max(ratios[i] * (ratios[i] + slope * errors[i]), 0.0), 1.0)
        curve[1, firm[i]] += sign * (slope * ratios[i] - precision * errors[i])
        curve[2, firm[i]] += precision + slope * slope * share


_SOURCES = [long_vectors.__file__, compiled_moments.__file__]
at_nodes = cached(exported(_at_nodes), _SOURCES)
add_curve = cached(exported(_add_curve), _SOURCES)


def load() -> None:
    """Compile both functions, or read them from the cache."""
    ones, firm = np.ones(1), np.zeros(1, np.int64)
    at_nodes(ones, firm, np.ones((1, 1)), (ones, ones))
    add_curve(np.zeros((3, 1)), ones, firm, (ones, ones), 1.0)
