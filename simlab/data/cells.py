"""Makes a table of rows of cells: finds the names and the data, and leaves out the rest.

The *header* is the row of column names, and the *body* is the rows below it. ``delimiter`` is what
parted the cells in a text file, and is empty for a workbook.
"""

import itertools
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from dgp.errors import DataWarning, InputError
from simlab.data import numbers
from simlab.data.non_firm_rows import find_non_firm_rows
from simlab.data.reading import Reading

# A file's layout is judged from its start, so that judging a long file takes no longer.
SAMPLE_ROWS = 200
SAMPLE_CHARACTERS = 200_000

# The null, the soft hyphen, the zero-width space, the word joiner and the byte-order mark.
_INVISIBLE = re.compile("[\0\u00ad\u200b\u2060\ufeff]")
_NO_DATA = "the file has no data. It needs a row of column names, then the rows."


class Record(NamedTuple):
    """A row's number in its file, and its cells, which are text or, from a workbook, numbers."""

    line: int
    cells: list[Any]


def tidy(cell: str) -> str:
    """Make texts that look alike equal, so that one firm does not become two."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    return " ".join(cell.split())


def tabulate(
    records: list[Record], reading: Reading, delimiter: str = "", text: str = ""
) -> pd.DataFrame:
    """Make a frame of a file's rows, with numbers where the cells hold numbers.

    ``text`` is the whole file. Its quotes show what R meant, if R wrote it.
    """
    blank_lines = {line for line, cells in records if all(cell == "" for cell in cells)}
    records = _records_with_content(records, blank_lines, reading)
    if len(records) < 2:
        raise InputError(_NO_DATA)

    if reading.header_row is None:
        header, body = _find_header(records, delimiter)
    else:
        header, body = _split_at_header(records, reading.header_row)
    _remove_footers(header, body, reading.keep_rows)
    header = _with_heading_for_row_names(header, body, reading, text)
    _check_widths(header, body, delimiter)
    if delimiter == "\t":
        _check_names_have_not_shifted(header, body)

    names = [name or f"column{i + 1}" for i, name in enumerate(header[: _filled_width(header)])]
    index = pd.Index([record.line for record in body], name="line" if delimiter else "row")
    # Columns go by position, since two may have the same name.
    columns = {
        position: pd.Series([cells[position] for _, cells in body], index, dtype=object, name=name)
        for position, name in enumerate(names)
    }

    def frame_of(rows: Any) -> pd.DataFrame:
        selected = {position: column[rows] for position, column in columns.items()}
        converted = numbers.convert(selected, reading, delimiter == ",", text)
        return pd.DataFrame(converted).set_axis(pd.Index(names), axis="columns")

    frame = frame_of(slice(None))
    is_not_firm = find_non_firm_rows(frame, reading, _count_rows_after_gap(body, blank_lines))
    if is_not_firm.any():
        # Convert again: without a label such as Total, a column may be one of numbers after all.
        return frame_of(~is_not_firm)
    return frame


def header_position(records: list[Record]) -> int:
    """The position of the first row that is about as wide as the data, or is all numbers.

    The rows above it are titles.
    """
    rows = [[cell for cell in cells if cell != ""] for _, cells in records[:SAMPLE_ROWS]]
    rows_with_numbers = [cells for cells in rows if any(map(numbers.is_number, cells))]
    typical_width = _commonest_width(rows)
    if typical_width == 1 and len(rows_with_numbers) > 2:  # notes may outnumber the rows
        typical_width = _commonest_width(rows_with_numbers)

    # A header may leave one column unnamed, but a lone cell above wider rows is a title.
    min_width = typical_width - 1 if typical_width > 2 else typical_width
    position = next(i for i, cells in enumerate(rows) if len(cells) >= min_width)
    if _are_all_numbers(rows[position]):
        while position > 0 and _are_all_numbers(rows[position - 1]):
            position -= 1
    return position


def _records_with_content(
    records: list[Record], blank_lines: set[int], reading: Reading
) -> list[Record]:
    """Leave out blank rows, those of --drop-rows, and a first line such as Excel's ``sep=;``."""
    records = [record for record in records if record.line not in blank_lines]
    if reading.drop_rows:
        dropped = reading.is_dropped([record.line for record in records])
        records = [
            record for record, is_dropped in zip(records, dropped, strict=True) if not is_dropped
        ]
    if records and re.fullmatch("sep=.?", "".join(map(str, records[0].cells))):
        return records[1:]
    return records


