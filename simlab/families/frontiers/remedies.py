"""The changes to a frontier that may mend each failed check of a calibration."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simlab.data import formulas
from simlab.estimate import plans
from simlab.estimate.plans import Effects, Remedy
from simlab.inference.regression import Regression

# With more regressors, a formula with all their squares and products is too long to suggest.
MOST_SQUARED = 5
# With more periods than this, their dummies are too many.
MOST_PERIODS = 40


def remedies_for(
    rows: Regression, effects: Effects, is_lasting: bool, options: Mapping[str, Any]
) -> list[Remedy]:
    """For each check, the mildest change comes first. Some may not suit the fit's estimator."""
    remedies = [*_of_noise(rows, options), *_of_curvature(rows, options)]
    if options.get("entity"):
        remedies += _of_firms(rows, effects, is_lasting, options)
    return remedies


def _of_noise(rows: Regression, options: Mapping[str, Any]) -> Iterator[Remedy]:
    if terms := " + ".join(_smooth_terms(rows, options["formula"])):
        words = "noise whose size depends on the regressors"
        yield Remedy([plans.VARIANCES, plans.TAILS], words, {"sigma_v_terms": terms})
    yield Remedy([plans.TAILS], "noise with heavy tails", {"noise": "t"})
    yield Remedy([plans.TAILS], "exponential inefficiency", {"distribution": "exponential"})


def _of_curvature(rows: Regression, options: Mapping[str, Any]) -> Iterator[Remedy]:
    """The new terms are centred, so that each slope stays the slope at the means."""
    formula = formulas.cut(options["formula"], "|")[0]
    centred = [f"center({term})" for term in _smooth_terms(rows, formula)]
    if 0 < len(centred) <= MOST_SQUARED and not any(sign in formula for sign in "^*:"):
        pairs = ((a, b) for index, a in enumerate(centred) for b in centred[index:])
        terms = " + ".join(f"I({a}^2)" if a == b else f"{a}:{b}" for a, b in pairs)
        yield Remedy([plans.CURVATURE], "squares and products", _with_terms(options, terms))


def _of_firms(
    rows: Regression, effects: Effects, is_lasting: bool, options: Mapping[str, Any]
) -> Iterator[Remedy]:
    in_time = [plans.SERIAL, plans.DEPENDENCE]
    if effects == "none":
        yield Remedy(in_time, "inefficiency that lasts", {}, "pitt-lee")
    if effects == "none" or is_lasting:
        words = "lasting firm effects beside passing inefficiency"
        yield Remedy([*in_time, plans.TAILS], words, {}, "true-random-effects")
    if effects != "fixed":
        words = "firm effects that may be related to the regressors"
        yield Remedy([plans.EFFECTS], words, {}, "true-fixed-effects")
    if time := options.get("time"):
        dummies = f"C({time if time.isidentifier() else f'`{time}`'})"
        if dummies not in options["formula"] and rows.panel.period.max() < MOST_PERIODS:
            checks = [*in_time, plans.EFFECTS]
            yield Remedy(checks, "a dummy for each period", _with_terms(options, dummies))
        if is_lasting:
            yield Remedy(in_time, "inefficiency that changes with time", {}, "battese-coelli")


def _smooth_terms(rows: Regression, formula: str) -> list[str]:
    """The regressors that are neither dummies nor products, as a formula spells them."""
    terms = []
    for term, column in zip(rows.names, rows.x.T, strict=True):
        is_of_translog = "translog" in formula and term.startswith("log(")
        is_plain = not any(sign in term for sign in (":", "**", "^"))
        if (term in formula or is_of_translog) and is_plain and len(np.unique(column)) > 2:
            terms.append(f"`{term}`" if f"`{term}`" in formula else term)
    return terms


def _with_terms(options: Mapping[str, Any], terms: str) -> dict[str, str]:
    formula, bar, after = formulas.cut(options["formula"], "|")
    return {"formula": f"{formula.strip()} + {terms} {bar}{after}".strip()}
