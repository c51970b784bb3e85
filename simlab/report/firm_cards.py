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

_SCORES = {
    "efficiency_corrected": "Corrected for the hull's bias, it is {:.3f}.",
    "super_efficiency": "Against the other firms alone it scores {:.3f}.",
    "scale_efficiency": "Its scale efficiency is {:.3f}.",
    "cost_efficiency": "Its cost efficiency is {:.3f}.",
    "allocative_efficiency": "The allocative part of that is {:.3f}.",
    "revenue_efficiency": "Its revenue efficiency is {:.3f}.",
}
_SIZES = {
    "increasing": "Returns are increasing there, so it is smaller than the most productive size.",
    "decreasing": "Returns are decreasing there, so it is larger than the most productive size.",
}


def look_up(fit: Estimate, title: str) -> Section:
    """It is empty unless the fit names its rows."""
    if not (fit._row_names is not None and fit._fitted and fit.units is not None):
        return Section(title)
    units, names = fit.units[fit._fitted.kept], fit._row_names
    quantities = [match[1] for name in units if (match := re.fullmatch(r"target\[(.*)\]", name))]
    observed = {name: as_floats(fit._fitted.data[name])[fit._fitted.kept] for name in quantities}
    ranks = units["efficiency"].rank(ascending=False, method="min").to_numpy(int)
    shown = sorted(range(len(names)), key=lambda row: _natural(names[row]))[:MAX_ROWS_SHOWN]
    cards = []
    for row, values in zip(shown, units.iloc[shown].to_dict("records"), strict=True):
        targets = [_target(name, column[row], values) for name, column in observed.items()]
        facts = _facts(values, f"{ranks[row]:,} of {len(ranks):,}")
        cards.append(Card(names[row], facts, _peers(values), targets))
    points = []
    if len(cards) < len(names):
        points.append(f"These are the first {len(cards):,} names. For all, use --units FILE.")
    return Section(title, points, cards=cards)


def _natural(name: str) -> list[Any]:
    """Sorts firm 9 before firm 10."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _facts(values: dict[str, Any], rank: str) -> list[str]:
    facts = [f"Its efficiency is {values['efficiency']:.3f}, which ranks {rank}."]
    if "efficiency_lower" in values:
        lower, upper = values["efficiency_lower"], values["efficiency_upper"]
        facts.append(f"The 95% interval is {lower:.3f} to {upper:.3f}.")
    for name, sentence in _SCORES.items():
        if math.isfinite(values.get(name, math.nan)):
            facts.append(sentence.format(values[name]))
        if name == "scale_efficiency" and values.get("returns_direction") in _SIZES:
            facts.append(_SIZES[values["returns_direction"]])
    return facts


def _peers(values: dict[str, Any]) -> list[tuple[str, str]]:
    columns = [name for name in values if re.fullmatch(r"peer\d+", name)]
    return [
        (values[name], f"{values[f'{name}_weight']:.3f}")
        for name in columns
        if not pd.isna(values[name])
    ]


def _target(name: str, observed: np.float64, values: dict[str, Any]) -> list[str]:
    target = values[f"target[{name}]"]
    change = f"{(target - observed) / abs(observed):+.1%}" if observed else ""
    return [name, plain(observed), plain(target), change, plain(values[f"slack[{name}]"])]
