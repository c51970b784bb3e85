"""Checks keyword settings against a function's signature, with errors that name the remedy."""

import functools
import inspect
import re
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ParamSpec, TypeVar

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from dgp.errors import InputError, suggest

# Refuses a mistyped sample size before it fills the memory.
MAX_ROWS = 10_000_000

Rows = Annotated[int, Field(ge=1, le=MAX_ROWS)]
Scale = Annotated[float, Field(ge=0)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]

# Arguments that the harness supplies; they are not settings.
SUPPLIED = ("rng", "design_rng")

# A message quotes only this much of a wrong value, which may be a whole list or table.
_LONGEST_QUOTE = 80

P = ParamSpec("P")
R = TypeVar("R")


def limit_rows(n: int, periods: int, limit: int = MAX_ROWS) -> None:
    """Refuse a panel with too many rows."""
    if n * periods > limit:
        raise InputError(f"n times periods is over the limit of {limit:,} rows. Lower it.", "n")


def keywords(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Return the settings of a DGP or the options of an estimator, by name.

    They are the named parameters after the first, other than the random generators.
    """
    after_the_first = list(inspect.signature(function).parameters.values())[1:]
    return {
        parameter.name: parameter
        for parameter in after_the_first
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
    parameters, takes_any_keyword = _accepted_keywords(function)
    for name in values:
        is_accepted = name in parameters or takes_any_keyword
        if name in SUPPLIED or not is_accepted:
            advice = _advice_on_unknown_key(function, name, [*parameters, *also])
            raise InputError(f"unknown key. {advice}", name)

    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in values:
            raise InputError("this key has no default. Give it a value.", name)

    adapters = getattr(function, "setting_types", {})
    return {
        name: _convert(adapters[name], name, value) if name in adapters else value
        for name, value in values.items()
    }


def _accepted_keywords(function: Callable[..., Any]) -> tuple[dict[str, inspect.Parameter], bool]:
    """Return a function's named settings, and whether it takes any other keyword as well.

    A function may have the answer ready in ``setting_names``. That is keyed by the function,
    because a wrapper copies the attribute but may have another signature.
    """
    stored_answers = getattr(function, "setting_names", {})
    if function in stored_answers:
        return stored_answers[function]
    parameters = inspect.signature(function).parameters.values()
    takes_any_keyword = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    return keywords(function), takes_any_keyword


def _advice_on_unknown_key(function: Callable[..., Any], name: str, choices: Sequence[str]) -> str:
    """Say which other estimators have this option, or else suggest one of the choices."""
    describe_owners = getattr(function, "setting_owners", None)
    owners = describe_owners(name) if describe_owners else ""
    return owners or suggest(name, choices)


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function check its keyword settings against their annotations on every call."""
    annotations = typing.get_type_hints(function, include_extras=True)
    first_parameter = next(iter(inspect.signature(function).parameters))
    unchecked_names = (first_parameter, *SUPPLIED)

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> R:
        unchecked = {name: kwargs.pop(name) for name in unchecked_names if name in kwargs}
        return function(*args, **unchecked, **check(wrapper, kwargs))

    # Reading a signature takes a tenth as long as a quick fit, so it is done once.
    vars(wrapper)["setting_names"] = {wrapper: _accepted_keywords(wrapper)}
    config = ConfigDict(allow_inf_nan=False, defer_build=True)
    vars(wrapper)["setting_types"] = {
        name: TypeAdapter(annotations[name], config=config) for name in keywords(function)
    }
    return wrapper


def _convert(adapter: TypeAdapter[Any], name: str, value: Any) -> Any:
    """Convert a setting to its annotated type, or raise an ``InputError`` that says why not."""
    try:
        converted = adapter.validate_python(value)
    except ValidationError as error:
        raise InputError(describe(error.errors()[0]), name) from None
    # pydantic would take true for the number 1.
    if isinstance(value, bool) and not isinstance(converted, bool):
        raise InputError(f"{value!r} is not valid: give a number, not true or false.", name)
    return converted


def describe(error: Mapping[str, Any]) -> str:
    """Word one of pydantic's errors, with the nearest valid value where there is one."""
    value = error["input"]
    quoted = repr(value)[:_LONGEST_QUOTE]
    context = error.get("ctx", {})

    if error["type"] == "literal_error" and isinstance(value, str):
        choices = re.findall(r"'([^']*)'", context["expected"])
        return f"{quoted} is not valid. {suggest(value, choices)}"

    reason = error["msg"].replace("Input should", "it should").removeprefix("Value error, ")
    message = f"{quoted} is not valid: {reason[0].lower()}{reason[1:]}."
    inclusive_bound = context.get("ge", context.get("le"))
    if inclusive_bound is not None:
        message += f" The nearest valid value is {inclusive_bound}."
    return message
