"""lag(x) in a formula: the same firm's value a period before, by the calendar."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError
from simlab.data.derived import with_derived
from simlab.data.panel import Panel
from simlab.data.table import Table


def with_lags(
    data: pd.DataFrame, texts: Sequence[str | None], entity: str | None, time: str | None
) -> tuple[pd.DataFrame, list[str | None], np.ndarray | None]:
    """The data with a column for each lag, and the formulas that read those.

    The mask marks the rows whose firm was there at every lag. It is None if there are no lags.
    """
    if not any(text and "lag" in text for text in texts):
        return data, list(texts), None
    reached, used = np.ones(len(data), dtype=bool), []

    def lag(values: np.ndarray, arguments: list[str]) -> np.ndarray:
        for option, column, what in (("entity", entity, "firms"), ("time", time, "periods")):
            if column is None:
                raise InputError(f"lag(...) needs the column of {what}. Name it.", option)
        if len(arguments) > 1 or not all(a.isdecimal() and len(a) < 4 for a in arguments):
            raise InputError("write lag(x), or lag(x, k) with a whole number k.", "formula")
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            table = Table(data, [], {"entity": entity, "time": time})
        if not table.kept.any():
            raise InputError("no row has both a firm and a period. Check for an empty column.")
        earlier = Panel(table, str(entity), time).on_calendar().earlier(int([*arguments, "1"][0]))
        lagged, source = np.full(len(data), np.nan), np.flatnonzero(table.kept)[earlier]
        lagged[table.kept] = np.where(earlier >= 0, values[source], np.nan)
        # A lag of a lag is unreachable where the inner one was.
        inner = reached[source] | ~np.isnan(values[source])
        reached[table.kept] &= (earlier >= 0) & inner
        used.append(arguments)
        return lagged

    extended, rewritten = data, list(texts)
    for position, text in enumerate(texts):
        if text:
            extended, rewritten[position] = with_derived(extended, text, {"lag": lag})
    if len(data) and not reached.any():
        problem = "no firm has enough periods in a row for these lags. Use fewer."
        raise InputError(problem, "formula")
    return extended, rewritten, reached if used else None
