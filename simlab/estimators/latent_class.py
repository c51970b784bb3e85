"""Several frontiers, with no record of which firm faces which."""

import functools
from typing import Annotated

import pandas as pd
from pydantic import Field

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
) -> Estimate:
    """Half-normal frontiers for two or more classes of firms, which the fit tells apart.

    formula: as in 'log(y) ~ log(x1) + log(x2)'; each class has its own coefficients
    classes: how many there are; they are numbered from the largest
    class_terms: terms in the log odds of each class against the last, as in 'z1 + z2'
    cost: fit cost frontiers, where inefficiency raises the response
    entity: column of firms, for clustering; a firm may still change class between rows
    time: column of periods, to check for repeated rows
    restricted: a formula with fewer terms, for a likelihood-ratio test
    covariance: how standard errors are computed
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    rows = Regression(data, formula, entity, time, cluster, class_terms=class_terms)
    build = functools.partial(ClassesWithTest, cost=cost, classes=classes)
    return fit_formula(rows, build, restricted, covariance, cluster, inference)
