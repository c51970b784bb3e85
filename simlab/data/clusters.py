"""The clusters within which errors may be dependent."""

from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError


def cluster_codes(labels: Any, firm: np.ndarray | None = None) -> np.ndarray:
    """The cluster of each row or, given each row's firm, of each firm. They count from 0."""
    if labels is None:
        raise InputError("clustered errors need the column to cluster by. Name it.", "cluster")
    codes, distinct = pd.factorize(labels)
    if (codes < 0).any():
        raise InputError("it is empty in some rows. Fill those in, or remove them.", "cluster")
    if len(distinct) < 3:
        problem = f"its {len(distinct)} value(s) are too few to cluster by."
        raise InputError(f"{problem} Name a column with 3 or more.", "cluster")
    if firm is None:
        return codes
    by_firm = np.empty(firm.max() + 1, dtype=int)
    by_firm[firm] = codes
    if (by_firm[firm] != codes).any():
        raise InputError(
            "it varies within a firm, but this model takes a firm's rows together. Name a column "
            "that groups whole firms, such as their region.",
            "cluster",
        )
    return by_firm
