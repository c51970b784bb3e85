"""Classes of firms with their own frontiers, at given regressors."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import softmax

from dgp.parts.given_design import Copies, Design, check_parameters, linear_index, repeated
from dgp.parts.linear_frontier import with_inefficiency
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
    classes: how many there are
    cost: add inefficiency instead of subtracting it
    copies: how many times the design's firms are repeated
    classes_of: whether each row draws a class, or each firm
    """
    labels = [f"class{number}_" for number in range(1, classes + 1)]
    prefixes = [*labels, *(f"{label}odds_" for label in labels[:-1])]
    scales = [label + scale for label in labels for scale in ("sigma_u", "sigma_v")]
    terms = ["Intercept", *map(str, design.columns)]
    check_parameters(parameters, scales, [p + t for p in prefixes for t in terms], scales)
    needed = [term for term in terms[1:] if any(p + term in parameters for p in prefixes)]
    if classes_of == "firms":
        needed.append("firm")
    rows = repeated(design, copies, needed)

    frontiers = np.array([linear_index(rows, parameters, label) for label in labels])
    odds = np.array([linear_index(rows, parameters, f"{label}odds_") for label in labels])
    member = (rng.random(len(rows)) > softmax(odds, axis=0).cumsum(axis=0)[:-1]).sum(axis=0)
    firm = None
    if classes_of == "firms":
        _, first_rows, firm = np.unique(rows["firm"], return_index=True, return_inverse=True)
        member = member[first_rows][firm]
    sigma_u, sigma_v = np.reshape([parameters[name] for name in scales], (classes, 2))[member].T
    u = sigma_u * np.abs(rng.standard_normal(len(rows)))
    efficient = frontiers[member, np.arange(len(rows))] + rng.normal(0, sigma_v)
    return with_inefficiency(rows, efficient, u, cost, parameters, firm)
