"""Each firm's score by one of the measures of DEA, with the peers that it is compared with.

A firm's *projection* is the point to which its score moves it. A *slack* is what it could still
gain in one quantity from there.
"""

from dataclasses import dataclass, replace

import numpy as np

from simlab.families.hulls.hull import Hull, Orientation, efficiency_of
from simlab.families.hulls.programs import GAP, Solutions

# A score this close to 1 is reported as 1, since the programs are exact only to within GAP.
ON_THE_HULL = 1e-8
# A projection is eased by this share before its slacks are sought, lest rounding put it outside.
EASING = 2 * GAP
# Dinkelbach's method takes a handful of rounds, each of which ends at a new vertex.
MOST_ROUNDS = 100
# It has settled once no ratio falls by more than the programs' own error could explain.
SETTLED_FALL = 10 * GAP
# The free disposal hull compares this many pairs of firms at a time, which limits its memory.
PAIRS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Scores:
    """Each firm's efficiency, its projection before any slack is taken up, and its peers."""

    efficiency: np.ndarray
    projections: np.ndarray
    solutions: Solutions


def radial(hull: Hull, orientation: Orientation) -> Scores:
    """Farrell's efficiency: theta for inputs, and 1 / phi for outputs."""
    solutions = hull.radial(np.arange(len(hull.quantities)), orientation)
    return _radial_scores(hull, orientation, solutions)


def free_disposal(hull: Hull, orientation: Orientation) -> Scores:
    """Radial efficiency against the best single firm (Deprins et al. 1984).

    That peer must do as well in the quantities that are not scaled. Of several equally good firms,
    it is the one that leaves most slack.
    """
    quantities = hull.quantities
    n_firms = len(quantities)
    is_moved = hull.is_moved(orientation)
    moved = quantities[:, is_moved]
    unmoved = (quantities * hull.signs)[:, ~is_moved]

    # Ties go to the first candidate, so those that leave most slack come first.
    candidates = hull.members[np.argsort((quantities @ _slack_costs(hull))[hull.members])]
    efficiency = np.empty(n_firms)
    peers = np.empty(n_firms, int)
    n_batches = 1 + n_firms * len(candidates) // PAIRS_AT_ONCE
    for rows in np.array_split(np.arange(n_firms), n_batches):
        # The axes are the quantity, the firm and the candidate.
        of_firms = moved[rows].T[:, :, None]
        of_candidates = moved[candidates].T[:, None]
        with np.errstate(all="ignore"):  # 0 / 0 is no limit, and fmax passes over it
            if orientation == "input":
                ratios = np.fmax.reduce(of_candidates / of_firms)
            else:
                ratios = np.fmax.reduce(of_firms / of_candidates)
        does_as_well = (unmoved[candidates].T[:, None] <= unmoved[rows].T[:, :, None]).all(axis=0)
        ratios = np.where(does_as_well, ratios, np.inf)
        efficiency[rows] = ratios.min(axis=1)
        peers[rows] = candidates[ratios.argmin(axis=1)]

    solutions = Solutions(
        factors=efficiency_of(efficiency, orientation),  # which is its own inverse
        peers=peers[:, None],
        weights=np.ones((n_firms, 1)),
        is_unique=np.ones(n_firms, bool),
    )
    return _radial_scores(hull, orientation, solutions)


def directional(hull: Hull, directions: np.ndarray) -> Scores:
    """The efficiency 1 / (1 + beta), where beta is the directional distance."""
    solutions = hull.directional(np.arange(len(hull.quantities)), directions)
    steps = np.where(solutions.factors < ON_THE_HULL, 0.0, solutions.factors)
    projections = hull.quantities - steps[:, None] * directions * hull.signs
    return Scores(1 / (1 + steps), projections, replace(solutions, factors=steps))


def slacks_based(hull: Hull) -> Scores:
    """Tone's (2001, eq. 7) measure: (1 - mean relative input slack) / (1 + that of the outputs).

    A bad output's slack counts with the outputs'. The ratio is minimised by Dinkelbach's (1967)
    method: find the least of numerator - ratio * denominator, and update the ratio.
    """
    quantities = hull.quantities
    rows = np.arange(len(quantities))
    is_input = hull.is_moved("input")
    input_costs = is_input / is_input.sum() / quantities
    output_costs = ~is_input / (~is_input).sum() / quantities * hull.signs

    ratios = np.ones(len(quantities))
    for _ in range(MOST_ROUNDS):
        solutions = hull.cheapest(quantities, input_costs + ratios[:, None] * output_costs, rows)
        points = hull.points_of(solutions)
        numerators = (input_costs * points).sum(axis=1)
        denominators = 1 + (output_costs * (quantities - points)).sum(axis=1)
        previous_ratios = ratios
        ratios = numerators / denominators
        if (previous_ratios - ratios <= SETTLED_FALL).all():
            # These peers already take up every slack, so no others need be sought.
            solutions = replace(solutions, is_unique=np.ones(len(rows), bool))
            return Scores(rounded_to_one(ratios), quantities, solutions)
    raise np.linalg.LinAlgError("the slacks-based measure did not settle.")


