"""Elasticities and welfare at a fitted demand system (Ryu, table 3.B.6 and eq. 3.4.1)."""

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

Label = Annotated[str, BeforeValidator(str)]

QUANTILES = (10, 25, 50, 75, 90)


@dataclass(frozen=True)
class Solution:
    """Mean utilities and the scales of tastes. ``linear`` has the formula's terms first."""

    delta: np.ndarray
    sigma: np.ndarray
    linear: TwoStage
    choices: Choices


class Outcomes:
    """What the user asked of a fit. It is checked first, since a fit can take a while."""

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
        self._index, self._markets, self._price = data.index, markets, markets.price(price)
        self._subsets = subsets(data, markets.kept, group)
        self._removed, self._ends = np.zeros(markets.model.n, dtype=bool), []
        if (without or between) and self._price is None:
            raise InputError("welfare in money needs the price. Name its column.", "price")
        if without is not None:
            if markets.entity is None:
                raise InputError("removing a product needs the column of products.", "entity")
            codes, products = pd.factorize(markets.rows[markets.entity])
            self._removed = codes == _position(without, products, "without")
        if between is not None:
            ends = between.split(",") if isinstance(between, str) else between
            if len(ends) != 2:
                raise InputError("name two markets: the earlier, then the later.", "between")
            self._ends = [_position(end, markets.labels, "between") for end in ends]
        self._derivatives = self._price and markets.price_derivatives(self._price)

    def add_to(self, estimate: Estimate, solution: Solution) -> None:
        """Set the fit's units, and add its statistics and notes."""
        markets, k = self._markets, len(self._markets.model.names)
        beta = solution.linear.coefficients[:k]
        columns = {"mean_utility": solution.delta, "xi": solution.delta - markets.model.x @ beta}
        statistics: dict[str, float] = {}
        notes = ["No elasticities or welfare: name the column of prices, with the option price."]
        if self._price and self._derivatives:
            of_terms, of_tastes = self._derivatives
            alpha, level = of_terms @ beta, numbers(markets.rows, self._price)
            slopes = solution.choices.semi_elasticities(alpha, of_tastes * solution.sigma)
            root = np.linalg.qr(solution.linear.influence[:, :k], mode="r")
            money, notes = self._marginal_utility(alpha, np.linalg.norm(root @ of_terms.T, axis=0))
            notes.insert(0, f"Elasticities and welfare are with respect to {self._price}.")
            if self._ends and np.ptp(money[self._ends]) > 1e-7 * money[self._ends[0]]:
                notes.append("Part of welfare_change is a change in the price's own coefficient.")
            if (of_tastes * solution.sigma).any():
                notes.append("The taste for price is random; welfare is converted at its mean.")
            surplus = solution.choices.inclusive_values() / money
            columns["own_elasticity"] = slopes * level
            columns["consumer_surplus"] = surplus[markets.market]
            columns["welfare_gain"] = solution.choices.removal_losses() / money[markets.market]
            statistics = self._averages(columns["own_elasticity"], columns["welfare_gain"])
            if self._ends:
                statistics["welfare_change"] = float(np.diff(surplus[self._ends])[0])
        estimate.units = spread(self._index, markets.kept, columns)
        estimate.statistics = {**estimate.statistics, **statistics}
        estimate.notes = [*estimate.notes, *notes]

    def _marginal_utility(
        self, alpha: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        """|alpha| for each market, or NaN and a note where money cannot measure welfare."""
        by_market = pd.DataFrame({"alpha": alpha, "error": errors}).groupby(self._markets.market)
        high, low = by_market.max(), by_market.min()
        size = high["alpha"].abs().to_numpy()
        varies = (high["alpha"] - low["alpha"]).to_numpy() > 1e-7 * size
        vanishes = ~varies & ~(size > ndtri(0.975) * high["error"].to_numpy())
        clearest = high["alpha"].iloc[
            np.argmax(np.where(varies, 0, size / (high["error"] + 1e-300)))
        ]
        opposed = ~varies & ~vanishes & (high["alpha"].to_numpy() * clearest < 0)
        reasons = {
            "has the opposite sign to that in the others": opposed,
            "cannot be told from zero at the 5% level": vanishes,
            "differs between products": varies,
        }
        notes = [
            f"Welfare in money is undefined in {where.sum():,} of {len(where):,} markets, where "
            f"the coefficient of {self._price} {reason}: {listing(self._markets.labels[where])}. "
            "Averages leave them out."
            for reason, where in reasons.items()
            if where.any()
        ]
        return np.where(varies | vanishes | opposed, math.nan, size), notes

    def _averages(self, elasticities: np.ndarray, gains: np.ndarray) -> dict[str, float]:
        found = {}
        for suffix, rows in self._subsets.items():
            found[f"mean_own_elasticity{suffix}"] = elasticities[rows].mean()
            points = np.percentile(elasticities[rows], QUANTILES)
            found |= {
                f"own_elasticity_q{q}{suffix}": v for q, v in zip(QUANTILES, points, strict=True)
            }
            if (rows & self._removed).any():
                found[f"welfare_gain{suffix}"] = pd.Series(gains[rows & self._removed]).mean()
        return {name: float(value) for name, value in found.items()}


def _position(wanted: str, labels: Any, option: str) -> int:
    texts = [str(label).removesuffix(" 00:00:00") for label in labels]
    if wanted.strip() in texts:
        return texts.index(wanted.strip())
    with contextlib.suppress(ValueError):
        return [float(text) for text in texts].index(float(wanted))
    raise InputError(f"{wanted!r} is not in the data. {suggest(wanted, texts)}", option)
