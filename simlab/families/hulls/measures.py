"""Each firm's score by one of the measures of DEA, with the peers that it is compared with."""

from dataclasses import dataclass, replace

import numpy as np

from simlab.families.hulls.hull import Hull, Orientation, efficiency_of
from simlab.families.hulls.programs import GAP, Solutions

# A score this close to 1 is reported as 1.
ON_THE_HULL = 1e-8
# A projection is eased by this share before its slacks are sought, lest rounding put it outside.
EASING = 2 * GAP
# Dinkelbach's method takes a handful of rounds, each of which ends at a new vertex.
MOST_ROUNDS = 100
# The free disposal hull compares this many pairs of firms at a time.
PAIRS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Scores:
    """``projections`` are the firms moved by their scores, before any slack is taken up."""

    efficiency: np.ndarray
    projections: np.ndarray
    solutions: Solutions


def radial(hull: Hull, orientation: Orientation) -> Scores:
    """Farrell's efficiency: theta for inputs, and 1 / phi for outputs."""
    solutions = hull.radial(np.arange(len(hull.quantities)), orientation)
    return _radial_scores(hull, orientation, solutions)


def free_disposal(hull: Hull, orientation: Orientation) -> Scores:
    """The same against the best single firm that does as well on the rest (Deprins et al. 1984).

    Of several such firms, the peer is the one that leaves most slack.
    """
    quantities, is_moved = hull.quantities, hull.is_moved(orientation)
    held, moved = (quantities * hull.signs)[:, ~is_moved], quantities[:, is_moved]
    by_slack = hull.members[np.argsort((quantities @ _slack_costs(hull))[hull.members])]
    n_batches = 1 + len(quantities) * len(by_slack) // PAIRS_AT_ONCE
    efficiency, peers = np.empty(len(quantities)), np.empty(len(quantities), int)
    for rows in np.array_split(np.arange(len(quantities)), n_batches):
        own, others = moved[rows].T[:, :, None], moved[by_slack].T[:, None]
        with np.errstate(all="ignore"):  # 0 / 0 is no limit, and fmax passes over it
            ratios = np.fmax.reduce(others / own if orientation == "input" else own / others)
        does_as_well = (held[by_slack].T[:, None] <= held[rows].T[:, :, None]).all(axis=0)
        ratios = np.where(does_as_well, ratios, np.inf)
        efficiency[rows], peers[rows] = ratios.min(axis=1), by_slack[ratios.argmin(axis=1)]
    factors, ones = efficiency_of(efficiency, orientation), np.ones((len(peers), 1))
    solutions = Solutions(factors, peers[:, None], ones, is_unique=np.ones(len(peers), bool))
    return _radial_scores(hull, orientation, solutions)


def directional(hull: Hull, directions: np.ndarray) -> Scores:
    """The efficiency is 1 / (1 + beta), where beta is the directional distance."""
    solutions = hull.directional(np.arange(len(hull.quantities)), directions)
    steps = np.where(solutions.factors < ON_THE_HULL, 0.0, solutions.factors)
    projections = hull.quantities - steps[:, None] * directions * hull.signs
    return Scores(1 / (1 + steps), projections, replace(solutions, factors=steps))


def slacks_based(hull: Hull) -> Scores:
    """Tone's (2001, eq. 7) measure: (1 - mean relative input slack) / (1 + that of the outputs).

    A bad output's slack counts with the outputs'. The ratio is minimised by Dinkelbach's (1967)
    method: find the least of numerator - ratio * denominator, and update the ratio.
    """
    quantities, is_input = hull.quantities, hull.is_moved("input")
    of_inputs = is_input / is_input.sum() / quantities
    of_outputs = ~is_input / (~is_input).sum() / quantities * hull.signs
    rows, ratios = np.arange(len(quantities)), np.ones(len(quantities))
    for _ in range(MOST_ROUNDS):
        solutions = hull.cheapest(quantities, of_inputs + ratios[:, None] * of_outputs, rows)
        points = hull.points_of(solutions)
        denominators = 1 + (of_outputs * (quantities - points)).sum(axis=1)
        previous, ratios = ratios, (of_inputs * points).sum(axis=1) / denominators
        if (previous - ratios <= 10 * GAP).all():
            settled = replace(solutions, is_unique=np.ones(len(rows), bool))
            return Scores(rounded_to_one(ratios), quantities, settled)
    raise np.linalg.LinAlgError("the slacks-based measure did not settle.")


def with_largest_slacks(hull: Hull, scores: Scores) -> Scores:
    """Where several sets of peers give the score, take those that leave most slack.

    Each slack counts relative to its column's mean, so that no unit of measurement matters.
    """
    solutions = scores.solutions
    if not len(rows := np.flatnonzero(~solutions.is_unique)):
        return scores
    own, bounds = hull.quantities[rows], scores.projections[rows]
    easing = EASING * np.maximum(np.abs(bounds), np.abs(bounds - own)) * (bounds != own)
    costs = np.broadcast_to(_slack_costs(hull), bounds.shape)
    second = hull.cheapest(bounds + easing * hull.signs, costs, rows)
    is_solved = np.isfinite(second.factors)  # if not, the first peers still give the score
    peers, weights = solutions.peers.copy(), solutions.weights.copy()
    peers[rows[is_solved]] = second.peers[is_solved]
    weights[rows[is_solved]] = second.weights[is_solved]
    return replace(scores, solutions=replace(solutions, peers=peers, weights=weights))


def super_efficiency(hull: Hull, orientation: Orientation, efficiency: np.ndarray) -> np.ndarray:
    """Each firm's score against the others (Andersen and Petersen 1993), or NaN if it has none."""
    scores, everyone = efficiency.copy(), np.arange(len(efficiency))
    for row in np.flatnonzero(efficiency == 1):
        others = hull.of(np.delete(everyone, row))
        scores[row] = efficiency_of(
            others.radial(np.array([row]), orientation).factors, orientation
        )[0]
    return np.where(np.isfinite(scores), scores, np.nan)


def economic_efficiency(hull: Hull, orientation: Orientation, prices: np.ndarray) -> np.ndarray:
    """The least cost over each firm's own, or its revenue over the largest, at its own prices."""
    quantities, is_moved = hull.quantities, hull.is_moved(orientation)
    values = np.zeros_like(quantities)
    values[:, is_moved] = prices
    own = (values * quantities).sum(axis=1)
    bounds = quantities.copy()
    # These bounds never bind: no input at the least cost is worth twice the firm's whole cost.
    bounds[:, is_moved] = 2 * own[:, None] / prices if orientation == "input" else 0.0
    best = hull.cheapest(bounds, values * hull.signs, np.arange(len(quantities)))
    factors = (values * hull.points_of(best)).sum(axis=1) / own
    return rounded_to_one(efficiency_of(factors, orientation))


def rounded_to_one(efficiency: np.ndarray) -> np.ndarray:
    """So that the firms on the hull can be counted."""
    return np.where(efficiency > 1 - ON_THE_HULL, 1.0, efficiency)


def _radial_scores(hull: Hull, orientation: Orientation, solutions: Solutions) -> Scores:
    efficiency = rounded_to_one(efficiency_of(solutions.factors, orientation))
    factors = np.where(efficiency == 1, 1.0, solutions.factors)
    projections = hull.quantities * np.where(hull.is_moved(orientation), factors[:, None], 1.0)
    return Scores(efficiency, projections, solutions)


def _slack_costs(hull: Hull) -> np.ndarray:
    sizes = np.abs(hull.quantities).mean(axis=0)
    return np.asarray(hull.signs / np.where(sizes > 0, sizes, 1.0))
