"""Turns the keywords of a DGP or an estimator into command-line flags, and reads their values."""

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
from simlab.cli.parser import OPTION_PREFIX, Parser, flag_of
from simlab.data.roles import as_list
from simlab.study.catalog import Role, built_ins
from simlab.study.data_files import DataFiles
from simlab.study.plugins import Plugin, available, resolve

# These options, and those whose names end in _terms, take the terms of a formula.
_OPTIONS_OF_TERMS = ("determinants", "attributes", "scaling")


def read_with_function(
    parser: Parser, role: Role, arguments: Sequence[str]
) -> tuple[Plugin, dict[str, Any], argparse.Namespace]:
    """Parse a command whose first argument names a DGP or an estimator.

    Return that function, the checked values of its keywords, and all of the parsed arguments.
    """
    if not arguments or arguments[0].startswith("-"):
        _exit_for_lack_of_function(parser, role, arguments)

    plugin = resolve(arguments[0], role, Path.cwd())
    with available([plugin]):
        function = plugin.load()
    keywords = settings.keywords(function)
    add_flags(parser, function, plugin)
    parser.describe_owners = getattr(function, "setting_owners", parser.describe_owners)

    parsed = parser.read(arguments)
    values = flag_values(parsed, keywords)
    with keys_as_flags():
        # Only a DGP's settings can name files of data.
        texts = _option_texts(parsed) if role == "DGP" else {}
        files = DataFiles(function, Path.cwd()).named_in(texts)
        values |= {key: file.table for key, file in files.items()}
        checked = settings.check(function, values)

    if role == "DGP":
        return plugin, checked, parsed
    return plugin, with_defaults(plugin, function, checked), parsed


def _exit_for_lack_of_function(parser: Parser, role: Role, arguments: Sequence[str]) -> None:
    """Show the help if it was asked for, and otherwise an error. Both list the built-ins."""
    choices = ", ".join([*built_ins(role), "or file.py:function"])
    if "-h" not in arguments and "--help" not in arguments:
        parser.error(f"name the {role} first: {choices}")
    parser.epilog = f"Name one to see its own flags: {choices}."
    parser.read(["--help"])


def flag_values(parsed: argparse.Namespace, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the functions' options that were typed, each read as its keyword requires."""
    return {
        name: value_of(text, keywords.get(name)) for name, text in _option_texts(parsed).items()
    }


def _option_texts(parsed: argparse.Namespace) -> dict[str, Any]:
    """What was typed for each of the functions' options, without the command's own flags."""
    return {
        destination.removeprefix(OPTION_PREFIX): text
        for destination, text in vars(parsed).items()
        if destination.startswith(OPTION_PREFIX) and text is not None
    }


@contextlib.contextmanager
def keys_as_flags() -> Iterator[None]:
    """Name the key of an input error as it is typed on the command line."""
    try:
        yield
    except InputError as error:
        if error.key and error.key.isidentifier():
            raise InputError(error.problem, flag_of(error.key)) from None
        raise


def add_flags(parser: Parser, function: Callable[..., Any], plugin: Plugin) -> None:
    """Add a flag for each of a function's options, with the help that its docstring gives."""
    docstring = inspect.getdoc(function) or ""
    defaults = with_defaults(plugin, function, {})
    summary = docstring.split("\n")[0]
    group = parser.add_argument_group(_escaped(plugin.name), _escaped(summary))

    parameters = inspect.signature(function).parameters.values()
    parser.takes_any_flag = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)

    for name, parameter in settings.keywords(function).items():
        flag = flag_of(name)
        if flag in parser.flags:  # the command's own flag wins
            continue

        default = defaults.get(name, parameter.default)
        text = _escaped(_help_text(name, parameter, default, docstring))
        destination = OPTION_PREFIX + name
        if isinstance(default, bool) or parameter.annotation == bool | None:
            action = argparse.BooleanOptionalAction
            group.add_argument(flag, dest=destination, help=text, action=action)
        else:
            metavar = "LIST" if _takes_list(name, parameter) else "VALUE"
            group.add_argument(flag, dest=destination, help=text, metavar=metavar)


def _escaped(text: str) -> str:
    """Text for argparse's help, which takes % for the start of a format."""
    return text.replace("%", "%%")


def _help_text(name: str, parameter: inspect.Parameter, default: Any, docstring: str) -> str:
    """An option's entry ``name: text`` in the docstring, then its choices and its default."""
    entry = re.search(rf"^{name}: (.*(\n +\S.*)*)", docstring, re.MULTILINE)
    text = " ".join(entry[1].split()) if entry else ""

    choices = _literal_choices(parameter.annotation)
    if choices:
        text += f": {', '.join(map(str, choices))}"

    if type(default) is float:
        text += f" (default: {default:.4g})"
    elif default not in (None, parameter.empty):
        text += f" (default: {default})"
    return text


def _literal_choices(annotation: Any) -> list[Any]:
    """The values of a ``Literal``, which may be optional. Any other annotation has none."""
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return list(arguments)

    is_optional = len(arguments) == 2 and arguments[1] is type(None)
    return _literal_choices(arguments[0]) if is_optional else []


def _takes_list(name: str, parameter: inspect.Parameter) -> bool:
    """Whether an option's value may be listed with commas, as a formula's terms may be too."""
    annotation = str(parameter.annotation).lower()
    if re.search(r"\b(list|dict)\[", annotation):
        return True

    is_of_terms = name.endswith("_terms") or name in _OPTIONS_OF_TERMS
    return is_of_terms and annotation == "str | none"


def value_of(text: str | bool, parameter: inspect.Parameter | None) -> Any:
    """Read a flag's text by the keyword's annotation or, without one, by its default."""
    if isinstance(text, bool):
        return text
    with contextlib.suppress(UnicodeError):  # an ASCII locale leaves other letters as raw bytes
        text = text.encode(errors="surrogateescape").decode()

    annotation = _annotation_text(parameter)
    type_names = set(re.findall(r"\w+", annotation))
    items = as_list(text)
    if "dict" in type_names:
        pairs = (item.partition("=") for item in items)
        return {key.strip(): literal(value) for key, _, value in pairs}

    takes_text = bool(type_names & {"str", "literal"})
    takes_number = bool(type_names & {"int", "float"})
    takes_list = bool(type_names & {"list", "tuple", "sequence"})
    if takes_text and not takes_number:
        return items if takes_list else text

    is_union = "|" in annotation or "union" in type_names
    takes_only_list = takes_list and not is_union
    if len(items) > 1 or takes_only_list:
        return [literal(item) for item in items]
    return literal(text)


def _annotation_text(parameter: inspect.Parameter | None) -> str:
    """A keyword's type, as text in lower case. With no annotation, it is that of the default."""
    if parameter is None:
        return ""

    annotation = parameter.annotation
    if annotation is parameter.empty:
        annotation = str if parameter.name == "formula" else type(parameter.default)
    return str(annotation).lower()


def literal(text: str) -> Any:
    """A number or a TOML value if the text is one, and otherwise the text."""
    for parse in (int, float, _toml_value):
        with contextlib.suppress(ValueError):
            return parse(text)
    return text


def _toml_value(text: str) -> Any:
    return tomllib.loads(f"value = {text}")["value"]
