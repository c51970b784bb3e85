"""A validated study.

In a study with a goal, a search varies one setting. A *design* is then a choice of all the other
settings, and as loaded the study has a cell for each design at each end of the range to search.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from simlab.study.design import Cell, Code, Estimator
from simlab.study.figure import Figure
from simlab.study.identity import digest, recipe_key
from simlab.study.measure_names import USUAL_COVERAGE
from simlab.study.plugins import Plugin
from simlab.study.schema import Analysis, Precision
from simlab.study.seeds import Streams
from simlab.study.solve_goal import Goal
from simlab.study.versions import Use, versions


@dataclass(frozen=True)
class Study:
    """Everything that decides a run's results."""

    name: str
    origin: str  # what messages call its file
    folder: Path  # which its paths are relative to
    title: str
    replications: int
    seed: int
    common_random_numbers: bool
    timeout: float | None
    stop_early: bool
    level: float  # of intervals
    precision: Precision | None
    dgps: list[Plugin]
    cells: list[Cell]
    estimators: list[Estimator]
    citation: str  # of the published figures
    figures: list[Figure]
    analysis: Analysis
    tables: dict[str, pd.DataFrame]  # of the data files that cells name, by digest
    file: Path | None
    published: str  # the name of the source of the published figures, if any
    stated_replications: int  # the file's own number, which a flag may have replaced
    goal: Goal | None

    @property
    def code(self) -> Code:
        """The code and the data, which each worker is sent once."""
        return Code(self.dgps, self.estimators, self.tables, self.level)

    def series(self) -> list[tuple[Cell, Estimator]]:
        """Each cell with each estimator that is fitted in it."""
        return [(cell, self.estimators[k]) for cell in self.cells for k in cell.estimators]

    def replications_of(self, cell: Cell) -> int:
        """The number of replications that a cell is to have, unless it stops early."""
        return cell.replications or self.replications

    def designs(self) -> list[Cell]:
        """One cell of each design of a search, which is that at the low end of the range."""
        assert self.goal
        low, _ = self.goal.between
        return [cell for cell in self.cells if cell.values[self.goal.setting] == low]

    def at_values(
        self, wanted: Mapping[tuple[int, int], Mapping[float, int]]
    ) -> tuple[Self, dict[tuple[int, float], int]]:
        """The study for one stage of a search, and the index of its cell for each design and value.

        The keys of ``wanted`` are the index of a design's cell and the position of an estimator.
        For each, it has the number of replications at each value of the goal's setting.
        """
        assert self.goal
        requests: dict[tuple[int, float], dict[int, int]] = {}
        for (design, estimator), replications_by_value in sorted(wanted.items()):
            for value, replications in replications_by_value.items():
                requests.setdefault((design, value), {})[estimator] = replications

        cells = []
        indices = {}
        for index, (design, value) in enumerate(sorted(requests)):
            replications_by_estimator = requests[design, value]
            cell = replace(
                self.moved(self.cells[design], value),
                index=index,
                estimators=tuple(replications_by_estimator),
                replications=max(replications_by_estimator.values()),
            )
            cells.append(cell)
            indices[design, value] = index
        return replace(self, cells=cells), indices

    def moved(self, cell: Cell, value: float) -> Cell:
        """The cell of the same design at another value of the goal's setting."""
        assert self.goal
        change = {self.goal.setting: value}
        values = cell.values | change
        streams = Streams.of(self.seed, values)
        return replace(cell, values=values, settings=cell.settings | change, streams=streams)

    def uses(self, cell: Cell, estimator: Estimator) -> list[Use]:
        """The built-ins behind one estimator's results in one cell."""
        dgp = self.dgps[cell.dgp]
        # Whether a correction applies to an estimator may depend on the data that it is given.
        options = estimator.options | {"dgp": cell.settings | {"name": dgp.name}}
        return dgp.uses(cell.settings) + estimator.plugin.uses(options)

    def recipe(self, cell: Cell, estimator: Estimator) -> dict[str, Any]:
        """All that one estimator's results in one cell depend on."""
        # These are left out where they say nothing, so that older recipes keep their keys.
        optional: dict[str, Any] = {}
        if cell.files:
            optional["files"] = cell.files
        if results_versions := versions(self.uses(cell, estimator)):
            optional["versions"] = results_versions
        if self.level != USUAL_COVERAGE:
            optional["level"] = self.level

        dgp = self.dgps[cell.dgp]
        return optional | {
            "seed": self.seed,
            "common_random_numbers": self.common_random_numbers,
            "grid": cell.values,
            "label": estimator.label,
            "dgp": dgp.name,
            "dgp_code": dgp.digest,
            "settings": cell.settings,
            "estimator": estimator.plugin.name,
            "estimator_code": estimator.plugin.digest,
            "options": estimator.options,
        }

    def digest(self) -> str:
        """A digest of the whole study, which changes whenever its tables could."""
        recipe_keys = [
            recipe_key(self.recipe(cell, estimator)) for cell, estimator in self.series()
        ]
        rules = [self.title, self.replications, self.timeout, self.stop_early, repr(self.precision)]
        if self.goal:
            rules.append(repr(self.goal))
        figures = [figure.model_dump() for figure in self.figures]
        return digest([recipe_keys, rules, figures, self.analysis.model_dump()])
