"""A frontier with endogenous inputs, at given instruments.

Each endogenous input has a first stage, whose error is correlated with the frontier's noise.
``dgp.parts.first_stages`` explains the parameters. Here each error is held as its loadings on
independent standard normal shocks, of which there is one for each endogenous input.
"""

from typing import Literal

import numpy as np

from dgp.errors import InputError
from dgp.parts import first_stages
from dgp.parts.distributions import DISTRIBUTIONS
from dgp.parts.given_design import Copies, Design, linear_index, scale_by_row, stacked_copies
from dgp.parts.linear_frontier import design_sample, draw_log_tails
from dgp.sample import Sample
from dgp.settings import checked

# If the first stages explain all of the noise, rounding can leave a variance just below 0.
_ROUNDING_ERROR = 1e-12


@checked
def simulate(
    rng: np.random.Generator,
    *,
    design: Design,
    parameters: dict[str, float],
    endogenous: list[str],
    distribution: Literal["half-normal", "exponential"] = "half-normal",
    cost: bool = False,
    copies: Copies = 1,
) -> Sample:
    """A frontier with endogenous inputs at your own instruments, as simlab calibrate sets it up.

    The columns are the design's, with the endogenous ones drawn anew, and the response ``y``.

    design: a file with a column for each term and instrument
    parameters: by the names of a fit of frontier with [x ~ z] in its formula
    endogenous: the endogenous columns, in the fit's order
    distribution: the distribution of inefficiency
    cost: add inefficiency instead of subtracting it
    copies: how many times the design's firms are repeated
    """
    if not endogenous:
        raise InputError("name at least one column, or use fitted-frontier.", "endogenous")
    rows = stacked_copies(design, copies, endogenous)
    for name in ("sigma_v", *map(first_stages.sigma_name, endogenous)):
        if not parameters.get(name, 0.0) > 0:
            raise InputError(f"give {name} a value above 0.", "parameters")

    loadings = _first_stage_loadings(parameters, endogenous)
    noise_loadings = np.sum(
        [parameters.get(first_stages.eta_name(name), 0.0) * loadings[name] for name in endogenous],
        axis=0,
    )
    unexplained_variance = parameters["sigma_v"] ** 2 - noise_loadings @ noise_loadings
    if unexplained_variance < -_ROUNDING_ERROR:
        problem = "sigma_v is less than the part of it that eta gives. Raise it."
        raise InputError(problem, "parameters")

    shocks = rng.standard_normal((len(rows), len(endogenous)))
    for name in endogenous:
        predicted = linear_index(rows, parameters, f"{first_stages.stage_name(name)}_")
        rows[name] = predicted + shocks @ loadings[name]
    unexplained_noise = rng.normal(0, np.sqrt(max(unexplained_variance, 0.0)), len(rows))
    noise = shocks @ noise_loadings + unexplained_noise

    sigma_u = scale_by_row(rows, parameters, "sigma_u")
    log_tail = draw_log_tails(rng, len(rows))
    u = DISTRIBUTIONS[distribution].inefficiency(log_tail, sigma_u, mu=0.0, shape=1.0)
    return design_sample(rows, linear_index(rows, parameters) + noise, u, cost, parameters)


def _first_stage_loadings(
    parameters: dict[str, float], endogenous: list[str]
) -> dict[str, np.ndarray]:
    """Return each first-stage error's loadings: on its own shock, and through earlier errors."""
    loadings: dict[str, np.ndarray] = {}
    for name, unit_vector in zip(endogenous, np.eye(len(endogenous)), strict=True):
        loading = parameters[first_stages.sigma_name(name)] * unit_vector
        for earlier, earlier_loading in loadings.items():
            loading += (
                parameters.get(first_stages.chain_slope_name(name, earlier), 0.0) * earlier_loading
            )
        loadings[name] = loading
    return loadings
