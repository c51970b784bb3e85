"""What a workflow is to do, checked before any job starts."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dgp.errors import InputError, suggest
from simlab.store.parts import MAX_PARTS
from simlab.study.loader import load_study, name_of

KEYS = ("studies", "reps", "scheduler", "parts", "threads", "verify")


class Plan:
    """``patterns`` name study files, relative to the Snakefile's ``folder``."""

    def __init__(self, patterns: Iterable[str], folder: Path, config: Mapping[str, Any]) -> None:
        for key in config:
            if key not in KEYS:
                raise InputError(f"unknown --config key {key!r}. {suggest(key, KEYS)}")
        self.files = _find(patterns, folder)
        names = config.get("studies", list(self.files))
        self.names = list(map(str, names)) if isinstance(names, list) else str(names).split(",")
        for name in self.names:
            if name not in self.files:
                raise InputError(f"no study {name!r}. {suggest(name, self.files)}")
        self.parts = _count(config, "parts", 1)
        # Snakemake lowers a rule's threads to the cores that it was given.
        self.threads = _count(config, "threads", 1 if self.parts > 1 else os.cpu_count() or 1)
        studies = {
            n: load_study(self.files[n], replications=config.get("reps")) for n in self.names
        }
        self.digests = {name: study.digest() for name, study in studies.items()}
        # A part cannot know when a cell is precise enough, nor where a search goes next.
        fixed = [name for name, study in studies.items() if not (study.precision or study.goal)]
        self.split = fixed if self.parts > 1 else []
        self.whole = [name for name in studies if name not in self.split]
        if (extent := config.get("verify", "sample")) not in ("sample", "all"):
            raise InputError(f"{extent!r} is not valid. Give sample or all.", "verify")
        self.verify_flags = ["--all"] if extent == "all" else []
        self._config = config

    def flags(self, threads: int) -> list[str]:
        """For ``simlab run``, in a job with this many threads."""
        given = {key: self._config[key] for key in ("reps", "scheduler") if key in self._config}
        given |= {} if "scheduler" in given else {"workers": threads}
        return [f"--{key}={value}" for key, value in given.items()]


def one_of(names: list[str]) -> str:
    """A wildcard's constraint."""
    return "|".join(map(re.escape, names)) or "(?!)"


def _find(patterns: Iterable[str], folder: Path) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        whole = folder / pattern
        root = Path(whole.anchor) if Path(pattern).is_absolute() else folder
        paths = [whole] if whole.is_file() else sorted(root.glob(str(whole.relative_to(root))))
        if not paths:
            raise InputError(f"no file in {folder} matches {pattern!r}. Correct STUDY_FILES.")
        for path in paths:
            if files.setdefault(name := name_of(path), path) != path:
                raise InputError(f"{files[name]} and {path} would share results. Rename one.")
            if re.search("[{}]", name):
                raise InputError(f"Snakemake cannot take the braces in {name!r}. Rename it.")
    return files


def _count(config: Mapping[str, Any], key: str, default: int) -> int:
    text = str(config.get(key, default))
    if not (re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= MAX_PARTS):
        raise InputError(f"{text!r} is not valid. Give 1 to {MAX_PARTS:,}.", key)
    return int(text)
