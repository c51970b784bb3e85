"""A run's answer, in the few sentences that open its report and its output."""

import math
from collections.abc import Iterator

from dgp.errors import listing
from simlab.analysis.name_clashes import warning_of
from simlab.analysis.paired_comparisons import SCORINGS, duels_by, duels_by_rmse, rescaled_copies
from simlab.analysis.run import Run
from simlab.analysis.table_entries import Entry, entries_of
from simlab.report import findings, replication, solution
from simlab.report.digits import rounded
from simlab.report.findings import FEWEST_FITS, left_out, place_of
from simlab.report.winners import contest
from simlab.study.layouts import CELL, ESTIMATOR, MEASURE, PARAMETER, parts_of
from simlab.study.measure_names import MEASURES
from simlab.study.schema import Layout

RMSE = "root mean squared error (RMSE)"


def answer(run: Run) -> list[str]:
    """Say what the study's first table shows, or else which estimator won, and what replicated.

    A study with a ``[solve]`` is answered by what its search found.
    """
    if not run.fits["n_used"].any():
        return ["No fit has succeeded yet, so there is no answer."]
    if goal := run._manifest.solve:
        return [*solution.answer(run, goal), *warning_of(run._namesakes)]

    layouts = run._manifest.analysis.tables
    sentences = []
    if layouts and not layouts[0].published:
        sentences = list(_answer_from_table(run, layouts[0]))
    if not sentences:
        sentences = _answer_from_parameters(run)
    sentences += warning_of(run._namesakes)

    outcome = replication.outcome(run.verdicts)
    is_replication = bool(layouts) and all(layout.published for layout in layouts)
    return [*outcome, *sentences] if is_replication else [*sentences, *outcome]


def _answer_from_parameters(run: Run) -> list[str]:
    """Say which estimator has the lower RMSE or, with none to compare, how the first two did."""
    if run.fits["n_used"].max() < FEWEST_FITS:
        too_few = f"There are too few replications for an answer. Run at least {FEWEST_FITS}."
        return [too_few, *left_out(run, run._labels)]

    sentences = contest(run, duels_by_rmse(run), RMSE)
    if sentences:
        if copies := rescaled_copies(run):
            names = listing(f"{copy} (of {original})" for copy, original in copies.items())
            sentences[-1] += f" A rescaled copy of a parameter is not counted again: {names}."
        return sentences
    if len(run.verdicts):  # what replicated is the whole answer
        return []

    labels = run._labels[:2]
    for label in labels:
        sentences += [f"{label}: {sentence}" for sentence in findings.accuracy(run, label)]
    return [*sentences, *left_out(run, labels)]


def _answer_from_table(run: Run, layout: Layout) -> Iterator[str]:
    """Describe the table's first measure of its first parameter.

    If the measure has an ideal value and there are several estimators, say which is nearer to it.
    Otherwise give the measure's range.
    """
    entries = [entry for entry in entries_of(run, layout, {}) if _is_usable(run, entry)]
    if not entries:
        return
    first_measure = entries[0].keys[MEASURE]
    parameter = entries[0].keys[PARAMETER]
    entries = [
        entry
        for entry in entries
        if entry.keys[MEASURE] == first_measure and entry.keys[PARAMETER] == parameter
    ]
    labels = {entry.keys[ESTIMATOR] for entry in entries}

    measure = parts_of(first_measure)[0]
    subject = MEASURES[measure].title
    if parameter:
        subject += f" of {parameter}"

    if measure in SCORINGS and len(labels) > 1:
        yield from contest(
            run, duels_by(run, measure, parameter, _labels_by_cell(entries)), subject
        )
        return

    # The mean of a statistic that is 0 or 1 is a share, and the table's title says of what.
    if layout.title.startswith("Share") and measure == "mean":
        first_clause = layout.title.partition(",")[0]
        subject = first_clause[0].lower() + first_clause[1:]
    yield f"The {subject} {_range_in_words(run, entries, names_estimator=len(labels) > 1)}."
    yield from left_out(run, [label for label in run._labels if label in labels])


def _labels_by_cell(entries: list[Entry]) -> dict[int, list[str]]:
    labels_by_cell: dict[int, list[str]] = {}
    for entry in entries:
        labels = labels_by_cell.setdefault(entry.keys[CELL], [])
        if entry.keys[ESTIMATOR] not in labels:
            labels.append(entry.keys[ESTIMATOR])
    return labels_by_cell


def _range_in_words(run: Run, entries: list[Entry], names_estimator: bool) -> str:
    """Give the lowest and highest entries, as in "runs from 0.1 (n=50) to 0.3 (n=20)"."""

    def describe(entry: Entry) -> str:
        text = rounded(*entry.ours[0])
        if names_estimator:
            text += f" for {entry.keys[ESTIMATOR]}"
        return text + place_of(run, entry.keys[CELL])

    lowest = min(entries, key=_value_of)
    highest = max(entries, key=_value_of)
    if lowest is highest:
        return f"is {describe(lowest)}"
    return f"runs from {describe(lowest)} to {describe(highest)}"


def _value_of(entry: Entry) -> float:
    value, _ = entry.ours[0]
    return value


def _is_usable(run: Run, entry: Entry) -> bool:
    """Whether the entry is finite, and its parameter means the same in the fit and in the DGP."""
    place = entry.keys[CELL], entry.keys[ESTIMATOR], entry.keys[PARAMETER]
    return math.isfinite(_value_of(entry)) and place not in run._namesakes
