"""Finds totals, subtotals and means among a table's rows, by their numbers alone.

A row is a summary if so many of its numbers are the sum or the mean of a run of neighbouring rows,
to their printed digits, that chance cannot explain it.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

# About the largest share of tables without a summary in which one could be found.
CHANCE = 1e-4
# A row with a blank or a word where others have numbers is this much more likely to be one.
ODDNESS = 300
# Closing rows may also hold a median, a spread, a count or an extreme.
CLOSING_ROWS = 8
# A table with more rows is searched in fewer columns, and for shorter runs that have no label.
MANY_ROWS = 20_000


def summaries(frame: pd.DataFrame) -> np.ndarray:
    """Mark such rows."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return _summaries(frame)


def _summaries(frame: pd.DataFrame) -> np.ndarray:
    found = np.zeros(len(frame), dtype=bool)
    if len(frame) < 3 or not (table := _Numbers(frame)).values.size:
        return found
    n_closing = table.closing_rows()
    found[len(frame) - n_closing :] = True
    for _ in range(4):  # a grand total shows once the subtotals are gone
        rows, before = np.flatnonzero(~found), found.sum()
        found[table.summing_earlier(rows)] = True
        found[table.summing_earlier(np.flatnonzero(~found)[::-1])] = True
        if found[: len(frame) - max(n_closing, 1)].sum() > 1:
            found |= table.copies() & ~np.roll(found, 1)  # the subtotal of a group of one row
        if found.sum() == before:
            break
    return found


