"""The paper's own simulated likelihood (Ryu, eq. 1.3.4), a few firms at a time.

Each *draw* turns a vector of uniforms into u and xi. Those imply the noise (v, nu), whose normal
density is averaged over the firm's draws. For the symbols, see ``integrand``.
"""

import math
from collections.abc import Iterable
from dataclasses import fields, replace

import numpy as np
from scipy.special import ndtri

from dgp.copulas import APSCopula
from dgp.draws import uniform
from dgp.translog import Translog, symmetric
from simlab.estimators.aps_cost_system.likelihood import Evaluation, Parameters

# To bound memory, only about this many draws are held at once.
DRAWS_AT_ONCE = 1 << 16
# Draws this many log points below a firm's best add nothing to its sum.
NEGLIGIBLE = 25.0
# The log density of a draw at which g is undefined. It is finite, so that differences are too.
IMPOSSIBLE = -1e300
# The step of the forward differences, near the root of the rounding error. The covariance of xi may
# be small, so its step is this many times shorter.
STEP = 1e-7
XI_STEP_DIVISOR = 10


class Simulator:
    """Averages over ``draws`` Halton points, which each firm sees under its own random shift.

    ``observed`` has the firms' shares of inputs 2 to J.
    """

    def __init__(self, observed: np.ndarray, draws: int, rng: np.random.Generator) -> None:
        n_firms, n_shares = observed.shape
        self._observed = observed
        self._points = uniform(rng, draws, n_shares + 1, method="halton")
        self._shifts = rng.random((n_firms, n_shares + 1))

    def evaluate(self, residuals: np.ndarray, parameters: Parameters) -> Evaluation:
        """The simulated likelihood at residuals (epsilon, e_2, ...), one row per equation."""
        firms_at_once = max(1, DRAWS_AT_ONCE // len(self._points))
        blocks = []
        for start in range(0, len(self._observed), firms_at_once):
            firms = slice(start, start + firms_at_once)
            uniforms = (self._points + self._shifts[firms, None]) % 1
            observed = self._observed[firms]
            blocks.append(_Draws(observed, residuals[:, firms], uniforms, parameters).evaluation())

        names = [field.name for field in fields(Evaluation)]
        joined = {name: np.concatenate([getattr(b, name) for b in blocks]) for name in names}
        return Evaluation(**joined)


class _Draws:
    """The draws of a few firms that are not negligible, with a row for each draw in its arrays.

    A firm's score is the weighted mean of its draws' scores. Those come from forward differences
    of the noise, with the uniforms held fixed.
    """

    def __init__(
        self,
        observed: np.ndarray,
        residuals: np.ndarray,
        uniforms: np.ndarray,
        parameters: Parameters,
    ) -> None:
        """``uniforms`` is (firm, draw, variable)."""
        n_firms, n_draws, _ = uniforms.shape
        self._size = size = observed.shape[1]
        self._theta = np.zeros(size) if parameters.theta is None else parameters.theta
        self._parameters = parameters = replace(parameters, theta=self._theta)
        self._nu_precision = np.linalg.inv(parameters.nu_covariance)

        self._observed = observed
        self._epsilon = residuals[0]
        other_shares = observed - residuals[1:].T
        self._optimal = np.column_stack([1 - other_shares.sum(axis=1), other_shares])

        self._firm = np.repeat(np.arange(n_firms), n_draws)
        uniforms = uniforms.reshape(n_firms * n_draws, -1)
        standardised = _standardised_draws(parameters, uniforms)
        noise = self._implied_noise(parameters, standardised, self._optimal)
        v, nu = noise[:, 0], noise[:, 1:]
        precision_noise = np.column_stack([v / parameters.sigma_v**2, nu @ self._nu_precision])
        log_densities = -0.5 * np.einsum("ij,ij->i", noise, precision_noise)
        log_densities = np.nan_to_num(log_densities, nan=IMPOSSIBLE)

        highest = log_densities.reshape(n_firms, n_draws).max(axis=1)
        matters = log_densities >= highest[self._firm] - NEGLIGIBLE
        self._firm = self._firm[matters]
        self._uniforms = uniforms[matters]
        self._standardised = standardised[matters]
        self._noise = noise[matters]
        self._precision_noise = precision_noise[matters]  # minus the score for the noise

        self._weights = np.exp(log_densities[matters] - highest[self._firm])
        mass = np.bincount(self._firm, self._weights)
        self._weights /= mass[self._firm]

        log_determinant = np.linalg.slogdet(self._nu_precision)[1]
        log_constant = log_determinant / 2 - math.log(parameters.sigma_v * n_draws)
        self._logliks = (
            highest + np.log(mass) + log_constant - (size + 1) / 2 * math.log(2 * math.pi)
        )

    def evaluation(self) -> Evaluation:
        """The firms' log-likelihoods and scores. There is no quadrature to report on."""
        n_firms = len(self._logliks)
        return Evaluation(
            logliks=self._logliks,
            by_residual=self._firm_means(self._by_residual()),
            by_ww=self._firm_means(self._by_ww()),
            by_scales=self._firm_means(self._by_scales()),
            by_xi_covariance=self._firm_means(self._by_xi()),
            by_nu_covariance=self._firm_means(self._by_nu()),
            by_theta=self._firm_means(self._by_theta()),
            clipped=np.full(n_firms, np.nan),
            errors=np.zeros(n_firms),
            global_nodes=np.zeros(n_firms),
        )

    def _by_residual(self) -> Iterable[np.ndarray]:
        yield -self._precision_noise[:, 0]
        # With the observed share fixed, a higher e_j is a lower optimal share, and a higher first.
        first_input, *other_inputs = np.eye(self._size + 1)
        for unit in other_inputs:
            moved_shares = self._optimal + STEP * (unit - first_input)
            yield -self._score_of_move(self._parameters, moved_shares)

    def _by_ww(self) -> Iterable[np.ndarray]:
        for move in self._symmetric_moves():
            frontier = _with_ww_moved(self._parameters.frontier, move)
            yield self._score_of_move(replace(self._parameters, frontier=frontier), self._optimal)

    def _by_scales(self) -> Iterable[np.ndarray]:
        v, precision_v = self._noise[:, 0], self._precision_noise[:, 0]
        yield (precision_v * v - 1) / self._parameters.sigma_v
        yield precision_v * self._standardised[:, 0]

    def _by_xi(self) -> Iterable[np.ndarray]:
        has_correlations = self._size > 1
        for move in self._symmetric_moves():
            covariance = self._parameters.xi_covariance + move / XI_STEP_DIVISOR
            moved = replace(self._parameters, xi_covariance=covariance)
            score = self._score_of_move(moved, self._optimal, changes_copula=has_correlations)
            yield XI_STEP_DIVISOR * score

    def _by_nu(self) -> Iterable[np.ndarray]:
        precision_nu = self._precision_noise[:, 1:]
        for i, j in zip(*np.triu_indices(self._size), strict=True):
            score = precision_nu[:, i] * precision_nu[:, j] - self._nu_precision[i, j]
            yield score / 2 if i == j else score

    def _by_theta(self) -> Iterable[np.ndarray]:
        for move in STEP * np.eye(self._size):
            moved = replace(self._parameters, theta=self._theta + move)
            yield self._score_of_move(moved, self._optimal, changes_copula=True)

    def _symmetric_moves(self) -> list[np.ndarray]:
        """A move of STEP in each entry of a symmetric matrix's upper triangle, and its mirror."""
        n_entries = self._size * (self._size + 1) // 2
        return [symmetric(move, self._size) for move in STEP * np.eye(n_entries)]

    def _score_of_move(
        self, parameters: Parameters, optimal: np.ndarray, changes_copula: bool = False
    ) -> np.ndarray:
        """Each draw's score for a move of STEP, which led to these parameters and shares."""
        standardised = self._standardised
        if changes_copula:
            standardised = _standardised_draws(parameters, self._uniforms)
        fall_in_noise = self._noise - self._implied_noise(parameters, standardised, optimal)
        return np.einsum("ij,ij->i", self._precision_noise, fall_in_noise) / STEP

    def _implied_noise(
        self, parameters: Parameters, standardised: np.ndarray, optimal: np.ndarray
    ) -> np.ndarray:
        """The (v, nu) that each draw of u / sigma_u and xi / sigma_xi leaves of the residuals."""
        xi = standardised[:, 1:] * np.sqrt(parameters.xi_covariance.diagonal())
        shares = optimal[self._firm]
        v = self._epsilon[self._firm] - parameters.sigma_u * standardised[:, 0]
        v -= parameters.frontier.allocative_cost(shares, xi)
        actual = shares + parameters.frontier.share_deviations(shares, xi)
        return np.column_stack([v, self._observed[self._firm] - actual[:, 1:]])

    def _firm_means(self, scores: Iterable[np.ndarray]) -> np.ndarray:
        """Each firm's weighted mean over its draws, with a column for each vector of scores."""
        return np.column_stack([np.bincount(self._firm, self._weights * s) for s in scores])


def _standardised_draws(parameters: Parameters, uniforms: np.ndarray) -> np.ndarray:
    """u / sigma_u and xi / sigma_xi, by the inverse Rosenblatt transform (Ryu, section 1.3.2)."""
    assert parameters.theta is not None
    scales = np.sqrt(parameters.xi_covariance.diagonal())
    correlations = parameters.xi_covariance / np.outer(scales, scales)
    rho = correlations[np.triu_indices(len(scales), 1)]
    copula = APSCopula(parameters.theta.tolist(), rho.tolist(), parameters.copula)
    ranks = copula.inverse_rosenblatt(uniforms)

    # u is half-normal, so its quantile is minus the normal's at (1 - rank) / 2.
    ranks[:, 0] = (1 - ranks[:, 0]) / 2
    standardised = ndtri(ranks)
    standardised[:, 0] *= -1
    return standardised


def _with_ww_moved(frontier: Translog, move: np.ndarray) -> Translog:
    """The frontier after a move of beta_ww for inputs 2 to J. The first input keeps homogeneity."""
    size = len(move)
    to_relative_prices = np.hstack([-np.ones((size, 1)), np.eye(size)])
    return replace(frontier, ww=frontier.ww + to_relative_prices.T @ move @ to_relative_prices)
