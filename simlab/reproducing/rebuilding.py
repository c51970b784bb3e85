"""Builds a run's tables again from its stored estimates, and compares them with its files."""

import csv
import io
import itertools
import math
import re
from collections import defaultdict
from pathlib import Path

from simlab.analysis.run import Run
from simlab.data.writers import as_csv
from simlab.report.findings import plural
from simlab.report.run_report import run_document
from simlab.report.writing import FILES, PAGE, filled_in, table_files
from simlab.reproducing.outcome import Verification
from simlab.store.folder import OCCASIONAL_TABLES, TABLES
from simlab.store.manifest import FILE_NAME

# Sums of the same estimates differ between machines only in their later digits.
RELATIVE_ROUNDING = 1e-7
# A bias near 0 keeps fewer digits than the numbers that it is made from.
ABSOLUTE_ROUNDING = 1e-14
# This error is the root of a difference, so near 0 it keeps only half of its digits.
ROUGH_COLUMN = "relative_precision_mcse"
ROUGH_ABSOLUTE_ROUNDING = 1e-3
# A difference in a long line is shown with this many characters on each side.
CONTEXT_CHARACTERS = 50

_NUMBER = re.compile(r"-?\d[\d.,]*(e[-+]?\d+)?")
_LIKE_A_NUMBER = re.compile(r"[-+\d.e]+")
# What a report may have otherwise without being wrong.
_PICTURE_OR_VERSION = re.compile(
    r"(?<=data:image/png;base64,)[\w+/=]*|(?<=Reported by simlab )[^<]*"
)
# The columns that say which row of a table is meant.
_NAMING_COLUMNS = (
    "cell",
    "estimator",
    "parameter",
    "statistic",
    "test",
    "column",
    "curve",
    "measure",
)


def check_tables(run: Run, outcome: Verification, is_archive: bool, by_this_simlab: bool) -> None:
    """Compare a run's CSV files and report with rebuilt ones, and add the findings to ``outcome``.

    Unless they were written ``by_this_simlab``, they may be worded and laid out otherwise, and so
    only their numbers count.
    """
    rebuilt_files = _csv_files(run)
    if is_archive or _has_a_current_report(run.folder):
        rebuilt_files |= _report_files(run)
        outcome.not_checked.append("The report's figures were not drawn again.")
    elif (run.folder / PAGE).exists():
        outcome.not_checked.append("The report is older than the run. Refresh it: simlab report")

    n_compared = 0
    reworded = []
    faults = []
    for name, content in rebuilt_files.items():
        path = run.folder / name
        if not path.is_file():
            is_of_report = name == PAGE or name.startswith(FILES)
            if by_this_simlab and (is_archive or not is_of_report):
                faults.append(f"The table {name} is missing.")
            continue

        stored = _comparable_text(path.read_bytes())
        rebuilt = _comparable_text(content)
        if name.endswith(".csv"):
            difference = _difference_in_csv(stored, rebuilt, is_strict=by_this_simlab)
        elif by_this_simlab or _have_same_words(stored, rebuilt):
            difference = _difference_in_text(stored, rebuilt)
        else:
            reworded.append(name)
            continue

        n_compared += 1
        if difference:
            faults.append(f"{name} does not follow from the stored estimates: {difference}.")

    _add_findings(outcome, n_compared, reworded, faults, by_this_simlab)


def _add_findings(
    outcome: Verification,
    n_compared: int,
    reworded: list[str],
    faults: list[str],
    by_this_simlab: bool,
) -> None:
    outcome.faults += faults
    if n_compared:
        result = f"{len(faults):,} did not agree" if faults else "all agree with their files"
        outcome.checked.append(
            f"{plural(n_compared, 'table file')} were rebuilt from the stored estimates; {result}."
        )
    if reworded:
        outcome.not_checked.append(
            f"Another build of simlab worded {plural(len(reworded), 'file')} otherwise, such as "
            f"{reworded[-1]}. Those were not compared."
        )
    if faults and not by_this_simlab:
        outcome.not_checked.append(
            "Another build of simlab wrote the tables, and a measure may have been corrected. "
            "Running the study again refreshes the tables, and refits nothing."
        )


def _has_a_current_report(folder: Path) -> bool:
    page = folder / PAGE
    return page.is_file() and page.stat().st_mtime >= (folder / FILE_NAME).stat().st_mtime


def _csv_files(run: Run) -> dict[str, bytes]:
    """The content of each table that a finished run leaves, by its file's name."""
    occasional = [name for name in OCCASIONAL_TABLES if len(getattr(run, name))]
    return {f"{name}.csv": as_csv(getattr(run, name)) for name in [*TABLES, *occasional]}


