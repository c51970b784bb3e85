"""Productivity growth and its parts, from any frontier with firms and periods (Orea 2002)."""

import functools
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from dgp.parts.productivity import Steps, of_frontier
from simlab.data.columns import spread, with_columns
from simlab.estimate import Estimate
from simlab.estimate.growth_errors import GrowthErrors
from simlab.estimate.uncertainty import LEVEL, critical
from simlab.inference.surface import Surface

# Derivatives come from moving the parameters by this share of their errors.
SMALL_MOVE = 1e-3
ROUNDING = 1e-9

Parts = dict[str, np.ndarray]


def add_growth(estimate: Estimate, surface: Surface) -> None:
    """Each row's parts go to ``units``, and their means to ``statistics`` with intervals."""
    fitted = estimate._fitted
    assert fitted and fitted.panel and estimate.units is not None
    try:
        steps = Steps(fitted.panel.on_calendar().earlier())
    except InputError as error:
        estimate._remarks = [*estimate._remarks, f"Productivity is left out, as {error.problem}"]
        return
    if (steps.earlier < 0).all():
        return
    clocks = _columns_of_time(surface, fitted.panel.period)
    quantities = [name for name in surface.quantities if name not in clocks]
    if surface.cost and not surface.prices:
        quantities = []
    parts_at = _decomposition(surface, steps, clocks, quantities)
    rows = estimate.units[fitted.kept]
    parts = parts_at(surface.coefficients(estimate.params), rows["efficiency"].to_numpy())
    estimate.units = with_columns(estimate.units, spread(fitted.data.index, fitted.kept, parts))

    errors = estimate._uncertainty.errors if estimate._uncertainty else estimate._reported_errors()
    roots = _roots(estimate, surface, parts_at, errors.ordered(list(estimate.params)).root)
    kind = "u_transient" if "u_transient" in rows else "u"
    hidden = (rows[f"{kind}_upper"] - rows[f"{kind}_lower"]).to_numpy() / (2 * critical(LEVEL))
    source = fitted.panel.firm if estimate._has_lasting_u else np.arange(len(rows))
    growth = GrowthErrors(parts, roots, hidden, source, steps.earlier, errors.df)
    estimate._growth = growth
    for name, values in parts.items():
        known = values[np.isfinite(values)]
        mean = float(known.mean()) if len(known) else math.nan
        estimate.statistics = {**estimate.statistics, f"mean_{name}": mean}
        curve = functools.partial(growth.interval, name, np.ones(len(rows)))
        low, high = curve(LEVEL)
        if high - low > ROUNDING:  # otherwise the model, or its boundary, has fixed it
            estimate._set_interval(f"mean_{name}", curve)
    estimate._remarks = [*estimate._remarks, _remark(surface, clocks, quantities)]


def _columns_of_time(surface: Surface, period: np.ndarray) -> list[str]:
    """Trends, and other columns that only the period decides, unless they are logged."""
    first_rows = np.unique(period, return_index=True)[1][np.unique(period, return_inverse=True)[1]]
    clocks = list(surface.trends)
    for name in surface.regressors.variables:
        if name not in clocks and (surface.is_in_logs or name not in surface.columns):
            codes = pd.factorize(surface.data[name])[0]
            if (codes == codes[first_rows]).all():
                clocks.append(name)
    return clocks


def _decomposition(
    surface: Surface, steps: Steps, clocks: list[str], quantities: list[str]
) -> Callable[[np.ndarray, np.ndarray], Parts]:
    """Gives the parts for any coefficients and efficiencies.

    The frontier's shift is the mean of its shifts at a firm's old and new inputs. For a translog
    that is the mean of its two derivatives in time, and it also suits dummies for the periods.
    """
    now, before = surface.data, surface.data.iloc[np.maximum(steps.earlier, 0)]
    shifts = np.zeros_like(surface.design)
    if clocks:
        old_time = now.assign(**{name: before[name].array for name in clocks})
        new_time = before.assign(**{name: now[name].array for name in clocks})
        shifts = steps.change(surface.design) + surface.design_at(new_time)
        shifts = (shifts - surface.design_at(old_time)) / 2
    shifts[steps.earlier < 0] = math.nan
    logs = np.array([surface.logs(name) for name in quantities]).T

    def parts_at(coefficients: np.ndarray, efficiency: np.ndarray) -> Parts:
        scale = None
        if quantities:
            elasticities = [surface.elasticities[name].at(coefficients) for name in quantities]
            scale = np.array(elasticities).T, logs
        with np.errstate(all="ignore"):
            return of_frontier(
                steps, np.log(efficiency), shifts @ coefficients, scale, surface.cost
            )

    return parts_at


def _roots(
    estimate: Estimate,
    surface: Surface,
    parts_at: Callable[[np.ndarray, np.ndarray], Parts],
    root: np.ndarray,
) -> Parts:
    """A parameter without an error is taken as known, unless it is a slope."""
    assert estimate._efficiency_after
    is_slope = np.array([estimate._role(name) == "slope" for name in estimate.params])
    coefficients = surface.coefficients(estimate.params)
    centre = parts_at(coefficients, estimate._efficiency_after({}))
    if not np.isfinite(root[:, is_slope]).all() or "sigma_v = 0" in estimate.boundary:
        return {name: np.full((1, len(values)), math.nan) for name, values in centre.items()}
    moved = []
    for direction in np.linalg.qr(np.nan_to_num(root), mode="r"):
        move = dict(zip(estimate.params, SMALL_MOVE * direction, strict=True))
        efficiency = estimate._efficiency_after(move)
        moved.append(parts_at(coefficients + surface.coefficients(move), efficiency))
    return {name: np.array([m[name] - centre[name] for m in moved]) / SMALL_MOVE for name in centre}


def _remark(surface: Surface, clocks: list[str], quantities: list[str]) -> str:
    sentences = ["Productivity growth is in log differences from the period before."]
    if not clocks:
        sentences.append("The formula has no term in time, so technical change is 0.")
    if quantities:
        kind = "outputs" if surface.cost else "inputs"
        logs = "logs of the " if surface.is_in_logs else ""
        sentences.append(f"The scale effect takes {listing(quantities)} for the {logs}{kind}.")
    elif surface.cost:
        sentences.append("For the scale effect and the total, mark the prices in a translog.")
    return " ".join(sentences)
