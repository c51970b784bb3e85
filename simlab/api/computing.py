"""Brings a locked folder up to a study: in one stage, or in the rounds of a search."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from dgp.errors import InputError, suggest
from simlab.analysis import name_checks, solving
from simlab.analysis.cell_fits import CellReader
from simlab.analysis.precision import precise_enough
from simlab.analysis.results import Results
from simlab.api.choices import Choices
from simlab.engine.pool import Pool
from simlab.engine.rechecking import recheck
from simlab.engine.scheduling import execute
from simlab.errors import located
from simlab.report.progress import ProgressDisplay
from simlab.store.folder import Store
from simlab.store.manifest import Manifest
from simlab.store.resuming import Succession
from simlab.store.shards import series_shards
from simlab.study.design import Cell
from simlab.study.measure_names import MEASURES
from simlab.study.model import Study
from simlab.study.solve_goal import Goal

# A search is of one estimator, given by its position, in one design, given by its first cell.
Search = tuple[int, int]


class Computation:
    """Computes the fits that a folder lacks. ``pool`` starts the workers when first called.

    Afterwards ``manifest`` is the folder's, and ``truths`` has the names of the true values that
    the DGPs gave.
    """

    manifest: Manifest
    _reader: CellReader

    def __init__(
        self, folder: Path, choices: Choices, pool: Callable[[], Pool], display: ProgressDisplay
    ) -> None:
        self._folder = folder
        self._choices = choices
        self._pool = pool
        self._display = display
        self.truths: set[str] = set()

    def complete(self, study: Study) -> None:
        """Compute what the folder lacks."""
        if study.goal:
            self._solve(study, study.goal)
        else:
            self._stage(study)

    def _stage(self, study: Study) -> None:
        """Compute the missing fits of a study whose cells are all known."""
        store = self._open_store(study)
        self._display.begin_stage()
        is_precise = functools.partial(self._is_precise, study)
        review_first_fits = functools.partial(self._check_names_early, study)
        self.truths |= execute(
            study, store, self._pool, is_precise, self._display, review_first_fits
        )
        if study.precision:
            self._remark_on_imprecise_cells(study)

    def _open_store(self, study: Study) -> Store:
        """Match the study with what the folder holds, and settle what a change has put in doubt."""
        choices = self._choices
        succession = Succession(self._folder, study)
        self.manifest = succession.manifest
        self._reader = CellReader(self.manifest, functools.partial(series_shards, self._folder))
        self.manifest.part = choices.part
        self.manifest.pilot = choices.pilot

        succession.settle_doubts(
            choices.keep, choices.recompute, lambda doubts: recheck(self._pool(), doubts)
        )
        return Store(succession, choices.recompute, choices.retry_failed, self._display.notify)

    def _is_precise(self, study: Study, cell: Cell, count: int) -> bool:
        """Whether a cell's first ``count`` replications reach the study's precision."""
        assert study.precision
        with located(study.origin):
            return precise_enough(self._reader.fits(cell.index, count), study.precision)

    def _check_names_early(self, study: Study, count: int) -> None:
        """Stop the run if the study uses a name that the first ``count`` replications lack."""
        if name_checks.uses_names(self.manifest):
            results = Results(lambda cell: self._reader.fits(cell, count), len(study.cells))
            remark = f" If it is only absent from the first {count}, set stop_early = false."
            check_names(study, self.manifest, results, fewest=count // 2, remark=remark)

    def _remark_on_imprecise_cells(self, study: Study) -> None:
        n_short = 0
        for cell in study.cells:
            _, n_planned = self.manifest.planned(cell.index)
            if n_planned == study.replications and not self._is_precise(study, cell, n_planned):
                n_short += 1
        if n_short:
            self._display.notify(f"{n_short} cell(s) reached the maximum short of the precision.")

    def _solve(self, study: Study, goal: Goal) -> None:
        """Run all the searches together, with a stage for each round.

        In a round, each search asks for some replications at some values of the setting. It sees
        only those that it asked for, so it takes the same path on a resumed run.
        """
        # The cell of each design at each value of the setting, in the latest stage.
        cells: Mapping[tuple[int, float], int] = {}

        @functools.cache
        def results_at(design: int, value: float, count: int) -> Results:
            index = cells[design, value]
            return Results(lambda _: self._reader.fits(index, count), 1)

        def probe(search: Search, value: float, count: int) -> solving.Probe:
            design, position = search
            label = study.estimators[position].label
            return solving.probe_of(goal, results_at(design, value, count), 0, label, value)

        searches = {}
        for design in study.designs():
            for position in design.estimators:
                search = design.index, position
                probe_search = functools.partial(probe, search)
                searches[search] = solving.rounds(goal, study.replications, probe_search)

        requests: dict[Search, Mapping[float, int]] = {}
        while new_requests := _next_requests(searches):
            is_first_round = not requests
            requests |= new_requests
            stage, cells = study.at_values(requests)
            self._stage(stage)
            if is_first_round:
                results = Results(self._reader.fits, len(stage.cells))
                _check_goal_is_measured(study, goal, results, stage)

        self.manifest.is_searching = False
        self.manifest.write(self._folder)


def check_names(
    study: Study, manifest: Manifest, results: Results, fewest: int = 1, remark: str = ""
) -> None:
    """Raise an error for a name in the study that no fit gives.

    A name is judged only on at least ``fewest`` fits. ``remark`` is added to the error's remedy.
    """
    try:
        name_checks.check_names(manifest, results, fewest)
    except InputError as error:
        remedy = f"Correct the name and run again: the fits so far are stored.{remark}"
        raise InputError(f"{error.problem} {remedy}", f"{study.origin}: {error.key}") from None


def _next_requests(
    searches: Mapping[Search, Iterator[Mapping[float, int]]],
) -> dict[Search, Mapping[float, int]]:
    """Advance each search by a round. One that has not ended asks for replications by value."""
    requests = {}
    for search, rounds in searches.items():
        if counts := next(rounds, None):
            requests[search] = counts
    return requests


def _check_goal_is_measured(study: Study, goal: Goal, results: Results, stage: Study) -> None:
    """Raise an error if the first round has usable fits, but none gives the goal's measure."""
    series = [(cell.index, estimator.label) for cell, estimator in stage.series()]
    if not any(results.n_used(cell, label) for cell, label in series):
        return
    probes = (solving.probe_of(goal, results, cell, label, 0) for cell, label in series)
    if any(math.isfinite(probe.value) for probe in probes):
        return

    measure = MEASURES[goal.measure]
    names: dict[str, None] = {}
    for cell, label in series:
        names |= dict.fromkeys(results.names(measure.table, cell, label))
    if goal.parameter in names:
        problem = f"{goal.parameter} has no {measure.title}. Give it a truth or an interval."
    else:
        noun = name_checks.NOUNS[measure.table]
        problem = (
            f"no estimator gives a {noun} {goal.parameter!r}. {suggest(goal.parameter, names)}"
        )
    raise InputError(problem, f"{study.origin}: solve.parameter")
