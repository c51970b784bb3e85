"""Finds the user's files that a study needs: its code, and the data that it reads."""

import contextlib
import importlib.util
import math
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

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

# A file that the code opens by a full path is taken if it lies under the study's folder, or under
# one this many above. One that is further away is unlikely to be of the same project.
LEVELS_UP = 2
# So many cells are drawn, spread over the study, to see which files their settings lead to. It
# keeps a very large study quick to archive.
MAX_CELLS_TRACED = 200

CODE_SUFFIXES = (".py", ".R", ".r")
_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/usr", "/lib")

# Each file, by where it stands now, with where it is to stand relative to the study's folder.
Places = dict[Path, str]
# Each opened file, by its full path, with its path as the code wrote it.
_OpenedFiles = dict[Path, Path]


class _Trial(NamedTuple):
    """A sample to draw, and the position of an estimator to fit to it, if any."""

    cell: Cell
    rep: int
    position: int | None


def plugins_of(study: Study) -> list[Plugin]:
    """A study's DGPs and estimators."""
    return [*study.dgps, *(estimator.plugin for estimator in study.estimators)]


def location_of(plugin: Plugin) -> str:
    """The file or module in a name such as model.py:fit. A built-in has none, and gives ""."""
    return plugin.name.rpartition(":")[0]


def relative_path(path: Path, start: Path) -> str:
    """The way from ``start`` to a path, with forward slashes."""
    return Path(os.path.relpath(path, start)).as_posix()


def code_of(study: Study) -> Places:
    """The files with the user's Python and R code, and their places in an archive."""
    places: Places = {}
    for plugin in plugins_of(study):
        entry_file = (study.folder / Path(location_of(plugin)).expanduser()).resolve()
        places |= _python_files(plugin, entry_file, study.folder)
        places |= _r_files(plugin, entry_file, study.folder)
    return places


def _python_files(plugin: Plugin, entry_file: Path, study_folder: Path) -> Places:
    """The modules of a DGP or an estimator.

    One from elsewhere on Python's path moves beside the study, where it is found too.
    """
    is_named_by_file = location_of(plugin).endswith(CODE_SUFFIXES)
    local_folders = [study_folder, entry_file.parent] if is_named_by_file else []

    places = {}
    for module, source in plugin.sources.items():
        path = Path(source.path)
        if not path.is_file():
            continue
        if any(path.is_relative_to(folder) for folder in local_folders):
            places[path] = relative_path(path, study_folder)
        else:
            suffix = "/__init__.py" if source.is_package else ".py"
            places[path] = module.replace(".", "/") + suffix
    return places


def _r_files(plugin: Plugin, entry_file: Path, study_folder: Path) -> Places:
    """The file of a function in R, and the files that it sources."""
    if not plugin.r_code:
        return {}

    places = {entry_file: relative_path(entry_file, study_folder)}
    sourced_files = plugin.r_code.files[1:]  # the first is the entry file
    for name, _ in sourced_files:
        path = place_of_sourced(name, entry_file, study_folder)
        if path:
            is_beside_entry = (entry_file.parent / name).is_file()
            places[path.resolve()] = relative_path(path, study_folder) if is_beside_entry else name
    return places


def read_by_code(study: Study, run: Run) -> tuple[Places, list[Path]]:
    """Run some replications, and return the files that the code opens: to take, and to leave out.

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
    return _taken_and_left_out(opened, study.folder)


def _trials(study: Study, run: Run) -> Iterator[_Trial]:
    """Replications that try each of the user's estimators once, and the user's DGPs in many cells.

    None of them failed in the run.
    """
    cell_step = math.ceil(len(study.cells) / MAX_CELLS_TRACED)
    untried = {
        estimator.label: position
        for position, estimator in enumerate(study.estimators)
        if estimator.plugin.sources
    }
    for cell in study.cells:
        needs_a_draw = cell.index % cell_step == 0 and bool(study.dgps[cell.dgp].sources)
        if not (needs_a_draw or untried):
            continue
        for label, series in run._cell_fits(cell.index).items():
            if series.used.any() and (needs_a_draw or label in untried):
                first_success = int(series.reps[series.used][0])
                yield _Trial(cell, first_success, untried.pop(label, None))
                needs_a_draw = False


def _taken_and_left_out(opened: _OpenedFiles, study_folder: Path) -> tuple[Places, list[Path]]:
    """Split the opened files into those to archive, and those whose absence deserves a warning.

    Libraries open their own files too, which are neither. Hidden files may hold passwords.
    """
    project_folder = _project_folder(study_folder)
    software_folders = [*(PACKAGE_ROOT / name for name in OWN_PACKAGES), Path(sys.prefix)]
    software_folders += [
        Path(name) for name in _SYSTEM_FOLDERS if not study_folder.is_relative_to(name)
    ]

    taken = {}
    left_out = []
    for path, as_written in opened.items():
        if path.suffix == ".pyc" and path.parent.name == "__pycache__":
            path = Path(importlib.util.source_from_cache(str(path)))
            as_written = path
        is_absolute = as_written.is_absolute()
        place = relative_path(path, study_folder) if is_absolute else as_written.as_posix()

        is_software = is_installed(path) or any(map(path.is_relative_to, software_folders))
        if is_software or not path.is_file():
            continue
        if _is_hidden(place):
            if path.is_relative_to(study_folder):
                left_out.append(path)
        elif is_absolute and not path.is_relative_to(project_folder):
            left_out.append(path)
        else:
            taken[path] = os.path.normpath(place)
    return taken, left_out


def _project_folder(study_folder: Path) -> Path:
    """The folder ``LEVELS_UP`` above the study's, or the highest that is not the root."""
    project_folder = study_folder
    for parent in study_folder.parents[:LEVELS_UP]:
        is_root = parent.parent == parent
        if not is_root:
            project_folder = parent
    return project_folder


def _is_hidden(place: str) -> bool:
    names = [part for part in Path(place).parts if part != ".."]
    return any(name.startswith((".", "__pycache__")) for name in names)


# Python cannot remove an audit hook, so one serves all calls. It fills the last of these.
_watches: list[_OpenedFiles] = []
_hook_is_installed = False


@contextlib.contextmanager
def _watching_files() -> Iterator[_OpenedFiles]:
    """Yield a dict that collects each file that is opened for reading while the context lasts."""
    global _hook_is_installed
    if not _hook_is_installed:
        sys.addaudithook(_note_opening)
        _hook_is_installed = True

    opened: _OpenedFiles = {}
    _watches.append(opened)
    try:
        yield opened
    finally:
        _watches.pop()


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watches or event != "open":
        return
    path, _, flags = arguments
    is_descriptor = isinstance(path, int)
    if is_descriptor or flags & (os.O_WRONLY | os.O_RDWR):
        return

    as_written = Path(os.fsdecode(path))
    full_path = Path(os.path.normpath(as_written.absolute()))
    _watches[-1].setdefault(full_path, as_written)