def _split_at_header(records: list[Record], header_line: int) -> tuple[list[str], list[Record]]:
    """The header and the body, when the user has said which line the header is."""
    lines = [record.line for record in records]
    if header_line not in lines:
        problem = f"row {header_line} is blank, or beyond the end. Check it."
        raise InputError(problem, "--header-row")
    position = lines.index(header_line)
    return list(map(str, records[position].cells)), records[position + 1 :]


def _find_header(records: list[Record], delimiter: str) -> tuple[list[str], list[Record]]:
    """The header and the body. A table that has no header gets column1, column2 and so on."""
    records = records[header_position(records) :]
    top, *body = records

    if delimiter != " " and _has_second_row_of_names(top.cells, body):
        second, *body = body
        warnings.warn(
            f"The names were taken from row {second.line}. To choose another, give --header-row.",
            DataWarning,
            stacklevel=2,
        )
        stacked = itertools.zip_longest(top.cells, second.cells, fillvalue="")
        return [str(lower or upper) for upper, lower in stacked], body

    if not _is_data(top.cells, body, delimiter):
        return list(map(str, top.cells)), body

    width = max(_filled_width(record.cells) for record in records[:SAMPLE_ROWS])
    warnings.warn(
        f"Line {top.line} holds numbers, not names, so the columns are called column1 to "
        f"column{width}.",
        DataWarning,
        stacklevel=2,
    )
    return [f"column{i + 1}" for i in range(width)], records


def _is_data(top_cells: list[Any], body: list[Record], delimiter: str) -> bool:
    """Whether the top row of a table is data, and not names."""
    if _are_all_numbers(top_cells):
        return True
    if delimiter != " " or not body:
        return False
    # A row of data may have words as labels, but not where the next row has numbers.
    pairs = zip(top_cells, body[0].cells, strict=False)
    above_numbers = [above for above, below in pairs if numbers.is_number(below)]
    return len(above_numbers) > 1 and _are_all_numbers(above_numbers)


def _has_second_row_of_names(top_cells: list[Any], body: list[Record]) -> bool:
    """Whether the row below the top one holds names too.

    A heading that spans columns leaves one of them unnamed, whose name is then in the row below.
    """
    if len(body) < 2:
        return False
    second_cells = body[0].cells
    if any(cell != "" and numbers.is_number(cell) for cell in second_cells):
        return False

    columns = list(itertools.zip_longest(top_cells, second_cells, body[1].cells, fillvalue=""))
    return any(
        upper == "" and lower.lower() not in numbers.MISSING and numbers.is_number(value)
        for upper, lower, value in columns[1:]
    )


def _remove_footers(header: list[str], body: list[Record], keeps_totals: bool) -> None:
    """Take from the end of the body any total, source or note, and say so."""
    while len(body) > 1 and _is_footer(body[-1].cells, _filled_width(header), keeps_totals):
        footer = body.pop()
        message = f"Line {footer.line} was left out as a footer: {footer.cells[0]!r:.60}."
        warnings.warn(message, DataWarning, stacklevel=2)


def _is_footer(cells: list[Any], table_width: int, keeps_totals: bool) -> bool:
    label = str(cells[0])
    is_note = table_width > 2 and _filled_width(cells) == 1 and not label[:1].isdigit()
    is_total = bool(re.fullmatch(r"(grand )?totals?:?|sum:?", label, re.IGNORECASE))
    return is_note or (is_total and not keeps_totals)


