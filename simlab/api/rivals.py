"""Chooses the models that ``compare`` sets against each other, and the rows that they share."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, listing
from simlab.api.fitting import READING, keywords_of, without_none
from simlab.data import formulas
from simlab.data.columns import name_rows
from simlab.estimate import Estimate
from simlab.study.plugins import resolve

# Each estimator's name and any options of its own, by its label.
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
    """Choose the usual rivals that take all of the user's options, and that need no other."""
    option_names = set(without_none(options)) - set(READING)
    if "formula" not in option_names:
        raise InputError("give one, or name the estimators to compare.", "formula")

    families = [OF_PANELS, OF_CROSS_SECTIONS] if "entity" in option_names else [OF_CROSS_SECTIONS]
    for family in families:
        rivals = {label: entry for label, entry in family.items() if _suits(entry, option_names)}
        if len(rivals) > 1:
            return rivals
    problem = f"fewer than two of the usual rivals take all of {listing(sorted(option_names))}."
    raise InputError(f"{problem} Check those names, or name the estimators.", "estimators")


def options_from_formula(keywords: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that a hull, such as DEA, needs to stand beside a frontier.

    ``keywords`` has the options that the estimator takes, and any but a hull gets none. Unless it
    is given its own columns, a hull takes the logged columns of a production frontier, in levels.
    It makes no draws, since its rows' intervals are not needed.
    """
    is_hull = "orientation" in keywords and "returns" in keywords
    if not is_hull:
        return {}
    if options.get("inputs") or options.get("outputs") or not options.get("formula"):
        return {"draws": 0}

    frontier_part = formulas.cut(options["formula"], "|")[0]
    response, regressors = formulas.split(frontier_part)
    outputs = _logged_columns(response)
    inputs = _logged_columns(regressors)
    if options.get("cost") or len(outputs) != 1 or not inputs:
        problem = "the formula is not a production frontier in logs, so it does not give them."
        raise InputError(f"{problem} Name the inputs and the outputs.", "inputs")
    return {"inputs": inputs, "outputs": outputs, "orientation": "output", "draws": 0}


def shared_rows(data: pd.DataFrame, estimates: Mapping[str, Estimate]) -> np.ndarray | None:
    """Mark the rows that every fit uses, with a warning. It is None if all use the same rows."""
    used_rows = {
        label: fit._fitted.kept
        for label, fit in estimates.items()
        if fit._fitted and len(fit._fitted.kept) == len(data)
    }
    if not used_rows:
        return None
    in_all = np.all(list(used_rows.values()), axis=0)
    in_any = np.any(list(used_rows.values()), axis=0)
    if (in_all == in_any).all():
        return None

    labels = listing(label for label, is_used in used_rows.items() if (in_any & ~is_used).any())
    message = (
        f"{labels} cannot use {name_rows(data.index, in_any & ~in_all)}, so all the models are "
        f"fitted to the other {in_all.sum():,}."
    )
    warnings.warn(message, DataWarning, stacklevel=4)
    return np.asarray(in_all)


def _suits(entry: Mapping[str, Any], option_names: set[str]) -> bool:
    """Whether a rival takes all of these options, needs no other, and sets none of them itself."""
    keywords = keywords_of(resolve(entry["name"], "estimator", Path()))
    required = {name for name, keyword in keywords.items() if keyword.default is keyword.empty}
    return required <= option_names <= keywords.keys() and option_names.isdisjoint(entry)


def _logged_columns(terms: formulas.Terms) -> list[str]:
    columns = []
    for text, factor in terms.factors.items():
        if re.match(r"(np\.)?(log|ln)\(", text):
            columns += sorted(factor.numeric)
    return list(dict.fromkeys(columns))
