"""Stores a formula's terms as columns, from which a DGP draws and a refit reads the same terms.

Calibration draws new samples from a fit and refits them. The *design* is what those samples share
with the data: the firms, the periods and the value of each term.
"""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simlab.estimate import Estimate
from simlab.estimate.plans import Comparison, Effects, Equation, Plan
from simlab.inference.leverage import effective_firms
from simlab.inference.regression import Regression

# A design or a sample has columns of these names for its own ends, so no term may take one.
RESERVED = ("y", "firm", "period", "t", "effect")


def column_name(term: str, taken: Collection[str] = ()) -> str:
    """The name of the column that stores a term.

    It is the term's own text, without the characters that a formula could not quote. An underscore
    is added if that name is reserved or ``taken``.
    """
    name = term.replace("`", "").replace("|", "/").replace("~", "-").replace("\\", "/")
    if name.rstrip("_") in (*RESERVED, *taken):
        return f"{name}_"
    return name


class Design:
    """A fit's rows as a DGP takes them, and the options that refit that DGP's samples.

    ``taken`` has further names that no column may have. If ``on_calendar``, the periods keep their
    distances, and otherwise only their order.

    The methods that add terms fill in three attributes: the ``columns`` of the design, the options
    to ``refit`` with, and ``renamed``, which maps a parameter's name in the fit to its name in the
    samples where the two differ.
    """

    def __init__(
        self,
        rows: Regression,
        estimate: Estimate,
        options: Mapping[str, Any],
        taken: Collection[str] = (),
        on_calendar: bool = False,
    ) -> None:
        self.rows = rows
        self._estimate = estimate
        # A DGP would take a parameter that has a column's name for that column's slope.
        self._taken = [*taken, *(name for name in estimate.params if name not in rows.names)]
        self.columns: dict[str, np.ndarray] = {}
        self.renamed: dict[str, str] = {}

        self.refit = {key: options[key] for key in ("covariance", "inference") if key in options}
        if options.get("cluster"):
            self.refit["covariance"] = "cluster"

        if options.get("entity"):
            self._add_firms(rows.panel.firm)
            if options.get("time"):
                self._add_periods(rows.panel.times if on_calendar else rows.panel.period)
        elif options.get("cluster"):
            self._add_firms(rows.clusters(by_firm=False))

    def add_formula(self, prefixes: Sequence[str] = ("",)) -> None:
        """Store the regressors. Their coefficients' names start with each of ``prefixes``."""
        right_side = self.add_terms((self.rows.x, self.rows.names), prefixes)
        self.refit = {"formula": f"y ~ {right_side}"} | self.refit

    def add_option(self, option: str, prefixes: Sequence[str]) -> None:
        """Store the terms of an option, if the fit had that option."""
        if option in self.rows.option_terms:
            self.refit[option] = self.add_terms(self.rows.option_terms[option], prefixes)

    def add_terms(self, terms: tuple[np.ndarray, list[str]], prefixes: Sequence[str]) -> str:
        """Store a matrix of terms and their names. Return the side of a formula that reads them."""
        matrix, term_names = terms
        formula_parts = ["1" if "Intercept" in term_names else "0"]
        for term, column in zip(term_names, matrix.T, strict=True):
            if term == "Intercept":
                continue
            name = column_name(term, self._taken)
            self.columns[name] = column
            if name != term:
                self.renamed |= {prefix + term: prefix + name for prefix in prefixes}
            # Outside parentheses, a comma would part a list of determinants.
            formula_parts.append(f"(`{name}`)" if "," in name else f"`{name}`")
        return " + ".join(formula_parts)

    def parameters(self) -> dict[str, float]:
        """The parameters that the fit has a value for, by their names in the samples."""
        identified = self._estimate._identified()
        return {self.renamed.get(name, name): value for name, value in identified.items()}

    def frame(self) -> pd.DataFrame:
        """The design as a table. If it has no columns, each row is made a firm of its own."""
        return pd.DataFrame(self.columns or {"firm": np.arange(1, self.rows.n + 1)})

    def plan(
        self,
        dgp: str | None,
        settings: dict[str, Any],
        effects: Effects = "none",
        **overrides: Any,
    ) -> Plan:
        """The plan for a DGP that adds the response y to the design.

        ``overrides`` replaces any of the plan's fields.
        """
        rows, estimate = self.rows, self._estimate
        frame = self.frame()
        regressors = [column_name(term, self._taken) for term in rows.names if term != "Intercept"]
        equations = functools.partial(_equations, regressors)
        fields: dict[str, Any] = {
            "parameters": self.parameters(),
            "design": frame,
            "options": self.refit,
            "comparison": Comparison(frame.assign(y=rows.y), equations, effects),
            "renamed": self.renamed,
            "slopes": [name for name in estimate.params if estimate._role(name) == "slope"],
            "effective_firms": effective_firms(rows.x, rows.names, self.columns.get("firm")),
        }
        return Plan(dgp, settings, **(fields | overrides))

    def _add_firms(self, codes: np.ndarray) -> None:
        self.columns["firm"] = codes + 1
        self.refit["entity"] = "firm"

    def _add_periods(self, times: np.ndarray) -> None:
        self.columns["period"] = times - times.min() + 1
        self.refit["time"] = "period"


def _equations(regressors: list[str], sample: pd.DataFrame) -> list[Equation]:
    """A sample's one equation, of y on these columns, in the rows that have a response."""
    sample = sample[sample["y"].notna()]
    firm = sample["firm"].to_numpy() if "firm" in sample else None
    period = sample["period"].to_numpy() if "period" in sample else None
    return [Equation(sample["y"].to_numpy(), sample[regressors].to_numpy(float), firm, period)]
