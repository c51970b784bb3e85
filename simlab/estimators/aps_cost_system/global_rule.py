"""A lattice rule for firms whose integrand has several peaks or an awkward shape.

Peaks are sought from a ring of starts. From each, a lattice along the peak's own axes grows
outward until the integrand is negligible. The trapezoid rule's error falls like
exp(-2 pi^2 / d), where d is the second difference of the log integrand, so the lattice
measures its own error and is refined along an axis that needs it.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from simlab.estimators.aps_cost_system import integrand as f
from simlab.estimators.aps_cost_system.integrand import Firm, Model, compiled, inlined
from simlab.estimators.aps_cost_system.modes import climb

MAX_NODES = 1 << 16
# Log points below the top at which a lattice stops growing.
DEPTH = 12.0
# The relative error at which refinement stops.
TOLERANCE = 2e-5
# The widest spacing in w; it keeps the copula's factor resolved under a broad peak.
MAX_SPACING = 0.35
STARTS = 17

_SLOTS = 4 * MAX_NODES
_W1, _W2, _HEIGHT, _H11, _H12, _H22, _OWNER = range(7)


class Lattice(NamedTuple):
    """Working memory: a hash table from lattice points to nodes, and a list of peaks."""

    slots: np.ndarray  # node number + 1, or 0
    cells: np.ndarray  # per node: its two indices, its slot, and whether it was expanded
    heights: np.ndarray  # per node: log integrand, and an optimistic version of it
    peaks: np.ndarray

    @classmethod
    def empty(cls) -> Self:
        """Allocate it. Pages that are never touched cost nothing."""
        return cls(
            np.zeros(_SLOTS, dtype=np.int32),
            np.empty((MAX_NODES, 4), dtype=np.int32),
            np.empty((MAX_NODES, 2)),
            np.empty((STARTS, 7)),
        )


@compiled
def global_nodes(
    model: Model, table: np.ndarray, firm: Firm, lattice: Lattice, nodes: np.ndarray
) -> tuple[int, float, float]:
    """Fill ``nodes``; return their count, their log scale and the estimated relative error."""
    peaks = lattice.peaks
    n_peaks = _find_peaks(model, table, firm, lattice, nodes)
    top = -math.inf
    for p in range(n_peaks):
        top = max(top, peaks[p, _HEIGHT])
    count, mass, error = 0, 0.0, 0.0
    for _ in range(n_peaks):
        chosen, height = -1, top - DEPTH
        for p in range(n_peaks):
            if peaks[p, _OWNER] < 0 and peaks[p, _HEIGHT] > height:
                chosen, height = p, peaks[p, _HEIGHT]
        if chosen < 0:
            break
        count, added, wrong = _cover(
            model, table, firm, lattice, nodes, n_peaks, chosen, count, top, mass
        )
        mass, error = mass + added, error + wrong
    return count, top, error / mass if mass > 0 else 1.0


@compiled
def _find_peaks(
    model: Model, table: np.ndarray, firm: Firm, lattice: Lattice, nodes: np.ndarray
) -> int:
    peaks, count = lattice.peaks, 0
    for start in range(STARTS):
        if model.three:
            radius = 0.0 if start == 0 else 2.5 if start & 1 else 5.0
            w1, w2 = radius * math.cos(start * math.pi / 8), radius * math.sin(start * math.pi / 8)
        else:
            w1, w2 = 0.75 * (start - STARTS // 2), 0.0
        peak = climb(model, firm, w1, w2)
        new = peak.energy < math.inf
        for p in range(count):
            d1, d2 = peak.w1 - peaks[p, _W1], peak.w2 - peaks[p, _W2]
            if peak.h11 * d1 * d1 + 2 * peak.h12 * d1 * d2 + peak.h22 * d2 * d2 < 0.25:
                new = False
        if new:
            peaks[count, _W1], peaks[count, _W2], peaks[count, _OWNER] = peak.w1, peak.w2, -1
            peaks[count, _H11], peaks[count, _H12], peaks[count, _H22] = (
                peak.h11,
                peak.h12,
                peak.h22,
            )
            peaks[count, _HEIGHT] = _evaluate(model, table, firm, peak.w1, peak.w2, nodes, 0)[0]
            count += 1
    return count


@compiled
def _cover(
    model: Model,
    table: np.ndarray,
    firm: Firm,
    lattice: Lattice,
    nodes: np.ndarray,
    n_peaks: int,
    chosen: int,
    begin: int,
    top: float,
    known_mass: float,
) -> tuple[int, float, float]:
    """Integrate the hill around one peak; return the new node count, its mass and its error."""
    peaks = lattice.peaks
    angle = 0.5 * math.atan2(2 * peaks[chosen, _H12], peaks[chosen, _H11] - peaks[chosen, _H22])
    cos, sin = math.cos(angle), math.sin(angle)
    origin = (peaks[chosen, _W1], peaks[chosen, _W2])
    widest = 0.7 * MAX_SPACING if model.pointed else MAX_SPACING
    spacing1 = min(widest, 0.95 / math.sqrt(_curvature(peaks, chosen, cos, sin)))
    spacing2 = min(widest, 0.95 / math.sqrt(_curvature(peaks, chosen, -sin, cos)))
    while True:
        axes = (spacing1 * cos, spacing1 * sin, -spacing2 * sin, spacing2 * cos)
        area = spacing1 * spacing2 if model.three else spacing1
        end, mass, error1, error2 = _grow(
            model, table, firm, lattice, nodes, begin, origin, axes, top, area
        )
        covered = 0
        for p in range(n_peaks):
            d1, d2 = peaks[p, _W1] - origin[0], peaks[p, _W2] - origin[1]
            i, j = round((d1 * cos + d2 * sin) / spacing1), round((d2 * cos - d1 * sin) / spacing2)
            node = lattice.slots[_slot(lattice, i, j)] - 1
            if p == chosen or (node >= 0 and lattice.cells[node, 3]):
                # A peak narrower than the lattice may have slipped between its nodes.
                covered |= 1 << p
                sharp1 = _curvature(peaks, p, axes[0], axes[1])
                sharp2 = _curvature(peaks, p, axes[2], axes[3]) if model.three else 0.0
                size = area * math.exp(peaks[p, _HEIGHT] - top)
                error1, error2 = error1 + size * _alias(sharp1), error2 + size * _alias(sharp2)
        for node in range(begin, end):
            lattice.slots[lattice.cells[node, 2]] = 0
        allowed = TOLERANCE * (known_mass + mass) / min(_strictness(firm), 1e4)
        shrink1, shrink2 = _shrink(error1 / allowed), _shrink(error2 / allowed)
        if shrink1 * shrink2 == 1 or end - begin > 0.5 * shrink1 * shrink2 * (MAX_NODES - begin):
            break
        if not min(spacing1, spacing2) > 1e-9:
            break
        spacing1, spacing2 = spacing1 * shrink1, spacing2 * shrink2
    for p in range(n_peaks):
        if covered >> p & 1:
            # An earlier lattice that turns out to lie on this hill must not count twice.
            for node in range(begin if peaks[p, _OWNER] >= 0 else 0):
                if lattice.cells[node, 2] == peaks[p, _OWNER]:
                    nodes[node, f.WEIGHT] = 0.0
            peaks[p, _OWNER] = chosen
    for node in range(begin, end):
        lattice.cells[node, 2] = chosen  # the slot is no longer needed
    return end, mass, error1 + error2


@compiled
def _grow(
    model: Model,
    table: np.ndarray,
    firm: Firm,
    lattice: Lattice,
    nodes: np.ndarray,
    begin: int,
    origin: tuple[float, float],
    axes: tuple[float, float, float, float],
    top: float,
    area: float,
) -> tuple[int, float, float, float]:
    """Flood-fill a lattice; return the end of its nodes, its mass and its error on each axis."""
    cells, heights = lattice.cells, lattice.heights
    end, node, depth = begin, begin - 1, DEPTH + math.log(_strictness(firm))
    mass, error1, error2, highest = 0.0, 0.0, 0.0, top
    while node < end:
        i, j, height, weight = 0, 0, 0.0, 0.0
        if node >= begin:
            i, j, height = cells[node, 0], cells[node, 1], heights[node, 0]
            weight = nodes[node, f.WEIGHT] = area * math.exp(min(height - top, 600.0))
            mass, highest = mass + weight, max(highest, height)
            if heights[node, 1] < highest - depth:
                node += 1
                continue
            cells[node, 3] = 1
        if end + 4 > MAX_NODES:  # out of room: what lies beyond is unknown
            error1 += weight
            node += 1
            continue
        sum1, sum2 = 0.0, 0.0
        # The pass before the first node only plants the origin.
        for side in range(1 if node < begin else 4 if model.three else 2):
            offset = 0 if node < begin else 1 if side & 1 else -1
            a, b = (i + offset, j) if side < 2 else (i, j + offset)
            slot = _slot(lattice, a, b)
            if lattice.slots[slot] == 0:
                w1 = origin[0] + a * axes[0] + b * axes[2]
                w2 = origin[1] + a * axes[1] + b * axes[3]
                heights[end, 0], heights[end, 1] = _evaluate(model, table, firm, w1, w2, nodes, end)
                cells[end, 0], cells[end, 1], cells[end, 2], cells[end, 3] = a, b, slot, 0
                end += 1
                lattice.slots[slot] = end
            change = heights[lattice.slots[slot] - 1, 0] - height
            sum1, sum2 = (sum1 + change, sum2) if side < 2 else (sum1, sum2 + change)
        error1, error2 = error1 + weight * _alias(abs(sum1)), error2 + weight * _alias(abs(sum2))
        node += 1
    return end, mass, error1, error2


@inlined
def _evaluate(
    model: Model, table: np.ndarray, firm: Firm, w1: float, w2: float, nodes: np.ndarray, i: int
) -> tuple[float, float]:
    """Write node ``i``; return the log integrand, and the same with a better-fitting cost.

    Growing by the second carries a lattice across a dip that only the cost equation makes.
    """
    xi2, xi3 = f.unwhiten(model, w1, w2)
    share2, share3, decay2, decay3, total = f.actual_shares(model, firm, xi2, xi3)
    if not total > 0:
        return -math.inf, -math.inf
    nu2, nu3 = firm.observed2 - share2, firm.observed3 - share3
    z1, z2 = f.whiten_noise(model, nu2, nu3)
    error = f.remaining_error(model, firm, xi2, xi3, total)
    nodes[i, f.XI2], nodes[i, f.XI3], nodes[i, f.TOTAL] = xi2, xi3, total
    nodes[i, f.DECAY2], nodes[i, f.DECAY3] = decay2, decay3
    nodes[i, f.NU2], nodes[i, f.NU3], nodes[i, f.ERROR] = nu2, nu3, error
    of_shares = -0.5 * (w1 * w1 + w2 * w2 + z1 * z1 + z2 * z2)
    of_cost = f.log_cost_kernel(model, table, error)
    return of_shares + of_cost, of_shares + min(0.0, of_cost + 8)


@inlined
def _strictness(firm: Firm) -> float:
    """Near a pole of h, shares are huge and scores are small differences of huge terms."""
    return max(1.0, abs(firm.observed2) + abs(firm.observed3)) ** 3


@inlined
def _slot(lattice: Lattice, i: int, j: int) -> int:
    """Where lattice point (i, j) is, or would go, in the hash table."""
    slot = (i + 1021 * j) & (_SLOTS - 1)
    while lattice.slots[slot]:
        node = lattice.slots[slot] - 1
        if lattice.cells[node, 0] == i and lattice.cells[node, 1] == j:
            break
        slot = (slot + 40503) & (_SLOTS - 1)
    return slot


@inlined
def _curvature(peaks: np.ndarray, p: int, d1: float, d2: float) -> float:
    return peaks[p, _H11] * d1 * d1 + 2 * peaks[p, _H12] * d1 * d2 + peaks[p, _H22] * d2 * d2


@inlined
def _alias(second_difference: float) -> float:
    """The trapezoid rule's relative error on a normal curve."""
    return 2 * math.exp(-2 * math.pi**2 / second_difference) if second_difference > 1 else 0.0


@inlined
def _shrink(excess: float) -> float:
    """The factor on a spacing whose error is ``excess`` times what is allowed."""
    return 0.35 if excess > 3000 else 0.5 if excess > 100 else 0.7 if excess > 1 else 1.0
