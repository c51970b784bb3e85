"""Has firms choose their inputs for a given output and prices (Ryu, eq. 2.1.1)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgp.copulas import APSCopula
from dgp.parts.cobb_douglas import allocative_cost
from dgp.parts.linked_errors import numbered, paired, unit_draws
from dgp.sample import Sample


@dataclass(frozen=True)
class Production:
    """A Cobb-Douglas frontier and its errors. ``mu`` and ``sigma_e`` leave out the first input."""

    alpha: float
    beta: np.ndarray
    mu: np.ndarray
    sigma_v: float
    sigma_u: float
    sigma_e: np.ndarray
    link: APSCopula

    def sample(
        self,
        rng: np.random.Generator,
        uniforms: np.ndarray,
        log_output: np.ndarray,
        log_prices: np.ndarray,
    ) -> Sample:
        """``uniforms`` become u and e through the copula; ``rng`` draws the noise."""
        beta, size = self.beta, len(self.mu)
        u, errors, _ = unit_draws(self.link, uniforms)
        u, errors = self.sigma_u * u, self.mu + self.sigma_e * errors
        gaps = log_prices[:, 1:] - log_prices[:, :1] + np.log(beta[0] / beta[1:]) + errors
        needed = log_output - self.alpha - self.sigma_v * rng.standard_normal(len(u)) + u
        first = (needed + gaps @ beta[1:]) / beta.sum()
        data = {"y1": np.exp(log_output)} | numbered("w", np.exp(log_prices))
        data |= numbered("x", np.exp(np.c_[first, first[:, None] - gaps]))

        latent = {"efficiency": np.exp(-u), "u": u, "u_allocative": allocative_cost(beta, errors)}
        truth = {"alpha": self.alpha} | numbered("beta_", beta) | numbered("mu_", self.mu, 2)
        truth |= {"sigma_v": self.sigma_v, "sigma_u": self.sigma_u}
        truth |= numbered("sigma_e", self.sigma_e, 2)
        truth |= paired("rho_e", self.link.correlations[np.triu_indices(size, 1)].tolist(), size)
        truth |= numbered("theta_1", np.array(self.link.theta), 2)
        truth |= {f"mean_{name}": column.mean() for name, column in latent.items()}
        truth["returns_to_scale"] = beta.sum()
        truth = {name: float(value) for name, value in truth.items()}
        return Sample(pd.DataFrame(data), truth, pd.DataFrame(latent))
