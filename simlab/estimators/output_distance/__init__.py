"""Rangkakulnuwat's output distance function and its decomposition of productivity growth."""

import math

import numpy as np
import pandas as pd

from dgp.errors import InputError
from dgp.parts import distance_translog as translog
from dgp.parts.productivity import Steps, output_oriented
from simlab.data.columns import name_rows, with_index_levels
from simlab.data.panel import Calendar
from simlab.data.roles import Columns, as_list, checked_shares
from simlab.estimate import Estimate
from simlab.estimate.fitted import Fitted
from simlab.estimators.output_distance.diagnostics import selection_test, serial_correlation_test
from simlab.families.averages import add_units
from simlab.families.distance_functions import Quantities, check_data
from simlab.families.firm_effects import FirmTerms, WithinIV, long_enough, time_columns
from simlab.families.frontiers.relative_efficiency import add_noise_level, relative_efficiency
from simlab.inference.estimator import estimator
from simlab.inference.instruments import WithInstruments, add_anderson_rubin, needs_anderson_rubin
from simlab.numerics.two_stage import Named

__all__ = ["check_data", "fit"]

# Below these returns to scale, shadow cost shares are ratios to almost nothing.
LEAST_RETURNS = 0.1


@estimator
def fit(
    data: pd.DataFrame,
    *,
    entity: str,
    time: str,
    outputs: Columns = None,
    inputs: Columns = None,
    instruments: list[str] | str = "lagged",
    shares: Columns = None,
    revenue_shares: Columns = None,
    group: str | None = None,
    inference: WithInstruments = "wald",
) -> Estimate:
    """Translog output distance function by fixed-effects 2SLS (Rangkakulnuwat, eq. 4 to 8).

    entity: column of firms
    time: column of periods: numbers, quarters, months or dates
    outputs: columns of outputs, in levels (if left out: y1, y2, ...); the first is the numeraire
    inputs: columns of inputs, in levels (if left out: x1, x2, ...)
    instruments: for the output ratios: lagged (the paper's), none, or columns, used as they are
    shares: columns of cost shares, in the order of the inputs, for the input price effect
    revenue_shares: columns of revenue shares, in the order of the outputs, for theirs
    group: column by whose values efficiency and growth are averaged
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    data = with_index_levels(data, entity, time, group)
    further = {"instruments": instruments, "shares": shares, "revenue_shares": revenue_shares}
    roles = check_data(data, entity, time, outputs, inputs, group, **further)
    given = Quantities(data, entity, time, roles)
    panel, position = given.panel, given.calendar.position
    ratios = given.outputs[:, 1:] - given.outputs[:, :1]
    values = np.c_[ratios, given.inputs, position - position.max() / 2]
    variables = translog.variable_names(len(roles["outputs"]), len(roles["inputs"]))
    y, x, names = -given.outputs[:, 0], translog.terms(values), translog.term_names(variables)
    lagged = as_list(instruments) == ["lagged"] and ratios.size > 0

    own, usable = time_columns(panel, "fourier"), (given.calendar.earlier() >= 0) | (not lagged)
    remedy = "Add periods" + (", or use other instruments: lags cost one." if lagged else ".")
    scored = long_enough(panel, usable, own.shape[1], remedy)
    rows, centred = scored & usable, values - values[scored].mean(axis=0)
    z, labels = _lagged(given, centred, names) if lagged else _outside(given, values, variables)
    terms = FirmTerms(panel.subset(rows), own[rows])
    columns_used = [f"{name}/{roles['outputs'][0]}" for name in roles["outputs"][1:]] + roles[
        "inputs"
    ]
    key = ", ".join(f"{v} = log({c})" for v, c in zip(variables, columns_used, strict=False))
    try:
        solved = WithinIV(terms, y[rows], (x[rows], names), (z[rows], labels))
    except InputError as error:
        raise InputError(f"{error.problem} Here {key}.") from None
    estimate = solved.estimate("cluster", terms.panel.n_firms / (terms.panel.n_firms - 1))

    calendar = Calendar(terms.panel.firm, position[rows], given.calendar.labels)
    excess, p = serial_correlation_test(solved, calendar)
    tests = {
        "no_selection": selection_test(solved, y[rows], x[rows], (z[rows], labels), calendar),
        "no_serial_correlation": p,
    }
    estimate.p_values = {**estimate.p_values, **{k: v for k, v in tests.items() if v == v}}
    estimate.statistics = {**estimate.statistics, "serial_correlation": excess}
    notes = [f"{key}. A first-order beta is the elasticity only where all of these are 0."]
    notes += [_LAGS_NOTE] * lagged + [_UNTESTED[name] for name in tests if math.isnan(tests[name])]

    # A firm's terms are refitted on all of its rows, those that only supplied a lag included.
    gaps = (x @ solved.coefficients - y)[scored]
    all_terms = FirmTerms(panel.subset(scored), own[scored])
    performance = gaps - all_terms.removed(gaps)
    distance = translog.OutputDistance(solved.coefficients, values[scored], len(roles["outputs"]))
    columns = _growth(given, scored, distance, performance)
    notes += _regularity(estimate, distance, columns["returns_to_scale"], given.rows.index[scored])
    estimate.notes = [*estimate.notes, *notes]
    kept = np.isin(np.arange(len(data)), np.flatnonzero(given.kept)[scored])
    by_output, by_input, _ = distance.elasticities()
    slopes = {f"elasticity_y{m}": column for m, column in enumerate(by_output.T, 1)}
    slopes |= {f"elasticity_x{k}": column for k, column in enumerate(by_input.T, 1)}
    add_units(estimate, data, kept, columns | slopes, group)
    response = given.outputs[scored, 0]
    estimate._fitted = Fitted(data, kept, response, response - gaps + performance, all_terms.panel)
    sizes = estimate.params["sigma_v"] * np.sqrt(all_terms.leverage)
    add_noise_level(estimate, sizes, position[scored])
    if needs_anderson_rubin(estimate, inference):
        add_anderson_rubin(estimate, solved, solved.df)
    return estimate


def _lagged(given: Quantities, centred: np.ndarray, names: list[str]) -> Named:
    """Each term that holds an output ratio gives way to its value in the period before.

    Unless the variables are centred, the lagged products would depend on their units.
    """
    x = translog.terms(centred)
    endogenous = np.array([name.startswith("beta_y") for name in names])
    labels = [f"the lag of {n}" if e else n for n, e in zip(names, endogenous, strict=True)]
    return np.where(endogenous, Steps(given.calendar.earlier()).before(x), x), labels


def _outside(given: Quantities, values: np.ndarray, variables: list[str]) -> Named:
    """The translog's terms, with any outside columns in place of the output ratios."""
    outside, n_ratios = given.roles["instruments"], given.outputs.shape[1] - 1
    if not outside:
        return translog.terms(values), translog.term_names(variables)
    if len(outside) < n_ratios or not n_ratios:
        problem = f"name a column for each output but the first: {n_ratios}, not {len(outside)}."
        raise InputError(problem, "instruments")
    shifters = given.further("instruments")
    for name, column in zip(outside, shifters.T, strict=True):
        if len(np.unique(column)) < 3:
            problem = f"{name!r} has under 3 values, so it cannot stand in for a ratio's square."
            raise InputError(f"{problem} Name one that varies more.", "instruments")
    z = translog.terms(np.c_[shifters - shifters.mean(axis=0), values[:, n_ratios:]])
    labels = translog.term_names([*(f"[{name}]" for name in outside), *variables[n_ratios:]])
    return z, [name.replace("beta_[", "the instrument [") for name in labels]


