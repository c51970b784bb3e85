"""What a firm asks after its score: who its peers are, what to cut, and what size to be."""

from dataclasses import replace

import numpy as np

from simlab.families.hulls import measures
from simlab.families.hulls.hull import Hull, Orientation
from simlab.families.hulls.measures import Scores
from simlab.families.hulls.quantities import Quantities

Columns = dict[str, np.ndarray]

# A slack below this share of its quantity is rounding. So is a peer that adds as little to each.
NEGLIGIBLE = 1e-7


def targets_and_slacks(hull: Hull, scores: Scores, names: list[str]) -> Columns:
    """The target is the peers' weighted sum, and the slack is its gain on the projection."""
    targets, projections = hull.points_of(scores.solutions), scores.projections
    slacks = (projections - targets) * hull.signs
    is_real = slacks > NEGLIGIBLE * np.maximum(np.abs(projections), np.abs(targets))
    targets, slacks = np.where(is_real, targets, projections), np.where(is_real, slacks, 0.0)
    return {
        f"{kind}[{name}]": column
        for kind, values in {"target": targets, "slack": slacks}.items()
        for name, column in zip(names, values.T, strict=True)
    }


def peers_of(hull: Hull, scores: Scores, names: np.ndarray) -> Columns:
    """Each row's peers and their weights, the heaviest first."""
    peers, weights = scores.solutions.peers, scores.solutions.weights
    parts = weights[:, :, None] * np.abs(hull.quantities[peers])
    has_part = (parts > NEGLIGIBLE * parts.sum(axis=1, keepdims=True)).any(axis=2)
    weights = np.where(has_part | (weights > NEGLIGIBLE), weights, 0.0)
    order = np.argsort(-weights, axis=1, kind="stable")
    peers, weights = (np.take_along_axis(values, order, axis=1) for values in (peers, weights))
    columns = {}
    for place in np.flatnonzero(weights.any(axis=0)):
        is_peer = weights[:, place] > 0
        columns[f"peer{place + 1}"] = np.where(is_peer, names[peers[:, place]], np.array(None))
        columns[f"peer{place + 1}_weight"] = weights[:, place]
    return columns


def row_names(quantities: Quantities) -> np.ndarray:
    """The firm, with its period if it has several rows; or else the row's label."""
    noun = "line" if quantities.index.name == "line" else "row"
    names = [f"{noun} {label}" for label in quantities.index]
    if panel := quantities.panel:
        if panel.has_periods:
            names = list(np.array(panel.periods)[panel.period])
        firms = [str(firm) for firm in panel.firms[panel.firm]]
        if panel.n_firms < len(firms):
            firms = [f"{firm} ({name})" for firm, name in zip(firms, names, strict=True)]
        names = firms
    return np.array(names, dtype=object)


def scale_of(hull: Hull, orientation: Orientation, scores: Scores) -> Columns:
    """Scale efficiency, and the returns where each firm meets the hull.

    A firm is too large if its peers under constant returns have weights that add up to more than
    1, and too small if less (Banker and Thrall 1992).
    """
    if hull.returns == "vrs":
        cone = replace(hull.of(np.flatnonzero(scores.efficiency == 1)), returns="crs")
        variable, constant = scores, measures.radial(cone, orientation)
    else:
        other = Hull.around(hull.quantities, hull.n_inputs, hull.n_outputs, "vrs")
        variable, constant = measures.radial(other, orientation), scores
    efficiency = measures.rounded_to_one(constant.efficiency / variable.efficiency)
    is_too_large = constant.solutions.weights.sum(axis=1) > 1
    returns = np.select([efficiency == 1, is_too_large], ["constant", "decreasing"], "increasing")
    return {"scale_efficiency": efficiency, "returns_direction": returns.astype(object)}


def at_prices(hull: Hull, quantities: Quantities) -> Columns:
    """Cost or revenue efficiency, and its allocative part (Farrell 1957)."""
    sides: dict[Orientation, tuple[str, str, str]] = {
        "input": ("prices", "cost_efficiency", "allocative_efficiency"),
        "output": ("output_prices", "revenue_efficiency", "revenue_allocative_efficiency"),
    }
    columns = {}
    for orientation, (option, overall, allocative) in sides.items():
        if option in quantities.names:
            prices = quantities.by_option[option]
            columns[overall] = measures.economic_efficiency(hull, orientation, prices)
            technical = measures.radial(hull, orientation).efficiency
            columns[allocative] = measures.rounded_to_one(columns[overall] / technical)
    return columns
