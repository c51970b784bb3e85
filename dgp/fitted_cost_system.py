"""A translog cost system at given outputs and prices."""

import numpy as np
import pandas as pd

from dgp.copulas import APSCopula, Kind
from dgp.draws import uniform
from dgp.errors import InputError
from dgp.parts.cost_errors import CostErrors
from dgp.parts.given_design import Copies, Design, check_parameters, repeated
from dgp.sample import Sample
from dgp.settings import Scale, checked
from dgp.translog import coefficient_names

# A fit may end at a correlation of 1 or -1, which has no Cholesky factor.
MAX_CORRELATION = 1 - 1e-9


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

    The columns are those of ``cost-system``.

    design: a file with the outputs y1... and 2 or 3 prices w1..., in levels
    parameters: by the names of either cost system's fit; an error's parameter left out is 0
    copula: type of APS copula
    copies: how many times the design's firms are repeated
    sigma_u: replaces that in parameters, so that a grid can vary it
    """
    parameters = parameters if sigma_u is None else parameters | {"sigma_u": sigma_u}
    outputs, prices = (
        [f"{letter}{k + 1}" for k in range(design.filter(regex=rf"^{letter}\d+$").shape[1])]
        for letter in "yw"
    )
    rows = repeated(design, copies, outputs + prices)
    if not (outputs and len(prices) in (2, 3) and (rows[outputs + prices] > 0).all(axis=None)):
        raise InputError("it needs positive columns y1... and 2 or 3 of w1...", "design")
    betas, others = coefficient_names(len(outputs), len(prices)), range(2, len(prices) + 1)
    noise = "e" if "sigma_e2" in parameters else "nu"
    families = {
        stem: [f"{stem}{j}" for j in others] for stem in ("sigma_xi", f"sigma_{noise}", "theta_1")
    }
    optional = [name for names in families.values() for name in names]
    rhos = ["rho_xi", f"rho_{noise}"]
    check_parameters(
        parameters, [*betas, "sigma_v", "sigma_u"], optional + rhos * (len(prices) - 2)
    )
    xi, nu, theta = (
        np.array([parameters.get(n, 0.0) for n in names]) for names in families.values()
    )
    rho_xi, rho_nu = (parameters.get(name, 0.0) for name in rhos)
    if max(abs(rho_xi), abs(rho_nu)) > 1:
        raise InputError("a correlation must lie between -1 and 1.", "parameters")
    rho_xi, rho_nu = np.clip([rho_xi, rho_nu], -MAX_CORRELATION, MAX_CORRELATION).tolist()
    link = APSCopula(theta.tolist(), rho_xi, copula)
    errors = CostErrors(parameters["sigma_v"], parameters["sigma_u"], xi, nu, rho_nu, link)
    logs = (np.log(rows[names].to_numpy(float)) for names in (outputs, prices))
    coefficients = {name: parameters[name] for name in betas}
    sample = errors.sample(rng, uniform(rng, len(rows), len(prices)), coefficients, *logs)
    means = {name: value for name, value in sample.truth.items() if name.startswith("mean_")}
    # Without xi, its cost is rounding error, which would be ranked as if it were inefficiency.
    return Sample(sample.data, parameters | means, pd.DataFrame(sample.latent).round(12))
