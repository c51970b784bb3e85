"""Finds the built-in DGPs, estimators and studies by looking at the package's files."""

import ast
import functools
from pathlib import Path
from typing import Literal

from dgp.errors import InputError, suggest

Role = Literal["DGP", "estimator"]

PACKAGE_ROOT = Path(__file__).resolve().parents[2]
HOMES: dict[Role, tuple[str, str]] = {
    "DGP": ("dgp", "simulate"),
    "estimator": ("simlab.estimators", "fit"),
}


@functools.cache
def built_ins(role: Role) -> dict[str, str]:
    """Each built-in's name and the first line of its docstring. Nothing is imported."""
    package, function = HOMES[role]
    folder = PACKAGE_ROOT.joinpath(*package.split("."))
    found = {}
    for path in [*folder.glob("[!_]*.py"), *folder.glob("*/__init__.py")]:
        name = path.parent.name if path.stem == "__init__" else path.stem
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.FunctionDef) and node.name == function:
                found[name.replace("_", "-")] = (ast.get_docstring(node) or "").split("\n")[0]
    return dict(sorted(found.items()))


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
