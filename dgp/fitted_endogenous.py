"""A frontier with endogenous inputs, at given instruments."""

from typing import Literal

import numpy as np

from dgp.draws import uniform
from dgp.errors import InputError
from dgp.parts import first_stages as names
from dgp.parts.distributions import DISTRIBUTIONS
from dgp.parts.given_design import Copies, Design, linear_index, repeated
from dgp.parts.linear_frontier import with_inefficiency
from dgp.sample import Sample
from dgp.settings import checked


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
    endogenous: those columns, in the fit's order
    distribution: of inefficiency
    cost: add inefficiency instead of subtracting it
    copies: how many times the design's firms are repeated
    """
    rows = repeated(design, copies, endogenous)
    for name in ("sigma_v", *map(names.sigma, endogenous)):
        if not parameters.get(name, 0.0) > 0:
            raise InputError(f"give {name} a value above 0.", "parameters")
    # Each error is held as its loadings on independent standard normals.
    loadings, count = dict[str, np.ndarray](), len(endogenous)
    for name, own in zip(endogenous, np.eye(count), strict=True):
        links = (parameters.get(names.link(name, o), 0.0) * loadings[o] for o in loadings)
        loadings[name] = sum(links, parameters[names.sigma(name)] * own)
    of_noise = np.sum([parameters.get(names.eta(n), 0.0) * loadings[n] for n in endogenous], axis=0)
    if (left := parameters["sigma_v"] ** 2 - of_noise @ of_noise) < -1e-12:
        raise InputError(
            "sigma_v is less than the part of it that eta gives. Raise it.", "parameters"
        )

    shocks = rng.standard_normal((len(rows), count))
    for name in endogenous:
        rows[name] = (
            linear_index(rows, parameters, f"{names.stage(name)}_") + shocks @ loadings[name]
        )
    noise = shocks @ of_noise + rng.normal(0, np.sqrt(max(left, 0.0)), len(rows))
    sigma_u = parameters.get("sigma_u", 1.0) * np.exp(
        linear_index(rows, parameters, "log_sigma_u_")
    )
    log_tail = np.log(uniform(rng, len(rows), 1))[:, 0]
    u = DISTRIBUTIONS[distribution].inefficiency(log_tail, sigma_u, 0.0, 1.0)
    return with_inefficiency(rows, linear_index(rows, parameters) + noise, u, cost, parameters)
