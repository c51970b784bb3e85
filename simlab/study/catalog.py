"""Finds the built-in DGPs, estimators and studies by looking at the package's files."""

import ast
import functools
from pathlib import Path
from typing import Literal

from dgp.errors import InputError, suggest
from simlab.names.built_ins import PACKAGE_ROOT, definitions

Role = Literal["DGP", "estimator"]

# The package that has the built-ins of each role, and the function that each of them defines.
HOMES: dict[Role, tuple[str, str]] = {
    "DGP": ("dgp", "simulate"),
    "estimator": ("simlab.estimators", "fit"),
}


@functools.cache
def built_ins(role: Role) -> dict[str, str]:
    """Each built-in's name and the first line of its docstring. Nothing is imported."""
    package, function_name = HOMES[role]
    summaries = {}
    for name, definition in definitions(package, function_name).items():
        docstring = ast.get_docstring(definition) or ""
        summaries[name] = docstring.split("\n")[0]
    return summaries


@functools.cache
def built_in_modules() -> dict[str, str]:
    """Map the module of each built-in, whether a DGP or an estimator, to its name."""
    return {module_of(name, role): name for role in HOMES for name in built_ins(role)}


def module_of(name: str, role: Role) -> str:
    """The module in which a built-in of this name would be."""
    package, _ = HOMES[role]
    return f"{package}.{name.replace('-', '_')}"


def experiments_folder() -> Path:
    """The folder of the bundled studies: in the package if installed, or else beside it."""
    installed = PACKAGE_ROOT / "simlab" / "experiments"
    return installed if installed.is_dir() else PACKAGE_ROOT / "experiments"


def bundled(subfolder: str = "") -> dict[str, Path]:
    """The bundled study files by name, or the TOML files in a subfolder of theirs."""
    return {path.stem: path for path in sorted((experiments_folder() / subfolder).glob("*.toml"))}


def find_file(name: str | Path, folder: Path, noun: str, subfolder: str = "") -> Path:
    """Find a file relative to ``folder``, a bundled file by its name, or a folder's study.toml.

    ``noun`` is what an error calls the file, and ``subfolder`` is where bundled ones are.
    """
    path = folder / Path(name).expanduser()
    if path.is_file():
        return path
    bundled_files = bundled(subfolder)
    if str(name) in bundled_files:
        return bundled_files[str(name)]
    if (path / "study.toml").is_file():
        return path / "study.toml"

    choices = list(bundled_files)
    if path.name:
        choices += sorted(str(Path(name).with_name(f.name)) for f in path.parent.glob("*.toml"))
    raise InputError(f"no {noun} {str(name)!r}. {suggest(name, choices)}")
