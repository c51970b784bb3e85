"""Draws the inputs that firms choose for a given output and prices (Ryu, eq. 2.1.1).

    ln y = alpha + sum of beta_j ln x_j + v - u
    ln x_1 - ln x_j = ln w_j - ln w_1 + ln(beta_1 / beta_j) + e_j

The second line is the first-order condition for input j. v is normal noise, u is half-normal
technical inefficiency, and e_j is a normal allocative error with mean mu_j. A copula links u to e.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgp.copulas import APSCopula
from dgp.parts.cobb_douglas import allocative_cost
from dgp.parts.linked_errors import draw_linked_errors, named_correlations
from dgp.parts.numbering import numbered
from dgp.sample import Sample


@dataclass(frozen=True)
class ProductionSystem:
    """A Cobb-Douglas frontier and its errors. ``mu`` and ``sigma_e`` leave out the first input."""

    alpha: float
    beta: np.ndarray
    mu: np.ndarray
    sigma_v: float
    sigma_u: float
    sigma_e: np.ndarray
    copula: APSCopula

    def sample(
        self,
        rng: np.random.Generator,
        uniforms: np.ndarray,
        log_output: np.ndarray,
        log_prices: np.ndarray,
    ) -> Sample:
        """Draw a sample. ``uniforms`` become u and e by the copula, and ``rng`` draws the noise."""
        standardized = draw_linked_errors(self.copula, uniforms)
        u = self.sigma_u * standardized.technical
        e = self.mu + self.sigma_e * standardized.allocative
        v = self.sigma_v * rng.standard_normal(len(u))
        log_inputs = self._log_inputs(log_output - self.alpha - v + u, log_prices, e)

        data = {
            "y1": np.exp(log_output),
            **numbered("w", np.exp(log_prices)),
            **numbered("x", np.exp(log_inputs)),
        }
        latent = {"efficiency": np.exp(-u), "u": u, "u_allocative": allocative_cost(self.beta, e)}

        truth = self._true_parameters()
        truth |= {f"mean_{name}": column.mean() for name, column in latent.items()}
        truth["returns_to_scale"] = self.beta.sum()
        truth = {name: float(value) for name, value in truth.items()}
        return Sample(pd.DataFrame(data), truth, pd.DataFrame(latent))

    def _log_inputs(
        self, input_index: np.ndarray, log_prices: np.ndarray, e: np.ndarray
    ) -> np.ndarray:
        """Solve the first-order conditions for inputs whose sum of beta_j ln x_j is the index."""
        beta = self.beta
        log_price_ratios = log_prices[:, 1:] - log_prices[:, :1]
        log_input_ratios = log_price_ratios + np.log(beta[0] / beta[1:]) + e  # ln(x_1 / x_j)
        log_first_input = (input_index + log_input_ratios @ beta[1:]) / beta.sum()
        return np.c_[log_first_input, log_first_input[:, None] - log_input_ratios]

    def _true_parameters(self) -> dict[str, float]:
        """Return the parameters, under the names that a fit gives them."""
        n_errors = len(self.mu)
        rho_e = self.copula.correlations[np.triu_indices(n_errors, 1)].tolist()
        return {
            "alpha": self.alpha,
            **numbered("beta_", self.beta),
            **numbered("mu_", self.mu, first=2),
            "sigma_v": self.sigma_v,
            "sigma_u": self.sigma_u,
            **numbered("sigma_e", self.sigma_e, first=2),
            **named_correlations("rho_e", rho_e, n_errors),
            **numbered("theta_1", self.copula.theta, first=2),
        }
