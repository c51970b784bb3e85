"""A hull's bias, from how halves of the firms differ from all (Kneip, Simar and Wilson 2015).

With n firms the bias falls as n^-rate. So a half's scores exceed those of the whole by
2^rate - 1 times the bias of the whole.
"""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from simlab.estimate.uncertainty import IntervalAtLevel, symmetric
from simlab.estimators.dea.method import Method
from simlab.inference import parallel

# The bias is averaged over this many splits of the firms into halves. A few are enough, since the
# interval allows for the error that they leave.
SPLITS = 4


@dataclass(frozen=True)
class HalfSamples:
    """Each firm's ``efficiency`` among all, and its score within its half for each split."""

    efficiency: np.ndarray
    scores_in_halves: np.ndarray  # a row for each split
    rate: float

    @classmethod
    def of(cls, matrix: np.ndarray, method: Method, efficiency: np.ndarray) -> Self:
        """Refit to halves of the rows of ``matrix``. ``efficiency`` has the scores against all."""
        n_rows, n_quantities = matrix.shape
        order = np.lexsort(matrix.T)  # so that the order of the rows does not matter

        def score_in_halves(split: int) -> np.ndarray:
            shuffled = order[np.random.default_rng(split).permutation(n_rows)]
            scores = np.empty(n_rows)
            for half in np.array_split(shuffled, 2):
                scores[half] = method.scores(method.hull_of(matrix[half])).efficiency
            return scores

        refits = parallel.map_tasks(score_in_halves, range(SPLITS), "Refitting to half the firms")
        return cls(efficiency, np.array(list(refits)), _convergence_rate(method, n_quantities))

    def interval_of_mean(self) -> IntervalAtLevel:
        """The interval of mean efficiency, which is centred on the mean score less its bias."""
        n_rows = len(self.efficiency)
        biases = (self.scores_in_halves - self.efficiency) / (2**self.rate - 1)
        corrected = self.efficiency - biases.mean(axis=0)

        effective_rows = min(n_rows, n_rows ** (2 * self.rate))
        sampling_variance = corrected.var(ddof=1) / effective_rows
        splitting_variance = biases.mean(axis=1).var(ddof=1) / SPLITS
        std_error = math.sqrt(sampling_variance + splitting_variance)
        return functools.partial(symmetric, corrected.mean(), std_error, math.inf)

    def bias_in_logs(self) -> float:
        """By how much the log of a score is too high, on average."""
        return float(np.log(self.scores_in_halves / self.efficiency).mean() / (2**self.rate - 1))


def _convergence_rate(method: Method, n_quantities: int) -> float:
    if not method.is_convex:
        return 1 / n_quantities
    if method.returns == "crs":
        return 2 / n_quantities
    return 2 / (n_quantities + 1)
