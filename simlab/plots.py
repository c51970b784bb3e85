"""Figures of fits. Each returns a matplotlib Figure; they need the extra ``plots``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.analysis.efficiency import aligned, efficiency_of
from simlab.analysis.measures import Z_95
from simlab.data.periods import in_order
from simlab.estimate import Estimate

try:
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError("Plots need matplotlib. Install it: pip install matplotlib") from error

__all__ = ["efficiency_over_time", "speed_over_time"]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def speed_over_time(fit: Estimate) -> Figure:
    """Each period's speed of adjustment with its 95% interval, against instant adjustment."""
    names = [name for name in fit.params if name.startswith("lambda_")]
    if not names:
        raise InputError("this fit has no speeds of adjustment. Use dynamic-frontier.")
    axes = _axes([name.removeprefix("lambda_") for name in names], "Speed of adjustment")
    errors = [Z_95 * fit.std_errors.get(name, np.nan) for name in names]
    speeds = [fit.params[name] for name in names]
    axes.errorbar(range(len(names)), speeds, errors, marker="o", capsize=3, color=_COLOURS[0])
    axes.axhline(1, color="grey", linestyle="--")
    axes.set_ylim(0, 1.05)
    return axes.figure


def efficiency_over_time(fits: Mapping[str, Any], time: Any) -> Figure:
    """The mean and interquartile range of each fit's, or column's, efficiency in each period."""
    labels = list(pd.Series(time).dropna().unique())
    periods = [labels[i] for i in in_order(labels)]
    axes, lines = _axes(periods, "Efficiency"), []
    for number, fit in enumerate(fits.values()):
        groups = aligned(value=efficiency_of(fit), time=time).groupby("time")["value"]
        low, mean, high = (
            s.reindex(periods)
            for s in (groups.quantile(0.25), groups.mean(), groups.quantile(0.75))
        )
        colour, places = _COLOURS[number % len(_COLOURS)], range(len(periods))
        axes.fill_between(places, low, high, color=colour, alpha=0.15, linewidth=0)
        lines += axes.plot(places, mean, marker="o", color=colour)
    axes.legend(lines, map(_literal, fits), frameon=False)
    return axes.figure


def _axes(periods: list[Any], measure: str) -> Any:
    axes = Figure(figsize=(6.4, 3.6), layout="constrained").subplots()
    shown = range(0, len(periods), 1 + len(periods) // 10)
    axes.set_xticks(shown, [_literal(periods[i]) for i in shown])
    axes.set(xlabel="Period", ylabel=measure)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _literal(text: object) -> str:
    return str(text).replace("$", r"\$")
