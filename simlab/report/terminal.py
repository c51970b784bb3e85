"""What a run shows on the terminal."""

import math
from collections.abc import Iterator

import pandas as pd

from simlab.analysis.run import Run
from simlab.analysis.table_entries import entries_of
from simlab.analysis.tables import BUILDERS
from simlab.report import calibration, comparison, findings, replication, verdict_tables
from simlab.report.answer import answer
from simlab.report.custom_tables import named_tables
from simlab.report.digits import with_error
from simlab.report.plain_text import aligned, as_text, wrapped
from simlab.safety.text import printable
from simlab.store.assessment import Assessment
from simlab.store.comparison import Comparison
from simlab.study.figure import Figure
from simlab.study.identity import show
from simlab.study.layouts import ESTIMATOR
from simlab.study.measure_names import MEASURES, OF_CURVES

MAX_CELLS_SHOWN, MAX_CELLS_ANSWERED = 50, 200
MAX_MESSAGES_SHOWN = 3
MAX_FIGURES_NAMED = 5

_MEASURES = ("truth", "mean", "sd", "bias", "rmse")


def render(run: Run, everything: bool = False) -> str:
    """The answer, the study's own tables, each cell's, and then the verdicts and the counts.

    Unless ``everything`` is asked for, the study's own tables stand for the estimators in them.
    """
    manifest = run._manifest
    if compared := Comparison.read(run.folder):
        sentences, sections = comparison.opening(run, compared)
        tables = [table for section in sections for table in section.tables]
    elif assessment := Assessment.read(run.folder):
        sentences, tables = calibration.verdict(run, assessment), named_tables(run)
    else:  # an answer needs every cell, which a look at a large run should not wait for
        has_question = manifest.analysis.tables or manifest.solve
        is_large = len(manifest.cells) > MAX_CELLS_ANSWERED and not has_question
        sentences, tables = [] if is_large else answer(run), named_tables(run)
    is_whole = findings.is_finished(run) and not run._tally[1]
    lines = [manifest.title, *[findings.progress(run)] * (not is_whole)]
    lines += [line for sentence in sentences for line in wrapped(sentence)]
    for table in tables:
        lines += ["", *as_text(table)]
    layouts = () if everything else manifest.analysis.tables
    entries = [entry for layout in layouts for entry in entries_of(run, layout, {})]
    shown = {entry.keys[ESTIMATOR] for entry in entries}
    if manifest.solve and not everything:
        shown = set(run._labels)
    failures = run.failures if run._tally[1] else None
    if problems := [
        line for label in run._labels if label in shown for line in _problems(run, label)
    ]:
        lines += ["", *problems]
    indices = range(len(manifest.cells)) if manifest.pilot is None else manifest.pilot
    for index, cell in ((index, manifest.cells[index]) for index in indices[:MAX_CELLS_SHOWN]):
        for label in (label for label in cell.series if label not in shown):
            where = f", cell {index}: {show(cell.values)}" if cell.values else ""
            lines += ["", *wrapped(f"{label}{where}"), *_block(run, index, label, failures)]
    if len(indices) > MAX_CELLS_SHOWN and shown != set(run._labels):
        lines += ["", f"{len(indices) - MAX_CELLS_SHOWN:,} more cells are in summary.csv."]
    if len(run.verdicts):
        if not any(layout.published for layout in layouts):
            for table in verdict_tables.listed(run):
                lines += ["", *as_text(table)]
        lines += ["", *_verdict_notes(run)]
        if layouts:
            lines += _unexplained(run, {pair[0] for e in entries for pair in e.published if pair})
    return printable("\n".join([*lines, *[findings.progress(run)] * is_whole]))


def _problems(run: Run, label: str) -> Iterator[str]:
    """An estimator's commonest errors and warnings, over all cells."""
    errors = (
        run.failures if run.fits["n_failed"].any() else pd.DataFrame(columns=["estimator", "error"])
    )
    counts = errors.loc[errors["estimator"] == label, "error"].value_counts()
    for error, count in counts.head(MAX_MESSAGES_SHOWN).items():
        yield from wrapped(f"{label}: {count:,} failed: {error:.300}")
    totals = run.warnings[run.warnings["estimator"] == label].groupby("warning")["n_fits"].sum()
    for warning, count in totals.astype(int).nlargest(MAX_MESSAGES_SHOWN).items():
        yield from wrapped(f"{label}: {count:,} warned: {warning}")


