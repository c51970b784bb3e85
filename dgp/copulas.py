"""The APS copulas of Amsler, Prokhorov and Schmidt (2021), as in Ryu, sections 1.3.1 and 2.2.

The first argument is uncorrelated with the others, but correlated with their distance from 1/2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from dgp.draws import EDGE
from dgp.errors import InputError

Kind = Literal["A", "B"]


def shape(omega: np.ndarray, kind: Kind) -> np.ndarray:
    """The factor through which an allocative argument enters the density (Ryu, section 1.3.1)."""
    return 1 - 12 * (omega - 0.5) ** 2 if kind == "A" else 1 - 4 * np.abs(omega - 0.5)


def theta_limit(kind: Kind, rho: float = 0.0) -> float:
    """The largest value of |theta_12| + |theta_13| (Ryu, footnote 13 of chapter 1).

    >>> round(theta_limit("A", rho=0.8137), 3)
    0.323
    """
    spread = 1 - rho**2
    return math.exp(-(rho**2) / (2 * spread)) / math.sqrt(spread) * (0.5 if kind == "A" else 1.0)


@dataclass(frozen=True)
class APSCopula:
    """APS-2 with one ``theta``, or APS-3 with two and a Gaussian copula of correlation ``rho``.

    Points are rows ``(omega_1, omega_2[, omega_3])``. Given the others, omega_1 has density
    ``1 + k (1 - 2 omega_1)``. As printed, APS-3 has |k| > 1, a negative density, in two corners.
    Here k is clipped to [-1, 1], which changes nothing wherever the printed density is valid.

    >>> APSCopula(theta=[0.4]).density(np.array([[0.25, 0.5]]))
    array([1.2])
    """

    theta: Sequence[float]
    rho: float = 0.0
    kind: Kind = "A"

    def __post_init__(self) -> None:
        if self.kind not in ("A", "B"):
            raise InputError(f"{self.kind!r} is not valid. Choose 'A' or 'B'.", "kind")
        if len(self.theta) not in (1, 2):
            raise InputError("give one value for APS-2 or two for APS-3.", "theta")
        if not abs(self.rho) < 1 or (self.rho and len(self.theta) == 1):
            raise InputError("it must lie inside (-1, 1), and be 0 for APS-2.", "rho")
        size, limit = sum(map(abs, self.theta)), theta_limit(self.kind, self.rho)
        if not size <= limit + 1e-6:
            nearest = [math.trunc(value * limit / size * 1e4) / 1e4 for value in self.theta]
            raise InputError(
                f"absolute values add up to {size:g}, above the limit of {limit:.4g} for this "
                f"copula. The nearest valid value is {nearest if nearest[1:] else nearest[0]}.",
                "theta",
            )

    def tilt(self, others: np.ndarray, *, clip: bool = True) -> np.ndarray:
        """k = h / c_23 at rows ``(omega_2[, omega_3])`` (Ryu, section 2.2.1.1)."""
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
        if len(self.theta) == 2:
            second, third = ndtri(omega[:, 1:]).T
            zeta[:, 1] = ndtr((second - self.rho * third) / math.sqrt(1 - self.rho**2))
        return zeta

    def inverse_rosenblatt(self, zeta: np.ndarray) -> np.ndarray:
        """Map independent uniforms to points of the copula (Ryu, sections 2.2.2 and 2.A.2)."""
        omega = np.clip(np.array(zeta, dtype=float), EDGE, 1 - EDGE)
        if len(self.theta) == 2:
            second, third = ndtri(omega[:, 1:]).T
            mixed = self.rho * third + math.sqrt(1 - self.rho**2) * second
            omega[:, 1] = np.clip(ndtr(mixed), EDGE, 1 - EDGE)
        k, first = self.tilt(omega[:, 1:]), omega[:, 0]
        root = np.sqrt(np.maximum((1 + k) ** 2 - 4 * k * first, 0))
        omega[:, 0] = np.minimum(2 * first / (1 + k + root), 1 - EDGE)
        return omega

    def _others_density(self, others: np.ndarray) -> np.ndarray:
        if not self.rho:
            return np.ones(len(others))
        second, third = ndtri(others).T
        spread = 1 - self.rho**2
        exponent = self.rho**2 * (second**2 + third**2) - 2 * self.rho * second * third
        return np.exp(-exponent / (2 * spread)) / math.sqrt(spread)
