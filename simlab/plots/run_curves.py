"""Chooses what a run shows as curves, and gathers their points.

A measure is drawn against one numeric setting. A *variant* is a set of cells that differ only in
that setting, and so make one line.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from dgp.errors import InputError, suggest
from simlab.analysis.curves import curves_of
from simlab.analysis.measures import Z_95, wilson
from simlab.analysis.results import read_off
from simlab.analysis.run import Run
from simlab.analysis.solutions import Solution
from simlab.plots import curves
from simlab.plots.curves import Line, Panel, Search
from simlab.plots.style import LARGEST_DRAWABLE, MAX_PANELS, MAX_SERIES, Chart
from simlab.study.identity import canonical, show
from simlab.study.layouts import parts_of
from simlab.study.measure_names import DEFAULT_LEVEL, MEASURES, OF_CURVES, OF_TESTS
from simlab.study.solve_goal import Goal

# A report draws a curve over a setting with at least this many values, since two show no shape.
FEWEST_VALUES = 3

# These are shares of the fits, so their bands are Wilson's.
_BINOMIAL = ("rejection_rate", "coverage", "coverage_all", "power", "simultaneous_coverage")
# The ideal value of these is the level of the study's intervals.
_HELD_TO_LEVEL = ("coverage", "coverage_all", "bias_eliminated_coverage", "pointwise_coverage")


class _Point(NamedTuple):
    """A measure ``y`` at the value ``x`` of a setting, with its 95% Monte Carlo interval."""

    x: float
    y: float
    lower: float
    upper: float


def measure_curves(
    run: Run,
    setting: str,
    measure: str,
    parameters: str | Sequence[str] | None = None,
    *,
    level: float = DEFAULT_LEVEL,
) -> Figure:
    """Plot a measure against a setting of the grid, with 95% Monte Carlo bands.

    parameters: parameters, statistics, tests or curves; by default the first that have the measure
    level: of tests
    """
    choices = [name for name in MEASURES if MEASURES[name].nature != "plain"]
    if measure not in choices:
        raise InputError(f"no measure {measure!r}. {suggest(measure, choices)}", "measure")
    settings = _numeric_settings(run)
    if setting not in settings:
        problem = f"the cells have no numbers for {setting!r}. {suggest(setting, settings)}"
        raise InputError(problem, "setting")
    if level not in run._reader.levels:
        run = run._at_level(level)

    available = _names_with(run, measure)
    names = [parameters] if isinstance(parameters, str) else list(parameters or available)
    for name in names:
        if name not in available:
            problem = f"nothing is called {name!r}. {suggest(name, available)}"
            raise InputError(problem, "parameters")

    chart = _measure_chart(run, setting, measure, names, level)
    if chart is None:
        raise InputError(
            f"no estimator has the {MEASURES[measure].title} at two values of {setting}."
        )
    return chart.figure


def charts_over_a_setting(run: Run, parameters: Sequence[str]) -> Iterator[Chart]:
    """Yield the measure of the study's first table, and then power or size, bias and coverage.

    The setting is the one with the most values. ``parameters`` are in the order of their interest.
    """
    n_values = _numeric_settings(run)
    if max(n_values.values(), default=0) < FEWEST_VALUES:
        return
    setting = max(n_values, key=lambda name: n_values[name])

    def default_names(measure: str) -> Sequence[str]:
        return parameters if MEASURES[measure].table == "summary" else _names_with(run, measure)

    # The names and the level of tests, for each measure to draw.
    requests: dict[str, tuple[Sequence[str], float]] = {}
    layouts = run._manifest.analysis.tables
    if layouts and layouts[0].measures:
        layout = layouts[0]
        measure = parts_of(layout.measures[0])[0]
        if MEASURES[measure].nature != "plain":
            requests[measure] = layout.parameters or default_names(measure), layout.level
    for measure in ("rejection_rate", "ise", "bias", "coverage"):
        requests.setdefault(measure, (default_names(measure), DEFAULT_LEVEL))

    for measure, (names, level) in requests.items():
        if chart := _measure_chart(run, setting, measure, names, level):
            yield chart


def search_chart(run: Run, goal: Goal) -> Iterator[Chart]:
    """Yield a chart of every value that the searches tried, and of their answers."""
    labels = run._labels[:MAX_SERIES]
    contents: dict[str, list[Search]] = {}
    for solution in run._solutions:
        if solution.label not in labels:
            continue
        if search := _search_of(solution, goal, labels.index(solution.label)):
            contents.setdefault(show(solution.values), []).append(search)
    if not contents:
        return

    caption = (
        f"Each value of {goal.setting} that the search tried, with its 95% Monte Carlo "
        "interval. A larger point has more fits. The dashed line is the target, and the shaded "
        f"band is the answer's interval.{_note_on_omissions(run, len(contents))}"
    )
    y_name = MEASURES[goal.measure].title
    figure = curves.searches(_first_panels(contents), labels, goal.target, goal.setting, y_name)
    yield Chart("search", caption, figure)


def estimated_curve_charts(run: Run) -> Iterator[Chart]:
    """Yield the estimated curves against their truths, in the first and last cell that has any."""
    labels = run._labels[:MAX_SERIES]
    cells = run.curves["cell"].tolist()
    if not cells:
        return

    for cell in dict.fromkeys([cells[0], cells[-1]]):
        contents = _estimated_curve_panels(run, cell, labels)
        if not contents:
            continue
        caption = "The mean of the estimated curves"
        if settings := show(run._manifest.cells[cell].values):
            caption += f" with {settings}"
        caption += ". The band holds 90% of the estimates at each point."
        caption += _note_on_omissions(run, len(contents))
        figure = curves.banded(_first_panels(contents), labels, "Point", "Estimate", marked=False)
        yield Chart(f"estimated-curves-{cell}", caption, figure)


def note_on_estimators(run: Run) -> str:
    """Return a sentence to add to a caption, if the run has too many estimators to draw."""
    if len(run._labels) > MAX_SERIES:
        return f" Only the first {MAX_SERIES} estimators are drawn."
    return ""


def _search_of(solution: Solution, goal: Goal, series: int) -> Search | None:
    points = [
        _point(goal.measure, probe.setting_value, probe.value, probe.error, probe.n_fits)
        for probe in solution.probes
    ]
    line = _line_through(points, series)
    if line is None:
        return None
    fits_by_value = {probe.setting_value: probe.n_fits for probe in solution.probes}
    shares = np.array([fits_by_value[value] for value in line.x]) / sum(fits_by_value.values())
    return Search(line, shares, (solution.root.lower, solution.root.upper))


def _estimated_curve_panels(run: Run, cell: int, labels: list[str]) -> dict[str, Panel]:
    """Make a panel for each curve in a cell. If any curve has a truth, the others are left out."""
    lines: dict[str, list[Line]] = {}
    truths = {}
    for label, series in run._cell_fits(cell).items():
        if label not in labels:
            continue
        for name, curve in curves_of(series).items():
            is_drawn = series.used & (np.abs(curve.fits.value) < LARGEST_DRAWABLE).all(axis=1)
            estimates = curve.fits.value[is_drawn]  # a row for each fit, a column for each point
            if len(estimates) < 2:
                continue

            x = np.arange(estimates.shape[1]) if curve.positions is None else curve.positions
            lower, upper = np.quantile(estimates, [0.05, 0.95], axis=0)
            line = Line(labels.index(label), x, estimates.mean(axis=0), lower, upper)
            lines.setdefault(name, []).append(line)

            true_values = curve.fits.truth[is_drawn]
            if np.isfinite(true_values).any():
                truths[name] = x, true_values.mean(axis=0)

    names = [name for name in lines if name in truths] or list(lines)
    return {name: Panel(lines[name], truth=truths.get(name)) for name in names}


def _measure_chart(
    run: Run, setting: str, measure: str, names: Sequence[str], level: float
) -> Chart | None:
    """Draw a measure of each name against a setting, or return None if no line has two points.

    A lone estimator gets a line for each variant. Several estimators get a line each, in a panel
    for each variant.
    """
    variants = _cells_by_variant(run, setting)
    labels = run._labels[:MAX_SERIES]
    lines_are_variants = len(labels) == 1 and 1 < len(variants) <= MAX_SERIES

    def point_of(cell: int, label: str, name: str) -> _Point:
        is_namesake = (cell, label, name) in run._namesakes  # its truth is of something else
        row = {} if is_namesake else run._results.row(measure, cell, label, name, level)
        value, error = read_off(row, measure)
        count = row.get(MEASURES[measure].counted_in, 0)
        return _point(measure, run._manifest.cells[cell].values[setting], value, error, count)

    lines_by_title: dict[str, list[Line]] = {}
    for name in names:
        for variant_number, (variant, cells) in enumerate(variants.items()):
            title = name if lines_are_variants else "\n".join(filter(None, [name, variant]))
            for label_number, label in enumerate(labels):
                series = variant_number if lines_are_variants else label_number
                line = _line_through([point_of(cell, label, name) for cell in cells], series)
                if line and len(line.x) > 1:
                    lines_by_title.setdefault(title, []).append(line)
    if not lines_by_title:
        return None

    y_name = MEASURES[measure].title
    caption = y_name[0].upper() + y_name[1:]
    if measure in OF_TESTS:
        caption += f" at the {100 * level:g}% level"
    caption += f" against {setting}, with 95% Monte Carlo bands."
    caption += _note_on_omissions(run, len(lines_by_title))

    ideal = _ideal_value(run, measure, level)
    contents = {title: Panel(lines, ideal) for title, lines in lines_by_title.items()}
    series_names = list(variants) if lines_are_variants else labels
    figure = curves.banded(_first_panels(contents), series_names, setting, y_name)
    return Chart(f"curve-{measure.replace('_', '-')}", caption, figure)


def _point(measure: str, x: float, value: float, error: float, n_fits: int) -> _Point:
    """Give a measure's value its 95% interval, from its Monte Carlo error or its count of fits."""
    if measure in _BINOMIAL and n_fits:
        lower, upper = wilson(np.array(value), np.array(n_fits))
        return _Point(x, value, float(lower), float(upper))
    margin = 0.0 if math.isnan(error) else Z_95 * error
    return _Point(x, value, value - margin, value + margin)


