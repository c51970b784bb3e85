"""A frontier that is seen only for selected firms, at given regressors."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from dgp.draws import uniform
from dgp.errors import InputError
from dgp.parts.given_design import Copies, Design, check_parameters, linear_index, repeated
from dgp.parts.linear_frontier import with_inefficiency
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
    """A frontier for your own selected firms, as simlab calibrate sets it up.

    The same firms are selected in every sample, since the others' regressors may be unknown. Their
    noise is drawn given that they were selected. The response ``y`` is missing for the others.

    design: a file with each term, selected (1 or 0), and propensity, which is the probit's index
    parameters: the slopes, sigma_u, sigma_v and rho, by the names of a fit of selection-frontier
    cost: add inefficiency instead of subtracting it
    copies: how many times the design's firms are repeated
    """
    scales = ["sigma_u", "sigma_v"]
    check_parameters(parameters, [*scales, "rho"], ["Intercept", *design.columns], scales)
    sigma_u, sigma_v, rho = (parameters[name] for name in (*scales, "rho"))
    if abs(rho) > 1:
        raise InputError("rho is a correlation. Give a value from -1 to 1.", "parameters")
    needed = [name for name in design.columns if name in parameters]
    rows = repeated(design, copies, [*needed, "selected", "propensity"])

    # A firm is selected if the probit's shock is above minus its propensity.
    log_chance = log_ndtr(rows.pop("propensity").to_numpy(float))
    shock = -ndtri_exp(np.log(uniform(rng, len(rows), 1))[:, 0] + log_chance)
    independent, size = rng.standard_normal((2, len(rows)))
    noise = sigma_v * (rho * shock + math.sqrt(1 - rho**2) * independent)
    u = np.where(rows["selected"] == 1, sigma_u * np.abs(size), np.nan)
    return with_inefficiency(rows, linear_index(rows, parameters) + noise, u, cost, parameters)
