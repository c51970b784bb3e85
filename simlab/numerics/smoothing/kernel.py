"""The Gaussian kernel matrix, as an operator that is never built whole unless it is small."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

# No entry of the factored matrix is off by more than this.
FACTOR_ERROR = 1e-13
MAX_RANK = 1000
BLOCK_ENTRIES = 5_000_000
KEPT_ENTRIES = 50_000_000


class Kernel:
    """exp(-|a - b|^2 / 2) between points and the sample, both in units of the bandwidths.

    At the sample's own points and usual bandwidths, the matrix has a rank of a few hundred to
    within rounding, so it is kept as a pivoted Cholesky factor. Other rows are exact.
    """

    def __init__(self, sample: np.ndarray, points: np.ndarray | None = None) -> None:
        self._sample, self._points = sample, sample if points is None else points
        self._factor = _factor(sample) if points is None else None
        self.make_exact(np.arange(len(self._points) if self._factor is None else 0))

    @property
    def is_factored(self) -> bool:
        """Whether rows are approximated, unless they were made exact."""
        return self._factor is not None

    def make_exact(self, rows: np.ndarray) -> None:
        """Compute these rows, and only these, entry by entry."""
        self._exact, self._kept = rows, []
        if len(rows) * len(self._sample) <= KEPT_ENTRIES:
            self._kept = list(self._blocks())

    def rows(self, chosen: np.ndarray) -> np.ndarray:
        """Some rows of the matrix."""
        return _gaussian(self._points[chosen], self._sample)

    def times(self, values: np.ndarray) -> np.ndarray:
        """K values."""
        if self._factor is None:
            result = np.empty((len(self._points), values.shape[1]))
        else:
            result = self._factor.T @ (self._factor @ values)
        for rows, block in self._kept or self._blocks():
            result[rows] = block @ values
        return result

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        """K' values."""
        result = np.zeros((len(self._sample), values.shape[1]))
        if self._factor is not None:
            factored = values.copy()
            factored[self._exact] = 0
            result += self._factor.T @ (self._factor @ factored)
        for rows, block in self._kept or self._blocks():
            result += block.T @ values[rows]
        return result

    def _blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        size = max(1, BLOCK_ENTRIES // len(self._sample))
        for start in range(0, len(self._exact), size):
            rows = self._exact[start : start + size]
            yield rows, self.rows(rows)


def _gaussian(points: np.ndarray, sample: np.ndarray) -> np.ndarray:
    squares = cdist(points, sample, "sqeuclidean")
    squares *= -0.5
    # Subnormal numbers would slow every later product many times over.
    return np.exp(np.maximum(squares, -200, out=squares), out=squares)


def _factor(sample: np.ndarray) -> np.ndarray | None:
    """F with K = F'F, or None if it would have too many rows to save anything."""
    factor = np.empty((min(len(sample) // 4, MAX_RANK), len(sample)))
    unexplained = np.ones(len(sample))
    for rank in range(len(factor)):
        pivot = int(unexplained.argmax())
        if unexplained[pivot] < FACTOR_ERROR:
            return factor[:rank].copy()
        row = _gaussian(sample[pivot : pivot + 1], sample)[0] - factor[:rank, pivot] @ factor[:rank]
        factor[rank] = row / np.sqrt(unexplained[pivot])
        unexplained -= factor[rank] ** 2
    return None
