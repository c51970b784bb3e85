"""Computes stored fits again from their seeds, and compares the two."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from simlab.analysis.run import Run
from simlab.engine.pool import Pool
from simlab.engine.rechecking import Change, Refit, changed_numbers, changes_of_form, refitted
from simlab.report.findings import place_of, plural
from simlab.reproducing.outcome import Verification
from simlab.store import shards
from simlab.store.records import CRASH, MACHINE, UNIT_COVERAGE, UNIT_KINDS, Record
from simlab.study.model import Study

# The sample has this many fits, or fewer if they would take longer than this on one core.
SAMPLE, SAMPLE_SECONDS = 200, 120
MAX_DIFFERENCES_NAMED = 5

# Two numbers that agree to this share of their size differ only by rounding.
ROUNDING = 1e-5
# Rounding can also stop a search a little elsewhere on a flat likelihood: by this share of a
# standard error, or of a number that has none.
SLIGHT, SLIGHT_WITHOUT_ERROR = 0.1, 0.02
# It does so in at most this share of the fits.
MOST_SLIGHT = 0.1
# These scores jump when rounding reorders rows that are tied, by up to this much.
_OF_RANKS, SLIGHT_IN_RANKS = (UNIT_KINDS[-1], UNIT_COVERAGE), 0.05

# A fit that ended in one of these ways may end otherwise on another machine.
_OF_THE_MACHINE = ("timeout", MACHINE, CRASH)


@dataclass(frozen=True)
class _Stored:
    """One estimator's fits in one cell."""

    cell: int
    position: int
    key: str
    n_fits: int
    seconds: float


