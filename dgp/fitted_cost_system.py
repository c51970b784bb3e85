"""A translog cost system at given outputs and prices. ``dgp.parts.cost_errors`` has the model."""

import numpy as np
import pandas as pd

from dgp.copulas import APSCopula, Kind
from dgp.draws import uniform
from dgp.errors import InputError
from dgp.parts.cost_errors import CostErrors
from dgp.parts.given_design import (
    Copies,
    Design,
    check_parameters,
    linear_index,
    numbered_columns,
    stacked_copies,
)
from dgp.parts.linked_errors import MAX_INPUTS, fitted_correlations, fitted_values
from dgp.parts.numbering import numbered_names
from dgp.sample import Sample
from dgp.settings import Scale, checked
from dgp.translog import coefficient_names, pair_names

# Without xi, its cost is rounding error, which would be ranked as if it were inefficiency.
_LATENT_DECIMALS = 12


@checked
def simulate(
    rng: np.random.Generator,
    *,
    design: Design,
    parameters: dict[str, float],
    copula: Kind = "A",
    copies: Copies = 1,
    sigma_u: Scale | None = None,
) -> Sample:
    """A cost system at your own outputs and prices, as simlab calibrate sets it up.

    The columns are those of ``cost-system``, and the design's others. Of those, ``period`` is
    the trend, counted from 0, and one that shares its name with a parameter is a control.

    design: a file with the outputs y1... and the prices w1..., in levels
    parameters: by the names of either cost system's fit; an error's parameter left out is 0
    copula: type of APS copula
    copies: how many times the design's firms are repeated
    sigma_u: replaces that in parameters, so that a grid can vary it
    """
    if sigma_u is not None:
        parameters = parameters | {"sigma_u": sigma_u}
    outputs = numbered_columns(design, "y")
    prices = numbered_columns(design, "w")
    controls = [name for name in design if name in parameters]
    if "period" in controls:
        problem = "period is the trend, whose coefficient is beta_t. Rename that control."
        raise InputError(problem, "parameters")
    has_trend = "beta_t" in parameters

    extra_names = []
    if "firm" in design:
        extra_names.append("firm")
    if has_trend:
        extra_names.append("period")
    extra_names += controls

    rows = stacked_copies(design, copies, outputs + prices + extra_names)
    is_positive = (rows[outputs + prices] > 0).all(axis=None)
    if not (outputs and 2 <= len(prices) <= MAX_INPUTS and is_positive):
        problem = f"it needs positive columns y1... and 2 to {MAX_INPUTS} of w1..."
        raise InputError(problem, "design")

    beta_names = coefficient_names(len(outputs), len(prices), has_trend)
    errors = _checked_errors(parameters, beta_names, controls, len(prices), copula)
    extra_columns = rows[extra_names]
    sample = errors.sample(
        rng,
        uniforms=uniform(rng, len(rows), len(prices)),
        betas={name: parameters[name] for name in beta_names},
        log_outputs=np.log(rows[outputs].to_numpy(float)),
        log_prices=np.log(rows[prices].to_numpy(float)),
        extra_columns={name: extra_columns[name].to_numpy() for name in extra_columns},
        log_cost_shift=linear_index(rows[controls], parameters),
    )

    means = {name: value for name, value in sample.truth.items() if name.startswith("mean_")}
    latent = pd.DataFrame(sample.latent).round(_LATENT_DECIMALS)
    return Sample(sample.data, parameters | means, latent)


def _checked_errors(
    parameters: dict[str, float],
    beta_names: list[str],
    controls: list[str],
    n_inputs: int,
    copula: Kind,
) -> CostErrors:
    """Check all the parameters, and return the distribution of the errors that they describe."""
    n_errors = n_inputs - 1
    # The noise in the shares is e in Greene's system, and nu in the APS system.
    share_noise = "e" if "sigma_e2" in parameters else "nu"
    sigma_xi_names = numbered_names("sigma_xi", n_errors, first=2)
    sigma_nu_names = numbered_names(f"sigma_{share_noise}", n_errors, first=2)
    theta_names = numbered_names("theta_1", n_errors, first=2)
    rho_names = pair_names("rho_xi", n_errors) + pair_names(f"rho_{share_noise}", n_errors)
    check_parameters(
        parameters,
        required=[*beta_names, "sigma_v", "sigma_u"],
        optional=[*sigma_xi_names, *sigma_nu_names, *theta_names, *rho_names, *controls],
        scales=["sigma_v", "sigma_u", *sigma_xi_names, *sigma_nu_names],
    )

    rho_xi = fitted_correlations(parameters, "rho_xi", n_errors)
    rho_nu = fitted_correlations(parameters, f"rho_{share_noise}", n_errors)
    thetas = fitted_values(parameters, theta_names).tolist()
    return CostErrors(
        sigma_v=parameters["sigma_v"],
        sigma_u=parameters["sigma_u"],
        sigma_xi=fitted_values(parameters, sigma_xi_names),
        sigma_nu=fitted_values(parameters, sigma_nu_names),
        rho_nu=rho_nu,
        copula=APSCopula(thetas, rho_xi, copula),
    )
