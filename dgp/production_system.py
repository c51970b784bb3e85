"""Schmidt and Lovell's production system, with its two inefficiencies linked by a copula.

This module draws the outputs and prices. ``dgp.parts.production_errors`` has the model.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from dgp.copulas import APSCopula, Kind
from dgp.draws import Method, uniform
from dgp.parts.linked_errors import MAX_INPUTS, expand_correlations, expand_setting, expand_thetas
from dgp.parts.production_errors import ProductionSystem
from dgp.sample import Sample
from dgp.settings import Correlation, Rows, Scale, checked

Elasticity = Annotated[float, Field(gt=0)]


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 1000,
    n_inputs: Annotated[int, Field(ge=2, le=MAX_INPUTS)] = 2,
    alpha: float = 1.0,
    beta: Elasticity | list[Elasticity] | None = None,
    mu: float | list[float] = 0.0,
    theta: float | list[float] | None = None,
    copula: Kind = "A",
    sigma_v: Scale = 0.15,
    sigma_u: Scale = 0.4,
    sigma_e: Scale | list[Scale] = 0.5,
    rho_e: Correlation | list[Correlation] = 0.4,
    log_output_sd: Scale = 1.0,
    log_price_sd: Scale | list[Scale] = 0.3,
    draws: Method = "random",
) -> Sample:
    """A Cobb-Douglas frontier and its first-order conditions, with an APS copula (Ryu, eq. 2.1.1).

    The columns are ``y1``, ``w1``... and ``x1``..., in levels. The paper has no design for this
    system, so the errors' scales are near those of American steam plants.

    n: number of firms
    n_inputs: 2 to 10
    alpha: the frontier's intercept
    beta: output elasticity of each input (if left out: equal, and adding up to 1)
    mu: mean of the allocative error, for each input but the first
    theta: association of u with each |e - mu| (if left out: equal, and adding up to 0.4)
    copula: type of APS copula
    sigma_v: scale of the noise in log output
    sigma_u: scale of technical inefficiency
    sigma_e: scale of the allocative error, for each input but the first
    rho_e: correlation of e_j and e_k, as its power |j - k|; or one for each of (2, 3), (2, 4), ...
    log_output_sd: standard deviation of log output, which is normal about 0
    log_price_sd: standard deviation of each log price, which is normal about 0
    draws: how the copula's uniforms are drawn

    >>> list(simulate(np.random.default_rng(0), n=5).data.columns)
    ['y1', 'w1', 'w2', 'x1', 'x2']
    """
    n_errors = n_inputs - 1
    thetas = expand_thetas(theta, n_errors)
    aps_copula = APSCopula(thetas, expand_correlations("rho_e", rho_e, n_errors), copula)
    if beta is None:
        beta = 1 / n_inputs
    system = ProductionSystem(
        alpha=alpha,
        beta=expand_setting("beta", beta, n_inputs),
        mu=expand_setting("mu", mu, n_errors),
        sigma_v=sigma_v,
        sigma_u=sigma_u,
        sigma_e=expand_setting("sigma_e", sigma_e, n_errors),
        copula=aps_copula,
    )

    log_output = rng.normal(0, log_output_sd, n)
    price_sds = expand_setting("log_price_sd", log_price_sd, n_inputs)
    log_prices = rng.normal(0, price_sds, (n, n_inputs))
    uniforms = uniform(rng, n, n_inputs, method=draws)
    return system.sample(rng, uniforms, log_output, log_prices)
