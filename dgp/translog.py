"""The translog cost function and Kumbhakar's allocative terms (Ryu, eq. 1.2.2).

y holds a firm's outputs and w its input prices. xi is its allocative inefficiency: it chooses
inputs as if the price of input j were the shadow price w_j exp(xi_j), with xi_1 = 0. That adds
g(xi) to its log cost, and h_j(xi) to the cost share of input j.
"""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np


def coefficient_names(n_outputs: int, n_inputs: int, trend: bool = False) -> list[str]:
    """Name the free coefficients. Those of the last price follow from homogeneity.

    A trend t enters as the log of one more output would.

    >>> coefficient_names(1, 2)
    ['beta_0', 'beta_y1', 'beta_y1y1', 'beta_w1', 'beta_w1w1', 'beta_y1w1']
    """
    outputs = [f"y{m}" for m in range(1, n_outputs + 1)]
    if trend:
        outputs.append("t")
    prices = [f"w{j}" for j in range(1, n_inputs)]

    interactions = [output + price for output, price in itertools.product(outputs, prices)]
    terms = ["0", *outputs, *_products(outputs), *prices, *_products(prices), *interactions]
    return [f"beta_{term}" for term in terms]


def _products(variables: list[str]) -> list[str]:
    """Name the squares and cross products of some variables."""
    return ["".join(pair) for pair in itertools.combinations_with_replacement(variables, 2)]


def pair_names(stem: str, size: int) -> list[str]:
    """Name the correlations among ``size`` errors, which belong to inputs 2 and up.

    >>> pair_names("rho_e", 2), pair_names("rho_e", 3)
    (['rho_e'], ['rho_e23', 'rho_e24', 'rho_e34'])
    """
    if size == 2:
        return [stem]
    inputs = range(2, size + 2)
    return [f"{stem}{j}{k}" for j, k in itertools.combinations(inputs, 2)]


def symmetric(upper: np.ndarray, size: int) -> np.ndarray:
    """Build the symmetric matrix whose upper triangle, row by row, is ``upper``."""
    return np.asarray(upper, dtype=float)[_positions_in_triangle(size)]


@functools.cache
def _positions_in_triangle(size: int) -> np.ndarray:
    """Give each entry of a symmetric matrix its position in the flattened upper triangle."""
    rows, columns = np.triu_indices(size)
    positions = np.empty((size, size), dtype=int)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return positions


def _upper_triangle_rows(matrix: np.ndarray) -> list[np.ndarray]:
    return [row[i:] for i, row in enumerate(matrix)]


