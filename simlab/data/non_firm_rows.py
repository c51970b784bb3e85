"""Finds the rows of a table that are not firms, and leaves them out or asks about them.

Numbers alone never remove a row: a firm's gap may have been filled in with its mean.
"""

import re
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError
from simlab.data.columns import name_rows
from simlab.data.reading import Reading
from simlab.data.summary_rows import CLOSING_ROWS, summaries

# A column's labels have a pattern if this share of them follow it.
USUAL = 0.8
# A number is out of range if it is this many times smaller or larger than all of its column's.
FAR = 10.0

_SUMMARY = re.compile(
    r"(?i)(grand |sub-?)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|n|count|obs"
    r"|observations|s\.?d|st(d|andard)\.? ?dev(iation)?|std|var(iance)?|weights?|multipliers?"
)


def foreign_rows(frame: pd.DataFrame, how: Reading, after_gap: int = 0) -> np.ndarray:
    """Mark the rows to leave out, and say so. ``after_gap`` rows close it after a blank one."""
    is_foreign = np.zeros(len(frame), dtype=bool)
    if how.keep_rows or not how.has_firms or len(frame) < 3:
        return is_foreign
    is_closing = np.arange(len(frame)) >= len(frame) - (
        after_gap if after_gap <= CLOSING_ROWS else 0
    )
    if _numbers_the_columns(frame):
        is_foreign[0] = True
        _announce(frame, is_foreign, "which only numbers the columns")
    is_summary = np.zeros(len(frame), dtype=bool)
    is_summary[~is_foreign] = summaries(frame[~is_foreign])
    if is_summary.any():
        is_foreign |= _not_firms(frame, is_summary, is_closing)
        is_foreign |= _further_statistics(frame, is_foreign & is_summary)
    is_closing &= ~is_foreign
    if is_closing.any() and 3 * is_closing.sum() <= len(frame):
        if (is_odd := is_closing & _looks_foreign(frame, ~is_foreign & ~is_closing)).any():
            raise _question(
                frame, is_odd, "that follows a blank one, and does not look like a firm"
            )
        message = f"After a blank row, {name_rows(frame.index, is_closing)} was taken for data."
        _warn(f"{message} If it is not, give {_drop_flag(frame, is_closing)}.")
    return is_foreign


def _not_firms(frame: pd.DataFrame, is_summary: np.ndarray, is_closing: np.ndarray) -> np.ndarray:
    """Of the rows whose numbers are sums or means, those that show it in another way too."""
    is_like, is_unlike = np.zeros((2, len(frame)), dtype=bool)
    for like, unlike in _likeness(frame, ~is_summary):
        is_like, is_unlike = is_like | like, is_unlike | unlike
    is_unlike |= is_closing
    is_at_end = (
        np.logical_and.accumulate(is_summary) | np.logical_and.accumulate(is_summary[::-1])[::-1]
    )
    is_certain = is_summary & (is_unlike | (~is_like & (is_at_end | _is_large(frame, is_summary))))
    is_firm = is_summary & ~is_certain & is_like & ~is_at_end
    if (is_doubtful := is_summary & ~is_certain & ~is_firm).any():
        raise _question(frame, is_doubtful, "whose numbers are totals or averages of other rows")
    _announce(frame, is_certain, "whose numbers are totals or averages of other rows")
    if is_firm.any():
        _warn(
            f"The numbers in {name_rows(frame.index, is_firm)} are totals or averages of other "
            "rows, but the labels are a firm's, so they were kept. To leave them out, give "
            f"{_drop_flag(frame, is_firm)}."
        )
    return is_certain


def _further_statistics(frame: pd.DataFrame, is_summary: np.ndarray) -> np.ndarray:
    """The last rows, if they follow a summary and each has a label such as N."""
    is_later = ~np.logical_or.accumulate(is_summary[::-1])[::-1]
    if not 0 < is_later.sum() <= CLOSING_ROWS or not is_summary.any():
        return np.zeros_like(is_later)
    labels = [_is_named_as_summary(column) for _, column in frame[is_later].items()]
    is_later &= np.any(labels, axis=0).all()
    _announce(frame, is_later, "whose labels name statistics")
    return is_later


