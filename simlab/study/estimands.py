"""Checks the arithmetic of a study's estimands, before any fit says which parameters there are.

An *estimand* is an expression in a fit's parameters. It may use a cell's settings, as ``cell.n``.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from dgp.errors import InputError, suggest
from simlab.numerics.expressions import FUNCTIONS, Expression

# The prefix by which an estimand names a setting.
SETTING = "cell."

# Its groups are a name in backticks, and a bare name.
_NAME = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d][\w.]*)")


def constants(settings: Mapping[str, Any]) -> dict[str, float]:
    """A cell's numeric settings, under the names that an estimand uses for them."""
    return {
        f"{SETTING}{key}": float(value)
        for key, value in settings.items()
        if isinstance(value, int | float)
    }


def check_estimands(estimands: Mapping[str, str], cells: Sequence[Mapping[str, Any]]) -> None:
    """Check that each estimand can be read, uses a parameter, and names only settings that exist.

    ``cells`` has each cell's settings.
    """
    if not estimands:
        return
    setting_names = dict.fromkeys(name for cell in cells for name in constants(cell))
    for name, text in estimands.items():
        _check_estimand(text, setting_names, key=f"estimands.{name}")


def _check_estimand(text: str, setting_names: Collection[str], key: str) -> None:
    names = [quoted or bare for quoted, bare in _NAME.findall(text) if bare not in FUNCTIONS]
    try:
        Expression(text, names)
    except InputError:
        raise InputError(
            f"{text!r:.80} cannot be read. Use parameters, numbers, + - * / ^, parentheses and "
            f"{', '.join(FUNCTIONS)}. Put a name with other characters in backticks.",
            key,
        ) from None

    for name in names:
        if name.startswith(SETTING) and name not in setting_names:
            problem = f"the study sets no number {name}. {suggest(name, setting_names)}"
            raise InputError(problem, key)
    if all(name.startswith(SETTING) for name in names):
        raise InputError("it uses no parameter. Name one.", key)
