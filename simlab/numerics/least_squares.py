"""Least squares, with errors that name collinear columns."""

import copy
import functools
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.linalg import lapack

from dgp.errors import InputError, listing


@functools.cache
def upper_triangle(size: int) -> np.ndarray:
    """Ones on and above the diagonal. Multiplying by it is several times quicker than np.triu."""
    return np.triu(np.ones((size, size)))


def orthonormalizer(
    x: np.ndarray, names: Sequence[str], reference: np.ndarray | None = None, within: str = "firms"
) -> np.ndarray:
    """The matrix T for which x T has orthonormal columns. Collinear columns are an error.

    A column is lost when what is left of it is negligible beside that of ``reference``.
    """
    if not x.shape[1]:
        return np.empty((0, 0))
    triangle = lapack.dgeqrf(x)[0][: x.shape[1]]
    triangle *= upper_triangle(x.shape[1])[: len(triangle)]
    measured = triangle if reference is None else reference
    sizes = np.sqrt(np.einsum("ij,ij->j", measured, measured))
    lost = np.abs(triangle.diagonal()) <= 1e-9 * sizes
    if lost.any():
        k = int(lost.argmax())
        weights = np.linalg.solve(triangle[:k, :k], triangle[:k, k]) * sizes[:k]
        partners = [n for n, w in zip(names, weights, strict=False) if abs(w) > 1e-6 * sizes[k]]
        how = "is always 0" if reference is None else f"does not vary within {within}"
        how = f"is collinear with {listing(partners)}" if partners else how
        raise InputError(f"{names[k]} {how}, so it cannot be estimated. Leave it out.")
    return lapack.dtrtri(triangle)[0]


class LeastSquares:
    """OLS in orthonormal coordinates."""

    def __init__(
        self,
        y: np.ndarray,
        x: np.ndarray,
        names: Sequence[str],
        reference: np.ndarray | None = None,
    ) -> None:
        self.transform = orthonormalizer(x, names, reference)
        self.basis = (self.transform.T @ x.T).T  # each column in one piece
        self._solve(y)

    def refitted(self, y: np.ndarray) -> Self:
        """Another response on the same regressors."""
        other = copy.copy(self)
        other._solve(y)
        return other

    def _solve(self, y: np.ndarray) -> None:
        coordinates = y @ self.basis
        self.coefficients = self.transform @ coordinates
        self.residuals = y - self.basis @ coordinates
        self.ssr = float(self.residuals @ self.residuals)
        self.exact = self.ssr <= 1e-22 * float(y @ y)
        self.sigma = math.sqrt(self.ssr / len(y))

    @property
    def loglik(self) -> float:
        """The normal log-likelihood at its maximum."""
        return -len(self.residuals) * (math.log(2 * math.pi * self.sigma**2) + 1) / 2

    def root(self, sigma: float) -> np.ndarray:
        """R, where R'R is the classical covariance at this scale of the disturbance."""
        return sigma * self.transform.T

    def require_noise(self) -> None:
        """Check that there is something left to explain."""
        if self.exact:
            raise InputError(
                "the regressors fit the response exactly. Is it among them?", "formula"
            )
