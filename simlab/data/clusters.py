"""Numbers the clusters within which errors may be dependent."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError

# Scores sum to zero, so two clusters would give a covariance matrix of rank one.
MIN_CLUSTERS = 3


def cluster_codes(labels: Any, firm: np.ndarray | None = None) -> np.ndarray:
    """Number the cluster of each row from 0, given the column of the clusters' labels.

    With ``firm``, which has each row's firm, the result has the cluster of each firm instead.
    """
    if labels is None:
        raise InputError("clustered errors need the column to cluster by. Name it.", "cluster")
    codes, distinct_labels = pd.factorize(labels)
    if (codes < 0).any():
        raise InputError("it is empty in some rows. Fill those in, or remove them.", "cluster")
    if len(distinct_labels) < MIN_CLUSTERS:
        problem = f"its {len(distinct_labels)} value(s) are too few to cluster by."
        raise InputError(f"{problem} Name a column with {MIN_CLUSTERS} or more.", "cluster")
    if firm is None:
        return codes

    cluster_of_firm = np.empty(firm.max() + 1, dtype=int)
    cluster_of_firm[firm] = codes
    if (cluster_of_firm[firm] != codes).any():
        raise InputError(
            "it varies within a firm, but this model takes a firm's rows together. Name a column "
            "that groups whole firms, such as their region.",
            "cluster",
        )
    return cluster_of_firm


def alphabetical_ranks(labels: Iterable[object]) -> np.ndarray:
    """Each label's place once all are sorted as text, which the order of the rows cannot change."""
    return np.argsort(np.argsort([str(label) for label in labels]))
