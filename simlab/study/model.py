"""A validated study."""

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
    """Everything that decides a run's results. ``origin`` names its file in messages.

    ``published`` names the source of any published figures, and ``stated_replications`` is the
    file's own count. With a ``goal``, each design has a cell at each end of the range to search.
    """

    name: str
    origin: str
    folder: Path
    title: str
    replications: int
    seed: int
    common_random_numbers: bool
    timeout: float | None
    stop_early: bool
    level: float
    precision: Precision | None
    dgps: list[Plugin]
    cells: list[Cell]
    estimators: list[Estimator]
    citation: str
    figures: list[Figure]
    analysis: Analysis
    tables: dict[str, pd.DataFrame]
    file: Path | None
    published: str
    stated_replications: int
    goal: Goal | None

    @property
    def code(self) -> Code:
        """What a worker is sent once."""
        return Code(self.dgps, self.estimators, self.tables, self.level)

    def series(self) -> list[tuple[Cell, Estimator]]:
        """Each cell with each estimator that is fitted in it."""
        return [(cell, self.estimators[k]) for cell in self.cells for k in cell.estimators]

    def replications_of(self, cell: Cell) -> int:
        """How many a cell is to have, or at most."""
        return cell.replications or self.replications

    def designs(self) -> list[Cell]:
        """Of a study with a goal: one cell of each design."""
        assert self.goal
        return [c for c in self.cells if c.values[self.goal.setting] == self.goal.between[0]]

    def at_values(
        self, wanted: Mapping[tuple[int, int], Mapping[float, int]]
    ) -> tuple[Self, dict[tuple[int, float], int]]:
        """The study with a cell for each design and value of its goal's setting, and their indices.

        ``wanted`` has the replications at each value, for each design and estimator's position.
        """
        assert self.goal
        requests: dict[tuple[int, float], dict[int, int]] = {}
        for (design, position), counts in sorted(wanted.items()):
            for value, count in counts.items():
                requests.setdefault((design, value), {})[position] = count
        indices = {place: index for index, place in enumerate(sorted(requests))}
        cells = []
        for (design, value), index in indices.items():
            cell, asked = self.moved(self.cells[design], value), requests[design, value]
            replications = max(asked.values())
            cells.append(
                replace(cell, index=index, estimators=tuple(asked), replications=replications)
            )
        return replace(self, cells=cells), indices

    def moved(self, cell: Cell, value: float) -> Cell:
        """The cell of the same design at another value of the goal's setting."""
        assert self.goal
        change = {self.goal.setting: value}
        values, settings = cell.values | change, cell.settings | change
        return replace(
            cell, values=values, settings=settings, streams=Streams.of(self.seed, values)
        )

    def uses(self, cell: Cell, estimator: Estimator) -> list[Use]:
        """The built-ins behind one estimator's results in one cell."""
        dgp = self.dgps[cell.dgp]
        options = estimator.options | {"dgp": cell.settings | {"name": dgp.name}}
        return dgp.uses(cell.settings) + estimator.plugin.uses(options)

    def recipe(self, cell: Cell, estimator: Estimator) -> dict[str, Any]:
        """What one estimator's results in one cell depend on."""
        optional: dict[str, Any] = {
            "files": cell.files,
            "versions": versions(self.uses(cell, estimator)),
        }
        if self.level != USUAL_COVERAGE:
            optional["level"] = self.level
        return {key: value for key, value in optional.items() if value} | {
            "seed": self.seed,
            "common_random_numbers": self.common_random_numbers,
            "grid": cell.values,
            "label": estimator.label,
            "dgp": self.dgps[cell.dgp].name,
            "dgp_code": self.dgps[cell.dgp].digest,
            "settings": cell.settings,
            "estimator": estimator.plugin.name,
            "estimator_code": estimator.plugin.digest,
            "options": estimator.options,
        }

    def digest(self) -> str:
        """Changes whenever the study's tables could."""
        recipes = [recipe_key(self.recipe(*pair)) for pair in self.series()]
        rules = [self.title, self.replications, self.timeout, self.stop_early, repr(self.precision)]
        rules += [repr(self.goal)] if self.goal else []
        figures = [figure.model_dump() for figure in self.figures]
        return digest([recipes, rules, figures, self.analysis.model_dump()])
