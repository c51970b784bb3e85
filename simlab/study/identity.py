"""Gives settings one spelling, so that equal settings have equal seeds and equal digests.

A *recipe* is all that one estimator's results in one cell depend on. Stored results are found by
the digests made here, so none of them may change.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

from dgp.errors import InputError

# In a study that is given in Python, only these keys may hold a function.
_KEYS_OF_FUNCTIONS = ("dgp.name", "dgps.name", "estimators.name")


def plain(value: Any, key: str = "") -> Any:
    """Turn arrays, tuples, paths and NumPy numbers into what a TOML file would hold.

    ``key`` is where the value stands in a study, as in "dgp.n", which an error then names.
    """
    if isinstance(value, Mapping):
        return {str(name): plain(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, key) for item in value]
    if hasattr(value, "tolist") and not callable(value):
        return plain(value.tolist(), key)
    if isinstance(value, PurePath):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if callable(value) and key in _KEYS_OF_FUNCTIONS:
        return value
    raise InputError(
        f"a {type(value).__name__} cannot be stored with the results. Use numbers, text, "
        "true or false, lists and tables; in Python, bind anything else with functools.partial.",
        key,
    )


def canonical(value: Any) -> str:
    """Write a value as JSON with sorted keys, in which 1.0 is 1.

    >>> canonical({"b": [1.0, 0.5], "a": True})
    '{"a":true,"b":[1,0.5]}'
    """
    return json.dumps(_with_whole_floats_as_ints(value), sort_keys=True, separators=(",", ":"))


def digest(value: Any) -> str:
    """The first 128 bits of the SHA-256 of a value's canonical form, in hexadecimal."""
    return hashlib.sha256(canonical(value).encode()).hexdigest()[:32]


def short_digest(content: bytes) -> str:
    """The first 64 bits of the SHA-256 of some code or data, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()[:16]


def recipe_key(recipe: Mapping[str, Any]) -> str:
    """The digest of a recipe, wherever its files lie. Their content is in the recipe already."""
    return digest(with_paths(recipe, lambda path: PurePath(path).name))


def with_paths(recipe: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """A copy of a recipe, with ``change`` applied to the path of each file of code or data."""
    changed = dict(recipe)
    for role in ("dgp", "estimator"):
        location, _, function_name = recipe[role].rpartition(":")
        if location.endswith((".py", ".R", ".r")):
            changed[role] = f"{change(location)}:{function_name}"

    data_paths = {key: change(recipe["settings"][key]) for key in recipe.get("files", {})}
    changed["settings"] = recipe["settings"] | data_paths
    return changed


def show(values: Mapping[str, Any]) -> str:
    """Write settings as a reader would.

    >>> show({"n": 20, "draws": "halton"})
    'n=20, draws=halton'
    """
    return ", ".join(f"{key}={spelling(value)}" for key, value in values.items())


def spelling(value: Any) -> str:
    """Write a text as it is, and any other value in its canonical form."""
    return value if isinstance(value, str) else canonical(value)


def _with_whole_floats_as_ints(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_whole_floats_as_ints(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_whole_floats_as_ints(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value
