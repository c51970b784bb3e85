"""The likelihood of e_it = v_it + g_it u_i (Pitt and Lee, appendix 1, generalised).

A firm's rows say of u_i what one row would, with the *pooled precision* P = sum(g^2 / sigma_v^2)
and the *pooled error* sum(g e / sigma_v^2) / P. In a cross-section each row is a firm. With each
firm's means removed from e and g, this is the likelihood of Wang and Ho (2010).

Each score is the mean, given the data, of the score with u known. This file gives each firm's own
terms. A search of a closed form needs only their sums, which ``compiled_pass`` gives far sooner.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dgp.parts.distributions import LOG_ROOT_2_PI
from simlab.data.panel import Panel
from simlab.families.frontiers.closed_forms import ClosedForm, ExactDensity
from simlab.families.frontiers.laws import Law, Posterior

# Where a scale differs between rows it has a floor, since its derivatives would be lost to rounding
# below. These are the floors of log sigma_v, of log sigma_u, and of sigma_u / mu.
LEAST_LOG_NOISE = -14.0
LEAST_LOG_SIGMA = -40.0
LEAST_SIGMA_OVER_MU = 1e-5
# This is added to a pooled precision, which is a divisor, since g may be 0 in all of a firm's rows.
LEAST_PRECISION = 1e-60

# The indices that have one value for each firm. The others have one for each row.
FIRM_INDICES = ("sigma_u", "other")


class Factor(NamedTuple):
    """The factor g on u, and its first two derivatives in its index."""

    value: Any
    derivative: Any
    second_derivative: Any


class Block(NamedTuple):
    """The place of an index's coordinates in a point, and its matrix unless it is one number."""

    place: slice
    matrix: np.ndarray | None


class UntruncatedPosterior(NamedTuple):
    """The normal whose truncation is the posterior of each row's g u.

    ``mean_jacobian`` has the derivatives of the mean in the coordinates, as (row, coordinate).
    """

    mean: np.ndarray
    variance: np.ndarray
    mean_jacobian: np.ndarray


