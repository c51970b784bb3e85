"""Tests that a term behind u has no effect on it, with and without trust in the rest of the model.

A term that moves only the noise, or shifts the frontier a little, looks like one that moves
inefficiency. So the robust test lets every such term enter the frontier and log sigma_v too. It is
the likelihood ratio of that wider model, over its design effect (see ``ratio_tests``).
"""

import contextlib
import copy
import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import chdtrc

from dgp.errors import InputError, listing
from simlab.estimate import Estimate
from simlab.estimate.functions import Linear
from simlab.families.frontiers import scaling_factors
from simlab.families.frontiers.model import FrontierModel
from simlab.families.frontiers.robust_skew import LEVEL, ROBUST, shown
from simlab.families.frontiers.scaled_likelihood import INEFFICIENCY
from simlab.inference.covariance import CLUSTERED, Kind
from simlab.likelihood.edges import Solution
from simlab.likelihood.indices import Columns
from simlab.likelihood.ratio_tests import ratio_between
from simlab.numerics.optimizer import Maximum

# What the names of each option's coefficients start with.
PREFIXES = {"determinants": "delta_", "sigma_u_terms": "log_sigma_u_", "scaling": "scaling_"}
# Each term's robust test takes a search of its own, so a long list of dummies gets none.
MOST_TERMS = 12
# These searches leave this much unclimbed.
ROUGH = 5e-3
# Inefficiency is faint unless its robust test has a smaller p-value than this.
CLEAR_INEFFICIENCY = 0.01

_LOW_POWER = (
    "This model can hardly tell an effect on inefficiency from one on the frontier, so "
    "no_effect_robust often misses a real effect. A large p-value does not show that there is none."
)


def add_effect_tests(
    estimate: Estimate, model: FrontierModel, solution: Solution, kind: Kind
) -> None:
    """``no_effect[z]`` and ``no_effect_robust[z]`` for each term, and a note if they disagree."""
    columns, coefficients = _terms_behind_u(model.regression.extra)
    if not columns:
        return
    usual, robust = dict.fromkeys(columns, 1.0), dict.fromkeys(columns, 1.0)
    if INEFFICIENCY not in solution.absent:  # if it is, no term has an effect on it
        usual = {term: _usual_p_value(estimate, names) for term, names in coefficients.items()}
        robust = dict.fromkeys(columns, math.nan)
        if len(columns) <= MOST_TERMS and solution.maximum.converged:
            with contextlib.suppress(InputError):  # the wider model may have too few rows
                is_faint = estimate.p_values.get(ROBUST, 0.0) > CLEAR_INEFFICIENCY
                robust = _robust_p_values(model, solution, columns, kind, is_faint)
    p_values = dict(estimate.p_values)
    for term in columns:
        p_values |= {f"no_effect[{term}]": usual[term], f"no_effect_robust[{term}]": robust[term]}
    estimate.p_values = p_values
    estimate.notes = [*estimate.notes, *_notes(usual, robust, model)]
    if model.has_mean or model.panel:
        estimate._remarks = [*estimate._remarks, _LOW_POWER]


def _terms_behind_u(
    extra: Mapping[str, Columns],
) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
    """Each term's column, and the names of its coefficients."""
    columns, coefficients = {}, dict[str, list[str]]()
    for option in (option for option in PREFIXES if option in extra):
        for term, column in zip(extra[option][1], extra[option][0].T, strict=True):
            if term != "Intercept":
                columns[term] = column
                coefficients.setdefault(term, []).append(PREFIXES[option] + term)
    return columns, coefficients


def _usual_p_value(estimate: Estimate, names: list[str]) -> float:
    """The fit's own test, which agrees with its intervals."""
    try:
        return estimate._source().test([Linear([name], [1.0]) for name in names]).p_value
    except InputError:  # on an edge there may be no errors
        return math.nan


