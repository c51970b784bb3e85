"""Compares two fits' efficiencies, as in Bhattacharyya's table 5."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dgp.errors import InputError
from simlab.estimate import Estimate

# A rank correlation of fewer firms than this has no p-value.
FEWEST_FIRMS = 3


@dataclass(frozen=True)
class EfficiencyComparison:
    """Two sets of efficiencies, with Spearman's correlation and Wilcoxon's test of a difference.

    ``table`` has each firm's ``first``, ``second``, ``difference`` and ranks (1 is best).
    """

    table: pd.DataFrame
    mean_first: float
    mean_second: float
    spearman: float
    spearman_p: float
    wilcoxon_p: float


def efficiency_of(fit: Any) -> Any:
    """The ``efficiency`` column of a fit or of its units. Plain values are taken as they are."""
    units = fit.units if isinstance(fit, Estimate) else fit
    if isinstance(units, pd.DataFrame) and "efficiency" in units:
        return units["efficiency"]
    if units is None or isinstance(units, pd.DataFrame):
        raise InputError("this fit predicts no efficiency. Use an estimator that does.")
    return units if isinstance(units, pd.Series) else np.asarray(units, dtype=float)


def aligned(**columns: Any) -> pd.DataFrame:
    """A frame of these columns, which must be of the same rows.

    Series are paired by their index, and anything else by position in the first of the Series.
    """
    for name, values in columns.items():
        if isinstance(values, str):
            raise InputError(f"give the column itself, as in data[{values!r}].", name)
    lengths = {len(values) for values in columns.values()}
    if len(lengths) > 1:
        raise InputError(
            f"the lengths differ: {sorted(lengths)}. Fit both models to the same data."
        )

    indexes = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if not indexes:
        return pd.DataFrame(columns)
    first_index, *other_indexes = indexes
    if not all(_have_same_labels(index, first_index) for index in other_indexes):
        raise InputError("the rows' labels differ. Fit both models to the same data.")
    return pd.DataFrame(columns, index=first_index)


def _have_same_labels(index: pd.Index, other: pd.Index) -> bool:
    """Whether two indexes of one length can be paired. Repeated labels must be in one order."""
    if index.equals(other):
        return True
    return bool(index.is_unique and other.is_unique and index.isin(other).all())


def compare_efficiencies(first: Any, second: Any, entity: Any = None) -> EfficiencyComparison:
    """Compare two fits to the same data, or two columns of efficiencies, on the rows both have.

    ``entity`` is a column with each row's firm. With it, the rows are averaged by firm first.
    Wilcoxon's signed-rank test uses the normal approximation with a continuity correction, as
    Bhattacharyya's table 5 does.
    """
    columns = {"first": efficiency_of(first), "second": efficiency_of(second)}
    if entity is None:
        table = aligned(**columns).dropna()
    else:
        rows = aligned(**columns, entity=entity).dropna()
        table = rows.groupby("entity", observed=True).mean()
    if len(table) < FEWEST_FIRMS:
        raise InputError(
            f"only {len(table)} firms have both efficiencies. A comparison needs {FEWEST_FIRMS}."
        )

    ranks = table.rank(ascending=False).add_prefix("rank_")
    table["difference"] = table["first"] - table["second"]
    spearman, spearman_p = stats.spearmanr(table["first"], table["second"])
    return EfficiencyComparison(
        table=pd.concat([table, ranks], axis=1),
        mean_first=float(table["first"].mean()),
        mean_second=float(table["second"].mean()),
        spearman=float(spearman),
        spearman_p=float(spearman_p),
        wilcoxon_p=_wilcoxon_p_value(table["difference"]),
    )


def _wilcoxon_p_value(differences: pd.Series) -> float:
    if not differences.any():  # the test leaves out zeros, and would have nothing to rank
        return 1.0
    return float(stats.wilcoxon(differences, correction=True, method="asymptotic").pvalue)