def _block(run: Run, cell: int, label: str, failures: pd.DataFrame | None) -> Iterator[str]:
    def rows(frame: pd.DataFrame) -> list[dict]:
        return frame[(frame["cell"] == cell) & (frame["estimator"] == label)].to_dict("records")

    def own(table: str) -> list[dict]:
        columns = dict.fromkeys(BUILDERS[table][1], math.nan)
        found = run._results.of_cell(cell)[table]
        return [
            columns | row
            for row in found
            if row["estimator"] == label
            and row.get("parameter", row.get("statistic")) not in points
        ]

    points = run._results.points_of_curves(cell)
    fits = own("fits")[0]
    timing = f"; {fits['seconds']:.2g} s per fit" if fits["seconds"] > 0 else ""
    yield (
        f"{fits['n_used']:,} fits used ({fits['n_boundary']:,} on a boundary), "
        f"{fits['n_not_converged']:,} not converged, {fits['n_failed']:,} failed{timing}"
    )
    met = (row for row in own("boundaries") if row["boundary"] != "not named")
    if counted := [f"{row['boundary']} in {row['n_fits']:,}" for row in met]:
        yield from wrapped(f"Boundaries: {'; '.join(counted)}")
    if fits["n_used"]:
        summary = [row for row in own("summary") if row["parameter"]]
        yield from _parameter_table(
            summary, rows(verdict_tables.of_means(run)) if run._manifest.figures else []
        )
        if partial := [f"{r['parameter']} ({r['n_missing']:,})" for r in summary if r["n_missing"]]:
            yield from wrapped(f"Fits without an estimate: {', '.join(partial)}")
        if partial := [
            f"{row['parameter']} {row['coverage_all']:.3f}"
            for row in summary
            if row["coverage_all"] < row["coverage"]
        ]:
            lead = "Some fits gave no interval. With those as misses (coverage_all):"
            yield from wrapped(f"{lead} {', '.join(partial)}")
    for row in own("curves"):
        if row["n_used"]:
            yield from wrapped(_curve(row))
    for row in own("statistics"):
        if abs(row["truth"]) > 0:
            mean, truth, rmse = (_number(row[name]) for name in ("mean", "truth", "rmse"))
            yield f"Statistic {row['statistic']}: mean {mean}, truth {truth}, RMSE {rmse}"
    for row in own("rejections"):
        if row["level"] == 0.05:
            rate = f"{row['rejection_rate']:.3f} (MCSE {row['rejection_rate_mcse']:.3f})"
            yield f"Test {row['test']}: rejects {rate} at the 5% level"
    for row in own("units"):
        yield (
            f"Per-row {row['column']}: bias {_number(row['bias'])}, RMSE {_number(row['rmse'])}, "
            f"rank correlation {_number(row['rank_correlation'], 3)}"
            + f", coverage {row['coverage']:.3f}"
            * (row["coverage"] >= 0)
        )
    if failures is not None and fits["n_failed"]:
        groups = pd.DataFrame(rows(failures)).groupby("error")["rep"].agg(["size", "min"])
        for error, (count, first) in groups.nlargest(MAX_MESSAGES_SHOWN, "size").iterrows():
            yield from wrapped(f"{count:,} failed (first: replication {first}): {error:.300}")
    for row in own("warnings")[:MAX_MESSAGES_SHOWN]:
        yield from wrapped(f"{row['n_fits']:,} warned: {row['warning']}")


def _curve(row: dict) -> str:
    known = (name for name in OF_CURVES if not math.isnan(row[name]))
    parts = (f"{MEASURES[n].title} {with_error(row[n], row[f'{n}_mcse'])}" for n in known)
    return f"Curve {row['curve']}, at {row['n_points']} points: {', '.join(parts)}"


def _parameter_table(rows: list[dict], verdicts: list[dict]) -> Iterator[str]:
    if not rows:
        return
    judged = {(verdict["parameter"], verdict["measure"]): verdict for verdict in verdicts}
    heading = ["parameter", *(MEASURES[name].title for name in _MEASURES), "cover"]
    heading += (
        ["pub.mean", "verdict", "pub.SD", "verdict"] if judged else ["MCSE:bias", "RMSE", "cover"]
    )
    table = [heading]
    for row in rows:
        line = [row["parameter"], *(_number(row[name]) for name in _MEASURES)]
        line.append(_number(row["coverage"], 3))
        if judged:
            for measure in ("mean", "sd"):
                verdict = judged.get((row["parameter"], measure))
                line += [_number(verdict["published"]), verdict["verdict"]] if verdict else ["", ""]
        else:
            line += [_number(row["bias_mcse"]), _number(row["rmse_mcse"])]
            line.append(_number(row["coverage_mcse"], 3))
        table.append(line)
    yield from aligned(table, left={0, 8, 10} if judged else {0})


def _verdict_notes(run: Run) -> Iterator[str]:
    verdicts, citation = run.verdicts, run._manifest.citation
    tables = verdicts["table"].unique()
    yield from wrapped(
        f"Published: {citation}, table{'s' * (len(tables) > 1)} {', '.join(tables)}."
    )
    yield replication.totals(verdicts)
    differing = verdicts[verdicts["verdict"] == "differs"]
    for explanation, group in differing.groupby("explanation", sort=False):
        names = ", ".join(dict.fromkeys(map(_figure, group.to_dict("records"))))
        yield from wrapped(f"- {names} ({', '.join(group['table'].unique())}): {explanation}")


def _unexplained(run: Run, shown: set[Figure]) -> Iterator[str]:
    """The furthest of the unexplained figures that the study's own tables leave out."""
    rest = run.verdicts[[figure not in shown for figure in run._manifest.figures]]
    unexplained = rest[rest["verdict"] == "unexplained"].sort_values("z", key=abs, ascending=False)
    for row in unexplained.head(MAX_FIGURES_NAMED).to_dict("records"):
        where = ", ".join(
            filter(None, [row["estimator"], show(run._manifest.cells[row["cell"]].values)])
        )
        yield from wrapped(
            f"- Unexplained: in table {row['table']}, the {_figure(row)} ({where}) is "
            f"{with_error(row['ours'], row['ours_mcse'])}, against {row['published']:g} in print."
        )
    if len(unexplained) > MAX_FIGURES_NAMED:
        yield f"- {len(unexplained) - MAX_FIGURES_NAMED:,} more unexplained are in verdicts.csv."


def _figure(row: dict) -> str:
    return f"{MEASURES[row['measure']].title} of {row['parameter']}"


def _number(value: float, decimals: int = 4) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.{decimals}f}" if abs(value) < 1e5 else f"{value:.2e}"
