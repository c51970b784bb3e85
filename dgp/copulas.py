"""The APS copulas of Amsler, Prokhorov and Schmidt (2021), as in Ryu, sections 1.3.1 and 2.2.

A point of a copula is a row of uniforms (omega_1, omega_2, ...). omega_1 is the rank of technical
inefficiency, and "the others" are the ranks of the allocative errors. omega_1 is uncorrelated with
the others, but correlated with their distance from 1/2. theta_1j sets the strength of that link
for omega_j. Among themselves, the others have a Gaussian copula with correlations rho.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from dgp.draws import EDGE, correlation_matrix
from dgp.errors import InputError

Kind = Literal["A", "B"]

# Rounding can give a singular matrix a tiny positive eigenvalue, so 0 is not enough.
_SMALLEST_EIGENVALUE = 1e-12
# A theta that is at its limit must not be refused because it was rounded up.
_THETA_TOLERANCE = 1e-6
# A suggested theta is cut to four decimals, toward 0, so that it is valid as it is printed.
_SUGGESTION_SCALE = 1e4
# The Gaussian copula's density underflows to 0 in far corners, and the tilt divides by it.
_SMALLEST_DENSITY = 1e-300


def shape(omega: np.ndarray, kind: Kind) -> np.ndarray:
    """Return the factor by which an allocative argument enters the density (Ryu, section 1.3.1)."""
    if kind == "A":
        return 1 - 12 * (omega - 0.5) ** 2
    return 1 - 4 * np.abs(omega - 0.5)


def theta_limit(kind: Kind, rho: float | np.ndarray = 0.0) -> float:
    """Return the largest value of |theta_12| + |theta_13| (Ryu, footnote 13 of chapter 1).

    It is the limit for two inputs, times the Gaussian copula's density one standard deviation
    along an axis. If ``rho`` is a matrix of correlations, for more inputs, the geometric mean of
    that density over the axes is used.

    >>> round(theta_limit("A", rho=0.8137), 3)
    0.323
    """
    if isinstance(rho, np.ndarray) and rho.ndim > 0:
        matrix = rho
    else:
        matrix = correlation_matrix(float(rho), 2)
    excess_precision = np.linalg.inv(matrix).diagonal().mean() - 1
    gaussian_density = math.exp(-excess_precision / 2) / math.sqrt(np.linalg.det(matrix))
    limit_for_two_inputs = 0.5 if kind == "A" else 1.0
    return gaussian_density * limit_for_two_inputs


@dataclass(frozen=True)
class APSCopula:
    """APS-2 with one ``theta``, APS-3 with two and a Gaussian copula of correlation ``rho``, etc.

    With more, ``rho`` is common to all pairs, or lists them: (2, 3), (2, 4), ..., (3, 4), ...
    Points are rows ``(omega_1, omega_2, ...)``. Given the others, omega_1 has density
    ``1 + k (1 - 2 omega_1)``, where k is called the tilt. As printed, APS-3 has |k| > 1, a negative
    density, in two corners. Here k is clipped to [-1, 1], which changes nothing wherever the
    printed density is valid.

    >>> APSCopula(theta=[0.4]).density(np.array([[0.25, 0.5]]))
    array([1.2])
    """

    theta: Sequence[float]
    rho: float | Sequence[float] = 0.0
    kind: Kind = "A"

    def __post_init__(self) -> None:
        if self.kind not in ("A", "B"):
            raise InputError(f"{self.kind!r} is not valid. Choose 'A' or 'B'.", "kind")
        if len(self.theta) == 0:
            raise InputError("give one value for APS-2, two for APS-3, and so on.", "theta")
        self._check_rho()
        self._check_theta_limit()

    def _check_rho(self) -> None:
        n_others = len(self.theta)
        n_pairs = math.comb(n_others, 2)
        if np.size(self.rho) not in (1, n_pairs):
            raise InputError(f"give one value, or one for each of the {n_pairs} pairs.", "rho")
        if not np.all(np.abs(self.rho) < 1) or (n_others == 1 and np.any(self.rho)):
            raise InputError("it must lie inside (-1, 1), and be 0 for APS-2.", "rho")
        _require_positive_definite(self.correlations, "rho")

    def _check_theta_limit(self) -> None:
        total = sum(map(abs, self.theta))
        limit = theta_limit(self.kind, self.correlations)
        if total <= limit + _THETA_TOLERANCE:
            return

        shrunk = [theta * limit / total for theta in self.theta]
        nearest = [math.trunc(theta * _SUGGESTION_SCALE) / _SUGGESTION_SCALE for theta in shrunk]
        suggestion = nearest if len(nearest) > 1 else nearest[0]
        raise InputError(
            f"absolute values add up to {total:g}, above the limit of {limit:.4g} for this "
            f"copula. The nearest valid value is {suggestion}.",
            "theta",
        )

    @cached_property
    def correlations(self) -> np.ndarray:
        """The correlation matrix of the Gaussian copula that links omega_2, omega_3, ...."""
        return correlation_matrix(self.rho, len(self.theta))

    def tilt(self, others: np.ndarray, *, clip: bool = True) -> np.ndarray:
        """Return the tilt k = h / c_23 at rows ``(omega_2, ...)`` (Ryu, section 2.2.1.1).

        h is the sum of theta_1j times ``shape(omega_j)``, and c_23 the Gaussian copula's density.
        """
        h = shape(others, self.kind) @ np.asarray(self.theta, dtype=float)
        k = h / np.maximum(self._gaussian_density(others), _SMALLEST_DENSITY)
        return np.clip(k, -1, 1) if clip else k

    def density(self, omega: np.ndarray) -> np.ndarray:
        """Return the copula's density, c_12 or c_123 (Ryu, section 1.3.1)."""
        return self._gaussian_density(omega[:, 1:]) * self.conditional_density(omega)

    def conditional_density(self, omega: np.ndarray) -> np.ndarray:
        """Return the density of omega_1 given the others (Ryu, sections 2.A.1 and 2.2.1.1)."""
        omega_1, others = omega[:, 0], omega[:, 1:]
        return 1 + self.tilt(others) * (1 - 2 * omega_1)

    def conditional_cdf(self, omega: np.ndarray) -> np.ndarray:
        """Return the distribution function of omega_1 given the others.

        This is C_1|2 or C_1|23 (Ryu, sections 2.A.1 and 2.2.1.1).
        """
        omega_1, others = omega[:, 0], omega[:, 1:]
        return omega_1 * (1 + self.tilt(others) * (1 - omega_1))

    def rosenblatt(self, omega: np.ndarray) -> np.ndarray:
        """Map points of the copula to independent uniforms (Ryu, section 1.3.2).

        The columns are C_1|23, C_2|3 and omega_3, or C_1|2 and omega_2.
        """
        zeta = np.array(omega, dtype=float)
        zeta[:, 0] = self.conditional_cdf(omega)
        if len(self.theta) > 1:
            correlated = ndtri(omega[:, 1:])
            independent = correlated @ np.linalg.inv(self._mixing_matrix)[:, :-1]
            zeta[:, 1:-1] = ndtr(independent)
        return zeta

    def inverse_rosenblatt(self, zeta: np.ndarray) -> np.ndarray:
        """Map independent uniforms to points of the copula (Ryu, sections 2.2.2 and 2.A.2)."""
        omega = np.clip(np.array(zeta, dtype=float), EDGE, 1 - EDGE)
        if len(self.theta) > 1:
            independent = ndtri(omega[:, 1:])
            correlated = independent @ self._mixing_matrix[:, :-1]
            omega[:, 1:-1] = np.clip(ndtr(correlated), EDGE, 1 - EDGE)

        # Solve conditional_cdf = zeta_1, a quadratic in omega_1, in a form that holds at k = 0.
        zeta_1 = omega[:, 0]
        k = self.tilt(omega[:, 1:])
        discriminant = np.maximum((1 + k) ** 2 - 4 * k * zeta_1, 0)
        omega[:, 0] = np.minimum(2 * zeta_1 / (1 + k + np.sqrt(discriminant)), 1 - EDGE)
        return omega

    @cached_property
    def _mixing_matrix(self) -> np.ndarray:
        """The triangular matrix that turns rows of independent normals into correlated ones.

        It is a Cholesky factor in reverse order, so it leaves the last normal as it is.
        """
        return np.linalg.cholesky(self.correlations[::-1, ::-1])[::-1, ::-1].T

    def _gaussian_density(self, others: np.ndarray) -> np.ndarray:
        """Return the density c_23 of the Gaussian copula at rows ``(omega_2, ...)``."""
        if not np.any(self.rho):
            return np.ones(len(others))
        normals = ndtri(others)
        excess_precision = np.linalg.inv(self.correlations) - np.eye(len(self.theta))
        quadratic_form = np.einsum("ij,ij->i", normals @ excess_precision, normals)
        root_of_determinant = self._mixing_matrix.diagonal().prod()
        return np.exp(-quadratic_form / 2) / root_of_determinant


def _require_positive_definite(correlations: np.ndarray, key: str) -> None:
    """Refuse a matrix of correlations that is impossible, and blame the setting ``key``."""
    smallest_eigenvalue = np.linalg.eigvalsh(correlations)[0]
    if not smallest_eigenvalue > _SMALLEST_EIGENVALUE:
        raise InputError("no variables can have these correlations. Give weaker ones.", key)
