"""A hull's bias, from how halves of the firms differ from all (Kneip, Simar and Wilson 2015)."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from simlab.estimate.uncertainty import Curve, symmetric
from simlab.estimators.dea.method import Method
from simlab.inference import parallel

# The bias is estimated from this many splits of the firms into halves.
SPLITS = 4


@dataclass(frozen=True)
class HalfSamples:
    """``refits`` has each firm's score within its half, by split. The bias falls as n^-rate."""

    efficiency: np.ndarray
    refits: np.ndarray
    rate: float

    @classmethod
    def of(cls, matrix: np.ndarray, method: Method, efficiency: np.ndarray) -> Self:
        """``efficiency`` has the scores against all the rows of ``matrix``."""
        n_rows, n_quantities = matrix.shape
        if not method.is_convex:
            rate = 1 / n_quantities
        else:
            rate = 2 / (n_quantities if method.returns == "crs" else n_quantities + 1)
        order = np.lexsort(matrix.T)  # so that the order of the rows does not matter

        def in_halves(split: int) -> np.ndarray:
            scores, shuffled = np.empty(n_rows), np.random.default_rng(split).permutation(n_rows)
            for half in np.array_split(order[shuffled], 2):
                scores[half] = method.scores(method.hull_of(matrix[half])).efficiency
            return scores

        refits = parallel.each(in_halves, range(SPLITS), "Refitting to half the firms")
        return cls(efficiency, np.array(list(refits)), rate)

    def interval_of_mean(self) -> Curve:
        """It is centred on the mean score less its bias."""
        n_rows = len(self.efficiency)
        biases = (self.refits - self.efficiency) / (2**self.rate - 1)
        corrected = self.efficiency - biases.mean(axis=0)
        variance = corrected.var(ddof=1) / min(n_rows, n_rows ** (2 * self.rate))
        error = math.sqrt(variance + biases.mean(axis=1).var(ddof=1) / SPLITS)
        return functools.partial(symmetric, corrected.mean(), error, math.inf)

    def bias_in_logs(self) -> float:
        """By how much the log of a score is too high, on average."""
        return float(np.log(self.refits / self.efficiency).mean() / (2**self.rate - 1))
