"""Logit choice among a market's products and an outside good (Ryu, section 3.2.2)."""

import itertools

import numpy as np
from numpy.polynomial.hermite_e import hermegauss


class Choices:
    """Utility is delta + tastes @ eta, with eta standard normal, on a Gauss-Hermite product rule.

    ``market`` has codes from 0. ``tastes`` has a column for each random coefficient: its
    characteristic times its sigma. With none, this is the plain logit.
    """

    def __init__(
        self, delta: np.ndarray, market: np.ndarray, tastes: np.ndarray, nodes: int
    ) -> None:
        points, masses = hermegauss(nodes)
        grid = np.array(list(itertools.product(range(nodes), repeat=tastes.shape[1])), dtype=int)
        self._eta, self._weights = points[grid].T, (masses / masses.sum())[grid].prod(axis=1)
        utility = delta[:, None] + tastes @ self._eta
        self._inclusive = np.zeros((market.max() + 1, len(grid)))  # the outside good's utility
        np.logaddexp.at(self._inclusive, market, utility)
        self._probabilities = np.exp(utility - self._inclusive[market])
        self.shares = self._probabilities @ self._weights

    def inclusive_values(self) -> np.ndarray:
        """Each market's expected greatest utility: eq. 3.4.1's S, before division by alpha.

        The paper's sum leaves out the outside good, which depositors can still choose.
        """
        return self._inclusive @ self._weights

    def removal_losses(self) -> np.ndarray:
        """The fall in the inclusive value if that one product were gone, and the rest unchanged."""
        return -np.log1p(-np.minimum(self._probabilities, 1 - 1e-16)) @ self._weights

    def semi_elasticities(self, of_delta: np.ndarray, of_tastes: np.ndarray) -> np.ndarray:
        """d ln s_j / d p_j, given the derivatives of delta and of the tastes in the price."""
        slopes = of_delta[:, None] + of_tastes @ self._eta
        responses = slopes * self._probabilities * (1 - self._probabilities)
        return responses @ self._weights / self.shares