class ScaledErrors:
    """The likelihood at some ``errors``. ``logliks`` has each firm's log-likelihood.

    ``indices`` has sigma_u, sigma_v and, if the law needs it, other. Without a ``factor``, g is 1.
    If ``within``, the errors are deviations from their firms' means.
    """

    def __init__(
        self,
        law: Law,
        errors: np.ndarray,
        indices: Mapping[str, Any],
        factor: Factor | None = None,
        panel: Panel | None = None,
        within: bool = False,
        fineness: int = 1,
    ) -> None:
        self._errors = errors
        self._factor = factor
        self._panel = panel
        self._within = within
        self.other = indices.get("other", 0.0)
        self.log_sigma = _floored_log_sigma(law, indices["sigma_u"], self.other)

        log_noise = indices["sigma_v"]
        self._is_above_floor = True
        if np.ndim(log_noise):
            self._is_above_floor = log_noise > LEAST_LOG_NOISE
            log_noise = np.maximum(log_noise, LEAST_LOG_NOISE)
        self._precision = np.exp(-2 * log_noise)
        self._g = self._centred(factor.value) if factor else 1.0
        # Removing a firm's mean takes one row's worth of noise with it.
        self._row_df = 1 - 1 / self.per_row(panel.sizes) if within and panel else 1.0

        if panel or factor:
            self.pooled_error, self.pooled_precision, loglik_of_remainder = self._pooled(log_noise)
        else:
            self.pooled_error = errors
            self.pooled_precision = self._precision
            loglik_of_remainder = 0.0

        self._exact = None
        self._by_quadrature = None
        if isinstance(law, ClosedForm):
            self._exact = ExactDensity(
                law, self.pooled_error, self.pooled_precision, self.log_sigma, self.other
            )
            self.logliks = self._exact.loglik + loglik_of_remainder
        else:
            self._by_quadrature = law.posterior(
                self.pooled_error, self.pooled_precision**-0.5, self.log_sigma, self.other, fineness
            )
            self.logliks = self._by_quadrature.loglik + loglik_of_remainder

    @property
    def posterior(self) -> Posterior:
        """The posterior of each firm's u."""
        posterior = self._exact.posterior if self._exact else self._by_quadrature
        assert posterior
        return posterior

    @functools.cached_property
    def scores(self) -> dict[str, Any]:
        """The derivatives of the log-likelihood in each index."""
        precision, g = self._precision, self._g
        noise, mean, variance = self._row_moments
        noise_square = noise * noise + g * g * variance
        scores = {
            "frontier": precision * noise,
            "sigma_u": self.posterior.sigma_score,
            "sigma_v": (precision * noise_square - self._row_df) * self._is_above_floor,
            "other": self.posterior.other_score,
        }
        if self._factor:
            g_score = precision * (noise * mean - g * variance)
            scores["path"] = g_score * self._factor.derivative
        return scores

    def untruncated_posterior(
        self, blocks: Mapping[str, Block], n_coordinates: int
    ) -> UntruncatedPosterior:
        """The posterior of each row's g u before its truncation. The law must be a closed form."""
        assert self._exact
        p, q = self._exact.u_given_e.p, self._exact.u_given_e.q
        mu = q / p
        linear, quadratic = self._loadings(blocks, n_coordinates)
        mu_jacobian = (linear - 2 * (self.posterior.mean - mu) * quadratic) / p

        jacobian = (self.per_row(mu_jacobian.T).T * self._g).T
        if self._factor:
            g_jacobian = self._index_jacobians(blocks)["path"]
            jacobian[:, blocks["path"].place] += (self.per_row(mu) * g_jacobian.T).T
        return UntruncatedPosterior(
            self._g * self.per_row(mu), self._g**2 / self.per_row(p), jacobian
        )

    def per_row(self, values: Any) -> Any:
        """Repeat each firm's value on its rows."""
        return values[self._panel.firm] if self._panel and np.ndim(values) else values

    def _pooled(self, log_noise: Any) -> tuple[Any, Any, Any]:
        """Each firm's pooled error and precision, and the log density of the rest of its errors."""
        precision, g, errors = self._precision, self._g, self._errors
        pooled_precision = self._firm_sums(precision * g * g) + LEAST_PRECISION
        pooled_error = self._firm_sums(precision * g * errors) / pooled_precision

        unexplained = precision / 2 * (errors - g * self.per_row(pooled_error)) ** 2
        loglik = LOG_ROOT_2_PI - np.log(pooled_precision) / 2
        loglik -= self._firm_sums(unexplained + self._row_df * (log_noise + LOG_ROOT_2_PI))
        return pooled_error, pooled_precision, loglik

    @functools.cached_property
    def _row_moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Given the data: each row's expected noise, and the mean and variance of its firm's u."""
        mean = self.per_row(self.posterior.mean)
        variance = self.per_row(self.posterior.variance)
        return self._errors - self._g * mean, mean, variance

    def _loadings(self, blocks: Mapping[str, Block], n_coordinates: int) -> np.ndarray:
        """Each coordinate's score given u, as its coefficients on d = u - E[u] and on d^2.

        The result has the shape (2, coordinate, firm).
        """
        assert self._exact
        precision, g = self._precision, self._g
        noise, mean, _ = self._row_moments
        by_index = self._exact.loadings(self.posterior.mean)
        by_index["frontier"] = -precision * g, None
        by_index["sigma_v"] = -2 * precision * g * noise, precision * g * g
        if self._factor:
            by_index["path"] = precision * (noise - g * mean), -precision * g

        loadings = np.zeros((2, n_coordinates, len(self.logliks)))
        for key, jacobian in self._index_jacobians(blocks).items():
            for by_coordinate, loading in zip(loadings, by_index[key], strict=True):
                if loading is None:
                    continue
                values = loading if jacobian is None else loading * jacobian.T
                if key not in FIRM_INDICES:
                    values = self._firm_sums(values)
                by_coordinate[blocks[key].place] = values
        return loadings

    def _index_jacobians(self, blocks: Mapping[str, Block]) -> dict[str, Any]:
        """The derivatives of each index in its coordinates. For the path they are those of g."""
        jacobians: dict[str, Any] = {key: block.matrix for key, block in blocks.items()}
        if np.ndim(self._is_above_floor):
            jacobians["sigma_v"] = (jacobians["sigma_v"].T * self._is_above_floor).T
        if self._factor:
            jacobians["path"] = self._centred((jacobians["path"].T * self._factor.derivative).T)
        return jacobians

    def _centred(self, values: np.ndarray) -> np.ndarray:
        """The values less their firms' means if the model is within firms, and else as they are."""
        if self._within and self._panel:
            return values - self._panel.means(values)[self._panel.firm]
        return values

    def _firm_sums(self, values: Any) -> Any:
        """Sum over each firm's rows, which run along the last axis. A number stands for all."""
        if not self._panel:
            return values
        if np.ndim(values):
            return self._panel.sums(values.T).T
        return values * self._panel.sizes


def _floored_log_sigma(law: Law, log_sigma: Any, other: Any) -> Any:
    """log sigma_u, raised to its floor if it differs between firms."""
    if not np.ndim(log_sigma):
        return log_sigma
    if not isinstance(law, ClosedForm):
        return np.maximum(log_sigma, LEAST_LOG_SIGMA)
    least_sigma = np.maximum(LEAST_SIGMA_OVER_MU * other, np.exp(LEAST_LOG_SIGMA))
    return np.maximum(log_sigma, np.log(least_sigma))
