"""Reads published means and standard deviations, and matches their tables to a study's cells."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from dgp.errors import InputError, suggest
from simlab.study.identity import canonical, show
from simlab.study.schema import Section, read_toml, validate

Measure = Literal["mean", "sd"]


class _Printed(Section):
    mean: float | None = None
    sd: Annotated[float, Field(ge=0)] | None = None
    # Keys of [explanations], used where the figure does not replicate.
    mean_reason: str | None = None
    sd_reason: str | None = None


class _Table(Section):
    name: str
    estimator: str
    settings: dict[str, Any] = {}
    figures: dict[str, _Printed]


class _PublishedFile(Section):
    citation: str
    replications: Annotated[int, Field(ge=2)]
    decimals: Annotated[int, Field(ge=0, le=15)]
    explanations: dict[str, str] = {}
    tables: list[_Table]


class Figure(Section):
    """One published number, with what is needed to judge it."""

    table: str
    cell: int
    estimator: str
    parameter: str
    measure: Measure
    value: float
    sd: float | None
    replications: int
    decimals: int
    explanation: str


def read_figures(
    path: Path,
    wanted: Sequence[str],
    cells: Sequence[Mapping[str, Any]],
    names: Mapping[str, str],
) -> tuple[str, list[Figure]]:
    """The citation and the figures of the wanted tables, or of all if none is named.

    ``cells`` has each cell's settings with the DGP's defaults; ``names`` maps labels to estimators.
    A table applies to each cell that has its settings and each estimator of its label or name.
    """
    source = validate(_PublishedFile, read_toml(path))
    known = [table.name for table in source.tables]
    for name in wanted:
        if name not in known:
            raise InputError(f"no table {name!r}. {suggest(name, known)}")
    figures = []
    for table in source.tables:
        if wanted and table.name not in wanted:
            continue
        remedy = "Leave it out of published.tables, or remove [published]."
        labels = [label for label, name in names.items() if table.estimator in (label, name)]
        if not labels:
            problem = f"table {table.name} is for {table.estimator!r}, which the study lacks."
            raise InputError(f"{problem} {remedy}")
        target = canonical(table.settings)
        matches = [
            index
            for index, cell in enumerate(cells)
            if canonical({key: cell.get(key) for key in table.settings}) == target
        ]
        if not matches:
            problem = f"table {table.name} is for {show(table.settings)}, which no cell has."
            raise InputError(f"{problem} {remedy}")
        for cell in matches:
            for label in labels:
                figures += _figures_of(source, table, cell, label)
    return source.citation, figures


def _figures_of(source: _PublishedFile, table: _Table, cell: int, label: str) -> list[Figure]:
    figures = []
    for parameter, printed in table.figures.items():
        measure: Measure
        for measure in ("mean", "sd"):
            value, reason = getattr(printed, measure), getattr(printed, f"{measure}_reason")
            if reason is not None and reason not in source.explanations:
                choices = suggest(reason, source.explanations)
                raise InputError(f"table {table.name}: no explanation {reason!r}. {choices}")
            if value is not None:
                figures.append(
                    Figure(
                        table=table.name,
                        cell=cell,
                        estimator=label,
                        parameter=parameter,
                        measure=measure,
                        value=value,
                        sd=printed.sd,
                        replications=source.replications,
                        decimals=source.decimals,
                        explanation=" ".join(source.explanations.get(reason, "").split()),
                    )
                )
    return figures
