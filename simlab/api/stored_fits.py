"""Reduces fits of the same data to what a comparison keeps of them."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from simlab.estimate import Estimate
from simlab.inference.designs import column_name
from simlab.store.comparison import Comparison, StoredFit


def side_by_side(
    estimates: Mapping[str, Estimate], slopes: Collection[str], reference: Estimate | None = None
) -> Comparison:
    """Record fits by their labels, with the rank correlations of their efficiencies.

    ``slopes`` names the parameters that are slopes. Only a likelihood of all the rows that
    ``reference`` has gets an AIC and a BIC. By default that is the first fit.
    """
    reference_data = (reference or next(iter(estimates.values())))._fitted

    def is_whole(fit: Estimate) -> bool:
        if reference_data and fit._fitted and not reference_data.is_of_same_rows(fit._fitted):
            return False
        return not (fit._is_of_deviations or fit._is_joint)

    fits = {
        label: StoredFit(
            params=dict(fit.params),
            std_errors=dict(fit.std_errors),
            intervals=fit.intervals,
            statistics=dict(fit.statistics),
            loglik=fit.loglik,
            status=fit.status,
            notes=list(fit.notes),
            slopes={name: column_name(name) for name in fit.params if name in slopes},
            is_whole=is_whole(fit),
        )
        for label, fit in estimates.items()
    }

    scores = {label: efficiency_in(fit) for label, fit in estimates.items()}
    table = pd.DataFrame({label: column for label, column in scores.items() if column is not None})
    return Comparison(fits=fits, agreement=table.corr("spearman").to_dict())


def efficiency_in(estimate: Estimate) -> Any:
    """Return each row's efficiency as an array, or None if the fit has none."""
    units = estimate.units
    return units["efficiency"].to_numpy() if units is not None and "efficiency" in units else None
