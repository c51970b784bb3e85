"""Ryu's translog cost system, with technical and allocative inefficiency linked by a copula.

This module draws the outputs and prices. ``dgp.parts.cost_errors`` has the model.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import gammainccinv, ndtr

from dgp.copulas import APSCopula, Kind
from dgp.draws import Method, correlated_normal, uniform
from dgp.errors import InputError
from dgp.parts.coefficients import with_replacements
from dgp.parts.cost_errors import CostErrors
from dgp.parts.linked_errors import MAX_INPUTS, expand_correlations, expand_setting, expand_thetas
from dgp.parts.ryu_designs import default_coefficients
from dgp.sample import Sample
from dgp.settings import Correlation, Rows, Scale, checked

# The paper's means of its three log prices. With more inputs, they repeat.
_LOG_PRICE_MEANS = (1.0, 2.0, 3.0)


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 1000,
    n_inputs: Annotated[int, Field(ge=2, le=MAX_INPUTS)] = 2,
    n_outputs: Annotated[int, Field(ge=1, le=100)] = 1,
    theta: float | list[float] | None = None,
    copula: Kind = "A",
    sigma_v: Scale = math.sqrt(0.1),
    sigma_u: Scale = math.sqrt(0.05),
    sigma_xi: Scale | list[Scale] = math.sqrt(0.1),
    sigma_nu: Scale | list[Scale] = 0.01,
    rho_xi: Correlation | list[Correlation] = -0.5,
    rho_nu: Correlation | list[Correlation] = 0.0,
    coefficients: dict[str, float] | None = None,
    log_price_mean: float | list[float] | None = None,
    log_price_sd: Scale | list[Scale] = 0.1,
    log_output_scale: Annotated[float, Field(gt=0)] = 2.0,
    output_correlation: Annotated[float, Field(ge=0, lt=1)] = 0.8,
    draws: Method = "halton",
    fixed_regressors: bool = False,
    fixed_inefficiency: bool = False,
    design_rng: np.random.Generator | None = None,
) -> Sample:
    """Translog cost and shares with an APS copula (Ryu, eq. 1.2.1 and section 2.3).

    The columns are ``cost``, ``y1``..., ``w1``... and ``s1``..., in levels.

    n: number of firms
    n_inputs: 2 to 10; the paper's designs have 2 or 3
    n_outputs: number of outputs
    theta: association of u with each |xi| (the paper's: 0.4 with two inputs, 0.2 with three)
    copula: type of APS copula
    sigma_v: scale of the noise in log cost
    sigma_u: scale of technical inefficiency
    sigma_xi: scale of allocative inefficiency, for each input but the first
    sigma_nu: scale of the noise in each share but the first
    rho_xi: correlation of xi_j and xi_k, as its power |j - k|; or one for each pair
    rho_nu: the same for nu; the pairs are (2, 3), (2, 4), ..., (3, 4), ...
    coefficients: translog coefficients that replace the paper's, as beta_w1=0.5
    log_price_mean: mean of each log price (the paper's: 1, 2, 3)
    log_price_sd: standard deviation of each log price
    log_output_scale: log output m is gamma with shape m + 1 and this scale
    output_correlation: correlation of the Gaussian copula that links the outputs
    draws: how the copula's uniforms are drawn
    fixed_regressors: keep outputs and prices the same in every replication
    fixed_inefficiency: keep u and xi the same in every replication

    >>> list(simulate(np.random.default_rng(0), n=5).data.columns)
    ['cost', 'y1', 'w1', 'w2', 's1', 's2']
    """
    n_errors = n_inputs - 1
    thetas = expand_thetas(theta, n_errors)
    xi_scales = expand_setting("sigma_xi", sigma_xi, n_errors)
    nu_scales = expand_setting("sigma_nu", sigma_nu, n_errors)
    aps_copula = APSCopula(thetas, expand_correlations("rho_xi", rho_xi, n_errors), copula)
    betas = with_replacements(default_coefficients(n_outputs, n_inputs), coefficients)

    if design_rng is None:
        if fixed_regressors or fixed_inefficiency:
            raise InputError("a fixed design needs this generator too. Pass one.", "design_rng")
        design_rng = rng
    regressor_rng = design_rng if fixed_regressors else rng
    inefficiency_rng = design_rng if fixed_inefficiency else rng

    log_outputs = log_output_scale * _linked_gammas(regressor_rng, n, n_outputs, output_correlation)
    if log_price_mean is None:
        log_price_mean = np.resize(_LOG_PRICE_MEANS, n_inputs).tolist()
    price_means = expand_setting("log_price_mean", log_price_mean, n_inputs)
    price_sds = expand_setting("log_price_sd", log_price_sd, n_inputs)
    log_prices = regressor_rng.normal(price_means, price_sds, (n, n_inputs))

    uniforms = uniform(inefficiency_rng, n, n_inputs, method=draws)
    nu_correlations = expand_correlations("rho_nu", rho_nu, n_errors)
    errors = CostErrors(sigma_v, sigma_u, xi_scales, nu_scales, nu_correlations, aps_copula)
    return errors.sample(rng, uniforms, betas, log_outputs, log_prices)


def _linked_gammas(
    rng: np.random.Generator, n: int, n_columns: int, correlation: float
) -> np.ndarray:
    """Draw gamma columns with the shapes 2, 3, ... and scale 1, linked by a Gaussian copula."""
    normals = correlated_normal(rng, n, np.ones(n_columns), correlation)
    shapes = np.arange(n_columns) + 2
    return gammainccinv(shapes, ndtr(-normals))
