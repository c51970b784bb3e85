"""Works out lag(x) in a formula: the same firm's value a period before, by the calendar."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError
from simlab.data.derived import with_derived
from simlab.data.panel import Panel
from simlab.data.table import Table

# No calendar is long enough for a lag with more digits, and a huge one would overflow.
MAX_LAG_DIGITS = 3


def with_lags(
    data: pd.DataFrame, texts: Sequence[str | None], entity: str | None, time: str | None
) -> tuple[pd.DataFrame, list[str | None], np.ndarray | None]:
    """Return the data with a column for each lag, the formulas rewritten to read them, and a mask.

    ``texts`` are the formulas. The mask marks the rows whose firm was there at every lag, and is
    None if there are no lags.
    """
    if not any(text and "lag" in text for text in texts):
        return data, list(texts), None

    lag = _Lag(data, entity, time)
    extended_data = data
    rewritten = list(texts)
    for position, text in enumerate(texts):
        if text:
            extended_data, rewritten[position] = with_derived(extended_data, text, {"lag": lag})

    if not lag.was_called:
        return extended_data, rewritten, None
    if len(data) and not lag.has_all_lags.any():
        problem = "no firm has enough periods in a row for these lags. Use fewer."
        raise InputError(problem, "formula")
    return extended_data, rewritten, lag.has_all_lags


class _Lag:
    """The function lag(...) for one set of data. It records which rows have every lag so far."""

    def __init__(self, data: pd.DataFrame, entity: str | None, time: str | None) -> None:
        self._data = data
        self._entity = entity
        self._time = time
        self.has_all_lags = np.ones(len(data), dtype=bool)
        self.was_called = False

    def __call__(self, values: np.ndarray, arguments: list[str]) -> np.ndarray:
        if self._entity is None:
            raise InputError("lag(...) needs the column of firms. Name it.", "entity")
        if self._time is None:
            raise InputError("lag(...) needs the column of periods. Name it.", "time")
        n_periods = _periods_to_lag(arguments)

        with warnings.catch_warnings(action="ignore", category=DataWarning):
            table = Table(self._data, [], {"entity": self._entity, "time": self._time})
        if not table.kept.any():
            raise InputError("no row has both a firm and a period. Check for an empty column.")
        earlier = Panel(table, str(self._entity), self._time).on_calendar().earlier(n_periods)
        has_earlier = earlier >= 0
        source_rows = np.flatnonzero(table.kept)[earlier]

        lagged = np.full(len(self._data), np.nan)
        lagged[table.kept] = np.where(has_earlier, values[source_rows], np.nan)

        # A lag of a lag is out of reach wherever the inner one was.
        has_inner_lag = self.has_all_lags[source_rows] | ~np.isnan(values[source_rows])
        self.has_all_lags[table.kept] &= has_earlier & has_inner_lag
        self.was_called = True
        return lagged


def _periods_to_lag(arguments: list[str]) -> int:
    """The k of lag(x, k), given the arguments after x."""
    if not arguments:
        return 1
    text = arguments[0]
    if len(arguments) > 1 or not text.isdecimal() or len(text) > MAX_LAG_DIGITS:
        raise InputError("write lag(x), or lag(x, k) with a whole number k.", "formula")
    return int(text)
