"""Brings another program's table of estimates into the one layout that is imported."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dgp.errors import InputError
from simlab.data.columns import require
from simlab.data.roles import as_list


def with_words(frame: pd.DataFrame, value_labels: Mapping[str, Mapping[Any, Any]]) -> pd.DataFrame:
    """Codes become their value labels, unless two would then be one."""
    frame = frame.copy()
    for name, words in value_labels.items():
        codes = frame[name].dropna().unique()
        complete = {code: words.get(code, code) for code in codes}
        if len(set(complete.values())) == len(codes) and any(map(_is_text, complete.values())):
            frame[name] = frame[name].map(complete)
    return frame


def stacked(
    frame: pd.DataFrame, numbers: Mapping[str, Any], estimator: str | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row for each estimate, and the names of the columns of ``numbers`` and of the estimator.

    In a wide table each of ``numbers`` names a column for each method.
    """
    lists = {
        key: [given] if isinstance(given, str) and given in frame else list(as_list(given))
        for key, given in numbers.items()
    }
    methods = lists["estimate"]
    for key, names in lists.items():
        if len(names) != len(methods) and (names or key == "estimate"):
            raise InputError(f"name {len(methods)} column(s): one for each of the estimates.", key)
    if not methods:
        raise InputError("name its column.", "estimate")
    if len(methods) == 1:
        return frame, {k: v[0] if v else None for k, v in lists.items()} | {"estimator": estimator}
    if estimator is not None:
        raise InputError("the columns of estimates name the methods. Leave this out.", "estimator")
    require(frame, lists)
    rest = frame.drop(columns=[name for names in lists.values() for name in names])
    new = {key: _unused(key, rest) for key in [*lists, "estimator"] if lists.get(key, True)}
    parts = [
        rest.assign(
            **{new[key]: frame[names[place]] for key, names in lists.items() if names}
        ).assign(**{new["estimator"]: method})
        for place, method in enumerate(methods)
    ]
    return pd.concat(parts), dict.fromkeys(lists) | new


def _unused(name: str, frame: pd.DataFrame) -> str:
    return name if name not in frame else _unused(f"{name}_", frame)


def _is_text(value: object) -> bool:
    return isinstance(value, str)
