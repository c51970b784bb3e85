"""Rangkakulnuwat's output distance function and its decomposition of productivity growth.

The model is -ln y1 = translog(log output ratios, log inputs, time) - u_it + v_it, where each firm's
u_it has its own constant, sine and cosine of time. Those terms are projected out, and the translog
is fitted by 2SLS, since the ratios move with the noise. A row's *performance* is the part of
ln y1 + translog that its firm's terms explain, and is higher for a better firm.

A row is *scored* if its firm has enough periods, and *fitted* if it also has its instruments.
"""

import math

import numpy as np
import pandas as pd

from dgp.errors import InputError
from dgp.parts import distance_translog as translog
from dgp.parts.productivity import Steps, output_oriented
from simlab.data.columns import name_rows, with_index_levels
from simlab.data.masks import narrowed
from simlab.data.panel import Calendar
from simlab.data.roles import ColumnChoice, as_list, checked_shares
from simlab.estimate import Estimate
from simlab.estimate.fitted import Fitted
from simlab.estimators.output_distance.diagnostics import selection_test, serial_correlation_test
from simlab.estimators.output_distance.instruments import lagged_instruments, outside_instruments
from simlab.families.averages import add_units
from simlab.families.distance_functions import Quantities, check_data
from simlab.families.firm_effects import FirmTerms, WithinIV, rows_of_long_firms, time_columns
from simlab.families.frontiers.relative_efficiency import add_noise_level, relative_efficiency
from simlab.inference.estimator import estimator
from simlab.inference.instruments import WithInstruments, add_anderson_rubin, needs_anderson_rubin
from simlab.numerics.two_stage import NamedColumns

__all__ = ["check_data", "fit"]

# Below these returns to scale, shadow cost shares are ratios to almost nothing.
LEAST_RETURNS = 0.1

_LAGS_NOTE = (
    "Lagged instruments are not valid once firms' terms are removed, and less so if the noise is "
    "serially correlated. Prefer outside instruments."
)
_UNTESTED = {
    "no_selection": "No test of selection: too few firms enter or leave.",
    "no_serial_correlation": "No test of serial correlation: it needs firms with five periods.",
}


