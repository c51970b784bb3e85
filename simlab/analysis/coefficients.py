"""How smooth coefficients and their marginal effects are spread over the rows."""

import math
import re

import pandas as pd
from scipy import stats

from dgp.errors import InputError
from simlab.analysis import measures
from simlab.estimate import Estimate

FREE = "_unconstrained"


def varying_coefficients(fit: Estimate) -> list[str]:
    """The parameters that also have a value in each row."""
    names = [] if fit.units is None else [name for name in fit.params if name in fit.units]
    if not names:
        raise InputError("this fit has no smooth coefficients. Use an estimator that does.")
    return names


def coefficient_summary(fit: Estimate) -> pd.DataFrame:
    """Sun and Salim's tables 2 and 3, with a row for each coefficient and marginal effect.

    As in the paper, the ``_se`` columns and the Kolmogorov-Smirnov test of constrained against
    unconstrained take the fitted values for data. They ignore estimation error.
    """
    names = varying_coefficients(fit)
    assert fit.units is not None
    free = [name + FREE for name in names if name + FREE in fit.units]
    rows = {}
    for name in [*free, *names, *(n for n in fit.units if re.match("d_.+_d_", n))]:
        values = fit.units[name].dropna().to_numpy()
        found = {"mean": measures.mean(values)}
        found |= {f"q{k}": measures.quantile(values, k / 4) for k in (1, 2, 3)}
        row = {
            key + end: pair[i] for key, pair in found.items() for i, end in enumerate(("", "_se"))
        }
        if name in (free or names):
            key = f"share_wrong_sign[{name.removesuffix(FREE)}]"
            row["share_wrong_sign"] = fit.statistics.get(key, math.nan)
        if name + FREE in free:
            other = fit.units[name + FREE].dropna()
            row["ks_p_value"] = stats.ks_2samp(values, other, method="asymp").pvalue
        rows[name] = row
    return pd.DataFrame(rows).T.dropna(axis=1, how="all").rename_axis("quantity")
