"""Flags whose values are lists."""

import re
from collections.abc import Sequence
from typing import Any

from dgp.errors import InputError


def items(text: str) -> list[str]:
    """Split at commas, but not at one inside brackets, as in covariance[1,2]."""
    return [item.strip() for item in re.split(r",(?![^\[(]*[\])])", text) if item.strip()]


def kept_values(flags: Sequence[str] | None) -> dict[str, list[Any]] | None:
    """Each --only, such as n=50,200, as a key and its values. Those of one key add up."""
    from simlab.cli.function_flags import literal

    kept: dict[str, list[Any]] = {}
    for text in flags or ():
        key, equals, values = text.partition("=")
        if not equals:
            problem = f"{text!r} is not valid. Give a key and its values, as n=50,200."
            raise InputError(problem, "--only")
        kept.setdefault(key.strip(), []).extend(literal(item) for item in items(values))
    return kept or None
