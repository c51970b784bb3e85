"""Random-coefficients logit demand. For the terms and symbols, see ``simlab.families.demand``."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.errors import InputError, listing
from dgp.parts.choice import Choices
from simlab.estimate import Estimate
from simlab.families.demand.linear import Covariance, MeanUtilityRegression, add_intervals
from simlab.families.demand.markets import Markets
from simlab.families.demand.markets import check_data as check_markets
from simlab.families.demand.outcomes import Label, Outcomes, Solution
from simlab.families.demand.rivals import RIVAL_INSTRUMENTS
from simlab.families.demand.search import Minimum, prepare, search
from simlab.inference.estimator import estimator
from simlab.inference.instruments import WithInstruments
from simlab.numerics.least_squares import orthonormalizer
from simlab.numerics.two_stage import NamedColumns

__all__ = ["check_data", "fit", "prepare"]

# These bound time and memory: the points of the product rule, and the rows times those points.
MAX_POINTS = 10_000
MAX_ENTRIES = 20_000_000
# A finer rule that moves some log share by more than this earns a note.
MAX_QUADRATURE_ERROR = 0.02
# An instrument adds nothing if the others leave less than this fraction of its length.
REDUNDANT = 1e-6


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    market: str,
    random: list[str] | str,
    nodes: Annotated[int, Field(ge=2, le=50)] = 5,
    price: str | None = None,
    entity: str | None = None,
    without: Label | None = None,
    between: list[Label] | str | None = None,
    group: str | None = None,
    covariance: Covariance = "robust",
    inference: WithInstruments = "wald",
) -> Estimate:
    """Random-coefficients logit of Berry, Levinsohn and Pakes, on pyblp (Ryu, section 3.2.2.2).

    formula: as in 'share ~ x + [price ~ cost + rivals(x)]'; without brackets, price is exogenous
    market: column of markets
    random: terms with independent normal coefficients; list 1 for the constant
    nodes: Gauss-Hermite nodes for each random coefficient
    price: column of prices (if left out: one called price or spread, or the endogenous one)
    entity: column of products or institutions
    without: a product whose removal is valued, as welfare_gain
    between: two markets whose consumer surplus is compared, as welfare_change
    group: column by whose values elasticities and welfare are summarised
    covariance: robust to heteroskedasticity, or clustered by product
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    prepare()
    markets = Markets(data, formula, market, entity, random)
    sigma_names = [f"sigma_{name}" for name in markets.taste_names]
    _check_tastes(markets, sigma_names, nodes)
    outcomes = Outcomes(data, markets, price, without, between, group)

    instruments, instrument_names = _instruments(markets, sigma_names)
    regression = MeanUtilityRegression(markets, (instruments, instrument_names), covariance)
    regression.solve(regression.logit_utilities)  # names any collinear terms before the search
    minimum = search(markets, instruments, nodes)

    # Linearized in the positive sigmas, GMM is 2SLS, whose errors and diagnostics then apply.
    sigma_regressors = _sigma_regressors(minimum, sigma_names) if minimum.converged else None
    two_stage = regression.solve(minimum.delta, sigma_regressors)
    sigmas = dict(zip(sigma_names, minimum.sigma, strict=True))
    estimate = regression.report(two_stage, minimum.delta, sigmas)

    tastes = markets.tastes * minimum.sigma
    choices = Choices(minimum.delta, markets.market, tastes, nodes)
    finer_choices = Choices(minimum.delta, markets.market, tastes, nodes + 1)
    _add_status(estimate, minimum, sigma_names)
    _add_quadrature_error(estimate, choices, finer_choices)
    outcomes.add_to(estimate, Solution(minimum.delta, minimum.sigma, two_stage, choices))

    if inference != "wald":
        # These intervals come from the linearization in the variances, which also holds at 0.
        if minimum.converged and np.isfinite(minimum.by_variance).all():
            two_stage = regression.solve(minimum.delta, (-minimum.by_variance, sigma_names))
        add_intervals(estimate, two_stage, inference)
    return estimate


