"""A digest of a function that has no file to read: one from a script or notebook, or a closure.

A pickle would not do: it changes with line numbers, cell numbers and the order of sets.
"""

import dataclasses
import dis
import functools
import hashlib
import io
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from simlab.study import live_source
from simlab.study.catalog import built_in_modules
from simlab.study.installed import is_installed
from simlab.study.live_code import dumps
from simlab.study.sources import OWN_PACKAGES


def importable_name(value: Any) -> tuple[str, str] | None:
    """The module and name under which another process could import this very object."""
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", "")
    if module is None or module == "__main__":
        return None
    home = sys.modules.get(module)
    findable = hasattr(home, "__file__") or module in sys.builtin_module_names
    return (module, name) if findable and getattr(home, name, None) is value else None


def object_digest(
    function: Callable[..., Any], format_1: bool = False
) -> tuple[str, set[tuple[str, str | None]]]:
    """Digest a function's code and the values it uses; also list the imports that it needs."""
    buffer = io.BytesIO()
    describer = _Describer(buffer) if format_1 else _PortableDescriber(buffer)
    try:
        describer.dump(function)
    except (ValueError, RecursionError, TypeError, AttributeError, pickle.PicklingError):
        buffer.write(dumps(function))  # less stable, but it misses no change
    return hashlib.sha256(buffer.getvalue()).hexdigest()[:16], describer.imported


class _Describer(pickle.Pickler):
    """Writes data as a pickle does, and code as its bytecode. The output is never loaded.

    Store format 1 holds digests of this output, so it must not change.
    """

    def __init__(self, buffer: io.BytesIO) -> None:
        super().__init__(buffer, protocol=4)
        self.fast = True  # no memo, so equal values give equal bytes
        self.imported: set[tuple[str, str | None]] = set()
        self._seen: dict[int, int] = {}

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, ModuleType):
            self.imported.add((value.__name__, None))
            return value.__name__
        if isinstance(value, CodeType):
            return [_instructions(value)]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if not callable(value):
            return None
        if found := importable_name(value):
            self.imported.add(found)
            return self._name(*found)
        if isinstance(value, type | FunctionType):
            if id(value) in self._seen:
                return self._seen[id(value)]
            self._seen[id(value)] = len(self._seen)
            return self._class(value) if isinstance(value, type) else self._function(value)
        wrapped = getattr(value, "__wrapped__", None)  # compiled or cached
        return None if wrapped is None else [wrapped]

    def _name(self, module: str, name: str) -> str:
        return f"{module}.{name}"

    def _class(self, value: type) -> list[Any]:
        members = [
            (name, getattr(member, "__func__", member))
            for name, member in vars(value).items()
            if not name.startswith(("__", "_abc")) or isinstance(member, FunctionType)
        ]
        return [value.__name__, value.__bases__, members]

    def _function(self, value: FunctionType) -> list[Any]:
        used = {}
        for instruction in _all_instructions(value.__code__):
            name = instruction.argval
            if instruction.opname == "IMPORT_NAME":
                self.imported.add((name, None))
            elif instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in value.__globals__:
                used[name] = value.__globals__[name]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        code = value.__code__
        return [code, code.co_varnames, value.__defaults__, value.__kwdefaults__, cells, used]


class _PortableDescriber(_Describer):
    """Writes code as its syntax tree wherever its text is at hand, so that Pythons agree."""

    def _name(self, module: str, name: str) -> str:
        """Leave out the private homes that simlab and Python move their names between."""
        top = module.partition(".")[0]
        movable = top in (*OWN_PACKAGES, *sys.stdlib_module_names)
        return f"{top if movable and module not in built_in_modules() else module}.{name}"

    def _class(self, value: type) -> list[Any]:
        name, bases, members = super()._class(value)
        fields: list[Any] = list(getattr(value, "_fields", ()))
        if dataclasses.is_dataclass(value):
            for field in dataclasses.fields(value):
                defaults = (field.default, field.default_factory)
                fields += [field.name, *(d for d in defaults if d is not dataclasses.MISSING)]
        return [name, bases, fields, [m for m in members if not (fields and _is_generated(m[1]))]]

    def _function(self, value: FunctionType) -> list[Any]:
        code, names, defaults, keyword_defaults, cells, used = super()._function(value)
        text = live_source.describe(code) or [code, names]
        return [text, defaults, keyword_defaults, cells, sorted(used.items())]


def _is_generated(member: Any) -> bool:
    """Whether Python supplied this member of a dataclass or a named tuple."""
    code = getattr(member, "__code__", None)
    if code is None:
        return type(member).__name__ == "_tuplegetter"
    made_up = code.co_qualname.startswith(("__create_fn__", "<lambda>"))
    return made_up or is_installed(Path(code.co_filename))


def _instructions(code: CodeType) -> list[tuple[str, Any]]:
    return [(instruction.opname, instruction.argval) for instruction in dis.get_instructions(code)]


def _all_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for part in live_source.nested(code):
        yield from dis.get_instructions(part)
