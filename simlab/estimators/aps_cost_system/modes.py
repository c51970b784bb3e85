"""Finds the peaks of N(xi) N(e - h(xi)). Minus its log, less constants, is the *energy*."""

import math
from typing import NamedTuple

from simlab.estimators.aps_cost_system.integrand import Firm, Model, actual_shares, share_response
from simlab.numerics import short_vectors as v
from simlab.numerics.short_vectors import Matrix, Vector, compiled


class Peak(NamedTuple):
    """A point, its energy, the upper root of the Gauss-Newton Hessian, and the step from there."""

    w: Vector
    energy: float
    root: Matrix
    step: Vector
    decrement: float  # the squared length of the step, in units of the peak's width


@compiled
def linearize(model: Model, firm: Firm, w: Vector) -> Peak:
    """The Gauss-Newton model at a point. Its energy is infinite where g is undefined."""
    shares, columns = (
        actual_shares(model, firm, v.times(model.xi_root, w)),
        v.diagonal(model.ww, 1.0),
    )
    if not shares.total > 0:
        return Peak(w, math.inf, columns, v.filled(w, 0.0), 0.0)
    noise = v.times(model.nu_whitener, v.plus(firm.observed, -1.0, shares.actual))
    for j in range(len(w)):
        response = share_response(model, shares, v.times(model.xi_root, columns[j]))
        columns = v.with_item(columns, j, v.times(model.nu_whitener, response))
    root = v.ridge_root(columns)
    half = v.solve_lower(root, v.plus(v.times(columns, noise), -1.0, w))
    energy = 0.5 * (v.dot(w, w) + v.dot(noise, noise))
    return Peak(w, energy, root, v.solve_upper(root, half), v.dot(half, half))


@compiled
def climb(model: Model, firm: Firm, w: Vector, patience: int) -> Peak:
    """The peak that Gauss-Newton reaches from a point, or its best after ``patience`` setbacks."""
    best = current = linearize(model, firm, w)
    # Full steps follow a narrow curved ridge, along which a line search would crawl.
    for _ in range(8):
        if current.decrement < 1e-3:
            break
        length = min(1.0, 1.5 / math.sqrt(v.dot(current.step, current.step)))
        current = linearize(model, firm, v.plus(current.w, length, current.step))
        if current.energy < best.energy:
            best = current
    # They overshoot where h folds back, so finish with damped ones.
    length = 1.0
    for _ in range(40):
        if length * best.decrement < 1e-3 or patience == 0:
            break
        current = linearize(model, firm, v.plus(best.w, length, best.step))
        if current.energy < best.energy:
            best, length = current, min(1.0, 2 * length)
        else:
            length, patience = length / 4, patience - 1
    return best


@compiled
def climb_in_plane(model: Model, firm: Firm, w: Vector, normal: Vector) -> Vector:
    """A few Gauss-Newton steps, all at right angles to ``normal``."""
    for _ in range(4):
        here = linearize(model, firm, w)
        away = v.solve_upper(here.root, v.solve_lower(here.root, normal))
        step = v.plus(here.step, -v.dot(normal, here.step) / v.dot(normal, away), away)
        w, whitened = (
            v.plus(w, 1 / max(1.0, math.sqrt(v.dot(step, step))), step),
            v.times(here.root, step),
        )
        if not v.dot(whitened, whitened) > 1:
            break
    return w


@compiled
def along(model: Model, firm: Firm, w: Vector, direction: Vector) -> tuple[float, float, float]:
    """The energy at a point, and the Gauss-Newton step and curvature along a unit vector."""
    shares = actual_shares(model, firm, v.times(model.xi_root, w))
    if not shares.total > 0:
        return math.inf, 0.0, 1.0
    noise = v.times(model.nu_whitener, v.plus(firm.observed, -1.0, shares.actual))
    response = share_response(model, shares, v.times(model.xi_root, direction))
    slope = v.times(model.nu_whitener, response)
    curvature = 1 + v.dot(slope, slope)
    step = (v.dot(slope, noise) - v.dot(w, direction)) / curvature
    return 0.5 * (v.dot(w, w) + v.dot(noise, noise)), step, curvature
