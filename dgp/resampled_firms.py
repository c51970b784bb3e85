"""A user's own firms, drawn with replacement."""

import numpy as np
import pandas as pd

from dgp.errors import InputError, suggest
from dgp.parts.given_design import Design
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
    labels = [by, *(nested or [])] if by else []
    for name in labels:
        if name not in design:
            raise InputError(f"it has no column {name!r}. {suggest(name, design)}", "design")
    codes = pd.factorize(design[by])[0] if by else np.arange(len(design))
    if not (codes >= 0).any():
        raise InputError("it has no rows to draw. Check for an empty column.", "design")
    sizes = np.bincount(codes[codes >= 0])
    in_order = np.argsort(codes, kind="stable")[(codes < 0).sum() :]
    drawn = rng.integers(len(sizes), size=len(sizes))
    draw = np.repeat(np.arange(len(drawn)), sizes[drawn])
    within = np.arange(len(draw)) - (sizes[drawn].cumsum() - sizes[drawn])[draw]
    data = design.iloc[in_order[(sizes.cumsum() - sizes)[drawn][draw] + within]]
    data = data.reset_index(drop=True)
    for name in labels:  # a firm that is drawn twice must count as two
        own = pd.factorize(data[name])[0]
        numbers = pd.Series(pd.factorize(draw * len(data) + own)[0] + 1)
        data[name] = numbers.where(own >= 0)
    return Sample(data, parameters or {})
