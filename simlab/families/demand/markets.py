"""A demand model's rows: complete markets with valid shares, and the terms of its formula."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, listing
from simlab.data import columns, formulas
from simlab.data.derived import with_derived
from simlab.data.lags import with_lags
from simlab.data.operators import split_outside_brackets
from simlab.data.roles import check_group
from simlab.data.table import Table
from simlab.families.demand.rivals import rival_functions
from simlab.families.instrumented import Instrumented

# The step of the central differences in the price, as a fraction of it. It is near the cube root
# of the rounding error.
RELATIVE_STEP = 1e-5
# Shares that leave the outside good less than this add up to 1, but for rounding.
LEAST_OUTSIDE_SHARE = 1e-9

_USUAL_PRICE_NAMES = ("price", "prices", "spread")
# Transforms that depend on the whole column, and so hide a change in the price.
_WHOLE_COLUMN_TRANSFORM = r"\b(center|scale|standardize|poly|bs|cr|cc|cs|C)\("


class Markets:
    """The markets in which every row is complete. Others are left out, with a warning."""

    data: pd.DataFrame  # all of the user's rows
    is_used: np.ndarray  # marks those of the complete markets
    rows: pd.DataFrame  # those rows, with any columns that the formula derives
    model: Instrumented  # the formula on those rows; its y is the shares
    market: np.ndarray  # each row's market, as a position in ``labels``
    tastes: np.ndarray  # the terms with random coefficients
    outside_shares: np.ndarray  # for each row, the share of its market's outside good

    def __init__(
        self,
        data: pd.DataFrame,
        formula: str,
        market: str,
        entity: str | None,
        random: list[str] | str | None = None,
    ) -> None:
        self.entity = entity
        self.data = data = columns.with_index_levels(data, market, entity)
        codes, labels = _market_codes(data, market)

        data, (formula_with_lags,), _ = with_lags(data, [formula], entity, market)
        data, formula = with_derived(data, str(formula_with_lags), rival_functions(codes))
        self._random_terms = _as_formula_terms(random)
        self.model = Instrumented(data, formula, entity, market, random=self._random_terms)

        incomplete = np.unique(codes[~self.model.table.kept])
        self.is_used = ~np.isin(codes, incomplete)
        self.rows = data[self.is_used]
        if len(incomplete) > 0:
            problem = (
                f"{len(incomplete):,} of {len(labels):,} markets have an incomplete row: "
                f"{listing(labels[incomplete])}. Rivals' shares cannot be read without it"
            )
            if not self.is_used.any():
                raise InputError(f"{problem}. Fill it in, or remove it to the outside good.")
            warnings.warn(f"{problem}, so they are left out.", DataWarning, stacklevel=3)
            self.model = Instrumented(self.rows, formula, entity, market, random=self._random_terms)

        self.market, self.labels = pd.factorize(self.rows[market])
        no_columns = self.model.x[:, :0]
        self.tastes, self.taste_names = self.model.option_terms.get("random", (no_columns, []))
        self.outside_shares = self._checked_outside_shares()

    def price_column(self, price: str | None) -> str | None:
        """The column of prices: the one given, one with a usual name, or the one endogenous.

        It is None if that leaves no column, or several.
        """
        variables = self._regressors().variables
        if price is not None and price not in variables:
            problem = f"{price!r} is not among the regressors' {listing(variables)}."
            raise InputError(problem, "price")
        if price:
            return price

        candidates = [name for name in variables if name.lower() in _USUAL_PRICE_NAMES]
        if not candidates:
            # A regime's dummy may be in the brackets too, but it is also among the instruments.
            exogenous = formulas.parse(self.model.exogenous, "formula").variables
            candidates = [name for name in self.model.declared if name not in exogenous]
        return candidates[0] if len(candidates) == 1 else None

    def price_derivatives(self, price: str) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the regressors and of the tastes in the price, by differences."""
        regressors = self._regressors()
        tastes = formulas.parse(self._random_terms, "random") if self._random_terms else None
        all_terms = [regressors] if tastes is None else [regressors, tastes]
        for terms in all_terms:
            _require_derivative(terms, price)

        prices = columns.numbers(self.rows, price)
        step = RELATIVE_STEP * np.where(prices != 0, np.abs(prices), prices.std())
        higher, lower = prices + step, prices - step
        named_terms = [("formula", terms) for terms in all_terms]
        at_higher = Table(self.rows.assign(**{price: higher}), named_terms, {})
        at_lower = Table(self.rows.assign(**{price: lower}), named_terms, {})

        def derivatives(terms: formulas.Terms) -> np.ndarray:
            change = at_higher.matrix(terms, "price")[0] - at_lower.matrix(terms, "price")[0]
            return change / (higher - lower)[:, None]

        if tastes is None:
            return derivatives(regressors), self.tastes  # which has no columns
        return derivatives(regressors), derivatives(tastes)

    def _regressors(self) -> formulas.Terms:
        """The right side of the formula, without its instruments."""
        return formulas.split(self.model.structural)[1]

    def _checked_outside_shares(self) -> np.ndarray:
        """Each row's outside share, after checking that it and every product's are positive."""
        shares = self.model.y
        if (shares < 0).mean() > 0.5:
            raise InputError(
                "the left side is mostly negative, as a logarithm would be. Give the share itself, "
                "as in 'share ~ ...': the model takes the logarithm.",
                "formula",
            )

        lacks_share = shares <= 0
        if lacks_share.any():
            markets = self._name_markets(np.unique(self.market[lacks_share]))
            raise InputError(
                f"shares are zero or negative in {markets} "
                f"({columns.name_rows(self.rows.index, lacks_share)}). A logit gives every product "
                "a positive share: remove those rows, or correct them."
            )

        totals = np.bincount(self.market, shares)
        is_full = totals >= 1 - LEAST_OUTSIDE_SHARE
        if is_full.any():
            markets = self._name_markets(np.flatnonzero(is_full))
            raise InputError(
                f"shares add up to 1 or more in {markets} (at most {totals.max():.4g}). Give "
                "fractions of a whole that includes the outside good."
            )
        return 1 - totals[self.market]

    def _name_markets(self, codes: np.ndarray) -> str:
        noun = "markets" if len(codes) > 1 else "market"
        return f"{noun} {listing(self.labels[codes])}"


