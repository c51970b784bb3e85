"""Brings another program's table of estimates into the one layout that is imported.

That layout is *long*: it has a row for each estimate. A *wide* table has a column for each method.
A column's *role* is what it holds, such as "estimate" or "std_error".
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dgp.errors import InputError
from simlab.data.columns import require
from simlab.data.roles import as_list


def with_words(frame: pd.DataFrame, value_labels: Mapping[str, Mapping[Any, Any]]) -> pd.DataFrame:
    """A copy in which a column's codes become their value labels, unless two would then be one."""
    frame = frame.copy()
    for name, labels in value_labels.items():
        codes = frame[name].dropna().unique()
        replacements = {code: labels.get(code, code) for code in codes}
        stay_distinct = len(set(replacements.values())) == len(codes)
        has_text = any(isinstance(label, str) for label in replacements.values())
        if stay_distinct and has_text:
            frame[name] = frame[name].map(replacements)
    return frame


def stacked(
    frame: pd.DataFrame, numbers: Mapping[str, Any], estimator: str | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the table in the long layout, and by role the name of its column or None.

    ``numbers`` names the column of each role that holds numbers, or in a wide table a column for
    each method. ``estimator`` names the column of a long table that tells the methods apart.
    """
    columns_by_role = {role: _column_names(names, frame) for role, names in numbers.items()}
    methods = columns_by_role["estimate"]
    for role, names in columns_by_role.items():
        if names and len(names) != len(methods):
            raise InputError(f"name {len(methods)} column(s): one for each of the estimates.", role)
    if not methods:
        raise InputError("name its column.", "estimate")

    if len(methods) == 1:
        columns = {role: names[0] if names else None for role, names in columns_by_role.items()}
        return frame, columns | {"estimator": estimator}

    if estimator is not None:
        raise InputError("the columns of estimates name the methods. Leave this out.", "estimator")
    require(frame, columns_by_role)
    return _wide_to_long(frame, columns_by_role)


def _column_names(names: Any, frame: pd.DataFrame) -> list[str]:
    """The columns that an argument lists. A column's own name is not split at its commas."""
    if isinstance(names, str) and names in frame:
        return [names]
    return list(as_list(names))


def _wide_to_long(
    frame: pd.DataFrame, columns_by_role: dict[str, list[str]]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Put the methods' columns below each other. A method is named by its column of estimates."""
    used_roles = {role: names for role, names in columns_by_role.items() if names}
    other_columns = frame.drop(columns=[name for names in used_roles.values() for name in names])
    new_names = {role: _unused_name(role, other_columns) for role in [*used_roles, "estimator"]}

    parts = []
    for position, method in enumerate(columns_by_role["estimate"]):
        columns = {new_names[role]: frame[names[position]] for role, names in used_roles.items()}
        columns[new_names["estimator"]] = method
        parts.append(other_columns.assign(**columns))
    return pd.concat(parts), dict.fromkeys(columns_by_role) | new_names


def _unused_name(name: str, frame: pd.DataFrame) -> str:
    while name in frame:
        name += "_"
    return name
