"""Lays out an archive in a folder: the study with its files, the results, and a README."""

import os
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from dgp.errors import DataWarning, InputError, listing
from simlab.analysis.run import Run
from simlab.engine.tasks import build
from simlab.reproducing import inputs, studies
from simlab.reproducing.inputs import Places, relative_path
from simlab.reproducing.zips import RESULTS, STUDY
from simlab.store import assessment, comparison
from simlab.store.manifest import Manifest
from simlab.study.identity import with_paths
from simlab.study.model import Study

RECORD = "archive.json"
FORMAT = 1

_REWRITTEN_HEADING = """\
# simlab archive wrote this study from the run's own record. It gives the same fits as the original,
# and has no published figures: those are in the results.

"""


class Record(BaseModel):
    """What an archive says about itself: its format, and the build of simlab that wrote it.

    ``study`` is the path of the study file in the archive. An imported run has none.
    """

    format: int = FORMAT
    simlab: str
    study: str | None

    @classmethod
    def read(cls, folder: Path) -> "Record":
        """Read an unpacked archive's record."""
        try:
            record = cls.model_validate_json((folder / RECORD).read_bytes())
        except (OSError, ValidationError):
            raise InputError(f"{RECORD} is missing or damaged. Get the archive again.") from None
        if record.format > FORMAT:
            raise InputError(f"this archive is from simlab {record.simlab}. Upgrade simlab.")
        return record

    @classmethod
    def write(cls, folder: Path, study_file: Path | None) -> "Record":
        """Write and return the record of an archive that this simlab lays out in a folder."""
        study = relative_path(study_file, folder) if study_file else None
        record = cls(simlab=build(), study=study)
        (folder / RECORD).write_text(record.model_dump_json(indent=1), "utf-8")
        return record


def copy_study(run: Run, study: Study, included: Sequence[Path], folder: Path) -> Path:
    """Copy the study and all its files into an archive's folder, and return the study file there.

    ``included`` has further files to take. A study that has no file, or that names files by full
    paths, is written anew from the run's record.
    """
    for plugin in inputs.plugins_of(study):
        if plugin.pickled:
            raise InputError(
                f"{plugin.name} is defined in a script or a notebook, so an archive cannot hold "
                f'it. Put it in a file, name it "model.py:{plugin.name}", and run the study again.'
            )

    paths_in_study = [Path(name).expanduser() for name in _file_names_in(study)]
    named_files = [(study.folder / path).resolve() for path in paths_in_study]
    read_files, left_out = inputs.read_by_code(studies.with_cells_of(run._manifest, study), run)

    places = dict(read_files)
    places |= {path: relative_path(path, study.folder) for path in (*named_files, *included)}
    places |= inputs.code_of(study)
    _warn_of_left_out_files([path for path in left_out if path not in places])
    _warn_of_full_paths(read_files, study)

    if study.file and not any(path.is_absolute() for path in paths_in_study):
        places[study.file] = study.file.name
        return _copy_files(places, study.folder, folder) / study.file.name

    home = study.folder
    if not all(path.is_relative_to(home) for path in named_files):
        # Start from the folder that holds them all, so that no wider one is shown.
        home = Path(os.path.commonpath([path.parent for path in named_files]))
        for path, place in places.items():
            if place == relative_path(path, study.folder):
                places[path] = relative_path(path, home)

    study_file = _copy_files(places, home, folder) / "study.toml"
    study_file.write_text(_REWRITTEN_HEADING + _as_toml(_study_content(run, home)), "utf-8")
    return study_file


def copy_results(run: Run, study_file: Path | None, folder: Path) -> Run:
    """Copy the series that a run shows into an archive's folder, and return the run there.

    Its tables and report are not copied, since the caller makes them anew.
    """
    target = folder / RESULTS
    for key, shards in run._shards.items():
        series_folder = target / "shards" / key
        series_folder.mkdir(parents=True, exist_ok=True)
        for shard in shards:
            shutil.copyfile(shard.path, series_folder / shard.path.name)

    manifest = run._manifest.model_copy(deep=True)
    manifest.recipes = {key: manifest.recipes[key] for key in run._shards}
    if study_file:
        _point_at_copy(manifest, study_file, target)
    manifest.write(target)

    for name in (assessment.FILE_NAME, comparison.FILE_NAME):
        if (run.folder / name).is_file():
            shutil.copyfile(run.folder / name, target / name)
    return Run(target)


