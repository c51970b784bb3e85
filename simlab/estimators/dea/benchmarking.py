"""What a firm asks after its score: who its peers are, what to cut, and what size to be."""

from dataclasses import replace

import numpy as np

from simlab.families.hulls import measures
from simlab.families.hulls.hull import Hull, Orientation
from simlab.families.hulls.measures import Scores
from simlab.families.hulls.quantities import Quantities

# Some columns of ``units``, by name.
ColumnsByName = dict[str, np.ndarray]

# A slack below this share of its quantity is rounding. So is a peer that adds as little to each.
NEGLIGIBLE = 1e-7

# For each side, the option with its prices and the names of its overall and allocative efficiency.
_PRICED_SIDES: dict[Orientation, tuple[str, str, str]] = {
    "input": ("prices", "cost_efficiency", "allocative_efficiency"),
    "output": ("output_prices", "revenue_efficiency", "revenue_allocative_efficiency"),
}


def targets_and_slacks(hull: Hull, scores: Scores, names: list[str]) -> ColumnsByName:
    """For each quantity, the peers' weighted sum, and what that target gains on the projection."""
    targets = hull.points_of(scores.solutions)
    projections = scores.projections
    slacks = (projections - targets) * hull.signs

    has_slack = slacks > NEGLIGIBLE * np.maximum(np.abs(projections), np.abs(targets))
    targets = np.where(has_slack, targets, projections)
    slacks = np.where(has_slack, slacks, 0.0)

    columns = {f"target[{name}]": column for name, column in zip(names, targets.T, strict=True)}
    columns |= {f"slack[{name}]": column for name, column in zip(names, slacks.T, strict=True)}
    return columns


def peers_of(hull: Hull, scores: Scores, names: np.ndarray) -> ColumnsByName:
    """Each row's peers, by their ``names``, and their weights, with the heaviest first."""
    peers, weights = scores.solutions.peers, scores.solutions.weights

    # A tiny weight still counts if its firm is so large that it adds to some quantity.
    contributions = weights[:, :, None] * np.abs(hull.quantities[peers])
    totals = contributions.sum(axis=1, keepdims=True)
    contributes = (contributions > NEGLIGIBLE * totals).any(axis=2)
    weights = np.where(contributes | (weights > NEGLIGIBLE), weights, 0.0)

    order = np.argsort(-weights, axis=1, kind="stable")
    peers = np.take_along_axis(peers, order, axis=1)
    weights = np.take_along_axis(weights, order, axis=1)

    columns = {}
    for rank in np.flatnonzero(weights.any(axis=0)):
        is_peer = weights[:, rank] > 0
        columns[f"peer{rank + 1}"] = np.where(is_peer, names[peers[:, rank]], np.array(None))
        columns[f"peer{rank + 1}_weight"] = weights[:, rank]
    return columns


def row_names(quantities: Quantities) -> np.ndarray:
    """What each row is called as a peer.

    That is its firm, with its period or label if firms have several rows. Without firms, it is the
    row's label.
    """
    noun = "line" if quantities.index.name == "line" else "row"
    labels = [f"{noun} {label}" for label in quantities.index]
    panel = quantities.panel
    if not panel:
        return np.array(labels, dtype=object)

    if panel.has_periods:
        labels = list(np.array(panel.periods)[panel.period])
    names = [str(firm) for firm in panel.firms[panel.firm]]
    if panel.n_firms < len(names):
        names = [f"{firm} ({label})" for firm, label in zip(names, labels, strict=True)]
    return np.array(names, dtype=object)


def scale_of(hull: Hull, orientation: Orientation, scores: Scores) -> ColumnsByName:
    """Scale efficiency, and the returns to scale where each firm meets the hull.

    A firm is too large if its peers under constant returns have weights that add up to more than
    1, and too small if less (Banker and Thrall 1992).
    """
    if hull.returns == "vrs":
        # Only firms that are efficient under variable returns can be so under constant ones.
        efficient_rows = np.flatnonzero(scores.efficiency == 1)
        crs_hull = replace(hull, members=efficient_rows, returns="crs")
        vrs_scores = scores
        crs_scores = measures.radial(crs_hull, orientation)
    else:
        vrs_hull = Hull.around(hull.quantities, hull.n_inputs, hull.n_outputs, "vrs")
        vrs_scores = measures.radial(vrs_hull, orientation)
        crs_scores = scores

    efficiency = measures.rounded_to_one(crs_scores.efficiency / vrs_scores.efficiency)
    is_too_large = crs_scores.solutions.weights.sum(axis=1) > 1
    returns = np.select([efficiency == 1, is_too_large], ["constant", "decreasing"], "increasing")
    return {"scale_efficiency": efficiency, "returns_direction": returns.astype(object)}


def at_prices(hull: Hull, quantities: Quantities) -> ColumnsByName:
    """Cost or revenue efficiency and its allocative part, where there are prices (Farrell 1957)."""
    columns = {}
    for orientation, (option, overall_name, allocative_name) in _PRICED_SIDES.items():
        if option in quantities.names:
            overall = measures.economic_efficiency(hull, orientation, quantities.by_option[option])
            technical = measures.radial(hull, orientation).efficiency
            columns[overall_name] = overall
            columns[allocative_name] = measures.rounded_to_one(overall / technical)
    return columns
