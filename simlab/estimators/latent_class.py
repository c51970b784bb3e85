"""Several frontiers, with no record of which firm faces which."""

import functools
from typing import Annotated, Literal

import pandas as pd
from pydantic import Field

from dgp.errors import InputError
from dgp.parts.corrections import Correction
from simlab.estimate import Estimate
from simlab.estimate.claims import Claims
from simlab.families.frontiers.corrections import LOWER_MAXIMUM
from simlab.families.frontiers.fewer_classes import ClassesWithTest
from simlab.families.regression import Regression, check_data
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.likelihood.formula import fit_formula

__all__ = ["check_data", "fit"]

CORRECTIONS = [Correction(2, LOWER_MAXIMUM)]

CLAIMS = Claims(contains=["frontier"])


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    classes: Annotated[int, Field(ge=2, le=6)] = 2,
    class_terms: str | None = None,
    cost: bool = False,
    entity: str | None = None,
    time: str | None = None,
    restricted: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: ByProfile = "wald",
    classes_of: Literal["rows", "firms"] = "rows",
) -> Estimate:
    """Half-normal frontiers for two or more classes of firms, which the fit tells apart.

    formula: as in 'log(y) ~ log(x1) + log(x2)'; each class has its own coefficients
    classes: how many there are; they are numbered from the largest
    classes_of: whether each row has a class of its own, or a firm keeps one in all its rows
    class_terms: terms in the log odds of each class against the last, as in 'z1 + z2'
    cost: fit cost frontiers, where inefficiency raises the response
    entity: column of firms, for clustering and for classes of firms
    time: column of periods, to check for repeated rows
    restricted: a formula with fewer terms, for a likelihood-ratio test
    covariance: how standard errors are computed
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    if classes_of == "firms" and entity is None:
        raise InputError("classes of firms need the column of firms. Name it.", "entity")
    rows = Regression(data, formula, entity, time, cluster, class_terms=class_terms)
    panel = rows.panel if classes_of == "firms" else None
    build = functools.partial(ClassesWithTest, cost=cost, classes=classes, panel=panel)
    estimate = fit_formula(rows, build, restricted, covariance, cluster, inference)
    if entity and not panel:
        _note_switching(estimate, rows)
    return estimate


def _note_switching(estimate: Estimate, rows: Regression) -> None:
    """Add a note if the rows of any firm have been put in different classes."""
    assert estimate.units is not None
    classes = estimate.units["class"][rows.table.kept]
    classes_per_firm = classes.groupby(rows.panel.firm).nunique()
    n_switching = int((classes_per_firm > 1).sum())
    if n_switching:
        note = (
            f"{n_switching:,} of {rows.panel.n_firms:,} firms change class between their rows. "
            "To keep each firm in one, set classes_of to firms (--classes-of firms)."
        )
        estimate.notes = [*estimate.notes, note]
