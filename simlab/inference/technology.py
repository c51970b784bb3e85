"""Adds what a fit's formula implies: its elasticities, and its productivity growth."""

import functools
import re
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
from simlab.inference.surface import Surface


def add_technology(estimate: Estimate, options: Mapping[str, Any]) -> None:
    """A formula in which no column is logged, and time has no term, may be of anything."""
    fitted, time = estimate._fitted, options.get("time")
    is_translog = "translog" in options.get("formula", "")
    if not (fitted and (is_translog or (time and estimate._efficiency_after))):
        return
    if is_translog and (last_price := translog.numeraire(options["formula"])):
        divisor = functools.partial(_log_of, last_price)
        estimate._fitted = replace(fitted, log_divisor=divisor)
    if not (fitted.formula and estimate._errors):
        return
    has_growth = bool(estimate._efficiency_after and fitted.panel and fitted.panel.has_periods)
    if not (is_translog or re.search(r"(?<![\w`])(log|ln)\(", fitted.formula)):
        has_growth = has_growth and time in formulas.split(fitted.formula)[1].variables
    if not (is_translog or has_growth):
        return
    surface = Surface(fitted.data[fitted.kept], fitted.formula, options.get("cost", False), time)
    if is_translog:
        add_elasticities(estimate, surface, fitted.formula)
    if has_growth and estimate.status != "not_converged":
        add_growth(estimate, surface)


def _log_of(price: str, data: pd.DataFrame) -> np.ndarray:
    terms = formulas.parse(f"log({price})", "formula", intercept=False)
    table, values = Table(data, [("formula", terms)], {}), np.full(len(data), np.nan)
    values[table.kept] = table.matrix(terms, "formula")[0][:, 0]
    return values
