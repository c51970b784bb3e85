"""Turns the ``[[estimators]]`` tables into estimators, and says in which cells each is fitted.

Beside a function's options, such a table may have a ``grid`` of options, which makes an estimator
for each combination, and ``only``, which picks the cells.
"""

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
    """The label of a DGP or an estimator: the one that its table gives, or else its name."""
    if label := getattr(entry, "label", None):
        return label
    if callable(entry.name):  # a function that was passed in Python goes without its module
        _, _, function_name = plugin.name.rpartition(":")
        return function_name
    return plugin.name


def build_estimators(
    file: schema.StudyFile, plugins: list[Plugin], places: Sequence[Place]
) -> list[tuple[Estimator, set[int]]]:
    """Each estimator of a study, with the positions among ``places`` of its cells."""
    by_label: dict[str, tuple[Estimator, set[int]]] = {}
    for number, (entry, plugin) in enumerate(zip(file.estimators, plugins, strict=True), 1):
        with located(f"estimators[{number}]", "."):
            with located("name"):
                fit = plugin.load()
            options = dict(entry.model_extra or {})
            grid = _pop_table("grid", options, fit)
            only = _pop_table("only", options, fit)
            with located("only", "."):
                cells = set(selected(only, places))
            _check_grid(grid, options, max_estimators=schema.MAX_ESTIMATORS - len(by_label))

            for grid_values in crossed(grid):
                _check_options(fit, options, grid_values)
                label = _label_with_values(label_of(entry, plugin), grid_values)
                if label in by_label:
                    raise InputError(f"two estimators are called {label!r}. Label each.", "label")
                by_label[label] = Estimator(label, plugin, options | grid_values, number), cells
    return list(by_label.values())


def _pop_table(key: str, options: dict[str, Any], fit: Callable[..., Any]) -> dict[str, Any]:
    """Take ``grid`` or ``only`` out of the options, unless it is an option of the function."""
    if key not in options or key in settings.keywords(fit):
        return {}
    is_table = isinstance(options[key], dict)

    parameters = inspect.signature(fit).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        # A function with **options may want the key if its code spells it, as in options["grid"].
        code = getattr(inspect.unwrap(fit), "__code__", None)
        if not is_table or key in getattr(code, "co_consts", ()):
            return {}

    if not is_table:
        raise InputError(f"give a table, as in {key} = {_EXAMPLES[key]}.", key)
    return options.pop(key)


def _check_grid(grid: dict[str, Any], options: dict[str, Any], max_estimators: int) -> None:
    for key, values in grid.items():
        if not (isinstance(values, list) and values):
            raise InputError("give a list with one value or more.", f"grid.{key}")
        if key in options:
            raise InputError("this option is given outside the grid too. Keep one.", f"grid.{key}")
        if len(set(map(spelling, values))) < len(values):
            raise InputError("a value appears twice. Remove one.", f"grid.{key}")
    if math.prod(map(len, grid.values())) > max_estimators:
        limit = schema.MAX_ESTIMATORS
        raise InputError(f"the study is over the limit of {limit} estimators. Split it.", "grid")


def _check_options(
    fit: Callable[..., Any], options: dict[str, Any], grid_values: dict[str, Any]
) -> None:
    """Check one estimator's options. The error says whether the faulty one came from the grid."""
    try:
        settings.check(fit, options | grid_values, also=["label", "grid", "only"])
    except InputError as error:
        key = f"grid.{error.key}" if error.key in grid_values else error.key
        raise InputError(error.problem, key) from None


def _label_with_values(label: str, values: dict[str, Any]) -> str:
    """Fill in the options that a label names in braces, and add the other values after it.

    >>> _label_with_values("{method}", {"method": "ml", "nodes": 9})
    'ml (nodes=9)'
    """

    def fill_in(placeholder: re.Match[str]) -> str:
        key = placeholder["key"]
        return spelling(values[key]) if key in values else placeholder[0]

    filled = re.sub(r"\{(?P<key>\w+)\}", fill_in, label)
    unnamed_values = {key: value for key, value in values.items() if "{" + key + "}" not in label}
    return f"{filled} ({show(unnamed_values)})" if unnamed_values else filled