def check_data(
    data: pd.DataFrame,
    formula: str,
    market: str,
    entity: str | None = None,
    random: list[str] | str | None = None,
    group: str | None = None,
    **_: Any,
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        Markets(data, formula, market, entity, random)
    check_group(columns.with_index_levels(data, group), group)


def _market_codes(data: pd.DataFrame, market: str) -> tuple[np.ndarray, pd.Index]:
    """Each row's market as a code from 0, and the markets' labels. No row may lack one."""
    columns.require(data, {"market": [market]})
    is_missing = data[market].isna().to_numpy()
    if is_missing.any():
        problem = f"it is empty in {columns.name_rows(data.index, is_missing)}. Fill it in."
        raise InputError(problem, "market")
    return pd.factorize(data[market])


def _as_formula_terms(random: list[str] | str | None) -> str | None:
    """The random tastes as a formula's right side. It has a constant only if 1 is listed.

    Intercept is another name for 1.
    """
    if not random:
        return None
    text = random if isinstance(random, str) else ",".join(random)
    terms = ["1" if term == "Intercept" else term for term in split_outside_brackets(text, ",+")]
    return " + ".join(["0", *terms])


def _require_derivative(terms: formulas.Terms, price: str) -> None:
    """Refuse a term whose value in one row depends on the prices in the others."""
    for factor in terms.factors.values():
        reads_price = price in factor.numeric | factor.categorical | factor.mixed
        if reads_price and re.search(_WHOLE_COLUMN_TRANSFORM, factor.text):
            problem = f"{factor.text} has no derivative row by row. Write it in arithmetic."
            raise InputError(problem, "formula")
