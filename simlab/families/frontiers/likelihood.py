"""The likelihood of e_it = v_it + g_it u_i (Pitt and Lee, appendix 1, generalised).

With w = 1 / sigma_v^2, and K(p, q) the log mass of ``Truncated``, a firm's log-likelihood is

    T/2 log(w / 2 pi) - w/2 sum(e^2) + K(p + w sum(g^2), q + w sum(g e)) - K(p, q).

K's derivatives are moments of u, which gives the gradient and Hessian in closed form.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simlab.data.panel import Panel
from simlab.families.frontiers.truncated import Truncated
from simlab.numerics.least_squares import upper_triangle
from simlab.numerics.steps import Height


@dataclass(frozen=True)
class State:
    """The pieces of the likelihood at one point. Scalars stand for arrays that are constant."""

    errors: np.ndarray
    g: Any
    w: float
    p: float
    q: Any
    squares: Any  # sum(g^2) for each firm
    products: np.ndarray  # sum(g e)
    prior: Truncated
    posterior: Truncated


class ScaledInefficiency:
    """e = y - x'beta, g = exp(scaling'eta) and, for each firm, q = shifts'delta.

    A point is (beta, eta, delta, log w, log p); the exponential has no p. Without a panel, each
    row is a firm.
    """

    def __init__(
        self,
        y: np.ndarray,
        x: np.ndarray,
        panel: Panel | None,
        scaling: np.ndarray,
        shifts: np.ndarray,
        exponential: bool = False,
    ) -> None:
        self.y, self.x, self.panel, self.scaling, self.shifts = y, x, panel, scaling, shifts
        self.exponential = exponential
        k, m, d = x.shape[1], scaling.shape[1], shifts.shape[1]
        self.beta, self.eta, self.delta = slice(k), slice(k, k + m), slice(k + m, k + m + d)
        self.noise = k + m + d
        self.size = self.noise + (1 if exponential else 2)
        self.n_firms = panel.n_firms if panel else len(y)

    @cached_property
    def _gram(self) -> np.ndarray:
        return self.x.T @ self.x

    @cached_property
    def _x_sums(self) -> np.ndarray:
        return self._sums(self.x)

    def state(self, point: np.ndarray) -> State:
        """Evaluate the residuals and the distributions of u."""
        errors, w = self.y - self.x @ point[self.beta], np.exp(point[self.noise])
        p = 0.0 if self.exponential else np.exp(point[-1])
        q = self.shifts @ point[self.delta] if self.shifts.size else 0.0
        squares: Any
        if self.scaling.size:
            g = np.exp(self.scaling @ point[self.eta])
            squares, products = self._sums(g * g), self._sums(g * errors)
        else:
            g, squares, products = 1.0, self.panel.sizes if self.panel else 1.0, self._sums(errors)
        posterior = Truncated(p + w * squares, q + w * products)
        return State(errors, g, w, p, q, squares, products, Truncated(p, q), posterior)

    def __call__(self, point: np.ndarray) -> Height:
        """The log-likelihood, with its gradient and Hessian on request."""
        s = self.state(point)
        noise = len(self.y) * (point[self.noise] - math.log(2 * math.pi)) - s.w * (
            s.errors @ s.errors
        )
        loglik = noise / 2 + s.posterior.log_mass.sum() - self._total(s.prior.log_mass)
        loglik = float(loglik) if np.isfinite(loglik) else -math.inf
        return Height(loglik, derivatives=lambda: self._derivatives(s))

    def by_firm(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each firm's log-likelihood and scores."""
        s = self.state(point)
        rows = (point[self.noise] - math.log(2 * math.pi) - s.w * s.errors**2) / 2
        (linear, quadratic), (mean, square, *_) = self._loadings(s), s.posterior.moments()
        scores, (prior_mean, prior_square, *_) = (
            linear * mean + quadratic * square,
            s.prior.moments(),
        )
        scores[self.beta] += s.w * self._sums(self.x * s.errors[:, None]).T
        scores[self.noise] += self._sums(1 - s.w * s.errors**2) / 2
        scores[self.delta] -= self.shifts.T * prior_mean
        if not self.exponential:
            scores[-1] += s.p / 2 * prior_square
        return self._sums(rows) + s.posterior.log_mass - s.prior.log_mass, scores.T

    def row_centres(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean and variance of each row's u before truncation, and the mean's derivatives."""
        s = self.state(point)
        (linear, quadratic), precision = self._loadings(s), s.p + s.w * s.squares
        centre = s.posterior.q / precision
        slopes = self.per_row(((linear + 2 * centre * quadratic) / precision).T)
        slopes[:, self.eta] += self.per_row(centre)[:, None] * self.scaling
        variance = s.g**2 / self.per_row(precision)
        return s.g * self.per_row(centre), variance, (slopes.T * s.g).T

    def per_row(self, values: Any) -> Any:
        """Repeat firms' values on their rows."""
        return values[self.panel.firm] if self.panel and np.size(values) > 1 else values

    def _loadings(self, s: State) -> tuple[np.ndarray, np.ndarray]:
        """Row i of each holds the derivatives of the posterior's q, or -p/2, in coordinate i."""
        w, (linear, quadratic) = s.w, np.zeros((2, self.size, self.n_firms))
        weighted = self._sums(self.x * s.g[:, None]) if self.scaling.size else self._x_sums
        linear[self.beta], linear[self.delta] = -w * weighted.T, self.shifts.T
        linear[self.noise], quadratic[self.noise] = w * s.products, -w / 2 * s.squares
        if self.scaling.size:
            linear[self.eta] = w * self._sums(self.scaling * (s.g * s.errors)[:, None]).T
            quadratic[self.eta] = -w * self._sums(self.scaling * (s.g * s.g)[:, None]).T
        if not self.exponential:
            quadratic[-1] = -s.p / 2
        return linear, quadratic

    def _derivatives(self, s: State) -> tuple[np.ndarray, np.ndarray]:
        beta, eta, delta, noise, w = self.beta, self.eta, self.delta, self.noise, s.w
        mean, square, variance, cross, fourth = s.posterior.moments()
        linear, quadratic = self._loadings(s)
        direct = np.zeros((self.size, self.size))  # the upper triangle of the other terms
        if self.scaling.size:
            pulled = w * s.g * self.per_row(mean)
            direct[beta, eta] = -(self.x.T * pulled) @ self.scaling
            bend = pulled * s.errors - 2 * w * s.g * s.g * self.per_row(square)
            direct[eta, eta] = (self.scaling.T * bend) @ self.scaling

        gradient = linear @ mean + quadratic @ square
        gradient[beta] += w * (s.errors @ self.x)
        gradient[noise] -= w / 2 * (s.errors @ s.errors)
        # So far, each term of these is proportional to w, and so is its own derivative in log w.
        direct[: eta.stop, noise], direct[noise, noise] = gradient[: eta.stop], gradient[noise]
        gradient[noise] += len(self.y) / 2
        direct[beta, beta] = -w * self._gram

        if self.shifts.size:
            m1, m2, v, c, f = s.prior.moments()
            gradient[delta] -= m1 @ self.shifts
            direct[delta, delta] = -(self.shifts.T * v) @ self.shifts
            if not self.exponential:
                gradient[-1] += s.p / 2 * m2.sum()
                direct[delta, -1] = s.p / 2 * (c @ self.shifts)
                direct[-1, -1] = gradient[-1] - s.p**2 / 4 * f.sum()
        else:  # K(p, 0) is linear in log p
            direct[-1, -1] = gradient[-1]
            gradient[-1] += self.n_firms / 2
        direct *= upper_triangle(self.size)
        hessian = (linear * variance + quadratic * cross) @ linear.T
        hessian += (linear * cross + quadratic * fourth) @ quadratic.T
        return gradient, hessian + direct + direct.T - np.diag(direct.diagonal())

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return self.panel.sums(values) if self.panel else values

    def _total(self, values: np.ndarray) -> float:
        return values.sum() * (self.n_firms / values.size)
