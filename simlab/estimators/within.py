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
from simlab.inference.regression import FirmEffects, without_intercept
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
    panel = model.panel
    x, names = without_intercept(model.x, model.names)
    model.require_rows(len(names) + panel.n_firms)

    y_means, x_means = panel.means(model.y), panel.means(x)
    ols = LeastSquares(model.y - y_means[panel.firm], x - x_means[panel.firm], names, x)
    ols.require_noise()
    slopes = dict(zip(names, ols.coefficients, strict=True))
    df = model.n - panel.n_firms - len(names)
    sigma = math.sqrt(ols.ssr / df)

    if covariance == "cluster":
        root = panel.sums(ols.basis * ols.residuals[:, None]) @ ols.transform.T
    else:
        root = ols.root(sigma)
    errors = Errors(names, root).beside(scale_errors("sigma_v", sigma, df))

    effects = y_means - x_means @ ols.coefficients
    inefficiency = effects - effects.min() if cost else effects.max() - effects
    by_firm = {"efficiency": np.exp(-inefficiency), "u": inefficiency, "effect": effects}

    pooled = LeastSquares(model.y, np.c_[np.ones(model.n), x], ["Intercept", *names])
    f_statistic = max(pooled.ssr - ols.ssr, 0) / (panel.n_firms - 1) / sigma**2

    estimate = Estimate(
        params=slopes | {"sigma_v": sigma},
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
    estimate._fitted = model.linear(slopes, FirmEffects(entity, pd.Series(effects, panel.firms)))
    estimate._n_parameters = len(estimate.params) + panel.n_firms
    add_noise_level(estimate, sigma / np.sqrt(panel.sizes), np.zeros(panel.n_firms, dtype=int))
    if attributes is not None:
        _add_second_stage(estimate, model, effects, cost)
    return estimate


def _add_second_stage(
    estimate: Estimate, model: Regression, effects: np.ndarray, cost: bool
) -> None:
    """Add the regression of the firms' intercepts on their attributes (Pitt and Lee, eq. 12).

    As in the paper, its errors treat the intercepts as data.
    """
    values, names = model.option_terms["attributes"]
    attributes = model.panel.means(values)
    df = len(effects) - len(names)
    if df < 1:
        raise InputError(
            f"{len(effects)} firms are too few for {len(names)} terms. Drop some.", "attributes"
        )
    ols = LeastSquares(effects, attributes, names)

    ambiguous_names = {"Intercept", *estimate.params}
    labels = [f"attribute_{name}" if name in ambiguous_names else name for name in names]
    coefficients = dict(zip(labels, ols.coefficients.tolist(), strict=True))
    estimate.params = {**estimate.params, **coefficients}
    assert estimate._errors
    estimate._errors = estimate._errors.beside(Errors(labels, ols.root(math.sqrt(ols.ssr / df))))
    estimate.std_errors = estimate._errors.std_errors()

    sign = -1 if cost else 1
    estimate.statistics = {
        **estimate.statistics,
        "attribute_adjusted_r_squared": float(1 - ols.ssr / df / effects.var(ddof=1)),
        **_quintile_statistics(attributes, names, sign * ols.coefficients, sign * effects),
    }


def _quintile_statistics(
    attributes: np.ndarray, names: list[str], coefficients: np.ndarray, performance: np.ndarray
) -> dict[str, float]:
    """The ratios of Pitt and Lee's table 3. A higher ``performance`` is a better firm."""
    table = quintile_comparison(
        pd.DataFrame(attributes, columns=names).drop(columns="Intercept", errors="ignore"),
        dict(zip(names, coefficients, strict=True)),
        performance,
    )
    ratios = table[["alone", "overall"]].stack().dropna()
    return {f"quintile_{column}[{name}]": float(ratio) for (name, column), ratio in ratios.items()}
