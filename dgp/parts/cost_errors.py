"""Draws the costs and shares of firms with given outputs and prices (Ryu, eq. 1.2.1).

    ln C = ln C(y, w) + v + u + g(xi)
    s_j = s_j(y, w) + h_j(xi) + nu_j

v and nu are normal noise. u is half-normal technical inefficiency, and xi is normal allocative
inefficiency; a copula links the two. ``dgp.translog`` has the functions C, s, g and h.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgp.copulas import APSCopula
from dgp.draws import correlated_normal
from dgp.errors import DataWarning
from dgp.parts.linked_errors import draw_linked_errors, named_correlations
from dgp.parts.numbering import numbered
from dgp.sample import Sample
from dgp.translog import Translog

# A warning points at the caller of ``simulate``, past this module and the wrapper of ``checked``.
_CALLER_OF_SIMULATE = 5


@dataclass(frozen=True)
class CostErrors:
    """The distribution of v, u, xi and nu. The arrays have a scale for each input but the first."""

    sigma_v: float
    sigma_u: float
    sigma_xi: np.ndarray
    sigma_nu: np.ndarray
    rho_nu: list[float]
    copula: APSCopula

    def sample(
        self,
        rng: np.random.Generator,
        uniforms: np.ndarray,
        betas: dict[str, float],
        log_outputs: np.ndarray,
        log_prices: np.ndarray,
        extra_columns: dict[str, np.ndarray] | None = None,
        log_cost_shift: np.ndarray | float = 0.0,
    ) -> Sample:
        """Draw a sample. ``uniforms`` become u and xi by the copula, and ``rng`` draws the noise.

        ``betas`` are the translog's free coefficients, in order. ``extra_columns`` join the data;
        among them, ``period`` is the cost function's trend.
        """
        n, n_inputs = log_prices.shape
        extra_columns = extra_columns or {}
        outputs_and_trend = log_outputs
        if "period" in extra_columns:
            outputs_and_trend = np.c_[log_outputs, extra_columns["period"]]
        free_coefficients = np.array(list(betas.values()))
        frontier = Translog.from_free(free_coefficients, outputs_and_trend.shape[1], n_inputs)

        standardized = draw_linked_errors(self.copula, uniforms)
        u_technical = self.sigma_u * standardized.technical
        xi = self.sigma_xi * standardized.allocative
        v = self.sigma_v * rng.standard_normal(n)
        nu = correlated_normal(rng, n, self.sigma_nu, self.rho_nu)

        optimal_shares = frontier.shares(outputs_and_trend, log_prices)
        u_allocative = frontier.allocative_cost(optimal_shares, xi)
        least_log_cost = frontier.log_cost(outputs_and_trend, log_prices)
        log_cost = least_log_cost + v + u_technical + u_allocative + log_cost_shift
        share_noise = np.c_[-nu.sum(axis=1), nu]  # the shares must still add up to 1
        shares = optimal_shares + frontier.share_deviations(optimal_shares, xi) + share_noise

        data = {
            "cost": np.exp(log_cost),
            **numbered("y", np.exp(log_outputs)),
            **numbered("w", np.exp(log_prices)),
            **numbered("s", shares),
            **extra_columns,
        }
        u = u_technical + u_allocative
        latent = {
            "efficiency": np.exp(-np.maximum(u, 0)),
            "u": u,
            "u_technical": u_technical,
            "u_allocative": u_allocative,
        }

        is_defined = ~np.isnan(u_allocative)
        _warn_of_odd_firms(is_defined, shares)
        truth = betas | self._true_parameters() | {"clipped_share": standardized.clipped_share}
        truth |= {f"mean_{name}": column[is_defined].mean() for name, column in latent.items()}
        latent |= numbered("xi", xi, first=2)
        return Sample(
            data=pd.DataFrame({name: column[is_defined] for name, column in data.items()}),
            truth={name: float(value) for name, value in truth.items()},
            latent=pd.DataFrame({name: column[is_defined] for name, column in latent.items()}),
        )

    def _true_parameters(self) -> dict[str, float]:
        """Return the parameters of the errors, under the names that a fit gives them."""
        n_errors = len(self.sigma_xi)
        rho_xi = self.copula.correlations[np.triu_indices(n_errors, 1)].tolist()
        return {
            "sigma_v": self.sigma_v,
            "sigma_u": self.sigma_u,
            **numbered("sigma_xi", self.sigma_xi, first=2),
            **numbered("sigma_nu", self.sigma_nu, first=2),
            **named_correlations("rho_xi", rho_xi, n_errors),
            **named_correlations("rho_nu", self.rho_nu, n_errors),
            **numbered("theta_1", self.copula.theta, first=2),
        }


def _warn_of_odd_firms(is_defined: np.ndarray, shares: np.ndarray) -> None:
    """Warn of firms whose cost the model does not define, and of negative shares in the others."""
    if not is_defined.all():
        message = "Firms were left out: g(xi) is undefined at their draw of xi."
        warnings.warn(message, DataWarning, stacklevel=_CALLER_OF_SIMULATE)
    if (shares[is_defined] < 0).any():
        message = "A simulated cost share lies outside [0, 1]."
        warnings.warn(message, DataWarning, stacklevel=_CALLER_OF_SIMULATE)
