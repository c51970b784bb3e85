"""Marks rows of the data, when a fit has left some out in more than one step."""

import numpy as np


def narrowed(is_marked: np.ndarray, selection: np.ndarray) -> np.ndarray:
    """Mark only some of the marked rows. ``selection`` is a mask of those, or positions among them.

    >>> narrowed(np.array([True, False, True]), np.array([False, True])).tolist()
    [False, False, True]
    """
    is_selected = np.zeros(len(is_marked), dtype=bool)
    is_selected[np.flatnonzero(is_marked)[selection]] = True
    return is_selected
