"""Logit choice among a market's products and an outside good (Ryu, section 3.2.2)."""

import itertools

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

# A probability that has rounded to 1 would make the loss from removing its product infinite.
_LARGEST_PROBABILITY = 1 - 1e-16


class Choices:
    """The choices of consumers whose utility from a product is delta + tastes @ eta.

    Each row is a product in a market. ``delta`` is its mean utility, and ``market`` has codes
    from 0. ``tastes`` has a column for each random coefficient: its characteristic times its sigma.
    With no columns, this is the plain logit.

    eta is standard normal across consumers. Means over it use a Gauss-Hermite product rule, with
    ``nodes`` points in each dimension. ``shares`` has each product's share of its market.
    """

    def __init__(
        self, delta: np.ndarray, market: np.ndarray, tastes: np.ndarray, nodes: int
    ) -> None:
        self._eta, self._weights = _product_rule(nodes, dimensions=tastes.shape[1])
        utility = delta[:, None] + tastes @ self._eta

        # Each market's log of the sum of exp(utility) starts at 0, the outside good's utility.
        self._log_sums = np.zeros((market.max() + 1, len(self._weights)))
        np.logaddexp.at(self._log_sums, market, utility)

        self._probabilities = np.exp(utility - self._log_sums[market])
        self.shares = self._probabilities @ self._weights

    def inclusive_values(self) -> np.ndarray:
        """Return each market's expected greatest utility: eq. 3.4.1's S, before division by alpha.

        The paper's sum leaves out the outside good. This one has it, since depositors can still
        choose it.
        """
        return self._log_sums @ self._weights

    def removal_losses(self) -> np.ndarray:
        """Return, for each product, the fall in the inclusive value if it alone were removed."""
        probabilities = np.minimum(self._probabilities, _LARGEST_PROBABILITY)
        return -np.log1p(-probabilities) @ self._weights

    def semi_elasticities(self, delta_slopes: np.ndarray, taste_slopes: np.ndarray) -> np.ndarray:
        """Return d ln s_j / d p_j from the derivatives of delta and of the tastes in the price."""
        utility_slopes = delta_slopes[:, None] + taste_slopes @ self._eta
        probability_slopes = utility_slopes * self._probabilities * (1 - self._probabilities)
        return probability_slopes @ self._weights / self.shares


def _product_rule(nodes: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points, as columns, and the weights for a mean over independent normals."""
    points, weights = hermegauss(nodes)
    weights = weights / weights.sum()
    combinations = np.array(list(itertools.product(range(nodes), repeat=dimensions)), dtype=int)
    return points[combinations].T, weights[combinations].prod(axis=1)
