"""Tests that a term behind u has no effect on it, with and without trust in the rest of the model.

The *usual* test is the fit's own. But a term that moves only the noise, or shifts the frontier a
little, looks like one that moves inefficiency. So the *robust* test lets every such term enter the
frontier and log sigma_v too. It is the likelihood ratio of that wider model, over its design effect
(see ``ratio_tests``).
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
from simlab.families.frontiers.drawing import PREFIXES
from simlab.families.frontiers.model import FrontierModel
from simlab.families.frontiers.robust_skew import ROBUST_TEST, SIGNIFICANCE, p_value_text
from simlab.families.frontiers.scaled_form import INEFFICIENCY, OPTIONS_BEHIND_U
from simlab.inference.covariance import CLUSTERED, Kind
from simlab.likelihood.edges import Solution
from simlab.likelihood.indices import Columns
from simlab.likelihood.ratio_tests import ratio_between

# Each term's robust test takes a search of its own, so a long list of dummies gets none.
MOST_TERMS = 12
# These searches may leave this much unclimbed, which hardly moves a p-value.
SEARCH_TOLERANCE = 5e-3
# Inefficiency is faint unless its robust test has a smaller p-value than this.
CLEAR_INEFFICIENCY = 0.01
# A term is redundant if the others explain all but this share of its spread. In that regression,
# directions below the second number are taken for rounding.
REDUNDANT_SHARE = 1e-6
REDUNDANCY_RCOND = 1e-10

_LOW_POWER = (
    "This model can hardly tell an effect on inefficiency from one on the frontier, so "
    "no_effect_robust often misses a real effect. A large p-value does not show that there is none."
)


def add_effect_tests(
    estimate: Estimate, model: FrontierModel, solution: Solution, kind: Kind
) -> None:
    """Add ``no_effect[z]`` and ``no_effect_robust[z]`` for each term, and notes if they differ."""
    columns, coefficients = _terms_behind_u(model.regression.option_terms)
    if not columns:
        return

    if INEFFICIENCY in solution.absent:  # then no term has an effect on it
        usual_p = dict.fromkeys(columns, 1.0)
        robust_p = dict.fromkeys(columns, 1.0)
    else:
        usual_p = {term: _usual_p_value(estimate, names) for term, names in coefficients.items()}
        robust_p = dict.fromkeys(columns, math.nan)
        if len(columns) <= MOST_TERMS and solution.maximum.converged:
            is_faint = estimate.p_values.get(ROBUST_TEST, 0.0) > CLEAR_INEFFICIENCY
            with contextlib.suppress(InputError):  # the wider model may have too few rows
                robust_p = _robust_p_values(model, solution, columns, kind, is_faint)

    p_values = dict(estimate.p_values)
    for term in columns:
        p_values[f"no_effect[{term}]"] = usual_p[term]
        p_values[f"no_effect_robust[{term}]"] = robust_p[term]
    estimate.p_values = p_values
    estimate.notes = [*estimate.notes, *_disagreement_notes(usual_p, robust_p, model)]
    if model.has_mu or model.panel:
        estimate._remarks = [*estimate._remarks, _LOW_POWER]


def _terms_behind_u(
    terms_by_option: Mapping[str, Columns],
) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
    """Each term's column, and the names of its coefficients. It may be in several options."""
    columns = {}
    coefficients: dict[str, list[str]] = {}
    for option in OPTIONS_BEHIND_U:
        if option not in terms_by_option:
            continue
        matrix, names = terms_by_option[option]
        for term, column in zip(names, matrix.T, strict=True):
            if term != "Intercept":
                columns[term] = column
                coefficients.setdefault(term, []).append(PREFIXES[option] + term)
    return columns, coefficients


def _usual_p_value(estimate: Estimate, names: list[str]) -> float:
    """The fit's own test that these coefficients are 0, which agrees with its intervals."""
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
    """Each term's p-value in the wider model. ``is_faint`` says that inefficiency is not clear."""
    wide = _widened(model, columns, dropped=None)
    starts = [wide.embedded(model, solution.maximum.point), wide.few_starts()[0]]
    maximum = wide.highest_climb(starts, SEARCH_TOLERANCE)

    # The wrong law of u would share out a change in the noise between the two, so try the other.
    if rival := wide.with_other_law():
        rival_maximum = rival.search(rival.embedded(wide, maximum.point), SEARCH_TOLERANCE)
        if rival_maximum.loglik > maximum.loglik:
            wide, maximum = rival, rival_maximum

    null_fits = {}
    for term in columns:
        narrow = _widened(wide, columns, dropped=term)
        starts = [narrow.embedded(wide, maximum.point), narrow.few_starts()[0]]
        null = narrow.highest_climb(starts, SEARCH_TOLERANCE)
        null_fits[term] = narrow, null
        if null.loglik > maximum.loglik:  # the search of the wider model fell short
            starts = [wide.embedded(narrow, null.point), maximum.point]
            maximum = wide.highest_climb(starts, SEARCH_TOLERANCE)

    robust_kind: Kind = "cluster" if kind in CLUSTERED else "sandwich"
    p_values = {}
    for term, (narrow, null) in null_fits.items():
        _, statistic = ratio_between((wide, Solution(maximum)), (narrow, null), robust_kind)
        df = len(wide.names) - len(narrow.names)
        if is_faint:  # the size of u is then all but free under the alternative too
            df += 1
        p_values[term] = float(chdtrc(df, statistic))
    return p_values