def _growth(
    given: Quantities, rows: np.ndarray, distance: translog.OutputDistance, performance: np.ndarray
) -> dict[str, np.ndarray]:
    """Efficiency is against the period's best firm, so that firm's progress is technical change."""
    whole = given.calendar
    calendar = Calendar(whole.firm[rows], whole.position[rows], whole.labels)
    present = calendar.wide(np.ones(len(performance), dtype=bool))
    efficiency = relative_efficiency(calendar.wide(performance), present)
    efficiency, elasticities = efficiency[calendar.firm, calendar.position], distance.elasticities()
    revenue, cost = (_shares(given, option, rows) for option in ("revenue_shares", "shares"))
    steps, logs = Steps(calendar.earlier()), (given.outputs[rows], given.inputs[rows])
    best = performance - np.log(efficiency)
    growth = output_oriented(steps, logs, elasticities, np.log(efficiency), revenue, cost, best)
    levels = {"efficiency": efficiency, "returns_to_scale": -elasticities[1].sum(axis=1)}
    return levels | growth | {"best_firm_change": steps.change(best)}


def _shares(given: Quantities, option: str, rows: np.ndarray) -> np.ndarray | None:
    if not given.roles[option]:
        return None
    others = checked_shares(given.rows, given.roles[option], option)[rows, 1:]
    return np.c_[1 - others.sum(axis=1), others]


def _regularity(
    estimate: Estimate, distance: translog.OutputDistance, returns: np.ndarray, index: pd.Index
) -> list[str]:
    """Add the share of rows that break each property, and return the notes on them."""
    shares = {name: float(rows.mean()) for name, rows in distance.breaches().items()}
    estimate.statistics = {**estimate.statistics, **{f"share_{k}": v for k, v in shares.items()}}
    found = [f"{k.replace('_', ' ')} in {v:.1%}" for k, v in shares.items() if v]
    notes = [f"Against theory, the fitted function is {', '.join(found)} of rows."] if found else []
    if (low := returns < LEAST_RETURNS).any():
        notes.append(
            f"Returns to scale are below {LEAST_RETURNS} in {name_rows(index, low)}. Shadow cost "
            "shares divide by them, so the scale effect is unreliable there. "
            "Unless cost shares are "
            "given, so are TFP growth, its means and its indices."
        )
    return notes


_LAGS_NOTE = (
    "Lagged instruments are not valid once firms' terms are removed, and less so if the noise is "
    "serially correlated. Prefer outside instruments."
)
_UNTESTED = {
    "no_selection": "No test of selection: too few firms enter or leave.",
    "no_serial_correlation": "No test of serial correlation: it needs firms with five periods.",
}
