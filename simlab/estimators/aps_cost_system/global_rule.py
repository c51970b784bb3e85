"""A rule for firms whose integrand has several peaks, or a long or folded ridge.

Peaks are sought from many starts. Evenly spaced lines are laid across the highest one, in the
direction in which it is narrowest. Each hill that a line crosses is integrated at its own width,
and is then followed to the neighbouring lines until it is negligible. So a thin ridge costs no more
than a thick one, until it turns to run along the lines. The lines' masses then change abruptly,
which measures the error, and the lines are turned or drawn closer together.
"""

import cmath
import math
from typing import NamedTuple, Self

import numpy as np

from simlab.estimators.aps_cost_system import integrand as f
from simlab.estimators.aps_cost_system import lines
from simlab.estimators.aps_cost_system.integrand import Firm, Model
from simlab.estimators.aps_cost_system.lines import Line
from simlab.estimators.aps_cost_system.modes import Peak, climb, climb_in_plane, linearize
from simlab.numerics import short_vectors as v
from simlab.numerics.short_vectors import Matrix, Vector, compiled, inlined

MAX_NODES = 1 << 19
MAX_PEAKS = 64

_MAX_SEGMENTS = _MAX_CRESTS = MAX_NODES // 4
_SLOTS = 4 * _MAX_SEGMENTS
# A line's key packs its whole-number position on each axis but the first.
_BITS = 20
# The trapezoid rule's error is the masses' spectrum at 2 pi. The nearest that can be seen:
_FREQUENCIES = (0.85 * math.pi, math.pi)
# Columns of a segment, in ``spans`` and in ``links``.
_LOW, _HIGH, _LOG_MASS = range(3)
_KEY, _SLOT, _NEXT = range(3)
# Columns of a crest. If it is alone on its segment, it came by the step _SIDE and moved by _DRIFT.
_PLACE, _SEGMENT, _SIDE, _DRIFT = range(4)


class Accuracy(NamedTuple):
    """How hard the rule tries."""

    starts: np.ndarray  # of the search for peaks, in w
    seeds: np.ndarray  # more places in w, from which a hill is sought only along their line
    widest: float  # spacing in w; it keeps the copula's factor resolved under a broad peak
    depth: float  # log points below the top at which a hill ends
    tolerance: float  # relative error at which refinement stops
    max_nodes: int


class Workspace(NamedTuple):
    """Working memory. Pages that are never touched cost nothing."""

    nodes: np.ndarray
    points: np.ndarray
    peaks: np.ndarray  # per peak: its log mass, then w
    slots: np.ndarray  # a hash table from a line to its latest segment + 1, or 0
    spans: np.ndarray
    links: np.ndarray
    crests: np.ndarray  # a queue

    @classmethod
    def empty(cls, size: int) -> Self:
        """For xi of this length."""
        return cls(
            np.empty((MAX_NODES + lines.MAX_POINTS, f.XI + 3 * size)),
            np.empty((lines.MAX_POINTS, 3)),
            np.empty((MAX_PEAKS, 1 + size)),
            np.zeros(_SLOTS, dtype=np.int32),
            np.empty((_MAX_SEGMENTS, 3)),
            np.empty((_MAX_SEGMENTS, 3), dtype=np.int64),
            np.empty((_MAX_CRESTS + lines.MAX_POINTS, 4)),
        )


class _Frame(NamedTuple):
    """Lines run along the first axis, and are ``spacings`` apart along the others."""

    origin: Vector
    axes: Matrix
    spacings: Vector
    top: float
    depth: float
    tolerance: float


class _Sweep(NamedTuple):
    """The number of nodes, the log of the scale of their weights, and the error on each axis."""

    nodes: int
    log_scale: float
    errors: Vector


class _Tally(NamedTuple):
    """What a sweep has found so far."""

    nodes: int
    segments: int
    crests: int
    highest: float
    log_mass: float
    log_error: float  # along the lines


