"""Which firm and period each row belongs to."""

import copy
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError
from simlab.data.columns import name_rows
from simlab.data.periods import calendar, common_periods, in_order, unit_of
from simlab.data.table import Table

MAX_CALENDAR_PERIODS = 200


@dataclass(frozen=True)
class Calendar:
    """Rows on an even grid of periods, in which a period that no firm has stays empty."""

    firm: np.ndarray
    position: np.ndarray
    labels: list[str]

    def wide(self, values: np.ndarray) -> np.ndarray:
        """Rows laid out as (firm, period, ...), with 0 in the holes."""
        result = np.zeros((self.firm.max() + 1, len(self.labels), *values.shape[1:]), values.dtype)
        result[self.firm, self.position] = values
        return result

    def earlier(self, lag: int = 1) -> np.ndarray:
        """For each row, the firm's row ``lag`` periods before (after, if negative), or -1."""
        rows, wanted = self.wide(np.arange(len(self.firm)) + 1) - 1, self.position - lag
        inside = (wanted >= 0) & (wanted < len(self.labels))
        return np.where(inside, rows[self.firm, np.where(inside, wanted, 0)], -1)


class Panel:
    """Firms and periods as codes from 0. Rows keep the user's order, which never matters."""

    def __init__(self, table: Table, entity: str, time: str | None) -> None:
        self.firm, self.firms = pd.factorize(table.labels[entity])
        self.n_firms = len(self.firms)
        self.sizes = np.bincount(self.firm).astype(float)
        self._time = time or ""
        if time is None:
            return
        self._codes, labels = pd.factorize(table.labels[time])
        self._labels = list(labels)
        cells = pd.Index(self.firm * len(labels) + self._codes)
        if not cells.is_unique:
            first = int(cells.duplicated().argmax())
            firm, period = self.firms[self.firm[first]], labels[self._codes[first]]
            raise InputError(
                f"{entity} {firm} has {time} {period} more than once, in "
                f"{name_rows(table.index, np.asarray(cells == cells[first]))}. "
                "Keep one row for each firm "
                f"and period; {cells.duplicated().sum():,} in all are repeats."
            )
        counts = all(isinstance(label, int | np.integer) and label < 10_000 for label in labels)
        if not counts and (common := common_periods(self._labels, self._codes, self.firm)):
            if len(set(common)) < len(common):
                warnings.warn(
                    f"Firms report on different dates in column {time!r}, so each row is placed "
                    f"in its {unit_of(common)}. If that is not wanted, number the periods.",
                    DataWarning,
                    stacklevel=2,
                )
            self._codes, merged = pd.factorize(np.array(common, dtype=object)[self._codes])
            self._labels = list(merged)

    @property
    def has_periods(self) -> bool:
        """Whether a column names them."""
        return bool(self._time)

    @property
    def times(self) -> np.ndarray:
        """Each row's place on the calendar."""
        times = calendar(self._labels, self._time)
        gaps = np.diff(np.sort(times))
        if len(gaps) and gaps.max() > 1.01 * gaps.min():
            before, after = self.periods[int(gaps.argmax()) :][:2]
            warnings.warn(
                f"The periods are uneven: {after} comes {gaps.max() / gaps.min():.3g} steps after "
                f"{before}. If that is not so, number them in order.",
                DataWarning,
                stacklevel=2,
            )
        return times[self._codes]

    @property
    def period(self) -> np.ndarray:
        """Each row's position in ``periods``."""
        return np.argsort(self._order)[self._codes]

    @property
    def periods(self) -> list[str]:
        """The period labels, by the calendar if they have one, or else as text."""
        labels = (self._labels[i] for i in self._order)
        return [str(label).removesuffix(".0").removesuffix(" 00:00:00") for label in labels]

    def periods_and_unit(self) -> tuple[int | None, str | None]:
        """How many periods there are, if a column names them, and what the calendar counts."""
        return (len(self._labels), unit_of(self._labels)) if self._time else (None, None)

    def subset(self, rows: np.ndarray) -> Self:
        """The marked rows, with their firms numbered anew. The periods stay as they are."""
        part = copy.copy(self)
        part.firm, remaining = pd.factorize(self.firm[rows])
        part.firms, part.n_firms = self.firms[remaining], len(remaining)
        part.sizes = np.bincount(part.firm).astype(float)
        if self._time:
            part._codes = self._codes[rows]
        return part

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add up a vector, or each column of a matrix, over each firm's rows."""
        if values.ndim == 1:
            return np.bincount(self.firm, values, self.n_firms)
        return np.array([self.sums(column) for column in values.T]).reshape(-1, self.n_firms).T

    def means(self, values: np.ndarray) -> np.ndarray:
        """Each firm's mean."""
        return (self.sums(values).T / self.sizes).T

    def wide(self, values: np.ndarray) -> np.ndarray:
        """Rows laid out as (firm, period, ...), with 0 in the holes."""
        return Calendar(self.firm, self.period, list(map(str, self._labels))).wide(values)

    def on_calendar(self) -> Calendar:
        """Place the rows on a grid whose step is the smallest between two periods."""
        times = np.sort(calendar(self._labels, self._time))
        steps = (times - times[0]) / np.diff(times).min(initial=np.inf)
        places = np.round(steps)
        if not (np.abs(steps - places).max() < 1e-3 and places[-1] < MAX_CALENDAR_PERIODS):
            raise InputError(
                f"column {self._time!r} must step evenly, gaps aside, through at most "
                f"{MAX_CALENDAR_PERIODS} periods. Number the periods 1, 2, ..."
            )
        names = dict(zip(places, self.periods, strict=True))
        labels, last = [], 0
        for place in range(int(places[-1]) + 1):
            last = place if place in names else last
            labels.append(names.get(place, f"{names[last]}+{place - last}"))
        return Calendar(self.firm, places.astype(int)[self.period], labels)

    @cached_property
    def _order(self) -> np.ndarray:
        return in_order(self._labels)
