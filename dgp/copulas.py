"""The APS copulas of Amsler, Prokhorov and Schmidt (2021), as in Ryu, sections 1.3.1 and 2.2.

The first argument is uncorrelated with the others, but correlated with their distance from 1/2.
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


def shape(omega: np.ndarray, kind: Kind) -> np.ndarray:
    """The factor through which an allocative argument enters the density (Ryu, section 1.3.1)."""
    return 1 - 12 * (omega - 0.5) ** 2 if kind == "A" else 1 - 4 * np.abs(omega - 0.5)


def theta_limit(kind: Kind, rho: float | np.ndarray = 0.0) -> float:
    """The largest value of |theta_12| + |theta_13| (Ryu, footnote 13 of chapter 1).

    His factor is the Gaussian copula's density one standard deviation along an axis. Given a
    matrix of correlations for more inputs, this takes its geometric mean over the axes.

    >>> round(theta_limit("A", rho=0.8137), 3)
    0.323
    """
    matrix = rho if isinstance(rho, np.ndarray) and rho.ndim else correlation_matrix(float(rho), 2)
    excess = np.linalg.inv(matrix).diagonal().mean() - 1
    return math.exp(-excess / 2) / math.sqrt(np.linalg.det(matrix)) * (0.5 if kind == "A" else 1.0)


@dataclass(frozen=True)
class APSCopula:
    """APS-2 with one ``theta``, APS-3 with two and a Gaussian copula of correlation ``rho``, etc.

    With more, ``rho`` is common to all pairs, or lists them: (2, 3), (2, 4), ..., (3, 4), ...
    Points are rows ``(omega_1, omega_2, ...)``. Given the others, omega_1 has density
    ``1 + k (1 - 2 omega_1)``. As printed, APS-3 has |k| > 1, a negative density, in two corners.
    Here k is clipped to [-1, 1], which changes nothing wherever the printed density is valid.

    >>> APSCopula(theta=[0.4]).density(np.array([[0.25, 0.5]]))
    array([1.2])
    """

    theta: Sequence[float]
    rho: float | Sequence[float] = 0.0
    kind: Kind = "A"

    def __post_init__(self) -> None:
        if self.kind not in ("A", "B"):
            raise InputError(f"{self.kind!r} is not valid. Choose 'A' or 'B'.", "kind")
        count = len(self.theta)
        if count == 0:
            raise InputError("give one value for APS-2, two for APS-3, and so on.", "theta")
        if np.size(self.rho) not in (1, pairs := count * (count - 1) // 2):
            raise InputError(f"give one value, or one for each of the {pairs} pairs.", "rho")
        if not np.all(np.abs(self.rho) < 1) or (np.any(self.rho) and count == 1):
            raise InputError("it must lie inside (-1, 1), and be 0 for APS-2.", "rho")
        if not np.linalg.eigvalsh(self.correlations)[0] > 1e-12:
            raise InputError("no variables can have these correlations. Give weaker ones.", "rho")
        size, limit = sum(map(abs, self.theta)), theta_limit(self.kind, self.correlations)
        if not size <= limit + 1e-6:
            nearest = [math.trunc(value * limit / size * 1e4) / 1e4 for value in self.theta]
            raise InputError(
                f"absolute values add up to {size:g}, above the limit of {limit:.4g} for this "
                f"copula. The nearest valid value is {nearest if nearest[1:] else nearest[0]}.",
                "theta",
            )

    @cached_property
    def correlations(self) -> np.ndarray:
        """The Gaussian copula's matrix."""
        return correlation_matrix(self.rho, len(self.theta))

    def tilt(self, others: np.ndarray, *, clip: bool = True) -> np.ndarray:
        """k = h / c_23 at rows ``(omega_2, ...)`` (Ryu, section 2.2.1.1)."""
        h = shape(others, self.kind) @ np.asarray(self.theta, dtype=float)
        k = h / np.maximum(self._others_density(others), 1e-300)
        return np.clip(k, -1, 1) if clip else k

    def density(self, omega: np.ndarray) -> np.ndarray:
        """c_12 or c_123 (Ryu, section 1.3.1)."""
        return self._others_density(omega[:, 1:]) * self.conditional_density(omega)

    def conditional_density(self, omega: np.ndarray) -> np.ndarray:
        """The density of omega_1 given the others (Ryu, sections 2.A.1 and 2.2.1.1)."""
        return 1 + self.tilt(omega[:, 1:]) * (1 - 2 * omega[:, 0])

    def conditional_cdf(self, omega: np.ndarray) -> np.ndarray:
        """C_1|2 or C_1|23 (Ryu, sections 2.A.1 and 2.2.1.1)."""
        return omega[:, 0] * (1 + self.tilt(omega[:, 1:]) * (1 - omega[:, 0]))

    def rosenblatt(self, omega: np.ndarray) -> np.ndarray:
        """Map points of the copula to independent uniforms (Ryu, section 1.3.2).

        The columns are C_1|23, C_2|3 and omega_3, or C_1|2 and omega_2.
        """
        zeta = np.array(omega, dtype=float)
        zeta[:, 0] = self.conditional_cdf(omega)
        if len(self.theta) > 1:
            zeta[:, 1:-1] = ndtr(ndtri(omega[:, 1:]) @ np.linalg.inv(self._mixer)[:, :-1])
        return zeta

    def inverse_rosenblatt(self, zeta: np.ndarray) -> np.ndarray:
        """Map independent uniforms to points of the copula (Ryu, sections 2.2.2 and 2.A.2)."""
        omega = np.clip(np.array(zeta, dtype=float), EDGE, 1 - EDGE)
        if len(self.theta) > 1:
            mixed = ndtri(omega[:, 1:]) @ self._mixer[:, :-1]
            omega[:, 1:-1] = np.clip(ndtr(mixed), EDGE, 1 - EDGE)
        k, first = self.tilt(omega[:, 1:]), omega[:, 0]
        root = np.sqrt(np.maximum((1 + k) ** 2 - 4 * k * first, 0))
        omega[:, 0] = np.minimum(2 * first / (1 + k + root), 1 - EDGE)
        return omega

    @cached_property
    def _mixer(self) -> np.ndarray:
        """Turns rows of independent normals into correlated ones, and leaves the last as it is."""
        return np.linalg.cholesky(self.correlations[::-1, ::-1])[::-1, ::-1].T

    def _others_density(self, others: np.ndarray) -> np.ndarray:
        if not np.any(self.rho):
            return np.ones(len(others))
        scores, excess = ndtri(others), np.linalg.inv(self.correlations) - np.eye(len(self.theta))
        exponent = np.einsum("ij,ij->i", scores @ excess, scores)
        return np.exp(-exponent / 2) / self._mixer.diagonal().prod()
