"""Disturbs a translog cost system at given outputs and prices (Ryu, eq. 1.2.1)."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgp.copulas import APSCopula
from dgp.draws import correlated_normal
from dgp.errors import DataWarning
from dgp.parts.linked_errors import numbered, paired, unit_draws
from dgp.sample import Sample
from dgp.translog import Translog


@dataclass(frozen=True)
class CostErrors:
    """The law of v, u, xi and nu. The arrays have a scale for each input but the first."""

    sigma_v: float
    sigma_u: float
    sigma_xi: np.ndarray
    sigma_nu: np.ndarray
    rho_nu: list[float]
    link: APSCopula

    def sample(
        self,
        rng: np.random.Generator,
        uniforms: np.ndarray,
        betas: dict[str, float],
        log_outputs: np.ndarray,
        log_prices: np.ndarray,
        given: pd.DataFrame | None = None,
        shift: np.ndarray | float = 0.0,
    ) -> Sample:
        """``uniforms`` become u and xi through the copula; ``rng`` draws the noise.

        The columns in ``given`` join the data. Among them, ``period`` is the cost function's trend.
        ``shift`` is added to log cost.
        """
        n, n_inputs = log_prices.shape
        others = {} if given is None else {name: given[name].to_numpy() for name in given}
        shifters = np.c_[log_outputs, others["period"]] if "period" in others else log_outputs
        frontier = Translog.from_free(np.array([*betas.values()]), shifters.shape[1], n_inputs)
        technical, xi, clipped_share = unit_draws(self.link, uniforms)
        technical, xi = self.sigma_u * technical, self.sigma_xi * xi

        optimal = frontier.shares(shifters, log_prices)
        allocative = frontier.allocative_cost(optimal, xi)
        noise = self.sigma_v * rng.standard_normal(n)
        log_cost = frontier.log_cost(shifters, log_prices) + noise + technical + allocative + shift
        nu = correlated_normal(rng, n, self.sigma_nu, self.rho_nu)
        shares = optimal + frontier.share_deviations(optimal, xi) + np.c_[-nu.sum(axis=1), nu]

        data = {"cost": np.exp(log_cost)} | numbered("y", np.exp(log_outputs))
        data |= numbered("w", np.exp(log_prices)) | numbered("s", shares) | others
        latent = {"efficiency": np.exp(-np.maximum(technical + allocative, 0))}
        latent |= {
            "u": technical + allocative,
            "u_technical": technical,
            "u_allocative": allocative,
        }
        truth = betas | {"sigma_v": self.sigma_v, "sigma_u": self.sigma_u}
        truth |= numbered("sigma_xi", self.sigma_xi, 2) | numbered("sigma_nu", self.sigma_nu, 2)
        rho_xi = self.link.correlations[np.triu_indices(n_inputs - 1, 1)].tolist()
        truth |= paired("rho_xi", rho_xi, n_inputs - 1) | paired(
            "rho_nu", self.rho_nu, n_inputs - 1
        )
        truth |= numbered("theta_1", np.array(self.link.theta), 2)
        truth["clipped_share"] = clipped_share

        defined = _defined_firms(allocative, shares)
        truth |= {f"mean_{name}": column[defined].mean() for name, column in latent.items()}
        latent |= numbered("xi", xi, 2)
        return Sample(
            data=pd.DataFrame({name: column[defined] for name, column in data.items()}),
            truth={name: float(value) for name, value in truth.items()},
            latent=pd.DataFrame({name: column[defined] for name, column in latent.items()}),
        )


def _defined_firms(allocative: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Mark the firms whose cost the model defines, and warn of what is odd in the sample."""
    defined = ~np.isnan(allocative)
    if not defined.all():
        message = "Firms were left out: g(xi) is undefined at their draw of xi."
        warnings.warn(message, DataWarning, stacklevel=5)
    if (shares[defined] < 0).any():
        warnings.warn("A simulated cost share lies outside [0, 1].", DataWarning, stacklevel=5)
    return defined
