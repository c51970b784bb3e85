"""A run's results as tables for reading."""

import math
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from dgp.errors import listing
from simlab.analysis.name_clashes import warning_of
from simlab.analysis.run import Run
from simlab.report.digits import plain, with_error
from simlab.report.document import MAX_ROWS_SHOWN, Table, cut_notes, text_table
from simlab.report.findings import is_wild, percent
from simlab.study.identity import show
from simlab.study.measure_names import OF_CURVES

# Up to this many cells get a table each, if they have more than a few rows.
MAX_CELL_TABLES = 50
FEW_ROWS = 8
# Longer tables start folded.
MAX_ROWS_OPEN = 45

_ERRORS = "Monte Carlo errors are in parentheses, and set the digits shown."
_MEASURES = {"truth": "truth", "bias": "bias", "sd": "SD", "rmse": "RMSE"}
_MEASURES |= {"model_se": "model SE", "coverage": "coverage", "n_used": "fits"}


def counts(run: Run) -> Table:
    """How the fits ended."""
    columns = {"n_fits": "fits", "n_used": "used", "n_boundary": "boundary"}
    columns |= {"n_not_converged": "not converged", "n_failed": "failed", "n_warned": "warned"}
    note = "Boundary fits are used. Unconverged and failed ones are left out, and never redrawn."
    return _table(run, "fits", "How the fits ended", run.fits, [], columns, [note])


def problems(run: Run) -> Iterator[Table]:
    """Each error and warning, with the number of fits that gave it."""
    if run.fits["n_failed"].any():
        groups = run.failures.groupby(["estimator", "error"], sort=False)
        errors = groups.agg(fits=("rep", "size"), cell=("cell", "first"), rep=("rep", "first"))
        errors = errors.nlargest(len(errors), "fits").reset_index()
        errors["error"] = errors["error"].str.slice(0, 400)
        title = "Errors, with the first cell and replication of each"
        yield text_table("errors", title, errors, folded=len(errors) > FEW_ROWS)
    if len(run.warnings):
        totals = run.warnings.groupby(["estimator", "warning"], sort=False)["n_fits"].sum()
        yield text_table("warnings", "Warnings", totals.rename("fits").reset_index(), folded=True)


def performance(run: Run) -> Iterator[Table]:
    """Bias, RMSE and coverage; by cell, or all together."""
    summary, cells = _without_points(run, run.summary, "parameter"), run._manifest.cells
    summary = summary[summary["parameter"] != ""]
    notes = [
        f"{_ERRORS} Coverage is of each fit's own {percent(run._manifest.level)} interval, or else "
        "of the normal one from its standard error.",
        *warning_of(run._namesakes),
    ]
    if len(endless := summary["parameter"][summary["interval_length"] == math.inf].unique()):
        notes.append(f"Some intervals of {listing(endless)} are endless, and count as covering.")
    columns = dict(_MEASURES)
    if (summary["coverage_all"] < summary["coverage"]).any():
        columns = {k: v for k, v in columns.items() if k != "n_used"}
        columns |= {"coverage_all": "coverage_all", "n_used": "fits"}
        notes.append(
            "coverage leaves out fits with no interval, and coverage_all has them as misses."
        )
    if summary["truth"].isna().any():
        columns = {"truth": "truth", "mean": "mean"} | columns
    if is_wild(summary).any():
        columns["median_bias"] = "median bias"
    if 1 < len(cells) <= MAX_CELL_TABLES and len(summary) > FEW_ROWS * len(cells):
        for cell, rows in summary.groupby("cell"):
            name, title = f"performance-{cell}", f"Cell {cell}: {show(cells[cell].values)}"
            yield _table(run, name, title, rows, ["parameter"], columns, notes, cell > 0)
    elif len(summary):
        title = "Bias, RMSE and coverage"
        yield _table(run, "performance", title, summary, ["parameter"], columns, notes, False)


