"""Pitt and Lee's model III at given regressors."""

import itertools

import numpy as np
import pandas as pd

from dgp.draws import correlation_matrix
from dgp.errors import InputError
from dgp.parts.given_design import Copies, Design, check_parameters, linear_index, repeated
from dgp.parts.linear_frontier import with_inefficiency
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
    needed = [name for name in design.columns if name in parameters]
    rows = repeated(design, copies, [*needed, "firm", "period"])
    period, labels = pd.factorize(rows["period"], sort=True)
    numbers = range(1, len(labels) + 1)
    of_periods = [f"sigma_u{t}" for t in numbers]
    pairs = [f"rho_{s}{t}" for s, t in itertools.combinations(numbers, 2)]
    scales = [*of_periods, "sigma_v"]
    check_parameters(parameters, scales, ["Intercept", *design.columns, *pairs], scales)
    matrix = correlation_matrix([parameters.get(name, 0.0) for name in pairs], len(labels))
    if np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError("no variables can have these correlations. Weaken them.", "parameters")

    firm = rows["firm"].to_numpy() - 1
    draws = positive_normals(rng, firm.max() + 1, matrix)
    u = (draws * [parameters[name] for name in of_periods])[firm, period]
    efficient = linear_index(rows, parameters) + rng.normal(0, parameters["sigma_v"], len(rows))
    return with_inefficiency(rows, efficient, u, cost, parameters, firm)
