"""Makes a table of rows of cells: finds the names and the data, and leaves out the rest."""

import itertools
import re
import unicodedata
import warnings
from collections import Counter
from typing import Any

import pandas as pd

from dgp.errors import DataWarning, InputError
from simlab.data import numbers
from simlab.data.non_firm_rows import foreign_rows
from simlab.data.reading import Reading

_INVISIBLE = re.compile("[\0\u00ad\u200b\u2060\ufeff]")

# A row's number in its file, and its cells, which are text or, from a workbook, numbers.
Record = tuple[int, list[Any]]


def tidy(cell: str) -> str:
    """Make texts that look alike equal, so that one firm does not become two."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    return " ".join(cell.split())


def tabulate(
    records: list[Record], how: Reading, delimiter: str = "", text: str = ""
) -> pd.DataFrame:
    """``text`` is the whole file, in which quotes show what R meant."""
    blank = {line for line, cells in records if all(cell == "" for cell in cells)}
    records = [record for record in records if record[0] not in blank]
    if how.drop_rows:
        dropped = how.is_dropped([line for line, _ in records])
        records = [record for record, is_out in zip(records, dropped, strict=True) if not is_out]
    if records and re.fullmatch("sep=.?", "".join(map(str, records[0][1]))):
        records = records[1:]
    if len(records) < 2:
        raise InputError("the file has no data. It needs a row of column names, then the rows.")
    header, body = _header_and_body(records, delimiter, how.header_row)
    # A total, a source or a note often closes a table.
    while len(body) > 1 and _is_footer(body[-1][1], _filled_width(header), how.keep_rows):
        message = f"Line {body[-1][0]} was left out as a footer: {body.pop()[1][0]!r:.60}."
        warnings.warn(message, DataWarning, stacklevel=2)
    header = _with_row_names(header, body, how, text)
    _check_widths(header, body, delimiter)

    names = [name or f"column{i + 1}" for i, name in enumerate(header[: _filled_width(header)])]
    index = pd.Index([line for line, _ in body], name="line" if delimiter else "row")
    columns = {
        i: pd.Series([cells[i] for _, cells in body], index, dtype=object, name=name)
        for i, name in enumerate(names)
    }

    def converted(rows: Any) -> pd.DataFrame:
        parts = {key: column[rows] for key, column in columns.items()}
        found = numbers.convert(parts, how, delimiter == ",", text)
        return pd.DataFrame(found).set_axis(pd.Index(names), axis="columns")

    frame = converted(slice(None))
    gaps = [place for place, (line, _) in enumerate(body) if place and line - 1 in blank]
    # Blank rows that part the table into blocks say nothing of its end.
    summaries = foreign_rows(frame, how, len(body) - gaps[0] if len(gaps) == 1 else 0)
    # Without a label such as Total, a column may be one of numbers after all.
    return converted(~summaries) if summaries.any() else frame


def header_position(records: list[Record]) -> int:
    """The first row about as wide as the data, or all numbers. Those above it are titles."""
    filled = [[cell for cell in cells if cell != ""] for _, cells in records[:200]]
    with_numbers = [cells for cells in filled if any(map(numbers.is_number, cells))]
    typical = Counter(map(len, filled)).most_common(1)[0][0]
    if typical == 1 and len(with_numbers) > 2:  # notes may outnumber the rows
        typical = Counter(map(len, with_numbers)).most_common(1)[0][0]
    least = max(typical - 1, min(typical, 2))
    first = next(i for i, cells in enumerate(filled) if len(cells) >= least)
    if _all_numbers(filled[first]):
        while first and _all_numbers(filled[first - 1]):
            first -= 1
    return first


def _header_and_body(
    records: list[Record], delimiter: str, chosen: int | None
) -> tuple[list[str], list[Record]]:
    if chosen is not None:
        lines = [line for line, _ in records]
        if chosen not in lines:
            raise InputError(f"row {chosen} is blank, or beyond the end. Check it.", "--header-row")
        start = lines.index(chosen)
        return list(map(str, records[start][1])), records[start + 1 :]
    start = header_position(records)
    (line, first), body = records[start], records[start + 1 :]
    if delimiter != " " and _is_over_more_names(first, body):
        (line, second), body = body[0], body[1:]
        message = f"The names were taken from row {line}. To choose another, give --header-row."
        warnings.warn(message, DataWarning, stacklevel=2)
        stacked = itertools.zip_longest(first, second, fillvalue="")
        return [str(lower or upper) for upper, lower in stacked], body
    unnamed = _all_numbers(first)
    if delimiter == " " and body:  # its labels may be words, but not its numbers
        pairs = zip(first, body[0][1], strict=False)
        above_numbers = [above for above, below in pairs if numbers.is_number(below)]
        unnamed |= len(above_numbers) > 1 and _all_numbers(above_numbers)
    if not unnamed:
        return list(map(str, first)), body
    width = max(_filled_width(cells) for _, cells in records[start : start + 200])
    warnings.warn(
        f"Line {line} holds numbers, not names, so the columns are called column1 to "
        f"column{width}.",
        DataWarning,
        stacklevel=2,
    )
    return [f"column{i + 1}" for i in range(width)], records[start:]


def _is_over_more_names(first: list[Any], body: list[Record]) -> bool:
    """A heading that spans columns leaves one unnamed, whose name is then in the row below."""
    if len(body) < 2 or any(cell != "" and numbers.is_number(cell) for cell in body[0][1]):
        return False
    columns = itertools.zip_longest(first, body[0][1], body[1][1], fillvalue="")
    return any(
        upper == "" and lower.lower() not in numbers.MISSING and numbers.is_number(value)
        for upper, lower, value in list(columns)[1:]
    )


def _with_row_names(header: list[str], body: list[Record], how: Reading, text: str) -> list[str]:
    """R leaves its row names without a heading. That is certain only by its way of quoting."""
    longer = body and all(len(cells) == len(header) + 1 for _, cells in body)
    if not (longer and (how.row_names or any(cells[-1] for _, cells in body))):
        return header
    firsts, start = [cells[0] for _, cells in body], text[:200_000]
    quoted = (
        all(f'"{name}"' in start for name in header[:1] + header[-1:])
        and all(re.search(rf'^"{re.escape(name)}"', start, re.MULTILINE) for name in firsts[:3])
        and re.search(r'^".*[\s,;|]-?[\d.]+([\s,;|]|$)', start, re.MULTILINE)
    )
    if how.row_names or (header[0] and quoted and len(set(firsts)) == len(firsts)):
        return ["", *header]
    raise InputError(
        f"the rows have {len(header) + 1} fields, but the header has {len(header)}, so the names "
        "cannot be matched to the columns. If the first field only names the row, give "
        "--row-names. Otherwise add the missing name, or remove a doubled separator."
    )


def _check_widths(header: list[str], body: list[Record], delimiter: str) -> None:
    if not body:
        raise InputError("the file has no data. It needs a row of column names, then the rows.")
    width = _filled_width(header)
    for line, cells in body:
        if len(cells) < width or (len(cells) > len(header) and _filled_width(cells) > len(header)):
            raise InputError(
                f"line {line} has {len(cells)} fields, but the header has {len(header)}. Remove "
                f"it if it is not data, or put quotes around values that contain {delimiter!r}."
                + " Mark a missing value with NA."
                * (delimiter == " ")
            )
    if delimiter == "\t":  # tabs that line a table up can shift its names
        used = [
            any(cells[i : i + 1] not in ([], [""]) for _, cells in body) for i in range(len(header))
        ]
        if any(u and not name for u, name in zip(used[1:], header[1:], strict=True)):
            for name in (name for u, name in zip(used, header, strict=True) if name and not u):
                raise InputError(
                    f"column {name!r} is empty while another has no name, so the names may have "
                    "shifted. Remove any doubled tabs, or name every column."
                )


def _all_numbers(cells: list[Any]) -> bool:
    known = [cell for cell in cells if str(cell).lower() not in numbers.MISSING]
    return bool(known) and all(map(numbers.is_number, known))


def _is_footer(cells: list[Any], width: int, keeps_totals: bool) -> bool:
    first = str(cells[0])
    is_note = width > 2 and _filled_width(cells) == 1 and not first[:1].isdigit()
    is_total = re.fullmatch(r"(grand )?totals?:?|sum:?", first, re.IGNORECASE)
    return is_note or bool(is_total and not keeps_totals)


def _filled_width(cells: list[Any]) -> int:
    return max(i for i, cell in enumerate(cells) if cell != "") + 1
