"""Compares the firms at the two ends of each attribute (Pitt and Lee, table 3)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd


def quintile_comparison(
    attributes: pd.DataFrame, coefficients: Mapping[str, float], effects: np.ndarray | None = None
) -> pd.DataFrame:
    """The output of the less efficient quintile relative to the more efficient one.

    ``attributes`` has a row for each firm, and ``coefficients`` their effects on log output (for a
    cost frontier, negate them). ``alone`` is the paper's column A, due to that attribute only, and
    ``overall`` its column B, due to all. Ties join a quintile, and a dummy splits firms in two.
    With firm ``effects``, a last row compares the quintiles of those.
    """
    slopes = pd.Series({name: coefficients[name] for name in attributes.columns})
    sorted_by = {name: attributes[name].to_numpy() for name in attributes.columns}
    if effects is not None:
        sorted_by["efficiency"] = np.asarray(effects)

    rows = {}
    for name, values in sorted_by.items():
        lowest, highest = _extreme_quintiles(values)
        lowers_output = slopes.get(name, 1.0) < 0
        worse, better = (highest, lowest) if lowers_output else (lowest, highest)
        worse_mean, better_mean = values[worse].mean(), values[better].mean()

        if name in attributes.columns:
            log_gaps = slopes * (attributes[worse].mean() - attributes[better].mean())
            alone = np.exp(log_gaps[name])
            overall = np.exp(log_gaps.sum())
        else:
            alone = np.nan
            overall = np.exp(worse_mean - better_mean)
        rows[name] = {
            "less_efficient": worse_mean,
            "more_efficient": better_mean,
            "alone": alone,
            "overall": overall,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _extreme_quintiles(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the firms in the lowest fifth and in the highest, each with any ties."""
    ordered = np.sort(values)
    count = max(1, round(len(values) / 5))
    lowest = values <= ordered[count - 1]
    highest = values >= ordered[-count]
    if not (lowest & highest).any():
        return lowest, highest

    # Most firms share one value, so they are set against the others.
    common = ordered[count - 1]
    if common < ordered[-1]:
        return values <= common, values > common
    return values < common, values >= common
