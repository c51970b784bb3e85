"""Per-row predictions with their averages, overall and by group."""

import math

import numpy as np
import pandas as pd

from simlab.data.columns import spread
from simlab.data.roles import subsets
from simlab.estimate import Estimate


def add_units(
    estimate: Estimate,
    data: pd.DataFrame,
    kept: np.ndarray,
    columns: dict[str, np.ndarray],
    group: str | None,
    unaveraged: dict[str, np.ndarray] | None = None,
) -> None:
    """Set ``units`` in the order of the data, NaN for dropped rows, and add their averages.

    ``columns`` has values for the rows that ``kept`` marks. Each gets a mean over all of those, and
    one for each value of the column ``group``. The ``unaveraged`` columns get none.

    Allocative errors xi have mean 0, so their standard deviation is given (Ryu, table 1.5.4).
    """
    estimate.units = spread(data.index, kept, columns | (unaveraged or {}))

    statistics = dict(estimate.statistics)
    for suffix, rows in subsets(data, kept, group).items():
        for name, column in columns.items():
            values = column[rows & ~np.isnan(column)]
            if name.startswith("xi"):
                sd = values.std(ddof=1) if len(values) > 1 else math.nan
                statistics[f"sd_{name}{suffix}"] = sd
            else:
                statistics[f"mean_{name}{suffix}"] = values.mean() if len(values) else math.nan
    estimate.statistics = {name: float(value) for name, value in statistics.items()}
