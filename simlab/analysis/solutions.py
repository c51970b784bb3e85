"""A solved study's answers, from all the values of the setting that its search tried."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simlab.analysis import solving
from simlab.analysis.results import Results
from simlab.analysis.solving import Probe
from simlab.numerics.noisy_root import Root
from simlab.store.manifest import Manifest
from simlab.study.identity import canonical

_COLUMNS = ["estimator", "setting", "value", "lower", "upper", "status", "n_fits", "n_used"]


@dataclass(frozen=True)
class Solution:
    """One estimator's search in one design, which is a cell of the study without that setting."""

    design: int
    values: dict[str, Any]
    label: str
    probes: list[Probe]
    root: Root
    n_fits: int
    n_used: int


def solutions_of(manifest: Manifest, results: Results) -> list[Solution]:
    """There are none unless the study has ``[solve]``."""
    if (goal := manifest.solve) is None:
        return []
    designs: dict[str, list[int]] = {}
    for index, cell in enumerate(manifest.cells):
        designs.setdefault(canonical(_without(cell.values, goal.setting)), []).append(index)
    solutions = []
    for design, indices in enumerate(designs.values()):
        first = manifest.cells[indices[0]]
        for label in first.series:
            cells = [index for index in indices if label in manifest.cells[index].series]
            probes = [
                solving.probe_of(
                    goal, results, index, label, manifest.cells[index].values[goal.setting]
                )
                for index in cells
            ]
            fits = [results.row("seconds", index, label, "", None) for index in cells]
            n_fits, n_used = (sum(row[key] for row in fits) for key in ("n_fits", "n_used"))
            values, root = _without(first.values, goal.setting), solving.solution(goal, probes)
            solutions.append(Solution(design, values, label, sorted(probes), root, n_fits, n_used))
    return solutions


def solution_table(manifest: Manifest, solutions: Sequence[Solution]) -> pd.DataFrame:
    """A grid key that is also a column here gets a prefix, as in the run's other tables."""
    keys = dict.fromkeys(key for solution in solutions for key in solution.values)
    names = {key: f"grid_{key}" if key in ("cell", *_COLUMNS) else key for key in keys}
    rows = []
    for solution in solutions:
        assert manifest.solve
        row = {
            "cell": solution.design,
            "estimator": solution.label,
            "setting": manifest.solve.setting,
        }
        for key, value in solution.values.items():
            row[names[key]] = canonical(value) if isinstance(value, list | dict) else value
        rows.append(
            row | solution.root._asdict() | {"n_fits": solution.n_fits, "n_used": solution.n_used}
        )
    return pd.DataFrame(rows, columns=["cell", *names.values(), *_COLUMNS])


def _without(values: dict[str, Any], setting: str) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key != setting}