def _point_at_copy(manifest: Manifest, study_file: Path, results: Path) -> None:
    """Make the manifest's paths those of the copy, which must be the study of these results."""
    source = studies.loaded(study_file, results, manifest, study_file.parent)
    if source.mismatches:
        raise InputError(
            f"the copy of the study does not match the run: {listing(source.mismatches)}. Keep the "
            "study's code and data in its own folder, and run it again."
        )

    copy_manifest = Manifest.of(studies.with_cells_of(manifest, source.study), results)
    for cell, copy_cell in zip(manifest.cells, copy_manifest.cells, strict=True):
        for label, key in cell.series.items():
            copy_recipe = copy_manifest.recipes[copy_cell.series[label]]
            for field in ("dgp", "estimator", "settings"):  # those that hold paths
                manifest.recipes[key][field] = copy_recipe[field]

    manifest.study_folder = relative_path(study_file.parent, results)
    manifest.study_file = study_file.name


def _file_names_in(study: Study) -> list[str]:
    """The files of code, data and published figures that a study names, as it names them."""
    locations = [inputs.location_of(plugin) for plugin in inputs.plugins_of(study)]
    names = [location for location in locations if location.endswith(inputs.CODE_SUFFIXES)]
    for cell in study.cells:
        names += [cell.settings[key] for key in cell.files]
    if study.published and (study.folder / Path(study.published).expanduser()).is_file():
        names.append(study.published)
    return list(dict.fromkeys(names))


def _study_content(run: Run, home: Path) -> dict[str, Any]:
    """The content of a study file for a run, with its paths relative to ``home``."""
    manifest = run._manifest.model_copy(deep=True)
    former_home = studies.study_folder(run.folder, manifest)

    def from_home(path: str) -> str:
        return relative_path(former_home / path, home)

    for key, recipe in manifest.recipes.items():
        manifest.recipes[key] = with_paths(recipe, from_home)
    return studies.content_of(manifest)


def _as_toml(content: dict[str, Any]) -> str:
    try:
        return tomli_w.dumps(content)
    except TypeError:
        problem = "a setting or option is None, which a study file cannot hold."
        raise InputError(f"{problem} Leave it out, and run the study again.") from None


def _copy_files(places: Places, home: Path, folder: Path) -> Path:
    """Copy files to their places around a copy of ``home``, and return that copy.

    It lies as deep in the archive's folder as the files above it require.
    """
    depth = max((Path(place).parts.count("..") for place in places.values()), default=0)
    last_names = home.parts[len(home.parts) - depth :]
    home_copy = folder.joinpath(STUDY, *last_names)
    home_copy.mkdir(parents=True)

    for path, place in places.items():
        target = Path(os.path.normpath(home_copy / place))
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)
    return home_copy


def _warn_of_left_out_files(left_out: list[Path]) -> None:
    if left_out:
        message = (
            f"The code reads {listing(left_out)}, which the archive leaves out, as hidden or far "
            "from the study. Move what it needs into the study's folder, or add it with --include."
        )
        warnings.warn(message, DataWarning, stacklevel=4)


def _warn_of_full_paths(read_files: Places, study: Study) -> None:
    """Warn of the files whose folder is spelled out in the code, a setting or an option."""
    texts = []
    for plugin in inputs.plugins_of(study):
        texts += [source.text for source in plugin.sources.values()]
    texts += [repr(cell.settings) for cell in study.cells]
    texts += [repr(estimator.options) for estimator in study.estimators]

    by_full_path = [
        path for path in read_files if any(path.parent.as_posix() in text for text in texts)
    ]
    if by_full_path:
        message = (
            f"The code names {listing(by_full_path)} by a full path, which another machine will "
            "not have. Use a path relative to the study file."
        )
        warnings.warn(message, DataWarning, stacklevel=4)
