"""Least squares, with errors that name collinear columns."""

import copy
import functools
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.linalg import lapack

from dgp.errors import InputError, listing

# A column is collinear if the earlier ones leave less than this fraction of its length, which is
# then mostly rounding error.
COLLINEAR = 1e-9
# An earlier column is named in the message if it supplies more than this fraction of that length.
LEAST_CONTRIBUTION = 1e-6
# Squared residuals below this fraction of the squared response are only rounding error.
EXACT_FIT = 1e-22


@functools.cache
def upper_triangle(size: int) -> np.ndarray:
    """Ones on and above the diagonal. Multiplying by it is several times quicker than np.triu."""
    return np.triu(np.ones((size, size)))


def orthonormalizer(
    x: np.ndarray, names: Sequence[str], reference: np.ndarray | None = None, within: str = "firms"
) -> np.ndarray:
    """The matrix T for which x T has orthonormal columns. Collinear columns are an error.

    If x has had its means ``within`` firms or periods removed, pass the original as ``reference``.
    What is left of each column is then judged against its original length.
    """
    n_columns = x.shape[1]
    if n_columns == 0:
        return np.empty((0, 0))

    # R of x = QR. Its diagonal has what the earlier columns leave of each column's length.
    triangle = lapack.dgeqrf(x)[0][:n_columns]
    triangle *= upper_triangle(n_columns)[: len(triangle)]

    original = triangle if reference is None else reference
    lengths = np.sqrt(np.einsum("ij,ij->j", original, original))
    is_collinear = np.abs(triangle.diagonal()) <= COLLINEAR * lengths
    if is_collinear.any():
        column = int(is_collinear.argmax())
        partners = _columns_explaining(column, triangle, lengths)
        if partners:
            fault = f"is collinear with {listing([names[k] for k in partners])}"
        elif reference is None:
            fault = "is always 0"
        else:
            fault = f"does not vary within {within}"
        raise InputError(f"{names[column]} {fault}, so it cannot be estimated. Leave it out.")
    return lapack.dtrtri(triangle)[0]


def _columns_explaining(column: int, triangle: np.ndarray, lengths: np.ndarray) -> list[int]:
    """The earlier columns of which a collinear column is a combination."""
    coefficients = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
    contributions = np.abs(coefficients * lengths[:column])
    return np.flatnonzero(contributions > LEAST_CONTRIBUTION * lengths[column]).tolist()


class LeastSquares:
    """The regression of y on x, solved in orthonormal coordinates.

    ``basis`` is ``x @ transform``, and has orthonormal columns. ``ssr`` is the sum of squared
    residuals, ``sigma`` their root mean square, and ``is_exact`` whether they are only rounding
    error. For ``reference``, see ``orthonormalizer``.
    """

    def __init__(
        self,
        y: np.ndarray,
        x: np.ndarray,
        names: Sequence[str],
        reference: np.ndarray | None = None,
    ) -> None:
        self.transform = orthonormalizer(x, names, reference)
        self.basis = (self.transform.T @ x.T).T  # so that each column is contiguous in memory
        self._solve(y)

    def refitted(self, y: np.ndarray) -> Self:
        """The regression of another response on the same regressors."""
        regression = copy.copy(self)
        regression._solve(y)
        return regression

    def _solve(self, y: np.ndarray) -> None:
        coordinates = y @ self.basis
        self.coefficients = self.transform @ coordinates
        self.residuals = y - self.basis @ coordinates
        self.ssr = float(self.residuals @ self.residuals)
        self.is_exact = self.ssr <= EXACT_FIT * float(y @ y)
        self.sigma = math.sqrt(self.ssr / len(y))

    @property
    def loglik(self) -> float:
        """The normal log-likelihood at its maximum."""
        return -len(self.residuals) * (math.log(2 * math.pi * self.sigma**2) + 1) / 2

    def root(self, sigma: float) -> np.ndarray:
        """R, where R'R is the classical covariance if the disturbance has the SD ``sigma``."""
        return sigma * self.transform.T

    def require_noise(self) -> None:
        """Raise an error if the regressors leave nothing to explain."""
        if self.is_exact:
            raise InputError(
                "the regressors fit the response exactly. Is it among them?", "formula"
            )
