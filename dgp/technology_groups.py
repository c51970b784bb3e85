"""Groups of firms, each with a frontier of its own below the best group's."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.parts.linear_frontier import Beta, frontier_sample, inefficiency_sign
from dgp.parts.numbering import numbered
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 400,
    beta: Beta = [1.0, 0.25, 0.75],  # noqa: B006
    gaps: Annotated[list[Scale], Field(min_length=1, max_length=19)] = [0.3],  # noqa: B006
    sigma_u: Scale = 0.4,
    sigma_v: Scale = 0.15,
    cost: bool = False,
) -> Sample:
    """Half-normal frontiers with the same slopes and different levels, for metafrontier.

    The columns are ``group``, ``y`` and standard normal ``x1``.... Firms are dealt to the groups
    in turn. Group 1 has the best technology, which is the metafrontier.

    n: number of firms
    beta: the metafrontier's intercept, then a slope for each regressor
    gaps: for each further group, by how much its frontier is worse, in logs
    sigma_u: scale of inefficiency within a group
    sigma_v: scale of the noise
    cost: add gaps and inefficiency instead of subtracting them
    """
    regressors = rng.standard_normal((n, len(beta) - 1))
    noise = rng.normal(0, sigma_v, n)
    u = sigma_u * np.abs(rng.standard_normal(n))

    group_gaps = np.array([0.0, *gaps])
    group_shifts = group_gaps * inefficiency_sign(cost)
    group = np.arange(n) % len(group_gaps)
    gap_ratios = np.exp(-group_gaps[group])

    intercept, *slopes = beta
    truth = {"mean_technology_gap": float(gap_ratios.mean())}
    for number, shift in enumerate(group_shifts, 1):
        parameters = {"Intercept": intercept + shift, "sigma_u": sigma_u, "sigma_v": sigma_v}
        parameters |= numbered("x", slopes)
        truth |= {f"group[{number}]_{name}": value for name, value in parameters.items()}

    shifted_noise = noise + group_shifts[group]
    sample = frontier_sample({"group": group + 1}, regressors, beta, shifted_noise, u, cost, truth)
    latent = pd.DataFrame(sample.latent).assign(
        technology_gap=gap_ratios, meta_efficiency=gap_ratios * np.exp(-u)
    )
    return Sample(sample.data, sample.truth, latent)