@compiled
def global_nodes(
    model: Model, table: np.ndarray, firm: Firm, first: Peak, accuracy: Accuracy, work: Workspace
) -> tuple[int, float, float]:
    """Fill the nodes; return their count, their log scale and the estimated relative error."""
    # Near a pole of h, shares are huge and scores are small differences of huge terms.
    strictness = max(1.0, math.sqrt(v.dot(firm.observed, firm.observed))) ** 3
    tolerance = accuracy.tolerance / min(strictness, 1e4)
    n_peaks, best = _find_peaks(model, firm, first, accuracy, strictness > 1, work.peaks)
    if n_peaks == 0:
        return 0, -math.inf, 1.0
    # The cost equation may favour places that the shares do not, but is trusted only so far.
    xi, first_node = v.times(model.xi_root, best.w), v.whole(0)
    shares = f.actual_shares(model, firm, xi)
    top = (
        max(f.fill_node(model, table, firm, xi, shares, work.nodes, first_node)[1], -25)
        - best.energy
    )
    depth = accuracy.depth + math.log(strictness)
    frame = _Frame(best.w, v.principal_axes(best.root), best.w, top, depth, tolerance)
    frame = _spaced(model, firm, frame, frame.axes, accuracy.widest, n_peaks, work.peaks)
    found = _sweep(model, table, firm, frame, accuracy, n_peaks, work)
    worst, excess = _worst(found, tolerance)
    # A ridge that runs along these lines may cross others, which are turned.
    axes, latest, least = frame.axes, found, excess * math.sqrt(found.nodes)
    for sign in (1, -1):
        if excess > 4:
            turned = _turned(axes, worst, sign)
            other = _spaced(model, firm, frame, turned, accuracy.widest, n_peaks, work.peaks)
            latest = _sweep(model, table, firm, other, accuracy, n_peaks, work)
            other_excess = _worst(latest, tolerance)[1]
            if other_excess <= 1 or other_excess * math.sqrt(latest.nodes) < least:
                frame, found, excess = other, latest, other_excess
                least = excess * math.sqrt(found.nodes)
    for _ in range(20):
        spacings, growth = frame.spacings, 1.0
        for j in range(1, len(spacings)):
            factor = lines.shrink(found.errors[j] / tolerance)
            spacings, growth = v.with_item(spacings, j, factor * spacings[j]), growth / factor
        if growth == 1 or found.nodes * growth > 0.7 * accuracy.max_nodes:
            break
        frame = _Frame(frame.origin, frame.axes, spacings, top, depth, tolerance)
        latest = found = _sweep(model, table, firm, frame, accuracy, n_peaks, work)
    return latest.nodes, latest.log_scale, v.total(latest.errors)


@inlined
def _worst(found: _Sweep, tolerance: float) -> tuple[int, float]:
    """The axis across the lines that has the largest error, and that over the tolerance."""
    axis, error = 0, 0.0
    for j in range(1, len(found.errors)):
        if found.errors[j] > error:
            axis, error = j, found.errors[j]
    return axis, error / tolerance


@inlined
def _turned(axes: Matrix, toward: int, sign: int) -> Matrix:
    """The first axis turned halfway to another, or away from it."""
    first, other = v.scaled(math.sqrt(0.5), axes[0]), v.scaled(math.sqrt(0.5), axes[toward])
    axes = v.with_item(axes, toward, v.plus(other, -float(sign), first))
    return v.with_item(axes, 0, v.plus(first, float(sign), other))


@compiled
def _find_peaks(
    model: Model, firm: Firm, best: Peak, accuracy: Accuracy, is_extreme: bool, peaks: np.ndarray
) -> tuple[int, Peak]:
    """List the distinct peaks, with the heaviest first; return their count and that one."""
    count, peak = 0, best
    for start in range(len(accuracy.starts) + 1):
        if start:
            w = v.read(accuracy.starts, start - 1, 0, best.w)
            peak = climb(model, firm, w, v.whole(40 if is_extreme else 2))
        new = peak.energy < min(best.energy + 40, math.inf)
        for p in range(count):
            gap = v.times(peak.root, v.plus(v.read(peaks, p, 1, peak.w), -1.0, peak.w))
            new = new and v.dot(gap, gap) > 0.25
        if new:
            peak = (
                climb(model, firm, peak.w, v.whole(40)) if peak.energy < best.energy + 3 else peak
            )
            log_mass, place = -peak.energy - math.log(v.diagonal_product(peak.root)), count
            if count == 0 or log_mass > peaks[0, 0]:
                for column in range(peaks.shape[1]):
                    peaks[count, column] = peaks[0, column]
                best, place = peak, 0
            peaks[place, 0], count = log_mass, count + 1
            v.write(peaks, place, 1, peak.w)
    return count, best


