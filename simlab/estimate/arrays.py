"""An array or a curve among a fit's or a sample's numbers becomes one number for each point.

The points of ``f`` are called ``f[0]``, ``f[1]`` and so on, or after its index if it is a Series.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

MAX_POINTS = 1000


class Points(NamedTuple):
    """``are_named`` is false if the labels are only positions."""

    labels: tuple[str, ...]
    are_named: bool

    def names(self, array: str) -> list[str]:
        """The name of each point of the array."""
        return [f"{array}[{label}]" for label in self.labels]


def label_of(point: Any) -> str:
    """Twelve digits hide the rounding in a grid such as 0.1 + 0.2.

    >>> label_of(0.1 + 0.2), label_of((1.0, "a"))
    ('0.3', '1, a')
    """
    if isinstance(point, tuple):
        return ", ".join(map(label_of, point))
    return f"{point + 0.0:.12g}" if isinstance(point, float | np.floating) else str(point)


def arrays_in(values: Any, what: str) -> dict[str, Points]:
    """The points of each value that holds several numbers."""
    if not isinstance(values, Mapping):
        return {}
    arrays = {}
    for name, value in values.items():
        if isinstance(value, float) or not _is_array(value):
            continue
        if np.size(value) > MAX_POINTS:
            raise TypeError(
                f"{what} may have {MAX_POINTS:,} points in an array, and {name!r} has "
                f"{np.size(value):,}. Give it at fewer, or give a value for each row as units."
            )
        points = arrays[str(name)] = _points_of(value)
        if len(set(points.labels)) < len(points.labels):
            raise TypeError(f"{what} must name each point once; the index of {name!r} repeats.")
    return arrays


def flattened(values: Any, arrays: Mapping[str, Points], what: str) -> Any:
    """The values, with each of ``arrays`` replaced by its points."""
    if not (arrays and isinstance(values, Mapping)):
        return values
    flat: dict[Any, Any] = {}
    for name, value in values.items():
        if str(name) in arrays and _is_array(value):
            numbers = _at_points(value, arrays[str(name)], f"{what}[{name!r}]")
            entries = dict(zip(arrays[str(name)].names(str(name)), numbers, strict=True))
        else:
            entries = {name: value}
        if repeated := entries.keys() & flat.keys():
            raise TypeError(f"{what} has {min(repeated)!r} both alone and in an array.")
        flat |= entries
    return flat


def flattened_ends(intervals: Any, arrays: Mapping[str, Points], what: str) -> Any:
    """As ``flattened``, for intervals. That of an array is a pair of arrays, (lower, upper)."""
    if not (arrays and isinstance(intervals, Mapping)):
        return intervals
    flat = {}
    for name, ends in intervals.items():
        if name not in arrays:
            flat[name] = ends
            continue
        if not (isinstance(ends, tuple | list) and len(ends) == 2 and all(map(_is_array, ends))):
            raise TypeError(f"{what}[{name!r}] must be a pair of arrays, (lower, upper).")
        lower, upper = (_at_points(end, arrays[name], f"{what}[{name!r}]") for end in ends)
        flat |= dict(zip(arrays[name].names(name), zip(lower, upper, strict=True), strict=True))
    return flat


def _is_array(value: Any) -> bool:
    if not isinstance(value, list | tuple | np.ndarray | pd.Series | pd.DataFrame):
        return False
    try:
        return bool(np.size(value) > 1)
    except ValueError:  # its rows differ in length
        return False


def _points_of(array: Any) -> Points:
    if isinstance(array, pd.Series) and not array.index.equals(pd.RangeIndex(len(array))):
        return Points(tuple(map(label_of, array.index)), are_named=True)
    if isinstance(array, pd.DataFrame):
        pairs = ((row, column) for row in array.index for column in array.columns)
        return Points(tuple(map(label_of, pairs)), are_named=True)
    return Points(tuple(map(label_of, np.ndindex(np.shape(array)))), are_named=False)


def _at_points(array: Any, points: Points, what: str) -> list[Any]:
    """By name if both have names, and otherwise by position."""
    numbers, given = np.ravel(array).tolist(), _points_of(array)
    if len(numbers) != len(points.labels):
        raise TypeError(f"{what} must have {len(points.labels)} points; it has {len(numbers)}.")
    if not (given.are_named and points.are_named):
        return list(numbers)
    by_label = dict(zip(given.labels, numbers, strict=True))
    if by_label.keys() != set(points.labels):
        raise TypeError(f"{what} must have the same index as the estimates.")
    return [by_label[label] for label in points.labels]
