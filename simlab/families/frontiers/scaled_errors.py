"""The likelihood of e_it = v_it + g_it u_i (Pitt and Lee, appendix 1, generalised).

A firm's rows say of u_i what one row would, with the precision P = sum(g^2 / sigma_v^2) and the
error sum(g e / sigma_v^2) / P. In a cross-section each row is a firm. With each firm's means
removed from e and g, this is the likelihood of Wang and Ho (2010).

Each score is the mean, given the data, of the score with u known. This file gives each firm's own
terms. A search of a closed form needs only their sums, which ``compiled_pass`` gives far sooner.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dgp.parts.distributions import LOG_ROOT_2_PI
from simlab.data.panel import Panel
from simlab.families.frontiers.closed_forms import ClosedForm, Exact
from simlab.families.frontiers.laws import Law, Posterior

# A row's log scales stop here, since their derivatives would be lost to rounding below.
LEAST_LOG_NOISE, LEAST_LOG_SIGMA, LEAST_SIGMA_OVER_MU = -14.0, -40.0, 1e-5
# The indices that have one value for each firm. The others have one for each row.
OF_FIRMS = ("sigma_u", "other")


class Factor(NamedTuple):
    """g, and its first two derivatives in its index."""

    value: Any
    slope: Any
    bend: Any


class Block(NamedTuple):
    """The place of an index's coordinates, and its matrix unless it is a single number."""

    place: slice
    matrix: np.ndarray | None


class ScaledErrors:
    """The likelihood at given ``errors``. ``indices`` has sigma_u, sigma_v and any other."""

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
        self._factor, self._panel, self._within, self._errors = factor, panel, within, errors
        self.log_sigma, self.other = indices["sigma_u"], indices.get("other", 0.0)
        log_noise, self._noise_moves = indices["sigma_v"], True
        if np.ndim(log_noise):
            self._noise_moves = log_noise > LEAST_LOG_NOISE
            log_noise = np.maximum(log_noise, LEAST_LOG_NOISE)
        if np.ndim(self.log_sigma):
            least = np.log(np.maximum(LEAST_SIGMA_OVER_MU * self.other, np.exp(LEAST_LOG_SIGMA)))
            is_mu = isinstance(law, ClosedForm)
            self.log_sigma = np.maximum(self.log_sigma, least if is_mu else LEAST_LOG_SIGMA)
        self._w = w = np.exp(-2 * log_noise)
        self._g = g = self._centred(factor.value) if factor else 1.0
        # Removing a firm's mean takes one row's worth of noise with it.
        self._kept = 1 - 1 / self.per_row(panel.sizes) if within and panel else 1.0

        self.centre, self.precision, rest = errors, w, 0.0
        if panel or factor:
            self.precision = self._sums(w * g * g) + 1e-60
            self.centre = self._sums(w * g * errors) / self.precision
            unexplained = w / 2 * (errors - g * self.per_row(self.centre)) ** 2
            rest = LOG_ROOT_2_PI - np.log(self.precision) / 2
            rest -= self._sums(unexplained + self._kept * (log_noise + LOG_ROOT_2_PI))
        self._exact, self._by_nodes = None, None
        if isinstance(law, ClosedForm):
            self._exact = Exact(law, self.centre, self.precision, self.log_sigma, self.other)
            self.logliks = self._exact.loglik + rest
        else:
            parts = self.centre, self.precision**-0.5, self.log_sigma, self.other
            self._by_nodes = law.posterior(*parts, fineness)
            self.logliks = self._by_nodes.loglik + rest

    @property
    def posterior(self) -> Posterior:
        """Of each firm's u."""
        posterior = self._exact.posterior if self._exact else self._by_nodes
        assert posterior
        return posterior

    @functools.cached_property
    def scores(self) -> dict[str, Any]:
        """The derivatives of the log-likelihood in each index."""
        w, g, (noise, _, variance) = self._w, self._g, self._given_data
        scores = {
            "frontier": w * noise,
            "sigma_u": self.posterior.by_sigma,
            "sigma_v": (w * (noise * noise + g * g * variance) - self._kept) * self._noise_moves,
            "other": self.posterior.by_other,
        }
        if self._factor:
            scores["path"] = self._pull() * self._factor.slope
        return scores

    def loadings(self, blocks: Mapping[str, Block], size: int) -> tuple[np.ndarray, np.ndarray]:
        """Each coordinate's score given u, as its coefficients on d = u - E[u] and on d^2."""
        assert self._exact
        w, g, (noise, mean, _) = self._w, self._g, self._given_data
        loadings = self._exact.loadings(self.posterior.mean)
        loadings |= {"frontier": (-w * g, None), "sigma_v": (-2 * w * g * noise, w * g * g)}
        if self._factor:
            loadings["path"] = w * (noise - g * mean), -w * g
        result = np.zeros((2, size, len(self.logliks)))
        for key, matrix in self._matrices(blocks).items():
            for rows, loading in zip(result, loadings[key], strict=True):
                if loading is not None:
                    values = loading if matrix is None else loading * matrix.T
                    rows[blocks[key].place] = values if key in OF_FIRMS else self._sums(values)
        return result[0], result[1]

    def untruncated(self, blocks: Mapping[str, Block], size: int) -> tuple[np.ndarray, ...]:
        """The mean and variance of each row's g u before truncation, and the mean's derivatives."""
        assert self._exact
        (linear, quadratic), after = self.loadings(blocks, size), self._exact.after
        centre = after.q / after.p
        slopes = (linear - 2 * (self.posterior.mean - centre) * quadratic) / after.p
        slopes = (self.per_row(slopes.T).T * self._g).T
        if self._factor:
            slopes[:, blocks["path"].place] += (
                self.per_row(centre) * self._matrices(blocks)["path"].T
            ).T
        return self._g * self.per_row(centre), self._g**2 / self.per_row(after.p), slopes

    def per_row(self, values: Any) -> Any:
        """Repeat each firm's value on its rows."""
        return values[self._panel.firm] if self._panel and np.ndim(values) else values

    @functools.cached_property
    def _given_data(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's expected noise, and the mean and variance of its firm's u."""
        mean, variance = self.per_row(self.posterior.mean), self.per_row(self.posterior.variance)
        return self._errors - self._g * mean, mean, variance

    def _pull(self) -> np.ndarray:
        """The derivative in g."""
        noise, mean, variance = self._given_data
        return self._w * (noise * mean - self._g * variance)

    def _matrices(self, blocks: Mapping[str, Block]) -> dict[str, Any]:
        """The derivatives in the coordinates of each index, and for the path those of g."""
        matrices: dict[str, Any] = {key: block.matrix for key, block in blocks.items()}
        if np.ndim(self._noise_moves):
            matrices["sigma_v"] = (matrices["sigma_v"].T * self._noise_moves).T
        if self._factor:
            matrices["path"] = self._centred((matrices["path"].T * self._factor.slope).T)
        return matrices

    def _centred(self, values: np.ndarray) -> np.ndarray:
        if self._within and self._panel:
            return values - self._panel.means(values)[self._panel.firm]
        return values

    def _sums(self, values: Any) -> Any:
        """Over each firm's rows, which run along the last axis."""
        if not self._panel:
            return values
        return self._panel.sums(values.T).T if np.ndim(values) else values * self._panel.sizes
