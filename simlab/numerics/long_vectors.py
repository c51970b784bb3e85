"""Compiled arithmetic for loops over many rows.

Nothing here calls the C library, so the compiler can take several rows in each instruction.
"""

import math

import numba
import numpy as np

_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# These let the compiler fuse a product with a sum, and ignore the sign of a zero.
_EXACT_ENOUGH = {"contract", "nsz"}
# For functions that only compiled code calls.
compiled = numba.njit(**_OPTIONS, fastmath=_EXACT_ENOUGH)
inlined = numba.njit(**_OPTIONS, fastmath=_EXACT_ENOUGH, forceinline=True)
# Only a sum may be reordered. Elsewhere that could undo a formula that avoids cancellation.
_summing = numba.njit(**_OPTIONS, fastmath=_EXACT_ENOUGH | {"reassoc"})
# For a function that Python calls.
exported = numba.njit(error_model="numpy", fastmath=_EXACT_ENOUGH, nogil=True)

_LOG_2 = math.log(2)
# Within this of 0, e^x neither overflows nor becomes subnormal.
_LARGEST_EXPONENT = 700.0
# A float64 stores its power of 2, plus the bias, above the bits of its mantissa.
_EXPONENT_BIAS = 1023
_MANTISSA_BITS = 52
# Within half of log 2 from 0, so many terms of the exponential's series are exact to rounding.
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))


@inlined
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """A polynomial at x, by Horner's rule. The coefficients come with the highest power first.

    They are a tuple so that the loop is unrolled.
    """
    value = 0.0
    for position in range(len(coefficients)):
        value = value * x + coefficients[position]
    return value


@inlined
def exp(x: float) -> float:
    """e^x, as a power of 2 times a short series. x is first clipped to within 700 of 0."""
    x = min(max(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    doublings = np.rint(x / _LOG_2)
    bits = (np.int64(np.int32(doublings)) + _EXPONENT_BIAS) << _MANTISSA_BITS
    power_of_2 = np.int64(bits).view(np.float64)
    return polynomial(_EXP_SERIES, x - doublings * _LOG_2) * power_of_2


@_summing
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """The inner product a'b."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@_summing
def weighted_dot(weights: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """The weighted inner product a' diag(weights) b."""
    total = 0.0
    for i in range(len(a)):
        total += weights[i] * a[i] * b[i]
    return total


@compiled
def combination(coefficients: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The sum of the rows of ``vectors``, each times its coefficient."""
    total = np.zeros(vectors.shape[1])
    for row in range(len(vectors)):
        coefficient = coefficients[row]
        vector = vectors[row]
        for i in range(len(total)):
            total[i] += coefficient * vector[i]
    return total
