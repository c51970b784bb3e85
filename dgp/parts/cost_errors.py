"""Disturbs a translog cost system at given outputs and prices (Ryu, eq. 1.2.1)."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dgp.copulas import APSCopula
from dgp.draws import correlated_normal
from dgp.errors import DataWarning
from dgp.sample import Sample
from dgp.translog import Translog


@dataclass(frozen=True)
class CostErrors:
    """The law of v, u, xi and nu. The arrays have a scale for each input but the first."""

    sigma_v: float
    sigma_u: float
    sigma_xi: np.ndarray
    sigma_nu: np.ndarray
    rho_nu: float
    link: APSCopula

    def sample(
        self,
        rng: np.random.Generator,
        uniforms: np.ndarray,
        betas: dict[str, float],
        log_outputs: np.ndarray,
        log_prices: np.ndarray,
    ) -> Sample:
        """``uniforms`` become u and xi through the copula; ``rng`` draws the noise."""
        n, n_inputs = log_prices.shape
        frontier = Translog.from_free(np.array([*betas.values()]), log_outputs.shape[1], n_inputs)
        omega = self.link.inverse_rosenblatt(uniforms)
        technical = -self.sigma_u * ndtri((1 - omega[:, 0]) / 2)
        xi = self.sigma_xi * ndtri(omega[:, 1:])

        optimal = frontier.shares(log_outputs, log_prices)
        allocative = frontier.allocative_cost(optimal, xi)
        noise = self.sigma_v * rng.standard_normal(n)
        log_cost = frontier.log_cost(log_outputs, log_prices) + noise + technical + allocative
        nu = correlated_normal(rng, n, self.sigma_nu, self.rho_nu)
        shares = optimal + frontier.share_deviations(optimal, xi) + np.c_[-nu.sum(axis=1), nu]

        data = {"cost": np.exp(log_cost)} | _numbered("y", np.exp(log_outputs))
        data |= _numbered("w", np.exp(log_prices)) | _numbered("s", shares)
        latent = {"efficiency": np.exp(-np.maximum(technical + allocative, 0))}
        latent |= {
            "u": technical + allocative,
            "u_technical": technical,
            "u_allocative": allocative,
        }
        truth = betas | {"sigma_v": self.sigma_v, "sigma_u": self.sigma_u}
        truth |= _numbered("sigma_xi", self.sigma_xi, 2) | _numbered("sigma_nu", self.sigma_nu, 2)
        truth |= {"rho_xi": self.link.rho, "rho_nu": self.rho_nu} if n_inputs == 3 else {}
        truth |= _numbered("theta_1", np.array(self.link.theta), 2)
        truth["clipped_share"] = np.mean(np.abs(self.link.tilt(omega[:, 1:], clip=False)) > 1)

        defined = _defined_firms(allocative, shares)
        truth |= {f"mean_{name}": column[defined].mean() for name, column in latent.items()}
        latent |= _numbered("xi", xi, 2)
        return Sample(
            data=pd.DataFrame({name: column[defined] for name, column in data.items()}),
            truth={name: float(value) for name, value in truth.items()},
            latent=pd.DataFrame({name: column[defined] for name, column in latent.items()}),
        )


def _numbered(prefix: str, values: np.ndarray, first: int = 1) -> dict:
    return {f"{prefix}{number}": column for number, column in enumerate(values.T, first)}


def _defined_firms(allocative: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Mark the firms whose cost the model defines, and warn of what is odd in the sample."""
    defined = ~np.isnan(allocative)
    if not defined.all():
        message = "Firms were left out: g(xi) is undefined at their draw of xi."
        warnings.warn(message, DataWarning, stacklevel=5)
    if (shares[defined] < 0).any():
        warnings.warn("A simulated cost share lies outside [0, 1].", DataWarning, stacklevel=5)
    return defined
