"""A card for each firm of a fit that names peers: its scores, its peers and its targets."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from simlab.data.columns import as_floats
from simlab.estimate import Estimate
from simlab.report.digits import plain
from simlab.report.document import MAX_ROWS_SHOWN, Card, Section

_SCORE_SENTENCES = {
    "efficiency_corrected": "Corrected for the hull's bias, it is {:.3f}.",
    "super_efficiency": "Against the other firms alone it scores {:.3f}.",
    "scale_efficiency": "Its scale efficiency is {:.3f}.",
    "cost_efficiency": "Its cost efficiency is {:.3f}.",
    "allocative_efficiency": "The allocative part of that is {:.3f}.",
    "revenue_efficiency": "Its revenue efficiency is {:.3f}.",
}
_SIZE_SENTENCES = {
    "increasing": "Returns are increasing there, so it is smaller than the most productive size.",
    "decreasing": "Returns are decreasing there, so it is larger than the most productive size.",
}


def cards_section(fit: Estimate, title: str) -> Section:
    """Make a section with a card for each firm. It is empty unless the fit names its rows."""
    if fit._row_names is None or not fit._fitted or fit.units is None:
        return Section(title)
    names = fit._row_names
    units = fit.units[fit._fitted.kept]
    ranks = units["efficiency"].rank(ascending=False, method="min").to_numpy(int)

    observed = {}
    for column in units:
        if match := re.fullmatch(r"target\[(.*)\]", column):
            quantity = match[1]
            observed[quantity] = as_floats(fit._fitted.data[quantity])[fit._fitted.kept]

    rows = sorted(range(len(names)), key=lambda row: _natural_sort_key(names[row]))
    rows = rows[:MAX_ROWS_SHOWN]
    cards = []
    for row, results in zip(rows, units.iloc[rows].to_dict("records"), strict=True):
        facts = _facts(results, rank=f"{ranks[row]:,} of {len(ranks):,}")
        targets = [_target_row(name, values[row], results) for name, values in observed.items()]
        cards.append(Card(names[row], facts, _peers(results), targets))

    points = []
    if len(cards) < len(names):
        points.append(f"These are the first {len(cards):,} names. For all, use --units FILE.")
    return Section(title, points, cards=cards)


def _natural_sort_key(name: str) -> list[Any]:
    """Split a name into text and numbers in turn, so that firm 9 sorts before firm 10."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)]


def _facts(results: dict[str, Any], rank: str) -> list[str]:
    """Write a sentence on each score in one firm's row of the fit's ``units``."""
    facts = [f"Its efficiency is {results['efficiency']:.3f}, which ranks {rank}."]
    if "efficiency_lower" in results:
        lower, upper = results["efficiency_lower"], results["efficiency_upper"]
        facts.append(f"The 95% interval is {lower:.3f} to {upper:.3f}.")

    for name, sentence in _SCORE_SENTENCES.items():
        if math.isfinite(results.get(name, math.nan)):
            facts.append(sentence.format(results[name]))
        if name == "scale_efficiency" and results.get("returns_direction") in _SIZE_SENTENCES:
            facts.append(_SIZE_SENTENCES[results["returns_direction"]])
    return facts


def _peers(results: dict[str, Any]) -> list[tuple[str, str]]:
    """The name and the weight of each of one firm's peers."""
    peers = []
    for column, peer in results.items():
        if re.fullmatch(r"peer\d+", column) and not pd.isna(peer):
            weight = results[f"{column}_weight"]
            peers.append((peer, f"{weight:.3f}"))
    return peers


def _target_row(quantity: str, observed: np.float64, results: dict[str, Any]) -> list[str]:
    """One input or output: its name, its value now, its target, the change and the slack."""
    target = results[f"target[{quantity}]"]
    slack = results[f"slack[{quantity}]"]
    change = f"{(target - observed) / abs(observed):+.1%}" if observed else ""
    return [quantity, plain(observed), plain(target), change, plain(slack)]
