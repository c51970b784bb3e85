"""Chooses the models that ``compare`` sets against each other, and the rows that they share."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, listing
from simlab.api.fitting import READING, keywords_of
from simlab.data import formulas
from simlab.data.columns import name_rows
from simlab.estimate import Estimate
from simlab.study.plugins import resolve

Entries = dict[str, Mapping[str, Any]]

# Without firms, the rivals differ in their distributions. With firms, in what lasts.
OF_CROSS_SECTIONS: Entries = {
    "frontier": {"name": "frontier"},
    "frontier(distribution=exponential)": {"name": "frontier", "distribution": "exponential"},
    "frontier(distribution=truncated-normal)": {
        "name": "frontier",
        "distribution": "truncated-normal",
    },
    "frontier(noise=t)": {"name": "frontier", "noise": "t"},
}
OF_PANELS: Entries = {
    name: {"name": name}
    for name in (
        "frontier",
        "pitt-lee",
        "battese-coelli",
        "true-random-effects",
        "true-fixed-effects",
        "four-component",
    )
}


def rivals_for(options: Mapping[str, Any]) -> Entries:
    """Those that take all the options which were given, and that need no other."""
    given = {key for key, value in options.items() if value is not None} - set(READING)
    if "formula" not in given:
        raise InputError("give one, or name the estimators to compare.", "formula")
    for candidates in [OF_PANELS, OF_CROSS_SECTIONS] if "entity" in given else [OF_CROSS_SECTIONS]:
        rivals = {}
        for label, entry in candidates.items():
            known = keywords_of(resolve(entry["name"], "estimator", Path()))
            needed = {key for key, option in known.items() if option.default is option.empty}
            if needed <= given <= known.keys() and given.isdisjoint(entry):
                rivals[label] = entry
        if len(rivals) > 1:
            return rivals
    problem = f"fewer than two of the usual rivals take all of {listing(sorted(given))}."
    raise InputError(f"{problem} Check those names, or name the estimators.", "estimators")


def options_from_formula(known: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """A hull takes a production frontier's logged columns in levels, unless it is given its own.

    ``known`` has the estimator's options. Its rows' intervals are not needed.
    """
    if "orientation" not in known or "returns" not in known:
        return {}
    if options.get("inputs") or options.get("outputs") or not options.get("formula"):
        return {"draws": 0}
    response, regressors = formulas.split(formulas.cut(options["formula"], "|")[0])
    outputs, inputs = _logged(response), _logged(regressors)
    if options.get("cost") or len(outputs) != 1 or not inputs:
        problem = "the formula is not a production frontier in logs, so it does not give them."
        raise InputError(f"{problem} Name the inputs and the outputs.", "inputs")
    return {"inputs": inputs, "outputs": outputs, "orientation": "output", "draws": 0}


def _logged(terms: formulas.Terms) -> list[str]:
    factors = [f for text, f in terms.factors.items() if re.match(r"(np\.)?(log|ln)\(", text)]
    return list(dict.fromkeys(name for factor in factors for name in sorted(factor.numeric)))


def shared_rows(data: pd.DataFrame, estimates: Mapping[str, Estimate]) -> np.ndarray | None:
    """Mark the rows that every fit uses. It is None if all of them use the same."""
    kept = {label: fit._fitted.kept for label, fit in estimates.items() if fit._fitted}
    kept = {label: rows for label, rows in kept.items() if len(rows) == len(data)}
    if not kept:
        return None
    in_all, in_any = np.all(list(kept.values()), axis=0), np.any(list(kept.values()), axis=0)
    if (in_all == in_any).all():
        return None
    choosy = listing(label for label, rows in kept.items() if (in_any & ~rows).any())
    message = (
        f"{choosy} cannot use {name_rows(data.index, in_any & ~in_all)}, so all the models are "
        f"fitted to the other {in_all.sum():,}."
    )
    warnings.warn(message, DataWarning, stacklevel=4)
    return np.asarray(in_all)
