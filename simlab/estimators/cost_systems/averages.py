"""Per-firm inefficiency with its averages, overall and by group (Ryu, tables 1.5.4 to 1.5.8)."""

import numpy as np
import pandas as pd

from simlab.data.columns import spread
from simlab.estimate import Estimate


def add_units(
    estimate: Estimate,
    data: pd.DataFrame,
    kept: np.ndarray,
    columns: dict[str, np.ndarray],
    group: str | None,
) -> None:
    """Set ``units`` in the order of the data, NaN for dropped rows, and add their averages."""
    values = np.column_stack(list(columns.values()))
    estimate.units = spread(data.index, kept, columns)
    subsets = {"": values}
    if group is not None:
        codes, labels = pd.factorize(data[group][kept], sort=True, use_na_sentinel=False)
        subsets |= {f"[{label}]": values[codes == code] for code, label in enumerate(labels)}
    statistics = dict(estimate.statistics)
    for suffix, subset in subsets.items():
        for name, column in zip(columns, subset.T, strict=True):
            if name.startswith("xi"):
                statistics[f"sd_{name}{suffix}"] = column.std(ddof=1) if len(column) > 1 else np.nan
            else:
                statistics[f"mean_{name}{suffix}"] = column.mean()
    estimate.statistics = {name: float(value) for name, value in statistics.items()}
