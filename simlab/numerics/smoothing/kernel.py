"""The Gaussian kernel matrix K, as an operator that is never built whole unless it is small."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.spatial.distance import cdist

# No entry of the factored matrix is off by more than this.
FACTOR_ERROR = 1e-13
# A factor saves too little if it has more rows than this, or than the sample's over LEAST_SAVING.
MAX_RANK = 1000
LEAST_SAVING = 4
# To bound memory, exact rows are computed in blocks of this many entries.
BLOCK_ENTRIES = 5_000_000
# The blocks are stored if they have at most this many entries in all, and else computed anew.
KEPT_ENTRIES = 50_000_000
# Exponents are raised to this, since subnormal numbers would slow every later product many times.
LOWEST_EXPONENT = -200


class Kernel:
    """exp(-|a - b|^2 / 2), with a row for each point a and a column for each b of the sample.

    Both are in units of the bandwidths, and by default the points are the sample's own. At usual
    bandwidths, that matrix has a rank of a few hundred to within rounding, so it is kept as a
    pivoted Cholesky factor. Otherwise every row is exact.
    """

    def __init__(self, sample: np.ndarray, points: np.ndarray | None = None) -> None:
        self._sample = sample
        self._points = sample if points is None else points
        self._factor = _pivoted_cholesky(sample) if points is None else None
        n_exact_rows = 0 if self.is_factored else len(self._points)
        self.make_exact(np.arange(n_exact_rows))

    @property
    def is_factored(self) -> bool:
        """Whether the rows come from a factor, apart from those that were made exact."""
        return self._factor is not None

    def make_exact(self, rows: np.ndarray) -> None:
        """From now on compute these rows, and only these, entry by entry."""
        self._exact = rows
        self._stored_blocks = []
        if len(rows) * len(self._sample) <= KEPT_ENTRIES:
            self._stored_blocks = list(self._computed_blocks())

    def rows(self, indices: np.ndarray) -> np.ndarray:
        """These rows of K, computed exactly."""
        return _gaussian(self._points[indices], self._sample)

    def times(self, values: np.ndarray) -> np.ndarray:
        """The product K @ values."""
        if self._factor is None:
            product = np.empty((len(self._points), values.shape[1]))
        else:
            product = self._factor.T @ (self._factor @ values)
        for rows, block in self._exact_blocks():
            product[rows] = block @ values
        return product

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        """The product K.T @ values."""
        product = np.zeros((len(self._sample), values.shape[1]))
        if self._factor is not None:
            without_exact_rows = values.copy()
            without_exact_rows[self._exact] = 0
            product += self._factor.T @ (self._factor @ without_exact_rows)
        for rows, block in self._exact_blocks():
            product += block.T @ values[rows]
        return product

    def _exact_blocks(self) -> Iterable[tuple[np.ndarray, np.ndarray]]:
        """The exact rows in blocks, each as the rows' indices and their entries."""
        return self._stored_blocks or self._computed_blocks()

    def _computed_blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        rows_in_block = max(1, BLOCK_ENTRIES // len(self._sample))
        for start in range(0, len(self._exact), rows_in_block):
            rows = self._exact[start : start + rows_in_block]
            yield rows, self.rows(rows)


def _gaussian(points: np.ndarray, sample: np.ndarray) -> np.ndarray:
    exponents = cdist(points, sample, "sqeuclidean")
    exponents *= -0.5
    np.maximum(exponents, LOWEST_EXPONENT, out=exponents)
    return np.exp(exponents, out=exponents)


def _pivoted_cholesky(sample: np.ndarray) -> np.ndarray | None:
    """F with K = F'F, or None if it would have too many rows to save anything."""
    most_rows = min(len(sample) // LEAST_SAVING, MAX_RANK)
    factor = np.empty((most_rows, len(sample)))
    unexplained = np.ones(len(sample))  # the diagonal of K - F'F
    for rank in range(most_rows):
        pivot = int(unexplained.argmax())
        if unexplained[pivot] < FACTOR_ERROR:
            return factor[:rank].copy()
        exact_row = _gaussian(sample[pivot : pivot + 1], sample)[0]
        residual_row = exact_row - factor[:rank, pivot] @ factor[:rank]
        factor[rank] = residual_row / np.sqrt(unexplained[pivot])
        unexplained -= factor[rank] ** 2
    return None
