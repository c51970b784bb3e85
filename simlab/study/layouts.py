"""The keys by which a table's rows and columns can be laid out, and the checks of a layout.

A key is a cell's setting, an estimator's option, or one of simlab's own keys, which are below.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from dgp.errors import InputError, suggest
from simlab.errors import located
from simlab.study.measure_names import MEASURES
from simlab.study.schema import Layout
from simlab.study.selection import Place, keys_in, selected

CELL = "cell"
ESTIMATOR = "estimator"
PARAMETER = "parameter"
MEASURE = "measure"
SOURCE = "source"  # whether an entry is our result, the published figure or the verdict
TABLE = "table"  # the paper's own table in which a figure stands
_RESERVED_KEYS = (CELL, ESTIMATOR, PARAMETER, MEASURE, SOURCE, TABLE)


def setting_key(name: str) -> str:
    """The key of a setting. As among a run's columns, it gives way to a key of simlab's own."""
    return f"grid_{name}" if name in _RESERVED_KEYS else name


def keys_of(cell: int, settings: Place, label: str, options: Place) -> dict[str, Any]:
    """The keys and values that tell one estimator's fits in one cell from the others."""
    values = {setting_key(name): value for name, value in settings.items()}
    for name, value in options.items():
        is_taken = name in values or name in _RESERVED_KEYS
        values[f"option_{name}" if is_taken else name] = value
    return {CELL: cell, ESTIMATOR: label} | values


def parts_of(measure: str) -> list[str]:
    """Split an entry of ``measures`` into a measure, and any that goes in parentheses after it.

    >>> parts_of("mean (sd)"), parts_of("bias")
    (['mean', 'sd'], ['bias'])
    """
    pair = re.fullmatch(r"\s*(\w+)\s*\((\w+)\)\s*", measure)
    return list(pair.groups()) if pair else [measure]


def check_layout(
    layout: Layout,
    series: Sequence[Place],
    has_figures: bool,
    has_null: bool,
    user_measures: Mapping[str, Any] | None = None,
) -> None:
    """Check a table's keys, its measures and its ``only``. Its parameters are checked later.

    ``series`` has the keys of each estimator in each cell. ``has_figures`` and ``has_null`` say
    whether the study has published figures, and a null cell.
    """
    used_keys = _check_keys(layout, series)

    for entry in layout.measures:
        for measure in parts_of(entry):
            _check_measure(measure, has_null, user_measures or {})

    if (layout.published or TABLE in used_keys) and not has_figures:
        key = "published" if layout.published else TABLE
        raise InputError("the study has no published figures. Add them under [published].", key)
    with located("only", "."):
        selected(layout.only, series)


def _check_keys(layout: Layout, series: Sequence[Place]) -> set[str]:
    """Check that each key of a layout exists and is used once, and return those keys."""
    valid_keys = dict.fromkeys([*_RESERVED_KEYS, *keys_in(series)])
    used_keys: set[str] = set()
    for part, keys in (("each", layout.each), ("rows", layout.rows), ("columns", layout.columns)):
        for key in keys:
            if key not in valid_keys:
                raise InputError(f"no key {key!r}. {suggest(key, valid_keys)}", part)
            if key in used_keys:
                raise InputError(f"{key!r} is used twice. Keep one.", part)
            used_keys.add(key)
    return used_keys


def _check_measure(name: str, has_null: bool, user_measures: Mapping[str, Any]) -> None:
    if name not in MEASURES and name not in user_measures:
        raise InputError(f"no measure {name!r}. {suggest(name, MEASURES)}", "measures")
    if name == "size_adjusted_power" and not has_null:
        remedy = "Name it in the study, as in [measures] null = { theta = 0 }."
        raise InputError(f"{name} needs a null cell. {remedy}", "measures")
