"""Finds the built-in DGPs and estimators in the package's files, without importing them."""

import ast
import functools
from pathlib import Path

from dgp.errors import listing

PACKAGE_ROOT = Path(__file__).resolve().parents[2]


@functools.cache
def definitions(package: str, function: str) -> dict[str, ast.FunctionDef]:
    """That function in each of a package's modules, by the name that users know it by."""
    folder, found = PACKAGE_ROOT.joinpath(*package.split(".")), {}
    for path in [*folder.glob("[!_]*.py"), *folder.glob("*/__init__.py")]:
        name = path.parent.name if path.stem == "__init__" else path.stem
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.FunctionDef) and node.name == function:
                found[name.replace("_", "-")] = node
    return dict(sorted(found.items()))


def option_owners(option: str) -> str:
    """A sentence that names the estimators with this option, if any has it."""
    fits = definitions("simlab.estimators", "fit").items()
    owners = [name for name, fit in fits if option in (a.arg for a in fit.args.kwonlyargs)]
    if not owners or option == "rng":
        return ""
    return f"It is an option of {listing(owners, 16)}. Leave it out, or use such an estimator."
