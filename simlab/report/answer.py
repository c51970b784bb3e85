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

RMSE = "root mean squared error (RMSE)"


def answer(run: Run) -> list[str]:
    """What the study's first table shows or else which estimator won, and what replicated."""
    if not run.fits["n_used"].any():
        return ["No fit has succeeded yet, so there is no answer."]
    if goal := run._manifest.solve:
        return [*solution.answer(run, goal), *warning_of(run._namesakes)]
    layouts = run._manifest.analysis.tables
    sentences = []
    if layouts and not layouts[0].published:
        sentences = list(_of_table(run, entries_of(run, layouts[0], {}), layouts[0].title))
    sentences = [*(sentences or _of_parameters(run)), *warning_of(run._namesakes)]
    if layouts and all(layout.published for layout in layouts):  # the study is a replication
        return [*replication.outcome(run.verdicts), *sentences]
    return [*sentences, *replication.outcome(run.verdicts)]


def _of_parameters(run: Run) -> list[str]:
    """Which estimator has the lower RMSE or, with none to compare, how the first two did."""
    if run.fits["n_used"].max() < FEWEST_FITS:
        too_few = f"There are too few replications for an answer. Run at least {FEWEST_FITS}."
        return [too_few, *left_out(run, run._labels)]
    sentences = contest(run, duels_by_rmse(run), RMSE)
    if sentences and (copies := rescaled_copies(run)):
        named = listing(f"{copy} (of {original})" for copy, original in copies.items())
        sentences[-1] += f" A rescaled copy of a parameter is not counted again: {named}."
    if sentences or len(run.verdicts):
        return sentences
    labels = run._labels[:2]
    lines = [f"{label}: {line}" for label in labels for line in findings.accuracy(run, label)]
    return [*lines, *left_out(run, labels)]


def _of_table(run: Run, entries: list[Entry], title: str) -> Iterator[str]:
    """Its first measure: which estimator is nearer its ideal, or without one its range."""
    entries = [entry for entry in entries if _is_usable(run, entry)]
    if not entries:
        return
    first = entries[0].keys
    entries = [e for e in entries if all(e.keys[k] == first[k] for k in (MEASURE, PARAMETER))]
    name, labels = parts_of(first[MEASURE])[0], {entry.keys[ESTIMATOR] for entry in entries}
    subject = f"{MEASURES[name].title} of {first[PARAMETER]}".removesuffix(" of ")
    if name in SCORINGS and len(labels) > 1:
        by_cell: dict[int, list[str]] = {}
        for cell, label in dict.fromkeys((e.keys[CELL], e.keys[ESTIMATOR]) for e in entries):
            by_cell.setdefault(cell, []).append(label)
        yield from contest(run, duels_by(run, name, first[PARAMETER], by_cell), subject)
        return

    def where(entry: Entry) -> str:
        who = f" for {entry.keys[ESTIMATOR]}" * (len(labels) > 1)
        return f"{rounded(*entry.ours[0])}{who}{place_of(run, entry.keys[CELL])}"

    low, high = (pick(entries, key=lambda entry: entry.ours[0][0]) for pick in (min, max))
    is_whole = title.startswith("Share") and name == "mean"
    subject = title[0].lower() + title[1:].partition(",")[0] if is_whole else subject
    span = f"is {where(low)}" if low is high else f"runs from {where(low)} to {where(high)}"
    yield f"The {subject} {span}."
    yield from left_out(run, [label for label in run._labels if label in labels])


def _is_usable(run: Run, entry: Entry) -> bool:
    place = entry.keys[CELL], entry.keys[ESTIMATOR], entry.keys[PARAMETER]
    return math.isfinite(entry.ours[0][0]) and place not in run._namesakes