@dataclass
class _Tally:
    counts: Counter[str] = field(default_factory=Counter)
    examples: defaultdict[str, list[tuple[int, int, str]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    largest_rounding: float = 0.0


def check_fits(
    run: Run,
    study: Study,
    pool: Pool,
    seed: int | None,
    suspects: Collection[str],
    outcome: Verification,
    show_progress: Callable[[int, int], None],
    by_this_simlab: bool,
) -> None:
    """A random sample, or with no ``seed`` all. ``suspects`` are the keys of altered series."""
    positions = {estimator.label: k for k, estimator in enumerate(study.estimators)}
    every_series = []
    for index, cell in enumerate(run._manifest.cells):
        for label, key in cell.series.items():
            row = run._results.row("seconds", index, label, "", None)
            seconds = np.nan_to_num(row["seconds"]) * row["n_fits"]
            every_series.append(_Stored(index, positions[label], key, cell.replications, seconds))
    chosen = _chosen(every_series, seed, suspects)
    total, tally = sum(map(len, chosen.values())), _Tally()
    for refit in refitted(pool, _wanted(run, study, chosen)):
        _compare(run, study, refit, tally, by_this_simlab)
        show_progress(tally.counts.total(), total)
    _report(tally, sum(series.n_fits for series in every_series), seed, outcome)


def _chosen(
    every_series: Sequence[_Stored], seed: int | None, suspects: Collection[str]
) -> dict[_Stored, Sequence[int]]:
    """The series take turns, so that the sample reaches as many as it can."""
    if seed is None:
        return {series: range(series.n_fits) for series in every_series}
    rng = np.random.Generator(np.random.PCG64(seed))
    order = [every_series[index] for index in rng.permutation(len(every_series))]
    turns = (series for turn in range(SAMPLE) for series in order if turn < series.n_fits)
    counts, estimators, seconds = Counter[_Stored](), set(), 0.0
    for series in turns:
        has_room = counts.total() < SAMPLE and seconds < SAMPLE_SECONDS
        if has_room or series.position not in estimators:
            counts[series] += 1
            estimators.add(series.position)
            seconds += series.seconds / series.n_fits
    chosen: dict[_Stored, Sequence[int]] = {
        series: sorted(rng.choice(series.n_fits, count, replace=False).tolist())
        for series, count in counts.items()
    }
    altered = [series for series in every_series if series.key in suspects]
    if sum(series.seconds for series in altered) < SAMPLE_SECONDS:  # this finds the very fit
        chosen |= {series: range(series.n_fits) for series in altered}
    return chosen


def _wanted(run: Run, study: Study, chosen: dict[_Stored, Sequence[int]]) -> Iterator[Refit]:
    for series, reps in chosen.items():
        left = np.zeros(series.n_fits, dtype=bool)
        left[reps] = True
        for _, table in shards.read_all(run._shards[series.key]):
            if table is None:
                continue
            stored = table["rep"].to_numpy()
            rows = np.flatnonzero(stored < series.n_fits)
            rows = rows[left[stored[rows]]]
            left[stored[rows]] = False
            for record in shards.records(table.take(rows)):
                yield Refit(study.cells[series.cell], series.position, record, record)


def _compare(run: Run, study: Study, refit: Refit, tally: _Tally, is_strict: bool) -> None:
    _, _, before, after = refit
    if before.cause != after.cause and _is_of_the_machine(before, after):
        tally.counts["incomparable"] += 1
        return
    of_form = next(changes_of_form(before, after, is_strict), None)
    changes = list(changed_numbers(before, after, is_strict))
    beyond_rounding = [change for change in changes if change.gap > ROUNDING]
    large = [change for change in beyond_rounding if not _is_slight(change)]
    if of_form or beyond_rounding:
        kind = "different" if of_form or large else "slight"
        label, where = study.estimators[refit.position].label, place_of(run, refit.cell.index)
        text = (
            f"Replication {before.rep} of {label}{where} does not come out as stored: "
            f"{of_form or (large or beyond_rounding)[0]}."
        )
        if after.cause == MACHINE:
            text += " This machine may lack a package or a file that the study needs."
        examples = [*tally.examples[kind], (refit.cell.index, before.rep, text)]
        tally.examples[kind] = sorted(examples)[:MAX_DIFFERENCES_NAMED]
        if kind == "slight" and all(change.kind in _OF_RANKS for change in beyond_rounding):
            kind = "reordered"
    elif changes:
        kind = "rounded"
        tally.largest_rounding = max(tally.largest_rounding, *(change.gap for change in changes))
    else:
        kind = "identical"
    tally.counts[kind] += 1


def _is_of_the_machine(before: Record, after: Record) -> bool:
    return before.cause in _OF_THE_MACHINE or after.cause == "timeout"


def _is_slight(change: Change) -> bool:
    distance = abs(change.stored - change.now)
    if change.kind in _OF_RANKS:
        return distance <= SLIGHT_IN_RANKS
    if math.isfinite(change.spread):
        return distance <= SLIGHT * change.spread
    return change.gap <= SLIGHT_WITHOUT_ERROR


def _report(tally: _Tally, n_stored: int, seed: int | None, outcome: Verification) -> None:
    counts, outcome.n_recomputed = tally.counts, tally.counts.total()
    # On the machine that stored them, or in many fits at once, a slight change is no accident.
    rounds_otherwise = counts["rounded"] > counts["identical"]
    n_slight, examples = counts["slight"] + counts["reordered"], tally.examples["different"]
    if not rounds_otherwise or counts["slight"] > MOST_SLIGHT * outcome.n_recomputed:
        counts["different"], n_slight = counts["different"] + n_slight, 0
        examples = [*examples, *tally.examples["slight"]][:MAX_DIFFERENCES_NAMED]

    results = [f"{counts['identical']:,} are identical, bit for bit"]
    if counts["rounded"]:
        digits = math.floor(-math.log10(tally.largest_rounding))
        results.append(
            f"{counts['rounded']:,} differ only by rounding, as on another machine (they agree to "
            f"{digits} digits or more)"
        )
    if n_slight:
        results.append(
            f"{n_slight:,} differ slightly, as when rounding reorders ties or stops a search a "
            f"little elsewhere (estimates are within {SLIGHT} of a standard error)"
        )
    if counts["different"]:
        results.append(f"{counts['different']:,} really differ")
    which = f"All {n_stored:,} fits were"
    if outcome.n_recomputed < n_stored:
        which = f"{outcome.n_recomputed:,} of the {n_stored:,} fits, drawn with --seed {seed}, were"
        outcome.not_checked.append(
            f"The other {n_stored - outcome.n_recomputed:,} fits were not computed again. To "
            "compute them all, add --all."
        )
    outcome.checked.append(f"{which} computed again from their seeds: {'; '.join(results)}.")
    outcome.faults += [text for *_, text in examples]
    if counts["incomparable"]:
        text = (
            f"{plural(counts['incomparable'], 'fit')} could not be compared: on one of the two "
            "machines, the fit ran out of time, crashed or lacked something."
        )
        is_all = counts["incomparable"] == outcome.n_recomputed
        (outcome.faults if is_all else outcome.not_checked).append(text)
