"""Names for the numbered columns and parameters of a sample, such as x1 and x2."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def numbered_names(prefix: str, count: int, first: int = 1) -> list[str]:
    """Return ``count`` names, whose numbers start at ``first``.

    >>> numbered_names("sigma_e", 2, first=2)
    ['sigma_e2', 'sigma_e3']
    """
    return [f"{prefix}{number}" for number in range(first, first + count)]


def numbered(prefix: str, values: np.ndarray | Sequence[Any], first: int = 1) -> dict[str, Any]:
    """Name each column of a matrix, or each entry of a vector or a list, by its number.

    >>> numbered("x", [0.25, 0.75])
    {'x1': 0.25, 'x2': 0.75}
    """
    entries = values.T if isinstance(values, np.ndarray) else values
    return {f"{prefix}{number}": entry for number, entry in enumerate(entries, first)}
