"""A solved study's answers, from all the values of the setting that its search tried."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simlab.analysis import solving
from simlab.analysis.fit_frames import groupable
from simlab.analysis.results import Results
from simlab.analysis.solving import Probe
from simlab.numerics.noisy_root import Root
from simlab.store.manifest import Manifest
from simlab.study.identity import canonical

_COLUMNS = ["estimator", "setting", "value", "lower", "upper", "status", "n_fits", "n_used"]


@dataclass(frozen=True)
class Solution:
    """One estimator's search in one design, which is a cell of the study without that setting.

    ``values`` has the design's other grid values, ``probes`` the measure at each value of the
    setting that was tried, and ``root`` the value at which the measure reaches its target.
    """

    design: int
    values: dict[str, Any]
    label: str
    probes: list[Probe]
    root: Root
    n_fits: int
    n_used: int


def solutions_of(manifest: Manifest, results: Results) -> list[Solution]:
    """Each estimator's solution in each design. There are none unless the study has ``[solve]``."""
    goal = manifest.solve
    if goal is None:
        return []

    cells_by_design: dict[str, list[int]] = {}
    for index, cell in enumerate(manifest.cells):
        design_key = canonical(_without(cell.values, goal.setting))
        cells_by_design.setdefault(design_key, []).append(index)

    solutions = []
    for design, cells in enumerate(cells_by_design.values()):
        first_cell = manifest.cells[cells[0]]
        for label in first_cell.series:
            probes = []
            n_fits = n_used = 0
            for index in cells:
                cell = manifest.cells[index]
                if label not in cell.series:
                    continue
                setting_value = cell.values[goal.setting]
                probes.append(solving.probe_of(goal, results, index, label, setting_value))
                counts = results.row_of_fits(index, label)
                n_fits += counts["n_fits"]
                n_used += counts["n_used"]

            values = _without(first_cell.values, goal.setting)
            root = solving.solution(goal, probes)
            solutions.append(Solution(design, values, label, sorted(probes), root, n_fits, n_used))
    return solutions


def solution_table(manifest: Manifest, solutions: Sequence[Solution]) -> pd.DataFrame:
    """A table with a row for each solution.

    A grid key that is also a column here gets a prefix, as in the run's other tables.
    """
    grid_keys = dict.fromkeys(key for solution in solutions for key in solution.values)
    column_of = {key: f"grid_{key}" if key in ("cell", *_COLUMNS) else key for key in grid_keys}

    rows = []
    for solution in solutions:
        assert manifest.solve
        row = {
            "cell": solution.design,
            "estimator": solution.label,
            "setting": manifest.solve.setting,
            "n_fits": solution.n_fits,
            "n_used": solution.n_used,
        }
        row |= {column_of[key]: groupable(value) for key, value in solution.values.items()}
        rows.append(row | solution.root._asdict())
    return pd.DataFrame(rows, columns=["cell", *column_of.values(), *_COLUMNS])


def _without(values: dict[str, Any], setting: str) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key != setting}
