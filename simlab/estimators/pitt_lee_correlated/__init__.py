"""Pitt and Lee's model III, by maximum likelihood."""

import functools
from collections.abc import Mapping
from typing import Any

import pandas as pd

from dgp.errors import InputError
from dgp.parts.corrections import Correction
from simlab.estimate import Estimate
from simlab.estimators.pitt_lee_correlated.model import Correlated
from simlab.families.regression import Regression, check_data
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.likelihood import corrections
from simlab.likelihood.formula import fit_formula

__all__ = ["check_data", "fit"]

# The likelihood needs orthant probabilities, which are computed in up to three dimensions.
MAX_PERIODS = 3
# The number of firms that the process variance-components draws by default. The correction below
# leaves the results of such samples, and of larger ones, as they are.
_DEFAULT_FIRMS = 50


def _may_lack_noise(options: Mapping[str, Any]) -> bool:
    """False only if the samples are known to be many firms with the noise of Pitt and Lee's own."""
    process = options.get("dgp", {})
    if process.get("name") != "variance-components" or "sigma_v" in process:
        return True
    return process.get("n", _DEFAULT_FIRMS) < _DEFAULT_FIRMS


CORRECTIONS = [
    Correction(2, "its search could miss a far higher maximum without noise.", _may_lack_noise),
    *corrections.shared(2),
]


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str,
    cost: bool = False,
    covariance: Covariance = "hessian",
    restricted: str | None = None,
    cluster: str | None = None,
    inference: ByProfile = "wald",
) -> Estimate:
    """Inefficiency correlated over two or three periods (Pitt and Lee, model III, appendix 2).

    formula: as in 'log(y) ~ log(x1) + log(x2)'
    entity: column of firms
    time: column of periods, of which there may be 2 or 3
    cost: fit a cost frontier, where inefficiency raises the response
    covariance: how standard errors are computed
    restricted: a formula with fewer terms, for a likelihood-ratio test
    cluster: column to cluster standard errors by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    regression = Regression(data, formula, entity, time, cluster)
    regression.require_repeats()
    n_periods = len(regression.panel.periods)
    if not 2 <= n_periods <= MAX_PERIODS:
        raise InputError(
            f"the likelihood is computed for 2 or {MAX_PERIODS} periods, not {n_periods}. Keep "
            "that many, or use pitt-lee-sur.",
            "time",
        )
    build_model = functools.partial(Correlated, cost=cost)
    return fit_formula(regression, build_model, restricted, covariance, cluster, inference)
