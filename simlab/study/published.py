"""Reads a paper's figures, and matches its tables to a study's cells and estimators."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, create_model

from dgp.errors import InputError, suggest
from simlab.errors import located
from simlab.study.catalog import find_file
from simlab.study.design import Cell, Estimator
from simlab.study.figure import Figure
from simlab.study.identity import canonical, show
from simlab.study.measure_names import DEFAULT_LEVEL, OF_TESTS, PUBLISHABLE
from simlab.study.published_sheets import read_sheet
from simlab.study.schema import (
    MAX_DECIMALS,
    MAX_FILE_BYTES,
    Decimals,
    Level,
    PublishedEntry,
    PublishedReplications,
    Section,
    read_toml,
    validate,
)
from simlab.study.selection import Place

# A figure below 1 has at least this many, or 0.100 would stand for anything from 0.05 to 0.15.
MIN_DECIMALS_BELOW_ONE = 2
# Decimals are counted within this many significant digits, which leaves out a float's own error.
SIGNIFICANT_DIGITS = 12

# The number of decimals that were printed, by the name of a table and a measure.
_DecimalsByMeasure = Mapping[tuple[str, str], int]

_NOT_NEGATIVE = Annotated[float, Field(ge=0)]
_TYPES_BY_NATURE: dict[str, Any] = {
    "share": Annotated[float, Field(ge=0, le=1)],
    "scale": _NOT_NEGATIVE,
    "square": _NOT_NEGATIVE,
}
# A measure may come with its printed Monte Carlo error, and with a key of [explanations] as the
# reason why it differs from ours. Each field is given as its type and its default.
_PRINTED_FIELDS: dict[str, Any] = {
    name: (_TYPES_BY_NATURE.get(measure.nature, float) | None, None)
    for name, measure in PUBLISHABLE.items()
}
_PRINTED_FIELDS |= {f"{name}_mcse": (_NOT_NEGATIVE | None, None) for name in PUBLISHABLE}
_PRINTED_FIELDS |= {f"{name}_reason": (str | None, None) for name in PUBLISHABLE}
# What a paper's table prints for one parameter, or for one test at one level.
_Printed: Any = create_model(
    "_Printed", __base__=Section, level=(Level, DEFAULT_LEVEL), **_PRINTED_FIELDS
)
_OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class _Table(Section):
    """The part of a paper's table that is about one estimator under some settings."""

    name: str
    estimator: str
    settings: dict[str, Any] = {}
    replications: PublishedReplications | None = None
    decimals: Decimals | None = None
    figures: dict[str, Annotated[list[_Printed], _OneOrMore]]  # by parameter


class _PublishedFile(Section):
    """A whole file of published figures. A table may replace its replications and decimals."""

    citation: str
    replications: PublishedReplications
    decimals: Decimals
    explanations: dict[str, str] = {}
    tables: list[_Table]


def read_figures(
    entry: PublishedEntry | None,
    folder: Path,
    cells: Sequence[Cell],
    places: Sequence[Place],
    estimators: Sequence[Estimator],
) -> tuple[str, list[Figure]]:
    """The citation and the figures of the tables that ``entry`` names, or of all if it names none.

    A table applies to each cell that has its settings and each estimator of its label or name.
    """
    if entry is None:
        return "", []
    with located("published.source"):
        path = find_file(entry.source, folder, "published values", "published")
    stated = entry.model_dump(include={"citation", "replications", "decimals"}, exclude_none=True)

    with located(f"published ({path.name})"):
        counted_decimals: _DecimalsByMeasure = {}
        if _is_toml(path):
            paper = validate(_PublishedFile, read_toml(path) | stated)
        else:
            labels = [estimator.label for estimator in estimators]
            paper = validate(_PublishedFile, read_sheet(path, stated, places, labels))
            if "decimals" not in stated:
                counted_decimals = _count_decimals(paper)

        figures: list[Figure] = []
        for table in _chosen_tables(paper, entry.tables):
            for cell_index, label in _matching_series(table, cells, places, estimators):
                figures += _figures_of(paper, table, cell_index, label, counted_decimals)
    return paper.citation, figures


def _is_toml(path: Path) -> bool:
    """Whether a file is TOML. Its content counts too, as the first release took any file name."""
    with path.open("rb") as file:
        return path.suffix.lower() == ".toml" or b"[[tables]]" in file.read(MAX_FILE_BYTES)


