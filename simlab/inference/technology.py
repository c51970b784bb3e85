"""Adds what a fit's formula implies: its elasticities, and its productivity growth."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simlab.data import formulas, translog
from simlab.data.table import Table
from simlab.estimate import Estimate
from simlab.inference.elasticities import add_elasticities
from simlab.inference.growth import add_growth
from simlab.inference.surface import Surface, has_log


def add_technology(estimate: Estimate, options: Mapping[str, Any]) -> None:
    """Add elasticities to the fit of a translog, and productivity growth to a panel's frontier."""
    fitted = estimate._fitted
    time = options.get("time")
    is_translog = "translog" in options.get("formula", "")
    is_frontier_over_time = bool(time and estimate._efficiency_after)
    if not fitted or not (is_translog or is_frontier_over_time):
        return

    last_price = translog.numeraire(options["formula"]) if is_translog else None
    if last_price:
        log_divisor = functools.partial(_log_of_price, last_price)
        estimate._fitted = replace(fitted, log_divisor=log_divisor)
    if not (fitted.formula and estimate._errors):
        return

    has_growth = bool(estimate._efficiency_after and fitted.panel and fitted.panel.has_periods)
    if has_growth and not is_translog:
        has_growth = _describes_technology(fitted.formula, time)
    if not (is_translog or has_growth):
        return

    surface = Surface(fitted.data[fitted.kept], fitted.formula, options.get("cost", False), time)
    if is_translog:
        add_elasticities(estimate, surface, fitted.formula)
    if has_growth and estimate.status != "not_converged":
        add_growth(estimate, surface)


def _describes_technology(formula: str, time: str | None) -> bool:
    """Whether a formula has a log or a term in time. With neither, it may be of anything."""
    if has_log(formula):
        return True
    _, regressors = formulas.split(formula)
    return time in regressors.variables


def _log_of_price(price: str, data: pd.DataFrame) -> np.ndarray:
    """The log of a price in each row, or NaN where the price is missing."""
    terms = formulas.parse(f"log({price})", "formula", intercept=False)
    table = Table(data, [("formula", terms)], {})
    matrix, _ = table.matrix(terms, "formula")
    logs = np.full(len(data), np.nan)
    logs[table.kept] = matrix[:, 0]
    return logs
