"""Sends functions that exist in this process to others, without changing what they do."""

import ast
import contextlib
import functools
import io
import sys
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import cloudpickle

from dgp.errors import InputError
from simlab.study.sources import Source


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """cloudpickle sends a cached function by name, which a script's cannot be found by."""
        if isinstance(value, functools.cached_property):
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, functools._lru_cache_wrapper) and value.__module__ == "__main__":
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def dumps(function: Callable[..., Any]) -> bytes:
    """Pickle a function with whatever it uses from its script or notebook."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(function)
    return buffer.getvalue()


def refuse_altered_constants(sources: Mapping[str, Source]) -> None:
    """Workers read modules from their files, so a constant set only in memory would be lost."""
    for name, source in sources.items():
        for key, written in _constants(source.parse()).items():
            live = getattr(sys.modules.get(name), key, written)
            if repr(live) != repr(written):
                raise InputError(
                    f"{name}.{key} is {live!r:.40} here but {written!r:.40} in {source.path}, "
                    "which is what workers run. Reload the module, or make the value a keyword."
                )


def _constants(tree: ast.Module) -> dict[str, Any]:
    """The immutable literals that a module assigns once."""
    names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
    stores = Counter(node.id for node in names if isinstance(node.ctx, ast.Store))
    constants = {}
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(key)], node) if stores[key] == 1:
                with contextlib.suppress(ValueError, TypeError):
                    constants[key] = ast.literal_eval(node)
    return {k: v for k, v in constants.items() if not isinstance(v, list | dict | set)}


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)
