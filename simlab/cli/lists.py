"""Reads the flags whose values are lists."""

import re
from collections.abc import Sequence
from typing import Any

from dgp.errors import InputError

# A comma, unless the next bracket after it is a closing one.
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[(]*[\])])")


def items(text: str) -> list[str]:
    """Split at commas, but not at one inside brackets, as in covariance[1,2]."""
    return [item.strip() for item in _COMMA_OUTSIDE_BRACKETS.split(text) if item.strip()]


def selected_values(texts: Sequence[str] | None) -> dict[str, list[Any]] | None:
    """Read each --only, such as n=50,200, as a key and its values. Those of one key add up."""
    from simlab.cli.function_flags import literal

    if not texts:
        return None

    values_by_key: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, values = text.partition("=")
        if not equals:
            problem = f"{text!r} is not valid. Give a key and its values, as n=50,200."
            raise InputError(problem, "--only")
        values_by_key.setdefault(key.strip(), []).extend(literal(item) for item in items(values))
    return values_by_key