def _likeness(frame: pd.DataFrame, is_firm: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each column: the rows whose labels are like the firms', and those that are unlike."""
    nobody = np.zeros(len(frame), dtype=bool)
    for _, column in frame.items():
        numbers = _as_numbers(column)
        is_of_numbers = np.isfinite(numbers[is_firm]).mean() > USUAL
        is_empty = np.isnan(numbers) if is_of_numbers else column.isna().to_numpy()
        if is_empty[is_firm].mean() > 1 - USUAL:
            continue
        yield nobody, is_empty
        texts = pd.Series(numbers if is_of_numbers else column.to_numpy()).map(str)
        is_known, repeats = (
            texts.isin(texts[is_firm]).to_numpy(),
            texts[is_firm].duplicated().mean(),
        )
        if is_of_numbers:
            if (np.nan_to_num(numbers[is_firm]) % 1 == 0).all():  # it may number firms or periods
                counts_rows = np.mean(np.diff(numbers[is_firm]) == 1) > USUAL
                is_next = np.r_[False, np.diff(numbers) == 1]
                yield (is_next if counts_rows else is_known & (repeats > 0.5)), nobody
            continue
        shapes = texts.str.replace(r"\d+", "0", regex=True)
        is_usual = (shapes == shapes[is_firm].mode()[0]).to_numpy()
        yield nobody, _is_named_as_summary(texts)
        if repeats > 0.5:
            yield is_known, ~is_known & ~is_usual
        elif is_usual[is_firm].mean() > USUAL:
            yield is_usual, ~is_usual


def _is_large(frame: pd.DataFrame, is_summary: np.ndarray) -> np.ndarray:
    """A subtotal is no smaller than the firm before it, or the one after, and a mean seldom is."""
    values = pd.DataFrame(np.abs([_as_numbers(column) for _, column in frame.items()]).T)
    firms = values.mask(np.broadcast_to(is_summary[:, None], values.shape))
    beside = [firms.ffill(), firms.ffill().shift(), firms.bfill(), firms.bfill().shift(-1)]
    smaller = [(values < other).any(axis=1) | other.isna().all(axis=1) for other in beside]
    is_above_earlier, is_above_later = ~(smaller[0] | smaller[1]), ~(smaller[2] | smaller[3])
    return np.asarray(is_above_earlier | is_above_later)


def _looks_foreign(frame: pd.DataFrame, is_firm: np.ndarray) -> np.ndarray:
    """A label such as Weights, or numbers that are all far from the firms'."""
    is_named, far = np.zeros(len(frame), dtype=bool), []
    for _, column in frame.items():
        sizes = np.abs(_as_numbers(column))
        if np.isfinite(sizes[is_firm]).mean() > USUAL:
            low, high = np.nanmin(sizes[is_firm]), np.nanmax(sizes[is_firm])
            far.append(~((low / FAR <= sizes) & (sizes <= FAR * high)))
        if column.dtype.kind == "O":
            is_named |= _is_named_as_summary(column.map(str))
    return is_named | (np.all(far, axis=0) if far else False)


def _numbers_the_columns(frame: pd.DataFrame) -> bool:
    """As in 1, 2, 3 or (1), (2), (3), above columns that mostly hold other things."""
    cells = [str(cell).strip("()[]").removesuffix(".0") for cell in frame.iloc[0]]
    digits = [cell for cell in cells if cell.isdecimal()]
    counted = [str(number) for number in range(1, len(digits) + 1)]
    if len(digits) < max(3, len(cells) - 1) or digits != counted:
        return False
    small = [
        np.isin(_as_numbers(column.iloc[1:]), range(2 * len(cells))).mean()
        for _, column in frame.items()
    ]
    return bool(np.mean(small) < 0.5 and np.prod(np.maximum(small, 0.01)) < 1e-3)


def _is_named_as_summary(texts: pd.Series) -> np.ndarray:
    return np.array([bool(_SUMMARY.fullmatch(str(text).rstrip(".:"))) for text in texts])


def _as_numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind not in "fiuO" or isinstance(column.dtype, pd.CategoricalDtype):
        return np.full(len(column), np.nan)
    return np.asarray(pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan))


def _drop_flag(frame: pd.DataFrame, rows: np.ndarray) -> str:
    lines = list(map(str, frame.index[rows]))
    return f"--drop-rows {','.join(lines) if len(lines) <= 40 else 'LINES'}"


def _question(frame: pd.DataFrame, rows: np.ndarray, what: str) -> InputError:
    return InputError(
        f"there is a row {what}: {name_rows(frame.index, rows)}. If it is no firm, give "
        f"{_drop_flag(frame, rows)}. If every row is one, give --keep-rows."
    )


def _announce(frame: pd.DataFrame, rows: np.ndarray, reason: str) -> None:
    if rows.any():
        _warn(f"Left out {name_rows(frame.index, rows)}, {reason}. To keep all, give --keep-rows.")


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
