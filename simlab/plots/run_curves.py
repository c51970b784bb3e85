"""Chooses what a run shows as curves."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dgp.errors import InputError, suggest
from simlab.analysis.curves import curves_of
from simlab.analysis.measures import Z_95, wilson
from simlab.analysis.results import read_off
from simlab.analysis.run import Run
from simlab.plots import curves
from simlab.plots.curves import Line, Panel, Search
from simlab.plots.style import MAX_SERIES, WILD, Chart
from simlab.study.identity import canonical, show
from simlab.study.layouts import parts_of
from simlab.study.measure_names import DEFAULT_LEVEL, MEASURES, OF_CURVES, OF_TESTS
from simlab.study.solve_goal import Goal

MAX_PANELS = 9
# A report draws a curve over a setting with at least this many values.
FEWEST_VALUES = 3

_BINOMIAL = ("rejection_rate", "coverage", "coverage_all", "power", "simultaneous_coverage")
_HELD_TO_LEVEL = ("coverage", "coverage_all", "bias_eliminated_coverage", "pointwise_coverage")

# The cells that differ only in the setting, by the values of the other settings.
Variants = dict[str, list[int]]


def measure_curves(
    run: Run,
    setting: str,
    measure: str,
    parameters: str | Sequence[str] | None = None,
    *,
    level: float = DEFAULT_LEVEL,
) -> Figure:
    """A measure against a setting of the grid, with 95% Monte Carlo bands.

    parameters: parameters, statistics, tests or curves; by default the first that have the measure
    level: of tests
    """
    choices = [name for name, known in MEASURES.items() if known.nature != "plain"]
    if measure not in choices:
        raise InputError(f"no measure {measure!r}. {suggest(measure, choices)}", "measure")
    if setting not in (settings := _settings(run)):
        problem = f"the cells have no numbers for {setting!r}. {suggest(setting, settings)}"
        raise InputError(problem, "setting")
    run = run if level in run._reader.levels else run._at_level(level)
    known = _names(run, measure)
    names = [parameters] if isinstance(parameters, str) else list(parameters or known)
    for name in (name for name in names if name not in known):
        raise InputError(f"nothing is called {name!r}. {suggest(name, known)}", "parameters")
    if not (chart := _over(run, setting, measure, names, level)):
        raise InputError(
            f"no estimator has the {MEASURES[measure].title} at two values of {setting}."
        )
    return chart.figure


def over_a_setting(run: Run, parameters: Sequence[str]) -> Iterator[Chart]:
    """The measure of the study's first table, and then power or size, bias and coverage.

    The setting is the one with the most values. ``parameters`` are in the order of their interest.
    """
    settings = _settings(run)
    setting = max(settings, key=settings.__getitem__, default="")
    if settings.get(setting, 0) < FEWEST_VALUES:
        return
    wanted: dict[str, tuple[Sequence[str], float]] = {}
    for layout in run._manifest.analysis.tables[:1]:
        for measure in (parts_of(text)[0] for text in layout.measures[:1]):
            if MEASURES[measure].nature != "plain":
                usual = parameters if MEASURES[measure].table == "summary" else _names(run, measure)
                wanted[measure] = layout.parameters or usual, layout.level
    wanted.setdefault("rejection_rate", (_names(run, "rejection_rate"), DEFAULT_LEVEL))
    wanted.setdefault("ise", (_names(run, "ise"), DEFAULT_LEVEL))
    for measure in ("bias", "coverage"):
        wanted.setdefault(measure, (parameters, DEFAULT_LEVEL))
    for measure, (names, level) in wanted.items():
        if chart := _over(run, setting, measure, names, level):
            yield chart


def of_search(run: Run, goal: Goal) -> Iterator[Chart]:
    """Every value that a search tried, and its answer."""
    labels, contents = run._labels[:MAX_SERIES], dict[str, list[Search]]()
    for solution in (solution for solution in run._solutions if solution.label in labels):
        rows = [
            (probe.at, probe.value, *_band(goal.measure, probe.value, probe.error, probe.n_fits))
            for probe in solution.probes
        ]
        if line := _line(labels.index(solution.label), rows):
            counts = {probe.at: probe.n_fits for probe in solution.probes}
            shares = np.array([counts[at] for at in line.x]) / sum(counts.values())
            search = Search(line, shares, (solution.root.lower, solution.root.upper))
            contents.setdefault(show(solution.values), []).append(search)
    if contents:
        caption = (
            f"Each value of {goal.setting} that the search tried, with its 95% Monte Carlo "
            "interval. A larger point has more fits. The dashed line is the target, and the shaded "
            f"band is the answer's interval.{_cut(run, len(contents))}"
        )
        shown = dict(list(contents.items())[:MAX_PANELS])
        title = MEASURES[goal.measure].title
        yield Chart(
            "search", caption, curves.searches(shown, labels, goal.target, goal.setting, title)
        )


def of_estimates(run: Run) -> Iterator[Chart]:
    """Each estimated curve against its truth, in the first and the last cell that has any."""
    labels, cells = run._labels[:MAX_SERIES], run.curves["cell"].tolist()
    for cell in dict.fromkeys(cells[:1] + cells[-1:]):
        contents: dict[str, Panel] = {}
        for label, series in run._cell_fits(cell).items():
            for name, curve in curves_of(series).items() if label in labels else ():
                is_whole = series.used & (np.abs(curve.fits.value) < WILD).all(axis=1)
                values, truths = curve.fits.value[is_whole], curve.fits.truth[is_whole]
                if len(values) < 2:
                    continue
                x = np.arange(values.shape[1]) if curve.positions is None else curve.positions
                band = np.quantile(values, [0.05, 0.95], axis=0)
                earlier = contents.get(name, Panel([]))
                line = Line(labels.index(label), x, values.mean(axis=0), *band)
                truth = (x, truths.mean(axis=0)) if np.isfinite(truths).any() else earlier.truth
                contents[name] = Panel([*earlier.lines, line], truth=truth)
        contents = {name: panel for name, panel in contents.items() if panel.truth} or contents
        if contents:
            where = show(run._manifest.cells[cell].values)
            caption = (
                f"The mean of the estimated curves{f' with {where}' if where else ''}. The band "
                f"holds 90% of the estimates at each point.{_cut(run, len(contents))}"
            )
            shown = dict(list(contents.items())[:MAX_PANELS])
            figure = curves.banded(shown, labels, "Point", "Estimate", marked=False)
            yield Chart(f"estimated-curves-{cell}", caption, figure)


def _over(run: Run, setting: str, measure: str, names: Sequence[str], level: float) -> Chart | None:
    """One estimator gets a line for each variant. Several get a line each, and a panel for each."""
    variants, labels = _variants(run, setting), run._labels[:MAX_SERIES]
    by_variant = len(labels) == 1 and 1 < len(variants) <= MAX_SERIES
    contents: dict[str, list[Line]] = {}
    for name in names:
        for position, (variant, cells) in enumerate(variants.items()):
            title = name if by_variant else "\n".join(filter(None, [name, variant]))
            for number, label in enumerate(labels):
                rows = [_point(run, setting, measure, (cell, label, name), level) for cell in cells]
                line = _line(position if by_variant else number, rows)
                if line and len(line.x) > 1:
                    contents.setdefault(title, []).append(line)
    if not contents:
        return None
    title, ideal = MEASURES[measure].title, _ideal(run, measure, level)
    of_tests = f" at the {100 * level:g}% level" if measure in OF_TESTS else ""
    caption = (
        f"{title[0].upper()}{title[1:]}{of_tests} against {setting}, with 95% Monte Carlo bands."
        f"{_cut(run, len(contents))}"
    )
    shown = {text: Panel(lines, ideal) for text, lines in list(contents.items())[:MAX_PANELS]}
    figure = curves.banded(shown, list(variants) if by_variant else labels, setting, title)
    return Chart(f"curve-{measure.replace('_', '-')}", caption, figure)


def _point(
    run: Run, setting: str, measure: str, place: tuple[int, str, str], level: float
) -> tuple[float, ...]:
    row = {} if place in run._namesakes else run._results.row(measure, *place, level)
    value, error = read_off(row, measure)
    band = _band(measure, value, error, row.get(MEASURES[measure].counted_in, 0))
    return run._manifest.cells[place[0]].values[setting], value, *band


def _band(measure: str, value: float, error: float, count: int) -> tuple[float, float]:
    if measure in _BINOMIAL and count:
        lower, upper = wilson(np.array(value), np.array(count))
        return float(lower), float(upper)
    reach = 0.0 if math.isnan(error) else Z_95 * error
    return value - reach, value + reach


def _line(series: int, rows: Sequence[tuple[float, ...]]) -> Line | None:
    drawable = sorted(row for row in rows if all(abs(number) < WILD for number in row))
    return Line(series, *np.array(drawable).T) if drawable else None


def _ideal(run: Run, measure: str, level: float) -> float | None:
    if measure in OF_TESTS:
        return level
    if measure in _HELD_TO_LEVEL:
        return run._manifest.level
    return 0.0 if "bias" in measure and measure not in OF_CURVES else None


def _settings(run: Run) -> dict[str, int]:
    """Each setting that is a number, with its most values among cells that are otherwise alike."""
    keys = dict.fromkeys(key for cell in run._manifest.cells for key in cell.values)
    counts = {key: max(map(len, _variants(run, key).values()), default=0) for key in keys}
    return {key: count for key, count in counts.items() if count}


def _variants(run: Run, setting: str) -> Variants:
    cells = run._manifest.cells
    keys = (key for cell in cells for key in cell.values if key != setting)
    varied = {key for key in set(keys) if len({canonical(c.values.get(key)) for c in cells}) > 1}
    variants: Variants = {}
    for index, cell in enumerate(cells):
        if _is_number(cell.values.get(setting)):
            others = {key: value for key, value in cell.values.items() if key in varied}
            variants.setdefault(show(others), []).append(index)
    return variants


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _names(run: Run, measure: str) -> list[str]:
    table = MEASURES[measure].table
    if table == "fits":
        return [""]
    cells = enumerate(run._manifest.cells)
    places = [(index, label) for index, cell in cells for label in cell.series]
    return list(
        dict.fromkeys(name for place in places for name in run._results.names(table, *place))
    )


def _cut(run: Run, n_panels: int) -> str:
    note = ""
    if n_panels > MAX_PANELS:
        note += f" Only the first {MAX_PANELS} of {n_panels:,} panels are drawn."
    if len(run._labels) > MAX_SERIES:
        note += f" Only the first {MAX_SERIES} estimators are drawn."
    return note
