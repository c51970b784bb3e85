"""Compares two fits' efficiencies, as in Bhattacharyya's table 5."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dgp.errors import InputError
from simlab.estimate import Estimate


@dataclass(frozen=True)
class EfficiencyComparison:
    """``table`` has each firm's ``first``, ``second``, ``difference`` and ranks (1 is best)."""

    table: pd.DataFrame
    mean_first: float
    mean_second: float
    spearman: float
    spearman_p: float
    wilcoxon_p: float


def efficiency_of(fit: Estimate | Any) -> np.ndarray:
    """A fit's ``efficiency`` column, or the given values."""
    if not isinstance(fit, Estimate):
        return np.asarray(fit, dtype=float)
    if fit.units is None or "efficiency" not in fit.units:
        raise InputError("this fit predicts no efficiency. Use an estimator that does.")
    return fit.units["efficiency"].to_numpy()


def compare_efficiencies(first: Any, second: Any, entity: Any = None) -> EfficiencyComparison:
    """Compare two fits to the same data, or two columns of efficiencies, on the rows both have.

    With ``entity``, each row's firm, rows are averaged by firm first. Wilcoxon's signed-rank test
    uses the normal approximation with a continuity correction, as the paper does.
    """
    columns = {"first": efficiency_of(first), "second": efficiency_of(second)}
    lengths = {len(values) for values in (*columns.values(), *([] if entity is None else [entity]))}
    if len(lengths) > 1:
        raise InputError(
            f"the lengths differ: {sorted(lengths)}. Fit both models to the same data."
        )
    table = pd.DataFrame(columns, index=None if entity is None else np.asarray(entity)).dropna()
    table = table if entity is None else table.groupby(level=0).mean()
    if len(table) < 3:
        raise InputError(f"only {len(table)} firms have both efficiencies. A comparison needs 3.")
    ranks = table.rank(ascending=False).add_prefix("rank_")
    table["difference"] = table["first"] - table["second"]
    spearman = stats.spearmanr(table["first"], table["second"])
    wilcoxon_p = 1.0
    if table["difference"].any():
        wilcoxon_p = stats.wilcoxon(
            table["difference"], correction=True, method="asymptotic"
        ).pvalue
    numbers = (table["first"].mean(), table["second"].mean(), *spearman, wilcoxon_p)
    return EfficiencyComparison(pd.concat([table, ranks], axis=1), *map(float, numbers))
