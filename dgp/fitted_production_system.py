"""A production system at given outputs and prices.

``dgp.parts.production_errors`` has the model.
"""

import numpy as np

from dgp.copulas import APSCopula, Kind
from dgp.draws import uniform
from dgp.errors import InputError
from dgp.parts.given_design import (
    Copies,
    Design,
    check_parameters,
    numbered_columns,
    stacked_copies,
)
from dgp.parts.linked_errors import MAX_INPUTS, fitted_correlations, fitted_values
from dgp.parts.numbering import numbered_names
from dgp.parts.production_errors import ProductionSystem
from dgp.sample import Sample
from dgp.settings import Scale, checked
from dgp.translog import pair_names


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
    """A production system at your own outputs and prices, as simlab calibrate sets it up.

    The columns are those of ``production-system``, and ``firm`` if the design has it.

    design: a file with the output y1 and the prices w1..., in levels
    parameters: by the names of the fit; a theta or a correlation that is left out is 0
    copula: type of APS copula
    copies: how many times the design's firms are repeated
    sigma_u: replaces that in parameters, so that a grid can vary it
    """
    if sigma_u is not None:
        parameters = parameters | {"sigma_u": sigma_u}
    prices = numbered_columns(design, "w")
    n_inputs = len(prices)
    rows = stacked_copies(design, copies, ["y1", *prices])
    levels = rows[["y1", *prices]]
    if not (2 <= n_inputs <= MAX_INPUTS and (levels > 0).all(axis=None)):
        raise InputError(f"it needs positive columns y1 and 2 to {MAX_INPUTS} of w1...", "design")

    system = _checked_system(parameters, n_inputs, copula)
    logs = np.log(levels.to_numpy(float))
    uniforms = uniform(rng, len(rows), n_inputs)
    sample = system.sample(rng, uniforms, log_output=logs[:, 0], log_prices=logs[:, 1:])
    return Sample(sample.data.join(rows.filter(["firm"])), sample.truth, sample.latent)


def _checked_system(parameters: dict[str, float], n_inputs: int, copula: Kind) -> ProductionSystem:
    """Check the parameters, and return the system that they describe."""
    n_errors = n_inputs - 1
    beta_names = numbered_names("beta_", n_inputs)
    mu_names = numbered_names("mu_", n_errors, first=2)
    sigma_e_names = numbered_names("sigma_e", n_errors, first=2)
    theta_names = numbered_names("theta_1", n_errors, first=2)
    scales = ["sigma_v", "sigma_u", *sigma_e_names]
    check_parameters(
        parameters,
        required=["alpha", *beta_names, *mu_names, *scales],
        optional=theta_names + pair_names("rho_e", n_errors),
        scales=scales,
    )
    beta = fitted_values(parameters, beta_names)
    if beta.min() <= 0:
        raise InputError("firms use an input only if its beta is positive.", "parameters")

    thetas = fitted_values(parameters, theta_names).tolist()
    rho_e = fitted_correlations(parameters, "rho_e", n_errors)
    return ProductionSystem(
        alpha=parameters["alpha"],
        beta=beta,
        mu=fitted_values(parameters, mu_names),
        sigma_v=parameters["sigma_v"],
        sigma_u=parameters["sigma_u"],
        sigma_e=fitted_values(parameters, sigma_e_names),
        copula=APSCopula(thetas, rho_e, copula),
    )
