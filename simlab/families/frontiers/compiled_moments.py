"""The moments of N(z, 1) truncated to u >= 0, compiled for loops over many rows.

With I_k the integral of u^k exp(z u - u^2 / 2) over u >= 0, parts give k I_(k-1) = I_(k+1) - z I_k.
For z <= 0 that recurrence is stable downward, so one polynomial for I_4 / I_3 gives every moment
and the normal's tail, however far out z is. For z > 0 it is stable upward, from the tail at -z.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, legendre

from simlab.numerics.long_vectors import exp, inlined, polynomial

# The polynomial's variable is (SCALE + z) / (SCALE - z). At this degree it has 13 correct digits.
SCALE, DEGREE = 5.0, 27
_ROOT_2_PI = math.sqrt(2 * math.pi)


def _scaled_ratio(variable: np.ndarray) -> np.ndarray:
    """(SCALE - z) I_4 / I_3, by Gauss and Legendre's rule over all that the integrand reaches."""
    z = SCALE * (variable - 1) / (variable + 1)
    nodes, weights = legendre.leggauss(60)
    u = np.outer(nodes + 1, 30 / (SCALE - z))
    terms = u**3 * np.exp(z * u - u * u / 2)
    return (SCALE - z) * (weights @ (terms * u)) / (weights @ terms)


_COEFFICIENTS = Chebyshev.interpolate(_scaled_ratio, DEGREE).convert(kind=Polynomial).coef
# Two short polynomials in the square are computed side by side, and so are quicker than one.
_EVEN, _ODD = tuple(_COEFFICIENTS[::2][::-1]), tuple(_COEFFICIENTS[1::2][::-1])


@inlined
def unit_moments(z: float) -> tuple[float, float, float, float, float]:
    """I_0 / exp(max(z, 0)^2 / 2), and then the four numbers of ``truncated.Moments``."""
    distance = abs(z)
    inverse = 1 / (SCALE + distance)
    x = (SCALE - distance) * inverse
    # The integrals at -|z|, as multiples of I_3.
    fourth_integral = inverse * (polynomial(_EVEN, x * x) + x * polynomial(_ODD, x * x))
    second_integral = (fourth_integral + distance) * (1 / 3)
    first_integral = (1 + distance * second_integral) * 0.5
    mass = second_integral + distance * first_integral
    m3 = 1 / mass
    m1, m2, m4 = first_integral * m3, second_integral * m3, fourth_integral * m3
    tail = 1 / (m1 + distance)  # Phi(-|z|) / phi(z)
    height = exp(-0.5 * z * z)
    if z <= 0:
        variance = m2 - m1 * m1
        third = m3 - m1 * (3 * variance + m1 * m1)
        fourth = m4 - m1 * (4 * third + m1 * (6 * variance + m1 * m1))
        return tail, m1, variance, third, fourth - variance * variance
    size = _ROOT_2_PI - height * tail
    mills = height / size
    mean = z + mills
    variance = 1 - mills * mean
    third = mills * (mean * mean - variance)
    of_square = mills * (2 * mean * variance - third) - mean * third + 2 * variance * variance
    return size, mean, variance, third, of_square
