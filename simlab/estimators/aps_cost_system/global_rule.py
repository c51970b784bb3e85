"""The global rule, for firms whose integrand has several peaks, or a long or folded ridge.

Peaks are sought from many starts. Evenly spaced lines are laid across the highest one, in the
direction in which it is narrowest (``frames``). Each hill that a line crosses is integrated at its
own width (``lines``), and is then followed to the neighbouring lines until it is negligible
(``sweeps``). So a thin ridge costs no more than a thick one, until it turns to run along the lines.
The lines' masses then change abruptly, which measures the error, and the lines are turned or drawn
closer together.

The *excess* of an error is its ratio to the tolerance.
"""

import math

import numpy as np

from simlab.estimators.aps_cost_system import integrand, lines, modes
from simlab.estimators.aps_cost_system.frames import Frame, turned_axes
from simlab.estimators.aps_cost_system.integrand import Firm, Model
from simlab.estimators.aps_cost_system.modes import Peak
from simlab.estimators.aps_cost_system.sweeps import PROBE_FREQUENCY, Sweep, sweep
from simlab.estimators.aps_cost_system.workspace import PEAK_LOG_MASS, PEAK_W, Accuracy, Workspace
from simlab.numerics import short_vectors as vec
from simlab.numerics.short_vectors import Matrix, compiled, inlined

# Near a pole of h, shares are huge and scores are small differences of huge terms. The tolerance is
# then divided by the cube of the shares' length, but by no more than this.
MOST_STRICTNESS = 1e4
# The cost equation may favour places that the shares do not. So its log density at the best peak
# lowers the level from which depths are measured, but it is trusted only this far.
LOWEST_LOG_COST_DENSITY = -25

# A peak whose energy is this far above the best one's adds nothing.
NEGLIGIBLE_ENERGY = 40
# One that is within this of the best may be the best, so it is climbed to its very top.
RIVAL_ENERGY = 3
# Two climbs have found the same peak if their squared distance, in widths, is at most this.
SAME_PEAK = 0.25

# A corner in the copula's shape needs closer nodes, by this factor.
CORNER_SPACING = 0.7
# Above this excess, turning the lines is tried before the costlier drawing of them closer.
EXCESS_FOR_TURNING = 4
MAX_REFINEMENTS = 20
# A refinement is made only if it is expected to need at most this share of the nodes allowed,
# since a sweep that runs out of them ends abruptly.
USABLE_NODES = 0.7


@compiled
def global_nodes(
    model: Model,
    cost_table: np.ndarray,
    firm: Firm,
    first_peak: Peak,
    accuracy: Accuracy,
    work: Workspace,
) -> tuple[int, float, float]:
    """Fill the workspace's nodes.

    Returns their count, the log of the factor on their weights, and the estimated relative error.
    """
    strictness = max(1.0, math.sqrt(vec.dot(firm.observed, firm.observed))) ** 3
    tolerance = accuracy.tolerance / min(strictness, MOST_STRICTNESS)
    is_near_pole = strictness > 1
    n_peaks, best = _find_peaks(model, firm, first_peak, accuracy, is_near_pole, work.peaks)
    if n_peaks == 0:
        return 0, -math.inf, 1.0

    # Lay the lines across the best peak. Until the frame is spaced, any vector stands for spacings.
    xi = vec.times(model.xi_root, best.w)
    shares = integrand.actual_shares(model, firm, xi)
    _, log_cost_density = integrand.fill_node(
        model, cost_table, firm, xi, shares, work.nodes, vec.non_literal(0)
    )
    top = max(log_cost_density, LOWEST_LOG_COST_DENSITY) - best.energy
    depth = accuracy.depth + math.log(strictness)
    axes = vec.principal_axes(best.root)
    widest = accuracy.widest_spacing
    frame = Frame(best.w, axes, best.w, top, depth, tolerance)
    frame = _spaced_frame(model, firm, frame, axes, widest, n_peaks, work.peaks)

    # ``chosen`` is the sweep of ``frame``. ``latest`` is the one whose nodes are in the workspace.
    latest = chosen = sweep(model, cost_table, firm, frame, accuracy, n_peaks, work)
    worst_axis, excess = _worst_cross_axis(chosen, tolerance)

    # A ridge that runs along these lines may cross lines that are turned. Of two frames that both
    # need refining, the better has the smaller product of its excess and the root of its nodes.
    least_cost = excess * math.sqrt(chosen.n_nodes)
    for sign in (1, -1):
        if excess > EXCESS_FOR_TURNING:
            turned = turned_axes(axes, worst_axis, sign)
            turned_frame = _spaced_frame(model, firm, frame, turned, widest, n_peaks, work.peaks)
            latest = sweep(model, cost_table, firm, turned_frame, accuracy, n_peaks, work)
            _, turned_excess = _worst_cross_axis(latest, tolerance)
            if turned_excess <= 1 or turned_excess * math.sqrt(latest.n_nodes) < least_cost:
                frame = turned_frame
                chosen = latest
                excess = turned_excess
                least_cost = excess * math.sqrt(chosen.n_nodes)

    # Draw the lines closer on each cross axis whose error is too large.
    for _ in range(MAX_REFINEMENTS):
        spacings = frame.spacings
        growth = 1.0  # of the number of nodes
        for axis in range(1, len(spacings)):
            factor = lines.refinement_factor(chosen.errors[axis] / tolerance)
            spacings = vec.with_item(spacings, axis, factor * spacings[axis])
            growth = growth / factor
        if growth == 1 or chosen.n_nodes * growth > USABLE_NODES * accuracy.max_nodes:
            break
        frame = Frame(frame.origin, frame.axes, spacings, top, depth, tolerance)
        latest = chosen = sweep(model, cost_table, firm, frame, accuracy, n_peaks, work)
    return latest.n_nodes, latest.log_scale, vec.total(latest.errors)


