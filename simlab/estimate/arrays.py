"""An array or a curve among a fit's or a sample's numbers becomes one number for each point.

The points of ``f`` are called ``f[0]``, ``f[1]`` and so on, or after its index if it is a Series.
Wherever a function takes ``field_name``, that names the values in a message, as "Estimate.params".
"""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

# Each point becomes a stored number in every replication, and a row in a run's tables.
MAX_POINTS = 1000


class Points(NamedTuple):
    """The labels of an array's points. ``are_named`` is false if those are only positions."""

    labels: tuple[str, ...]
    are_named: bool

    def names(self, array: str) -> list[str]:
        """The name of each point, given the name of the array."""
        return [f"{array}[{label}]" for label in self.labels]


def label_of(point: Any) -> str:
    """The text that labels a point. Twelve digits hide the rounding in a grid such as 0.1 + 0.2.

    >>> label_of(0.1 + 0.2), label_of((1.0, "a"))
    ('0.3', '1, a')
    """
    if isinstance(point, tuple):
        return ", ".join(map(label_of, point))
    if isinstance(point, float | np.floating):
        return f"{point + 0.0:.12g}"  # adding 0.0 turns -0.0 into 0.0
    return str(point)


def arrays_in(values: Any, field_name: str) -> dict[str, Points]:
    """The points of each value that holds several numbers."""
    if not isinstance(values, Mapping):
        return {}
    arrays = {}
    for name, value in values.items():
        if isinstance(value, float) or not _is_array(value):  # the first test is only for speed
            continue
        if np.size(value) > MAX_POINTS:
            raise TypeError(
                f"{field_name} may have {MAX_POINTS:,} points in an array, and {name!r} has "
                f"{np.size(value):,}. Give it at fewer, or give a value for each row as units."
            )
        points = _points_of(value)
        if len(set(points.labels)) < len(points.labels):
            raise TypeError(
                f"{field_name} must name each point once; the index of {name!r} repeats."
            )
        arrays[str(name)] = points
    return arrays


def flattened(values: Any, arrays: Mapping[str, Points], field_name: str) -> Any:
    """The values, with each of ``arrays`` replaced by its points."""
    if not (arrays and isinstance(values, Mapping)):
        return values
    flat: dict[Any, Any] = {}
    for name, value in values.items():
        if str(name) in arrays and _is_array(value):
            points = arrays[str(name)]
            numbers = _numbers_at(points, value, f"{field_name}[{name!r}]")
            entries = dict(zip(points.names(str(name)), numbers, strict=True))
        else:
            entries = {name: value}

        repeated = entries.keys() & flat.keys()
        if repeated:
            raise TypeError(f"{field_name} has {min(repeated)!r} both alone and in an array.")
        flat |= entries
    return flat


def flattened_ends(intervals: Any, arrays: Mapping[str, Points], field_name: str) -> Any:
    """The intervals, with one for each point of ``arrays``.

    An array's interval is given as a pair of arrays, (lower, upper).
    """
    if not (arrays and isinstance(intervals, Mapping)):
        return intervals
    flat = {}
    for name, ends in intervals.items():
        if name not in arrays:
            flat[name] = ends
            continue

        entry_name = f"{field_name}[{name!r}]"
        is_pair = isinstance(ends, tuple | list) and len(ends) == 2
        if not (is_pair and all(map(_is_array, ends))):
            raise TypeError(f"{entry_name} must be a pair of arrays, (lower, upper).")
        points = arrays[name]
        lower, upper = (_numbers_at(points, end, entry_name) for end in ends)
        for point_name, low, high in zip(points.names(name), lower, upper, strict=True):
            flat[point_name] = (low, high)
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
        pairs = itertools.product(array.index, array.columns)
        return Points(tuple(map(label_of, pairs)), are_named=True)
    positions = np.ndindex(np.shape(array))
    return Points(tuple(map(label_of, positions)), are_named=False)


def _numbers_at(points: Points, array: Any, field_name: str) -> list[Any]:
    """An array's numbers at these points: by name if both have names, and otherwise by position."""
    numbers = np.ravel(array).tolist()
    array_points = _points_of(array)
    if len(numbers) != len(points.labels):
        raise TypeError(
            f"{field_name} must have {len(points.labels)} points; it has {len(numbers)}."
        )
    if not (array_points.are_named and points.are_named):
        return list(numbers)

    by_label = dict(zip(array_points.labels, numbers, strict=True))
    if by_label.keys() != set(points.labels):
        raise TypeError(f"{field_name} must have the same index as the estimates.")
    return [by_label[label] for label in points.labels]
