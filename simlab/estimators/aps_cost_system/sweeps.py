"""One *sweep* of the global rule, which integrates a firm's hills on the lines of one frame.

It starts on the line nearest to each peak and seed. Each new hill is integrated, and its crests
join a queue. Each crest in the queue is then sought on the neighbouring lines, so the sweep spreads
along a ridge until that is negligible. A hash table of the segments keeps any from being done
twice. For the terms, see ``lines`` and ``frames``. The argument ``table`` is the cost table.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.aps_cost_system import frames, integrand, lines, workspace
from simlab.estimators.aps_cost_system.frames import Frame
from simlab.estimators.aps_cost_system.integrand import Firm, Model
from simlab.estimators.aps_cost_system.modes import climb_in_plane
from simlab.estimators.aps_cost_system.workspace import Accuracy, Workspace
from simlab.numerics import short_vectors as vec
from simlab.numerics.short_vectors import Vector, compiled, inlined

# The trapezoid rule's error across the lines is the spectrum of their masses at 2 pi. The nearest
# that can be seen is at pi, so the error is judged there and at this frequency just below.
PROBE_FREQUENCY = 0.85 * math.pi
# The error along a line may be the whole tolerance over this, which leaves most of it for the
# costlier spacing of the lines.
LINE_STRICTNESS = 30

# In three dimensions, a ridge that is thin in two directions can slip between one plane of lines
# and the next. It is taken to be such a *thread* if the lines are closer than this in w. It is then
# sought in the neighbouring planes from every so many lines.
THREAD_SPACING = 0.1
THREAD_STRIDE = 4

# The hash of a key mixes its two positions by the first. After a collision the search moves on by
# the second, which is odd and so comes to every slot.
_HASH_MULTIPLIER = 1021
_HASH_STRIDE = 40503


class Sweep(NamedTuple):
    """The outcome of a sweep, whose nodes are in the workspace."""

    n_nodes: int
    log_scale: float  # the log of the factor on the nodes' weights
    errors: Vector  # the estimated relative error on each axis


class _Tally(NamedTuple):
    """What a sweep has found so far."""

    n_nodes: int
    n_segments: int
    n_crests: int
    highest: float
    log_mass: float
    log_error: float  # along the lines


@compiled
def sweep(
    model: Model,
    table: np.ndarray,
    firm: Firm,
    frame: Frame,
    accuracy: Accuracy,
    n_peaks: int,
    work: Workspace,
) -> Sweep:
    """Follow the hills from every peak and seed, and fill the workspace's nodes."""
    size = len(frame.origin)

    # A ridge that is thin across the lines is followed deeper, as a thin hill on a line is.
    depth = frame.depth
    cell_area = 1.0
    for axis in range(1, size):
        depth = max(depth, frame.depth + 2 * math.log(lines.THIN / frame.spacings[axis]))
        cell_area *= frame.spacings[axis]
    frame = Frame(frame.origin, frame.axes, frame.spacings, frame.top, depth, frame.tolerance)

    # These matter only in three dimensions, where the cross axes are 1 and 2.
    thin_axis = size - 1 if frame.spacings[size - 1] < frame.spacings[size - 2] else size - 2
    wide_axis = size - thin_axis
    is_thread = size > 2 and frame.spacings[thin_axis] < THREAD_SPACING

    zero = vec.non_literal(0)
    no_side = vec.non_literal(workspace.NO_SIDE)
    tally = _Tally(zero, zero, zero, frame.top, -math.inf, -math.inf)
    crests = work.crests
    crest = zero  # the next in the queue
    for i in range(n_peaks + len(accuracy.seeds)):
        if i < n_peaks:
            start = vec.read(work.peaks, i, workspace.PEAK_W, frame.origin)
        else:
            start = vec.read(accuracy.seeds, i - n_peaks, 0, frame.origin)
        key, place = frames.nearest_line(frame, start)
        tally = _visit(model, table, firm, frame, accuracy, key, place, 0.0, no_side, tally, work)

        while crest < tally.n_crests:
            crest_key = work.links[int(crests[crest, workspace.SEGMENT]), workspace.KEY]
            came_by = int(crests[crest, workspace.SIDE])

            # Visit each neighbouring line but the one that the crest came from. Straight ahead, it
            # is expected to drift as it did last time.
            for side in range(2 * (size - 1)):
                if frames.opposite_side(side) == came_by:
                    continue
                key = frames.neighbouring_line(crest_key, side)
                place = crests[crest, workspace.PLACE]
                drift = crests[crest, workspace.DRIFT] if side == came_by else 0.0
                tally = _visit(
                    model, table, firm, frame, accuracy, key, place, drift, side, tally, work
                )

            # Testing the size again lets the compiler leave this out in fewer dimensions.
            if (
                size > 2
                and is_thread
                and frames.line_position(crest_key, thin_axis) % THREAD_STRIDE == 0
            ):
                normal = frame.axes[wide_axis]
                w = frames.point_on_line(frame, crest_key, crests[crest, workspace.PLACE])
                for sign in (-1, 1):
                    in_next_plane = vec.plus(w, sign * frame.spacings[wide_axis], normal)
                    on_thread = climb_in_plane(model, firm, in_next_plane, normal)
                    key, place = frames.nearest_line(frame, on_thread)
                    tally = _visit(
                        model, table, firm, frame, accuracy, key, place, 0.0, no_side, tally, work
                    )
            crest += 1

    errors = vec.with_item(frame.origin, 0, math.exp(tally.log_error - tally.log_mass))
    for axis in range(1, size):
        errors = vec.with_item(errors, axis, _error_across_lines(work, tally, axis))

    # Empty the hash table for the next sweep, and turn the log weights into shares of the mass.
    for segment in range(tally.n_segments):
        work.slots[work.links[segment, workspace.SLOT]] = 0
    for i in range(tally.n_nodes):
        log_weight = work.nodes[i, integrand.WEIGHT]
        work.nodes[i, integrand.WEIGHT] = math.exp(log_weight - tally.log_mass)
    return Sweep(tally.n_nodes, tally.log_mass + math.log(cell_area), errors)


