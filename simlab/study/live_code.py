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
    """Also pickles cached properties, and the cached functions of a script.

    cloudpickle would send a cached function by its name, under which a worker cannot find it.
    """

    def reducer_override(self, value: Any) -> Any:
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
    """Refuse a module whose constant differs in memory from its file, which is what workers run."""
    for module_name, source in sources.items():
        for name, in_file in _constants(source.parse()).items():
            in_memory = getattr(sys.modules.get(module_name), name, in_file)
            if repr(in_memory) != repr(in_file):
                raise InputError(
                    f"{module_name}.{name} is {in_memory!r:.40} here but {in_file!r:.40} in "
                    f"{source.path}, which is what workers run. Reload the module, or make the "
                    "value a keyword."
                )


def _constants(tree: ast.Module) -> dict[str, Any]:
    """The immutable literals that a module assigns once, by their names."""
    n_assignments = Counter(
        node.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    )
    literals = {}
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], expression) if n_assignments[name] == 1:
                with contextlib.suppress(ValueError, TypeError):
                    literals[name] = ast.literal_eval(expression)
    return {
        name: value for name, value in literals.items() if not isinstance(value, list | dict | set)
    }


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    """Give an unpickled function its cache again.

    This name is written into pickles, and some digests are of pickles, so it must not change.
    """
    return functools.lru_cache(**parameters)(function)
