"""A digest of a function that has no file to read: one from a script or notebook, or a closure.

A pickle would not do, since it changes with line numbers, cell numbers and the order of sets. So
the function is *described*: a pickler writes its data, with stable stand-ins for code and sets.
Stored results hold digests of these descriptions, so not even a list in one may become a tuple.
"""

import dataclasses
import dis
import functools
import io
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from simlab.study import live_source
from simlab.study.catalog import built_in_modules
from simlab.study.code_digest import Reference
from simlab.study.identity import short_digest
from simlab.study.installed import is_installed
from simlab.study.live_code import dumps
from simlab.study.sources import OWN_PACKAGES


def importable_name(value: Any) -> tuple[str, str] | None:
    """The module and name under which another process could import this very object, if any."""
    module_name = getattr(value, "__module__", None)
    name = getattr(value, "__qualname__", "")
    if module_name is None or module_name == "__main__":
        return None

    module = sys.modules.get(module_name)
    is_importable = hasattr(module, "__file__") or module_name in sys.builtin_module_names
    if is_importable and getattr(module, name, None) is value:
        return module_name, name
    return None


def object_digest(
    function: Callable[..., Any], format_1: bool = False
) -> tuple[str, set[Reference]]:
    """Digest a function's code and the values that it uses, and list what it needs to import.

    With ``format_1``, the digest is the one that store format 1 gave it.
    """
    buffer = io.BytesIO()
    describer = _BytecodeDescriber(buffer) if format_1 else _PortableDescriber(buffer)
    try:
        describer.dump(function)
    except (ValueError, RecursionError, TypeError, AttributeError, pickle.PicklingError):
        buffer.write(dumps(function))  # less stable, but it misses no change
    return short_digest(buffer.getvalue()), describer.imported


class _BytecodeDescriber(pickle.Pickler):
    """Writes data as a pickle does, and code as its bytecode. The output is never loaded.

    Store format 1 holds digests of this output, so it must not change.
    """

    def __init__(self, buffer: io.BytesIO) -> None:
        super().__init__(buffer, protocol=4)
        self.fast = True  # no memo, so equal values give equal bytes
        self.imported: set[Reference] = set()
        # Each class and function gets a number, which stands for it if it is met again.
        self._numbers_by_id: dict[int, int] = {}

    def persistent_id(self, value: Any) -> Any:
        """What the pickler is to write in place of a value, or None to write the value itself."""
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, ModuleType):
            self.imported.add((value.__name__, None))
            return value.__name__
        if isinstance(value, CodeType):
            return [[(step.opname, step.argval) for step in dis.get_instructions(value)]]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if not callable(value):
            return None

        if reference := importable_name(value):
            self.imported.add(reference)
            return self._describe_import(*reference)
        if isinstance(value, type | FunctionType):
            if id(value) in self._numbers_by_id:
                return self._numbers_by_id[id(value)]
            self._numbers_by_id[id(value)] = len(self._numbers_by_id)
            if isinstance(value, type):
                return self._describe_class(value)
            return self._describe_function(value)
        wrapped = getattr(value, "__wrapped__", None)  # as a compiled or cached function has
        return None if wrapped is None else [wrapped]

    def _describe_import(self, module: str, name: str) -> str:
        return f"{module}.{name}"

    def _describe_class(self, value: type) -> list[Any]:
        # Static and class methods stand as their functions. Python's own bookkeeping is left out.
        members = [
            (name, getattr(member, "__func__", member))
            for name, member in vars(value).items()
            if not name.startswith(("__", "_abc")) or isinstance(member, FunctionType)
        ]
        return [value.__name__, value.__bases__, members]

    def _describe_function(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        used_globals = {}
        for instruction in _nested_instructions(code):
            name = instruction.argval
            loads_global = instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME")
            if instruction.opname == "IMPORT_NAME":
                self.imported.add((name, None))
            elif loads_global and name in function.__globals__:
                used_globals[name] = function.__globals__[name]

        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = function.__defaults__
        keyword_defaults = function.__kwdefaults__
        return [code, code.co_varnames, defaults, keyword_defaults, closure, used_globals]


class _PortableDescriber(_BytecodeDescriber):
    """Writes code as its syntax tree wherever its text is at hand, so that Pythons agree."""

    def _describe_import(self, module: str, name: str) -> str:
        """Leave out the private modules that simlab and Python move their names between."""
        package, _, _ = module.partition(".")
        may_move = package in OWN_PACKAGES or package in sys.stdlib_module_names
        if may_move and module not in built_in_modules():
            return f"{package}.{name}"
        return f"{module}.{name}"

    def _describe_class(self, value: type) -> list[Any]:
        """Describe a dataclass or a named tuple by its fields, and not by what Python adds."""
        name, bases, members = super()._describe_class(value)
        fields = _fields_and_defaults(value)
        if fields:
            members = [(key, member) for key, member in members if not _is_generated(member)]
        return [name, bases, fields, members]

    def _describe_function(self, function: FunctionType) -> list[Any]:
        by_bytecode = super()._describe_function(function)
        code, local_names, defaults, keyword_defaults, closure, used_globals = by_bytecode
        body = live_source.describe(code) or [code, local_names]
        return [body, defaults, keyword_defaults, closure, sorted(used_globals.items())]


def _fields_and_defaults(value: type) -> list[Any]:
    """The names of a named tuple's fields, or those of a dataclass's, each with any default."""
    description = list(getattr(value, "_fields", ()))
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            defaults = (field.default, field.default_factory)
            description.append(field.name)
            description += [default for default in defaults if default is not dataclasses.MISSING]
    return description


def _is_generated(member: Any) -> bool:
    """Whether Python supplied this member of a dataclass or a named tuple."""
    code = getattr(member, "__code__", None)
    if code is None:
        return type(member).__name__ == "_tuplegetter"
    is_made_from_template = code.co_qualname.startswith(("__create_fn__", "<lambda>"))
    return is_made_from_template or is_installed(Path(code.co_filename))


def _nested_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """The instructions of some code, and of all the code that is defined inside it."""
    for part in live_source.nested(code):
        yield from dis.get_instructions(part)
