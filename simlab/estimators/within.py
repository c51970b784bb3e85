"""The analysis of covariance: least squares with an intercept for each firm."""

import math
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from dgp.errors import InputError
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.families.frontiers.quintiles import quintile_comparison
from simlab.families.frontiers.relative_efficiency import add_noise_level
from simlab.families.regression import Regression, check_data
from simlab.inference.covariance import scale_errors
from simlab.inference.estimator import ByJackknife, estimator
from simlab.numerics.least_squares import LeastSquares

__all__ = ["check_data", "fit"]


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str | None = None,
    cost: bool = False,
    attributes: str | None = None,
    covariance: Literal["classical", "cluster"] = "classical",
    inference: ByJackknife = "wald",
) -> Estimate:
    """Firm fixed effects, then their regression on firm attributes (Pitt and Lee, eq. 12).

    formula: as in 'log(y) ~ log(x1) + log(x2)'; the firms' intercepts replace its own
    entity: column of firms
    time: column of periods, to check for repeated rows
    cost: the best firm has the lowest intercept
    attributes: terms on which the intercepts are regressed, as in 'age + size'; firm means are used
    covariance: of the slopes; "cluster" is by firm, with no small-sample factor
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    model = Regression(data, formula, entity, time, attributes=attributes)
    model.require_repeats()
    panel, names = model.panel, [name for name in model.names if name != "Intercept"]
    x = model.x[:, [name != "Intercept" for name in model.names]]
    model.require_rows(len(names) + panel.n_firms)
    y_means, x_means = panel.means(model.y), panel.means(x)
    ols = LeastSquares(model.y - y_means[panel.firm], x - x_means[panel.firm], names, x)
    ols.require_noise()
    df = model.n - panel.n_firms - len(names)
    sigma = math.sqrt(ols.ssr / df)
    root = ols.root(sigma)
    if covariance == "cluster":
        root = panel.sums(ols.basis * ols.residuals[:, None]) @ ols.transform.T
    errors = Errors(names, root).beside(scale_errors("sigma_v", sigma, df))

    effects = y_means - x_means @ ols.coefficients
    inefficiency = effects - effects.min() if cost else effects.max() - effects
    pooled = LeastSquares(model.y, np.c_[np.ones(model.n), x], ["Intercept", *names])
    f_statistic = max(pooled.ssr - ols.ssr, 0) / (panel.n_firms - 1) / sigma**2
    by_firm = {"efficiency": np.exp(-inefficiency), "u": inefficiency, "effect": effects}
    estimate = Estimate(
        params=dict(zip(names, ols.coefficients, strict=True)) | {"sigma_v": sigma},
        covariance=errors,
        loglik=ols.loglik,
        statistics={
            "mean_efficiency": by_firm["efficiency"].mean(),
            "r_squared": 1 - ols.ssr / (model.n * model.y.var()),
            "ssr": ols.ssr,
            "df_residual": df,
        },
        p_values={"no_firm_effects": fdtrc(panel.n_firms - 1, df, f_statistic)},
        units=model.units({name: values[panel.firm] for name, values in by_firm.items()}),
        n_obs=model.n,
    )
    by_label = pd.Series(effects, panel.firms)
    estimate._fitted = model.linear(
        dict(zip(names, ols.coefficients, strict=True)), (entity, by_label)
    )
    estimate._n_parameters = len(estimate.params) + panel.n_firms
    add_noise_level(estimate, sigma / np.sqrt(panel.sizes), np.zeros(panel.n_firms, dtype=int))
    if attributes is not None:
        _second_stage(estimate, model, effects, cost)
    return estimate


def _second_stage(estimate: Estimate, model: Regression, effects: np.ndarray, cost: bool) -> None:
    """Add eq. 12 and table 3. As in the paper, the errors treat the intercepts as data."""
    values, names = model.extra["attributes"]
    levels, df = model.panel.means(values), len(effects) - len(names)
    if df < 1:
        raise InputError(
            f"{len(effects)} firms are too few for {len(names)} terms. Drop some.", "attributes"
        )
    ols = LeastSquares(effects, levels, names)
    labels = [f"attribute_{n}" if n == "Intercept" or n in estimate.params else n for n in names]
    errors = Errors(labels, ols.root(math.sqrt(ols.ssr / df)))
    estimate.params = {
        **estimate.params,
        **dict(zip(labels, ols.coefficients.tolist(), strict=True)),
    }
    assert estimate._errors
    estimate._errors = estimate._errors.beside(errors)
    estimate.std_errors = estimate._errors.std_errors()
    sign = -1 if cost else 1
    table = quintile_comparison(
        pd.DataFrame(levels, columns=names).drop(columns="Intercept", errors="ignore"),
        dict(zip(names, sign * ols.coefficients, strict=True)),
        sign * effects,
    )
    statistics = {"attribute_adjusted_r_squared": float(1 - ols.ssr / df / effects.var(ddof=1))}
    for (name, column), ratio in table[["alone", "overall"]].stack().dropna().items():
        statistics[f"quintile_{column}[{name}]"] = float(ratio)
    estimate.statistics = {**estimate.statistics, **statistics}
