"""The density of a firm's rows given its term a_i, compiled.

Each error is a normal plus a half-normal, with the density of ``half_normal.log_density``. A firm's
rows must be next to one another.
"""

import math

import numpy as np

from simlab.families.frontiers import compiled_moments
from simlab.families.frontiers.compiled_moments import unit_moments
from simlab.numerics import long_vectors
from simlab.numerics.disk_cache import cached
from simlab.numerics.long_vectors import exp, exported, inlined

# A running product is moved into its log once it is this far from 1, well before it can overflow
# or underflow.
_LARGEST_PRODUCT = 1e100

# For each row, the 1 / sigma and the slope lambda / sigma of ``half_normal``.
Shapes = tuple[np.ndarray, np.ndarray]


# If this were a call, the process that compiles it and one that reads the cache would run copies
# that fuse different products, and their results would differ in the last bits.
@inlined
def _add_log_densities(
    totals: np.ndarray,
    errors: np.ndarray,
    firm: np.ndarray,
    shapes: Shapes,
    mills_ratios: np.ndarray,
) -> None:
    """Add each error's log density to its firm's total, and write its Mills ratio."""
    inverse_sigmas, slopes = shapes
    n_rows = len(errors)

    # Each density is a factor times the exponential of an exponent.
    factors, exponents = np.empty(n_rows), np.empty(n_rows)
    for i in range(n_rows):
        x = slopes[i] * errors[i]
        scaled_mass = unit_moments(x)[0]
        mills_ratios[i] = (1.0 if x <= 0 else exp(-0.5 * x * x)) / scaled_mass
        factors[i] = scaled_mass * inverse_sigmas[i] * (1 / math.pi)
        exponents[i] = -0.5 * ((errors[i] * inverse_sigmas[i]) ** 2 + min(x, 0.0) ** 2)

    # One log for a firm is far cheaper than one for each row.
    product = 1.0
    exponent = 0.0
    for i in range(n_rows):
        product = product * factors[i]
        exponent = exponent + exponents[i]
        is_last_of_firm = i + 1 == n_rows or firm[i + 1] != firm[i]
        if is_last_of_firm or not 1 / _LARGEST_PRODUCT < product < _LARGEST_PRODUCT:
            totals[firm[i]] += exponent + math.log(product)
            product = 1.0
            exponent = 0.0


def _at_nodes(
    e: np.ndarray, firm: np.ndarray, nodes: np.ndarray, shapes: Shapes
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The firms' log densities, the rows' errors e - a_i, and their Mills ratios, at each node.

    ``nodes`` has values of a_i as (node, firm). Each result has a row for each node.
    """
    totals = np.zeros(nodes.shape)
    errors = np.empty((len(nodes), len(e)))
    mills_ratios = np.empty((len(nodes), len(e)))
    for node in range(len(nodes)):
        for i in range(len(e)):
            errors[node, i] = e[i] - nodes[node, firm[i]]
        _add_log_densities(totals[node], errors[node], firm, shapes, mills_ratios[node])
    return totals, errors, mills_ratios


def _add_curve(
    curve: np.ndarray,
    errors: np.ndarray,
    firm: np.ndarray,
    shapes: Shapes,
    sign: float,
) -> None:
    """Add each firm's log density, its derivative in a_i, and minus its second derivative.

    Those are the three rows of ``curve``. ``sign`` is the derivative of an error in a_i.
    """
    inverse_sigmas, slopes = shapes
    mills = np.empty(len(errors))
    _add_log_densities(curve[0], errors, firm, shapes, mills)
    for i in range(len(errors)):
        precision = inverse_sigmas[i] ** 2
        slope = slopes[i]
        # Minus the second derivative of log Phi lies in [0, 1], but for rounding.
        cdf_curvature = min(max(mills[i] * (mills[i] + slope * errors[i]), 0.0), 1.0)
        curve[1, firm[i]] += sign * (slope * mills[i] - precision * errors[i])
        curve[2, firm[i]] += precision + slope * slope * cdf_curvature


# The cached code is stale once any of these files changes.
_SOURCES = [long_vectors.__file__, compiled_moments.__file__]
at_nodes = cached(exported(_at_nodes), _SOURCES)
add_curve = cached(exported(_add_curve), _SOURCES)


def ensure_compiled() -> None:
    """Compile both functions, or read them from the cache."""
    ones = np.ones(1)
    firm = np.zeros(1, np.int64)
    at_nodes(ones, firm, np.ones((1, 1)), (ones, ones))
    add_curve(np.zeros((3, 1)), ones, firm, (ones, ones), 1.0)
