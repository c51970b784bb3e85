"""The results versions of the built-ins that a series of results depends on.

A built-in's results start at version 1. Each of its ``CORRECTIONS`` raises the version, but only
under the options that the correction applies to.
"""

import ast
import functools
import importlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from dgp.parts.corrections import Correction, corrections
from simlab.names.built_ins import PACKAGE_ROOT
from simlab.study.catalog import built_in_modules, module_of

# A built-in's module, and the options that it is called with, or None if they are unknown.
Use = tuple[str, Mapping[str, Any] | None]


def versions(uses: Iterable[Use]) -> dict[str, int]:
    """The version of each built-in's results, by its module, where that is above 1."""
    corrected = [(module, correction.version) for module, correction in _corrections_of(uses)]
    # Sorted, a module's highest version comes last, and so is the one that stays.
    return dict(sorted(corrected))


def corrected_since(stored: Mapping[str, int], uses: Iterable[Use]) -> list[str]:
    """A sentence for each correction that results of the ``stored`` versions lack."""
    return [
        f"{built_in_modules()[module]} was corrected: {correction.description}"
        for module, correction in _corrections_of(uses)
        if correction.version > stored.get(module, 1)
    ]


def uses_named_in(recipe: Mapping[str, Any]) -> list[Use]:
    """The built-ins that a stored recipe names as its DGP or its estimator."""
    settings = recipe["settings"]
    options = recipe["options"] | {"dgp": settings | {"name": recipe["dgp"]}}
    candidates = (
        (module_of(recipe["dgp"], "DGP"), settings),
        (module_of(recipe["estimator"], "estimator"), options),
    )
    return [(module, keywords) for module, keywords in candidates if module in built_in_modules()]


def uses_in(statements: Iterable[ast.stmt], aliases: Mapping[str, str]) -> Iterator[Use]:
    """The built-ins in some of the user's code. ``aliases`` gives the module behind each name."""
    nodes = [node for statement in statements for node in ast.walk(statement)]
    calls = [node for node in nodes if isinstance(node, ast.Call)]

    # Each call goes by the node of the name that it starts with: f in f(...), or m in m.f(...).
    calls_by_name = {id(getattr(call.func, "value", call.func)): call for call in calls}
    for node in nodes:
        if isinstance(node, ast.Name) and node.id in aliases:
            yield aliases[node.id], _literal_keywords(calls_by_name.get(id(node)))

    for call in calls:
        if name := _estimator_named_in(call):
            module = module_of(name, "estimator")
            if module in built_in_modules():
                yield module, _literal_keywords(call)


def _estimator_named_in(call: ast.Call) -> str | None:
    """The name in a call such as ``simlab.fit("frontier", data)``, if the call is of that form."""
    match call:
        case ast.Call(ast.Name("fit") | ast.Attribute(attr="fit"), [ast.Constant(str(name)), *_]):
            return name
    return None


def _literal_keywords(call: ast.Call | None) -> dict[str, Any] | None:
    """The keyword arguments of a call, or None unless all are written out as literals."""
    if call is None or any(keyword.arg is None for keyword in call.keywords):
        return None
    try:
        return {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (ValueError, TypeError):
        return None


def _corrections_of(uses: Iterable[Use]) -> Iterator[tuple[str, Correction]]:
    """Each correction that applies to one of these uses, after its built-in's module."""
    for module, options in uses:
        if _has_corrections(module):
            for correction in corrections(importlib.import_module(module), options):
                yield module, correction


@functools.cache
def _has_corrections(module: str) -> bool:
    """Whether a built-in's text mentions any. Reading it spares a report the import of a model."""
    location = PACKAGE_ROOT.joinpath(*module.split("."))
    path = location / "__init__.py" if location.is_dir() else location.with_suffix(".py")
    return b"CORRECTIONS" in path.read_bytes()
