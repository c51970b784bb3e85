"""Finds the rows of a table that are not firms, and leaves them out or asks about them.

A *summary* is a row whose numbers are sums or means of other rows. Numbers alone never remove a
row, since a firm's gap may have been filled in with its mean: its labels or its place must show it
too. The *closing* rows are the few that follow a blank row at the end of a table.
"""

import re
import warnings

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError
from simlab.data.columns import name_rows
from simlab.data.reading import Reading
from simlab.data.summary_rows import MAX_CLOSING_ROWS, find_summaries

# A column has a pattern if over this share of the firms follow it, which allows for a few slips.
PATTERN_SHARE = 0.8
# A number is out of range if it is this many times smaller or larger than all of its column's.
OUT_OF_RANGE_FACTOR = 10.0
# A first row of 1, 2, 3 only numbers the columns if a firm is less likely than this to look so.
NUMBERING_CHANCE = 1e-3
# A column with no small whole numbers still gets this chance of one, lest it decide alone.
MIN_CHANCE_PER_COLUMN = 0.01
# A longer list of rows would swamp a message.
MAX_LINES_IN_FLAG = 40

_SUMMARY_LABEL = re.compile(
    r"(?i)(grand |sub-?)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|n|count|obs"
    r"|observations|s\.?d|st(d|andard)\.? ?dev(iation)?|std|var(iance)?|weights?|multipliers?"
)


def find_non_firm_rows(frame: pd.DataFrame, reading: Reading, n_after_gap: int = 0) -> np.ndarray:
    """Mark the rows to leave out, and warn of them. A doubtful row raises an error that asks.

    ``n_after_gap`` is the number of rows that end the table after a blank one.
    """
    is_left_out = np.zeros(len(frame), dtype=bool)
    if reading.keep_rows or not reading.has_firms or len(frame) < 3:
        return is_left_out
    n_closing = n_after_gap if n_after_gap <= MAX_CLOSING_ROWS else 0
    is_closing = np.arange(len(frame)) >= len(frame) - n_closing

    if _first_row_numbers_the_columns(frame):
        is_left_out[0] = True
        _warn_left_out(frame, is_left_out, "which only numbers the columns")

    is_summary = np.zeros(len(frame), dtype=bool)
    is_summary[~is_left_out] = find_summaries(frame[~is_left_out])
    if is_summary.any():
        is_left_out |= _confirm_summaries(frame, is_summary, is_closing)
        is_left_out |= _statistics_after_summaries(frame, is_left_out & is_summary)

    _check_closing_rows(frame, is_closing & ~is_left_out, is_firm=~is_closing & ~is_left_out)
    return is_left_out


def _confirm_summaries(
    frame: pd.DataFrame, is_summary: np.ndarray, is_closing: np.ndarray
) -> np.ndarray:
    """Mark the summaries whose labels, place or size also show that they are no firms."""
    is_like_firm = np.zeros(len(frame), dtype=bool)
    is_unlike_firm = is_closing.copy()
    for _, column in frame.items():
        is_like, is_unlike = _compare_with_firms(column, ~is_summary)
        is_like_firm |= is_like
        is_unlike_firm |= is_unlike

    is_at_top = np.logical_and.accumulate(is_summary)
    is_at_bottom = np.logical_and.accumulate(is_summary[::-1])[::-1]
    is_at_end = is_at_top | is_at_bottom
    stands_out = is_at_end | _is_as_large_as_neighbours(frame, is_summary)

    is_confirmed = is_summary & (is_unlike_firm | (stands_out & ~is_like_firm))
    is_firm = is_summary & ~is_confirmed & is_like_firm & ~is_at_end
    is_doubtful = is_summary & ~is_confirmed & ~is_firm

    reason = "whose numbers are totals or averages of other rows"
    if is_doubtful.any():
        raise _doubtful_row_error(frame, is_doubtful, reason)
    _warn_left_out(frame, is_confirmed, reason)
    if is_firm.any():
        _warn(
            f"The numbers in {name_rows(frame.index, is_firm)} are totals or averages of other "
            "rows, but the labels are a firm's, so they were kept. To leave them out, give "
            f"{_drop_rows_flag(frame, is_firm)}."
        )
    return is_confirmed


