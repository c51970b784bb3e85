"""A production system at given outputs and prices."""

import numpy as np

from dgp.copulas import APSCopula, Kind
from dgp.draws import uniform
from dgp.errors import InputError
from dgp.parts.given_design import Copies, Design, check_parameters, numbered_columns, repeated
from dgp.parts.linked_errors import MAX_INPUTS, fitted_correlations
from dgp.parts.production_errors import Production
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
    parameters = parameters if sigma_u is None else parameters | {"sigma_u": sigma_u}
    prices = numbered_columns(design, "w")
    rows, size = repeated(design, copies, ["y1", *prices]), len(prices) - 1
    if not (1 <= size < MAX_INPUTS and (rows[["y1", *prices]] > 0).all(axis=None)):
        raise InputError(f"it needs positive columns y1 and 2 to {MAX_INPUTS} of w1...", "design")
    betas = [f"beta_{j}" for j in range(1, size + 2)]
    mus, scales, thetas = (
        [f"{stem}{j}" for j in range(2, size + 2)] for stem in ("mu_", "sigma_e", "theta_1")
    )
    required = ["alpha", *betas, *mus, "sigma_v", "sigma_u", *scales]
    optional = thetas + pair_names("rho_e", size)
    check_parameters(parameters, required, optional, ["sigma_v", "sigma_u", *scales])
    beta, mu, sigma_e, theta = (
        np.array([parameters.get(n, 0.0) for n in names]) for names in (betas, mus, scales, thetas)
    )
    if beta.min() <= 0:
        raise InputError("firms use an input only if its beta is positive.", "parameters")
    link = APSCopula(theta.tolist(), fitted_correlations(parameters, "rho_e", size), copula)
    sigmas = parameters["sigma_v"], parameters["sigma_u"], sigma_e
    firms = Production(parameters["alpha"], beta, mu, *sigmas, link)
    logs = np.log(rows[["y1", *prices]].to_numpy(float))
    sample = firms.sample(rng, uniform(rng, len(rows), size + 1), logs[:, 0], logs[:, 1:])
    return Sample(sample.data.join(rows.filter(["firm"])), sample.truth, sample.latent)