def with_largest_slacks(hull: Hull, scores: Scores) -> Scores:
    """Where several sets of peers give the score, take those that leave most slack.

    Each slack counts relative to its column's mean, so that no unit of measurement matters.
    """
    solutions = scores.solutions
    rows = np.flatnonzero(~solutions.is_unique)
    if not len(rows):
        return scores

    observed, projections = hull.quantities[rows], scores.projections[rows]
    magnitudes = np.maximum(np.abs(projections), np.abs(projections - observed))
    easing = EASING * magnitudes * (projections != observed)
    costs = np.broadcast_to(_slack_costs(hull), projections.shape)
    most_slack = hull.cheapest(projections + easing * hull.signs, costs, rows)

    is_solved = np.isfinite(most_slack.factors)  # if not, the first peers still give the score
    peers, weights = solutions.peers.copy(), solutions.weights.copy()
    peers[rows[is_solved]] = most_slack.peers[is_solved]
    weights[rows[is_solved]] = most_slack.weights[is_solved]
    return replace(scores, solutions=replace(solutions, peers=peers, weights=weights))


def super_efficiency(hull: Hull, orientation: Orientation, efficiency: np.ndarray) -> np.ndarray:
    """Each firm's score against the others (Andersen and Petersen 1993), or NaN if it has none.

    It differs from the firm's ``efficiency`` only where that is 1.
    """
    scores = efficiency.copy()
    all_rows = np.arange(len(efficiency))
    for row in np.flatnonzero(efficiency == 1):
        hull_of_others = hull.with_members(np.delete(all_rows, row))
        factors = hull_of_others.radial(np.array([row]), orientation).factors
        scores[row] = efficiency_of(factors, orientation)[0]
    return np.where(np.isfinite(scores), scores, np.nan)


def economic_efficiency(hull: Hull, orientation: Orientation, prices: np.ndarray) -> np.ndarray:
    """The least cost over each firm's own, or its revenue over the largest, at its own prices."""
    quantities = hull.quantities
    is_priced = hull.is_moved(orientation)
    all_prices = np.zeros_like(quantities)
    all_prices[:, is_priced] = prices
    observed_values = (all_prices * quantities).sum(axis=1)

    # The priced quantities are free, so they get bounds that never bind. No input at the least
    # cost is worth twice the firm's whole cost.
    bounds = quantities.copy()
    if orientation == "input":
        bounds[:, is_priced] = 2 * observed_values[:, None] / prices
    else:
        bounds[:, is_priced] = 0.0

    best = hull.cheapest(bounds, all_prices * hull.signs, np.arange(len(quantities)))
    best_values = (all_prices * hull.points_of(best)).sum(axis=1)
    return rounded_to_one(efficiency_of(best_values / observed_values, orientation))


def rounded_to_one(efficiency: np.ndarray) -> np.ndarray:
    """Scores with exactly 1 for the firms on the hull, so that those can be counted."""
    return np.where(efficiency > 1 - ON_THE_HULL, 1.0, efficiency)


def column_scales(quantities: np.ndarray) -> np.ndarray:
    """Each column's mean size, or 1 if it is all zeros. Dividing by these removes all units."""
    mean_sizes = np.abs(quantities).mean(axis=0)
    return np.where(mean_sizes > 0, mean_sizes, 1.0)


def _radial_scores(hull: Hull, orientation: Orientation, solutions: Solutions) -> Scores:
    efficiency = rounded_to_one(efficiency_of(solutions.factors, orientation))
    factors = np.where(efficiency == 1, 1.0, solutions.factors)
    projections = hull.quantities * np.where(hull.is_moved(orientation), factors[:, None], 1.0)
    return Scores(efficiency, projections, solutions)


def _slack_costs(hull: Hull) -> np.ndarray:
    """A cost for each quantity, under which the cheapest point leaves the most slack."""
    return np.asarray(hull.signs / column_scales(hull.quantities))
