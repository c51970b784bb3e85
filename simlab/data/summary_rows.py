"""Finds totals, subtotals and means among a table's rows, by their numbers alone.

A row is a *summary* if so many of its numbers are the sum or the mean of a *run* of neighbouring
rows, to their printed digits, that chance cannot explain it. The chance that a number agrees by
accident is taken as its rounding error over the range in which it might have fallen, and as no less
than the share of its column that it ties with. A row's chance is the product over its columns.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

# About the largest share of tables without a summary in which one could be found.
MAX_CHANCE = 1e-4
# An agreement is evidence only if its own chance is below this.
MAX_CHANCE_OF_EVIDENCE = 0.3
# A row with a blank or a word where others have numbers is this much more likely to be a summary.
ODDS_WITH_BLANK = 300
# A blank marks out its row only in a column of which less than this share is blank.
MAX_BLANK_SHARE = 0.4

# The last rows of a table may also hold a median, a spread, a count or an extreme. This many leaves
# room for about one of each.
MAX_CLOSING_ROWS = 8
# Each pass finds one level of totals, since a grand total shows once the subtotals are gone.
MAX_PASSES = 4
# A column parts the rows into groups, which may have subtotals, if it changes in under this share
# of them. That admits groups of two rows.
MAX_CHANGE_SHARE = 0.6

# These bound the time of the search. A table of over MANY_ROWS rows is searched in fewer columns,
# and for shorter runs among those that no label marks.
MANY_ROWS = 20_000
MAX_COLUMNS = 16
MAX_COLUMNS_WITH_MANY_ROWS = 5
MAX_RUN = 40
MAX_RUN_WITH_MANY_ROWS = 12
MAX_GROUPING_COLUMNS = 4
# A row is looked at closely only if it is within this many rounding errors of a sum or a mean.
SCREENING_ROUNDINGS = 10

# A number with more decimals counts as not rounded for print.
MAX_DECIMALS = 7
# A number has so many decimals if rounding to them changes it only by the error of doubles.
DOUBLE_PRECISION = 1e-12
# Numbers may have been stored or added in single precision, which errs by about this share.
SINGLE_PRECISION = 3e-7
# This lets a number pass that is off by exactly half of its last place.
HALF_PLACE_MARGIN = 1.001
# Numbers such as 2.50 seem more coarsely rounded than they are, so a column's rounding error is
# taken from the low end of those of its numbers.
TYPICAL_ROUNDING_QUANTILE = 0.25
# A number above this quantile of its column, as a total is, is unlikely to tie with another.
LARGE_QUANTILE = 0.99

# One column is a multiple of another if their ratio varies by no more than rounding might explain.
RATIO_TOLERANCE = 1e-3
# So many rows are enough to show that.
RATIO_SAMPLE_ROWS = 200


class _Column(NamedTuple):
    """A column of numbers."""

    values: np.ndarray  # NaN where a cell holds no number
    tie_shares: np.ndarray  # for each row, the share of the rows that are others with its value


class _Statistic(NamedTuple):
    """A statistic that a row may hold, for each column."""

    values: np.ndarray
    rounding_multiple: np.ndarray  # how many of its column's rounding errors it may be off by


def find_summaries(frame: pd.DataFrame) -> np.ndarray:
    """Mark the rows whose numbers are sums, means or closing statistics of other rows."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return _find_summaries(frame)


def _find_summaries(frame: pd.DataFrame) -> np.ndarray:
    n_rows = len(frame)
    is_summary = np.zeros(n_rows, dtype=bool)
    if n_rows < 3:
        return is_summary
    table = _NumberTable(frame)
    if not table.values.size:
        return is_summary

    n_closing = table.count_closing_statistics()
    is_summary[n_rows - n_closing :] = True
    for _ in range(MAX_PASSES):
        n_summaries_before = is_summary.sum()
        # A summary may stand below its rows, or above them.
        is_summary[table.summaries_of_earlier_rows(np.flatnonzero(~is_summary))] = True
        is_summary[table.summaries_of_earlier_rows(np.flatnonzero(~is_summary)[::-1])] = True

        n_subtotals = is_summary[: n_rows - max(n_closing, 1)].sum()
        if n_subtotals > 1:
            # The subtotal of a group of one row is a copy of that row.
            follows_summary = np.roll(is_summary, 1)
            is_summary |= table.copies_row_above() & ~follows_summary
        if is_summary.sum() == n_summaries_before:
            break
    return is_summary