@compiled
def _visit(
    model: Model,
    table: np.ndarray,
    firm: Firm,
    frame: Frame,
    accuracy: Accuracy,
    key: int,
    place: float,
    drift: float,
    side: int,
    tally: _Tally,
    work: Workspace,
) -> _Tally:
    """Find the hill near ``place + drift`` on a line. If it is new, integrate it.

    ``side`` is the step by which the sweep came to this line. Returns the new tally.
    """
    base = frames.point_on_line(frame, key, 0.0)
    direction = frame.axes[0]
    slot = _slot_of(work, key)
    latest_segment = vec.non_literal(work.slots[slot] - 1)
    floor = tally.highest - frame.depth

    low, _ = _free_stretch(work, latest_segment, place + drift)
    if low > place + drift:  # a segment covers that place already
        return tally
    if (
        tally.n_nodes > accuracy.max_nodes
        or max(tally.n_segments, tally.n_crests) >= workspace.MAX_CRESTS
    ):
        return tally  # the abrupt end will show in the error

    crest = lines.find_crest(model, firm, base, direction, place + drift)
    low, high = _free_stretch(work, latest_segment, crest.place)
    if not (crest.height > floor and low < crest.place < high):
        return tally

    # Integrate the hill, by the cheap rule if that applies.
    line = lines.Line(base, direction, low, high)
    points, nodes = work.points, work.nodes
    first = tally.n_nodes
    error = 0.0
    count = lines.hermite_nodes(model, table, firm, line, crest, points, nodes, first)
    if count == 0:
        limits = lines.Limits(frame.spacings[0], floor, frame.tolerance / LINE_STRICTNESS)
        count, error = lines.trapezoid_nodes(
            model, table, firm, line, crest, limits, points, nodes, first
        )

    highest = tally.highest
    for i in range(count):
        highest = max(highest, points[i, lines.HEIGHT])
    mass = 0.0
    for i in range(count):
        mass += math.exp(nodes[first + i, integrand.WEIGHT] - highest)
    log_mass = highest + math.log(mass)

    # Record the segment, as the latest on its line.
    segment = tally.n_segments
    work.spans[segment, workspace.LOW] = points[0, lines.PLACE]
    work.spans[segment, workspace.HIGH] = points[count - 1, lines.PLACE]
    work.spans[segment, workspace.LOG_MASS] = log_mass
    work.links[segment, workspace.KEY] = key
    work.links[segment, workspace.SLOT] = slot
    work.links[segment, workspace.PREVIOUS] = latest_segment
    work.slots[slot] = segment + 1

    n_crests = _queue_crests(work, tally, count, floor)
    if n_crests == tally.n_crests + 1:  # a lone crest continues the one that led here
        moved = work.crests[tally.n_crests, workspace.PLACE] - place
        work.crests[tally.n_crests, workspace.SIDE] = side
        work.crests[tally.n_crests, workspace.DRIFT] = moved if abs(moved) < 1 else 0.0

    log_error = tally.log_error
    if error:
        log_error = _log_sum(log_error, log_mass + math.log(error))
    log_total_mass = _log_sum(tally.log_mass, log_mass)
    return _Tally(first + count, segment + 1, n_crests, highest, log_total_mass, log_error)


