"""Productivity growth and its parts, from any frontier with firms and periods (Orea 2002).

The *parts* are technical change, efficiency change, the scale effect and their total. Each is a
difference in logs from the firm's row in the period before.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from dgp.parts.productivity import Steps, frontier_growth
from simlab.data.columns import spread, with_columns
from simlab.estimate import Estimate
from simlab.estimate.growth_errors import GrowthErrors
from simlab.estimate.uncertainty import LEVEL, critical
from simlab.inference.statistics import errors_behind_intervals
from simlab.inference.surface import Surface

# Derivatives come from moving the parameters by this share of their standard errors, over which
# the parts are almost linear.
DIFFERENCE_STEP = 1e-3
# An interval no wider than this is rounding: the model, or its boundary, has fixed the mean.
NEGLIGIBLE_WIDTH = 1e-9

# An array for each part of growth, by its name.
Parts = dict[str, np.ndarray]
# Takes the frontier's coefficients and each row's efficiency, and gives the parts.
Decomposition = Callable[[np.ndarray, np.ndarray], Parts]


def add_growth(estimate: Estimate, surface: Surface) -> None:
    """Add each row's parts of growth to ``units``, and their means to ``statistics``."""
    fitted = estimate._fitted
    assert fitted and fitted.panel and estimate.units is not None
    try:
        steps = Steps(fitted.panel.on_calendar().earlier())
    except InputError as error:
        estimate._remarks = [*estimate._remarks, f"Productivity is left out, as {error.problem}"]
        return
    has_no_predecessor = steps.earlier < 0
    if has_no_predecessor.all():
        return

    time_columns = _columns_of_time(surface, fitted.panel.period)
    quantities = [name for name in surface.quantities if name not in time_columns]
    if surface.cost and not surface.prices:  # the outputs cannot be told from the prices
        quantities = []
    decompose = _decomposition(surface, steps, time_columns, quantities)

    rows = estimate.units[fitted.kept]
    parts = decompose(surface.coefficients(estimate.params), rows["efficiency"].to_numpy())
    estimate.units = with_columns(estimate.units, spread(fitted.data.index, fitted.kept, parts))

    errors = errors_behind_intervals(estimate)
    parameter_root = errors.ordered(list(estimate.params)).root
    roots = _roots_of_parts(estimate, surface, decompose, parameter_root)
    # Rows that share one draw of u also share the error in its prediction.
    draw_of_u = fitted.panel.firm if estimate._has_lasting_u else np.arange(len(rows))
    growth_errors = GrowthErrors(
        parts, roots, _prediction_errors(rows), draw_of_u, steps.earlier, errors.df
    )
    estimate._growth = growth_errors

    _add_means(estimate, parts, growth_errors)
    estimate._remarks = [*estimate._remarks, _remark(surface, time_columns, quantities)]


def _columns_of_time(surface: Surface, period: np.ndarray) -> list[str]:
    """The trends, and other columns that only the period decides, unless they are logged."""
    _, first_row_of_period, period_codes = np.unique(period, return_index=True, return_inverse=True)
    first_rows = first_row_of_period[period_codes]

    time_columns = list(surface.trends)
    for name in surface.regressors.variables:
        is_logged = name in surface.columns and not surface.is_in_logs
        if name in time_columns or is_logged:
            continue
        codes, _ = pd.factorize(surface.data[name])
        if (codes == codes[first_rows]).all():
            time_columns.append(name)
    return time_columns


def _decomposition(
    surface: Surface, steps: Steps, time_columns: list[str], quantities: list[str]
) -> Decomposition:
    """A function that gives the parts for any coefficients and efficiencies."""
    term_shifts = _shifts_of_terms(surface, steps, time_columns)
    logs = np.array([surface.logs(name) for name in quantities]).T

    def decompose(coefficients: np.ndarray, efficiency: np.ndarray) -> Parts:
        scale = None
        if quantities:
            elasticities = [surface.elasticities[name].values(coefficients) for name in quantities]
            scale = np.array(elasticities).T, logs
        with np.errstate(all="ignore"):
            frontier_shift = term_shifts @ coefficients
            return frontier_growth(steps, np.log(efficiency), frontier_shift, scale, surface.cost)

    return decompose