@compiled
def _spaced(
    model: Model,
    firm: Firm,
    frame: _Frame,
    axes: Matrix,
    widest: float,
    n_peaks: int,
    peaks: np.ndarray,
) -> _Frame:
    """A frame with these axes, whose lines are close enough for every peak that matters."""
    spacings = v.filled(frame.origin, (0.7 if model.pointed else 1.0) * widest)
    for p in range(n_peaks if len(axes) > 1 else 0):
        share = math.exp(peaks[p, 0] - peaks[0, 0]) / frame.tolerance
        if share > 1:
            root = linearize(model, firm, v.read(peaks, p, 1, frame.origin)).root
            lengthwise, widths = (
                v.times(root, axes[0]),
                _FREQUENCIES[0] / math.sqrt(2 * math.log(2 * share)),
            )
            for j in range(1, len(axes)):
                across = v.times(root, axes[j])
                shear = v.dot(across, lengthwise) / v.dot(lengthwise, lengthwise)
                across = v.plus(across, -shear, lengthwise)
                spacing = min(spacings[j], widths / math.sqrt(v.dot(across, across)))
                spacings = v.with_item(spacings, j, spacing)
    return _Frame(frame.origin, axes, spacings, frame.top, frame.depth, frame.tolerance)


@compiled
def _sweep(
    model: Model,
    table: np.ndarray,
    firm: Firm,
    frame: _Frame,
    accuracy: Accuracy,
    n_peaks: int,
    work: Workspace,
) -> _Sweep:
    """Follow the hills from every peak and seed."""
    crests, size, area, depth = work.crests, len(frame.origin), 1.0, frame.depth
    for j in range(1, size):  # as for a thin hill on a line
        depth = max(depth, frame.depth + 2 * math.log(lines.THIN / frame.spacings[j]))
        area *= frame.spacings[j]
    frame = _Frame(frame.origin, frame.axes, frame.spacings, frame.top, depth, frame.tolerance)
    thin = size - 1 if frame.spacings[size - 1] < frame.spacings[size - 2] else size - 2
    is_thread = size > 2 and frame.spacings[thin] < 0.1
    done, none = v.whole(0), v.whole(-1)
    tally = _Tally(done, done, done, frame.top, -math.inf, -math.inf)
    for p in range(n_peaks + len(accuracy.seeds)):
        if p < n_peaks:
            start = v.read(work.peaks, p, 1, frame.origin)
        else:
            start = v.read(accuracy.seeds, p - n_peaks, 0, frame.origin)
        key, place = _nearest_line(frame, start)
        tally = _visit(model, table, firm, frame, accuracy, key, place, 0.0, none, tally, work)
        while done < tally.crests:
            here, came_by = work.links[int(crests[done, _SEGMENT]), _KEY], int(crests[done, _SIDE])
            for side in range(2 * (size - 1)):
                if side ^ 1 != came_by:
                    key = here + ((1 if side & 1 else -1) << (_BITS * (side // 2)))
                    place = crests[done, _PLACE]
                    drift = crests[done, _DRIFT] if side == came_by else 0.0
                    tally = _visit(
                        model, table, firm, frame, accuracy, key, place, drift, side, tally, work
                    )
            # A ridge that is thin in two directions can slip between one plane and the next.
            if size > 2 and is_thread and _position(here, thin) % 4 == 0:
                normal, w = frame.axes[size - thin], _point(frame, here, crests[done, _PLACE])
                for sign in (-1, 1):
                    ahead = v.plus(w, sign * frame.spacings[size - thin], normal)
                    key, place = _nearest_line(frame, climb_in_plane(model, firm, ahead, normal))
                    tally = _visit(
                        model, table, firm, frame, accuracy, key, place, 0.0, none, tally, work
                    )
            done += 1
    errors = v.with_item(frame.origin, 0, math.exp(tally.log_error - tally.log_mass))
    for j in range(1, size):
        errors = v.with_item(errors, j, _roughness(work, tally, j))
    for segment in range(tally.segments):
        work.slots[work.links[segment, _SLOT]] = 0
    for i in range(tally.nodes):
        work.nodes[i, f.WEIGHT] = math.exp(work.nodes[i, f.WEIGHT] - tally.log_mass)
    return _Sweep(tally.nodes, tally.log_mass + math.log(area), errors)


@inlined
def _nearest_line(frame: _Frame, w: Vector) -> tuple[int, float]:
    """Its key, and the place on it."""
    offset, key = v.times(frame.axes, v.plus(w, -1.0, frame.origin)), v.whole(0)
    for j in range(1, len(w)):
        position = min(max(offset[j] / frame.spacings[j], -4e5), 4e5)
        key += (round(position) + (1 << (_BITS - 1))) << (_BITS * (j - 1))
    return key, offset[0]


@inlined
def _point(frame: _Frame, key: int, place: float) -> Vector:
    """The reverse."""
    w = v.plus(frame.origin, place, frame.axes[0])
    for j in range(1, len(w)):
        w = v.plus(w, _position(key, j) * frame.spacings[j], frame.axes[j])
    return w


@compiled
def _roughness(work: Workspace, tally: _Tally, axis: int) -> float:
    """The estimated relative error from the spacing of the lines on one axis."""
    lower = upper = 0j
    for segment in range(tally.segments):
        share = math.exp(work.spans[segment, _LOG_MASS] - tally.log_mass)
        position = _position(work.links[segment, _KEY], axis)
        lower += cmath.rect(share, _FREQUENCIES[0] * position)
        upper += -share if position & 1 else share
    return max(abs(lower), abs(upper))


@inlined
def _position(key: int, axis: int) -> int:
    return (key >> (_BITS * (axis - 1)) & ((1 << _BITS) - 1)) - (1 << (_BITS - 1))


@compiled
def _visit(
    model: Model,
    table: np.ndarray,
    firm: Firm,
    frame: _Frame,
    accuracy: Accuracy,
    key: int,
    place: float,
    drift: float,
    side: int,
    tally: _Tally,
    work: Workspace,
) -> _Tally:
    """Find the hill near ``place + drift`` on a line. If it is new, integrate it."""
    spans, links, points, base = work.spans, work.links, work.points, _point(frame, key, 0.0)
    slot = (key + 1021 * (key >> _BITS)) & (_SLOTS - 1)
    while work.slots[slot] and links[work.slots[slot] - 1, _KEY] != key:
        slot = (slot + 40503) & (_SLOTS - 1)
    latest, floor = v.whole(work.slots[slot] - 1), tally.highest - frame.depth
    if _gap_around(work, latest, place + drift)[0] > place + drift:
        return tally
    if tally.nodes > accuracy.max_nodes or max(tally.segments, tally.crests) >= _MAX_CRESTS:
        return tally  # the abrupt end will show in the error
    crest = lines.slide(model, firm, base, frame.axes[0], place + drift)
    low, high = _gap_around(work, latest, crest.place)
    if not (crest.height > floor and low < crest.place < high):
        return tally
    line, first, error = Line(base, frame.axes[0], low, high), tally.nodes, 0.0
    count = lines.by_hermite(model, table, firm, line, crest, points, work.nodes, first)
    if count == 0:
        limits = lines.Limits(frame.spacings[0], floor, frame.tolerance / 30)
        count, error = lines.by_trapezoid(
            model, table, firm, line, crest, limits, points, work.nodes, first
        )
    highest, mass = tally.highest, 0.0
    for i in range(count):
        highest = max(highest, points[i, lines.HEIGHT])
    for i in range(count):
        mass += math.exp(work.nodes[first + i, f.WEIGHT] - highest)
    segment, log_mass = tally.segments, highest + math.log(mass)
    spans[segment, _LOW], spans[segment, _HIGH] = (
        points[0, lines.PLACE],
        points[count - 1, lines.PLACE],
    )
    spans[segment, _LOG_MASS], work.slots[slot] = log_mass, segment + 1
    links[segment, _KEY], links[segment, _SLOT], links[segment, _NEXT] = key, slot, latest
    queued = _queue_crests(work, tally, count, floor)
    if queued == tally.crests + 1:
        moved = work.crests[tally.crests, _PLACE] - place
        work.crests[tally.crests, _SIDE] = side
        work.crests[tally.crests, _DRIFT] = moved if abs(moved) < 1 else 0.0
    log_error = _log_sum(tally.log_error, log_mass + math.log(error)) if error else tally.log_error
    log_total = _log_sum(tally.log_mass, log_mass)
    return _Tally(first + count, segment + 1, queued, highest, log_total, log_error)


@inlined
def _queue_crests(work: Workspace, tally: _Tally, count: int, floor: float) -> int:
    """Add those of the newest segment to the queue, and return its length."""
    queued, points = tally.crests, work.points
    for i in range(count):
        before = points[i - 1, lines.OF_SHARES] if i else -math.inf
        after = points[i + 1, lines.OF_SHARES] if i + 1 < count else -math.inf
        if points[i, lines.OF_SHARES] > max(floor, before, after):
            entry = work.crests[queued]
            entry[_PLACE], entry[_SEGMENT], entry[_SIDE] = (
                points[i, lines.PLACE],
                tally.segments,
                -1,
            )
            queued += 1
    return queued


@inlined
def _gap_around(work: Workspace, segment: int, place: float) -> tuple[float, float]:
    """The free stretch of a line, given its latest segment. It is empty if the place is taken."""
    low, high = -math.inf, math.inf
    while segment >= 0:
        if work.spans[segment, _HIGH] < place:
            low = max(low, work.spans[segment, _HIGH])
        elif work.spans[segment, _LOW] > place:
            high = min(high, work.spans[segment, _LOW])
        else:
            return math.inf, -math.inf
        segment = work.links[segment, _NEXT]
    return low, high


@inlined
def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b))) if b > -math.inf else a