def _line_through(points: Sequence[_Point], series: int) -> Line | None:
    """Join the points that can be drawn, from left to right. It is None if none can be."""
    drawable = [point for point in points if all(abs(value) < LARGEST_DRAWABLE for value in point)]
    if not drawable:
        return None
    x, y, lower, upper = np.array(sorted(drawable)).T
    return Line(series, x, y, lower, upper)


def _ideal_value(run: Run, measure: str, level: float) -> float | None:
    if measure in OF_TESTS:
        return level
    if measure in _HELD_TO_LEVEL:
        return run._manifest.level
    if "bias" in measure and measure not in OF_CURVES:
        return 0.0
    return None


def _numeric_settings(run: Run) -> dict[str, int]:
    """Each setting that is a number, with the most values that it takes in any one variant."""
    n_values = {}
    for setting in _setting_names(run):
        if variants := _cells_by_variant(run, setting):
            n_values[setting] = max(map(len, variants.values()))
    return n_values


def _cells_by_variant(run: Run, setting: str) -> dict[str, list[int]]:
    """Group the cells in which a setting is a number, by the other settings that vary."""
    cells = run._manifest.cells

    def varies(name: str) -> bool:
        return len({canonical(cell.values.get(name)) for cell in cells}) > 1

    other_settings = {name for name in _setting_names(run) if name != setting and varies(name)}
    variants: dict[str, list[int]] = {}
    for index, cell in enumerate(cells):
        if _is_number(cell.values.get(setting)):
            others = {name: value for name, value in cell.values.items() if name in other_settings}
            variants.setdefault(show(others), []).append(index)
    return variants


def _setting_names(run: Run) -> list[str]:
    return list(dict.fromkeys(name for cell in run._manifest.cells for name in cell.values))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _names_with(run: Run, measure: str) -> list[str]:
    """The parameters, tests or curves that have a measure. One of whole fits has an empty name."""
    table = MEASURES[measure].table
    if table == "fits":
        return [""]
    names: list[str] = []
    for index, cell in enumerate(run._manifest.cells):
        for label in cell.series:
            names += run._results.names(table, index, label)
    return list(dict.fromkeys(names))


def _first_panels(contents: dict[str, Any]) -> dict[str, Any]:
    return dict(itertools.islice(contents.items(), MAX_PANELS))


def _note_on_omissions(run: Run, n_panels: int) -> str:
    """Sentences to add to a caption, on any panels and estimators that are not drawn."""
    note = ""
    if n_panels > MAX_PANELS:
        note = f" Only the first {MAX_PANELS} of {n_panels:,} panels are drawn."
    return note + note_on_estimators(run)