@estimator
def fit(
    data: pd.DataFrame,
    *,
    entity: str,
    time: str,
    outputs: ColumnChoice = None,
    inputs: ColumnChoice = None,
    instruments: list[str] | str = "lagged",
    shares: ColumnChoice = None,
    revenue_shares: ColumnChoice = None,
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
    roles = check_data(
        data,
        entity,
        time,
        outputs,
        inputs,
        group,
        instruments=instruments,
        shares=shares,
        revenue_shares=revenue_shares,
    )
    quantities = Quantities(data, entity, time, roles)
    panel, position = quantities.panel, quantities.calendar.position

    ratios = quantities.outputs[:, 1:] - quantities.outputs[:, :1]
    variables = np.c_[ratios, quantities.inputs, position - position.max() / 2]
    variable_names = translog.variable_names(len(roles["outputs"]), len(roles["inputs"]))
    y = -quantities.outputs[:, 0]
    x = translog.terms(variables)
    names = translog.term_names(variable_names)

    uses_lags = as_list(instruments) == ["lagged"] and ratios.size > 0
    firm_columns = time_columns(panel, "fourier")
    if uses_lags:
        is_usable = quantities.calendar.earlier() >= 0
        remedy = "Add periods, or use other instruments: lags cost one."
    else:
        is_usable = np.ones(len(y), dtype=bool)
        remedy = "Add periods."
    is_scored = rows_of_long_firms(panel, is_usable, firm_columns.shape[1], remedy)
    is_fitted = is_scored & is_usable

    if uses_lags:
        centred_variables = variables - variables[is_scored].mean(axis=0)
        z, instrument_names = lagged_instruments(quantities, centred_variables, names)
    else:
        z, instrument_names = outside_instruments(quantities, variables, variable_names)

    firm_terms = FirmTerms(panel.subset(is_fitted), firm_columns[is_fitted])
    fitted_instruments = z[is_fitted], instrument_names
    legend = _legend(roles, variable_names)
    try:
        two_stage = WithinIV(firm_terms, y[is_fitted], (x[is_fitted], names), fitted_instruments)
    except InputError as error:
        raise InputError(f"{error.problem} Here {legend}.") from None
    n_firms = firm_terms.panel.n_firms
    estimate = two_stage.estimate("cluster", factor=n_firms / (n_firms - 1))

    notes = [f"{legend}. A first-order beta is the elasticity only where all of these are 0."]
    if uses_lags:
        notes.append(_LAGS_NOTE)
    estimate.notes = [*estimate.notes, *notes]
    calendar = Calendar(firm_terms.panel.firm, position[is_fitted], quantities.calendar.labels)
    _add_tests(estimate, two_stage, y[is_fitted], x[is_fitted], fitted_instruments, calendar)

    # A firm's terms are refitted on all of its rows, those that only supplied a lag included.
    gaps = (x @ two_stage.coefficients - y)[is_scored]
    scored_terms = FirmTerms(panel.subset(is_scored), firm_columns[is_scored])
    performance = gaps - scored_terms.removed(gaps)

    n_outputs = len(roles["outputs"])
    distance = translog.OutputDistance(two_stage.coefficients, variables[is_scored], n_outputs)
    columns = _row_columns(quantities, is_scored, distance, performance)
    scored_index = quantities.rows.index[is_scored]
    _add_regularity(estimate, distance, columns["returns_to_scale"], scored_index)

    is_in_units = narrowed(quantities.kept, is_scored)
    add_units(estimate, data, is_in_units, columns, group)
    response = quantities.outputs[is_scored, 0]
    fitted_values = response - gaps + performance
    estimate._fitted = Fitted(data, is_in_units, response, fitted_values, scored_terms.panel)
    performance_errors = estimate.params["sigma_v"] * np.sqrt(scored_terms.leverage)
    add_noise_level(estimate, performance_errors, position[is_scored])

    if needs_anderson_rubin(estimate, inference):
        add_anderson_rubin(estimate, two_stage, two_stage.df)
    return estimate


def _legend(roles: dict[str, list[str]], variable_names: list[str]) -> str:
    """Say what each variable but time stands for, as in "y2 = log(loans/fees), x1 = log(staff)"."""
    numeraire, *other_outputs = roles["outputs"]
    logged = [*(f"{name}/{numeraire}" for name in other_outputs), *roles["inputs"]]
    pairs = zip(variable_names, logged, strict=False)
    return ", ".join(f"{variable} = log({expression})" for variable, expression in pairs)


def _add_tests(
    estimate: Estimate,
    two_stage: WithinIV,
    y: np.ndarray,
    x: np.ndarray,
    instruments: NamedColumns,
    calendar: Calendar,
) -> None:
    """Add the tests of selection and serial correlation, or a note on each that cannot be had."""
    autocorrelation, serial_p_value = serial_correlation_test(two_stage, calendar)
    estimate.statistics = {**estimate.statistics, "serial_correlation": autocorrelation}
    p_values = {
        "no_selection": selection_test(two_stage, y, x, instruments, calendar),
        "no_serial_correlation": serial_p_value,
    }
    for name, p_value in p_values.items():
        if math.isnan(p_value):
            estimate.notes = [*estimate.notes, _UNTESTED[name]]
        else:
            estimate.p_values = {**estimate.p_values, name: p_value}


def _row_columns(
    quantities: Quantities,
    is_scored: np.ndarray,
    distance: translog.OutputDistance,
    performance: np.ndarray,
) -> dict[str, np.ndarray]:
    """Each scored row's efficiency, returns to scale, parts of growth, and elasticities.

    Efficiency is against the period's best firm, so that firm's progress is technical change.
    """
    all_rows = quantities.calendar
    calendar = Calendar(all_rows.firm[is_scored], all_rows.position[is_scored], all_rows.labels)
    is_present = calendar.wide(np.ones(len(performance), dtype=bool))
    by_firm_and_period = relative_efficiency(calendar.wide(performance), is_present)
    efficiency = by_firm_and_period[calendar.firm, calendar.position]
    best_performance = performance - np.log(efficiency)

    elasticities = distance.elasticities()
    output_elasticities, input_elasticities, _ = elasticities
    steps = Steps(calendar.earlier())
    growth = output_oriented(
        steps,
        (quantities.outputs[is_scored], quantities.inputs[is_scored]),
        elasticities,
        np.log(efficiency),
        _shares(quantities, "revenue_shares", is_scored),
        _shares(quantities, "shares", is_scored),
        best_performance,
    )

    columns = {"efficiency": efficiency, "returns_to_scale": -input_elasticities.sum(axis=1)}
    columns |= growth
    columns["best_firm_change"] = steps.change(best_performance)
    columns |= {f"elasticity_y{m}": column for m, column in enumerate(output_elasticities.T, 1)}
    columns |= {f"elasticity_x{k}": column for k, column in enumerate(input_elasticities.T, 1)}
    return columns


def _shares(quantities: Quantities, option: str, rows: np.ndarray) -> np.ndarray | None:
    """An option's shares in the marked rows, with the first set so that they add up to 1."""
    if not quantities.roles[option]:
        return None
    other_shares = checked_shares(quantities.rows, quantities.roles[option], option)[rows, 1:]
    return np.c_[1 - other_shares.sum(axis=1), other_shares]


def _add_regularity(
    estimate: Estimate, distance: translog.OutputDistance, returns: np.ndarray, index: pd.Index
) -> None:
    """Add the share of rows that break each property of a distance function, and notes on them."""
    shares = {name: float(rows.mean()) for name, rows in distance.breaches().items()}
    statistics = {f"share_{name}": share for name, share in shares.items()}
    estimate.statistics = {**estimate.statistics, **statistics}

    notes = []
    breaches = [
        f"{name.replace('_', ' ')} in {share:.1%}" for name, share in shares.items() if share
    ]
    if breaches:
        notes.append(f"Against theory, the fitted function is {', '.join(breaches)} of rows.")
    is_low = returns < LEAST_RETURNS
    if is_low.any():
        notes.append(
            f"Returns to scale are below {LEAST_RETURNS} in {name_rows(index, is_low)}. Shadow "
            "cost shares divide by them, so the scale effect is unreliable there. Unless cost "
            "shares are given, so are TFP growth, its means and its indices."
        )
    estimate.notes = [*estimate.notes, *notes]
