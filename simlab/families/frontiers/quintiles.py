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
    keys = {name: attributes[name].to_numpy() for name in attributes.columns}
    rows = {}
    for name, key in (
        keys | ({} if effects is None else {"efficiency": np.asarray(effects)})
    ).items():
        ordered, count = np.sort(key), max(1, round(len(key) / 5))
        low, high = key <= ordered[count - 1], key >= ordered[-count]
        if (low & high).any():  # most firms share one value: set it against the others
            common = ordered[count - 1]
            low, high = (
                (key <= common, key > common)
                if common < ordered[-1]
                else (key < common, key >= common)
            )
        worse, better = (high, low) if slopes.get(name, 1.0) < 0 else (low, high)
        gaps = slopes * (attributes[worse].mean() - attributes[better].mean())
        is_attribute = name in keys
        rows[name] = {
            "less_efficient": key[worse].mean(),
            "more_efficient": key[better].mean(),
            "alone": np.exp(gaps[name]) if is_attribute else np.nan,
            "overall": np.exp(
                gaps.sum() if is_attribute else key[worse].mean() - key[better].mean()
            ),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
