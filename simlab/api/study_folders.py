"""A study that simlab writes for the user, beside its results."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simlab.analysis.run import Run
from simlab.api.choices import Choices
from simlab.api.fitting import is_built_in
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
# What reading a stored study may raise, if it is missing, damaged, or edited into another shape.
UNREADABLE_STUDY = (OSError, ValueError, LookupError, TypeError)

# Another processor or release may end the same search a rounding error away, so numbers within
# these tolerances are taken to be the same.
SAME_RELATIVE = 1e-5
SAME_ABSOLUTE = 1e-8


@dataclass(frozen=True)
class StudyFolder:
    """A study's content, as a study file has it, and the folder in which it runs."""

    folder: Path
    content: dict[str, Any]

    @property
    def can_be_a_file(self) -> bool:
        """Whether every estimator has a name. A function that is in no file stands for itself."""
        return not any(callable(entry["name"]) for entry in self.content["estimators"])

    def run(self, workers: int | None, progress: bool) -> Run:
        """Run the folder's study file or, if there can be none, the content."""
        source = self.folder / STUDY if self.can_be_a_file else self.content
        study = load_study(source, replications=self.content["replications"], folder=self.folder)
        run, _ = run_loaded(study, self.folder, Where(workers), Choices(progress=progress))
        return run


def name_from(plugin: Plugin, folder: Path) -> str | Callable[..., Any]:
    """Return what a study in this folder calls an estimator.

    That is a built-in's name, or ``path:function`` with a path from the folder. An estimator that
    is in no file of its own is returned itself.
    """
    if is_built_in(plugin):
        return plugin.name

    if plugin.module in plugin.sources and "." not in plugin.module:  # a file, not a package
        file = plugin.sources[plugin.module].path
    elif plugin.r_code:
        file = plugin.name.rpartition(":")[0]
    else:
        with available([plugin]):
            function = plugin.load()
        return model_behind(function) or function

    path = Path(file).expanduser().absolute()
    return f"{relative(path, folder.resolve()) or path.as_posix()}:{plugin.attribute}"


def is_same(first: Any, second: Any) -> bool:
    """Whether two nests of dicts and lists are equal, but for rounding in their floats."""
    if isinstance(first, dict) and isinstance(second, dict):
        if first.keys() != second.keys():
            return False
        return all(is_same(first[key], second[key]) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(is_same, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=SAME_RELATIVE, abs_tol=SAME_ABSOLUTE)
    return bool(first == second)