@inlined
def _worst_cross_axis(outcome: Sweep, tolerance: float) -> tuple[int, float]:
    """The cross axis on which a sweep has the largest error, and that error's excess."""
    worst_axis = 0
    largest_error = 0.0
    for axis in range(1, len(outcome.errors)):
        if outcome.errors[axis] > largest_error:
            worst_axis = axis
            largest_error = outcome.errors[axis]
    return worst_axis, largest_error / tolerance


@compiled
def _find_peaks(
    model: Model,
    firm: Firm,
    first_peak: Peak,
    accuracy: Accuracy,
    is_near_pole: bool,
    peaks: np.ndarray,
) -> tuple[int, Peak]:
    """Write the distinct peaks to ``peaks``, with the heaviest in row 0.

    Returns their count and that heaviest peak. The candidates are ``first_peak``, and the end of
    a climb from each of the starts.
    """
    count = 0
    best = peak = first_peak
    for candidate in range(len(accuracy.starts) + 1):
        if candidate > 0:
            start = vec.read(accuracy.starts, candidate - 1, 0, best.w)
            patience = modes.FULL_PATIENCE if is_near_pole else modes.LITTLE_PATIENCE
            peak = modes.climb(model, firm, start, vec.non_literal(patience))

        is_new = peak.energy < min(best.energy + NEGLIGIBLE_ENERGY, math.inf)
        for row in range(count):
            gap = vec.plus(vec.read(peaks, row, PEAK_W, peak.w), -1.0, peak.w)
            gap_in_widths = vec.times(peak.root, gap)
            is_new = is_new and vec.dot(gap_in_widths, gap_in_widths) > SAME_PEAK
        if not is_new:
            continue

        if peak.energy < best.energy + RIVAL_ENERGY:
            peak = modes.climb(model, firm, peak.w, vec.non_literal(modes.FULL_PATIENCE))
        log_mass = -peak.energy - math.log(vec.diagonal_product(peak.root))
        new_row = count
        if count == 0 or log_mass > peaks[0, PEAK_LOG_MASS]:
            for column in range(peaks.shape[1]):  # the old heaviest makes room
                peaks[count, column] = peaks[0, column]
            best = peak
            new_row = 0
        peaks[new_row, PEAK_LOG_MASS] = log_mass
        vec.write(peaks, new_row, PEAK_W, peak.w)
        count += 1
    return count, best


@compiled
def _spaced_frame(
    model: Model,
    firm: Firm,
    frame: Frame,
    axes: Matrix,
    widest_spacing: float,
    n_peaks: int,
    peaks: np.ndarray,
) -> Frame:
    """The frame with these axes, and with lines close enough for every peak that matters."""
    factor = CORNER_SPACING if model.has_corner else 1.0
    spacings = vec.filled(frame.origin, factor * widest_spacing)
    if len(axes) == 1:  # there is only one line
        return Frame(frame.origin, axes, spacings, frame.top, frame.depth, frame.tolerance)

    for row in range(n_peaks):
        relative_mass = math.exp(peaks[row, PEAK_LOG_MASS] - peaks[0, PEAK_LOG_MASS])
        mass_in_tolerances = relative_mass / frame.tolerance
        if not mass_in_tolerances > 1:
            continue

        # At this spacing, a normal peak of that mass would just pass the sweep's test of its error.
        root = modes.linearize(model, firm, vec.read(peaks, row, PEAK_W, frame.origin)).root
        lengthwise = vec.times(root, axes[0])
        spacing_in_widths = PROBE_FREQUENCY / math.sqrt(2 * math.log(2 * mass_in_tolerances))
        for axis in range(1, len(axes)):
            # The peak's width on a cross axis is that after integrating along the lines.
            across = vec.times(root, axes[axis])
            shear = vec.dot(across, lengthwise) / vec.dot(lengthwise, lengthwise)
            across = vec.plus(across, -shear, lengthwise)
            spacing = min(spacings[axis], spacing_in_widths / math.sqrt(vec.dot(across, across)))
            spacings = vec.with_item(spacings, axis, spacing)
    return Frame(frame.origin, axes, spacings, frame.top, frame.depth, frame.tolerance)
