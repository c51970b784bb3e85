"""How smooth coefficients and their marginal effects are spread over the rows."""

import math
import re

import numpy as np
import pandas as pd
from scipy import stats

from dgp.errors import InputError
from simlab.analysis import measures
from simlab.estimate import Estimate

# The suffix of the column that has a coefficient as it is fitted without the constraints.
UNCONSTRAINED_SUFFIX = "_unconstrained"
# A marginal effect's column is called d_<coefficient>_d_<variable>.
_MARGINAL_EFFECT = re.compile("d_.+_d_")


def varying_coefficients(fit: Estimate) -> list[str]:
    """The parameters that also have a value in each row."""
    names = [] if fit.units is None else [name for name in fit.params if name in fit.units]
    if not names:
        raise InputError("this fit has no smooth coefficients. Use an estimator that does.")
    return names


def coefficient_summary(fit: Estimate) -> pd.DataFrame:
    """The mean and quartiles of each smooth coefficient and marginal effect, over a fit's rows.

    These are Sun and Salim's tables 2 and 3. As in the paper, the ``_se`` columns and the
    Kolmogorov-Smirnov test of constrained against unconstrained take the fitted values for data.
    They ignore estimation error.
    """
    coefficients = varying_coefficients(fit)
    assert fit.units is not None
    unconstrained = [
        name + UNCONSTRAINED_SUFFIX
        for name in coefficients
        if name + UNCONSTRAINED_SUFFIX in fit.units
    ]
    marginal_effects = [name for name in fit.units if _MARGINAL_EFFECT.match(name)]
    # Where a fit has constraints, only its unconstrained coefficients can have a wrong sign.
    may_have_wrong_sign = unconstrained or coefficients

    rows = {}
    for name in [*unconstrained, *coefficients, *marginal_effects]:
        values = fit.units[name].dropna().to_numpy()
        row = _mean_and_quartiles(values)
        if name in may_have_wrong_sign:
            statistic = f"share_wrong_sign[{name.removesuffix(UNCONSTRAINED_SUFFIX)}]"
            row["share_wrong_sign"] = fit.statistics.get(statistic, math.nan)
        if name + UNCONSTRAINED_SUFFIX in unconstrained:
            unconstrained_values = fit.units[name + UNCONSTRAINED_SUFFIX].dropna()
            row["ks_p_value"] = stats.ks_2samp(values, unconstrained_values, method="asymp").pvalue
        rows[name] = row
    return pd.DataFrame(rows).T.dropna(axis=1, how="all").rename_axis("quantity")


def _mean_and_quartiles(values: np.ndarray) -> dict[str, float]:
    """The columns mean, q1, q2 and q3, each followed by its standard error."""
    row = {}
    row["mean"], row["mean_se"] = measures.mean(values)
    for k in (1, 2, 3):
        row[f"q{k}"], row[f"q{k}_se"] = measures.quantile(values, k / 4)
    return row
