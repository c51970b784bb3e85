"""Checks keyword settings against a function's signature, with errors that name the remedy."""

import functools
import inspect
import re
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ParamSpec, TypeVar

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from dgp.errors import InputError, suggest

MAX_ROWS = 10_000_000

Rows = Annotated[int, Field(ge=1, le=MAX_ROWS)]
Scale = Annotated[float, Field(ge=0)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]

# Arguments that the harness supplies; they are not settings.
SUPPLIED = ("rng", "design_rng")

P = ParamSpec("P")
R = TypeVar("R")


def limit_rows(n: int, periods: int, limit: int = MAX_ROWS) -> None:
    """Refuse a panel with too many rows."""
    if n * periods > limit:
        raise InputError(f"n times periods is over the limit of {limit:,} rows. Lower it.", "n")


def keywords(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The settings of a DGP or the options of an estimator: what follows the first argument."""
    return {
        parameter.name: parameter
        for parameter in list(inspect.signature(function).parameters.values())[1:]
        if parameter.name not in SUPPLIED
        and parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def check(
    function: Callable[..., Any], values: Mapping[str, Any], also: Sequence[str] = ()
) -> dict[str, Any]:
    """Return the settings as ``function`` will use them, or raise an ``InputError``.

    Names are checked for any function; types and ranges for one decorated with ``checked``.
    ``also`` lists other keys that a misspelt one may have meant.
    """
    known, takes_any = getattr(function, "setting_names", {}).get(function) or _names(function)
    for name in values:
        if name in SUPPLIED or not (name in known or takes_any):
            owners = getattr(function, "setting_owners", lambda _: "")(name)
            raise InputError(f"unknown key. {owners or suggest(name, [*known, *also])}", name)
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in values:
            raise InputError("this key has no default. Give it a value.", name)
    adapters = getattr(function, "setting_types", {})
    return {
        name: _convert(adapters[name], name, value) if name in adapters else value
        for name, value in values.items()
    }


def _names(function: Callable[..., Any]) -> tuple[dict[str, inspect.Parameter], bool]:
    parameters = inspect.signature(function).parameters.values()
    return keywords(function), any(p.kind is p.VAR_KEYWORD for p in parameters)


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function check its keyword settings against their annotations on every call."""
    hints = typing.get_type_hints(function, include_extras=True)
    config = ConfigDict(allow_inf_nan=False, defer_build=True)

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> R:
        passed = {name: kwargs.pop(name) for name in (first, *SUPPLIED) if name in kwargs}
        return function(*args, **passed, **check(wrapper, kwargs))

    first = next(iter(inspect.signature(function).parameters))
    # Reading a signature takes a tenth as long as a quick fit, so it is done once.
    vars(wrapper)["setting_names"] = {wrapper: _names(wrapper)}
    vars(wrapper)["setting_types"] = {
        name: TypeAdapter(hints[name], config=config) for name in keywords(function)
    }
    return wrapper


def _convert(adapter: TypeAdapter[Any], name: str, value: Any) -> Any:
    try:
        converted = adapter.validate_python(value)
    except ValidationError as error:
        raise InputError(describe(error.errors()[0]), name) from None
    if isinstance(value, bool) and not isinstance(converted, bool):
        raise InputError(f"{value!r} is not valid: give a number, not true or false.", name)
    return converted


def describe(error: Mapping[str, Any]) -> str:
    """Word one of pydantic's errors, with the nearest valid value where there is one."""
    value, context = error["input"], error.get("ctx", {})
    reason = error["msg"].replace("Input should", "it should").removeprefix("Value error, ")
    message = f"{value!r:.80} is not valid: {reason[0].lower()}{reason[1:]}."
    if error["type"] == "literal_error" and isinstance(value, str):
        choices = re.findall(r"'([^']*)'", context["expected"])
        return f"{value!r:.80} is not valid. {suggest(value, choices)}"
    bound = context.get("ge", context.get("le"))
    return message if bound is None else f"{message} The nearest valid value is {bound}."
