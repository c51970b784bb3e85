"""Finds the built-in DGPs and estimators in the package's files, without importing them."""

import ast
import functools
from pathlib import Path

from dgp.errors import listing

# The folder that holds the packages simlab and dgp.
PACKAGE_ROOT = Path(__file__).resolve().parents[2]

# More than a message lists otherwise, since the estimator that the user wants may be any of them.
_MAX_OWNERS_NAMED = 16


@functools.cache
def definitions(package: str, function: str) -> dict[str, ast.FunctionDef]:
    """The syntax tree of the function of this name in each of a package's modules that has one.

    They are in order, by the name that users know the module by, which has hyphens.
    """
    folder = PACKAGE_ROOT.joinpath(*package.split("."))
    by_name = {}
    for path in [*folder.glob("[!_]*.py"), *folder.glob("*/__init__.py")]:
        module = path.parent.name if path.stem == "__init__" else path.stem
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.FunctionDef) and node.name == function:
                by_name[module.replace("_", "-")] = node
    return dict(sorted(by_name.items()))


def option_owners(option: str) -> str:
    """A sentence that names the built-in estimators with this option, or "" if none has it."""
    if option == "rng":  # which simlab supplies, and users cannot
        return ""

    owners = []
    for name, fit in definitions("simlab.estimators", "fit").items():
        if any(argument.arg == option for argument in fit.args.kwonlyargs):
            owners.append(name)
    if not owners:
        return ""

    names = listing(owners, _MAX_OWNERS_NAMED)
    return f"It is an option of {names}. Leave it out, or use such an estimator."
