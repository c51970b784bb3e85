"""Finds the user's files that a study needs: its code, and the data that it reads."""

import contextlib
import importlib.util
import math
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dgp.errors import InputError
from simlab.analysis.run import Run
from simlab.bridges.r_files import place_of_sourced
from simlab.engine.replication import replicator
from simlab.names.built_ins import PACKAGE_ROOT
from simlab.study.design import Cell
from simlab.study.installed import is_installed
from simlab.study.model import Study
from simlab.study.plugins import Plugin
from simlab.study.sources import OWN_PACKAGES

# A file that the code opens is taken if it lies under the study's folder, or this many above.
LEVELS_UP = 2
# So many cells are drawn, spread over the study, to see which files their settings lead to.
MAX_CELLS_TRACED = 200
_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/usr", "/lib")

# Each file, by where it stands now, with where it is to stand relative to the study's folder.
Places = dict[Path, str]


def code_of(study: Study) -> Places:
    """A module from elsewhere on Python's path moves beside the study, where it is found too."""
    places: Places = {}
    for plugin in plugins_of(study):
        location = plugin.name.rpartition(":")[0]
        is_file = location.endswith((".py", ".R", ".r"))
        entry = (study.folder / Path(location).expanduser()).resolve()
        homes = [study.folder, entry.parent] if is_file else []
        for module, source in plugin.sources.items():
            path = Path(source.path)
            by_name = module.replace(".", "/") + ("/__init__.py" if source.is_package else ".py")
            stays = any(path.is_relative_to(home) for home in homes)
            if path.is_file():
                places[path] = way_to(path, study.folder) if stays else by_name
        if plugin.r_code:
            places[entry] = way_to(entry, study.folder)
            for name, _ in plugin.r_code.files[1:]:
                if sourced := place_of_sourced(name, entry, study.folder):
                    is_beside = (entry.parent / name).is_file()
                    places[sourced.resolve()] = way_to(sourced, study.folder) if is_beside else name
    return places


def plugins_of(study: Study) -> list[Plugin]:
    """Its DGPs and estimators."""
    return [*study.dgps, *(estimator.plugin for estimator in study.estimators)]


def read_by_code(study: Study, run: Run) -> tuple[Places, list[Path]]:
    """The files that the code opens in some replications, and those that are not to be taken.

    ``study`` has the run's cells.
    """
    trials = list(_trials(study, run))
    with (
        _watching_files() as opened,
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(sys.stderr),
        replicator(study.code) as code,
    ):
        for cell, rep, position in trials:
            try:
                sample = code.draw(cell, rep)
                if position is not None:
                    code.fit(position, sample.data, cell, rep)
            except Exception as error:
                raise InputError(
                    f"replication {rep} of cell {cell.index} was stored, but now fails with "
                    f"{type(error).__name__}: {error}. Put back what it needs, and archive the run "
                    "from the folder in which you ran it."
                ) from error
    return _sorted_out(opened, study.folder)


def _trials(study: Study, run: Run) -> Iterator[tuple[Cell, int, int | None]]:
    """Samples to draw, each with any estimator to fit. None of them failed in the run."""
    step = math.ceil(len(study.cells) / MAX_CELLS_TRACED)
    untried = {e.label: k for k, e in enumerate(study.estimators) if e.plugin.sources}
    for cell in study.cells:
        needs_a_draw = cell.index % step == 0 and bool(study.dgps[cell.dgp].sources)
        if not (needs_a_draw or untried):
            continue
        for label, series in run._cell_fits(cell.index).items():
            if series.used.any() and (needs_a_draw or label in untried):
                yield cell, int(series.reps[series.used][0]), untried.pop(label, None)
                needs_a_draw = False


def way_to(path: Path, start: Path) -> str:
    """With forward slashes."""
    return Path(os.path.relpath(path, start)).as_posix()


def _sorted_out(opened: dict[Path, Path], home: Path) -> tuple[Places, list[Path]]:
    """Libraries open their own files too, and hidden ones may hold passwords."""
    near = [home, *(parent for parent in home.parents[:LEVELS_UP] if parent.parent != parent)][-1]
    foreign = [*(PACKAGE_ROOT / name for name in OWN_PACKAGES), Path(sys.prefix)]
    foreign += [Path(name) for name in _SYSTEM_FOLDERS if not home.is_relative_to(name)]
    places, too_far = {}, []
    for path, as_given in opened.items():
        if path.suffix == ".pyc" and path.parent.name == "__pycache__":
            path = as_given = Path(importlib.util.source_from_cache(str(path)))
        way = way_to(path, home) if as_given.is_absolute() else as_given.as_posix()
        is_hidden = any(
            part.startswith((".", "__pycache__")) for part in Path(way).parts if part != ".."
        )
        is_foreign = is_installed(path) or any(map(path.is_relative_to, foreign))
        if is_foreign or not path.is_file():
            continue
        if not is_hidden and (path.is_relative_to(near) or not as_given.is_absolute()):
            places[path] = os.path.normpath(way)
        elif not is_hidden or path.is_relative_to(home):
            too_far.append(path)
    return places, too_far


_watches: list[dict[Path, Path]] = []
_is_hooked = False


@contextlib.contextmanager
def _watching_files() -> Iterator[dict[Path, Path]]:
    """Each file that is opened for reading, with its path as the code gave it."""
    global _is_hooked
    if not _is_hooked:  # Python cannot remove such a hook, so there is one for all calls
        sys.addaudithook(_note_opening)
        _is_hooked = True
    _watches.append({})
    try:
        yield _watches[-1]
    finally:
        _watches.pop()


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if _watches and event == "open" and not isinstance(arguments[0], int):
        path, _, flags = arguments
        if not flags & (os.O_WRONLY | os.O_RDWR):
            as_given = Path(os.fsdecode(path))
            _watches[-1].setdefault(Path(os.path.normpath(as_given.absolute())), as_given)
