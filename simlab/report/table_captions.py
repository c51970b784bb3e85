"""The title and the notes of a laid-out table.

A *slot* is one printed cell, and a *key* is something in which slots differ, such as n.
"""

import math
from collections.abc import Iterator

from dgp.errors import listing
from simlab.analysis.name_clashes import Namesake, warning_of
from simlab.analysis.run import Run
from simlab.analysis.table_entries import Entry
from simlab.analysis.verdicts import REPRODUCED
from simlab.report import replication
from simlab.report.table_slots import Slot, count_places, is_exact, key_and_label, label_of
from simlab.study.layouts import CELL, ESTIMATOR, MEASURE, PARAMETER, TABLE, parts_of
from simlab.study.measure_names import OF_TESTS
from simlab.study.schema import Layout


def title_for(
    run: Run, layout: Layout, slots: list[Slot], grid_keys: list[str], placed_keys: list[str]
) -> str:
    """Write the layout's title, or one made from its measures, and say what the table is of.

    ``grid_keys`` are the settings that the study varies. ``placed_keys`` are the keys of the
    table's rows and columns, which the title need not repeat.
    """
    values = slots[0].keys
    title = layout.title or _default_subject(layout, slots, placed_keys)
    if TABLE in layout.each:
        title = f"Table {values[TABLE]}. {title}"

    keys = _keys_in_title(run, layout, slots, grid_keys, placed_keys)
    qualifiers = ", ".join(key_and_label(key, label_of(key, values.get(key))) for key in keys)
    return f"{title}: {qualifiers}" if qualifiers else title


def notes_for(run: Run, layout: Layout, entries: list[Entry]) -> Iterator[str]:
    """Yield the sentences that a reader needs to take the table's numbers rightly."""
    measures = list(dict.fromkeys(entry.keys[MEASURE] for entry in entries))
    if any(part in OF_TESTS for measure in measures for part in parts_of(measure)):
        yield f"Tests are at the {100 * layout.level:g}% level."
    yield _errors_note(layout, measures)
    yield from _unused_fits_note(run, entries)
    if unbounded := _parameters_with_unbounded_intervals(run, entries):
        yield f"Some intervals of {listing(unbounded)} are unbounded, and count as covering."
    yield from _namesake_notes(run, entries)
    yield from _published_notes(run, entries)


def _default_subject(layout: Layout, slots: list[Slot], placed_keys: list[str]) -> str:
    """Name the measures, and the parameter if nothing else does, as in "Bias, RMSE of sigma_u"."""
    subject = listing(dict.fromkeys(label_of(MEASURE, slot.keys[MEASURE]) for slot in slots))
    parameter = slots[0].keys[PARAMETER]
    if parameter and PARAMETER not in (*placed_keys, *layout.each):
        subject += f" of {parameter}"
    return subject[0].upper() + subject[1:]


def _keys_in_title(
    run: Run, layout: Layout, slots: list[Slot], grid_keys: list[str], placed_keys: list[str]
) -> list[str]:
    """The keys whose value all slots share and the rest of the run does not, estimator first."""
    has_one_estimator = len(run._labels) == 1
    if layout.title and (has_one_estimator or not layout.each):
        candidates = []  # a user's title gains only the keys that tell split tables apart
    elif has_one_estimator:
        candidates = grid_keys
    else:
        candidates = [*grid_keys, ESTIMATOR]

    keys = []
    for key in candidates:
        if key not in placed_keys and key in slots[0].keys and count_places([key], slots) == 1:
            keys.append(key)
    keys += [key for key in layout.each if key not in keys and key != TABLE]
    return sorted(keys, key=lambda key: key != ESTIMATOR)


def _errors_note(layout: Layout, measures: list[str]) -> str:
    pairs = [measure for measure in measures if len(parts_of(measure)) > 1]
    singles = [measure for measure in measures if measure not in pairs]
    if not layout.errors or all(map(is_exact, singles)):
        return "Our figures show only the digits that their Monte Carlo errors support."
    if not pairs:
        return "Monte Carlo errors are in parentheses."
    exceptions = listing(label_of(MEASURE, pair) for pair in pairs)
    return f"Monte Carlo errors are in parentheses, except for {exceptions}."


def _unused_fits_note(run: Run, entries: list[Entry]) -> Iterator[str]:
    series = {(entry.keys[CELL], entry.keys[ESTIMATOR]) for entry in entries}
    counts = [run._results.row_of_fits(cell, label) for cell, label in series]
    n_fits = sum(row["n_fits"] for row in counts)
    n_unused = n_fits - sum(row["n_used"] for row in counts)
    if n_unused:
        yield f"{n_unused:,} of {n_fits:,} fits failed or did not converge, and are left out."


def _parameters_with_unbounded_intervals(run: Run, entries: list[Entry]) -> list[str]:
    """The parameters whose coverage is in the table, and that have an infinite interval."""
    parameters = []
    for entry in entries:
        keys = entry.keys
        if "coverage" in keys[MEASURE]:
            row = run._results.row("coverage", keys[CELL], keys[ESTIMATOR], keys[PARAMETER], None)
            if row.get("interval_length") == math.inf:
                parameters.append(keys[PARAMETER])
    return list(dict.fromkeys(parameters))


def _namesake_notes(run: Run, entries: list[Entry]) -> Iterator[str]:
    """Warn of the table's parameters that mean one thing in the fit and another in the DGP."""
    in_table = {
        Namesake(entry.keys[CELL], entry.keys[ESTIMATOR], entry.keys[PARAMETER])
        for entry in entries
    }
    clashes = {
        namesake: distributions
        for namesake, distributions in run._namesakes.items()
        if namesake in in_table
    }
    yield from warning_of(clashes)


def _published_notes(run: Run, entries: list[Entry]) -> Iterator[str]:
    figures = replication.figures_in(entries)
    if not figures:
        return
    verdicts = run.verdicts[[figure in figures for figure in run._manifest.figures]]
    n_reproduced = int((verdicts["verdict"] == REPRODUCED).sum())
    share = "All" if n_reproduced == len(verdicts) else f"{n_reproduced:,} of the"
    yield f"{share} {len(verdicts):,} published figures are reproduced."
    yield from replication.caveats(verdicts)
