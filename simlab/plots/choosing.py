"""Chooses the figures that fit a study's shape."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simlab.analysis.measures import intervals
from simlab.analysis.run import Run
from simlab.plots import performance, run_curves, sampling
from simlab.plots.style import MAX_SERIES, WILD, Chart
from simlab.store.records import PARAMETER
from simlab.store.series import Quantity
from simlab.study.identity import show

MAX_PANELS = 9
MAX_LINES = 60  # of cells times estimators in a panel of intervals
MAX_PARAMETER_LINES = 30
MAX_VARIANTS = 4
MAX_LADDER = 8
# From this many cells, a grid is drawn as nested loops.
LARGE_GRID = 9
SIZES = ("n", "N", "n_obs", "nobs", "n_firms", "firms", "size", "sample_size", "copies", "periods")


def charts_for(run: Run) -> Iterator[Chart]:
    """The first stands for the study."""
    if run._manifest.solve:  # its cells differ too much in their replications for the others
        yield from run_curves.of_search(run, run._manifest.solve)
        return
    chooser = _Chooser(run)
    yield from run_curves.of_estimates(run)
    yield from run_curves.over_a_setting(run, chooser.ranked)
    yield from overview_of(run)
    for make in (
        chooser.measures,
        chooser.tests,
        chooser.sizes,
        chooser.loops,
        chooser.single_fits,
    ):
        yield from make()


def overview_of(run: Run) -> Iterator[Chart]:
    """Every estimator, cell and parameter at a glance, if any has a truth."""
    labels, level = run._labels[:MAX_PARAMETER_LINES], run._manifest.level
    rows = _numbered(run._as_evidence(run.summary), labels).dropna(subset="bias")
    if len(rows) > 1:
        caption = (
            "A point for each cell and parameter. On the left, 0 means no bias and 1 that the "
            "error is all bias. On the right, the intervals should cover at the dashed line."
        )
        figure = performance.overview(rows, labels, level)
        yield Chart("overview", caption, figure)


class _Chooser:
    def __init__(self, run: Run) -> None:
        self.run, self.cells, self.labels = run, run._manifest.cells, run._labels[:MAX_SERIES]
        self.level = run._manifest.level
        rows = _numbered(run._as_evidence(run.summary), self.labels).dropna(subset="mean")
        self.known = rows.dropna(subset="bias")
        self.grid = (
            run.fits.groupby("cell").head(1).set_index("cell", drop=False)[run._grid_columns]
        )
        self.grid = self.grid.loc[:, self.grid.nunique(dropna=False) > 1]
        # With too many to draw, show those in most estimators and cells, then the most biased.
        pool = self.known if len(self.known) else rows
        scores = (pool["bias"].abs() / pool["rmse"]).groupby(pool["parameter"], sort=False).mean()
        scores = scores.fillna(0) + 2 * pool["parameter"].value_counts()[scores.index]
        self.ranked = list(scores.sort_values(ascending=False, kind="stable").index)
        self.order = list(scores.index)
        self.cut = f" Only the first {MAX_SERIES} estimators are drawn." * (
            run._labels != self.labels
        )

    def measures(self) -> Iterator[Chart]:
        if len(self.known) > 1 and len(self.cells) == 1:
            names, note = self._parameters(MAX_PARAMETER_LINES)
            rows = self.known[self.known["parameter"].isin(names)]
            spread = rows["sd"].where(rows["sd"] > 0)
            rows = rows.assign(_row=rows["parameter"].map(names.index), bias=rows["bias"] / spread)
            rows["bias_mcse"] /= spread
            frames = {"Bias / SD": (rows, "bias", 0.0), "Coverage": (rows, "coverage", self.level)}
            caption = f"Bias and coverage, with 95% Monte Carlo intervals.{note}"
            yield Chart("bias-coverage", caption, performance.intervals(frames, names, self.labels))
        elif len(self.cells) * len(self.labels) <= MAX_LINES and len(self.cells) <= 20:
            for measure, ideal in (("bias", 0.0), ("coverage", self.level)):
                limit = MAX_PANELS if len(self.cells) * len(self.labels) <= 20 else 6
                parts, note = self._by_parameter(self.known.dropna(subset=measure), limit)
                caption = f"{measure.capitalize()}, with 95% Monte Carlo intervals.{note}"
                yield from self._by_cell(measure, caption, parts, measure, ideal)

    def tests(self) -> Iterator[Chart]:
        rows = _numbered(self.run.rejections, self.labels).dropna(subset="rejection_rate")
        parts = dict(list(rows[rows["level"] == 0.05].groupby("test", sort=False))[:6])
        if len(self.cells) * len(self.labels) <= MAX_LINES and len(self.cells) <= 20:
            caption = f"Rejection rates at the 5% level, with 95% Monte Carlo intervals.{self.cut}"
            yield from self._by_cell("rejections", caption, parts, "rejection_rate", 0.05)

    def sizes(self) -> Iterator[Chart]:
        numeric = self.grid.select_dtypes("number")
        size = next((key for key in SIZES if key in numeric and (numeric[key] > 0).all()), None)
        if size is None:
            return
        others, rows = self.grid.drop(columns=size), self.known[self.known["rmse"] > 0]
        variants = pd.Series([repr(list(values)) for _, values in others.iterrows()], others.index)
        blocks = rows.groupby(rows["cell"].map(variants), sort=False)
        drawn = [block for _, block in blocks if block[size].nunique() > 1]
        for number, block in enumerate(drawn[:MAX_VARIANTS], 1):
            parts, note = self._by_parameter(block, 6)
            values = self.cells[block["cell"].iloc[0]].values
            where = show({key: value for key, value in values.items() if key != size})
            caption = f"RMSE against {size}{where and f', at {where}'}. The thin dashed line falls "
            note += f" Only {MAX_VARIANTS} of {len(drawn)} such designs are drawn." * (
                number == MAX_VARIANTS < len(drawn)
            )
            figure = performance.against_size(parts, size, self.labels)
            yield Chart(f"rmse-by-size-{number}", f"{caption}at the root-n rate.{note}", figure)

    def loops(self) -> Iterator[Chart]:
        if len(self.cells) >= LARGE_GRID and len(self.known) and self.grid.shape[1]:
            parts, note = self._by_parameter(self.known, 4)
            for measure, word in (("bias", "Bias"), ("rmse", "RMSE")):
                grid = self.grid.iloc[:, :MAX_LADDER]
                caption = f"{word} along all cells. Each ladder climbs through a setting.{note}"
                figure = performance.nested_loop(parts, measure, grid, self.labels)
                figure.supylabel(word, fontsize=9)
                yield Chart(f"nested-{measure}", caption, figure)

    def single_fits(self) -> Iterator[Chart]:
        for cell in dict.fromkeys([0, len(self.cells) - 1]):
            draws, where = self._draws(cell), show(self.cells[cell].values)
            where = where and f" in cell {cell} ({where})"
            names, note = self._parameters(MAX_PANELS, set(draws))
            if not names:
                continue
            caption = (
                f"Sampling distributions{where}, without far outliers. Where the truth varies "
                f"between samples, each estimate is shifted with it.{note}"
            )
            figure = sampling.distributions({name: draws[name] for name in names}, self.labels)
            yield Chart(f"distributions-{cell}", caption, figure)
            found = {}
            for name in (name for name in self.ranked if name in draws):
                for number, fits in draws[name].items():
                    lower, upper = intervals(fits.value, fits.std_error, fits.lower, fits.upper)
                    fits = fits._replace(lower=lower, upper=upper)
                    usable = (lower < upper) & (upper - lower < WILD) & ~np.isnan(fits.truth)
                    if usable.sum() > 1:
                        title = name + f"\n{self.labels[number]}" * (len(self.labels) > 1)
                        found[title] = Quantity(*(column[usable] for column in fits))
            if found:
                caption = (
                    f"Zip plots{where}: the fits' intervals, ranked by how far they are from "
                    "the truth. With proper coverage, the misses begin at the dashed line."
                )
                caption += " Only the first six are shown." * (len(found) > 6)
                yield Chart(
                    f"zip-{cell}", caption, sampling.zips(dict(list(found.items())[:6]), self.level)
                )

    def _draws(self, cell: int) -> dict[str, dict[int, Quantity]]:
        draws: dict[str, dict[int, Quantity]] = {}
        here = self.run._cell_fits(cell)
        for number, series in (
            (k, here[label]) for k, label in enumerate(self.labels) if label in here
        ):
            for name, fits in series.quantities(PARAMETER).items():
                used = series.used & (np.abs(fits.value) < WILD) & ~(np.abs(fits.truth) > WILD)
                if used.sum() > 1 and self.run._is_evidence(cell, self.labels[number], name):
                    draws.setdefault(name, {})[number] = Quantity(*(c[used] for c in fits))
        return draws

    def _parameters(self, limit: int, among: set[str] | None = None) -> tuple[list[str], str]:
        ranked = [name for name in self.ranked if among is None or name in among]
        note = f" Shown are {limit} of {len(ranked)} parameters: the most shared and most biased."
        chosen = [name for name in self.order if name in ranked[:limit]]
        return chosen, note * (len(ranked) > limit) + self.cut

    def _by_parameter(self, rows: pd.DataFrame, limit: int) -> tuple[dict[str, pd.DataFrame], str]:
        names, note = self._parameters(limit, set(rows["parameter"]))
        return {name: rows[rows["parameter"] == name] for name in names}, note

    def _by_cell(
        self, name: str, caption: str, parts: dict[str, pd.DataFrame], measure: str, ideal: float
    ) -> Iterator[Chart]:
        if all(len(part) < 2 for part in parts.values()):  # single dots say nothing
            return
        rows = [show(cell.values) for cell in self.cells]
        if max(map(len, rows)) > 20:
            rows = [", ".join(map(str, values)) for values in self.grid.astype(object).to_numpy()]
            if max(map(len, rows)) > 20 or self.grid.isna().any(axis=None):
                rows = [f"cell {index}" for index in range(len(rows))]
            else:
                caption += f" Rows give {', '.join(self.grid.columns)}."
        word = measure.replace("_", " ").capitalize()
        frames = {key: (p.assign(_row=p["cell"]), measure, ideal) for key, p in parts.items()}
        yield Chart(name, caption, performance.intervals(frames, rows, self.labels, word))


def _numbered(table: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """The rows of these estimators, with each one's ``_series``, and wild numbers made missing."""
    rows = table[table["estimator"].isin(labels)].copy()
    numbers = rows.iloc[:, rows.columns.get_loc("estimator") :].select_dtypes("float")
    rows[numbers.columns] = numbers.where(numbers.abs() < WILD)
    return rows.assign(_series=rows["estimator"].map(labels.index))
