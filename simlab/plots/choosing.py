"""Chooses the figures that fit a study's shape, and writes their captions."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from simlab.analysis.measures import intervals
from simlab.analysis.run import Run
from simlab.plots import performance, run_curves, sampling
from simlab.plots.performance import IntervalPanel
from simlab.plots.style import LARGEST_DRAWABLE, MAX_PANELS, MAX_SERIES, Chart
from simlab.store.records import PARAMETER
from simlab.store.series import Quantity
from simlab.study.identity import show

# All of these limits keep a figure legible on one page. First, the panels of a figure whose
# panels are tall or detailed, and of nested loops, whose panels each take the whole width.
MAX_LARGE_PANELS = 6
MAX_LOOP_PANELS = 4
# The rows of a panel that has one for each parameter or estimator, or for each cell.
MAX_NAMED_ROWS = 30
MAX_CELL_ROWS = 20
# The intervals, of cells times estimators, in any panel, and in one that counts as small.
MAX_INTERVALS = 60
MAX_INTERVALS_IN_SMALL_PANEL = 20
# The characters in the name of a cell's row.
LONGEST_CELL_NAME = 20
# The figures of RMSE against sample size, and the settings below a nested loop.
MAX_SIZE_FIGURES = 4
MAX_LADDERS = 8

# From this many cells, a grid is drawn as nested loops.
LARGE_GRID = 9
# Of the levels at which each test is counted, only the customary one is drawn.
TEST_LEVEL = 0.05
# A setting with one of these names is taken to be the size of the sample.
SIZES = ("n", "N", "n_obs", "nobs", "n_firms", "firms", "size", "sample_size", "copies", "periods")


def charts_for(run: Run) -> Iterator[Chart]:
    """Yield the figures of a run's report. The first is the one that best stands for the study."""
    if run._manifest.solve:  # its cells differ too much in their replications for the others
        yield from run_curves.search_chart(run, run._manifest.solve)
        return

    chooser = _Chooser(run)
    yield from run_curves.estimated_curve_charts(run)
    yield from run_curves.charts_over_a_setting(run, chooser.parameters_by_interest)
    yield from overview_of(run)
    yield from chooser.bias_and_coverage()
    yield from chooser.rejection_rates()
    yield from chooser.rmse_by_size()
    yield from chooser.nested_loops()
    yield from chooser.single_fits()


def overview_of(run: Run) -> Iterator[Chart]:
    """Yield a figure of every estimator, cell and parameter at a glance, if any has a truth."""
    labels = run._labels[:MAX_NAMED_ROWS]
    rows = _drawable_rows(run._as_evidence(run.summary), labels).dropna(subset="bias")
    if len(rows) > 1:
        caption = (
            "A point for each cell and parameter. On the left, 0 means no bias and 1 that the "
            "error is all bias. On the right, the intervals should cover at the dashed line."
        )
        yield Chart("overview", caption, performance.overview(rows, labels, run._manifest.level))


