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
ROUNDING, ABSOLUTE_ROUNDING = 1e-7, 1e-14
# This error is the root of a difference, so near 0 it keeps only half of its digits.
ROUGH_COLUMN, ROUGH_ROUNDING = "relative_precision_mcse", 1e-3
# A difference in a long line is shown with this many characters on each side.
CONTEXT = 50

_NUMBER = re.compile(r"-?\d[\d.,]*(e[-+]?\d+)?")
_PICTURE_OR_VERSION = re.compile(
    r"(?<=data:image/png;base64,)[\w+/=]*|(?<=Reported by simlab )[^<]*"
)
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
    """Another simlab may word and lay out its tables otherwise, so then only numbers count."""
    names = [*TABLES, *(name for name in OCCASIONAL_TABLES if len(getattr(run, name)))]
    expected = {f"{name}.csv": as_csv(getattr(run, name)) for name in names}
    if is_archive or _has_a_current_report(run.folder):
        expected |= _report_files(run)
        outcome.not_checked.append("The report's figures were not drawn again.")
    elif (run.folder / PAGE).exists():
        outcome.not_checked.append("The report is older than the run. Refresh it: simlab report")

    compared, skipped, faults = 0, [], []
    for name, content in expected.items():
        if not (path := run.folder / name).is_file():
            is_of_report = name == PAGE or name.startswith(FILES)
            if by_this_simlab and (is_archive or not is_of_report):
                faults.append(f"The table {name} is missing.")
            continue
        stored, rebuilt = _text(path.read_bytes()), _text(content)
        if name.endswith(".csv"):
            difference = _in_table(stored, rebuilt, by_this_simlab)
        elif by_this_simlab or _NUMBER.sub("", stored) == _NUMBER.sub("", rebuilt):
            difference = _in_text(stored, rebuilt)
        else:
            skipped.append(name)
            continue
        compared += 1
        if difference:
            faults.append(f"{name} does not follow from the stored estimates: {difference}.")
    outcome.faults += faults
    if compared:
        result = f"{len(faults):,} did not agree" if faults else "all agree with their files"
        outcome.checked.append(
            f"{plural(compared, 'table file')} were rebuilt from the stored estimates; {result}."
        )
    if skipped:
        outcome.not_checked.append(
            f"Another build of simlab worded {plural(len(skipped), 'file')} otherwise, such as "
            f"{skipped[-1]}. Those were not compared."
        )
    if faults and not by_this_simlab:
        outcome.not_checked.append(
            "Another build of simlab wrote the tables, and a measure may have been corrected. "
            "Running the study again refreshes the tables, and refits nothing."
        )


def _has_a_current_report(folder: Path) -> bool:
    page = folder / PAGE
    return page.is_file() and page.stat().st_mtime >= (folder / FILE_NAME).stat().st_mtime


def _report_files(run: Run) -> dict[str, bytes]:
    document = run_document(run)
    files = {f"{FILES}/{name}": content for name, content in table_files(document).items()}
    page = filled_in("report.html", document=document, images=defaultdict(str))
    return files | {PAGE: page.encode(errors="replace")}


def _text(content: bytes) -> str:
    return _PICTURE_OR_VERSION.sub("", content.decode("utf-8-sig", "replace").replace("\r\n", "\n"))


def _in_text(stored: str, rebuilt: str) -> str | None:
    pairs = itertools.zip_longest(stored.splitlines(), rebuilt.splitlines(), fillvalue="")
    for number, (line, right) in enumerate(pairs, 1):
        if line != right:
            first = next(k for k, (a, b) in enumerate(itertools.zip_longest(line, right)) if a != b)
            part = slice(max(first - CONTEXT, 0), first + CONTEXT)
            return f"line {number} has {line[part]!r}, and should have {right[part]!r}"
    return None


def _in_table(stored: str, rebuilt: str, is_strict: bool) -> str | None:
    try:
        (heading, *rows), (right_heading, *right_rows) = (
            list(csv.reader(io.StringIO(text))) or [[]] for text in (stored, rebuilt)
        )
    except csv.Error as error:
        return f"it cannot be read ({error})"
    shared = [column for column in heading if column in right_heading]
    if heading != right_heading and (is_strict or not shared):
        return "its columns are not the right ones"
    if len(rows) != len(right_rows):
        return f"it has {plural(len(rows), 'row')}, and should have {len(right_rows):,}"
    for number, (texts, right_texts) in enumerate(zip(rows, right_rows, strict=True), 2):
        row = dict(zip(heading, texts, strict=False))
        right = dict(zip(right_heading, right_texts, strict=False))
        for column in shared:
            if not _agree(row.get(column, ""), right.get(column, ""), column, is_strict):
                place = ", ".join(
                    f"{key} {right[key]}" for key in _NAMING_COLUMNS if right.get(key)
                )
                return (
                    f"in line {number}{f' ({place})' if place else ''}, {column} is "
                    f"{row.get(column) or 'empty'}, and should be {right.get(column) or 'empty'}"
                )
    return None


def _agree(text: str, right: str, column: str, is_strict: bool) -> bool:
    """A bias near 0 keeps fewer digits than the numbers that it is made from."""
    try:
        stored, rebuilt = float(text), float(right)
    except ValueError:
        is_number = any(re.fullmatch(r"[-+\d.e]+", cell) for cell in (text, right))
        return text == right or not (is_strict or is_number)
    floor = ROUGH_ROUNDING if column == ROUGH_COLUMN else ABSOLUTE_ROUNDING
    return math.isclose(stored, rebuilt, rel_tol=ROUNDING, abs_tol=floor) or text == right
