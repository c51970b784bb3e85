"""Computes stored fits again from their seeds, and compares the two."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from simlab.analysis.run import Run
from simlab.engine.fit_changes import Change, changed_numbers, changes_of_form
from simlab.engine.pool import Pool
from simlab.engine.rechecking import Refit, refitted
from simlab.report.findings import place_of, plural
from simlab.reproducing.outcome import Verification
from simlab.store import shards
from simlab.store.records import (
    CRASH,
    MACHINE,
    TIMEOUT,
    UNIT_COVERAGE,
    UNIT_RANK_CORRELATION,
    Record,
)
from simlab.study.model import Study

# So that a check is quick, its sample has this many fits, or fewer if they would take longer than
# this on one core.
SAMPLE_FITS = 200
SAMPLE_SECONDS = 120
# A few examples are enough to look into, and the rest are only counted.
MAX_DIFFERENCES_NAMED = 5

# Two numbers that agree to this share of their size differ only by rounding.
ROUNDING = 1e-5
# Rounding can also stop a search a little elsewhere on a flat likelihood: by this share of a
# standard error, or by this share of a number that has none.
SLIGHT_IN_ERRORS = 0.1
SLIGHT_WITHOUT_ERROR = 0.02
# It does so in at most this share of the fits.
MAX_SHARE_SLIGHT = 0.1
# These scores jump when rounding reorders rows that are tied, by up to this much.
_SCORES_OF_RANKS = (UNIT_RANK_CORRELATION, UNIT_COVERAGE)
SLIGHT_IN_RANKS = 0.05

# A fit that ended in one of these ways may end otherwise on another machine.
_MACHINE_DEPENDENT_CAUSES = (TIMEOUT, MACHINE, CRASH)


class _Agreement(Enum):
    """How well a fit that was computed again agrees with the stored one."""

    IDENTICAL = auto()
    ROUNDED = auto()
    REORDERED = auto()  # only the scores of ranks have changed, and slightly
    SLIGHT = auto()
    DIFFERENT = auto()
    INCOMPARABLE = auto()  # one of the two ended in a way that depends on the machine


@dataclass(frozen=True)
class _StoredSeries:
    """One estimator's fits in one cell, which took ``seconds`` in all."""

    cell: int
    position: int
    key: str
    n_fits: int
    seconds: float


class _Example(NamedTuple):
    """A sentence about a fit that differs. Examples sort by cell and replication."""

    cell: int
    rep: int
    text: str


@dataclass
class _Tally:
    """How many fits agreed in each way, with the first examples of those that differ."""

    counts: Counter[_Agreement] = field(default_factory=Counter)
    examples: defaultdict[_Agreement, list[_Example]] = field(
        default_factory=lambda: defaultdict(list)
    )
    largest_rounding: float = 0.0

    def add_example(self, agreement: _Agreement, example: _Example) -> None:
        examples = sorted([*self.examples[agreement], example])
        self.examples[agreement] = examples[:MAX_DIFFERENCES_NAMED]


# The replications to compute again, by series.
_Selection = dict[_StoredSeries, Sequence[int]]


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
    """Compute a random sample of a run's fits again, or with no ``seed`` all, and compare them.

    The findings are added to ``outcome``. ``suspects`` are the keys of series whose files were
    altered. If the fits were made ``by_this_simlab``, even a new statistic is a difference.
    """
    all_series = _stored_series(run, study)
    selection = _select(all_series, seed, suspects)
    n_selected = sum(len(reps) for reps in selection.values())

    tally = _Tally()
    for refit in refitted(pool, _stored_fits(run, study, selection)):
        agreement = _compare(run, study, refit, tally, is_strict=by_this_simlab)
        tally.counts[agreement] += 1
        show_progress(tally.counts.total(), n_selected)

    n_stored = sum(series.n_fits for series in all_series)
    _report(tally, n_stored, seed, outcome)


