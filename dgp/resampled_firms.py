"""A user's own firms, drawn with replacement: the bootstrap, by rows or by clusters of rows."""

import numpy as np
import pandas as pd

from dgp.errors import InputError
from dgp.parts.given_design import Design, require_column
from dgp.sample import Sample
from dgp.settings import checked


@checked
def simulate(
    rng: np.random.Generator,
    *,
    design: Design,
    parameters: dict[str, float] | None = None,
    by: str | None = None,
    nested: list[str] | None = None,
) -> Sample:
    """Your own firms, drawn with replacement, as simlab calibrate sets it up.

    design: a file with your data
    parameters: the fit to those data, which stands for the truth
    by: the column whose values are drawn, each with all of its rows (if left out: single rows)
    nested: columns of smaller units within those, such as firms in regions
    """
    label_columns = [by, *(nested or [])] if by else []
    for name in label_columns:
        require_column(design, name)

    # A row whose label is missing has the code -1, and is never drawn.
    cluster_codes = pd.factorize(design[by])[0] if by else np.arange(len(design))
    if not (cluster_codes >= 0).any():
        raise InputError("it has no rows to draw. Check for an empty column.", "design")

    positions, draw_of_row = _draw_clusters(rng, cluster_codes)
    data = design.iloc[positions].reset_index(drop=True)
    for name in label_columns:
        data[name] = _distinct_labels(data[name], draw_of_row)
    return Sample(data, parameters or {})


def _draw_clusters(
    rng: np.random.Generator, cluster_codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draw as many clusters as there are, with replacement.

    Return each new row's position in the old data, and the number of the draw that it is from.
    """
    n_unlabelled = (cluster_codes < 0).sum()
    positions_by_cluster = np.argsort(cluster_codes, kind="stable")[n_unlabelled:]
    cluster_sizes = np.bincount(cluster_codes[cluster_codes >= 0])
    cluster_starts = cluster_sizes.cumsum() - cluster_sizes

    n_clusters = len(cluster_sizes)
    drawn_clusters = rng.integers(n_clusters, size=n_clusters)
    draw_sizes = cluster_sizes[drawn_clusters]
    draw_starts = draw_sizes.cumsum() - draw_sizes

    draw_of_row = np.repeat(np.arange(n_clusters), draw_sizes)
    cluster_of_row = drawn_clusters[draw_of_row]
    place_in_cluster = np.arange(len(draw_of_row)) - draw_starts[draw_of_row]
    return positions_by_cluster[cluster_starts[cluster_of_row] + place_in_cluster], draw_of_row


def _distinct_labels(labels: pd.Series, draw_of_row: np.ndarray) -> pd.Series:
    """Number the labels from 1, so that a firm that is drawn twice counts as two firms.

    A label that is missing stays so.
    """
    label_codes, _ = pd.factorize(labels)
    draw_and_label = draw_of_row * len(labels) + label_codes
    new_codes, _ = pd.factorize(draw_and_label)
    return pd.Series(new_codes + 1).where(label_codes >= 0)
