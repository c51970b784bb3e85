"""Turns the ``[[estimators]]`` tables into estimators, and says in which cells each is fitted."""

import inspect
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from dgp import settings
from dgp.errors import InputError
from simlab.errors import located
from simlab.study import schema
from simlab.study.cells import crossed
from simlab.study.design import Estimator
from simlab.study.identity import show, spelling
from simlab.study.plugins import Plugin
from simlab.study.selection import Place, selected

_EXAMPLES = {"grid": '{ distribution = ["half-normal", "exponential"] }', "only": "{ n = [200] }"}


def label_of(entry: schema.Function, plugin: Plugin) -> str:
    """The label that is given, or else the name."""
    unlabelled = plugin.name.rpartition(":")[2] if callable(entry.name) else plugin.name
    return getattr(entry, "label", None) or unlabelled


def build_estimators(
    file: schema.StudyFile, plugins: list[Plugin], places: Sequence[Place]
) -> list[tuple[Estimator, set[int]]]:
    """Each estimator, with the positions of its cells among ``places``."""
    found: dict[str, tuple[Estimator, set[int]]] = {}
    for number, (entry, plugin) in enumerate(zip(file.estimators, plugins, strict=True), 1):
        with located(f"estimators[{number}]", "."):
            with located("name"):
                fit = plugin.load()
            options = dict(entry.model_extra or {})
            grid, only = (_taken(key, options, fit) for key in ("grid", "only"))
            with located("only", "."):
                cells = set(selected(only, places))
            _check_grid(grid, options, schema.MAX_ESTIMATORS - len(found))
            for values in crossed(grid):
                try:
                    settings.check(fit, options | values, also=["label", "grid", "only"])
                except InputError as error:
                    key = f"grid.{error.key}" if error.key in grid else error.key
                    raise InputError(error.problem, key) from None
                label = _crossed_label(label_of(entry, plugin), values)
                if label in found:
                    raise InputError(f"two estimators are called {label!r}. Label each.", "label")
                found[label] = Estimator(label, plugin, options | values, number), cells
    return list(found.values())


def _taken(key: str, options: dict[str, Any], fit: Callable[..., Any]) -> Any:
    """Remove grid or only from the options, unless the function has an option of that name."""
    if key not in options or key in settings.keywords(fit):
        return {}
    is_table = isinstance(options[key], dict)
    if any(p.kind is p.VAR_KEYWORD for p in inspect.signature(fit).parameters.values()):
        code = getattr(inspect.unwrap(fit), "__code__", None)
        if not is_table or key in getattr(code, "co_consts", ()):
            return {}
    if not is_table:
        raise InputError(f"give a table, as in {key} = {_EXAMPLES[key]}.", key)
    return options.pop(key)


def _check_grid(grid: dict[str, Any], options: dict[str, Any], room: int) -> None:
    for key, values in grid.items():
        if not (isinstance(values, list) and values):
            raise InputError("give a list with one value or more.", f"grid.{key}")
        if key in options:
            raise InputError("this option is given outside the grid too. Keep one.", f"grid.{key}")
        if len(set(map(spelling, values))) < len(values):
            raise InputError("a value appears twice. Remove one.", f"grid.{key}")
    if math.prod(map(len, grid.values())) > room:
        limit = schema.MAX_ESTIMATORS
        raise InputError(f"the study is over the limit of {limit} estimators. Split it.", "grid")


def _crossed_label(label: str, values: dict[str, Any]) -> str:
    """Options in braces are filled in, and the others are added.

    >>> _crossed_label("{method}", {"method": "ml", "nodes": 9})
    'ml (nodes=9)'
    """
    rest = {key: value for key, value in values.items() if f"{{{key}}}" not in label}
    filled = re.sub(r"\{(\w+)\}", lambda m: spelling(values.get(m[1], m[0])), label)
    return f"{filled} ({show(rest)})" if rest else filled
