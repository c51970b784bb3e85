"""The standard tables of a run's results, which every report has whatever its study asks for."""

import math
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from dgp.errors import listing
from simlab.analysis.name_clashes import warning_of
from simlab.analysis.run import Run
from simlab.report.digits import plain, with_error, without_error
from simlab.report.document import MAX_ROWS_SHOWN, Table, cut_notes, text_table
from simlab.report.findings import is_wild, percent
from simlab.study.identity import show
from simlab.study.measure_names import MEASURES, OF_CURVES

# Up to this many cells get a table each, if they have more than a few rows.
MAX_CELL_TABLES = 50
FEW_ROWS = 8
# Longer tables start folded, so that the page can be skimmed.
MAX_ROWS_UNFOLDED = 45
# More settings than this, or a longer value, would make a table too wide. Its rows are then named
# by their cells' numbers.
MAX_SETTINGS_AS_LABELS = 4
LONGEST_SETTING_AS_LABEL = 16
# An error's message is cut here, so that one long message cannot fill the table.
LONGEST_ERROR = 400

# The heading of each measure that sets estimates against their truth, here and on the terminal.
ACCURACY_HEADINGS = {name: MEASURES[name].title for name in ("truth", "mean", "sd", "bias", "rmse")}

_ERRORS_NOTE = "Monte Carlo errors are in parentheses, and set the digits shown."
# Beside coverage, the errors of these would make a table too wide for a page. Its CSV has them.
_SHOWN_WITHOUT_ERRORS = ("mean", "sd", "model_se", "median_bias")


def counts(run: Run) -> Table:
    """Make the table of how the fits ended."""
    headings = {
        "n_fits": "fits",
        "n_used": "used",
        "n_boundary": "boundary",
        "n_not_converged": "not converged",
        "n_failed": "failed",
        "n_warned": "warned",
    }
    note = "Boundary fits are used. Unconverged and failed ones are left out, and never redrawn."
    return _table(run, "fits", "How the fits ended", run.fits, [], headings, [note])


def problems(run: Run) -> Iterator[Table]:
    """Yield tables of the errors and warnings, with the number of fits that gave each."""
    if run.fits["n_failed"].any():
        groups = run.failures.groupby(["estimator", "error"], sort=False)
        errors = groups.agg(fits=("rep", "size"), cell=("cell", "first"), rep=("rep", "first"))
        errors = errors.nlargest(len(errors), "fits").reset_index()
        errors["error"] = errors["error"].str.slice(0, LONGEST_ERROR)
        title = "Errors, with the first cell and replication of each"
        yield text_table("errors", title, errors, folded=len(errors) > FEW_ROWS)

    if len(run.warnings):
        totals = run.warnings.groupby(["estimator", "warning"], sort=False)["n_fits"].sum()
        yield text_table("warnings", "Warnings", totals.rename("fits").reset_index(), folded=True)


def performance(run: Run) -> Iterator[Table]:
    """Yield the parameters' bias, RMSE and coverage, in a table for each cell or in one for all."""
    summary = _without_curve_points(run, run.summary, "parameter")
    summary = summary[summary["parameter"] != ""]
    headings = _performance_headings(summary)
    notes = _performance_notes(run, summary)

    cells = run._manifest.cells
    if 1 < len(cells) <= MAX_CELL_TABLES and len(summary) > FEW_ROWS * len(cells):
        for cell, rows in summary.groupby("cell"):
            name = f"performance-{cell}"
            title = f"Cell {cell}: {show(cells[cell].values)}"
            yield _table(run, name, title, rows, ["parameter"], headings, notes, folded=cell > 0)
    elif len(summary):
        title = "Bias, RMSE and coverage"
        yield _table(
            run, "performance", title, summary, ["parameter"], headings, notes, folded=False
        )


def curves(run: Run) -> Iterator[Table]:
    """Yield the table of the measures of whole curves, if any curve has a truth."""
    scored = run.curves[run.curves["n_points"] > 0]
    if len(scored):
        headings = {name: measure.title for name, measure in OF_CURVES.items()}
        headings["n_used"] = "fits"
        note = f"{_ERRORS_NOTE} The measures at each point are in summary.csv or statistics.csv."
        yield _table(run, "curves", "Curves and arrays", scored, ["curve"], headings, [note])


def other_measures(run: Run) -> Iterator[Table]:
    """Yield the tables of boundaries, tests, predictions, statistics and paired comparisons."""

    def table_if_any(
        name: str, title: str, labels: list[str], headings: dict[str, str]
    ) -> Iterator[Table]:
        frame = _without_curve_points(run, getattr(run, name), labels[-1])
        if len(frame):
            yield _table(run, name, title, frame, labels, headings, [_ERRORS_NOTE])

    headings = {"n_fits": "fits", "rate": "share"}
    yield from table_if_any("boundaries", "Fits on each boundary", ["boundary"], headings)

    headings = {"level": "level", "rejection_rate": "rejection rate"}
    if run._manifest.analysis.measures.null:
        headings["size_adjusted_power"] = "size-adjusted"
    headings["n_used"] = "fits"
    yield from table_if_any("rejections", "Tests", ["test"], headings)

    headings = {"bias": "bias", "rmse": "RMSE", "rank_correlation": "rank correlation"}
    if run.units["coverage"].notna().any():
        headings["coverage"] = "coverage"
    title = "Per-row predictions against their true values"
    yield from table_if_any("units", title, ["column"], headings)

    headings = ACCURACY_HEADINGS | {"n_used": "fits"}
    yield from table_if_any("statistics", "Statistics", ["statistic"], headings)

    headings = {"mse": "MSE", "mse_other": "other's MSE", "mse_difference": "difference"}
    title = "Estimators on the same samples"
    yield from table_if_any("comparisons", title, ["other", "parameter"], headings)


