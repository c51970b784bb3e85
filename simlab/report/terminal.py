"""What a run shows on the terminal: its answer, its tables, its verdicts and its progress."""

from collections.abc import Iterator, Sequence

from simlab.analysis.run import Run
from simlab.analysis.table_entries import Entry, entries_of
from simlab.analysis.verdicts import DIFFERS, UNEXPLAINED
from simlab.report import calibration, comparison, findings, replication, verdict_tables
from simlab.report.answer import answer
from simlab.report.custom_tables import named_tables
from simlab.report.digits import with_error
from simlab.report.document import Table
from simlab.report.plain_text import as_text, wrapped
from simlab.report.terminal_series import problem_lines, series_lines
from simlab.safety.text import printable
from simlab.store.assessment import Assessment
from simlab.store.comparison import Comparison
from simlab.study.identity import show
from simlab.study.layouts import ESTIMATOR
from simlab.study.measure_names import MEASURES
from simlab.study.schema import Layout

# More than these would scroll the answer out of reach. The CSV files have them all.
MAX_CELLS_SHOWN = 50
MAX_FIGURES_NAMED = 5
# An answer needs every cell, which a look at a larger run than this should not wait for.
MAX_CELLS_ANSWERED = 200


def render(run: Run, everything: bool = False) -> str:
    """Write the answer, the study's own tables, each cell's, and then the verdicts.

    Unless ``everything`` is asked for, the study's own tables stand for the estimators in them.
    The count of fits comes first if any is missing or failed, and otherwise last.
    """
    manifest = run._manifest
    sentences, tables = _answer_and_tables(run)
    _, n_failed = run._tally
    is_complete = findings.is_finished(run) and not n_failed

    lines = [manifest.title]
    if not is_complete:
        lines.append(findings.progress(run))
    for sentence in sentences:
        lines += wrapped(sentence)
    for table in tables:
        lines += ["", *as_text(table)]

    layouts = () if everything else manifest.analysis.tables
    entries = [entry for layout in layouts for entry in entries_of(run, layout, {})]
    if manifest.solve and not everything:
        tabulated_labels = set(run._labels)
    else:
        tabulated_labels = {entry.keys[ESTIMATOR] for entry in entries}
    lines += _problems_of_tabulated(run, tabulated_labels)
    lines += _untabulated_series(run, tabulated_labels)

    if len(run.verdicts):
        lines += _verdict_lines(run, layouts, entries)
    if is_complete:
        lines.append(findings.progress(run))
    return printable("\n".join(lines))


def _answer_and_tables(run: Run) -> tuple[list[str], list[Table]]:
    if compared := Comparison.read(run.folder):
        sentences, sections = comparison.opening(run, compared)
        return sentences, [table for section in sections for table in section.tables]
    if assessment := Assessment.read(run.folder):
        return calibration.verdict(run, assessment), named_tables(run)

    manifest = run._manifest
    has_question = manifest.analysis.tables or manifest.solve
    if has_question or len(manifest.cells) <= MAX_CELLS_ANSWERED:
        return answer(run), named_tables(run)
    return [], []


def _problems_of_tabulated(run: Run, tabulated_labels: set[str]) -> list[str]:
    """The errors and warnings of the estimators in the study's tables, which do not show them."""
    lines: list[str] = []
    for label in run._labels:
        if label in tabulated_labels:
            lines += problem_lines(run, label)
    return ["", *lines] if lines else []


def _untabulated_series(run: Run, tabulated_labels: set[str]) -> list[str]:
    """The results in each cell of the estimators that are in none of the study's tables."""
    manifest = run._manifest
    indices = range(len(manifest.cells)) if manifest.pilot is None else manifest.pilot

    lines = []
    for index in indices[:MAX_CELLS_SHOWN]:
        cell = manifest.cells[index]
        for label in cell.series:
            if label not in tabulated_labels:
                title = f"{label}, cell {index}: {show(cell.values)}" if cell.values else label
                lines += ["", *wrapped(title), *series_lines(run, index, label)]

    if len(indices) > MAX_CELLS_SHOWN and tabulated_labels != set(run._labels):
        lines += ["", f"{len(indices) - MAX_CELLS_SHOWN:,} more cells are in summary.csv."]
    return lines


def _verdict_lines(run: Run, layouts: Sequence[Layout], entries: list[Entry]) -> list[str]:
    """How the published figures fared. ``layouts`` and ``entries`` are of the tables above."""
    lines = []
    if not any(layout.published for layout in layouts):
        for table in verdict_tables.by_figure(run):
            lines += ["", *as_text(table)]
    lines += ["", *_verdict_summary(run)]
    if layouts:
        lines += _unexplained_figures(run, entries)
    return lines


def _verdict_summary(run: Run) -> Iterator[str]:
    """Cite the paper, count the verdicts, and give each reason for a figure that differs."""
    verdicts = run.verdicts
    tables = verdicts["table"].unique()
    noun = "tables" if len(tables) > 1 else "table"
    yield from wrapped(f"Published: {run._manifest.citation}, {noun} {', '.join(tables)}.")
    yield replication.totals(verdicts)

    differing = verdicts[verdicts["verdict"] == DIFFERS]
    for explanation, group in differing.groupby("explanation", sort=False):
        names = ", ".join(dict.fromkeys(map(_figure_name, group.to_dict("records"))))
        yield from wrapped(f"- {names} ({', '.join(group['table'].unique())}): {explanation}")


def _unexplained_figures(run: Run, entries: list[Entry]) -> Iterator[str]:
    """Name the furthest of the unexplained figures that the study's own tables leave out."""
    tabulated = replication.figures_in(entries)
    verdicts = run.verdicts[[figure not in tabulated for figure in run._manifest.figures]]
    unexplained = verdicts[verdicts["verdict"] == UNEXPLAINED]
    unexplained = unexplained.sort_values("z", key=abs, ascending=False)

    for row in unexplained.head(MAX_FIGURES_NAMED).to_dict("records"):
        settings = show(run._manifest.cells[row["cell"]].values)
        series = ", ".join(filter(None, [row["estimator"], settings]))
        yield from wrapped(
            f"- Unexplained: in table {row['table']}, the {_figure_name(row)} ({series}) is "
            f"{with_error(row['ours'], row['ours_mcse'])}, against {row['published']:g} in print."
        )
    if len(unexplained) > MAX_FIGURES_NAMED:
        yield f"- {len(unexplained) - MAX_FIGURES_NAMED:,} more unexplained are in verdicts.csv."


def _figure_name(row: dict) -> str:
    return f"{MEASURES[row['measure']].title} of {row['parameter']}"
