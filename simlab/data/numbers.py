"""Reads columns of text as numbers, with a decimal point or a decimal comma.

A *mark* is the decimal mark of one of those two conventions. The other sign then parts thousands.
"""

import re
from collections.abc import Mapping

import pandas as pd

from dgp.errors import InputError
from simlab.data.reading import Reading

# Among numbers these words mark a missing value. Among other words they may be labels.
MISSING_WORDS = {"na", "n/a", "nan", "null", "none"}
MISSING = {"", ".", "..", "#n/a", *MISSING_WORDS}

# A whole number of this many characters always fits in 64 bits.
MAX_INTEGER_LENGTH = 18

_THOUSANDS_SEPARATORS = {".": ",", ",": "."}
# Spaces and apostrophes part thousands under either convention.
_SPACERS = " '\u00a0\u202f\u2019"
_UNICODE_MINUS = "\u2212"
# A code of --missing that is a number.
_NUMERIC_CODE = r"[-+]?\d+([.,]\d*)?"
# What may differ between two ways of writing one number: the sign of 0, a plus, and a closing .0
_IDLE_CHARACTERS = r"^[-+](?=[0.]*$)|^\+|\.0*$"


def _number_pattern(mark: str) -> re.Pattern[str]:
    separators = _THOUSANDS_SEPARATORS[mark] + _SPACERS
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{separators}][0-9]{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_PATTERNS = {mark: _number_pattern(mark) for mark in ".,"}


def is_number(cell: object) -> bool:
    """Whether a cell is a number by either convention. A cell that is not text is one."""
    if not isinstance(cell, str):
        return True
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def convert(
    columns: Mapping[int, pd.Series], reading: Reading, comma_separated: bool, file_text: str
) -> dict[int, pd.Series]:
    """Make numbers of the cells that are numbers. Other text stays as it is.

    A value such as 1.234 fits both conventions. The rest of its column decides, then the rest of
    the file; if nothing does, the user must.
    """
    text_columns = {key: _TextColumn(cells, reading) for key, cells in columns.items()}
    marks_in_file = {
        mark for mark in ".," if any(column.votes[mark] for column in text_columns.values())
    }
    if comma_separated and not marks_in_file:
        marks_in_file = {"."}
    missing_codes = [
        float(code.replace(",", "."))
        for code in reading.missing
        if re.fullmatch(_NUMERIC_CODE, code)
    ]

    converted = {}
    for key, column in text_columns.items():
        mark = reading.decimal or column.choose_mark(marks_in_file)
        values = column.parse(mark, file_text)
        if missing_codes:  # the code -99 also stands for -99.0
            values = values.mask(values.isin(missing_codes))
        converted[key] = values
    return converted


class _TextColumn:
    """A column of cells, and which of them are numbers under each decimal mark."""

    def __init__(self, cells: pd.Series, reading: Reading) -> None:
        if reading.missing:
            cells = cells.mask(cells.isin(reading.missing), "")
        self._cells = cells
        # A workbook's numbers are not text. "0" stands in for them, since it fits either mark.
        self._is_typed = cells.map(type).ne(str)
        self._text = cells.mask(self._is_typed, "0").str.replace(_UNICODE_MINUS, "-")
        self._is_number_under = {
            mark: self._text.map(pattern.fullmatch).notna() for mark, pattern in _PATTERNS.items()
        }

        # A cell votes for a mark if it is a number only under that one.
        fits_point = self._is_number_under["."]
        fits_comma = self._is_number_under[","]
        self.votes = {
            ".": int((fits_point & ~fits_comma).sum()),
            ",": int((fits_comma & ~fits_point).sum()),
        }

    def choose_mark(self, marks_in_file: set[str]) -> str:
        """The mark that most of its cells vote for, or else the only one that the file uses."""
        if any(self.votes.values()):
            return "," if self.votes[","] > self.votes["."] else "."

        ambiguous = self._text[self._is_number_under["."] & self._text.str.contains("[.,]")]
        if len(marks_in_file) != 1 and len(ambiguous):
            raise InputError(
                f"{ambiguous.iloc[0]!r} in column {self._text.name!r}, line {ambiguous.index[0]}, "
                "could have a decimal mark or a thousands separator. Give --decimal . or "
                "--decimal ,"
            )
        return min(marks_in_file, default=".")

    def parse(self, mark: str, file_text: str) -> pd.Series:
        """The column as integers or floats if it can be, and otherwise as objects."""
        is_numeric = self._is_number_under[mark]
        is_missing = _find_missing(self._text, is_numeric, file_text)
        literals = self._python_literals(mark)[is_numeric]
        are_integers = (
            literals.str.fullmatch(r"[-+]?[0-9]+").all()
            and is_numeric.all()
            and literals.str.len().max() <= MAX_INTEGER_LENGTH
        )
        number_type = int if are_integers else float
        numbers = literals.map(number_type)

        objects = self._cells.astype(object).mask(is_missing)
        n_spellings = literals.str.replace(_IDLE_CHARACTERS, "", regex=True).nunique()
        if numbers.nunique() < n_spellings:
            # Identifiers such as 007 and 7, or 1.1 and 1.10, stay apart, and still read as numbers.
            objects[is_numeric] = literals
            return objects
        if (is_numeric | is_missing).all():
            return numbers.reindex(self._cells.index).astype(number_type)
        if is_numeric.sum() > len(self._cells) / 2:  # numbers with slips, and not labels
            objects[is_numeric] = numbers
        return objects

    def _python_literals(self, mark: str) -> pd.Series:
        """The cells as text with a decimal point, and with nothing between thousands."""
        to_python = str.maketrans(mark, ".", _THOUSANDS_SEPARATORS[mark] + _SPACERS)
        literals = self._text.str.translate(to_python)
        literals[self._is_typed] = self._cells[self._is_typed].map(repr)
        return literals


def _find_missing(text: pd.Series, is_numeric: pd.Series, file_text: str) -> pd.Series:
    """Mark the missing cells. In a column of words, a word such as NA or None is a label."""
    lowered = text.str.lower()
    is_missing = lowered.isin(MISSING)
    is_missing_word = lowered.isin(MISSING_WORDS)
    labels = text[~is_missing & ~is_numeric]
    if not is_missing_word.any() or len(labels) <= is_numeric.sum():
        return is_missing
    has_words = labels.str.match(r"\W*[^\W\d]").any() or (lowered == "none").any()
    if not has_words:  # the labels are dates, or the like
        return is_missing

    is_missing = is_missing & ~is_missing_word
    # R quotes every label, and not the NA that marks a missing one.
    if '"NA"' not in file_text and all(f'"{label}"' in file_text for label in labels.unique()[:3]):
        return is_missing | (text == "NA")
    return is_missing
