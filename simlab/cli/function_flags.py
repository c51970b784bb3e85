"""Turns the keywords of a DGP or an estimator into command-line flags."""

import argparse
import contextlib
import inspect
import re
import tomllib
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dgp import settings
from dgp.errors import InputError
from simlab.api.fitting import with_defaults
from simlab.cli.parser import Parser
from simlab.data.roles import as_list
from simlab.study.catalog import Role, built_ins
from simlab.study.data_files import DataFiles
from simlab.study.plugins import Plugin, available, resolve


def read_with_function(
    parser: Parser, role: Role, arguments: Sequence[str]
) -> tuple[Plugin, dict[str, Any], argparse.Namespace]:
    """Parse a command whose first argument names a function; return it and its checked values."""
    if not arguments or arguments[0].startswith("-"):
        choices = ", ".join([*built_ins(role), "or file.py:function"])
        if not {"-h", "--help"} & set(arguments):
            parser.error(f"name the {role} first: {choices}")
        parser.epilog = f"Name one to see its own flags: {choices}."
        parser.read(["--help"])
    plugin = resolve(arguments[0], role, Path.cwd())
    with available([plugin]):
        function = plugin.load()
    keywords = settings.keywords(function)
    add_flags(parser, function, plugin)
    parser.owners = getattr(function, "setting_owners", parser.owners)
    parsed = parser.read(arguments)
    given, values = _as_typed(parsed), flag_values(parsed, keywords)
    with keys_as_flags():
        files = DataFiles(function, Path.cwd()).named_in(given if role == "DGP" else {})
        values |= {key: file.table for key, file in files.items()}
        checked = settings.check(function, values)
    return plugin, checked if role == "DGP" else with_defaults(plugin, function, checked), parsed


def flag_values(parsed: argparse.Namespace, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The functions' options that were given, each read by its keyword."""
    return {name: value_of(text, keywords.get(name)) for name, text in _as_typed(parsed).items()}


def _as_typed(parsed: argparse.Namespace) -> dict[str, Any]:
    return {k[1:]: v for k, v in vars(parsed).items() if k.startswith(":") and v is not None}


@contextlib.contextmanager
def keys_as_flags() -> Iterator[None]:
    """Name the key of an input error as it is typed on the command line."""
    try:
        yield
    except InputError as error:
        if error.key and error.key.isidentifier():
            raise InputError(error.problem, _flag(error.key)) from None
        raise


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _choices(annotation: Any) -> list[Any]:
    """The values of a literal, which may be optional."""
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    is_optional = typing.get_args(annotation)[1:] == (type(None),)
    return _choices(typing.get_args(annotation)[0]) if is_optional else []


def add_flags(parser: Parser, function: Callable[..., Any], plugin: Plugin) -> None:
    """One for each of a function's options, with the help that its docstring gives."""
    doc, title, defaults = (
        inspect.getdoc(function) or "",
        plugin.name,
        with_defaults(plugin, function, {}),
    )
    group = parser.add_argument_group(
        title.replace("%", "%%"), doc.split("\n")[0].replace("%", "%%")
    )
    parameters = inspect.signature(function).parameters.values()
    parser.takes_any_flag = any(p.kind is p.VAR_KEYWORD for p in parameters)
    for name, parameter in settings.keywords(function).items():
        if _flag(name) in parser.flags:  # the command's own flag wins
            continue
        described = re.search(rf"^{name}: (.*(\n +\S.*)*)", doc, re.MULTILINE)
        text = " ".join(described[1].split()) if described else ""
        default = defaults.get(name, parameter.default)
        if choices := _choices(parameter.annotation):
            text += f": {', '.join(map(str, choices))}"
        if default not in (None, parameter.empty):
            text += (
                f" (default: {default:.4g})" if type(default) is float else f" (default: {default})"
            )
        how: dict[str, Any] = {"metavar": "LIST" if _is_list(name, parameter) else "VALUE"}
        if isinstance(default, bool) or parameter.annotation == bool | None:
            how = {"action": argparse.BooleanOptionalAction}
        group.add_argument(_flag(name), dest=f":{name}", help=text.replace("%", "%%"), **how)


def _is_list(name: str, parameter: inspect.Parameter) -> bool:
    """Terms may be listed with commas too."""
    is_of_terms = name.endswith("_terms") or name in ("determinants", "attributes", "scaling")
    annotation = str(parameter.annotation).lower()
    return bool(
        re.search(r"\b(list|dict)\[", annotation) or (is_of_terms and annotation == "str | none")
    )


def value_of(text: str | bool, parameter: inspect.Parameter | None) -> Any:
    """Read a flag's text by the keyword's annotation or, without one, by its default."""
    if isinstance(text, bool):
        return text
    with contextlib.suppress(UnicodeError):  # an ASCII locale leaves other letters as raw bytes
        text = text.encode(errors="surrogateescape").decode()
    annotation = "" if parameter is None else parameter.annotation
    if parameter is not None and annotation is parameter.empty:
        annotation = str if parameter.name == "formula" else type(parameter.default)
    types = set(re.findall(r"\w+", str(annotation).lower()))
    items = as_list(text)
    if "dict" in types:
        pairs = (item.partition("=") for item in items)
        return {key.strip(): literal(value) for key, _, value in pairs}
    is_text = bool(types & {"str", "literal"}) and not types & {"int", "float"}
    is_list = bool(types & {"list", "tuple", "sequence"})
    if is_text:
        return items if is_list else text
    if len(items) > 1 or (is_list and "|" not in str(annotation) and "union" not in types):
        return [literal(item) for item in items]
    return literal(text)


def literal(text: str) -> Any:
    """A number or a TOML value if the text is one, and otherwise the text."""
    for read in (int, float, lambda t: tomllib.loads(f"value = {t}")["value"]):
        with contextlib.suppress(ValueError):
            return read(text)
    return text
