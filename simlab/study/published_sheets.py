"""Reads published figures from a CSV file or a spreadsheet, into the shape of the TOML file.

Each row is about one parameter of one estimator under some settings, and becomes one of the file's
``[[tables]]``. It has a column for each measure, or else the columns ``measure`` and ``value``.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError, suggest
from simlab.data.columns import name_rows, numbers, require
from simlab.data.files import read_table
from simlab.study.identity import spelling
from simlab.study.measure_names import DEFAULT_LEVEL, OF_TESTS, PUBLISHABLE
from simlab.study.schema import MAX_DECIMALS, MIN_PUBLISHED_REPLICATIONS
from simlab.study.selection import Place, keys_in

# A longer file is probably data, or raw estimates, that were named by mistake.
MAX_ROWS = 100_000
# No paper has so many, and a count up to here is exact in the float that a sheet holds it in.
MAX_PUBLISHED_REPLICATIONS = 10**12

# Any one of these columns names what a row's figures are about.
_PARAMETER_COLUMNS = ("parameter", "statistic", "test")
_TEXT_COLUMNS = ("table", "estimator", "measure", "explanation", *_PARAMETER_COLUMNS)
_NUMBER_COLUMNS = (
    *("value", "mcse", "level", "replications", "decimals"),
    *PUBLISHABLE,
    *(f"{name}_mcse" for name in PUBLISHABLE),
)
_RESERVED_COLUMNS = (*_TEXT_COLUMNS, *_NUMBER_COLUMNS)
_WHOLE_NUMBER_RANGES = {
    "replications": (MIN_PUBLISHED_REPLICATIONS, MAX_PUBLISHED_REPLICATIONS),
    "decimals": (0, MAX_DECIMALS),
}

# The cells of a row that are not empty, by column.
Row = dict[str, Any]


def read_sheet(
    path: Path, stated: Mapping[str, Any], places: Sequence[Place], labels: Sequence[str]
) -> dict[str, Any]:
    """Read a sheet of figures as the content of a TOML file of them.

    ``stated`` has the citation, replications and decimals, as far as the study states them.
    ``places`` are the study's cells, and ``labels`` its estimators.
    """
    frame = read_table(path, as_it_is=True)
    if len(frame) > MAX_ROWS:
        raise InputError(f"it is over the limit of {MAX_ROWS:,} rows. Is it a paper's table?")
    reader = _RowReader(_setting_columns(frame, places), places, labels, default_table=path.stem)
    _check_columns(frame, stated, labels)
    number_columns = [name for name in _NUMBER_COLUMNS if name in frame]
    frame = frame.assign(**{name: numbers(frame, name) for name in number_columns})

    tables = []
    for position, cells in enumerate(frame.to_dict("records")):
        row = {column: value for column, value in cells.items() if not pd.isna(value)}
        try:
            table = reader.table_of(row)
            if "replications" not in table and "replications" not in stated:
                raise InputError("it has no replications. Give the paper's number.")
        except InputError as error:
            row_name = name_rows(frame.index, np.arange(len(frame)) == position)
            raise InputError(str(error), row_name) from None
        tables.append(table)

    # The file must have these. The two numbers are never used: unless the study states them, each
    # row has its own replications, and decimals are counted.
    defaults = {"citation": path.name, "replications": MIN_PUBLISHED_REPLICATIONS, "decimals": 0}
    return defaults | dict(stated) | {"explanations": reader.explanations, "tables": tables}


class _RowReader:
    """Turns rows into tables. It collects their explanations, and refuses a repeated figure."""

    def __init__(
        self,
        settings_by_column: Mapping[str, str],
        places: Sequence[Place],
        labels: Sequence[str],
        default_table: str,
    ) -> None:
        self._settings_by_column = settings_by_column
        self._values_by_spelling = {
            key: {spelling(place[key]): place[key] for place in places if key in place}
            for key in settings_by_column.values()
        }
        self._default_estimator = labels[0] if len(labels) == 1 else ""
        self._default_table = default_table
        self._figures_seen: set[str] = set()
        self.explanations: dict[str, str] = {}

    def table_of(self, row: Row) -> dict[str, Any]:
        """The entry of ``[[tables]]`` that holds one row's figures."""
        table: dict[str, Any] = {
            "name": spelling(row.get("table", self._default_table)),
            "estimator": spelling(row.get("estimator", self._default_estimator)),
            "settings": {
                key: self._setting_value(key, row[column])
                for column, key in self._settings_by_column.items()
                if column in row
            },
        }
        parameter = next((spelling(row[key]) for key in _PARAMETER_COLUMNS if key in row), "")
        if not parameter:
            raise InputError("it names no parameter. Add one.")
        if not table["estimator"]:
            raise InputError("it names no estimator. Add one.")

        printed = _printed_values(row)
        for measure in [key for key in printed if key in PUBLISHABLE]:
            figure = spelling([table, parameter, measure, printed.get("level")])
            if figure in self._figures_seen:
                raise InputError(f"it repeats the {measure} of {parameter}. Remove one of the two.")
            self._figures_seen.add(figure)
            if "explanation" in row:
                explanation = str(row["explanation"])
                self.explanations[explanation] = explanation  # it serves as its own key
                printed[f"{measure}_reason"] = explanation

        table |= {key: _whole_number(row, key) for key in _WHOLE_NUMBER_RANGES if key in row}
        return table | {"figures": {parameter: printed}}

    def _setting_value(self, key: str, cell: Any) -> Any:
        """The study's value of a setting that a cell of the sheet stands for, or else the cell.

        A spreadsheet writes true as TRUE, and may hold a number as text.
        """
        values = self._values_by_spelling[key]
        text = spelling(cell)
        for variant in (text, text.lower(), text.replace(" ", "")):
            if variant in values:
                return values[variant]
        return cell