class _Chooser:
    """Each public method yields one kind of chart, or nothing if that does not suit the study."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.cells = run._manifest.cells
        self.level = run._manifest.level
        self.labels = run._labels[:MAX_SERIES]
        self.grid = _varied_settings(run)

        summary = _drawable_rows(run._as_evidence(run.summary), self.labels).dropna(subset="mean")
        self.rows_with_truth = summary.dropna(subset="bias")

        interest = _interest_of(self.rows_with_truth if len(self.rows_with_truth) else summary)
        self.parameters = list(interest.index)
        self.parameters_by_interest = list(
            interest.sort_values(ascending=False, kind="stable").index
        )

    def bias_and_coverage(self) -> Iterator[Chart]:
        if len(self.rows_with_truth) > 1 and len(self.cells) == 1:
            yield self._bias_and_coverage_by_parameter()
        elif self._has_room_for_cell_rows():
            is_small = len(self.cells) * len(self.labels) <= MAX_INTERVALS_IN_SMALL_PANEL
            limit = MAX_PANELS if is_small else MAX_LARGE_PANELS
            for measure, ideal in (("bias", 0.0), ("coverage", self.level)):
                rows = self.rows_with_truth.dropna(subset=measure)
                frames, note = self._frames_by_parameter(rows, limit)
                caption = f"{measure.capitalize()}, with 95% Monte Carlo intervals.{note}"
                yield from self._intervals_by_cell(measure, caption, frames, measure, ideal)

    def rejection_rates(self) -> Iterator[Chart]:
        if not self._has_room_for_cell_rows():
            return
        rows = _drawable_rows(self.run.rejections, self.labels).dropna(subset="rejection_rate")
        by_test = rows[rows["level"] == TEST_LEVEL].groupby("test", sort=False)
        frames = dict(itertools.islice(by_test, MAX_LARGE_PANELS))
        caption = (
            f"Rejection rates at the {TEST_LEVEL:.0%} level, with 95% Monte Carlo intervals."
            f"{run_curves.note_on_estimators(self.run)}"
        )
        yield from self._intervals_by_cell(
            "rejections", caption, frames, "rejection_rate", TEST_LEVEL
        )

    def rmse_by_size(self) -> Iterator[Chart]:
        """Yield a chart for each set of cells that differ only in the size of the sample."""
        numeric = self.grid.select_dtypes("number")
        size = next((name for name in SIZES if name in numeric and (numeric[name] > 0).all()), None)
        if size is None:
            return

        others = self.grid.drop(columns=size)
        design_by_cell = pd.Series([repr(list(row)) for _, row in others.iterrows()], others.index)
        rows = self.rows_with_truth[self.rows_with_truth["rmse"] > 0]
        by_design = rows.groupby(rows["cell"].map(design_by_cell), sort=False)
        designs = [design for _, design in by_design if design[size].nunique() > 1]

        for number, design in enumerate(designs[:MAX_SIZE_FIGURES], 1):
            frames, note = self._frames_by_parameter(design, MAX_LARGE_PANELS)
            if number == MAX_SIZE_FIGURES and len(designs) > MAX_SIZE_FIGURES:
                note += f" Only {MAX_SIZE_FIGURES} of {len(designs)} such designs are drawn."

            values = self.cells[design["cell"].iloc[0]].values
            caption = f"RMSE against {size}"
            if settings := show({name: value for name, value in values.items() if name != size}):
                caption += f", at {settings}"
            caption += f". The thin dashed line falls at the root-n rate.{note}"
            figure = performance.against_size(frames, size, self.labels)
            yield Chart(f"rmse-by-size-{number}", caption, figure)

    def nested_loops(self) -> Iterator[Chart]:
        if len(self.cells) < LARGE_GRID or self.rows_with_truth.empty or self.grid.empty:
            return
        frames, note = self._frames_by_parameter(self.rows_with_truth, MAX_LOOP_PANELS)
        grid = self.grid.iloc[:, :MAX_LADDERS]
        for measure, title in (("bias", "Bias"), ("rmse", "RMSE")):
            caption = f"{title} along all cells. Each ladder climbs through a setting.{note}"
            figure = performance.nested_loop(frames, measure, grid, self.labels)
            figure.supylabel(title, fontsize=9)
            yield Chart(f"nested-{measure}", caption, figure)

    def single_fits(self) -> Iterator[Chart]:
        """Yield the sampling distributions and the zip plots of the first and the last cell."""
        for cell in dict.fromkeys([0, len(self.cells) - 1]):
            draws = self._draws(cell)
            names, note = self._chosen_parameters(MAX_PANELS, among=set(draws))
            if not names:
                continue
            settings = show(self.cells[cell].values)
            place = f" in cell {cell} ({settings})" if settings else ""

            caption = (
                f"Sampling distributions{place}, without far outliers. Where the truth varies "
                f"between samples, each estimate is shifted with it.{note}"
            )
            figure = sampling.distributions({name: draws[name] for name in names}, self.labels)
            yield Chart(f"distributions-{cell}", caption, figure)

            if fits_by_title := self._fits_with_intervals(draws):
                caption = (
                    f"Zip plots{place}: the fits' intervals, ranked by how far they are from "
                    "the truth. With proper coverage, the misses begin at the dashed line."
                )
                if len(fits_by_title) > MAX_LARGE_PANELS:
                    caption += " Only the first six are shown."
                shown = dict(itertools.islice(fits_by_title.items(), MAX_LARGE_PANELS))
                yield Chart(f"zip-{cell}", caption, sampling.zips(shown, self.level))

    def _has_room_for_cell_rows(self) -> bool:
        n_intervals = len(self.cells) * len(self.labels)
        return n_intervals <= MAX_INTERVALS and len(self.cells) <= MAX_CELL_ROWS

    def _bias_and_coverage_by_parameter(self) -> Chart:
        """Draw one cell's parameters in rows. Bias is in SDs, so that they can share an axis."""
        names, note = self._chosen_parameters(MAX_NAMED_ROWS)
        rows = self.rows_with_truth[self.rows_with_truth["parameter"].isin(names)]
        sd = rows["sd"].where(rows["sd"] > 0)
        rows = rows.assign(
            _row=rows["parameter"].map(names.index),
            bias=rows["bias"] / sd,
            bias_mcse=rows["bias_mcse"] / sd,
        )
        contents = {
            "Bias / SD": IntervalPanel(rows, "bias", ideal=0.0),
            "Coverage": IntervalPanel(rows, "coverage", ideal=self.level),
        }
        caption = f"Bias and coverage, with 95% Monte Carlo intervals.{note}"
        return Chart("bias-coverage", caption, performance.intervals(contents, names, self.labels))

    def _intervals_by_cell(
        self, name: str, caption: str, frames: dict[str, pd.DataFrame], measure: str, ideal: float
    ) -> Iterator[Chart]:
        """Yield a chart with a panel for each frame, and a row for each cell."""
        if all(len(frame) < 2 for frame in frames.values()):  # single dots say nothing
            return
        contents = {
            title: IntervalPanel(frame.assign(_row=frame["cell"]), measure, ideal)
            for title, frame in frames.items()
        }
        cell_names, note = self._cell_names()
        axis_label = measure.replace("_", " ").capitalize()
        figure = performance.intervals(contents, cell_names, self.labels, axis_label)
        yield Chart(name, caption + note, figure)

    def _cell_names(self) -> tuple[list[str], str]:
        """Name the cells by their settings, or by the values alone, or else by their numbers.

        The first of those that is short enough is returned, with any note for the caption.
        """
        names = [show(cell.values) for cell in self.cells]
        if max(map(len, names)) <= LONGEST_CELL_NAME:
            return names, ""

        names = [", ".join(map(str, values)) for values in self.grid.astype(object).to_numpy()]
        if max(map(len, names)) <= LONGEST_CELL_NAME and self.grid.notna().all(axis=None):
            return names, f" Rows give {', '.join(self.grid.columns)}."
        return [f"cell {index}" for index in range(len(names))], ""

    def _draws(self, cell: int) -> sampling.Draws:
        """Gather the fits in one cell that are used and can be drawn."""
        draws: dict[str, dict[int, Quantity]] = {}
        series_by_label = self.run._cell_fits(cell)
        for number, label in enumerate(self.labels):
            if label not in series_by_label:
                continue
            series = series_by_label[label]
            for name, fits in series.quantities(PARAMETER).items():
                has_huge_truth = np.abs(fits.truth) > LARGEST_DRAWABLE  # a missing one is allowed
                is_drawn = series.used & (np.abs(fits.value) < LARGEST_DRAWABLE) & ~has_huge_truth
                if is_drawn.sum() > 1 and self.run._is_evidence(cell, label, name):
                    draws.setdefault(name, {})[number] = _subset(fits, is_drawn)
        return draws

    def _fits_with_intervals(self, draws: sampling.Draws) -> dict[str, Quantity]:
        """Keep the fits that have a truth and a finite interval, by the title of their panel."""
        fits_by_title = {}
        for name in self.parameters_by_interest:
            for number, fits in draws.get(name, {}).items():
                lower, upper = intervals(fits.value, fits.std_error, fits.lower, fits.upper)
                has_interval = (lower < upper) & (upper - lower < LARGEST_DRAWABLE)
                is_drawn = has_interval & ~np.isnan(fits.truth)
                if is_drawn.sum() > 1:
                    title = f"{name}\n{self.labels[number]}" if len(self.labels) > 1 else name
                    with_ends = fits._replace(lower=lower, upper=upper)
                    fits_by_title[title] = _subset(with_ends, is_drawn)
        return fits_by_title

    def _chosen_parameters(
        self, limit: int, among: set[str] | None = None
    ) -> tuple[list[str], str]:
        """Choose the most interesting parameters, and return them in the study's order.

        The note that comes with them, for a caption, says what is left out.
        """
        ranked = [name for name in self.parameters_by_interest if among is None or name in among]
        chosen = [name for name in self.parameters if name in ranked[:limit]]
        note = ""
        if len(ranked) > limit:
            note = (
                f" Shown are {limit} of {len(ranked)} parameters: the most shared and most biased."
            )
        return chosen, note + run_curves.note_on_estimators(self.run)

    def _frames_by_parameter(
        self, rows: pd.DataFrame, limit: int
    ) -> tuple[dict[str, pd.DataFrame], str]:
        """Split the rows among the chosen parameters, and return the note on that choice too."""
        names, note = self._chosen_parameters(limit, among=set(rows["parameter"]))
        return {name: rows[rows["parameter"] == name] for name in names}, note


