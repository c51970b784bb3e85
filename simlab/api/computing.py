"""Brings a locked folder up to a study: in one stage, or in the rounds of a search."""

import functools
import math
from collections.abc import Callable, Mapping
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
    """``truths`` gathers the names of the true values that were met."""

    manifest: Manifest

    def __init__(
        self, folder: Path, choices: Choices, pool: Callable[[], Pool], display: ProgressDisplay
    ) -> None:
        self._folder, self._choices, self._pool, self._display = folder, choices, pool, display
        self.truths: set[str] = set()

    def complete(self, plan: Study) -> None:
        """Compute what the folder lacks."""
        if plan.goal:
            self._solve(plan, plan.goal)
        else:
            self._stage(plan)

    def _stage(self, plan: Study) -> None:
        def satisfied(cell: Cell, count: int) -> bool:
            assert plan.precision
            with located(plan.origin):
                return precise_enough(reader.fits(cell.index, count), plan.precision)

        def review(count: int) -> None:
            if name_checks.uses_names(manifest):
                first = Results(lambda cell: reader.fits(cell, count), len(plan.cells))
                rare = f" If it is only absent from the first {count}, set stop_early = false."
                check_names(plan, manifest, first, count // 2, rare)

        choices, succession = self._choices, Succession(self._folder, plan)
        self.manifest = manifest = succession.manifest
        self._reader = reader = CellReader(manifest, functools.partial(series_shards, self._folder))
        manifest.part, manifest.pilot = choices.part, choices.pilot
        succession.settle_doubts(
            choices.keep, choices.recompute, lambda doubts: recheck(self._pool(), doubts)
        )
        store = Store(succession, choices.recompute, choices.retry_failed, self._display.notify)
        self._display.begin_stage()
        self.truths |= execute(plan, store, self._pool, satisfied, self._display, review)
        if plan.precision:
            ended = (c for c in plan.cells if manifest.planned(c.index)[1] == plan.replications)
            if short := sum(not satisfied(cell, plan.replications) for cell in ended):
                self._display.notify(f"{short} cell(s) reached the maximum short of the precision.")

    def _solve(self, plan: Study, goal: Goal) -> None:
        """A search sees only the replications that it asked for, so it repeats on a resumed run."""

        @functools.cache
        def results_at(design: int, value: float, count: int) -> Results:
            index = cells[design, value]
            return Results(lambda _: self._reader.fits(index, count), 1)

        def probe(search: Search, value: float, count: int) -> solving.Probe:
            design, position = search
            label = plan.estimators[position].label
            return solving.probe_of(goal, results_at(design, value, count), 0, label, value)

        searches = {
            search: solving.rounds(goal, plan.replications, functools.partial(probe, search))
            for design in plan.designs()
            for search in ((design.index, position) for position in design.estimators)
        }
        wanted: dict[Search, Mapping[float, int]] = {}
        while new := {
            s: counts for s, rounds in searches.items() if (counts := next(rounds, None))
        }:
            is_first_round = not wanted
            wanted |= new
            stage, cells = plan.at_values(wanted)
            self._stage(stage)
            if is_first_round:
                _check_parameter(plan, goal, Results(self._reader.fits, len(stage.cells)), stage)
        self.manifest.is_searching = False
        self.manifest.write(self._folder)


def check_names(
    plan: Study, manifest: Manifest, results: Results, fewest: int = 1, remark: str = ""
) -> None:
    """Raise an error for a name in the study that no fit gives."""
    try:
        name_checks.check_names(manifest, results, fewest)
    except InputError as error:
        remedy = f"Correct the name and run again: the fits so far are stored.{remark}"
        raise InputError(f"{error.problem} {remedy}", f"{plan.origin}: {error.key}") from None


def _check_parameter(plan: Study, goal: Goal, results: Results, stage: Study) -> None:
    places = [(cell.index, estimator.label) for cell, estimator in stage.series()]
    probes = (solving.probe_of(goal, results, *place, 0) for place in places)
    has_fits = any(results.n_used(*place) for place in places)
    if not has_fits or any(math.isfinite(probe.value) for probe in probes):
        return
    measure = MEASURES[goal.measure]
    given = dict.fromkeys(name for place in places for name in results.names(measure.table, *place))
    if goal.parameter in given:
        problem = f"{goal.parameter} has no {measure.title}. Give it a truth or an interval."
    else:
        noun = name_checks.NOUNS[measure.table]
        problem = (
            f"no estimator gives a {noun} {goal.parameter!r}. {suggest(goal.parameter, given)}"
        )
    raise InputError(problem, f"{plan.origin}: solve.parameter")