@inlined
def _slot_of(work: Workspace, key: int) -> int:
    """The slot of the hash table that holds a line, or the empty one that would."""
    slot = (key + _HASH_MULTIPLIER * (key >> frames.KEY_BITS)) & (workspace.N_SLOTS - 1)
    while work.slots[slot] and work.links[work.slots[slot] - 1, workspace.KEY] != key:
        slot = (slot + _HASH_STRIDE) & (workspace.N_SLOTS - 1)
    return slot


@inlined
def _free_stretch(work: Workspace, segment: int, place: float) -> tuple[float, float]:
    """The ends of the stretch around a place that no segment of its line covers.

    ``segment`` is the line's latest, or -1. If the place is covered, the ends are (inf, -inf).
    """
    low, high = -math.inf, math.inf
    while segment >= 0:
        if work.spans[segment, workspace.HIGH] < place:
            low = max(low, work.spans[segment, workspace.HIGH])
        elif work.spans[segment, workspace.LOW] > place:
            high = min(high, work.spans[segment, workspace.LOW])
        else:
            return math.inf, -math.inf
        segment = work.links[segment, workspace.PREVIOUS]
    return low, high


@inlined
def _queue_crests(work: Workspace, tally: _Tally, count: int, floor: float) -> int:
    """Queue each of the newest segment's ``count`` points that is a crest above the floor.

    Returns the number of crests that have then been queued in all.
    """
    n_crests = tally.n_crests
    points = work.points
    for i in range(count):
        before = points[i - 1, lines.SHARE_HEIGHT] if i > 0 else -math.inf
        after = points[i + 1, lines.SHARE_HEIGHT] if i + 1 < count else -math.inf
        if points[i, lines.SHARE_HEIGHT] > max(floor, before, after):
            work.crests[n_crests, workspace.PLACE] = points[i, lines.PLACE]
            work.crests[n_crests, workspace.SEGMENT] = tally.n_segments
            work.crests[n_crests, workspace.SIDE] = workspace.NO_SIDE
            n_crests += 1
    return n_crests


@compiled
def _error_across_lines(work: Workspace, tally: _Tally, axis: int) -> float:
    """The estimated relative error from the spacing of the lines on one cross axis."""
    spectrum_at_probe = spectrum_at_pi = 0j
    for segment in range(tally.n_segments):
        share = math.exp(work.spans[segment, workspace.LOG_MASS] - tally.log_mass)
        position = frames.line_position(work.links[segment, workspace.KEY], axis)
        spectrum_at_probe += cmath.rect(share, PROBE_FREQUENCY * position)
        spectrum_at_pi += -share if position & 1 else share
    return max(abs(spectrum_at_probe), abs(spectrum_at_pi))


@inlined
def _log_sum(a: float, b: float) -> float:
    """log(exp(a) + exp(b)), without overflow."""
    if b > -math.inf:
        return max(a, b) + math.log1p(math.exp(-abs(a - b)))
    return a
