"""A run's tables as plain text, within 100 columns."""

import math
import textwrap
from collections.abc import Iterator, Sequence

import pandas as pd
from rich.cells import cell_len

from simlab.analysis.run import Run
from simlab.report import findings
from simlab.study.identity import show
from simlab.text import printable

WIDTH = 100
MAX_CELLS_SHOWN = 50
MAX_MESSAGES_SHOWN = 3

_MEASURES = {"truth": "truth", "mean": "mean", "sd": "SD", "bias": "bias", "rmse": "RMSE"}


def render(run: Run) -> str:
    """Progress, then each cell's tables, then the verdicts' totals and reasons."""
    manifest = run._manifest
    lines = [manifest.title, findings.progress(run)]
    failures = run.failures if run.fits["n_failed"].any() else None
    for index, cell in enumerate(manifest.cells[:MAX_CELLS_SHOWN]):
        for label in cell.series:
            where = f", cell {index}: {show(cell.values)}" if cell.values else ""
            lines += ["", *wrapped(f"{label}{where}"), *_block(run, index, label, failures)]
    if len(manifest.cells) > MAX_CELLS_SHOWN:
        lines += ["", f"{len(manifest.cells) - MAX_CELLS_SHOWN:,} more cells are in summary.csv."]
    if len(run.verdicts):
        lines += ["", *_verdict_notes(run)]
    return printable("\n".join(lines))


def _block(run: Run, cell: int, label: str, failures: pd.DataFrame | None) -> Iterator[str]:
    def rows(frame: pd.DataFrame) -> list[dict]:
        return frame[(frame["cell"] == cell) & (frame["estimator"] == label)].to_dict("records")

    fits = rows(run.fits)[0]
    timing = f"; {fits['seconds']:.2g} s per fit" if fits["seconds"] > 0 else ""
    yield (
        f"{fits['n_used']:,} fits used ({fits['n_boundary']:,} on a boundary), "
        f"{fits['n_not_converged']:,} not converged, {fits['n_failed']:,} failed{timing}"
    )
    met = (row for row in rows(run.boundaries) if row["boundary"] != "not named")
    if counted := [f"{row['boundary']} in {row['n_fits']:,}" for row in met]:
        yield from wrapped(f"Boundaries: {'; '.join(counted)}")
    if fits["n_used"]:
        summary = [row for row in rows(run.summary) if row["parameter"]]
        yield from _parameter_table(summary, rows(run.verdicts))
        if partial := [f"{r['parameter']} ({r['n_missing']:,})" for r in summary if r["n_missing"]]:
            yield from wrapped(f"Fits without an estimate: {', '.join(partial)}")
        if partial := [
            f"{row['parameter']} {row['coverage_all']:.3f}"
            for row in summary
            if row["coverage_all"] < row["coverage"]
        ]:
            lead = "Some fits gave no interval. With those as misses (coverage_all):"
            yield from wrapped(f"{lead} {', '.join(partial)}")
    for row in rows(run.statistics):
        if abs(row["truth"]) > 0:
            mean, truth, rmse = (_number(row[name]) for name in ("mean", "truth", "rmse"))
            yield f"Statistic {row['statistic']}: mean {mean}, truth {truth}, RMSE {rmse}"
    for row in rows(run.rejections):
        if row["level"] == 0.05:
            rate = f"{row['rejection_rate']:.3f} (MCSE {row['rejection_rate_mcse']:.3f})"
            yield f"Test {row['test']}: rejects {rate} at the 5% level"
    for row in rows(run.units):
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
    for row in rows(run.warnings)[:MAX_MESSAGES_SHOWN]:
        yield from wrapped(f"{row['n_fits']:,} warned: {row['warning']}")


def _parameter_table(rows: list[dict], verdicts: list[dict]) -> Iterator[str]:
    if not rows:
        return
    judged = {(verdict["parameter"], verdict["measure"]): verdict for verdict in verdicts}
    heading = ["parameter", *_MEASURES.values(), "cover"]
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


def aligned(table: Sequence[Sequence[str]], left: set[int]) -> Iterator[str]:
    """Pad cells into columns, under a ruled heading."""
    cells = [[" ".join(printable(cell).split()) for cell in row] for row in table]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    gap = "  " if sum(widths) + 2 * (len(widths) - 1) <= WIDTH else " "
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        pairs = enumerate(zip(row, pads, strict=True))
        yield gap.join(cell + pad if i in left else pad + cell for i, (cell, pad) in pairs).rstrip()


def _verdict_notes(run: Run) -> Iterator[str]:
    verdicts, citation = run.verdicts, run._manifest.citation
    tables = ", ".join(verdicts["table"].unique())
    yield from wrapped(f"Published: {citation}, tables {tables}.")
    yield findings.verdict_totals(run)
    differing = verdicts[verdicts["verdict"] == "differs"]
    for explanation, group in differing.groupby("explanation", sort=False):
        names = ", ".join((group["measure"].map(_MEASURES) + " of " + group["parameter"]).unique())
        yield from wrapped(f"- {names} ({', '.join(group['table'].unique())}): {explanation}")


def _number(value: float, decimals: int = 4) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.{decimals}f}" if abs(value) < 1e5 else f"{value:.2e}"


def wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, subsequent_indent="  ")
