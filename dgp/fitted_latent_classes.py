"""Classes of firms with their own half-normal frontiers, at given regressors."""

import itertools
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from dgp.parts.class_membership import draw_classes
from dgp.parts.given_design import (
    Copies,
    Design,
    check_parameters,
    columns_with_coefficients,
    linear_index,
    stacked_copies,
)
from dgp.parts.linear_frontier import design_sample
from dgp.sample import Sample
from dgp.settings import checked


@checked
def simulate(
    rng: np.random.Generator,
    *,
    design: Design,
    parameters: dict[str, float],
    classes: Annotated[int, Field(ge=2, le=20)] = 2,
    cost: bool = False,
    copies: Copies = 1,
    classes_of: Literal["rows", "firms"] = "rows",
) -> Sample:
    """Latent classes at your own regressors, as simlab calibrate sets them up.

    The columns are the design's, and the response ``y``.

    design: a file with a column for each term
    parameters: by the names of a fit of latent-class
    classes: number of classes
    cost: add inefficiency instead of subtracting it
    copies: how many times the design's firms are repeated
    classes_of: whether each row draws a class, or each firm
    """
    class_prefixes = [f"class{number}_" for number in range(1, classes + 1)]
    odds_prefixes = [f"{prefix}odds_" for prefix in class_prefixes]
    # The odds are against the last class, so that one has no coefficients for them.
    valid_prefixes = class_prefixes + odds_prefixes[:-1]
    columns = [str(name) for name in design.columns]
    scales = _prefixed(class_prefixes, ["sigma_u", "sigma_v"])
    coefficients = _prefixed(valid_prefixes, ["Intercept", *columns])
    check_parameters(parameters, required=scales, optional=coefficients, scales=scales)

    needed = columns_with_coefficients(columns, parameters, valid_prefixes)
    if classes_of == "firms":
        needed.append("firm")
    rows = stacked_copies(design, copies, needed)

    log_odds = np.array([linear_index(rows, parameters, prefix) for prefix in odds_prefixes])
    row_class = draw_classes(rng, log_odds.T)
    firm = None
    if classes_of == "firms":  # a firm keeps the class of its first row
        _, first_rows, firm = np.unique(rows["firm"], return_index=True, return_inverse=True)
        row_class = row_class[first_rows][firm]

    sigma_u = np.array([parameters[f"{prefix}sigma_u"] for prefix in class_prefixes])
    sigma_v = np.array([parameters[f"{prefix}sigma_v"] for prefix in class_prefixes])
    u = sigma_u[row_class] * np.abs(rng.standard_normal(len(rows)))
    noise = rng.normal(0, sigma_v[row_class])

    frontiers = np.array([linear_index(rows, parameters, prefix) for prefix in class_prefixes])
    row_frontier = frontiers[row_class, np.arange(len(rows))]
    return design_sample(rows, row_frontier + noise, u, cost, parameters, firm)


def _prefixed(prefixes: list[str], names: list[str]) -> list[str]:
    """Return every name under every prefix."""
    return [prefix + name for prefix, name in itertools.product(prefixes, names)]
