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


def efficiency_of(fit: Any) -> Any:
    """The ``efficiency`` column of a fit or of its units, or else the given values."""
    units = fit.units if isinstance(fit, Estimate) else fit
    if units is None or isinstance(units, pd.DataFrame):
        if units is None or "efficiency" not in units:
            raise InputError("this fit predicts no efficiency. Use an estimator that does.")
        return units["efficiency"]
    return units if isinstance(units, pd.Series) else np.asarray(units, dtype=float)


def aligned(**columns: Any) -> pd.DataFrame:
    """Series are paired by their index, and anything else by position in the first of them."""
    for name, values in columns.items():
        if isinstance(values, str):
            raise InputError(f"give the column itself, as in data[{values!r}].", name)
    if len(lengths := {len(values) for values in columns.values()}) > 1:
        raise InputError(
            f"the lengths differ: {sorted(lengths)}. Fit both models to the same data."
        )
    indexes = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    for index in indexes[1:]:
        if not (
            index.equals(indexes[0])
            or (index.is_unique and indexes[0].is_unique and index.isin(indexes[0]).all())
        ):
            raise InputError("the rows' labels differ. Fit both models to the same data.")
    return pd.DataFrame(columns, index=indexes[0] if indexes else None)


def compare_efficiencies(first: Any, second: Any, entity: Any = None) -> EfficiencyComparison:
    """Compare two fits to the same data, or two columns of efficiencies, on the rows both have.

    With ``entity``, each row's firm, rows are averaged by firm first. Wilcoxon's signed-rank test
    uses the normal approximation with a continuity correction, as the paper does.
    """
    columns = {"first": efficiency_of(first), "second": efficiency_of(second)}
    table = aligned(**columns, **({} if entity is None else {"entity": entity})).dropna()
    table = table if entity is None else table.groupby("entity", observed=True).mean()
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