def _varied_settings(run: Run) -> pd.DataFrame:
    """A row for each cell, with a column for each setting that differs between cells."""
    first_rows = run.fits.groupby("cell").head(1).set_index("cell", drop=False)
    grid = first_rows[run._grid_columns]
    return grid.loc[:, grid.nunique(dropna=False) > 1]


def _interest_of(summary: pd.DataFrame) -> pd.Series:
    """Score each parameter: first by how many estimators and cells have it, then by its bias."""
    relative_bias = summary["bias"].abs() / summary["rmse"]
    mean_relative_bias = relative_bias.groupby(summary["parameter"], sort=False).mean()
    n_rows = summary["parameter"].value_counts()[mean_relative_bias.index]
    return mean_relative_bias.fillna(0) + 2 * n_rows  # the bias is at most 1, so it breaks ties


def _drawable_rows(table: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """The rows of these estimators, with each one's ``_series``, and huge numbers made missing."""
    rows = table[table["estimator"].isin(labels)].copy()
    # The columns before the estimator's are the cell's settings, which stay as they are.
    measures = rows.iloc[:, rows.columns.get_loc("estimator") :].select_dtypes("float")
    rows[measures.columns] = measures.where(measures.abs() < LARGEST_DRAWABLE)
    return rows.assign(_series=rows["estimator"].map(labels.index))


def _subset(fits: Quantity, is_chosen: np.ndarray) -> Quantity:
    return Quantity(*(column[is_chosen] for column in fits))
