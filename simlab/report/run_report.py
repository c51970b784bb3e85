"""The report of a run: which tables and charts, in which order."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from simlab.analysis.run import Run
from simlab.plots.choosing import charts_for
from simlab.report import calibration, comparison, findings, replication, run_tables, verdict_tables
from simlab.report.answer import answer
from simlab.report.custom_tables import named_tables
from simlab.report.document import Document, Section, Table
from simlab.report.run_design import design_section, provenance_section
from simlab.store.assessment import Assessment
from simlab.store.comparison import Comparison

_UNFINISHED = (
    "This run is unfinished: it is still going, or was stopped. Every figure here is partial."
)
_PILOT = "This is a pilot run. It says nothing of the cells that it left out."


def run_document(run: Run) -> Document:
    """Make a run's whole report.

    The answer leads, with a figure and the tables that show it. The findings and design follow.
    """
    opening = opening_of(run)
    opening_names = {table.name for table in opening.tables}
    performance = [table for table in _performance_tables(run) if table.name not in opening_names]

    charts = list(charts_for(run))
    # The evidence of a calibration or a comparison is in its tables, so those come first.
    leads_with_tables = Comparison.read(run.folder) or Assessment.read(run.folder)
    opening_chart = None
    if charts and not leads_with_tables:
        opening_chart = charts.pop(0)

    sections = [
        *opening.sections,
        _findings_section(run),
        Section("Figures", charts=charts),
        Section("Bias, RMSE and coverage", tables=performance),
        design_section(run),
        _published_section(run),
        Section("Other measures", tables=list(run_tables.other_measures(run))),
        provenance_section(run),
    ]
    return replace(opening, sections=list(filter(None, sections)), chart=opening_chart)


def opening_of(run: Run) -> Document:
    """Make the start of a run's report: its title, its answer, and the tables that show it."""
    sentences, sections = _answer_and_evidence(run)
    if not any(sections):
        first_table = list(itertools.islice(_performance_tables(run), 1))
        sections = [Section("Results", tables=first_table)]

    title = run._manifest.title
    if Assessment.read(run.folder):
        title = f"Can this fit be trusted? {title}"

    warnings = list(run._corrections)
    if not findings.is_finished(run):
        warnings.insert(0, _UNFINISHED if run._manifest.pilot is None else _PILOT)
    return Document(title, findings.progress(run), " ".join(warnings), sections, sentences)


def _answer_and_evidence(run: Run) -> tuple[list[str], list[Section]]:
    if compared := Comparison.read(run.folder):
        return comparison.opening(run, compared)

    results = Section("Results", tables=named_tables(run))
    if assessment := Assessment.read(run.folder):
        sentences, evidence = calibration.opening(run, assessment)
        return sentences, [evidence, results]
    return answer(run), [results]


def _performance_tables(run: Run) -> Iterator[Table]:
    yield from run_tables.curves(run)
    yield from run_tables.performance(run)


def _findings_section(run: Run) -> Section:
    points = {label: list(findings.about(run, label)) for label in run._labels}
    if run._manifest.figures:
        points["Against the paper"] = [replication.totals(run.verdicts)]
    points["How findings are chosen"] = [findings.rules(run)]

    tables = [run_tables.counts(run), *run_tables.problems(run)]
    return Section("Findings and failures", tables=tables, grouped=points)


def _published_section(run: Run) -> Section:
    points = []
    if run._manifest.figures:
        points = [f"Published in {run._manifest.citation}.", replication.RULES]
    tables = [*verdict_tables.by_parameter(run), *verdict_tables.by_figure(run)]
    return Section("Beside the published figures", points, tables)