def _setting_columns(frame: pd.DataFrame, places: Sequence[Place]) -> dict[str, str]:
    """Map each column that is not reserved to the setting that it holds.

    A setting with a reserved name, such as sd, is in a column such as grid_sd.
    """
    settings_by_column = {
        f"grid_{key}" if key in _RESERVED_COLUMNS else key: key for key in keys_in(places)
    }
    require(frame, {"": list(dict.fromkeys(frame.columns))})  # no two columns may share a name
    for column in frame.columns:
        if column not in settings_by_column and column not in _RESERVED_COLUMNS:
            suggestion = suggest(column, [*settings_by_column, *_RESERVED_COLUMNS])
            raise InputError(f"the column {column!r} is no setting and no measure. {suggestion}")
    return {
        column: settings_by_column[column]
        for column in frame.columns
        if column in settings_by_column
    }


def _check_columns(frame: pd.DataFrame, stated: Mapping[str, Any], labels: Sequence[str]) -> None:
    """Check that a sheet has the columns that it needs."""
    if not any(column in frame for column in _PARAMETER_COLUMNS):
        raise InputError("it has no column parameter, statistic or test. Add one.")
    if "estimator" not in frame and len(labels) > 1:
        raise InputError("it has no column estimator, and the study has several. Add one.")
    has_values = any(column in frame for column in ("value", *PUBLISHABLE))
    if ("measure" in frame) != ("value" in frame) or not has_values:
        raise InputError(
            "it needs a column for each measure, such as bias, or the columns measure and value."
        )
    if "replications" not in frame and "replications" not in stated:
        raise InputError("give the paper's number of replications, as published.replications.")


def _printed_values(row: Row) -> dict[str, Any]:
    """A row's measures and their Monte Carlo errors, with the level if it is about a test."""
    printed = {key: value for key, value in row.items() if key.removesuffix("_mcse") in PUBLISHABLE}
    if "value" in row:
        measure = str(row.get("measure", ""))
        if measure not in PUBLISHABLE:
            raise InputError(f"no measure {measure!r}. {suggest(measure, PUBLISHABLE)}")
        printed[measure] = row["value"]

    measures = [key for key in printed if key in PUBLISHABLE]
    if "mcse" in row and measures:
        if len(measures) > 1:
            raise InputError(f"mcse fits several measures. Call it {measures[0]}_mcse, say.")
        printed[f"{measures[0]}_mcse"] = row["mcse"]

    for key, value in printed.items():
        _check_range(key, value)

    if printed.keys() & OF_TESTS:
        level = row.get("level", DEFAULT_LEVEL)
        if not 0 < level < 1:
            raise InputError(f"level is {level:g}. For a 5% test, give 0.05.")
        printed["level"] = level
    return printed


def _check_range(key: str, value: float) -> None:
    """Check that a measure, or a Monte Carlo error, has a value that it can have."""
    nature = PUBLISHABLE[key].nature if key in PUBLISHABLE else "scale"
    if nature == "share" and not 0 <= value <= 1:
        raise InputError(f"{key} is {value:g}. Give a share from 0 to 1, not a percentage.")
    if nature in ("scale", "square") and value < 0:
        raise InputError(f"{key} is {value:g}, but cannot be negative. Correct it.")


def _whole_number(row: Row, key: str) -> int:
    lowest, highest = _WHOLE_NUMBER_RANGES[key]
    value = row[key]
    if not (value.is_integer() and lowest <= value <= highest):
        raise InputError(f"{key} is {value:g}. Give a whole number from {lowest} to {highest:,}.")
    return int(value)
