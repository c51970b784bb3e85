"""The grid of parallel lines in w along which the global rule integrates.

The lines run along axis 0 of a *frame*, and are evenly spaced along its other axes, the *cross
axes*. A line's *position* on a cross axis is a whole number of spacings from the origin. Its *key*
packs those positions into one integer.
"""

import math
from typing import NamedTuple

from simlab.numerics import short_vectors as vec
from simlab.numerics.short_vectors import Matrix, Vector, inlined

# Each position takes this many bits of a key, and is stored plus the offset so that it is positive.
KEY_BITS = 20
_POSITION_OFFSET = 1 << (KEY_BITS - 1)
_POSITION_MASK = (1 << KEY_BITS) - 1
# A position is clipped to this, which leaves room in those bits to step on to further lines.
_FARTHEST_POSITION = 4e5


class Frame(NamedTuple):
    """A grid of lines, and how far and how finely to integrate along them."""

    origin: Vector
    axes: Matrix  # orthonormal rows
    spacings: Vector  # on axis 0, the widest spacing of the points on a line
    top: float  # the expected height of the integrand's highest point
    depth: float  # log points below the top at which a hill ends
    tolerance: float  # of the relative error


@inlined
def nearest_line(frame: Frame, w: Vector) -> tuple[int, float]:
    """The key of the line nearest to a point, and the point's place on that line."""
    offset = vec.times(frame.axes, vec.plus(w, -1.0, frame.origin))
    key = vec.non_literal(0)
    for axis in range(1, len(w)):
        position = offset[axis] / frame.spacings[axis]
        position = min(max(position, -_FARTHEST_POSITION), _FARTHEST_POSITION)
        key += (round(position) + _POSITION_OFFSET) << (KEY_BITS * (axis - 1))
    return key, offset[0]


@inlined
def point_on_line(frame: Frame, key: int, place: float) -> Vector:
    """The w at this place on the line with this key."""
    w = vec.plus(frame.origin, place, frame.axes[0])
    for axis in range(1, len(w)):
        w = vec.plus(w, line_position(key, axis) * frame.spacings[axis], frame.axes[axis])
    return w


@inlined
def line_position(key: int, axis: int) -> int:
    """A line's position on one cross axis."""
    return ((key >> (KEY_BITS * (axis - 1))) & _POSITION_MASK) - _POSITION_OFFSET


@inlined
def neighbouring_line(key: int, side: int) -> int:
    """The key of the next line on one *side*.

    Sides 0 and 1 are backwards and forwards on axis 1, and sides 2 and 3 on axis 2.
    """
    step = 1 if side & 1 else -1
    return key + (step << (KEY_BITS * (side // 2)))


@inlined
def opposite_side(side: int) -> int:
    """The side that undoes a step to this one."""
    return side ^ 1


@inlined
def turned_axes(axes: Matrix, toward: int, sign: int) -> Matrix:
    """The axes after axis 0 is turned by 45 degrees toward another, or away if ``sign`` is -1."""
    first = vec.scaled(math.sqrt(0.5), axes[0])
    other = vec.scaled(math.sqrt(0.5), axes[toward])
    axes = vec.with_item(axes, toward, vec.plus(other, -float(sign), first))
    return vec.with_item(axes, 0, vec.plus(first, float(sign), other))
