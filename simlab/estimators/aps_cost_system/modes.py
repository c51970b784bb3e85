"""Finds the peaks of N(xi) N(e - h(xi)), in coordinates w where xi is standard normal."""

import math
from typing import NamedTuple

from simlab.estimators.aps_cost_system.integrand import (
    Firm,
    Model,
    actual_shares,
    compiled,
    share_response,
    unwhiten,
    whiten_noise,
)


class Peak(NamedTuple):
    """A point, minus the log kernel there, and the Gauss-Newton Hessian and step."""

    w1: float
    w2: float
    energy: float
    h11: float
    h12: float
    h22: float
    step1: float
    step2: float
    decrement: float  # the squared length of the step, in units of the peak's width


@compiled
def linearize(model: Model, firm: Firm, w1: float, w2: float) -> Peak:
    """The Gauss-Newton model at a point. Its energy is infinite where g is undefined."""
    xi2, xi3 = unwhiten(model, w1, w2)
    share2, share3, decay2, decay3, total = actual_shares(model, firm, xi2, xi3)
    if not total > 0:
        return Peak(w1, w2, math.inf, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0)
    d22, d23, d32, d33 = share_response(model, share2, share3, decay2, decay3, total)
    z1, z2 = whiten_noise(model, firm.observed2 - share2, firm.observed3 - share3)
    j11, j21 = whiten_noise(
        model, d22 * model.xi11 + d23 * model.xi21, d32 * model.xi11 + d33 * model.xi21
    )
    j12, j22 = whiten_noise(model, d23 * model.xi22, d33 * model.xi22)
    h11, h12, h22 = 1 + j11 * j11 + j21 * j21, j11 * j12 + j21 * j22, 1 + j12 * j12 + j22 * j22
    pull1, pull2 = j11 * z1 + j21 * z2 - w1, j12 * z1 + j22 * z2 - w2
    determinant = h11 + h22 - 1 + (j11 * j22 - j12 * j21) ** 2
    step1 = (h22 * pull1 - h12 * pull2) / determinant
    step2 = (h11 * pull2 - h12 * pull1) / determinant
    energy = 0.5 * (w1 * w1 + w2 * w2 + z1 * z1 + z2 * z2)
    return Peak(w1, w2, energy, h11, h12, h22, step1, step2, step1 * pull1 + step2 * pull2)


@compiled
def climb(model: Model, firm: Firm, w1: float, w2: float) -> Peak:
    """The peak that Gauss-Newton reaches from a point."""
    best = current = linearize(model, firm, w1, w2)
    # Full steps follow a narrow curved ridge, along which a line search would crawl.
    for _ in range(8):
        if current.decrement < 1e-3:
            break
        length = min(1.0, 1.5 / math.hypot(current.step1, current.step2))
        w1, w2 = current.w1 + length * current.step1, current.w2 + length * current.step2
        current = linearize(model, firm, w1, w2)
        if current.energy < best.energy:
            best = current
    # They overshoot where h folds back, so finish with damped ones.
    length = 1.0
    for _ in range(40):
        if length * best.decrement < 1e-3:
            break
        current = linearize(
            model, firm, best.w1 + length * best.step1, best.w2 + length * best.step2
        )
        if current.energy < best.energy:
            best, length = current, min(1.0, 2 * length)
        else:
            length /= 4
    return best