@dataclass(frozen=True)
class Translog:
    """A cost function that is symmetric and homogeneous of degree one in prices.

    ``y`` and ``w`` are the coefficients of the log outputs and the log prices. ``yy``, ``ww`` and
    ``yw`` are the matrices of coefficients of their products.

    Arrays of data have one row per firm. ``shares`` are the optimal cost shares, and ``xi`` has a
    column for each input but the first.
    """

    intercept: float
    y: np.ndarray
    yy: np.ndarray
    w: np.ndarray
    ww: np.ndarray
    yw: np.ndarray

    @classmethod
    def from_free(cls, free: np.ndarray, n_outputs: int, n_inputs: int) -> Self:
        """Build the function from the coefficients that ``coefficient_names`` lists."""
        free = np.asarray(free, dtype=float)
        n_ratios = n_inputs - 1
        n_output_products = n_outputs * (n_outputs + 1) // 2
        n_ratio_products = n_ratios * (n_ratios + 1) // 2
        block_sizes = [1, n_outputs, n_output_products, n_ratios, n_ratio_products]
        bounds = [0, *itertools.accumulate(block_sizes), len(free)]
        blocks = [free[start:stop] for start, stop in itertools.pairwise(bounds)]
        intercept, y, yy, w, ww, yw = blocks

        # The free coefficients are those of the log ratio of each price to the last.
        prices_to_ratios = np.eye(n_ratios, n_inputs)
        prices_to_ratios[:, -1] = -1
        return cls(
            intercept=intercept[0],
            y=y,
            yy=symmetric(yy, n_outputs),
            w=np.concatenate([w, [1 - w.sum()]]),
            ww=prices_to_ratios.T @ symmetric(ww, n_ratios) @ prices_to_ratios,
            yw=yw.reshape(n_outputs, n_ratios) @ prices_to_ratios,
        )

    def free(self) -> np.ndarray:
        """Return the free coefficients, in the order of ``coefficient_names``."""
        yy = _upper_triangle_rows(self.yy)
        ww = _upper_triangle_rows(self.ww[:-1, :-1])
        return np.concatenate([[self.intercept], self.y, *yy, self.w[:-1], *ww, *self.yw[:, :-1]])

    def with_inputs(self, order: np.ndarray) -> Self:
        """Return the same function, with its inputs taken in this order."""
        return replace(
            self, w=self.w[order], ww=self.ww[np.ix_(order, order)], yw=self.yw[:, order]
        )

    def log_cost(self, log_outputs: np.ndarray, log_prices: np.ndarray) -> np.ndarray:
        """Return the log of the least cost, ln C(y, w) of Ryu's eq. 1.2.2."""
        output_weights = self.y + 0.5 * log_outputs @ self.yy + log_prices @ self.yw.T
        price_weights = self.w + 0.5 * log_prices @ self.ww
        output_terms = _row_dot(output_weights, log_outputs)
        price_terms = _row_dot(price_weights, log_prices)
        return self.intercept + output_terms + price_terms

    def shares(self, log_outputs: np.ndarray, log_prices: np.ndarray) -> np.ndarray:
        """Return the optimal cost shares, s_j(y, w) of Ryu's eq. 1.2.2."""
        return self.w + log_prices @ self.ww + log_outputs @ self.yw

    def cost_elasticities(self, log_outputs: np.ndarray, log_prices: np.ndarray) -> np.ndarray:
        """Return the derivatives of log cost in each log output."""
        return self.y + log_outputs @ self.yy + log_prices @ self.yw.T

    def allocative_cost(self, shares: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Return what the wrong mix of inputs adds to log cost, g(xi) of Ryu's eq. 1.2.2.

        It is NaN where the sum inside its logarithm is not positive.
        """
        total_spending = self._spending(shares, xi).sum(axis=-1)
        log_total_spending = np.log(np.where(total_spending > 0, total_spending, np.nan))
        rise_in_log_shadow_cost = _row_dot(shares[..., 1:] + 0.5 * xi @ self.ww[1:, 1:], xi)
        return rise_in_log_shadow_cost + log_total_spending

    def share_deviations(self, shares: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Return what the wrong mix adds to every input's share, h_j(xi) of Ryu's eq. 1.2.2."""
        spending = self._spending(shares, xi)
        return spending / spending.sum(axis=-1, keepdims=True) - shares

    def curvature(self, shares: np.ndarray) -> np.ndarray:
        """Return the Hessian of cost in prices, scaled by w_j w_k / C, without the first input.

        It is also the derivative of h at xi = 0.
        """
        later_shares = shares[:, 1:, None]
        outer_products = later_shares * later_shares.transpose(0, 2, 1)
        diagonals = later_shares * np.eye(later_shares.shape[1])
        return self.ww[1:, 1:] + outer_products - diagonals

    def is_concave(self, shares: np.ndarray) -> np.ndarray:
        """Tell whether cost is concave in prices at each row of optimal shares."""
        largest_eigenvalues = np.linalg.eigvalsh(self.curvature(shares))[:, -1]
        return largest_eigenvalues <= 0

    def _spending(self, shares: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Return what is really paid for each input, as a share of the cost at shadow prices."""
        spending = shares + xi @ self.ww[1:]
        spending[..., 1:] *= np.exp(-xi)
        return spending


def _row_dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the dot product of each row of ``left`` with the same row of ``right``."""
    return np.einsum("...j,...j->...", left, right)
