"""Schmidt and Lovell's production system, with its two inefficiencies linked by a copula."""

from typing import Annotated

import numpy as np
from pydantic import Field

from dgp.copulas import APSCopula, Kind
from dgp.draws import Method, uniform
from dgp.parts.linked_errors import MAX_INPUTS, correlations, each
from dgp.parts.production_errors import Production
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
    others = n_inputs - 1
    thetas = each("theta", 0.4 / others if theta is None else theta, others)
    link = APSCopula(thetas.tolist(), correlations("rho_e", rho_e, others), copula)
    betas = each("beta", 1 / n_inputs if beta is None else beta, n_inputs)
    means, scales = each("mu", mu, others), each("sigma_e", sigma_e, others)
    log_output = rng.normal(0, log_output_sd, n)
    log_prices = rng.normal(0, each("log_price_sd", log_price_sd, n_inputs), (n, n_inputs))
    firms = Production(alpha, betas, means, sigma_v, sigma_u, scales, link)
    return firms.sample(rng, uniform(rng, n, n_inputs, method=draws), log_output, log_prices)
