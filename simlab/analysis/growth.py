"""Productivity growth over time and by group, from a frontier or a distance function.

A fit's ``units`` have *rates*, which are the components of growth and their totals, and may have
*levels*, such as efficiency. Both are averaged over the rows of each period.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from dgp.parts.productivity import COMPONENTS, TOTALS
from simlab.analysis.efficiency import aligned
from simlab.data.columns import name_rows
from simlab.data.periods import in_order
from simlab.estimate import Estimate

_LEVELS = ("efficiency", "returns_to_scale")


@dataclass(frozen=True)
class Productivity:
    """Tables of productivity growth, in log differences, so components add up to ``tfp_growth``.

    ``growth`` and ``indices`` have a row for each period, or each group and period. An index is
    100 in the period before the first growth rate. ``summary`` has the mean, least and greatest of
    the periods' averages, as in Rangkakulnuwat's table 3. For a frontier, ``intervals`` has the
    ends of the 95% interval of each number in ``growth``.
    """

    growth: pd.DataFrame
    indices: pd.DataFrame
    summary: pd.DataFrame
    intervals: pd.DataFrame | None = None


def productivity(
    fit: Estimate, time: Any = None, group: Any = None, weights: Any = None
) -> Productivity:
    """Average a fit's components of productivity growth in each period.

    ``time``, ``group`` and ``weights`` are columns of the fit's data. ``time`` is by default the
    fit's own. With ``group``, the tables have a block for each group, and one for ``all``.
    """
    if not isinstance(fit, Estimate) or fit.units is None or "tfp_growth" not in fit.units:
        raise InputError(
            "this fit has no TFP growth. Use a distance function, or a frontier with entity and "
            "time whose formula logs its inputs."
        )
    if time is None:
        time = time_column_of(fit)
    if time is None:
        raise InputError("give the column of periods.", "time")

    rates = [name for name in (*COMPONENTS, *TOTALS) if name in fit.units]
    levels = [name for name in _LEVELS if name in fit.units]
    rows = _weighted_rows(fit.units[rates + levels], time, group, weights)
    # The same rows enter every component, or they would not add up.
    rows[rates] = rows[rates].where(rows[rates].notna().all(axis=1))
    if group is None:
        return _productivity_of(fit, rows, rates, levels)

    blocks = _blocks(rows)
    labels = [label for label, _ in blocks]
    results = [_productivity_of(fit, block, rates, levels) for _, block in blocks]

    def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, keys=labels, names=["group"])

    return Productivity(
        growth=stacked([result.growth for result in results]),
        indices=stacked([result.indices for result in results]),
        summary=stacked([result.summary for result in results]),
        intervals=stacked([result.intervals for result in results]) if fit._growth else None,
    )


def time_column_of(fit: Estimate) -> pd.Series | None:
    """The column that a fit was given as its time, or None if its units have no such column."""
    options = fit.model.get("options") or {}
    name = options.get("time")
    if not (fit._fitted and fit.units is not None and name in fit._fitted.data):
        return None
    column = fit._fitted.data[name]
    return column.set_axis(fit.units.index) if len(column) == len(fit.units) else None


def returns_by_period(fit: Estimate, time: Any, group: Any = None) -> pd.DataFrame:
    """Mean returns to scale, with a row for each period and a column for all and for each group."""
    assert fit.units is not None
    columns = {"value": fit.units["returns_to_scale"], "period": time}
    if group is not None:
        columns["group"] = group

    blocks = _blocks(aligned(**columns))
    means = [block.groupby("period", observed=True)["value"].mean() for _, block in blocks]
    return _in_order_of_time(pd.concat(means, axis=1, keys=[str(label) for label, _ in blocks]))


def malmquist_by_period(fit: Estimate, time: Any) -> pd.DataFrame:
    """The geometric mean of each index, with a row for each period that has one."""
    assert fit.units is not None
    log_indices = np.log(fit.units.drop(columns="efficiency"))
    rows = aligned(period=time, **dict(log_indices.items())).dropna(subset="malmquist")
    return _in_order_of_time(np.exp(rows.groupby("period", observed=True).mean()))


def _weighted_rows(units: pd.DataFrame, time: Any, group: Any, weights: Any) -> pd.DataFrame:
    """The rows of ``units`` that have a period, with that, their weight and any group.

    The column ``position`` has each row's position in ``units``.
    """
    columns = {name: units[name] for name in units}
    columns |= {"position": np.arange(len(units)), "period": time}
    if group is not None:
        columns["group"] = group
    if weights is not None:
        columns["weights"] = weights
    rows = aligned(**columns).dropna(subset="period")

    rows["weights"] = pd.to_numeric(rows.get("weights", 1.0), errors="coerce")
    has_values = rows[units.columns].notna().any(axis=1)
    has_valid_weight = rows["weights"] >= 0
    is_wrong = (has_values & ~has_valid_weight).to_numpy()
    if is_wrong.any():
        problem = f"give a number, 0 or above, in {name_rows(rows.index, is_wrong)}."
        raise InputError(problem, "weights")
    return rows


def _blocks(rows: pd.DataFrame) -> list[tuple[Any, pd.DataFrame]]:
    """All the rows, and then those of each group if they have groups. Each follows its label."""
    blocks = [("all", rows)]
    if "group" in rows:
        blocks.extend(rows.groupby("group", observed=True))
    return blocks


def _productivity_of(
    fit: Estimate, rows: pd.DataFrame, rates: list[str], levels: list[str]
) -> Productivity:
    """The tables for one block of rows."""
    means = _weighted_means_by_period(rows, rates + levels)
    growth = means[rates]
    indices = _indices(growth)
    summary = means.agg(["mean", "min", "max"]).T.rename_axis("quantity")
    intervals = _intervals(fit, rows, rates).reindex(growth.index) if fit._growth else None
    return Productivity(growth, indices, summary, intervals)


def _weighted_means_by_period(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    def weighted_sums(values: pd.DataFrame) -> pd.DataFrame:
        return values.mul(rows["weights"], axis=0).groupby(rows["period"], observed=True).sum()

    totals = weighted_sums(rows[columns])
    total_weights = weighted_sums(rows[columns].notna())
    return _in_order_of_time(totals / total_weights.where(total_weights > 0))


def _indices(growth: pd.DataFrame) -> pd.DataFrame:
    """Each rate cumulated to an index, which is 100 in the period before the first growth rate."""
    first_with_growth = int(growth["tfp_growth"].notna().to_numpy().argmax())
    base_period = max(first_with_growth - 1, 0)
    steps = growth.iloc[base_period:].copy()
    steps.iloc[0] = steps.iloc[0].fillna(0)
    # After a period with no firm to compare, the level is unknown.
    return 100 * np.exp(steps.cumsum(skipna=False))


def _intervals(fit: Estimate, rows: pd.DataFrame, rates: list[str]) -> pd.DataFrame:
    """The ends of the interval of each rate's weighted mean, with a row for each period."""
    assert fit._growth and fit._fitted
    was_fitted = fit._fitted.kept
    ends_by_period = {}
    for period, period_rows in rows.dropna(subset=rates).groupby("period", observed=True):
        weights = np.zeros(len(was_fitted))
        weights[period_rows["position"]] = period_rows["weights"]
        intervals = [fit._growth.interval(name, weights[was_fitted]) for name in rates]
        ends_by_period[period] = np.ravel(intervals)

    columns = [f"{name}_{end}" for name in rates for end in ("lower", "upper")]
    return pd.DataFrame.from_dict(ends_by_period, orient="index", columns=columns)


def _in_order_of_time(table: pd.DataFrame) -> pd.DataFrame:
    """A table whose index has periods, with its rows sorted by them."""
    return table.iloc[in_order(list(table.index))]
