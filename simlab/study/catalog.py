"""Finds the built-in DGPs, estimators and studies by looking at the package's files."""

import ast
import functools
from pathlib import Path
from typing import Literal

from dgp.errors import InputError, suggest
from simlab.names.built_ins import PACKAGE_ROOT, definitions

Role = Literal["DGP", "estimator"]

HOMES: dict[Role, tuple[str, str]] = {
    "DGP": ("dgp", "simulate"),
    "estimator": ("simlab.estimators", "fit"),
}


@functools.cache
def built_ins(role: Role) -> dict[str, str]:
    """Each built-in's name and the first line of its docstring. Nothing is imported."""
    found = definitions(*HOMES[role]).items()
    return {name: (ast.get_docstring(node) or "").split("\n")[0] for name, node in found}


@functools.cache
def built_in_modules() -> dict[str, str]:
    """The name of the built-in in each module."""
    return {module_of(name, role): name for role in HOMES for name in built_ins(role)}


def module_of(name: str, role: Role) -> str:
    """Where a built-in of this name is."""
    return f"{HOMES[role][0]}.{name.replace('-', '_')}"


def experiments_folder() -> Path:
    """The bundled studies: inside the package when installed, beside it in a checkout."""
    installed = PACKAGE_ROOT / "simlab" / "experiments"
    return installed if installed.is_dir() else PACKAGE_ROOT / "experiments"


def bundled(subfolder: str = "") -> dict[str, Path]:
    """The bundled study files by name, or the files in a folder under them."""
    return {path.stem: path for path in sorted((experiments_folder() / subfolder).glob("*.toml"))}


def find_file(name: str | Path, folder: Path, what: str, subfolder: str = "") -> Path:
    """Resolve a path relative to ``folder``, or else the name of a bundled file."""
    path = folder / Path(name).expanduser()
    if path.is_file():
        return path
    files = bundled(subfolder)
    if str(name) in files:
        return files[str(name)]
    if (path / "study.toml").is_file():
        return path / "study.toml"
    nearby = [str(Path(name).with_name(p.name)) for p in path.parent.glob("*.toml") if path.name]
    raise InputError(f"no {what} {str(name)!r}. {suggest(name, [*files, *sorted(nearby)])}")
