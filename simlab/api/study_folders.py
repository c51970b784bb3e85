"""A study that simlab writes for the user, beside its results."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simlab.analysis.run import Run
from simlab.api.choices import Choices
from simlab.api.fitting import is_ours
from simlab.api.running import run_loaded
from simlab.engine.cluster import Where
from simlab.safety.paths import relative
from simlab.study.loader import load_study
from simlab.study.plugins import Plugin, available, model_behind

STUDY = "study.toml"
RERUN = f"""\
# After an edit, run this in this folder:  simlab run {STUDY} --out . --recompute
# and then, to refresh the report:         simlab report .
"""


@dataclass(frozen=True)
class StudyFolder:
    """A study's content, and where it runs."""

    folder: Path
    content: dict[str, Any]

    def run(self, workers: int | None, progress: bool) -> Run:
        """A function that no study file could name is given in the content."""
        unnamed = any(callable(entry["name"]) for entry in self.content["estimators"])
        study = self.content if unnamed else self.folder / STUDY
        loaded = load_study(study, replications=self.content["replications"], folder=self.folder)
        return run_loaded(loaded, self.folder, Where(workers), Choices(progress=progress))[0]


def name_from(plugin: Plugin, folder: Path) -> str | Callable[..., Any]:
    """What a study in this folder calls the estimator."""
    if is_ours(plugin):
        return plugin.name
    is_file = plugin.module in plugin.sources and "." not in plugin.module
    if is_file or plugin.r_code:
        named = plugin.sources[plugin.module].path if is_file else plugin.name.rpartition(":")[0]
        path = Path(named).expanduser().absolute()
        return f"{relative(path, folder.resolve()) or path.as_posix()}:{plugin.attribute}"
    with available([plugin]):
        function = plugin.load()
    return model_behind(function) or function


def is_same(first: Any, second: Any) -> bool:
    """Another processor or release may end the same search a rounding error away."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(is_same(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(is_same, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-5, abs_tol=1e-8)
    return bool(first == second)
