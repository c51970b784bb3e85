"""Coordinates in which the limits of the truncated normal lie along straight lines.

It has three limits: the exponential, as sigma_u grows with mu / sigma_u^2 fixed; a u without
spread, as sigma_u falls with mu fixed; and the normal, as mu grows and any path flattens in step.
The search moves t = mu / (1 + sigma_u^2), and the path's coefficients times sqrt(1 + t^2). Each
limit then lies along a straight line, which Newton's method soon follows.

The *natural* point has the coordinates of mu and of the path themselves. *Stretches* take a point
of the search to it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simlab.families.frontiers.compiled_layout import compiled_module


class Stretch(NamedTuple):
    """The coordinates at ``place`` are multiplied by a function of the coordinate ``driver``.

    The other fields are that function's value and its first two derivatives.
    """

    place: slice
    driver: int
    factor: float
    derivative: float
    second_derivative: float


def stretches_at(point: np.ndarray, places: Mapping[str, slice]) -> list[Stretch]:
    """The stretch of mu and that of any path. ``places`` has each index's place in the point."""
    mu_place = places["other"]
    sigma_level = places["sigma_u"].start
    variance = math.exp(2 * point[sigma_level])
    stretches = [Stretch(mu_place, sigma_level, 1 + variance, 2 * variance, 4 * variance)]

    if "path" in places:
        t = float(point[mu_place.start])
        factor = 1 / math.hypot(1, t)
        derivative = -t * factor**3
        second_derivative = (2 * t * t - 1) * factor**5
        stretches.append(
            Stretch(places["path"], mu_place.start, factor, derivative, second_derivative)
        )
    return stretches


def natural_point(point: np.ndarray, stretches: Sequence[Stretch]) -> np.ndarray:
    """The point after its stretches."""
    if not stretches:
        return point
    natural = point.copy()
    for stretch in stretches:
        natural[stretch.place] *= stretch.factor
    return natural


def natural_jacobian(point: np.ndarray, stretches: Sequence[Stretch]) -> np.ndarray:
    """The derivatives of the natural point in the point of the search."""
    jacobian = np.eye(len(point))
    for stretch in stretches:
        jacobian[stretch.place, stretch.place] *= stretch.factor
        jacobian[stretch.place, stretch.driver] = stretch.derivative * point[stretch.place]
    return jacobian


def apply_chain_rule(
    gradient: np.ndarray, hessian: np.ndarray, point: np.ndarray, stretches: Sequence[Stretch]
) -> None:
    """Turn derivatives in the natural point into those in the point of the search, in place."""
    for stretch in stretches:
        ends = stretch.place.start, stretch.place.stop
        factors = stretch.factor, stretch.derivative, stretch.second_derivative
        compiled_module().apply_stretch(
            gradient, hessian, point.copy(), ends, stretch.driver, factors
        )
