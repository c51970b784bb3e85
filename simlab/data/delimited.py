"""Reads CSV and its relatives. Rows are labelled by their line in the file."""

import csv
import io
import itertools
import re
from collections import Counter

import pandas as pd

from dgp.errors import InputError
from simlab.data import aligned, numbers
from simlab.data.cells import SAMPLE_CHARACTERS, SAMPLE_ROWS, Record, tabulate, tidy
from simlab.data.reading import Reading

# A tie goes to the earlier. The comma is last, since it may be a decimal mark.
DELIMITERS = "\t;|,"

# Old DOS programs end a file with this character.
_END_OF_FILE = "\x1a"
# The score of a tab that splits nothing. It beats the other delimiters that split nothing, so a
# file of one column is read whole, and it loses to any that splits a row.
_IDLE_TAB_SCORE = 1


def parse(text: str, reading: Reading) -> pd.DataFrame:
    """Find the delimiter and the header, skip titles and blank rows, and convert numbers."""
    text = text.rstrip(_END_OF_FILE)
    if reading.header_row is not None and reading.header_row > 1:
        text = _blank_lines_above(text, reading.header_row)

    sample = text.lstrip("\n")[:SAMPLE_CHARACTERS]
    scores = {candidate: _delimiter_score(sample, candidate) for candidate in DELIMITERS}
    delimiter = max(scores, key=scores.__getitem__)
    if not _is_separated_by_spaces(sample, delimiter, scores[delimiter]):
        return tabulate(_records(text, delimiter), reading, delimiter, text)

    lines = aligned.lines_of(text)
    word_records = _records(_join_stripped(lines), " ")
    records = aligned.by_position(lines, word_records) or word_records
    return tabulate(records, reading, " ", text)


def _blank_lines_above(text: str, line: int) -> str:
    """Empty the lines above this one, so that the others keep their numbers."""
    *titles, table = re.split(r"\r\n|\r|\n", text, maxsplit=line - 1)
    return "\n" * len(titles) + table


def _join_stripped(lines: list[str]) -> str:
    return "\n".join(line.strip() for line in lines)


def _is_separated_by_spaces(sample: str, rival: str, rival_score: int) -> bool:
    """Whether spaces part the columns, and not ``rival``, the best of the other delimiters."""
    sample = _join_stripped(aligned.lines_of(sample))
    rows = [cells for _, cells in _records(sample, " ", SAMPLE_ROWS) if cells]
    body = rows[1:]
    n_split_rows = sum(len(row) > 1 for row in rows)
    n_words_with_delimiters = sum(map(_has_delimiter, itertools.chain(*body)))
    if n_split_rows <= len(rows) / 2 or n_words_with_delimiters > len(rows) / 4:
        return False

    if rival == "," or rival_score <= _IDLE_TAB_SCORE:
        # Any commas are decimal marks or thousands separators. So may the spaces be, as in 1 234,
        # if there is only one name.
        return len(rows[0]) > 1 or not all(numbers.is_number(" ".join(row)) for row in body)
    return _delimiter_score(sample, " ") > rival_score


def _has_delimiter(word: str) -> bool:
    """Whether a word has a semicolon, a bar, or a comma that is not inside a number."""
    if not re.search("[,;|]", word):
        return False
    return word.endswith(",") or not numbers.is_number(word)


def _records(text: str, delimiter: str, max_rows: int | None = None) -> list[Record]:
    """Split a text into rows of cells.

    With ``max_rows`` the delimiter is only being tried, so an unreadable line just ends the rows.
    """
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    records = []
    line = 1
    try:
        for cells in itertools.islice(reader, max_rows):
            records.append(Record(line, list(map(tidy, cells))))
            line = reader.line_num + 1
    except csv.Error as error:
        if max_rows is None:
            raise InputError(
                f"line {line} cannot be read ({error}). Look for an open quote."
            ) from None
    return records


def _delimiter_score(text: str, delimiter: str) -> int:
    """Two points for each of the first rows that a delimiter splits into the commonest width."""
    rows = [cells for _, cells in _records(text, delimiter, SAMPLE_ROWS) if any(cells)]
    rows_by_width = Counter(map(len, rows))
    width = max(rows_by_width, key=lambda width: (rows_by_width[width], width), default=1)
    n_rows = rows_by_width[width]

    # Notes may outnumber the rows of data, which then show by having numbers and one width.
    numeric_rows_by_width = Counter(len(row) for row in rows if any(map(numbers.is_number, row)))
    if width == 1 and len(numeric_rows_by_width) == 1:
        [(numeric_width, n_numeric_rows)] = numeric_rows_by_width.items()
        if numeric_width > 2 and n_numeric_rows > 2:
            width, n_rows = numeric_width, n_numeric_rows

    # With one column, a comma that the header lacks is a decimal mark.
    is_decimal_mark = (
        delimiter == "," and width == 2 and rows_by_width[1] > 0 and _is_one_column(text)
    )
    if width > 1 and not is_decimal_mark:
        return 2 * n_rows
    return _IDLE_TAB_SCORE if delimiter == "\t" else 0


def _is_one_column(text: str) -> bool:
    """Whether each line is one number with a decimal comma, but for a header and a footer."""
    lines = [line.strip() for line in text.splitlines()[:SAMPLE_ROWS] if line.strip()]
    return all(re.fullmatch(r"-?[0-9]+(,[0-9]+)?", line) for line in lines[1:-1])