def _stored_series(run: Run, study: Study) -> list[_StoredSeries]:
    positions = {estimator.label: position for position, estimator in enumerate(study.estimators)}
    all_series = []
    for index, cell in enumerate(run._manifest.cells):
        for label, key in cell.series.items():
            row = run._results.row_of_fits(index, label)
            seconds = np.nan_to_num(row["seconds"]) * row["n_fits"]
            all_series.append(
                _StoredSeries(index, positions[label], key, cell.replications, seconds)
            )
    return all_series


def _select(
    all_series: Sequence[_StoredSeries], seed: int | None, suspects: Collection[str]
) -> _Selection:
    """Choose the fits to compute again."""
    if seed is None:
        return {series: range(series.n_fits) for series in all_series}

    rng = np.random.Generator(np.random.PCG64(seed))
    shuffled = [all_series[index] for index in rng.permutation(len(all_series))]
    selection: _Selection = {}
    for series, count in _sample_sizes(shuffled).items():
        selection[series] = sorted(rng.choice(series.n_fits, count, replace=False).tolist())

    # All of an altered series is computed if that is quick, since this finds the very fit.
    altered = [series for series in all_series if series.key in suspects]
    if sum(series.seconds for series in altered) < SAMPLE_SECONDS:
        selection |= {series: range(series.n_fits) for series in altered}
    return selection


def _sample_sizes(all_series: Sequence[_StoredSeries]) -> Counter[_StoredSeries]:
    """How many fits of each series the sample has.

    The series take turns, so that the sample reaches as many as it can. Each estimator gets one
    fit even if the sample is full.
    """
    sizes: Counter[_StoredSeries] = Counter()
    sampled_estimators = set()
    seconds = 0.0
    for turn in range(SAMPLE_FITS):
        for series in all_series:
            if turn >= series.n_fits:
                continue
            has_room = sizes.total() < SAMPLE_FITS and seconds < SAMPLE_SECONDS
            if has_room or series.position not in sampled_estimators:
                sizes[series] += 1
                sampled_estimators.add(series.position)
                seconds += series.seconds / series.n_fits
    return sizes


def _stored_fits(run: Run, study: Study, selection: _Selection) -> Iterator[Refit]:
    """Read each of the selected fits once, as a refit that is still to be computed."""
    for series, reps in selection.items():
        is_wanted = np.zeros(series.n_fits, dtype=bool)
        is_wanted[reps] = True
        for _, table in shards.read_all(run._shards[series.key]):
            if table is None:
                continue
            table_reps = table["rep"].to_numpy()
            rows = np.flatnonzero(table_reps < series.n_fits)
            rows = rows[is_wanted[table_reps[rows]]]
            is_wanted[table_reps[rows]] = False
            for record in shards.records(table.take(rows)):
                yield Refit(study.cells[series.cell], series.position, record, record)


def _compare(run: Run, study: Study, refit: Refit, tally: _Tally, is_strict: bool) -> _Agreement:
    """Judge one refit. The size of its rounding, or its description, goes into ``tally``."""
    before = refit.before
    after = refit.after
    if before.cause != after.cause and _depends_on_machine(before, after):
        return _Agreement.INCOMPARABLE

    change_of_form = next(changes_of_form(before, after, is_strict), None)
    if change_of_form:
        tally.add_example(_Agreement.DIFFERENT, _example(run, study, refit, change_of_form))
        return _Agreement.DIFFERENT

    changes = list(changed_numbers(before, after, is_strict))
    if not changes:
        return _Agreement.IDENTICAL

    beyond_rounding = [change for change in changes if change.relative_size > ROUNDING]
    if not beyond_rounding:
        sizes = [change.relative_size for change in changes]
        tally.largest_rounding = max(tally.largest_rounding, *sizes)
        return _Agreement.ROUNDED

    large = [change for change in beyond_rounding if not _is_slight(change)]
    if large:
        tally.add_example(_Agreement.DIFFERENT, _example(run, study, refit, str(large[0])))
        return _Agreement.DIFFERENT

    tally.add_example(_Agreement.SLIGHT, _example(run, study, refit, str(beyond_rounding[0])))
    if all(change.kind in _SCORES_OF_RANKS for change in beyond_rounding):
        return _Agreement.REORDERED
    return _Agreement.SLIGHT