def _performance_headings(summary: pd.DataFrame) -> dict[str, str]:
    """Choose the columns of the summary to show, and return the heading of each."""
    measures = ["truth", "mean", "bias", "sd", "rmse"]
    if summary["truth"].notna().all():  # the bias then says all that the mean would
        measures.remove("mean")
    headings = {measure: ACCURACY_HEADINGS[measure] for measure in measures}
    headings |= {"model_se": "model SE", "coverage": "coverage"}
    if _lacks_some_intervals(summary):
        headings["coverage_all"] = "coverage_all"
    headings["n_used"] = "fits"
    if is_wild(summary).any():
        headings["median_bias"] = "median bias"
    return headings


def _performance_notes(run: Run, summary: pd.DataFrame) -> list[str]:
    notes = [
        f"{_ERRORS_NOTE} Coverage is of each fit's own {percent(run._manifest.level)} interval, or "
        "else of the normal one from its standard error.",
        *warning_of(run._namesakes),
    ]
    unbounded = summary["parameter"][summary["interval_length"] == math.inf].unique()
    if len(unbounded):
        notes.append(
            f"Some intervals of {listing(unbounded)} are unbounded, and count as covering."
        )
    if _lacks_some_intervals(summary):
        notes.append(
            "coverage leaves out fits with no interval, and coverage_all has them as misses."
        )
    return notes


def _lacks_some_intervals(summary: pd.DataFrame) -> bool:
    return bool((summary["coverage_all"] < summary["coverage"]).any())


def _without_curve_points(run: Run, table: pd.DataFrame, name_column: str) -> pd.DataFrame:
    """Drop the rows that are single points of a curve, since a curve has a row of its own."""
    if run.curves.empty or name_column not in table:
        return table
    places = zip(table["cell"], table[name_column], strict=True)
    return table.loc[[name not in run._results.points_of_curves(cell) for cell, name in places]]


def _table(
    run: Run,
    name: str,
    title: str,
    frame: pd.DataFrame,
    labels: list[str],
    headings: Mapping[str, str],
    notes: Sequence[str],
    folded: bool | None = None,
) -> Table:
    """Make a table from one of the run's frames.

    A row is named by its cell and its estimator, where those vary, and by the columns ``labels``.
    ``headings`` has the heading of each column of numbers. By default a long table is folded.
    """
    settings = run._grid_columns
    label_columns = _cell_columns(frame, settings)
    if len(run._labels) > 1 or not labels:
        label_columns.append("estimator")
    label_columns += labels

    # In the run's frames, a measure that has the name of a setting takes the prefix fit_.
    measures = [f"fit_{column}" if column in settings else column for column in headings]
    brief_measures = _SHOWN_WITHOUT_ERRORS if "coverage" in headings else ()
    rows = []
    for record in frame.head(MAX_ROWS_SHOWN).to_dict("records"):
        row = [_label_text(record[column]) for column in label_columns]
        for measure in measures:
            text = _number_text(record, measure)
            row.append(without_error(text) if measure in brief_measures else text)
        rows.append(row)

    saved_columns = ["cell", *settings, "estimator", *labels]
    for measure in measures:
        saved_columns += [column for column in (measure, f"{measure}_mcse") if column in frame]

    return Table(
        name=name,
        title=title,
        heading=[*label_columns, *headings.values()],
        rows=rows,
        n_labels=len(label_columns),
        numbers=frame[saved_columns],
        notes=[*notes, *cut_notes(name, len(frame))],
        folded=len(frame) > MAX_ROWS_UNFOLDED if folded is None else folded,
    )


def _cell_columns(frame: pd.DataFrame, settings: Sequence[str]) -> list[str]:
    """The columns that tell the frame's cells apart: their settings if short, or their number."""
    if frame["cell"].nunique() == 1:
        return []
    if len(settings) > MAX_SETTINGS_AS_LABELS:
        return ["cell"]
    for setting in settings:
        if any(len(str(value)) > LONGEST_SETTING_AS_LABEL for value in frame[setting].unique()):
            return ["cell"]
    return list(settings)


def _label_text(value: object) -> str:
    return "default" if pd.isna(value) else str(value)


def _number_text(record: Mapping[str, float], measure: str) -> str:
    error = record.get(f"{measure}_mcse")
    return plain(record[measure]) if error is None else with_error(record[measure], error)
