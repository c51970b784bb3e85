"""What the terminal shows of one series, which is one estimator in one cell."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from simlab.analysis.run import Run
from simlab.analysis.tables import BUILDERS
from simlab.report import verdict_tables
from simlab.report.digits import MISSING, with_error
from simlab.report.document import Table
from simlab.report.plain_text import as_text, wrapped
from simlab.report.run_tables import ACCURACY_HEADINGS
from simlab.study.measure_names import MEASURES, OF_CURVES

# Only the commonest errors and warnings are shown, cut to a few lines. The CSV files have all.
MAX_MESSAGES_SHOWN = 3
LONGEST_ERROR = 300
# Of the levels at which each test is counted, the terminal shows only the customary one.
TEST_LEVEL = 0.05
# With fixed decimals a number this large would widen its column, so it gets an exponent.
TOO_LARGE_FOR_DECIMALS = 1e5

_Row = dict[str, Any]


def series_lines(run: Run, cell: int, label: str) -> Iterator[str]:
    """Describe how the series' fits ended, its measures, and its errors and warnings."""
    fits = _result_rows(run, "fits", cell, label)[0]
    yield _counts_line(fits)
    yield from _boundary_lines(_result_rows(run, "boundaries", cell, label))

    if fits["n_used"]:
        yield from _parameter_lines(run, cell, label)
    for row in _result_rows(run, "curves", cell, label):
        if row["n_used"]:
            yield from wrapped(_curve_line(row))
    for row in _result_rows(run, "statistics", cell, label):
        if abs(row["truth"]) > 0:  # the truth is neither missing nor 0
            yield _statistic_line(row)
    for row in _result_rows(run, "rejections", cell, label):
        if row["level"] == TEST_LEVEL:
            yield _test_line(row)
    for row in _result_rows(run, "units", cell, label):
        yield _prediction_line(row)

    if fits["n_failed"]:
        yield from _failure_lines(_rows_of_series(run.failures, cell, label))
    for row in _result_rows(run, "warnings", cell, label)[:MAX_MESSAGES_SHOWN]:
        yield from wrapped(f"{row['n_fits']:,} warned: {row['warning']}")


def problem_lines(run: Run, label: str) -> Iterator[str]:
    """List an estimator's commonest errors and warnings, over all of its series."""
    if run.fits["n_failed"].any():
        errors = run.failures.loc[run.failures["estimator"] == label, "error"]
        for error, count in errors.value_counts().head(MAX_MESSAGES_SHOWN).items():
            yield from wrapped(f"{label}: {count:,} failed: {error[:LONGEST_ERROR]}")

    warnings = run.warnings[run.warnings["estimator"] == label]
    totals = warnings.groupby("warning")["n_fits"].sum().astype(int)
    for warning, count in totals.nlargest(MAX_MESSAGES_SHOWN).items():
        yield from wrapped(f"{label}: {count:,} warned: {warning}")


def _result_rows(run: Run, table: str, cell: int, label: str) -> list[_Row]:
    """The series' rows of one of the run's tables, with NaN for any column that a row lacks.

    Only this cell's results are computed. The single points of a curve are left out.
    """
    _, columns = BUILDERS[table]
    blank_row = dict.fromkeys(columns, math.nan)
    curve_points = run._results.points_of_curves(cell)

    rows = []
    for row in run._results.of_cell(cell)[table]:
        name = row.get("parameter", row.get("statistic"))
        if row["estimator"] == label and name not in curve_points:
            rows.append(blank_row | row)
    return rows


def _rows_of_series(frame: pd.DataFrame, cell: int, label: str) -> pd.DataFrame:
    return frame[(frame["cell"] == cell) & (frame["estimator"] == label)]


def _counts_line(fits: _Row) -> str:
    line = (
        f"{fits['n_used']:,} fits used ({fits['n_boundary']:,} on a boundary), "
        f"{fits['n_not_converged']:,} not converged, {fits['n_failed']:,} failed"
    )
    if fits["seconds"] > 0:
        line += f"; {fits['seconds']:.2g} s per fit"
    return line


def _boundary_lines(rows: list[_Row]) -> list[str]:
    counts = [
        f"{row['boundary']} in {row['n_fits']:,}" for row in rows if row["boundary"] != "not named"
    ]
    return wrapped(f"Boundaries: {'; '.join(counts)}") if counts else []


