"""Elasticities and welfare at a fitted demand system (Ryu, table 3.B.6 and eq. 3.4.1).

alpha is the derivative of mean utility in the price. Its size is the marginal utility of money,
which turns utility into welfare.
"""

import contextlib
import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator
from scipy.special import ndtri

from dgp.errors import InputError, listing, suggest
from dgp.parts.choice import Choices
from simlab.data.columns import numbers, spread, with_index_levels
from simlab.data.roles import check_group, subsets
from simlab.estimate import Estimate
from simlab.families.demand.markets import Markets
from simlab.numerics.two_stage import TwoStage

# The label of a product or a market, which is compared as text.
Label = Annotated[str, BeforeValidator(str)]

# The percentiles of the own-price elasticities that are reported.
PERCENTILES = (10, 25, 50, 75, 90)
# alpha comes from finite differences, so values within this fraction of each other are the same.
SAME_ALPHA = 1e-7
# Added to a standard error, which may be 0, before dividing by it.
TINY = 1e-300

_NO_PRICE_NOTE = "No elasticities or welfare: name the column of prices, with the option price."


@dataclass(frozen=True)
class Solution:
    """A fitted demand system. The coefficients of ``two_stage`` begin with the formula's."""

    delta: np.ndarray
    sigma: np.ndarray
    two_stage: TwoStage
    choices: Choices


