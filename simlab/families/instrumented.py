"""A linear model from a formula of the form y ~ x + [endogenous ~ instruments]."""

import re
from typing import Self

import pandas as pd

from dgp.errors import InputError, listing
from simlab.data import formulas
from simlab.families.regression import Regression

_FORM = "Write it as in 'y ~ x + [endogenous ~ instrument1 + instrument2]'."


class Instrumented(Regression):
    """A regression with instruments.

    ``z`` holds the exogenous regressors and the excluded instruments, and ``instrument_names``
    names them. ``endogenous`` names the regressors that are not among those, and ``excluded`` the
    instruments that are not regressors. ``structural``, ``exogenous`` and ``declared`` are the
    three results of ``split_instruments``.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        formula: str,
        entity: str | None = None,
        time: str | None = None,
        cluster: str | None = None,
        **term_options: str | None,
    ) -> None:
        self.structural, self.exogenous, self.declared = split_instruments(formula)
        try:
            super().__init__(
                data,
                self.structural,
                entity,
                time,
                cluster,
                instruments=self.exogenous,
                **term_options,
            )
        except InputError as error:
            # The user wrote the instruments in the formula, so that is the option to blame.
            key = "formula" if error.key == "instruments" else error.key
            raise InputError(error.problem, key) from None
        self.z, self.instrument_names = self.option_terms["instruments"]
        self.endogenous = [name for name in self.names if name not in self.instrument_names]
        self.excluded = [name for name in self.instrument_names if name not in self.names]

    def restricted_to(self, formula: str) -> Self:
        """A copy with fewer regressors, but the same instruments and endogenous terms."""
        structural, _, _ = split_instruments(formula)
        smaller = super().restricted_to(structural)
        if not set(self.endogenous) <= set(smaller.names):
            raise InputError("it must keep the endogenous terms.", "restricted")
        return smaller

    def require_instruments(self, also: list[str] | None = None) -> None:
        """Check the order condition. ``also`` has other parameters that each need an instrument."""
        instrumented = [*self.endogenous, *(also or [])]
        if len(self.excluded) < len(instrumented):
            raise InputError(
                f"too few instruments: {len(instrumented)} are needed, for "
                f"{listing(instrumented)}, and {len(self.excluded)} are not regressors "
                f"({listing(self.excluded) or 'none'}). Add some after the ~ in the brackets.",
                "formula",
            )


def has_instruments(formula: str) -> bool:
    """Whether a formula has a term of the form [endogenous ~ instruments]."""
    _, _, right_side = formulas.cut(formula, "~")
    _, second_tilde, _ = formulas.cut(right_side, "~")
    return bool(second_tilde)


def split_instruments(formula: str) -> tuple[str, str, list[str]]:
    """The formula without instruments, the terms of all instruments, and the endogenous columns.

    >>> split_instruments("y ~ x + [p ~ z]")
    ('y ~ x + p', 'x + z', ['p'])
    """
    left, _, right = formulas.cut(formula, "~")
    outline = formulas.outline_of(right)  # in which all that brackets enclose is underscores
    brackets = list(re.finditer(r"\[_*\]", outline))
    if "|" in outline or "~" in outline or len(brackets) > 1:
        raise InputError(f"instruments go in one pair of square brackets. {_FORM}", "formula")
    if not brackets:
        return formula, right, []

    start, end = brackets[0].span()
    before, inside, after = right[:start], right[start + 1 : end - 1], right[end:]
    endogenous, _, instruments = formulas.cut(inside, "~")
    if not (_is_whole_term(before, after) and endogenous.strip() and instruments.strip()):
        raise InputError(f"the brackets must be one term, with two sides. {_FORM}", "formula")

    endogenous_terms = formulas.parse(endogenous, "formula", intercept=False)
    instrument_terms = formulas.parse(instruments, "formula", intercept=False)
    other_regressors = formulas.parse(f"{before}1{after}", "formula")
    response, _ = formulas.split(f"{left}~1")
    _require_disjoint([response, endogenous_terms], [instrument_terms, other_regressors])

    structural = f"{left}~{before}{endogenous.strip()}{after}"
    all_instruments = f"{before}{instruments.strip()}{after}".strip()
    return structural, all_instruments, endogenous_terms.variables


def _is_whole_term(before: str, after: str) -> bool:
    """Whether what stands between these two texts is added to the formula as a term of its own."""
    before, after = before.strip(), after.strip()
    starts_a_term = not before or before.endswith("+")
    ends_a_term = not after or after.startswith(("+", "-"))
    return starts_a_term and ends_a_term


def _require_disjoint(endogenous: list[formulas.Terms], exogenous: list[formulas.Terms]) -> None:
    """Refuse a term that is in both lists, whatever the order of its factors."""
    exogenous_factors: set[frozenset[str]] = set()
    for terms in exogenous:
        exogenous_factors |= {frozenset(factors) for _, factors in terms.products}

    in_both = []
    for terms in endogenous:
        for name, factors in terms.products:
            if frozenset(factors) in exogenous_factors:
                in_both.append(name)
    if in_both:
        raise InputError(
            f"{listing(in_both)} is both endogenous and exogenous. Keep it in one place; to "
            "interact, write d + [p:d ~ z:d].",
            "formula",
        )
