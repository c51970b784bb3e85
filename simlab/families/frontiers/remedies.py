"""The changes to a frontier that may mend each failed check of a calibration."""

import itertools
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
    """The remedies for a fit with these options, with the mildest first for each check.

    Some may not suit the fit's estimator. ``is_lasting`` says that a firm has one draw of u.
    """
    remedies = [*_noise_remedies(rows, options), *_curvature_remedies(rows, options)]
    if options.get("entity"):
        remedies += _panel_remedies(rows, effects, is_lasting, options)
    return remedies


def _noise_remedies(rows: Regression, options: Mapping[str, Any]) -> Iterator[Remedy]:
    if terms := _continuous_terms(rows, options["formula"]):
        words = "noise whose size depends on the regressors"
        yield Remedy([plans.VARIANCES, plans.TAILS], words, {"sigma_v_terms": " + ".join(terms)})
    yield Remedy([plans.TAILS], "noise with heavy tails", {"noise": "t"})
    yield Remedy([plans.TAILS], "exponential inefficiency", {"distribution": "exponential"})


def _curvature_remedies(rows: Regression, options: Mapping[str, Any]) -> Iterator[Remedy]:
    """Squares and products. They are centred, so that each slope stays the slope at the means."""
    formula, _, _ = formulas.cut(options["formula"], "|")
    centred = [f"center({term})" for term in _continuous_terms(rows, formula)]
    has_products = any(sign in formula for sign in "^*:")
    if 0 < len(centred) <= MOST_SQUARED and not has_products:
        pairs = itertools.combinations_with_replacement(centred, 2)
        terms = " + ".join(f"I({a}^2)" if a == b else f"{a}:{b}" for a, b in pairs)
        yield Remedy([plans.CURVATURE], "squares and products", _formula_with(options, terms))


def _panel_remedies(
    rows: Regression, effects: Effects, is_lasting: bool, options: Mapping[str, Any]
) -> Iterator[Remedy]:
    dependence_checks = [plans.SERIAL, plans.DEPENDENCE]
    if effects == "none":
        yield Remedy(dependence_checks, "inefficiency that lasts", {}, "pitt-lee")
    if effects == "none" or is_lasting:
        words = "lasting firm effects beside passing inefficiency"
        yield Remedy([*dependence_checks, plans.TAILS], words, {}, "true-random-effects")
    if effects != "fixed":
        words = "firm effects that may be related to the regressors"
        yield Remedy([plans.EFFECTS], words, {}, "true-fixed-effects")

    time = options.get("time")
    if not time:
        return
    dummies = f"C({time})" if time.isidentifier() else f"C(`{time}`)"
    if dummies not in options["formula"] and rows.panel.period.max() < MOST_PERIODS:
        checks = [*dependence_checks, plans.EFFECTS]
        yield Remedy(checks, "a dummy for each period", _formula_with(options, dummies))
    if is_lasting:
        yield Remedy(dependence_checks, "inefficiency that changes with time", {}, "battese-coelli")


def _continuous_terms(rows: Regression, formula: str) -> list[str]:
    """The regressors that are neither dummies nor products, as a formula spells them."""
    terms = []
    for term, column in zip(rows.names, rows.x.T, strict=True):
        is_of_translog = "translog" in formula and term.startswith("log(")
        is_in_formula = term in formula or is_of_translog
        is_product = any(sign in term for sign in (":", "**", "^"))
        if is_in_formula and not is_product and len(np.unique(column)) > 2:
            quoted = f"`{term}`"
            terms.append(quoted if quoted in formula else term)
    return terms


def _formula_with(options: Mapping[str, Any], terms: str) -> dict[str, str]:
    """The option ``formula``, with these terms added before any |."""
    formula, bar, after_bar = formulas.cut(options["formula"], "|")
    return {"formula": f"{formula.strip()} + {terms} {bar}{after_bar}".strip()}
