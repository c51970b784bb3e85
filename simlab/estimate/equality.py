"""Equality of the fields of two fits, in which NaN equals NaN."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def is_equal(first: Any, second: Any) -> bool:
    """Whether two values are equal. They may be frames, or nested mappings and sequences."""
    if isinstance(first, pd.DataFrame) or isinstance(second, pd.DataFrame):
        return type(first) is type(second) and first.equals(second)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        if first.keys() != second.keys():
            return False
        return all(is_equal(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(is_equal, first, second))
    if isinstance(first, float) and isinstance(second, float) and math.isnan(first):
        return math.isnan(second)
    return bool(np.array_equal(first, second))