def curves(run: Run) -> Iterator[Table]:
    """The measures of whole curves, if any has a truth."""
    if len(scored := run.curves[run.curves["n_points"] > 0]):
        columns = {name: measure.title for name, measure in OF_CURVES.items()} | {"n_used": "fits"}
        notes = [f"{_ERRORS} The measures at each point are in summary.csv or statistics.csv."]
        yield _table(run, "curves", "Curves and arrays", scored, ["curve"], columns, notes)


def _without_points(run: Run, table: pd.DataFrame, column: str) -> pd.DataFrame:
    """A curve has a row of its own, in place of one for each point."""
    if run.curves.empty or column not in table:
        return table
    places = zip(table["cell"], table[column], strict=True)
    return table.loc[[name not in run._results.points_of_curves(cell) for cell, name in places]]


def other_measures(run: Run) -> Iterator[Table]:
    """Tests, per-row predictions, statistics and paired comparisons, where the run has them."""
    scores = {"bias": "bias", "rmse": "RMSE", "rank_correlation": "rank correlation"}
    scores |= {"coverage": "coverage"} if run.units["coverage"].notna().any() else {}
    rates = {"level": "level", "rejection_rate": "rejection rate"}
    rates |= (
        {"size_adjusted_power": "size-adjusted"} if run._manifest.analysis.measures.null else {}
    )
    moments = {"truth": "truth", "mean": "mean", "sd": "SD", "bias": "bias", "rmse": "RMSE"}
    pairs = {"mse": "MSE", "mse_other": "other's MSE", "mse_difference": "difference"}
    for name, title, labels, columns in (
        ("boundaries", "Fits on each boundary", ["boundary"], {"n_fits": "fits", "rate": "share"}),
        ("rejections", "Tests", ["test"], rates | {"n_used": "fits"}),
        ("units", "Per-row predictions against their true values", ["column"], scores),
        ("statistics", "Statistics", ["statistic"], moments | {"n_used": "fits"}),
        ("comparisons", "Estimators on the same samples", ["other", "parameter"], pairs),
    ):
        if len(frame := _without_points(run, getattr(run, name), labels[-1])):
            yield _table(run, name, title, frame, labels, columns, [_ERRORS])


def _table(
    run: Run,
    name: str,
    title: str,
    frame: pd.DataFrame,
    labels: list[str],
    columns: Mapping[str, str],
    notes: Sequence[str],
    folded: bool | None = None,
) -> Table:
    """Rows are named by the cell if that varies, by the estimator, and by ``labels``."""
    grid = run._grid_columns
    # Beside coverage, these errors would make a table too wide for a page. Its CSV has them.
    brief = ("mean", "sd", "model_se", "median_bias") if "coverage" in columns else ()
    short = len(grid) <= 4 and all(
        len(str(value)) <= 16 for k in grid for value in frame[k].unique()
    )
    place = [] if frame["cell"].nunique() == 1 else grid if short else ["cell"]
    columns = {f"fit_{k}" if k in grid else k: text for k, text in columns.items()}
    names = [*place, *["estimator"] * (len(run._labels) > 1 or not labels), *labels]
    rows = [
        [*(_label(row[key]) for key in names), *(_number(row, key, brief) for key in columns)]
        for row in frame.head(MAX_ROWS_SHOWN).to_dict("records")
    ]
    kept = [c for key in columns for c in (key, f"{key}_mcse") if c in frame]
    return Table(
        name,
        title,
        [*names, *columns.values()],
        rows,
        len(names),
        frame[["cell", *grid, "estimator", *labels, *kept]],
        [*notes, *cut_notes(name, len(frame))],
        len(frame) > MAX_ROWS_OPEN if folded is None else folded,
    )


def _label(value: object) -> str:
    return "default" if pd.isna(value) else str(value)


def _number(row: Mapping[str, float], key: str, brief: Sequence[str]) -> str:
    error = row.get(f"{key}_mcse")
    text = plain(row[key]) if error is None else with_error(row[key], error)
    return text.partition(" ")[0] if key in brief else text