def check_data(data: pd.DataFrame, **options: Any) -> None:
    """Raise the errors about pyblp and about columns that a fit with these options would."""
    prepare()
    check_markets(data, **options)


def _check_tastes(markets: Markets, sigma_names: list[str], nodes: int) -> None:
    """Refuse random tastes that are absent, too many, collinear, or whose names are taken."""
    if not sigma_names:
        raise InputError("list at least one term, or use logit.", "random")
    if clashes := set(sigma_names) & set(markets.model.names):
        raise InputError(f"{clashes.pop()!r} is also a parameter's name. Rename it.", "formula")

    n_points = (nodes + 1) ** len(sigma_names)  # of the finer rule that measures the error
    if n_points > MAX_POINTS or n_points * markets.model.n > MAX_ENTRIES:
        raise InputError(
            f"{len(sigma_names)} random coefficients need a rule of {n_points:,} points, over the "
            f"limit of {MAX_POINTS:,}, or of {MAX_ENTRIES:,} for rows times points. Use fewer of "
            "either.",
            "nodes",
        )
    orthonormalizer(markets.tastes, markets.taste_names)


def _instruments(markets: Markets, sigma_names: list[str]) -> NamedColumns:
    """The instruments, which must include one for each sigma.

    If the formula has no brackets, rivals' sums and distances in each random term serve.
    """
    model = markets.model
    if model.declared:
        model.require_instruments(sigma_names)
        return model.z, model.instrument_names

    z = model.z
    names = list(model.instrument_names)
    for taste_name, taste in zip(markets.taste_names, markets.tastes.T, strict=True):
        for function_name, function in RIVAL_INSTRUMENTS.items():
            candidate = function(taste, markets.market)
            unexplained = candidate - z @ np.linalg.lstsq(z, candidate)[0]
            if np.linalg.norm(unexplained) > REDUNDANT * np.linalg.norm(candidate):
                z = np.c_[z, candidate]
                names.append(f"{function_name}({taste_name})")

    if len(names) - len(model.names) < len(sigma_names):
        raise InputError(
            "too few instruments: rivals' characteristics do not vary enough for "
            f"{listing(sigma_names)}. Give instruments in brackets, or drop a random coefficient.",
            "random",
        )
    return z, names


def _sigma_regressors(minimum: Minimum, sigma_names: list[str]) -> NamedColumns:
    """A regressor for each positive sigma, which is minus the derivative of delta in it."""
    is_positive = minimum.sigma > 0
    names = [sigma_names[k] for k in np.flatnonzero(is_positive)]
    return -minimum.by_sigma[:, is_positive], names


def _add_status(estimate: Estimate, minimum: Minimum, sigma_names: list[str]) -> None:
    """Mark a search that failed or ended on a boundary, and put a note on that first."""
    vanished = [sigma_names[k] for k in np.flatnonzero(minimum.sigma == 0)]
    if not minimum.converged:
        estimate.status = "not_converged"
        note = "The search did not reach a minimum. Do not rely on these values."
        estimate.notes = [note, *estimate.notes]
    elif vanished:
        estimate.status = "boundary"
        estimate.boundary = [f"{name} = 0" for name in vanished]
        note = (
            f"The minimum is at 0 for {listing(vanished)}, with no standard error. The other "
            "errors take that as known, and are only a guide."
        )
        estimate.notes = [note, *estimate.notes]


def _add_quadrature_error(estimate: Estimate, choices: Choices, finer_choices: Choices) -> None:
    """Add the most that a finer rule moves a log share, and put a note first if that is much."""
    error = float(np.abs(np.log(finer_choices.shares / choices.shares)).max())
    estimate.statistics = {**estimate.statistics, "quadrature_error": error}
    if error > MAX_QUADRATURE_ERROR:
        note = f"One more node moves a log share by {error:.2g}. Use more nodes."
        estimate.notes = [note, *estimate.notes]
