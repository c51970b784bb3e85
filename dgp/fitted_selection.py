"""A frontier that is seen only for selected firms, at given regressors.

A probit selects the firms, and rho is the correlation of its shock with the frontier's noise.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from dgp.errors import InputError
from dgp.parts.given_design import Copies, Design, check_parameters, linear_index, stacked_copies
from dgp.parts.linear_frontier import design_sample, draw_log_tails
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
    check_parameters(
        parameters,
        required=["sigma_u", "sigma_v", "rho"],
        optional=["Intercept", *design.columns],
        scales=["sigma_u", "sigma_v"],
    )
    rho = parameters["rho"]
    if abs(rho) > 1:
        raise InputError("rho is a correlation. Give a value from -1 to 1.", "parameters")
    regressors = [name for name in design.columns if name in parameters]
    rows = stacked_copies(design, copies, [*regressors, "selected", "propensity"])

    # A firm is selected if the probit's shock is above minus its propensity, so draw it from there.
    log_chance_of_selection = log_ndtr(rows.pop("propensity").to_numpy(float))
    probit_shock = -ndtri_exp(draw_log_tails(rng, len(rows)) + log_chance_of_selection)

    independent_noise, signed_u = rng.standard_normal((2, len(rows)))
    noise = parameters["sigma_v"] * (rho * probit_shock + math.sqrt(1 - rho**2) * independent_noise)
    u = np.where(rows["selected"] == 1, parameters["sigma_u"] * np.abs(signed_u), np.nan)
    return design_sample(rows, linear_index(rows, parameters) + noise, u, cost, parameters)