def _statistics_after_summaries(frame: pd.DataFrame, is_summary: np.ndarray) -> np.ndarray:
    """Mark the few rows after the last summary, if each of them has a label such as N."""
    no_rows = np.zeros(len(frame), dtype=bool)
    is_later = ~np.logical_or.accumulate(is_summary[::-1])[::-1]
    if not (is_summary.any() and 0 < is_later.sum() <= MAX_CLOSING_ROWS):
        return no_rows

    labelled_by_column = [_is_summary_label(column) for _, column in frame[is_later].items()]
    if not np.any(labelled_by_column, axis=0).all():
        return no_rows
    _warn_left_out(frame, is_later, "whose labels name statistics")
    return is_later


def _check_closing_rows(frame: pd.DataFrame, is_closing: np.ndarray, is_firm: np.ndarray) -> None:
    """Ask about closing rows that do not look like firms, and warn of the others."""
    # Over a third of the table is a block of data, and no footer.
    if not is_closing.any() or 3 * is_closing.sum() > len(frame):
        return
    is_doubtful = is_closing & _looks_unlike_firms(frame, is_firm)
    if is_doubtful.any():
        description = "that follows a blank one, and does not look like a firm"
        raise _doubtful_row_error(frame, is_doubtful, description)
    _warn(
        f"After a blank row, {name_rows(frame.index, is_closing)} was taken for data. "
        f"If it is not, give {_drop_rows_flag(frame, is_closing)}."
    )


