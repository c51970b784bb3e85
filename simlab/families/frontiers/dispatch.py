"""The way from an estimator's options to a fit of ``Scaled``."""

from dgp.errors import InputError
from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.families.frontiers.composed_fitting import fit_composed
from simlab.families.frontiers.intervals import Inference
from simlab.families.frontiers.paths import Path
from simlab.families.frontiers.scaled import Scaled
from simlab.families.regression import Regression
from simlab.inference.covariance import Covariance


def fit_scaled(
    rows: Regression,
    panel: Panel | None,
    distribution: str,
    cost: bool,
    path: Path | None,
    restricted: str | None,
    covariance: Covariance,
    cluster: str | None,
    inference: Inference,
) -> Estimate:
    """As ``fit_frontier``, for the models that it does not cover."""
    if inference == "averaged":
        raise InputError("this model's likelihood is not averaged. Use profile.", "inference")

    def build(own: Regression) -> Scaled:
        return Scaled(own, panel, distribution, cost, path)

    return fit_composed(rows, build, restricted, covariance, cluster, inference)