def _widened(
    model: FrontierModel, columns: Mapping[str, np.ndarray], dropped: str | None
) -> FrontierModel:
    """The model with these terms in the frontier and the noise, and ``dropped`` not behind u."""
    regression = copy.copy(model.regression)
    as_fitted = model.deviations if model.within else np.asarray
    regression.x, regression.names = _with_columns(
        (regression.x, regression.names), columns, as_fitted
    )

    terms_by_option = {}
    for option, terms in regression.option_terms.items():
        matrix, names = _without_term(terms, dropped) if option in OPTIONS_BEHIND_U else terms
        if names:
            terms_by_option[option] = matrix, names
    if model.allows_noise_terms:
        constant = np.ones((regression.n, 1)), ["Intercept"]
        noise_terms = terms_by_option.get("sigma_v_terms", constant)
        terms_by_option["sigma_v_terms"] = _with_columns(noise_terms, columns, np.asarray)
    regression.option_terms = terms_by_option

    path = model.path
    if path and path.is_scaling:
        _, names = terms_by_option.get("scaling", (None, []))
        has_terms = any(name != "Intercept" for name in names)
        path = scaling_factors.scaling(terms_by_option["scaling"]) if has_terms else None
    return model.with_regression(regression, path)


def _with_columns(
    terms: Columns, columns: Mapping[str, np.ndarray], as_fitted: Callable[[np.ndarray], np.ndarray]
) -> Columns:
    """The terms, and after them each of the columns that those before it do not already span.

    ``as_fitted`` transforms columns as the model will, such as to deviations within firms.
    """
    matrix, names = terms
    for name, column in columns.items():
        regressors = as_fitted(matrix) / np.abs(matrix).max(axis=0)
        target = as_fitted(column)
        coefficients = np.linalg.lstsq(regressors, target, rcond=REDUNDANCY_RCOND)[0]
        unexplained = np.linalg.norm(target - regressors @ coefficients)
        if unexplained > REDUNDANT_SHARE * np.linalg.norm(column - column.mean()):
            matrix = np.c_[matrix, column]
            names = [*names, name]
    return matrix, names


def _without_term(terms: Columns, dropped: str | None) -> Columns:
    matrix, names = terms
    remains = [name != dropped for name in names]
    return matrix[:, remains], [name for name in names if name != dropped]


def _disagreement_notes(
    usual_p: Mapping[str, float], robust_p: Mapping[str, float], model: FrontierModel
) -> list[str]:
    """Notes on the terms that only one of the two tests finds an effect of."""
    doubtful, hidden, untested = [], [], []
    for term, p in usual_p.items():
        if p <= SIGNIFICANCE < robust_p[term]:
            doubtful.append(term)
        elif robust_p[term] <= SIGNIFICANCE < p:
            hidden.append(term)
        elif p <= SIGNIFICANCE and math.isnan(robust_p[term]):
            untested.append(term)

    def with_p_values(terms: list[str]) -> str:
        return listing(f"{term} (robust {p_value_text(robust_p[term])})" for term in terms)

    elsewhere = "the noise or the frontier" if model.allows_noise_terms else "the frontier"
    notes = []
    if doubtful:
        notes.append(
            f"The effect on inefficiency of {with_p_values(doubtful)} is no longer clear once "
            f"the terms may also move {elsewhere}. So do not report it as a finding, nor as absent."
        )
    if hidden:
        notes.append(
            f"The robust test finds an effect on inefficiency of {with_p_values(hidden)}, which "
            f"the fit's own test does not. Try the terms in {elsewhere} too."
        )
    if untested:
        notes.append(
            f"No robust test could be made of {listing(untested)}, so an effect on {elsewhere} "
            "could be what looks like one on inefficiency."
        )
    return notes
