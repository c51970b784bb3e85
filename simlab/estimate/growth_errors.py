"""What is needed for the interval of any mean of the rows' productivity growth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simlab.estimate.errors import Interval
from simlab.estimate.uncertainty import LEVEL, symmetric


@dataclass(frozen=True)
class GrowthErrors:
    """The arrays are of the rows that were fitted. ``earlier`` has each one's predecessor, or -1.

    ``roots`` has, for each part of growth, how the rows move with each independent error in the
    parameters. ``hidden`` has the error that noise leaves in each row's u. Rows that have the same
    ``source`` share that error.
    """

    values: Mapping[str, np.ndarray]
    roots: Mapping[str, np.ndarray]
    hidden: np.ndarray
    source: np.ndarray
    earlier: np.ndarray
    df: float

    def interval(self, name: str, weights: np.ndarray, level: float = LEVEL) -> Interval:
        """That of a weighted mean, over the rows that have a value."""
        rows = np.flatnonzero(np.isfinite(self.values[name]) & (weights > 0))
        if not len(rows):
            return math.nan, math.nan
        shares = weights[rows] / weights[rows].sum()
        variance = np.sum((self.roots[name][:, rows] @ shares) ** 2)
        if name in ("efficiency_change", "tfp_growth"):
            size = len(self.earlier)
            net = np.bincount(rows, shares, size) - np.bincount(self.earlier[rows], shares, size)
            variance += np.sum(np.bincount(self.source, net * self.hidden) ** 2)
        mean = float(self.values[name][rows] @ shares)
        return symmetric(mean, math.sqrt(variance), self.df, level)
