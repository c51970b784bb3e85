"""The results versions of the built-ins that a series of results depends on."""

import ast
import functools
import importlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from dgp.parts.corrections import Correction, corrections
from simlab.study.catalog import PACKAGE_ROOT, built_in_modules, module_of

# A built-in's module, and the options that it is called with, or None if they are unknown.
Use = tuple[str, Mapping[str, Any] | None]


def versions(uses: Iterable[Use]) -> dict[str, int]:
    """The version of each built-in's results, where it is above 1."""
    found = sorted((module, correction.version) for module, correction in _applying(uses))
    return dict(found)


def corrected_since(stored: Mapping[str, int], uses: Iterable[Use]) -> list[str]:
    """A sentence for each correction that results of the ``stored`` versions lack."""
    return [
        f"{built_in_modules()[module]} was corrected: {correction.what}"
        for module, correction in _applying(uses)
        if correction.version > stored.get(module, 1)
    ]


def uses_named_in(recipe: Mapping[str, Any]) -> list[Use]:
    """The built-ins that a stored recipe names as its DGP or its estimator."""
    dgp = recipe["settings"] | {"name": recipe["dgp"]}
    named = (
        (module_of(recipe["dgp"], "DGP"), recipe["settings"]),
        (module_of(recipe["estimator"], "estimator"), recipe["options"] | {"dgp": dgp}),
    )
    return [use for use in named if use[0] in built_in_modules()]


def uses_in(statements: Iterable[ast.stmt], aliases: Mapping[str, str]) -> Iterator[Use]:
    """The built-ins in some of the user's code. ``aliases`` gives the module behind each name."""
    nodes = [node for statement in statements for node in ast.walk(statement)]
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    called = {id(getattr(call.func, "value", call.func)): call for call in calls}
    for node in nodes:
        if isinstance(node, ast.Name) and node.id in aliases:
            yield aliases[node.id], _literal_keywords(called.get(id(node)))
    for call in calls:  # as in simlab.fit("frontier", data)
        match call:
            case ast.Call(ast.Name("fit") | ast.Attribute(attr="fit"), [ast.Constant(str(n)), *_]):
                module = module_of(n, "estimator")
                if module in built_in_modules():
                    yield module, _literal_keywords(call)


def _literal_keywords(call: ast.Call | None) -> dict[str, Any] | None:
    if call is None or any(keyword.arg is None for keyword in call.keywords):
        return None
    try:
        return {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (ValueError, TypeError):
        return None


def _applying(uses: Iterable[Use]) -> Iterator[tuple[str, Correction]]:
    for module, options in uses:
        if _has_corrections(module):
            yield from ((module, c) for c in corrections(importlib.import_module(module), options))


@functools.cache
def _has_corrections(module: str) -> bool:
    """Read from the text, which spares a report the import of every model."""
    base = PACKAGE_ROOT.joinpath(*module.split("."))
    path = base / "__init__.py" if base.is_dir() else base.with_suffix(".py")
    return b"CORRECTIONS" in path.read_bytes()