def _compare_with_firms(column: pd.Series, is_firm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows whose cell in this column is like the firms', and those whose cell is unlike.

    A row may be neither, and most are in a column of measurements.
    """
    no_rows = np.zeros(len(column), dtype=bool)
    numbers = _as_numbers(column)
    holds_numbers = np.isfinite(numbers[is_firm]).mean() > PATTERN_SHARE
    is_empty = np.isnan(numbers) if holds_numbers else column.isna().to_numpy()
    if is_empty[is_firm].mean() > 1 - PATTERN_SHARE:
        return no_rows, no_rows

    texts = pd.Series(numbers if holds_numbers else column.to_numpy()).map(str)
    is_label_of_firm = texts.isin(texts[is_firm]).to_numpy()
    labels_repeat = texts[is_firm].duplicated().mean() > 0.5

    if holds_numbers:
        # Only whole numbers can be labels, of firms or of periods.
        if not (np.nan_to_num(numbers[is_firm]) % 1 == 0).all():
            return no_rows, is_empty
        counts_the_rows = np.mean(np.diff(numbers[is_firm]) == 1) > PATTERN_SHARE
        if counts_the_rows:
            continues_the_count = np.r_[False, np.diff(numbers) == 1]
            return continues_the_count, is_empty
        return is_label_of_firm & labels_repeat, is_empty

    # "Farm 7" and "Farm 12" have the same shape.
    shapes = texts.str.replace(r"\d+", "0", regex=True)
    has_commonest_shape = (shapes == shapes[is_firm].mode()[0]).to_numpy()
    is_unlike = is_empty | _is_summary_label(texts)
    if labels_repeat:
        return is_label_of_firm, is_unlike | (~is_label_of_firm & ~has_commonest_shape)
    if has_commonest_shape[is_firm].mean() > PATTERN_SHARE:
        return has_commonest_shape, is_unlike | ~has_commonest_shape
    return no_rows, is_unlike


def _is_as_large_as_neighbours(frame: pd.DataFrame, is_summary: np.ndarray) -> np.ndarray:
    """Mark the rows that are in no column smaller than the firms before them, or those after.

    A subtotal is that large, and a mean seldom is.
    """
    sizes = pd.DataFrame(np.abs([_as_numbers(column) for _, column in frame.items()]).T)
    firm_sizes = sizes.mask(np.broadcast_to(is_summary[:, None], sizes.shape))

    def is_as_large_as(neighbour: pd.DataFrame) -> pd.Series:
        return ~((sizes < neighbour).any(axis=1) | neighbour.isna().all(axis=1))

    earlier_firm = firm_sizes.ffill()
    later_firm = firm_sizes.bfill()
    tops_earlier = is_as_large_as(earlier_firm) & is_as_large_as(earlier_firm.shift())
    tops_later = is_as_large_as(later_firm) & is_as_large_as(later_firm.shift(-1))
    return np.asarray(tops_earlier | tops_later)


def _looks_unlike_firms(frame: pd.DataFrame, is_firm: np.ndarray) -> np.ndarray:
    """Mark the rows that have a label such as Weights, or only numbers far from the firms'."""
    has_summary_label = np.zeros(len(frame), dtype=bool)
    out_of_range_by_column = []
    for _, column in frame.items():
        sizes = np.abs(_as_numbers(column))
        if np.isfinite(sizes[is_firm]).mean() > PATTERN_SHARE:
            lowest = np.nanmin(sizes[is_firm]) / OUT_OF_RANGE_FACTOR
            highest = np.nanmax(sizes[is_firm]) * OUT_OF_RANGE_FACTOR
            out_of_range_by_column.append(~((lowest <= sizes) & (sizes <= highest)))
        if column.dtype.kind == "O":
            has_summary_label |= _is_summary_label(column.map(str))

    if not out_of_range_by_column:
        return has_summary_label
    return has_summary_label | np.all(out_of_range_by_column, axis=0)


def _first_row_numbers_the_columns(frame: pd.DataFrame) -> bool:
    """Whether the first row is 1, 2, 3 or (1), (2), (3), above columns of mostly other things."""
    cells = [str(cell).strip("()[]").removesuffix(".0") for cell in frame.iloc[0]]
    whole_numbers = [cell for cell in cells if cell.isdecimal()]
    counting_numbers = [str(number) for number in range(1, len(whole_numbers) + 1)]
    if len(whole_numbers) < max(3, len(cells) - 1) or whole_numbers != counting_numbers:
        return False

    small_numbers = range(2 * len(cells))
    shares_of_small = [
        np.isin(_as_numbers(column.iloc[1:]), small_numbers).mean() for _, column in frame.items()
    ]
    chance = np.prod(np.maximum(shares_of_small, MIN_CHANCE_PER_COLUMN))
    return bool(np.mean(shares_of_small) < 0.5 and chance < NUMBERING_CHANCE)


def _is_summary_label(texts: pd.Series) -> np.ndarray:
    return np.array([bool(_SUMMARY_LABEL.fullmatch(str(text).rstrip(".:"))) for text in texts])


def _as_numbers(column: pd.Series) -> np.ndarray:
    """A column as floats, with NaN for whatever is not a number."""
    if column.dtype.kind not in "fiuO" or isinstance(column.dtype, pd.CategoricalDtype):
        return np.full(len(column), np.nan)
    return np.asarray(pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan))


def _drop_rows_flag(frame: pd.DataFrame, rows: np.ndarray) -> str:
    """The flag that would leave out the marked rows."""
    lines = list(map(str, frame.index[rows]))
    value = ",".join(lines) if len(lines) <= MAX_LINES_IN_FLAG else "LINES"
    return f"--drop-rows {value}"


def _doubtful_row_error(frame: pd.DataFrame, rows: np.ndarray, description: str) -> InputError:
    return InputError(
        f"there is a row {description}: {name_rows(frame.index, rows)}. If it is no firm, give "
        f"{_drop_rows_flag(frame, rows)}. If every row is one, give --keep-rows."
    )


def _warn_left_out(frame: pd.DataFrame, rows: np.ndarray, reason: str) -> None:
    if rows.any():
        _warn(f"Left out {name_rows(frame.index, rows)}, {reason}. To keep all, give --keep-rows.")


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
