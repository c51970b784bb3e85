"""Pitt and Lee's model III at given regressors: a firm's inefficiency is correlated over time."""

import itertools

import numpy as np
import pandas as pd

from dgp.draws import correlation_matrix
from dgp.errors import InputError
from dgp.parts.given_design import Copies, Design, check_parameters, linear_index, stacked_copies
from dgp.parts.linear_frontier import design_sample
from dgp.parts.numbering import numbered_names
from dgp.parts.positive_normals import positive_normals
from dgp.sample import Sample
from dgp.settings import checked


@checked
def simulate(
    rng: np.random.Generator,
    *,
    design: Design,
    parameters: dict[str, float],
    cost: bool = False,
    copies: Copies = 1,
) -> Sample:
    """Correlated inefficiency at your own regressors, as simlab calibrate sets it up.

    The columns are the design's, and the response ``y``.

    design: a file with the columns firm and period, and one for each term
    parameters: by the names of a fit of pitt-lee-correlated; a correlation left out is 0
    cost: add inefficiency instead of subtracting it
    copies: how many times the design's firms are repeated
    """
    regressors = [name for name in design.columns if name in parameters]
    rows = stacked_copies(design, copies, [*regressors, "firm", "period"])
    firm = rows["firm"].to_numpy() - 1
    period, period_labels = pd.factorize(rows["period"], sort=True)
    n_periods = len(period_labels)

    sigma_u_names = numbered_names("sigma_u", n_periods)
    rho_names = [f"rho_{s}{t}" for s, t in itertools.combinations(range(1, n_periods + 1), 2)]
    scales = [*sigma_u_names, "sigma_v"]
    optional = ["Intercept", *design.columns, *rho_names]
    check_parameters(parameters, required=scales, optional=optional, scales=scales)

    correlations = correlation_matrix([parameters.get(name, 0.0) for name in rho_names], n_periods)
    if np.linalg.eigvalsh(correlations).min() <= 0:
        raise InputError("no variables can have these correlations. Weaken them.", "parameters")

    sigma_u_by_period = [parameters[name] for name in sigma_u_names]
    u_by_firm_and_period = positive_normals(rng, firm.max() + 1, correlations) * sigma_u_by_period
    u = u_by_firm_and_period[firm, period]
    noise = rng.normal(0, parameters["sigma_v"], len(rows))
    return design_sample(rows, linear_index(rows, parameters) + noise, u, cost, parameters, firm)