def _parameter_lines(run: Run, cell: int, label: str) -> Iterator[str]:
    """Show the table of parameters, and say which of them some fits gave no result for."""
    summary = [row for row in _result_rows(run, "summary", cell, label) if row["parameter"]]
    if not summary:
        return
    verdicts = []
    if run._manifest.figures:
        of_all_series = verdict_tables.verdicts_of_means_and_sds(run)
        verdicts = _rows_of_series(of_all_series, cell, label).to_dict("records")
    yield from as_text(_parameter_table(summary, verdicts))

    missing = [f"{row['parameter']} ({row['n_missing']:,})" for row in summary if row["n_missing"]]
    if missing:
        yield from wrapped(f"Fits without an estimate: {', '.join(missing)}")

    coverages = [
        f"{row['parameter']} {row['coverage_all']:.3f}"
        for row in summary
        if row["coverage_all"] < row["coverage"]
    ]
    if coverages:
        opening = "Some fits gave no interval. With those as misses (coverage_all):"
        yield from wrapped(f"{opening} {', '.join(coverages)}")


def _parameter_table(summary: list[_Row], verdicts: list[_Row]) -> Table:
    """Each parameter's measures, and then its published figures or else its Monte Carlo errors."""
    verdicts_by_place = {(row["parameter"], row["measure"]): row for row in verdicts}
    heading = ["parameter", *ACCURACY_HEADINGS.values(), "cover"]
    if verdicts:
        heading += ["pub.mean", "verdict", "pub.SD", "verdict"]
    else:
        heading += ["MCSE:bias", "RMSE", "cover"]

    rows = []
    for record in summary:
        row = [record["parameter"], *(_fixed(record[name]) for name in ACCURACY_HEADINGS)]
        row.append(_fixed(record["coverage"], 3))
        if verdicts:
            for measure in ("mean", "sd"):
                verdict = verdicts_by_place.get((record["parameter"], measure))
                row += [_fixed(verdict["published"]), verdict["verdict"]] if verdict else ["", ""]
        else:
            row += [_fixed(record["bias_mcse"]), _fixed(record["rmse_mcse"])]
            row.append(_fixed(record["coverage_mcse"], 3))
        rows.append(row)

    # It needs no title, since the series is named just above it.
    numbers = pd.DataFrame(summary)
    return Table("parameters", title="", heading=heading, rows=rows, n_labels=1, numbers=numbers)


def _curve_line(row: _Row) -> str:
    measures = []
    for name in OF_CURVES:
        if not math.isnan(row[name]):
            value = with_error(row[name], row[f"{name}_mcse"])
            measures.append(f"{MEASURES[name].title} {value}")
    return f"Curve {row['curve']}, at {row['n_points']} points: {', '.join(measures)}"


def _statistic_line(row: _Row) -> str:
    return (
        f"Statistic {row['statistic']}: mean {_fixed(row['mean'])}, "
        f"truth {_fixed(row['truth'])}, RMSE {_fixed(row['rmse'])}"
    )


def _test_line(row: _Row) -> str:
    rate = f"{row['rejection_rate']:.3f} (MCSE {row['rejection_rate_mcse']:.3f})"
    return f"Test {row['test']}: rejects {rate} at the {TEST_LEVEL:.0%} level"


def _prediction_line(row: _Row) -> str:
    line = (
        f"Per-row {row['column']}: bias {_fixed(row['bias'])}, RMSE {_fixed(row['rmse'])}, "
        f"rank correlation {_fixed(row['rank_correlation'], 3)}"
    )
    if not math.isnan(row["coverage"]):
        line += f", coverage {row['coverage']:.3f}"
    return line


def _failure_lines(failures: pd.DataFrame) -> Iterator[str]:
    errors = failures.groupby("error")["rep"].agg(["size", "min"])
    for error, (count, first) in errors.nlargest(MAX_MESSAGES_SHOWN, "size").iterrows():
        yield from wrapped(
            f"{count:,} failed (first: replication {first}): {error[:LONGEST_ERROR]}"
        )


def _fixed(value: float, decimals: int = 4) -> str:
    """Write a number with a fixed count of decimals, so that a column's points line up."""
    if math.isnan(value):
        return MISSING
    return f"{value:.{decimals}f}" if abs(value) < TOO_LARGE_FOR_DECIMALS else f"{value:.2e}"