def _robust_p_values(
    model: FrontierModel,
    solution: Solution,
    columns: Mapping[str, np.ndarray],
    kind: Kind,
    is_faint: bool,
) -> dict[str, float]:
    wide = _widened(model, columns, None)
    top = _highest(wide, [wide.embedded(model, solution.maximum.point), wide.few_starts()[0]])
    # The wrong law of u would share out a change in the noise between the two, so try the other.
    if rival := wide.with_other_law():
        rival_top = _highest(rival, [rival.embedded(wide, top.point)])
        if rival_top.loglik > top.loglik:
            wide, top = rival, rival_top
    nulls = {}
    for term in columns:
        narrow = _widened(wide, columns, term)
        null = _highest(narrow, [narrow.embedded(wide, top.point), narrow.few_starts()[0]])
        nulls[term] = narrow, null
        if null.loglik > top.loglik:
            top = _highest(wide, [wide.embedded(narrow, null.point), top.point])
    p_values = {}
    for term, (narrow, null) in nulls.items():
        robust_kind: Kind = "cluster" if kind in CLUSTERED else "sandwich"
        _, statistic = ratio_between((wide, Solution(top)), (narrow, null), robust_kind)
        df = len(wide.names) - len(narrow.names)
        if is_faint:  # the size of u is then all but free under the alternative too
            df += 1
        p_values[term] = float(chdtrc(df, statistic))
    return p_values


def _highest(model: FrontierModel, starts: list[np.ndarray]) -> Maximum:
    climbs = (model.search(start, ROUGH) for start in starts)
    return max(climbs, key=lambda climb: np.nan_to_num(climb.loglik, nan=-math.inf))


def _widened(
    model: FrontierModel, columns: Mapping[str, np.ndarray], dropped: str | None
) -> FrontierModel:
    """With these terms in the frontier and the noise, and with one of them no longer behind u."""
    rows = copy.copy(model.regression)
    within: Callable[[np.ndarray], np.ndarray] = model.deviations if model.within else np.asarray
    rows.x, rows.names = _with_columns((rows.x, rows.names), columns, within)
    rows.extra = {
        option: _without(terms, dropped) if option in PREFIXES else terms
        for option, terms in rows.extra.items()
    }
    rows.extra = {option: terms for option, terms in rows.extra.items() if terms[1]}
    if model.allows_noise_terms:
        constant = np.ones((rows.n, 1)), ["Intercept"]
        noise_terms = rows.extra.get("sigma_v_terms", constant)
        rows.extra["sigma_v_terms"] = _with_columns(noise_terms, columns, np.asarray)
    path = model.path
    if path and path.centre is not None:
        has_terms = set(rows.extra.get("scaling", (None, []))[1]) - {"Intercept"}
        path = scaling_factors.scaling(rows.extra["scaling"]) if has_terms else None
    return model.of_other_rows(rows, path)


def _with_columns(
    terms: Columns, columns: Mapping[str, np.ndarray], seen: Callable[[np.ndarray], np.ndarray]
) -> Columns:
    """Leave out any that the others already make, once they are ``seen`` as the model does."""
    matrix, names = terms
    for name, column in columns.items():
        visible, target = seen(matrix), seen(column)
        visible = visible / np.abs(matrix).max(axis=0)
        left = target - visible @ np.linalg.lstsq(visible, target, rcond=1e-10)[0]
        if np.linalg.norm(left) > 1e-6 * np.linalg.norm(column - column.mean()):
            matrix, names = np.c_[matrix, column], [*names, name]
    return matrix, names


def _without(terms: Columns, dropped: str | None) -> Columns:
    kept = [name != dropped for name in terms[1]]
    return terms[0][:, kept], [name for name in terms[1] if name != dropped]


def _notes(
    usual: Mapping[str, float], robust: Mapping[str, float], model: FrontierModel
) -> list[str]:
    notes = []
    allowed = "the noise or the frontier" if model.allows_noise_terms else "the frontier"
    if doubtful := [term for term in usual if usual[term] <= LEVEL < robust[term]]:
        notes.append(
            f"The effect on inefficiency of {_with_p(doubtful, robust)} is no longer clear once "
            f"the terms may also move {allowed}. So do not report it as a finding, nor as absent."
        )
    if hidden := [term for term in usual if robust[term] <= LEVEL < usual[term]]:
        notes.append(
            f"The robust test finds an effect on inefficiency of {_with_p(hidden, robust)}, which "
            f"the fit's own test does not. Try the terms in {allowed} too."
        )
    if untested := [t for t in usual if usual[t] <= LEVEL and math.isnan(robust[t])]:
        notes.append(
            f"No robust test could be made of {listing(untested)}, so an effect on {allowed} could "
            "be what looks like one on inefficiency."
        )
    return notes


def _with_p(terms: list[str], p_values: Mapping[str, float]) -> str:
    return listing(f"{term} (robust {shown(p_values[term])})" for term in terms)