def _example(run: Run, study: Study, refit: Refit, difference: str) -> _Example:
    label = study.estimators[refit.position].label
    in_cell = place_of(run, refit.cell.index)
    rep = refit.before.rep
    text = f"Replication {rep} of {label}{in_cell} does not come out as stored: {difference}."
    if refit.after.cause == MACHINE:
        text += " This machine may lack a package or a file that the study needs."
    return _Example(refit.cell.index, rep, text)


def _depends_on_machine(before: Record, after: Record) -> bool:
    return before.cause in _MACHINE_DEPENDENT_CAUSES or after.cause == TIMEOUT


def _is_slight(change: Change) -> bool:
    """Whether a change is small enough that rounding may have led to it."""
    distance = abs(change.stored - change.now)
    if change.kind in _SCORES_OF_RANKS:
        return distance <= SLIGHT_IN_RANKS
    if math.isfinite(change.spread):
        return distance <= SLIGHT_IN_ERRORS * change.spread
    return change.relative_size <= SLIGHT_WITHOUT_ERROR


def _report(tally: _Tally, n_stored: int, seed: int | None, outcome: Verification) -> None:
    """Put the tally into sentences in ``outcome``."""
    counts = tally.counts
    n_recomputed = counts.total()
    outcome.n_recomputed = n_recomputed

    n_slight = counts[_Agreement.SLIGHT] + counts[_Agreement.REORDERED]
    n_different = counts[_Agreement.DIFFERENT]
    examples = tally.examples[_Agreement.DIFFERENT]
    # On the machine that stored them, or in many fits at once, a slight change is no accident.
    rounds_otherwise = counts[_Agreement.ROUNDED] > counts[_Agreement.IDENTICAL]
    if not rounds_otherwise or counts[_Agreement.SLIGHT] > MAX_SHARE_SLIGHT * n_recomputed:
        n_different += n_slight
        n_slight = 0
        examples = [*examples, *tally.examples[_Agreement.SLIGHT]][:MAX_DIFFERENCES_NAMED]

    if n_recomputed < n_stored:
        subject = f"{n_recomputed:,} of the {n_stored:,} fits, drawn with --seed {seed}, were"
        outcome.not_checked.append(
            f"The other {n_stored - n_recomputed:,} fits were not computed again. To "
            "compute them all, add --all."
        )
    else:
        subject = f"All {n_stored:,} fits were"
    results = _describe_agreement(tally, n_slight, n_different)
    outcome.checked.append(f"{subject} computed again from their seeds: {results}.")
    outcome.faults += [example.text for example in examples]

    n_incomparable = counts[_Agreement.INCOMPARABLE]
    if n_incomparable:
        text = (
            f"{plural(n_incomparable, 'fit')} could not be compared: on one of the two "
            "machines, the fit ran out of time, crashed or lacked something."
        )
        if n_incomparable == n_recomputed:
            outcome.faults.append(text)
        else:
            outcome.not_checked.append(text)


def _describe_agreement(tally: _Tally, n_slight: int, n_different: int) -> str:
    clauses = [f"{tally.counts[_Agreement.IDENTICAL]:,} are identical, bit for bit"]
    n_rounded = tally.counts[_Agreement.ROUNDED]
    if n_rounded:
        digits = math.floor(-math.log10(tally.largest_rounding))
        clauses.append(
            f"{n_rounded:,} differ only by rounding, as on another machine (they agree to "
            f"{digits} digits or more)"
        )
    if n_slight:
        clauses.append(
            f"{n_slight:,} differ slightly, as when rounding reorders ties or stops a search a "
            f"little elsewhere (estimates are within {SLIGHT_IN_ERRORS} of a standard error)"
        )
    if n_different:
        clauses.append(f"{n_different:,} really differ")
    return "; ".join(clauses)
