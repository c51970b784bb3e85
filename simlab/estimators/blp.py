"""Random-coefficients logit demand."""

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
from simlab.families.demand.rivals import rival_distances, rival_sums
from simlab.families.demand.search import prepare, search
from simlab.inference.estimator import estimator
from simlab.inference.instruments import WithInstruments
from simlab.numerics.least_squares import orthonormalizer
from simlab.numerics.two_stage import Named

__all__ = ["check_data", "fit", "prepare"]

MAX_NODES = 10_000
MAX_ENTRIES = 20_000_000  # rows times nodes
# A finer rule that moves some log share by more than this earns a note.
ROUGH = 0.02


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
    names = [f"sigma_{name}" for name in markets.taste_names]
    _check_tastes(markets, names, nodes)
    outcomes = Outcomes(data, markets, price, without, between, group)
    regression = MeanUtilityRegression(markets, _instruments(markets, names), covariance)
    regression.solve(regression.logit_utilities)  # names any collinear terms before the search
    found = search(markets, regression.instruments[0], nodes)

    # Linearized in the positive sigmas, GMM is 2SLS, whose errors and diagnostics then apply.
    inside = found.sigma > 0
    further = -found.jacobian[:, inside], [n for n, s in zip(names, inside, strict=True) if s]
    solved = regression.solve(found.delta, further if found.converged else None)
    estimate = regression.report(solved, found.delta, dict(zip(names, found.sigma, strict=True)))
    tastes = markets.tastes * found.sigma
    choices = Choices(found.delta, markets.market, tastes, nodes)
    finer = Choices(found.delta, markets.market, tastes, nodes + 1).shares
    error = float(np.abs(np.log(finer / choices.shares)).max())
    estimate.statistics = {**estimate.statistics, "quadrature_error": error}
    notes = [f"One more node moves a log share by {error:.2g}. Use more nodes."] * (error > ROUGH)
    if not found.converged:
        estimate.status = "not_converged"
        notes.append("The search did not reach a minimum. Do not rely on these values.")
    elif not inside.all():
        estimate.status = "boundary"
        estimate.boundary = [f"{name} = 0" for name in names if name not in further[1]]
        notes.append(
            f"The minimum is at 0 for {listing(n for n in names if n not in further[1])}, with no "
            "standard error. The other errors take that as known, and are only a guide."
        )
    estimate.notes = [*notes, *estimate.notes]
    outcomes.add_to(estimate, Solution(found.delta, found.sigma, solved, choices))
    if inference != "wald":
        known = found.converged and np.isfinite(found.by_variance).all()
        in_variances = (
            regression.solve(found.delta, (-found.by_variance, names)) if known else solved
        )
        add_intervals(estimate, in_variances, inference)
    return estimate


def check_data(data: pd.DataFrame, **options: Any) -> None:
    """Raise the errors about pyblp and about columns that a fit with these options would."""
    prepare()
    check_markets(data, **options)


def _check_tastes(markets: Markets, names: list[str], nodes: int) -> None:
    if not names:
        raise InputError("list at least one term, or use logit.", "random")
    if clash := set(names) & set(markets.model.names):
        raise InputError(f"{clash.pop()!r} is also a parameter's name. Rename it.", "formula")
    size = (nodes + 1) ** len(names)
    if size > MAX_NODES or size * markets.model.n > MAX_ENTRIES:
        raise InputError(
            f"{len(names)} random coefficients need a rule of {size:,} points, over the limit of "
            f"{MAX_NODES:,}, or of {MAX_ENTRIES:,} for rows times points. Use fewer of either.",
            "nodes",
        )
    orthonormalizer(markets.tastes, markets.taste_names)


def _instruments(markets: Markets, names: list[str]) -> Named:
    """Each sigma needs an instrument. Without brackets, rivals' sums and distances serve."""
    model = markets.model
    if model.declared:
        model.require_instruments(names)
        return model.z, model.instrument_names
    z, labels = model.z, list(model.instrument_names)
    for name, column in zip(markets.taste_names, markets.tastes.T, strict=True):
        for word, function in (("rivals", rival_sums), ("rival_distance", rival_distances)):
            values = function(column, markets.market)
            unexplained = values - z @ np.linalg.lstsq(z, values)[0]
            if np.linalg.norm(unexplained) > 1e-6 * np.linalg.norm(values):
                z, labels = np.c_[z, values], [*labels, f"{word}({name})"]
    if len(labels) - len(model.names) < len(names):
        raise InputError(
            f"too few instruments: rivals' characteristics do not vary enough for {listing(names)}."
            " Give instruments in brackets, or drop a random coefficient.",
            "random",
        )
    return z, labels
