"""A translog cost system at given outputs and prices."""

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
    repeated,
)
from dgp.parts.linked_errors import MAX_INPUTS, fitted_correlations
from dgp.sample import Sample
from dgp.settings import Scale, checked
from dgp.translog import coefficient_names, pair_names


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
    parameters = parameters if sigma_u is None else parameters | {"sigma_u": sigma_u}
    outputs, prices = (numbered_columns(design, letter) for letter in "yw")
    controls, has_trend = [name for name in design if name in parameters], "beta_t" in parameters
    carried = ["firm"] * ("firm" in design) + ["period"] * has_trend + controls
    rows = repeated(design, copies, outputs + prices + carried)
    is_positive = (rows[outputs + prices] > 0).all(axis=None)
    if not (outputs and 2 <= len(prices) <= MAX_INPUTS and is_positive):
        raise InputError(
            f"it needs positive columns y1... and 2 to {MAX_INPUTS} of w1...", "design"
        )
    betas = coefficient_names(len(outputs), len(prices), has_trend)
    others = range(2, len(prices) + 1)
    noise = "e" if "sigma_e2" in parameters else "nu"
    families = {
        stem: [f"{stem}{j}" for j in others] for stem in ("sigma_xi", f"sigma_{noise}", "theta_1")
    }
    optional = [name for names in families.values() for name in names]
    rhos = ["rho_xi", f"rho_{noise}"]
    optional += [name for stem in rhos for name in pair_names(stem, len(others))]
    scales = ["sigma_v", "sigma_u", *families["sigma_xi"], *families[f"sigma_{noise}"]]
    check_parameters(parameters, [*betas, "sigma_v", "sigma_u"], optional + controls, scales)
    xi, nu, theta = (
        np.array([parameters.get(n, 0.0) for n in names]) for names in families.values()
    )
    rho_xi, rho_nu = (fitted_correlations(parameters, stem, len(others)) for stem in rhos)
    link = APSCopula(theta.tolist(), rho_xi, copula)
    errors = CostErrors(parameters["sigma_v"], parameters["sigma_u"], xi, nu, rho_nu, link)
    log_outputs, log_prices = (np.log(rows[names].to_numpy(float)) for names in (outputs, prices))
    coefficients = {name: parameters[name] for name in betas}
    uniforms, shift = uniform(rng, len(rows), len(prices)), linear_index(rows[controls], parameters)
    sample = errors.sample(
        rng, uniforms, coefficients, log_outputs, log_prices, rows[carried], shift
    )
    means = {name: value for name, value in sample.truth.items() if name.startswith("mean_")}
    # Without xi, its cost is rounding error, which would be ranked as if it were inefficiency.
    return Sample(sample.data, parameters | means, pd.DataFrame(sample.latent).round(12))
