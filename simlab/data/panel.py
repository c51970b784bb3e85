"""Says which firm and period each row belongs to."""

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

# A calendar has a cell for every firm in every period, even in those that no firm has.
MAX_CALENDAR_PERIODS = 200
# A whole number below this is a year or a count. A larger one may be a date, such as 20190331.
SMALLEST_NUMERIC_DATE = 10_000
# Gaps between periods count as even up to this ratio, which allows for labels that were rounded.
EVEN_GAP_RATIO = 1.01
# A period may miss its place on the grid by this share of a step, for the same reason.
GRID_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Calendar:
    """Rows on an even grid of periods, in which a period that no firm has stays empty."""

    firm: np.ndarray  # of each row
    position: np.ndarray  # of each row on the grid
    labels: list[str]  # of each period of the grid

    def wide(self, values: np.ndarray) -> np.ndarray:
        """Lay out the rows' values as an array of (firm, period, ...), with 0 in the holes."""
        shape = (self.firm.max() + 1, len(self.labels), *values.shape[1:])
        result = np.zeros(shape, values.dtype)
        result[self.firm, self.position] = values
        return result

    def earlier(self, lag: int = 1) -> np.ndarray:
        """For each row, the firm's row ``lag`` periods before (after, if negative), or -1."""
        # Rows are counted from 1 and then shifted back, so that the holes hold -1.
        row_on_grid = self.wide(np.arange(len(self.firm)) + 1) - 1
        lagged_position = self.position - lag
        is_on_grid = (lagged_position >= 0) & (lagged_position < len(self.labels))
        lagged_rows = row_on_grid[self.firm, np.where(is_on_grid, lagged_position, 0)]
        return np.where(is_on_grid, lagged_rows, -1)


