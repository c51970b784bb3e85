"""Gauss-Hermite quadrature about a firm's one peak.

The nodes are laid out in nu and mapped back to xi by inverting h. With little noise in some
direction, the peak is a thin curved ridge in xi but stays Gaussian in nu, so this rule remains
accurate as the covariance of nu becomes singular.
"""

import math

import numpy as np

from simlab.estimators.aps_cost_system import integrand as f
from simlab.estimators.aps_cost_system.integrand import Firm, Model, compiled, inlined
from simlab.estimators.aps_cost_system.modes import Peak

# Another peak can be ignored if it lies this many log points below the first.
NEGLIGIBLE = 11.0
# The largest chi-square distance between the integrand and the normal that the rule assumes.
MAX_MISMATCH = 0.1


@compiled
def local_nodes(
    model: Model, table: np.ndarray, firm: Firm, peak: Peak, rule: np.ndarray, nodes: np.ndarray
) -> tuple[int, float]:
    """Fill ``nodes``; return their count (0 if the rule does not apply) and their log scale.

    ``rule`` has a row (z_1, z_2, weight) for each node of a standard normal rule.
    """
    if not _one_to_one(model, firm, math.sqrt(2 * (peak.energy + NEGLIGIBLE))):
        return 0, 0.0
    centre2, centre3 = f.unwhiten(model, peak.w1, peak.w2)
    mean2, mean3, c11, c21, c22 = _noise_given_shares(model, firm, peak)
    log_scale = -peak.energy
    xi2, xi3, mass, squares = centre2, centre3, 0.0, 0.0
    for i in range(len(rule)):
        z1, z2, weight = rule[i, 0], rule[i, 1], rule[i, 2]
        nu2, nu3 = mean2 + c11 * z1, mean3 + c21 * z1 + c22 * z2
        share2, share3 = firm.observed2 - nu2, firm.observed3 - nu3
        xi2, xi3, solved = _invert(model, firm, share2, share3, xi2, xi3)
        if not solved:
            return 0, 0.0
        first, second, third = f.shadow_shares(model, firm, xi2, xi3)
        total = first / (1 - share2 - share3)
        decay2 = share2 * total / second
        decay3 = share3 * total / third if model.three else 1.0
        d22, d23, d32, d33 = f.share_response(model, share2, share3, decay2, decay3, total)
        w1 = xi2 / model.xi11
        w2 = (xi3 - model.xi21 * w1) / model.xi22 if model.three else 0.0
        if model.three:
            volume = c11 * c22 / ((d22 * d33 - d23 * d32) * model.xi11 * model.xi22)
        else:
            volume = -c11 / (d22 * model.xi11)
        n1, n2 = f.whiten_noise(model, nu2, nu3)
        error = f.remaining_error(model, firm, xi2, xi3, total)
        exponent = 0.5 * (z1 * z1 + z2 * z2 - w1 * w1 - w2 * w2 - n1 * n1 - n2 * n2)
        exponent += f.log_cost_kernel(model, table, error)
        if i == 0:
            log_scale = exponent
        ratio = volume * math.exp(exponent - log_scale)
        if not ratio > 0:
            return 0, 0.0
        mass += weight * ratio
        squares += weight * ratio * ratio
        nodes[i, f.XI2], nodes[i, f.XI3], nodes[i, f.TOTAL] = xi2, xi3, total
        nodes[i, f.DECAY2], nodes[i, f.DECAY3] = decay2, decay3
        nodes[i, f.NU2], nodes[i, f.NU3], nodes[i, f.ERROR] = nu2, nu3, error
        nodes[i, f.WEIGHT] = weight * ratio
    if not squares / mass**2 - 1 < MAX_MISMATCH:
        return 0, 0.0
    return len(rule), log_scale + (1.0 if model.three else 0.5) * math.log(2 * math.pi)


@inlined
def _one_to_one(model: Model, firm: Firm, radius: float) -> bool:
    """Whether h has no fold within ``radius`` of w = 0.

    It has none where cost is concave at the shadow prices. That set is convex in xi, so the
    corners of an octagon around the ball decide.
    """
    side = radius * math.tan(math.pi / 8)
    for corner in range(8 if model.three else 2):
        w1 = radius if corner & 1 else -radius
        w2 = side if corner & 2 else -side
        xi2, xi3 = f.unwhiten(model, w2, w1) if corner & 4 else f.unwhiten(model, w1, w2)
        first, second, third = f.shadow_shares(model, firm, xi2, xi3)
        c22, c33 = second * (1 - second) - model.b22, third * (1 - third) - model.b33
        if not (first > 0 and second > 0 and c22 > 0):
            return False
        if model.three and not (third > 0 and c22 * c33 > (second * third + model.b23) ** 2):
            return False
    return True


@inlined
def _noise_given_shares(
    model: Model, firm: Firm, peak: Peak
) -> tuple[float, float, float, float, float]:
    """The mean and Cholesky factor of nu, with h linearised at the peak."""
    xi2, xi3 = f.unwhiten(model, peak.w1, peak.w2)
    share2, share3, decay2, decay3, total = f.actual_shares(model, firm, xi2, xi3)
    d22, d23, d32, d33 = f.share_response(model, share2, share3, decay2, decay3, total)
    j11, j12 = d22 * model.xi11 + d23 * model.xi21, d23 * model.xi22
    j21, j22 = d32 * model.xi11 + d33 * model.xi21, d33 * model.xi22
    mean2 = firm.observed2 - share2 - j11 * peak.step1 - j12 * peak.step2
    mean3 = firm.observed3 - share3 - j21 * peak.step1 - j22 * peak.step2
    determinant = peak.h11 * peak.h22 - peak.h12**2
    v1 = (peak.h22 * j11 - peak.h12 * j12) / determinant
    v2 = (peak.h11 * j12 - peak.h12 * j11) / determinant
    c11 = math.sqrt(j11 * v1 + j12 * v2)
    c22 = abs(j11 * j22 - j12 * j21) / (c11 * math.sqrt(determinant))
    return mean2, mean3, c11, (j21 * v1 + j22 * v2) / c11, c22


@inlined
def _invert(
    model: Model, firm: Firm, share2: float, share3: float, xi2: float, xi3: float
) -> tuple[float, float, bool]:
    """Solve s_j + h_j(xi) = share_j by Newton's method on the log ratios to the first input."""
    share1 = 1 - share2 - share3
    if not (share1 > 0 and share2 > 0 and (share3 > 0 or not model.three)):
        return xi2, xi3, False
    for _ in range(12):
        first, second, third = f.shadow_shares(model, firm, xi2, xi3)
        gap2 = math.log(second * share1 / (first * share2)) - xi2
        common2, common3 = (model.b22 + model.b23) / first, (model.b23 + model.b33) / first
        a22 = 1 - model.b22 / second - common2
        if model.three:
            gap3 = math.log(third * share1 / (first * share3)) - xi3
            a23, a32 = -model.b23 / second - common3, -model.b23 / third - common2
            a33 = 1 - model.b33 / third - common3
            determinant = a22 * a33 - a23 * a32
            step2 = (a33 * gap2 - a23 * gap3) / determinant
            step3 = (a22 * gap3 - a32 * gap2) / determinant
        else:
            step2, step3 = gap2 / a22, 0.0
        xi2, xi3 = xi2 + step2, xi3 + step3
        if abs(step2) + abs(step3) < 1e-6:  # the error left is of the order of its square
            return xi2, xi3, True
    return xi2, xi3, False