class _Numbers:
    """The columns that have the most digits, with one row of each array for each."""

    def __init__(self, frame: pd.DataFrame) -> None:
        large, columns = len(frame) > MANY_ROWS, []
        self.groups: list[np.ndarray] = []
        blanks = np.zeros(len(frame), dtype=bool)
        for _, column in frame.items():
            codes = pd.factorize(column.astype(str) if column.dtype == object else column)[0]
            if 0 < (np.diff(codes) != 0).mean() < 0.6 and len(self.groups) < 4:
                self.groups.append(codes)
            absent = column.isna().to_numpy()
            if column.dtype.kind in "fiu" or column.dtype == object:
                values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
                if np.isfinite(values).mean() >= 0.5 and np.nanstd(values) > 0:
                    absent = ~np.isfinite(values)
                    ties = (np.bincount(codes + 1)[codes + 1] - 1) / len(codes)
                    columns.append((np.where(absent, np.nan, values), ties))
            blanks |= absent & (absent.mean() < 0.4)
        columns.sort(key=lambda pair: pair[1].mean())
        kept: list[tuple[np.ndarray, np.ndarray]] = []
        for values, ties in columns:
            if len(kept) < (5 if large else 16) and not any(_alike(values, k) for k, _ in kept):
                kept.append((values, ties))
        self.values, self.ties = np.reshape(kept, (-1, 2, len(frame))).transpose(1, 0, 2)
        self.rounding = _rounding(self.values)
        self.usual_rounding = np.nanquantile(self.rounding, 0.25, axis=1)[:, None]
        # Round numbers, such as sacks of 50 kg, coincide more often than their digits suggest.
        ordinary = (self.rounding >= self.usual_rounding / 2) & (
            self.values <= np.nanquantile(self.values, 0.99, axis=1, method="lower")[:, None]
        )
        self.ties = np.maximum(self.ties, ordinary * np.median(self.ties, axis=1)[:, None])
        self.spread = np.nanmedian(
            np.abs(self.values - np.nanmedian(self.values, axis=1)[:, None]), axis=1
        )[:, None]
        self.odds, self.longest = np.where(blanks, ODDNESS, 1.0), 12 if large else 40

    def summing_earlier(self, rows: np.ndarray) -> np.ndarray:
        """Those of these rows that are the sum or the mean of some that come just before."""
        values, rounding, places = (
            self.values[:, rows],
            self.rounding[:, rows],
            np.arange(len(rows)),
        )
        sums, counts = (
            np.c_[np.zeros(len(values)), np.cumsum(v, axis=1)]
            for v in (np.nan_to_num(values), np.isfinite(values))
        )
        reach, found = rounding + 10 * self.usual_rounding, np.zeros(len(rows), dtype=bool)
        steps = np.fmin.reduce([np.abs(values - np.roll(values, k, axis=1)) for k in (1, 2)])
        for starts, tries in self._starts(rows):
            total, count = (v[:, :-1] - v[:, starts] for v in (sums, counts))
            wide = reach if tries > 1 else rounding + np.sqrt(count) * self.usual_rounding
            near = (np.abs(total - values) <= wide) | (np.abs(total / count - values) <= reach)
            at = np.flatnonzero(near.any(axis=0) & (places - starts >= 2))
            total, count = total[:, at], count[:, at]
            targets = [(total, np.sqrt(count)), (total / count, count**-0.5)]
            found[at] |= self._is_explained(rows[at], targets, tries * len(rows), steps[:, at])
        return rows[found]

    def copies(self) -> np.ndarray:
        """Mark the rows that have no number but those of the row above."""
        same = self.values == np.roll(self.values, 1, axis=1)
        return (same | np.isnan(self.values)).all(axis=0) & (same.sum(axis=0) > 1)

    def closing_rows(self) -> int:
        """How many of the last rows each give a statistic of all rows before them."""
        n = self.values.shape[1]
        for count in range(min(CLOSING_ROWS, n - 3), 0, -1):
            body = self.values[:, : n - count]
            plain = [f(body, axis=1) for f in (np.nanmean, np.nanmedian, np.nanmin, np.nanmax)]
            plain += [np.nanstd(body, axis=1, ddof=ddof) for ddof in (0, 1)]
            plain += [np.nanvar(body, axis=1, ddof=1), np.isfinite(body).sum(axis=1) * 1.0]
            targets = [(np.nansum(body, axis=1)[:, None], np.sqrt(n - count))]
            targets += [(statistic[:, None], 1 / np.sqrt(n - count)) for statistic in plain]
            rows = np.arange(n - count, n)
            explained = self._is_explained(rows, targets, 3)
            # A copy of the largest firm would pass for a maximum, so one must be a sum or mean.
            if explained.all() and self._is_explained(rows, targets[:2], 1).any():
                return count
        return 0

    def _starts(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
        """Where each row's run might begin, and how many such guesses are made."""
        places = np.arange(len(rows))
        yield 0 * places, 1
        gaps = np.r_[0, np.cumsum(np.abs(np.diff(rows)) > 1)]  # where a summary has been taken out
        after_odd = np.r_[0, np.cumsum(self.odds[rows] > 1)[:-1]]
        for codes in (gaps, after_odd, *(group[rows] for group in self.groups)):
            run_start = np.maximum.accumulate(places * np.r_[0, np.diff(codes) != 0])
            yield np.r_[0, run_start[:-1]], 1
        for length in range(2, min(self.longest, len(rows)) + 1):
            yield np.maximum(places - length, 0), self.longest

    def _is_explained(
        self,
        rows: np.ndarray,
        targets: list[tuple[np.ndarray, np.ndarray]],
        tries: int,
        steps: np.ndarray | None = None,
    ) -> np.ndarray:
        """Each target comes with the multiple of its column's rounding that it may be off by.

        Most of a row's numbers must agree. Within the table, so must at least two. There ``steps``
        are the distances to the rows just before, since a smooth series is near its own mean.
        """
        values, chances = self.values[:, rows], np.ones((len(self.values), len(rows)))
        for kind, (target, multiple) in enumerate(targets):
            tolerance = self.rounding[:, rows] + multiple * self.usual_rounding
            room = np.abs(values) if kind == 0 else np.minimum(self.spread, np.abs(values))
            room = room if steps is None else np.fmin(room, 2 * steps)
            chance = np.maximum(tolerance / room, self.ties[:, rows])
            chances = np.fmin(chances, np.where(np.abs(target - values) <= tolerance, chance, 1))
        counted = np.isfinite(values)
        if steps is not None:  # what a firm has in every period is also its mean
            counted &= ~(steps <= self.rounding[:, rows])
        chances[~counted] = 1
        telling, fewest = (chances < 0.3).sum(axis=0), 1 if steps is None else 2
        enough = (telling >= fewest) & (2 * telling >= counted.sum(axis=0))
        chance = np.minimum(2 * chances, 1).prod(axis=0) * tries / self.odds[rows]
        return enough & (chance < CHANCE)


def _rounding(values: np.ndarray) -> np.ndarray:
    """Half of each number's last printed place, but no less than single precision allows."""
    half = np.zeros_like(values)
    for decimals in range(7, -1, -1):
        half[np.abs(np.round(values, decimals) - values) <= 1e-12 * np.abs(values)] = (
            0.5 / 10**decimals
        )
    return half * 1.001 + 3e-7 * np.abs(values)


def _alike(first: np.ndarray, second: np.ndarray) -> bool:
    """A column that is a multiple of another is no further evidence."""
    ratios = (first / second)[:200]
    ratios = ratios[np.isfinite(ratios)]
    return len(ratios) > 2 and bool(np.ptp(ratios) <= 1e-3 * np.abs(ratios).max())
