"""A linear model from a formula of the form y ~ x + [endogenous ~ instruments]."""

import re
from typing import Self

import pandas as pd

from dgp.errors import InputError, listing
from simlab.data import formulas
from simlab.families.regression import Regression

_FORM = "Write it as in 'y ~ x + [endogenous ~ instrument1 + instrument2]'."


class Instrumented(Regression):
    """``z`` holds the exogenous regressors, then the excluded instruments."""

    def __init__(
        self,
        data: pd.DataFrame,
        formula: str,
        entity: str | None = None,
        time: str | None = None,
        cluster: str | None = None,
        **further: str | None,
    ) -> None:
        self.structural, self.exogenous, self.declared = sides(formula)
        try:
            super().__init__(
                data, self.structural, entity, time, cluster, instruments=self.exogenous, **further
            )
        except InputError as error:
            key = "formula" if error.key == "instruments" else error.key
            raise InputError(error.problem, key) from None
        self.z, self.instrument_names = self.extra["instruments"]
        self.endogenous = [name for name in self.names if name not in self.instrument_names]
        self.excluded = [name for name in self.instrument_names if name not in self.names]

    def restricted_to(self, formula: str) -> Self:
        """The instruments stay as they are, and so must the endogenous terms."""
        smaller = super().restricted_to(sides(formula)[0])
        if not set(self.endogenous) <= set(smaller.names):
            raise InputError("it must keep the endogenous terms.", "restricted")
        return smaller

    def require_instruments(self, also: list[str] | None = None) -> None:
        """Check the order condition. ``also`` has other parameters that each need an instrument."""
        needy = [*self.endogenous, *(also or [])]
        if len(self.excluded) < len(needy):
            raise InputError(
                f"too few instruments: {len(needy)} are needed, for {listing(needy)}, and "
                f"{len(self.excluded)} are not regressors ({listing(self.excluded) or 'none'}). "
                "Add some after the ~ in the brackets.",
                "formula",
            )


def has_instruments(formula: str) -> bool:
    """Whether a formula has a term of the form [endogenous ~ instruments]."""
    return bool(formulas.cut(formulas.cut(formula, "~")[2], "~")[1])


def sides(formula: str) -> tuple[str, str, list[str]]:
    """The formula without instruments, the terms of all instruments, and the endogenous columns.

    >>> sides("y ~ x + [p ~ z]")
    ('y ~ x + p', 'x + z', ['p'])
    """
    left, _, right = formulas.cut(formula, "~")
    outline = formulas.outline_of(right)
    blocks = list(re.finditer(r"\[_*\]", outline))
    if "|" in outline or "~" in outline or len(blocks) > 1:
        raise InputError(f"instruments go in one pair of square brackets. {_FORM}", "formula")
    if not blocks:
        return formula, right, []
    before, inside = right[: blocks[0].start()], right[blocks[0].start() + 1 : blocks[0].end() - 1]
    after, (endogenous, _, instruments) = right[blocks[0].end() :], formulas.cut(inside, "~")
    alone = before.strip()[-1:] in ("", "+") and after.strip()[:1] in ("", "+", "-")
    if not (alone and endogenous.strip() and instruments.strip()):
        raise InputError(f"the brackets must be one term, with two sides. {_FORM}", "formula")
    declared, outside = (
        formulas.parse(side, "formula", intercept=False) for side in (endogenous, instruments)
    )
    exogenous = formulas.parse(f"{before}1{after}", "formula")
    stated = {frozenset(factors) for terms in (outside, exogenous) for _, factors in terms.products}
    dependent = [*formulas.split(f"{left}~1")[0].products, *declared.products]
    if twice := [name for name, factors in dependent if frozenset(factors) in stated]:
        raise InputError(
            f"{listing(twice)} is both endogenous and exogenous. Keep it in one "
            "place; to interact, "
            "write d + [p:d ~ z:d].",
            "formula",
        )
    return (
        f"{left}~{before}{endogenous.strip()}{after}",
        f"{before}{instruments.strip()}{after}".strip(),
        declared.variables,
    )
