"""Converts what an estimator gives to ``Estimate``, or says how it breaks the contract."""

import math
from typing import Any

import numpy as np
import pandas as pd

from simlab.estimate.errors import Errors, Interval


def as_numbers(values: Any, field_name: str) -> dict[str, float]:
    """Turn a mapping or Series into a dict of floats. ``field_name`` names it in a message."""
    if values is None:
        return {}
    if type(values) is dict:  # the usual case, which a study meets many times in each replication
        for name, value in values.items():
            if type(value) is not float or type(name) is not str:
                break
        else:
            return dict(values)

    if not hasattr(values, "items"):
        raise TypeError(
            f"{field_name} must map names to numbers, as in {{'mu': 1.0}}; got {_quoted(values)}."
        )
    numbers = {}
    for name, value in values.items():
        try:
            # float() would accept text such as "1.5", and drop NumPy's imaginary parts.
            if isinstance(value, (str, bytes, complex)) or str(name) in numbers:
                raise TypeError
            numbers[str(name)] = math.nan if value is None else float(value)
        except (TypeError, ValueError):
            raise TypeError(
                f"{field_name} must map each name to one real number; {name!r} is {_quoted(value)}."
            ) from None
    return numbers


def as_texts(texts: Any) -> list[str]:
    """Turn one text, several or None into a list of texts."""
    if isinstance(texts, str):
        return [texts]
    return [str(text) for text in texts or ()]


def as_intervals(intervals: Any) -> dict[str, Interval]:
    """Turn a mapping of pairs, or a frame with a row for each name, into a dict of intervals."""
    rule = "Estimate.intervals must map each name to (lower, upper), in that order"
    try:
        pairs = intervals.T if isinstance(intervals, pd.DataFrame) else intervals
        converted = {str(name): _as_interval(pair) for name, pair in pairs.items()}
    except (AttributeError, TypeError, ValueError):
        raise TypeError(f"{rule}; got {_quoted(intervals)}.") from None

    for name, (low, high) in converted.items():
        if low > high:
            raise TypeError(f"{rule}; {name!r} has ({low:g}, {high:g}).")
    return converted


def _as_interval(pair: Any) -> Interval:
    low, high = as_numbers(dict(enumerate(pair)), "").values()
    return low, high


def as_errors(covariance: Any, names: list[Any]) -> Errors:
    """Turn the covariance matrix of these parameters into errors. A frame is matched by name."""
    try:
        ordered = covariance
        if isinstance(covariance, pd.DataFrame):
            ordered = covariance.reindex(index=names, columns=names)
        matrix = np.array(ordered, float)
    except (TypeError, ValueError):
        matrix = None

    if matrix is None or matrix.shape != (len(names), len(names)) or (matrix.diagonal() < 0).any():
        raise TypeError(
            "Estimate.covariance must be a covariance matrix, with a row and column for each of "
            f"params; got {_quoted(covariance)}."
        )
    return Errors.from_matrix([str(name) for name in names], matrix)


def _quoted(value: Any) -> str:
    """A value's type and the start of its text, for a message."""
    return f"{type(value).__name__} {value!r:.60}"