class _NumberTable:
    """The columns of a frame that can best show a summary, which are those with the fewest ties.

    ``values`` and the other matrices are transposed: they have a row for each of those columns.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        has_many_rows = len(frame) > MANY_ROWS
        self._max_run = MAX_RUN_WITH_MANY_ROWS if has_many_rows else MAX_RUN
        max_columns = MAX_COLUMNS_WITH_MANY_ROWS if has_many_rows else MAX_COLUMNS

        columns, self._groupings, has_blank = _survey_columns(frame)
        self._prior_odds = np.where(has_blank, ODDS_WITH_BLANK, 1.0)
        columns = _most_informative(columns, max_columns)
        self.values, tie_shares = np.reshape(columns, (-1, 2, len(frame))).transpose(1, 0, 2)

        self._rounding = _rounding_errors(self.values)
        typical_rounding = np.nanquantile(self._rounding, TYPICAL_ROUNDING_QUANTILE, axis=1)
        self._typical_rounding = typical_rounding[:, None]

        # Round numbers, such as sacks of 50 kg, coincide more often than their digits suggest. So
        # an ordinary number counts as tying at least as often as is typical of its column.
        large_values = np.nanquantile(self.values, LARGE_QUANTILE, axis=1, method="lower")[:, None]
        is_ordinary = (self._rounding >= self._typical_rounding / 2) & (self.values <= large_values)
        typical_tie_shares = np.median(tie_shares, axis=1)[:, None]
        self._tie_shares = np.maximum(tie_shares, is_ordinary * typical_tie_shares)

        deviations = np.abs(self.values - np.nanmedian(self.values, axis=1)[:, None])
        self._median_deviation = np.nanmedian(deviations, axis=1)[:, None]

    def summaries_of_earlier_rows(self, rows: np.ndarray) -> np.ndarray:
        """Those of ``rows`` that are the sum or the mean of a run just before them in ``rows``."""
        values = self.values[:, rows]
        rounding = self._rounding[:, rows]
        positions = np.arange(len(rows))
        running_sums = _running_sums(np.nan_to_num(values))
        running_counts = _running_sums(np.isfinite(values))
        screen = rounding + SCREENING_ROUNDINGS * self._typical_rounding
        # Each number's distance to the nearer of the two before it.
        steps = np.fmin.reduce([np.abs(values - np.roll(values, lag, axis=1)) for lag in (1, 2)])

        is_summary = np.zeros(len(rows), dtype=bool)
        for starts, n_guesses in self._run_starts(rows):
            sums = running_sums[:, :-1] - running_sums[:, starts]
            counts = running_counts[:, :-1] - running_counts[:, starts]
            if n_guesses > 1:
                screen_of_sums = screen
            else:  # the run may be of any length, and its rounding errors add up
                screen_of_sums = rounding + np.sqrt(counts) * self._typical_rounding
            is_near_sum = np.abs(sums - values) <= screen_of_sums
            is_near_mean = np.abs(sums / counts - values) <= screen
            is_near = (is_near_sum | is_near_mean).any(axis=0)
            candidates = np.flatnonzero(is_near & (positions - starts >= 2))

            sums = sums[:, candidates]
            counts = counts[:, candidates]
            is_summary[candidates] |= self._agrees_beyond_chance(
                rows[candidates],
                total=_Statistic(sums, np.sqrt(counts)),
                others=[_Statistic(sums / counts, counts**-0.5)],
                n_tries=n_guesses * len(rows),
                steps=steps[:, candidates],
            )
        return rows[is_summary]

    def copies_row_above(self) -> np.ndarray:
        """Mark the rows that have no numbers but those of the row above, and at least two."""
        is_same = self.values == np.roll(self.values, 1, axis=1)
        return (is_same | np.isnan(self.values)).all(axis=0) & (is_same.sum(axis=0) > 1)

    def count_closing_statistics(self) -> int:
        """How many of the last rows each give a statistic of all the rows before them."""
        n_rows = self.values.shape[1]
        for n_closing in range(min(MAX_CLOSING_ROWS, n_rows - 3), 0, -1):
            n_firms = n_rows - n_closing
            total, mean, *others = _statistics_of(self.values[:, :n_firms])
            rows = np.arange(n_firms, n_rows)
            if not self._agrees_beyond_chance(rows, total, [mean, *others], n_tries=3).all():
                continue
            # A copy of the largest firm would pass for a maximum, so one must be a sum or a mean.
            if self._agrees_beyond_chance(rows, total, [mean], n_tries=1).any():
                return n_closing
        return 0

    def _run_starts(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
        """Yield guesses of the position in ``rows`` at which the run before each row begins.

        Each comes with the number of guesses of its kind, since more guesses give chance more room.
        """
        positions = np.arange(len(rows))
        yield np.zeros_like(positions), 1

        # A new block begins where a summary has been taken out, after a row with a blank, or where
        # a label changes.
        blocks_by_summaries = np.r_[0, np.cumsum(np.abs(np.diff(rows)) > 1)]
        blocks_by_blanks = np.r_[0, np.cumsum(self._prior_odds[rows] > 1)[:-1]]
        blocks_by_labels = [codes[rows] for codes in self._groupings]
        for blocks in (blocks_by_summaries, blocks_by_blanks, *blocks_by_labels):
            begins_block = np.r_[False, np.diff(blocks) != 0]
            block_starts = np.maximum.accumulate(positions * begins_block)
            yield np.r_[0, block_starts[:-1]], 1  # the start of the block of the row before

        for length in range(2, min(self._max_run, len(rows)) + 1):
            yield np.maximum(positions - length, 0), self._max_run

    def _agrees_beyond_chance(
        self,
        rows: np.ndarray,
        total: _Statistic,
        others: list[_Statistic],
        n_tries: int,
        steps: np.ndarray | None = None,
    ) -> np.ndarray:
        """Mark those of ``rows`` whose numbers match these statistics too well for chance.

        Most of a row's numbers must agree. ``n_tries`` is how many such comparisons are made.

        Rows within the table come with ``steps``, their distances to the rows just before, since a
        smooth series is near its own mean. At least two of such a row's numbers must agree.
        """
        values = self.values[:, rows]
        rounding = self._rounding[:, rows]

        def chance_of_agreeing(statistic: _Statistic, value_range: np.ndarray) -> np.ndarray:
            """For each number, the chance of its agreement by accident, or 1 if it disagrees."""
            if steps is not None:
                value_range = np.fmin(value_range, 2 * steps)
            tolerance = rounding + statistic.rounding_multiple * self._typical_rounding
            chance = np.maximum(tolerance / value_range, self._tie_shares[:, rows])
            return np.where(np.abs(statistic.values - values) <= tolerance, chance, 1)

        # A total might have been anything up to its size, but a mean lies among the other numbers.
        chances = np.fmin(np.ones(values.shape), chance_of_agreeing(total, np.abs(values)))
        range_of_others = np.minimum(self._median_deviation, np.abs(values))
        for statistic in others:
            chances = np.fmin(chances, chance_of_agreeing(statistic, range_of_others))

        is_counted = np.isfinite(values)
        if steps is not None:  # what a firm has in every period is also its mean
            is_counted &= ~(steps <= rounding)
        chances[~is_counted] = 1

        n_agreeing = (chances < MAX_CHANCE_OF_EVIDENCE).sum(axis=0)
        min_agreeing = 1 if steps is None else 2
        enough_agree = (n_agreeing >= min_agreeing) & (2 * n_agreeing >= is_counted.sum(axis=0))
        row_chance = np.minimum(2 * chances, 1).prod(axis=0) * n_tries / self._prior_odds[rows]
        return enough_agree & (row_chance < MAX_CHANCE)


def _survey_columns(frame: pd.DataFrame) -> tuple[list[_Column], list[np.ndarray], np.ndarray]:
    """Find a frame's columns of numbers, the columns that group its rows, and its rare blanks.

    Each grouping column is returned as codes, and the blanks as a mask of their rows.
    """
    columns = []
    groupings = []
    has_blank = np.zeros(len(frame), dtype=bool)
    for _, column in frame.items():
        codes, _ = pd.factorize(column.astype(str) if column.dtype == object else column)
        change_share = (np.diff(codes) != 0).mean()
        if 0 < change_share < MAX_CHANGE_SHARE:
            groupings.append(codes)

        is_blank = column.isna().to_numpy()
        if column.dtype.kind in "fiu" or column.dtype == object:
            values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
            if np.isfinite(values).mean() >= 0.5 and np.nanstd(values) > 0:
                is_blank = ~np.isfinite(values)
                n_equal = np.bincount(codes + 1)[codes + 1]  # a blank has the code -1
                tie_shares = (n_equal - 1) / len(codes)
                columns.append(_Column(np.where(is_blank, np.nan, values), tie_shares))
        if is_blank.mean() < MAX_BLANK_SHARE:
            has_blank |= is_blank
    return columns, groupings[:MAX_GROUPING_COLUMNS], has_blank


def _most_informative(columns: list[_Column], max_columns: int) -> list[_Column]:
    """The columns with the fewest ties. A multiple of another is no further evidence."""
    chosen: list[_Column] = []
    for column in sorted(columns, key=lambda column: column.tie_shares.mean()):
        if len(chosen) == max_columns:
            break
        if not any(_are_proportional(column.values, other.values) for other in chosen):
            chosen.append(column)
    return chosen


def _are_proportional(first: np.ndarray, second: np.ndarray) -> bool:
    ratios = (first / second)[:RATIO_SAMPLE_ROWS]
    ratios = ratios[np.isfinite(ratios)]
    return len(ratios) > 2 and bool(np.ptp(ratios) <= RATIO_TOLERANCE * np.abs(ratios).max())


def _rounding_errors(values: np.ndarray) -> np.ndarray:
    """Half of each number's last printed place, but no less than single precision allows."""
    half_places = np.zeros_like(values)
    for decimals in range(MAX_DECIMALS, -1, -1):
        change = np.abs(np.round(values, decimals) - values)
        half_places[change <= DOUBLE_PRECISION * np.abs(values)] = 0.5 / 10**decimals
    return half_places * HALF_PLACE_MARGIN + SINGLE_PRECISION * np.abs(values)


def _running_sums(values: np.ndarray) -> np.ndarray:
    """Along each row, the sums of the first 0, 1, 2, ... entries."""
    return np.c_[np.zeros(len(values)), np.cumsum(values, axis=1)]


def _statistics_of(values: np.ndarray) -> list[_Statistic]:
    """The statistics that may close a table. The total is first, and the mean second."""
    root_n = np.sqrt(values.shape[1])
    total = _Statistic(np.nansum(values, axis=1)[:, None], root_n)
    others = [
        np.nanmean(values, axis=1),
        np.nanmedian(values, axis=1),
        np.nanmin(values, axis=1),
        np.nanmax(values, axis=1),
        np.nanstd(values, axis=1, ddof=0),
        np.nanstd(values, axis=1, ddof=1),
        np.nanvar(values, axis=1, ddof=1),
        np.isfinite(values).sum(axis=1).astype(float),
    ]
    return [total, *(_Statistic(statistic[:, None], 1 / root_n) for statistic in others)]
