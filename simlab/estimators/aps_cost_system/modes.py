"""Finds the peaks of N(xi) N(e - h(xi)), the part of a firm's integrand that its shares give.

Minus the log of that, less constants, is the *energy*: half the squared length of w and of the
whitened nu together. It is a sum of squares, so the steps here are Gauss and Newton's.
"""

import math
from typing import NamedTuple

from simlab.estimators.aps_cost_system.integrand import (
    Firm,
    Model,
    actual_shares,
    share_response,
    whitened_noise,
)
from simlab.numerics import short_vectors as vec
from simlab.numerics.short_vectors import Matrix, Vector, compiled

# A peak only centres a rule, so a climb ends when its squared step, in widths, is below this.
NEAR_ENOUGH = 1e-3
# A full step is cut to this length in w, since h is far from linear over longer ones.
LONGEST_STEP = 1.5
# Caps on the steps of each kind, which bound the work for one firm.
MAX_FULL_STEPS = 8
MAX_DAMPED_STEPS = 40
MAX_STEPS_IN_PLANE = 4
# With this patience a climb never gives up early. With the other, it only looks for a new peak.
FULL_PATIENCE = MAX_DAMPED_STEPS
LITTLE_PATIENCE = 2


class Peak(NamedTuple):
    """A point in w, which is usually near a peak, with the Gauss-Newton model there."""

    w: Vector
    energy: float
    root: Matrix  # the upper triangle U for which U'U is the Gauss-Newton Hessian
    step: Vector  # to the top of the model
    decrement: float  # the squared length of the step, in units of the peak's width


@compiled
def linearize(model: Model, firm: Firm, w: Vector) -> Peak:
    """The Gauss-Newton model at a point. Its energy is infinite where g is undefined."""
    shares = actual_shares(model, firm, vec.times(model.xi_root, w))
    identity = vec.diagonal(model.ww, 1.0)
    if not shares.total_spending > 0:
        return Peak(w, math.inf, identity, vec.filled(w, 0.0), 0.0)

    # Row j has the derivatives of the whitened h in w_j.
    noise = whitened_noise(model, firm, shares)
    responses = identity
    for j in range(len(w)):
        response = share_response(model, shares, vec.times(model.xi_root, responses[j]))
        responses = vec.with_item(responses, j, vec.times(model.nu_whitener, response))

    root = vec.ridge_root(responses)
    minus_gradient = vec.plus(vec.times(responses, noise), -1.0, w)
    step_in_widths = vec.solve_lower(root, minus_gradient)
    energy = 0.5 * (vec.dot(w, w) + vec.dot(noise, noise))
    step = vec.solve_upper(root, step_in_widths)
    return Peak(w, energy, root, step, vec.dot(step_in_widths, step_in_widths))


@compiled
def climb(model: Model, firm: Firm, w: Vector, patience: int) -> Peak:
    """The peak that is reached from a point, or the best point after ``patience`` failed steps."""
    best = current = linearize(model, firm, w)

    # Full steps follow a narrow curved ridge, along which a line search would crawl.
    for _ in range(MAX_FULL_STEPS):
        if current.decrement < NEAR_ENOUGH:
            break
        length = min(1.0, LONGEST_STEP / math.sqrt(vec.dot(current.step, current.step)))
        current = linearize(model, firm, vec.plus(current.w, length, current.step))
        if current.energy < best.energy:
            best = current

    # They overshoot where h folds back, so finish with damped ones.
    length = 1.0
    for _ in range(MAX_DAMPED_STEPS):
        if length * best.decrement < NEAR_ENOUGH or patience == 0:
            break
        current = linearize(model, firm, vec.plus(best.w, length, best.step))
        if current.energy < best.energy:
            best = current
            length = min(1.0, 2 * length)
        else:
            length = length / 4
            patience = patience - 1
    return best


@compiled
def climb_in_plane(model: Model, firm: Firm, w: Vector, normal: Vector) -> Vector:
    """The point after a few steps at right angles to ``normal``, to within a width of the top."""
    for _ in range(MAX_STEPS_IN_PLANE):
        current = linearize(model, firm, w)
        # The best step within the plane is the free one, less a multiple of H^-1 normal.
        correction = vec.solve_upper(current.root, vec.solve_lower(current.root, normal))
        multiple = -vec.dot(normal, current.step) / vec.dot(normal, correction)
        step = vec.plus(current.step, multiple, correction)

        w = vec.plus(w, 1 / max(1.0, math.sqrt(vec.dot(step, step))), step)
        step_in_widths = vec.times(current.root, step)
        if not vec.dot(step_in_widths, step_in_widths) > 1:
            break
    return w


@compiled
def linearize_along(
    model: Model, firm: Firm, w: Vector, direction: Vector
) -> tuple[float, float, float]:
    """The energy at a point, and the Gauss-Newton step and curvature along a unit vector."""
    shares = actual_shares(model, firm, vec.times(model.xi_root, w))
    if not shares.total_spending > 0:
        return math.inf, 0.0, 1.0

    noise = whitened_noise(model, firm, shares)
    response = share_response(model, shares, vec.times(model.xi_root, direction))
    whitened_response = vec.times(model.nu_whitener, response)
    curvature = 1 + vec.dot(whitened_response, whitened_response)
    step = (vec.dot(whitened_response, noise) - vec.dot(w, direction)) / curvature
    return 0.5 * (vec.dot(w, w) + vec.dot(noise, noise)), step, curvature
