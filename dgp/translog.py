"""The translog cost function and Kumbhakar's allocative terms (Ryu, eq. 1.2.2)."""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np


def coefficient_names(n_outputs: int, n_inputs: int, trend: bool = False) -> list[str]:
    """The free coefficients. The last price's follow from homogeneity.

    A trend t enters as the log of one more output would.

    >>> coefficient_names(1, 2)
    ['beta_0', 'beta_y1', 'beta_y1y1', 'beta_w1', 'beta_w1w1', 'beta_y1w1']
    """
    outputs = [f"y{m}" for m in range(1, n_outputs + 1)] + ["t"] * trend
    prices = [f"w{j}" for j in range(1, n_inputs)]

    def with_products(terms: list[str]) -> list[str]:
        return terms + [a + b for i, a in enumerate(terms) for b in terms[i:]]

    cross = [y + w for y in outputs for w in prices]
    return [f"beta_{t}" for t in ["0", *with_products(outputs), *with_products(prices), *cross]]


def pair_names(stem: str, size: int) -> list[str]:
    """The names of the correlations among errors of inputs 2 and up.

    >>> pair_names("rho_e", 2), pair_names("rho_e", 3)
    (['rho_e'], ['rho_e23', 'rho_e24', 'rho_e34'])
    """
    pairs = itertools.combinations(range(2, size + 2), 2)
    return [stem] if size == 2 else [f"{stem}{a}{b}" for a, b in pairs]


def symmetric(upper: np.ndarray, size: int) -> np.ndarray:
    """The symmetric matrix whose upper triangle, row by row, is ``upper``."""
    return np.asarray(upper, dtype=float)[_places(size)]


@functools.cache
def _places(size: int) -> np.ndarray:
    """Where each entry of a symmetric matrix lies in its upper triangle."""
    places, upper = np.empty((size, size), dtype=int), np.triu_indices(size)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    return places


@dataclass(frozen=True)
class Translog:
    """A cost function that is symmetric and homogeneous of degree one in prices.

    Arrays of data have one row per firm. ``xi`` has a column for each input but the first.
    """

    intercept: float
    y: np.ndarray
    yy: np.ndarray
    w: np.ndarray
    ww: np.ndarray
    yw: np.ndarray

    @classmethod
    def from_free(cls, free: np.ndarray, n_outputs: int, n_inputs: int) -> Self:
        """Complete the coefficients listed by ``coefficient_names``."""
        m, j = n_outputs, n_inputs - 1
        sizes = [1, m, m * (m + 1) // 2, j, j * (j + 1) // 2]
        free, ends = np.asarray(free, dtype=float), [0, *itertools.accumulate(sizes), None]
        intercept, y, yy, w, ww, yw = (free[a:b] for a, b in itertools.pairwise(ends))
        relative = np.eye(j, j + 1)
        relative[:, j] = -1
        return cls(
            intercept=intercept[0],
            y=y,
            yy=symmetric(yy, m),
            w=np.concatenate([w, [1 - w.sum()]]),
            ww=relative.T @ symmetric(ww, j) @ relative,
            yw=yw.reshape(m, j) @ relative,
        )

    def free(self) -> np.ndarray:
        """The reverse of ``from_free``."""
        yy, ww = ([row[i:] for i, row in enumerate(m)] for m in (self.yy, self.ww[:-1, :-1]))
        return np.concatenate([[self.intercept], self.y, *yy, self.w[:-1], *ww, *self.yw[:, :-1]])

    def with_inputs(self, order: np.ndarray) -> Self:
        """The same function, with its inputs taken in this order."""
        return replace(
            self, w=self.w[order], ww=self.ww[np.ix_(order, order)], yw=self.yw[:, order]
        )

    def log_cost(self, log_outputs: np.ndarray, log_prices: np.ndarray) -> np.ndarray:
        """ln C(y, w) of Ryu's eq. 1.2.2."""
        by_output = self.y + 0.5 * log_outputs @ self.yy + log_prices @ self.yw.T
        by_price = self.w + 0.5 * log_prices @ self.ww
        return self.intercept + _dot(by_output, log_outputs) + _dot(by_price, log_prices)

    def shares(self, log_outputs: np.ndarray, log_prices: np.ndarray) -> np.ndarray:
        """The optimal cost shares s_j(y, w) of Ryu's eq. 1.2.2."""
        return self.w + log_prices @ self.ww + log_outputs @ self.yw

    def cost_elasticities(self, log_outputs: np.ndarray, log_prices: np.ndarray) -> np.ndarray:
        """The derivatives of log cost in each log output."""
        return self.y + log_outputs @ self.yy + log_prices @ self.yw.T

    def allocative_cost(self, shares: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """g(xi) of Ryu's eq. 1.2.2; NaN where the sum inside its logarithm is not positive."""
        total = self._spending(shares, xi).sum(axis=-1)
        log_total = np.log(np.where(total > 0, total, np.nan))
        return _dot(shares[..., 1:] + 0.5 * xi @ self.ww[1:, 1:], xi) + log_total

    def share_deviations(self, shares: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """h_j(xi) of Ryu's eq. 1.2.2, for every input."""
        spending = self._spending(shares, xi)
        return spending / spending.sum(axis=-1, keepdims=True) - shares

    def curvature(self, shares: np.ndarray) -> np.ndarray:
        """The Hessian of cost in prices, scaled by w_j w_k / C, without the first input.

        It is also the derivative of h at xi = 0.
        """
        rest = shares[:, 1:, None]
        return self.ww[1:, 1:] + rest * rest.transpose(0, 2, 1) - rest * np.eye(rest.shape[1])

    def is_concave(self, shares: np.ndarray) -> np.ndarray:
        """Whether cost is concave in prices at each row of optimal shares."""
        return np.linalg.eigvalsh(self.curvature(shares))[:, -1] <= 0

    def _spending(self, shares: np.ndarray, xi: np.ndarray) -> np.ndarray:
        spending = shares + xi @ self.ww[1:]
        spending[..., 1:] *= np.exp(-xi)
        return spending


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("...j,...j->...", left, right)
