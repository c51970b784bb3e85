"""What a workflow is to do, checked before any job starts."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dgp.errors import InputError, suggest
from simlab.store.parts import MAX_PARTS
from simlab.study.loader import load_study, name_of

# What Snakemake's --config may set.
KEYS = ("studies", "reps", "scheduler", "parts", "threads", "verify")


class Plan:
    """The studies of a workflow, and how to run them.

    ``patterns`` name study files, relative to the Snakefile's ``folder``. ``files`` has them all by
    name, and ``names`` those that ``config`` selects. Each of these is either ``split`` into
    ``parts`` or run ``whole``, and has a digest in ``digests`` that changes when it does.
    """

    def __init__(self, patterns: Iterable[str], folder: Path, config: Mapping[str, Any]) -> None:
        for key in config:
            if key not in KEYS:
                raise InputError(f"unknown --config key {key!r}. {suggest(key, KEYS)}")
        self._config = config
        self.files = _study_files(patterns, folder)
        self.names = _selected_names(config, self.files)

        self.parts = _read_count(config, "parts", default=1)
        # Snakemake lowers a rule's threads to the cores that it was given.
        n_cores = os.cpu_count() or 1
        self.threads = _read_count(config, "threads", default=1 if self.parts > 1 else n_cores)

        reps = config.get("reps")
        studies = {name: load_study(self.files[name], replications=reps) for name in self.names}
        self.digests = {name: study.digest() for name, study in studies.items()}

        self.split: list[str] = []
        self.whole: list[str] = []
        for name, study in studies.items():
            # A part cannot know when a cell is precise enough, nor where a search goes next.
            is_adaptive = study.precision or study.goal
            if self.parts > 1 and not is_adaptive:
                self.split.append(name)
            else:
                self.whole.append(name)

        extent = config.get("verify", "sample")
        if extent not in ("sample", "all"):
            raise InputError(f"{extent!r} is not valid. Give sample or all.", "verify")
        self.verify_flags = ["--all"] if extent == "all" else []

    def flags(self, threads: int) -> list[str]:
        """The flags for ``simlab run``, in a job with this many threads."""
        flags = []
        if "reps" in self._config:
            flags.append(f"--reps={self._config['reps']}")
        if "scheduler" in self._config:
            flags.append(f"--scheduler={self._config['scheduler']}")
        else:
            flags.append(f"--workers={threads}")
        return flags


def one_of(names: list[str]) -> str:
    """A pattern that matches just these names, as the constraint of a wildcard."""
    matches_nothing = "(?!)"
    return "|".join(map(re.escape, names)) or matches_nothing


def _study_files(patterns: Iterable[str], folder: Path) -> dict[str, Path]:
    """The files that match the patterns, by the name of their study."""
    if isinstance(patterns, str):
        patterns = [patterns]

    files: dict[str, Path] = {}
    for pattern in patterns:
        for path in _matching_files(pattern, folder):
            name = name_of(path)
            if name in files and files[name] != path:
                raise InputError(f"{files[name]} and {path} would share results. Rename one.")
            if re.search("[{}]", name):
                raise InputError(f"Snakemake cannot take the braces in {name!r}. Rename it.")
            files.setdefault(name, path)
    return files


def _matching_files(pattern: str, folder: Path) -> list[Path]:
    full_pattern = folder / pattern
    if full_pattern.is_file():  # even if its name has characters that a pattern would obey
        return [full_pattern]

    # glob takes only relative patterns.
    root = Path(full_pattern.anchor) if Path(pattern).is_absolute() else folder
    paths = sorted(root.glob(str(full_pattern.relative_to(root))))
    if not paths:
        raise InputError(f"no file in {folder} matches {pattern!r}. Correct STUDY_FILES.")
    return paths


def _selected_names(config: Mapping[str, Any], files: Mapping[str, Path]) -> list[str]:
    """The studies that the config names, in a list or with commas. By default they are all."""
    selection = config.get("studies", list(files))
    if isinstance(selection, list):
        names = [str(name) for name in selection]
    else:
        names = str(selection).split(",")

    for name in names:
        if name not in files:
            raise InputError(f"no study {name!r}. {suggest(name, files)}")
    return names


def _read_count(config: Mapping[str, Any], key: str, default: int) -> int:
    text = str(config.get(key, default))
    if not (re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= MAX_PARTS):
        raise InputError(f"{text!r} is not valid. Give 1 to {MAX_PARTS:,}.", key)
    return int(text)
