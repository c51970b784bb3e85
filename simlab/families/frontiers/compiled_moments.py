"""The moments of N(z, 1) truncated to u >= 0, compiled for loops over many rows.

Let I_k be the integral of u^k exp(z u - u^2 / 2) over u >= 0. Integration by parts gives
k I_(k-1) = I_(k+1) - z I_k. For z <= 0 that recurrence is stable downward, so one polynomial for
I_4 / I_3 gives every moment and the normal's tail, however far out z is. For z > 0 it is stable
upward, from the tail at -z.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, legendre

from simlab.numerics.long_vectors import exp, inlined, polynomial

# The polynomial's variable is x = (SCALE + z) / (SCALE - z), which maps all z <= 0 into [-1, 1].
SCALE = 5.0
# At this degree the polynomial has 13 correct digits.
DEGREE = 27
# The integrals that it is fitted to take this many nodes, from u = 0 up to the second number over
# SCALE - z. That is all that the integrand reaches.
N_NODES = 60
INTEGRAL_SPAN = 60

_ROOT_2_PI = math.sqrt(2 * math.pi)


def _scaled_ratio(x: np.ndarray) -> np.ndarray:
    """(SCALE - z) I_4 / I_3 at the polynomial's variable x, by Gauss and Legendre's rule."""
    z = SCALE * (x - 1) / (x + 1)
    nodes, weights = legendre.leggauss(N_NODES)
    u = np.outer(nodes + 1, INTEGRAL_SPAN / 2 / (SCALE - z))
    integrand = u**3 * np.exp(z * u - u * u / 2)
    return (SCALE - z) * (weights @ (integrand * u)) / (weights @ integrand)


_COEFFICIENTS = Chebyshev.interpolate(_scaled_ratio, DEGREE).convert(kind=Polynomial).coef
# Two short polynomials in x^2 are computed side by side, and so are quicker than one in x. Each has
# its highest power first.
_EVEN_COEFFICIENTS = tuple(reversed(_COEFFICIENTS[0::2]))
_ODD_COEFFICIENTS = tuple(reversed(_COEFFICIENTS[1::2]))


@inlined
def unit_moments(z: float) -> tuple[float, float, float, float, float]:
    """The scaled mass I_0 / exp(max(z, 0)^2 / 2), and the four numbers of ``truncated.Moments``."""
    distance = abs(z)
    inverse = 1 / (SCALE + distance)
    x = (SCALE - distance) * inverse

    # The integrals at -|z|, as multiples of I_3.
    i4 = inverse * (
        polynomial(_EVEN_COEFFICIENTS, x * x) + x * polynomial(_ODD_COEFFICIENTS, x * x)
    )
    i2 = (i4 + distance) * (1 / 3)
    i1 = (1 + distance * i2) * 0.5
    i0 = i2 + distance * i1

    # The moments about 0 there.
    m3 = 1 / i0
    m1, m2, m4 = i1 * m3, i2 * m3, i4 * m3
    tail = 1 / (m1 + distance)  # Phi(-|z|) / phi(z)
    normal_kernel = exp(-0.5 * z * z)
    if z <= 0:
        variance = m2 - m1 * m1
        third = m3 - m1 * (3 * variance + m1 * m1)
        fourth = m4 - m1 * (4 * third + m1 * (6 * variance + m1 * m1))
        return tail, m1, variance, third, fourth - variance * variance

    scaled_mass = _ROOT_2_PI - normal_kernel * tail
    mills = normal_kernel / scaled_mass
    mean = z + mills
    variance = 1 - mills * mean
    third = mills * (mean * mean - variance)
    variance_of_square = (
        mills * (2 * mean * variance - third) - mean * third + 2 * variance * variance
    )
    return scaled_mass, mean, variance, third, variance_of_square
