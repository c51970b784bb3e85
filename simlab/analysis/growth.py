"""Productivity growth over time and by group, from a frontier or a distance function."""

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
    """Growth is in log differences, so the components add up to ``tfp_growth``.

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
    """Average a fit's components in each period. The other arguments are columns of its data.

    With ``group``, the tables have a block for each group, and one for ``all``. ``time`` is by
    default the fit's own.
    """
    if not isinstance(fit, Estimate) or fit.units is None or "tfp_growth" not in fit.units:
        raise InputError(
            "this fit has no TFP growth. Use a distance function, or a frontier with entity and "
            "time whose formula logs its inputs."
        )
    if time is None and (time := own_periods(fit)) is None:
        raise InputError("give the column of periods.", "time")
    rates = [name for name in (*COMPONENTS, *TOTALS) if name in fit.units]
    levels = [name for name in _LEVELS if name in fit.units]
    labels = {"period": time, "group": group, "weights": weights}
    rows = aligned(
        **{name: fit.units[name] for name in rates + levels},
        place=np.arange(len(fit.units)),
        **{name: values for name, values in labels.items() if values is not None},
    ).dropna(subset="period")
    rows["weights"] = pd.to_numeric(rows.get("weights", 1.0), errors="coerce")
    wrong = (~(rows["weights"] >= 0) & rows[rates + levels].notna().any(axis=1)).to_numpy()
    if wrong.any():
        problem = f"give a number, 0 or above, in {name_rows(rows.index, wrong)}."
        raise InputError(problem, "weights")
    # The same rows enter every component, or they would not add up.
    rows[rates] = rows[rates].where(rows[rates].notna().all(axis=1))
    blocks = [("all", rows), *([] if group is None else rows.groupby("group", observed=True))]
    tables = [list(_tables(part, rates, levels)) for _, part in blocks]
    if fit._growth:
        for (_, part), own in zip(blocks, tables, strict=True):
            own.append(_intervals(fit, part, rates).reindex(own[0].index))
    if group is None:
        return Productivity(*tables[0])
    keys = [label for label, _ in blocks]
    return Productivity(
        *(pd.concat(t, keys=keys, names=["group"]) for t in zip(*tables, strict=True))
    )


def own_periods(fit: Estimate) -> pd.Series | None:
    """The column that a fit was given as its time."""
    name = (fit.model.get("options") or {}).get("time")
    if not (fit._fitted and fit.units is not None and name in fit._fitted.data):
        return None
    column = fit._fitted.data[name]
    return column.set_axis(fit.units.index) if len(column) == len(fit.units) else None


def returns_by_period(fit: Estimate, time: Any, group: Any = None) -> pd.DataFrame:
    """Mean returns to scale, with a row for each period and a column for all and for each group."""
    assert fit.units is not None
    labels = {"period": time} | ({} if group is None else {"group": group})
    rows = aligned(value=fit.units["returns_to_scale"], **labels)
    blocks = [("all", rows), *([] if group is None else rows.groupby("group", observed=True))]
    means = [block.groupby("period", observed=True)["value"].mean() for _, block in blocks]
    table = pd.concat(means, axis=1, keys=[str(label) for label, _ in blocks])
    return table.iloc[in_order(list(table.index))]


def malmquist_by_period(fit: Estimate, time: Any) -> pd.DataFrame:
    """The geometric mean of each index, with a row for each period that has one."""
    assert fit.units is not None
    indices = fit.units.drop(columns="efficiency")
    rows = aligned(period=time, **dict(np.log(indices).items())).dropna(subset="malmquist")
    table = np.exp(rows.groupby("period", observed=True).mean())
    return table.iloc[in_order(list(table.index))]


def _intervals(fit: Estimate, rows: pd.DataFrame, rates: list[str]) -> pd.DataFrame:
    assert fit._growth and fit._fitted
    ends = {}
    for period, part in rows.dropna(subset=rates).groupby("period", observed=True):
        weights = np.zeros(len(fit._fitted.kept))
        weights[part["place"]] = part["weights"]
        pairs = [fit._growth.interval(name, weights[fit._fitted.kept]) for name in rates]
        ends[period] = np.ravel(pairs)
    columns = [f"{name}_{end}" for name in rates for end in ("lower", "upper")]
    return pd.DataFrame.from_dict(ends, orient="index", columns=columns)


def _tables(
    rows: pd.DataFrame, rates: list[str], levels: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    values, periods = rows[rates + levels], rows["period"]
    totals, sizes = (
        part.mul(rows["weights"], axis=0).groupby(periods, observed=True).sum()
        for part in (values, values.notna())
    )
    means = (totals / sizes.where(sizes > 0)).iloc[in_order(list(totals.index))]
    known = means["tfp_growth"].notna().to_numpy()
    base = max(int(known.argmax()) - 1, 0)
    steps = means[rates].iloc[base:].copy()
    steps.iloc[0] = steps.iloc[0].fillna(0)
    # After a period with no firm to compare, the level is unknown.
    indices = 100 * np.exp(steps.cumsum(skipna=False))
    return means[rates], indices, means.agg(["mean", "min", "max"]).T.rename_axis("quantity")
