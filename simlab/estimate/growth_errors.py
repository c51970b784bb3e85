"""What is needed for the interval of any mean of the rows' productivity growth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simlab.estimate.errors import Interval
from simlab.estimate.uncertainty import LEVEL, symmetric

# The components of growth that include the change in a row's predicted inefficiency.
_WITH_EFFICIENCY_CHANGE = ("efficiency_change", "tfp_growth")


@dataclass(frozen=True)
class GrowthErrors:
    """Each component of growth in the rows that were fitted, and the two sources of its error.

    The first source is the parameters. ``roots`` has, for each component, how the rows move with
    each independent error in them.

    The second is that inefficiency is only predicted. ``hidden`` has the error that noise leaves in
    each row's u, and rows that have the same ``source`` share that error. ``earlier`` has each
    row's predecessor, or -1.
    """

    values: Mapping[str, np.ndarray]
    roots: Mapping[str, np.ndarray]
    hidden: np.ndarray
    source: np.ndarray
    earlier: np.ndarray
    df: float

    def interval(self, name: str, weights: np.ndarray, level: float = LEVEL) -> Interval:
        """The interval of a component's weighted mean, over the rows that have a value."""
        rows = np.flatnonzero(np.isfinite(self.values[name]) & (weights > 0))
        if len(rows) == 0:
            return math.nan, math.nan
        shares = weights[rows] / weights[rows].sum()
        mean = float(self.values[name][rows] @ shares)

        variance = np.sum((self.roots[name][:, rows] @ shares) ** 2)
        if name in _WITH_EFFICIENCY_CHANGE:
            variance += self._prediction_variance(rows, shares)
        return symmetric(mean, math.sqrt(variance), self.df, level)

    def _prediction_variance(self, rows: np.ndarray, shares: np.ndarray) -> float:
        """The variance that the errors in the predicted u give to a mean of its changes.

        A row's u ends one change and begins the next, so only its net share counts.
        """
        n_rows = len(self.earlier)
        as_later = np.bincount(rows, shares, minlength=n_rows)
        as_earlier = np.bincount(self.earlier[rows], shares, minlength=n_rows)
        error_by_source = np.bincount(self.source, (as_later - as_earlier) * self.hidden)
        return float(np.sum(error_by_source**2))