def _chosen_tables(paper: _PublishedFile, chosen_names: list[str]) -> list[_Table]:
    if not chosen_names:
        return paper.tables
    names = dict.fromkeys(table.name for table in paper.tables)
    for name in chosen_names:
        if name not in names:
            raise InputError(f"no table {name!r}. {suggest(name, names)}")
    return [table for table in paper.tables if table.name in chosen_names]


def _matching_series(
    table: _Table, cells: Sequence[Cell], places: Sequence[Place], estimators: Sequence[Estimator]
) -> list[tuple[int, str]]:
    """The index of the cell and the label of the estimator of each series that a table is about."""
    remedy = "Leave it out of published.tables, or remove [published]."
    positions = [
        position
        for position, estimator in enumerate(estimators)
        if table.estimator in (estimator.label, estimator.plugin.name)
    ]
    if not positions:
        suggestion = suggest(table.estimator, [estimator.label for estimator in estimators])
        problem = f"table {table.name} is for {table.estimator!r}, which the study lacks."
        raise InputError(f"{problem} {suggestion} {remedy}")

    for key in table.settings:
        if not any(key in place for place in places):
            problem = f"table {table.name} is for the setting {key!r}, which no cell has."
            raise InputError(f"{problem} {suggest(key, places[0])}")

    table_settings = canonical(table.settings)
    series = []
    for cell, place in zip(cells, places, strict=True):
        if canonical({key: place.get(key) for key in table.settings}) == table_settings:
            series += [(cell.index, estimators[k].label) for k in positions if k in cell.estimators]
    if not series:
        raise InputError(
            f"table {table.name} is for {show(table.settings)}, which no cell of "
            f"{table.estimator} has. {remedy}"
        )
    return series


def _count_decimals(paper: _PublishedFile) -> _DecimalsByMeasure:
    """Infer how many decimals each measure was printed with in each table.

    A spreadsheet drops trailing zeros, so that is the most that any of its values has.
    """
    decimals: dict[tuple[str, str], int] = {}
    for table in paper.tables:
        for _, printed, measure in _possible_figures(table):
            value = getattr(printed, measure)
            if value is not None:
                most_so_far = decimals.get((table.name, measure), 0)
                decimals[table.name, measure] = max(most_so_far, _decimals_in(value))
    return decimals


def _decimals_in(value: float) -> int:
    exponent = Decimal(f"{value:.{SIGNIFICANT_DIGITS}g}").as_tuple().exponent
    decimals = min(-int(exponent), MAX_DECIMALS)
    return max(decimals, MIN_DECIMALS_BELOW_ONE) if abs(value) < 1 else decimals


def _possible_figures(table: _Table) -> Iterator[tuple[str, Any, str]]:
    """Each parameter of a table, with what is printed for it, and each measure that could be."""
    for parameter, entries in table.figures.items():
        for printed, measure in itertools.product(entries, PUBLISHABLE):
            yield parameter, printed, measure


def _figures_of(
    paper: _PublishedFile,
    table: _Table,
    cell_index: int,
    label: str,
    counted_decimals: _DecimalsByMeasure,
) -> Iterator[Figure]:
    """The figures of a table, as they apply to one estimator in one cell."""
    for parameter, printed, measure in _possible_figures(table):
        explanation = _explanation(paper, table, getattr(printed, f"{measure}_reason"))
        value = getattr(printed, measure)
        if value is None:
            continue
        decimals = table.decimals
        if decimals is None:
            decimals = counted_decimals.get((table.name, measure), paper.decimals)
        yield Figure(
            table=table.name,
            cell=cell_index,
            estimator=label,
            parameter=parameter,
            measure=measure,
            value=value,
            sd=printed.sd,
            replications=table.replications or paper.replications,
            decimals=decimals,
            explanation=explanation,
            mcse=getattr(printed, f"{measure}_mcse"),
            level=printed.level if measure in OF_TESTS else None,
        )


def _explanation(paper: _PublishedFile, table: _Table, reason: str | None) -> str:
    """The text in ``[explanations]`` that a reason names, on one line."""
    if reason is None:
        return ""
    if reason not in paper.explanations:
        suggestion = suggest(reason, paper.explanations)
        raise InputError(f"table {table.name}: no explanation {reason!r}. {suggestion}")
    return " ".join(paper.explanations[reason].split())
