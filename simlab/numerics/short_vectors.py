"""Compiled linear algebra on tuples.

A tuple's length is part of its type, so code written once is compiled for each length, with its
loops unrolled and nothing allocated. A matrix is a tuple of rows.

Compiled code cannot build a tuple of a length that it is told. So a new tuple is made from an old
one, by ``with_item(old, position, value)``, and an argument called ``like`` gives only its length.
"""

import math
from collections.abc import Callable

import numba
import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem as with_item

__all__ = ["with_item"]

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]

_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},
    # Without reference counting, passing arrays between small functions costs nothing.
    "_nrt": False,
    # Only compiled code calls these functions.
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
compiled = numba.njit(**_OPTIONS)
inlined = numba.njit(**_OPTIONS, forceinline=True)


def as_matrix(array: np.ndarray) -> Matrix:
    """An array as a tuple of rows. This is for use outside compiled code."""
    return tuple(map(tuple, array.tolist()))


@inlined
def filled(like: Vector, value: float) -> Vector:
    """A vector as long as ``like``, with this value in every entry."""
    for i in range(len(like)):
        like = with_item(like, i, value)
    return like


@inlined
def diagonal(like: Matrix, value: float) -> Matrix:
    """A matrix of the same size as ``like``: the identity times this value."""
    for i in range(len(like)):
        like = with_item(like, i, with_item(filled(like[i], 0.0), i, value))
    return like


@inlined
def read(array: np.ndarray, row: int, first: int, like: Vector) -> Vector:
    """A vector as long as ``like``, from a row of an array and starting at column ``first``."""
    for i in range(len(like)):
        like = with_item(like, i, array[row, first + i])
    return like


@inlined
def write(array: np.ndarray, row: int, first: int, values: Vector) -> None:
    """Write a vector into a row of an array, starting at column ``first``."""
    for i in range(len(values)):
        array[row, first + i] = values[i]


@inlined
def total(a: Vector) -> float:
    """The sum of the entries."""
    result = 0.0
    for i in range(len(a)):
        result += a[i]
    return result


@inlined
def dot(a: Vector, b: Vector) -> float:
    """The inner product a'b."""
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


@inlined
def scaled(factor: float, a: Vector) -> Vector:
    """The vector factor * a."""
    for i in range(len(a)):
        a = with_item(a, i, factor * a[i])
    return a


@inlined
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """The vector a + factor * b."""
    for i in range(len(a)):
        a = with_item(a, i, a[i] + factor * b[i])
    return a


@inlined
def product(a: Vector, b: Vector) -> Vector:
    """The product of two vectors, entry by entry."""
    for i in range(len(a)):
        a = with_item(a, i, a[i] * b[i])
    return a


@inlined
def times(matrix: Matrix, a: Vector) -> Vector:
    """The product M a of a matrix and a vector."""
    result = a
    for i in range(len(a)):
        result = with_item(result, i, dot(matrix[i], a))
    return result


@inlined
def combined(a: Vector, matrix: Matrix) -> Vector:
    """The product a'M: the sum of the rows, weighted by a."""
    result = scaled(a[0], matrix[0])
    for i in range(1, len(a)):
        result = plus(result, a[i], matrix[i])
    return result


@inlined
def plus_outer(matrix: Matrix, a: Vector, b: Vector) -> Matrix:
    """The matrix M + a b'."""
    for i in range(len(a)):
        matrix = with_item(matrix, i, plus(matrix[i], a[i], b))
    return matrix


@inlined
def solve(matrix: Matrix, a: Vector) -> tuple[Vector, float]:
    """The solution of M x = a and M's determinant, which is NaN unless M is positive definite."""
    size = len(a)
    determinant = 1.0
    for i in range(size):
        pivot = matrix[i][i]
        determinant *= pivot if pivot > 0 else math.nan
        for j in range(i + 1, size):
            factor = -matrix[j][i] / pivot
            matrix = with_item(matrix, j, plus(matrix[j], factor, matrix[i]))
            a = with_item(a, j, a[j] + factor * a[i])
    return solve_upper(matrix, a), determinant


@inlined
def solve_upper(matrix: Matrix, a: Vector) -> Vector:
    """The solution of U x = a, for the upper triangle U."""
    size = len(a)
    for from_end in range(size):
        i = size - 1 - from_end
        remainder = a[i]
        for j in range(i + 1, size):
            remainder -= matrix[i][j] * a[j]
        a = with_item(a, i, remainder / matrix[i][i])
    return a


@inlined
def solve_lower(matrix: Matrix, a: Vector) -> Vector:
    """The solution of U'x = a, for the upper triangle U."""
    for i in range(len(a)):
        remainder = a[i]
        for j in range(i):
            remainder -= matrix[j][i] * a[j]
        a = with_item(a, i, remainder / matrix[i][i])
    return a


@inlined
def ridge_root(columns: Matrix) -> Matrix:
    """The upper triangle U with U'U = I + J'J, from J's columns.

    Forming J'J would lose digits. So this is the Gram-Schmidt process on J stacked above I, whose
    columns are split between ``columns`` and ``lower``.
    """
    lower = diagonal(columns, 1.0)
    root = diagonal(columns, 0.0)
    for i in range(len(columns)):
        length = math.sqrt(dot(columns[i], columns[i]) + dot(lower[i], lower[i]))
        row = with_item(root[i], i, length)
        for j in range(i + 1, len(columns)):
            projection = (dot(columns[i], columns[j]) + dot(lower[i], lower[j])) / length
            row = with_item(row, j, projection)
            columns = with_item(columns, j, plus(columns[j], -projection / length, columns[i]))
            lower = with_item(lower, j, plus(lower[j], -projection / length, lower[i]))
        root = with_item(root, i, row)
    return root


@inlined
def diagonal_product(matrix: Matrix) -> float:
    """The product of the diagonal, which is the determinant of a triangular matrix."""
    result = 1.0
    for i in range(len(matrix)):
        result *= matrix[i][i]
    return result


@compiled
def principal_axes(root: Matrix) -> Matrix:
    """The eigenvectors of U'U as rows, by falling eigenvalue, from Jacobi's rotations."""
    axes = diagonal(root, 1.0)
    n_sweeps = 3 * len(root) - 5  # none for one axis; one is exact for two; four for three
    for _ in range(n_sweeps):
        for i in range(len(root)):
            for j in range(i + 1, len(root)):
                a = times(root, axes[i])
                b = times(root, axes[j])
                angle = 0.5 * math.atan2(2 * dot(a, b), dot(a, a) - dot(b, b))
                cos, sin = math.cos(angle), math.sin(angle)
                rotated = plus(scaled(cos, axes[i]), sin, axes[j])
                axes = with_item(axes, j, plus(scaled(cos, axes[j]), -sin, axes[i]))
                axes = with_item(axes, i, rotated)
    return axes


# numba compiles a function again for each literal integer that it is called with. Passing the
# integer through this makes it an ordinary one.
non_literal: Callable[[int], int] = np.int64  # type: ignore[assignment]