def _shifts_of_terms(surface: Surface, steps: Steps, time_columns: list[str]) -> np.ndarray:
    """How much time alone has moved each term since the row before. It is NaN if there is none.

    The shift is the mean of the shifts at a firm's old and new inputs. For a translog that is the
    mean of its two derivatives in time, and it also suits dummies for the periods.
    """
    shifts = np.zeros_like(surface.design)
    if time_columns:
        now = surface.data
        before = surface.data.iloc[np.maximum(steps.earlier, 0)]
        new_inputs_old_time = now.assign(**{name: before[name].array for name in time_columns})
        old_inputs_new_time = before.assign(**{name: now[name].array for name in time_columns})
        sum_of_both_shifts = (
            steps.change(surface.design)
            + surface.design_at(old_inputs_new_time)
            - surface.design_at(new_inputs_old_time)
        )
        shifts = sum_of_both_shifts / 2
    shifts[steps.earlier < 0] = math.nan
    return shifts


def _roots_of_parts(
    estimate: Estimate, surface: Surface, decompose: Decomposition, parameter_root: np.ndarray
) -> Parts:
    """For each part, how the rows move with each independent error in the parameters.

    A parameter without an error is taken as known, unless it is a slope. Then the roots are NaN.
    """
    assert estimate._efficiency_after
    coefficients = surface.coefficients(estimate.params)
    unmoved = decompose(coefficients, estimate._efficiency_after({}))

    is_slope = np.array([estimate._role(name) == "slope" for name in estimate.params])
    if not np.isfinite(parameter_root[:, is_slope]).all() or "sigma_v = 0" in estimate.boundary:
        return {name: np.full((1, len(values)), math.nan) for name, values in unmoved.items()}

    moved = []
    for direction in np.linalg.qr(np.nan_to_num(parameter_root), mode="r"):
        step = dict(zip(estimate.params, DIFFERENCE_STEP * direction, strict=True))
        efficiency = estimate._efficiency_after(step)
        moved.append(decompose(coefficients + surface.coefficients(step), efficiency))

    roots = {}
    for name, values in unmoved.items():
        roots[name] = np.array([parts[name] - values for parts in moved]) / DIFFERENCE_STEP
    return roots


def _prediction_errors(rows: pd.DataFrame) -> np.ndarray:
    """The standard error that noise leaves in each row's u, read from its interval's width."""
    column = "u_transient" if "u_transient" in rows else "u"
    widths = (rows[f"{column}_upper"] - rows[f"{column}_lower"]).to_numpy()
    return np.asarray(widths / (2 * critical(LEVEL)))


def _add_means(estimate: Estimate, parts: Parts, growth_errors: GrowthErrors) -> None:
    """Add each part's mean over the rows that have a value, and its interval."""
    for name, values in parts.items():
        finite = values[np.isfinite(values)]
        mean = float(finite.mean()) if len(finite) else math.nan
        estimate.statistics = {**estimate.statistics, f"mean_{name}": mean}

        curve = functools.partial(growth_errors.interval, name, np.ones(len(values)))
        low, high = curve(LEVEL)
        if high - low > NEGLIGIBLE_WIDTH:
            estimate._set_interval(f"mean_{name}", curve)


def _remark(surface: Surface, time_columns: list[str], quantities: list[str]) -> str:
    """The sentences under a summary that say how growth was read from the formula."""
    sentences = ["Productivity growth is in log differences from the period before."]
    if not time_columns:
        sentences.append("The formula has no term in time, so technical change is 0.")
    if quantities:
        role = "outputs" if surface.cost else "inputs"
        if surface.is_in_logs:
            role = f"logs of the {role}"
        sentences.append(f"The scale effect takes {listing(quantities)} for the {role}.")
    elif surface.cost:
        sentences.append("For the scale effect and the total, mark the prices in a translog.")
    return " ".join(sentences)