def _with_heading_for_row_names(
    header: list[str], body: list[Record], reading: Reading, text: str
) -> list[str]:
    """Put a blank name first if each row starts with its own name, to which R gives no heading."""
    if not body or any(len(record.cells) != len(header) + 1 for record in body):
        return header
    if reading.row_names:
        return ["", *header]
    if not any(record.cells[-1] for record in body):
        return header  # each row only ends in a delimiter

    row_names = [record.cells[0] for record in body]
    are_distinct = len(set(row_names)) == len(row_names)
    if _is_quoted_as_by_r(header, row_names, text) and header[0] and are_distinct:
        return ["", *header]
    raise InputError(
        f"the rows have {len(header) + 1} fields, but the header has {len(header)}, so the names "
        "cannot be matched to the columns. If the first field only names the row, give "
        "--row-names. Otherwise add the missing name, or remove a doubled separator."
    )


def _is_quoted_as_by_r(header: list[str], row_names: list[str], text: str) -> bool:
    """Whether the names of columns and rows are in quotes while numbers are not, as R writes."""
    sample = text[:SAMPLE_CHARACTERS]
    return (
        all(f'"{name}"' in sample for name in (header[0], header[-1]))
        and all(re.search(rf'^"{re.escape(name)}"', sample, re.MULTILINE) for name in row_names[:3])
        and bool(re.search(r'^".*[\s,;|]-?[\d.]+([\s,;|]|$)', sample, re.MULTILINE))
    )


def _check_widths(header: list[str], body: list[Record], delimiter: str) -> None:
    """Refuse a row that lacks a cell for some name, or that has a value beyond the header."""
    if not body:
        raise InputError(_NO_DATA)
    named_width = _filled_width(header)
    for line, cells in body:
        is_too_long = len(cells) > len(header) and _filled_width(cells) > len(header)
        if is_too_long or len(cells) < named_width:
            problem = (
                f"line {line} has {len(cells)} fields, but the header has {len(header)}. Remove "
                f"it if it is not data, or put quotes around values that contain {delimiter!r}."
            )
            if delimiter == " ":
                problem += " Mark a missing value with NA."
            raise InputError(problem)


def _check_names_have_not_shifted(header: list[str], body: list[Record]) -> None:
    """Refuse a table in which extra tabs, put in to line it up, may have shifted the names."""
    has_values = [
        any(position < len(cells) and cells[position] != "" for _, cells in body)
        for position in range(len(header))
    ]
    columns = list(zip(header, has_values, strict=True))
    has_unnamed_values = any(is_filled and not name for name, is_filled in columns[1:])
    empty_columns = [name for name, is_filled in columns if name and not is_filled]
    if has_unnamed_values and empty_columns:
        raise InputError(
            f"column {empty_columns[0]!r} is empty while another has no name, so the names may "
            "have shifted. Remove any doubled tabs, or name every column."
        )


def _count_rows_after_gap(body: list[Record], blank_lines: set[int]) -> int:
    """How many rows follow the one gap of blank rows in the body.

    It is 0 if there are several gaps, since those that part a table into blocks say nothing of
    where it ends.
    """
    after_gaps = [i for i in range(1, len(body)) if body[i].line - 1 in blank_lines]
    return len(body) - after_gaps[0] if len(after_gaps) == 1 else 0


def _commonest_width(rows: Iterable[list[Any]]) -> int:
    [(width, _)] = Counter(map(len, rows)).most_common(1)
    return width


def _are_all_numbers(cells: list[Any]) -> bool:
    """Whether some cells are numbers, and all the others are missing values."""
    values = [cell for cell in cells if str(cell).lower() not in numbers.MISSING]
    return bool(values) and all(map(numbers.is_number, values))


def _filled_width(cells: list[Any]) -> int:
    """The number of cells up to the last that is not empty."""
    return max(i for i, cell in enumerate(cells) if cell != "") + 1