def _report_files(run: Run) -> dict[str, bytes]:
    """The content of the report's tables, and of its page without the pictures, by name."""
    document = run_document(run)
    files = {f"{FILES}/{name}": content for name, content in table_files(document).items()}
    page = filled_in("report.html", document=document, images=defaultdict(str))
    return files | {PAGE: page.encode(errors="replace")}


def _comparable_text(content: bytes) -> str:
    """A file's text without its pictures, simlab's version and Windows's line endings."""
    text = content.decode("utf-8-sig", "replace").replace("\r\n", "\n")
    return _PICTURE_OR_VERSION.sub("", text)


def _have_same_words(stored: str, rebuilt: str) -> bool:
    return _NUMBER.sub("", stored) == _NUMBER.sub("", rebuilt)


def _difference_in_text(stored: str, rebuilt: str) -> str | None:
    """Describe the first place where two texts differ, if there is one."""
    line_pairs = itertools.zip_longest(stored.splitlines(), rebuilt.splitlines(), fillvalue="")
    for number, (stored_line, rebuilt_line) in enumerate(line_pairs, 1):
        if stored_line != rebuilt_line:
            n_same = _length_of_common_start(stored_line, rebuilt_line)
            shown = slice(max(n_same - CONTEXT_CHARACTERS, 0), n_same + CONTEXT_CHARACTERS)
            return (
                f"line {number} has {stored_line[shown]!r}, and should have {rebuilt_line[shown]!r}"
            )
    return None


def _length_of_common_start(first: str, second: str) -> int:
    for index, (left, right) in enumerate(zip(first, second, strict=False)):
        if left != right:
            return index
    return min(len(first), len(second))


def _difference_in_csv(stored: str, rebuilt: str, is_strict: bool) -> str | None:
    """Describe the first difference between two tables, if there is one.

    Unless the comparison ``is_strict``, only the numbers in the columns that both have count.
    """
    try:
        stored_heading, stored_rows = _parse_csv(stored)
        rebuilt_heading, rebuilt_rows = _parse_csv(rebuilt)
    except csv.Error as error:
        return f"it cannot be read ({error})"

    shared_columns = [column for column in stored_heading if column in rebuilt_heading]
    if stored_heading != rebuilt_heading and (is_strict or not shared_columns):
        return "its columns are not the right ones"
    if len(stored_rows) != len(rebuilt_rows):
        return f"it has {plural(len(stored_rows), 'row')}, and should have {len(rebuilt_rows):,}"

    row_pairs = zip(stored_rows, rebuilt_rows, strict=True)
    for number, (stored_fields, rebuilt_fields) in enumerate(row_pairs, start=2):
        stored_row = dict(zip(stored_heading, stored_fields, strict=False))
        rebuilt_row = dict(zip(rebuilt_heading, rebuilt_fields, strict=False))
        for column in shared_columns:
            stored_field = stored_row.get(column, "")
            rebuilt_field = rebuilt_row.get(column, "")
            if not _fields_agree(stored_field, rebuilt_field, column, is_strict):
                return (
                    f"in {_name_of_line(number, rebuilt_row)}, {column} is "
                    f"{stored_field or 'empty'}, and should be {rebuilt_field or 'empty'}"
                )
    return None


def _parse_csv(text: str) -> tuple[list[str], list[list[str]]]:
    """A table's heading and its rows."""
    reader = csv.reader(io.StringIO(text))
    heading = next(reader, [])
    return heading, list(reader)


def _name_of_line(number: int, row: dict[str, str]) -> str:
    """A row as a message names it, such as "line 3 (cell 0, estimator ols)"."""
    names = ", ".join(f"{column} {row[column]}" for column in _NAMING_COLUMNS if row.get(column))
    return f"line {number} ({names})" if names else f"line {number}"


def _fields_agree(stored: str, rebuilt: str, column: str, is_strict: bool) -> bool:
    """Whether two fields are the same up to rounding. Words count only if it ``is_strict``."""
    if stored == rebuilt:
        return True
    try:
        stored_number = float(stored)
        rebuilt_number = float(rebuilt)
    except ValueError:
        has_number = _LIKE_A_NUMBER.fullmatch(stored) or _LIKE_A_NUMBER.fullmatch(rebuilt)
        return not (is_strict or has_number)

    absolute = ROUGH_ABSOLUTE_ROUNDING if column == ROUGH_COLUMN else ABSOLUTE_ROUNDING
    return math.isclose(stored_number, rebuilt_number, rel_tol=RELATIVE_ROUNDING, abs_tol=absolute)