class Outcomes:
    """The elasticities and welfare that the user asked of a fit.

    Making one checks the options, so do that first: a fit can take a while. ``without`` is a
    product whose removal is valued, and ``between`` two markets whose surplus is compared.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        markets: Markets,
        price: str | None,
        without: str | None,
        between: list[str] | str | None,
        group: str | None,
    ) -> None:
        data = with_index_levels(data, group)
        check_group(data, group)
        self._index = data.index
        self._markets = markets
        self._price = markets.price_column(price)
        self._subsets = subsets(data, markets.is_used, group)

        if (without or between) and self._price is None:
            raise InputError("welfare in money needs the price. Name its column.", "price")
        self._is_removed = _rows_of_product(markets, without)
        self._compared_markets = _two_markets(markets, between)
        if self._price:
            self._x_by_price, self._tastes_by_price = markets.price_derivatives(self._price)

    def add_to(self, estimate: Estimate, solution: Solution) -> None:
        """Set the fit's units, and add its statistics and notes."""
        model = self._markets.model
        beta = solution.two_stage.coefficients[: len(model.names)]
        columns = {"mean_utility": solution.delta, "xi": solution.delta - model.x @ beta}
        if self._price:
            columns |= self._add_price_effects(estimate, solution, beta, self._price)
        else:
            estimate.notes = [*estimate.notes, _NO_PRICE_NOTE]
        estimate.units = spread(self._index, self._markets.is_used, columns)

    def _add_price_effects(
        self, estimate: Estimate, solution: Solution, beta: np.ndarray, price: str
    ) -> dict[str, np.ndarray]:
        """Add the statistics and notes on elasticities and welfare, and return their columns."""
        market, choices = self._markets.market, solution.choices
        alpha = self._x_by_price @ beta
        random_alpha = self._tastes_by_price * solution.sigma
        prices = numbers(self._markets.rows, price)
        elasticities = choices.semi_elasticities(alpha, random_alpha) * prices

        beta_root = np.linalg.qr(solution.two_stage.influence[:, : len(beta)], mode="r")
        alpha_errors = np.linalg.norm(beta_root @ self._x_by_price.T, axis=0)
        money_utility, undefined_notes = self._marginal_utility_of_money(alpha, alpha_errors)
        surplus = choices.inclusive_values() / money_utility
        gains = choices.removal_losses() / money_utility[market]

        statistics = self._summaries(elasticities, gains)
        notes = [f"Elasticities and welfare are with respect to {price}.", *undefined_notes]
        if self._compared_markets:
            earlier, later = self._compared_markets
            statistics["welfare_change"] = float(surplus[later] - surplus[earlier])
            change = abs(money_utility[later] - money_utility[earlier])
            if change > SAME_ALPHA * money_utility[earlier]:
                notes.append("Part of welfare_change is a change in the price's own coefficient.")
        if random_alpha.any():
            notes.append("The taste for price is random; welfare is converted at its mean.")

        estimate.statistics = {**estimate.statistics, **statistics}
        estimate.notes = [*estimate.notes, *notes]
        return {
            "own_elasticity": elasticities,
            "consumer_surplus": surplus[market],
            "welfare_gain": gains,
        }

    def _marginal_utility_of_money(
        self, alpha: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        """|alpha| for each market, or NaN where money cannot measure welfare, with notes on why.

        The arguments are each row's alpha and its standard error.
        """
        by_market = pd.DataFrame({"alpha": alpha, "error": errors}).groupby(self._markets.market)
        market_alpha = by_market["alpha"].max().to_numpy()
        market_error = by_market["error"].max().to_numpy()
        size = np.abs(market_alpha)

        varies = market_alpha - by_market["alpha"].min().to_numpy() > SAME_ALPHA * size
        is_significant = size > ndtri(0.975) * market_error
        vanishes = ~varies & ~is_significant

        # The sign that counts is that of the market in which alpha is clearest.
        t_statistics = np.where(varies, 0, size / (market_error + TINY))
        clearest_alpha = market_alpha[np.argmax(t_statistics)]
        is_opposed = ~varies & is_significant & (market_alpha * clearest_alpha < 0)

        reasons = {
            "has the opposite sign to that in the others": is_opposed,
            "cannot be told from zero at the 5% level": vanishes,
            "differs between products": varies,
        }
        notes = []
        for reason, applies in reasons.items():
            if applies.any():
                notes.append(
                    f"Welfare in money is undefined in {applies.sum():,} of {len(applies):,} "
                    f"markets, where the coefficient of {self._price} {reason}: "
                    f"{listing(self._markets.labels[applies])}. Averages leave them out."
                )
        return np.where(varies | vanishes | is_opposed, math.nan, size), notes

    def _summaries(self, elasticities: np.ndarray, gains: np.ndarray) -> dict[str, float]:
        """The elasticities' mean and percentiles, and the removed product's mean welfare gain.

        They are given for all rows, and then for each group.
        """
        statistics = {}
        for suffix, is_member in self._subsets.items():
            statistics[f"mean_own_elasticity{suffix}"] = float(elasticities[is_member].mean())
            values = np.percentile(elasticities[is_member], PERCENTILES)
            for percentile, value in zip(PERCENTILES, values, strict=True):
                statistics[f"own_elasticity_q{percentile}{suffix}"] = float(value)

            removed_gains = gains[is_member & self._is_removed]
            if len(removed_gains) > 0:  # the mean of a Series skips NaN
                statistics[f"welfare_gain{suffix}"] = float(pd.Series(removed_gains).mean())
        return statistics


def _rows_of_product(markets: Markets, product: str | None) -> np.ndarray:
    """A mask of the rows of the product that is to be removed, if there is one."""
    if product is None:
        return np.zeros(markets.model.n, dtype=bool)
    if markets.entity is None:
        raise InputError("removing a product needs the column of products.", "entity")
    codes, labels = pd.factorize(markets.rows[markets.entity])
    return codes == _position_of_label(product, labels, "without")


def _two_markets(markets: Markets, between: list[str] | str | None) -> list[int]:
    """The codes of the earlier and the later market that are to be compared, if any are."""
    if between is None:
        return []
    labels = between.split(",") if isinstance(between, str) else between
    if len(labels) != 2:
        raise InputError("name two markets: the earlier, then the later.", "between")
    return [_position_of_label(label, markets.labels, "between") for label in labels]


def _position_of_label(label: str, labels: Any, option: str) -> int:
    """Where a label is among the data's, compared as text or else as a number.

    A date may be given without its time of midnight.
    """
    texts = [str(candidate).removesuffix(" 00:00:00") for candidate in labels]
    if label.strip() in texts:
        return texts.index(label.strip())
    with contextlib.suppress(ValueError):
        return [float(text) for text in texts].index(float(label))
    raise InputError(f"{label!r} is not in the data. {suggest(label, texts)}", option)