class Panel:
    """The firm and the period of each row of a table, as codes from 0.

    ``firm`` has each row's code, ``firms`` each firm's label, and ``sizes`` each firm's number of
    rows. Rows keep the user's order, which never matters.
    """

    def __init__(self, table: Table, entity: str, time: str | None) -> None:
        self.firm, self.firms = pd.factorize(table.labels[entity])
        self.n_firms = len(self.firms)
        self.sizes = np.bincount(self.firm).astype(float)
        self._time_column = time or ""
        if time is None:
            return

        # Periods are coded in the order in which they first appear, and not yet by the calendar.
        self._period_codes, labels = pd.factorize(table.labels[time])
        self._period_labels = list(labels)
        self._refuse_repeats(table.index, entity, labels)
        if not all(map(_is_year_or_count, labels)):
            self._merge_reporting_dates()

    @property
    def has_periods(self) -> bool:
        """Whether a column names the periods."""
        return bool(self._time_column)

    @property
    def times(self) -> np.ndarray:
        """Each row's place on the calendar. Uneven gaps between periods get a warning."""
        times = calendar(self._period_labels, self._time_column)
        gaps = np.diff(np.sort(times))
        if len(gaps) and gaps.max() > EVEN_GAP_RATIO * gaps.min():
            widest = int(gaps.argmax())
            before, after = self.periods[widest : widest + 2]
            warnings.warn(
                f"The periods are uneven: {after} comes {gaps.max() / gaps.min():.3g} steps after "
                f"{before}. If that is not so, number them in order.",
                DataWarning,
                stacklevel=2,
            )
        return times[self._period_codes]

    @property
    def period(self) -> np.ndarray:
        """Each row's position in ``periods``."""
        return np.argsort(self._period_order)[self._period_codes]

    @property
    def periods(self) -> list[str]:
        """The labels of the periods, sorted by the calendar if they have one, or else as text."""
        labels = (self._period_labels[code] for code in self._period_order)
        return [str(label).removesuffix(".0").removesuffix(" 00:00:00") for label in labels]

    def periods_and_unit(self) -> tuple[int | None, str | None]:
        """The number of periods and their unit, such as "year". Each is None if it is unknown."""
        if not self.has_periods:
            return None, None
        return len(self._period_labels), unit_of(self._period_labels)

    def subset(self, rows: np.ndarray) -> Self:
        """The panel of the marked rows, with firms numbered anew. The periods stay as they are."""
        part = copy.copy(self)
        part.firm, remaining_firms = pd.factorize(self.firm[rows])
        part.firms = self.firms[remaining_firms]
        part.n_firms = len(remaining_firms)
        part.sizes = np.bincount(part.firm).astype(float)
        if self.has_periods:
            part._period_codes = self._period_codes[rows]
        return part

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add up a vector, or each column of a matrix, over each firm's rows."""
        if values.ndim == 1:
            return np.bincount(self.firm, values, self.n_firms)
        return np.array([self.sums(column) for column in values.T]).reshape(-1, self.n_firms).T

    def means(self, values: np.ndarray) -> np.ndarray:
        """Average a vector, or each column of a matrix, over each firm's rows."""
        return (self.sums(values).T / self.sizes).T

    def wide(self, values: np.ndarray) -> np.ndarray:
        """Lay out the rows' values as an array of (firm, period, ...), with 0 in the holes."""
        return Calendar(self.firm, self.period, list(map(str, self._period_labels))).wide(values)

    def on_calendar(self) -> Calendar:
        """Place the rows on a grid whose step is the smallest between two periods."""
        times = np.sort(calendar(self._period_labels, self._time_column))
        steps = (times - times[0]) / np.diff(times).min(initial=np.inf)
        positions = np.round(steps)
        last_position = positions[-1]
        is_on_grid = np.abs(steps - positions).max() < GRID_TOLERANCE
        if not (is_on_grid and last_position < MAX_CALENDAR_PERIODS):
            raise InputError(
                f"column {self._time_column!r} must step evenly, gaps aside, through at most "
                f"{MAX_CALENDAR_PERIODS} periods. Number the periods 1, 2, ..."
            )

        # A period that no firm has is named after the last that some firm has, as in 2003+1.
        observed_labels = dict(zip(positions, self.periods, strict=True))
        labels = []
        last_observed = 0
        for position in range(int(last_position) + 1):
            if position in observed_labels:
                last_observed = position
                labels.append(observed_labels[position])
            else:
                labels.append(f"{observed_labels[last_observed]}+{position - last_observed}")
        return Calendar(self.firm, positions.astype(int)[self.period], labels)

    @cached_property
    def _period_order(self) -> np.ndarray:
        """The codes of the periods, from the earliest to the latest."""
        return in_order(self._period_labels)

    def _refuse_repeats(self, index: pd.Index, entity: str, period_labels: np.ndarray) -> None:
        """Refuse data in which a firm has two rows for one period."""
        firm_periods = pd.Index(self.firm * len(period_labels) + self._period_codes)
        if firm_periods.is_unique:
            return
        is_repeat = firm_periods.duplicated()
        first_repeat = int(is_repeat.argmax())
        firm = self.firms[self.firm[first_repeat]]
        period = period_labels[self._period_codes[first_repeat]]
        rows = name_rows(index, np.asarray(firm_periods == firm_periods[first_repeat]))
        raise InputError(
            f"{entity} {firm} has {self._time_column} {period} more than once, in {rows}. Keep "
            f"one row for each firm and period; {is_repeat.sum():,} in all are repeats."
        )

    def _merge_reporting_dates(self) -> None:
        """Replace dates by their year, quarter or month, if that is how often firms report."""
        periods = common_periods(self._period_labels, self._period_codes, self.firm)
        if not periods:
            return
        if len(set(periods)) < len(periods):
            warnings.warn(
                f"Firms report on different dates in column {self._time_column!r}, so each row is "
                f"placed in its {unit_of(periods)}. If that is not wanted, number the periods.",
                DataWarning,
                stacklevel=3,
            )
        period_of_row = np.array(periods, dtype=object)[self._period_codes]
        self._period_codes, labels = pd.factorize(period_of_row)
        self._period_labels = list(labels)


def _is_year_or_count(label: object) -> bool:
    return isinstance(label, int | np.integer) and bool(label < SMALLEST_NUMERIC_DATE)
