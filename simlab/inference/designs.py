"""Stores a formula's terms as columns, from which a DGP draws and a refit reads the same terms."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simlab.estimate import Estimate
from simlab.estimate.plans import Comparison, Effects, Equation, Plan
from simlab.inference.leverage import effective_firms
from simlab.inference.regression import Regression

# The columns that a design, or a sample, has for its own ends.
RESERVED = ("y", "firm", "period", "t", "effect")


def column_name(term: str, taken: Collection[str] = ()) -> str:
    """The term itself, unless that name is reserved or taken, or a formula could not quote it."""
    name = term.replace("`", "").replace("|", "/").replace("~", "-").replace("\\", "/")
    return f"{name}_" if name.rstrip("_") in (*RESERVED, *taken) else name


class Design:
    """A fit's rows as a DGP takes them, and the options that refit that DGP's samples.

    ``taken`` has further names that no column may have. If ``on_calendar``, the periods keep their
    distances, and otherwise only their order.
    """

    def __init__(
        self,
        rows: Regression,
        estimate: Estimate,
        options: Mapping[str, Any],
        taken: Collection[str] = (),
        on_calendar: bool = False,
    ) -> None:
        self.rows, self._estimate = rows, estimate
        # A DGP would take a parameter that has a column's name for that column's slope.
        self._taken = [*taken, *(name for name in estimate.params if name not in rows.names)]
        self.columns: dict[str, np.ndarray] = {}
        self.renamed: dict[str, str] = {}
        self.refit = {key: options[key] for key in ("covariance", "inference") if key in options}
        if options.get("cluster"):
            self.refit["covariance"] = "cluster"
        if options.get("entity"):
            self.columns["firm"], self.refit["entity"] = rows.panel.firm + 1, "firm"
        elif options.get("cluster"):
            self.columns["firm"], self.refit["entity"] = rows.clusters(by_firm=False) + 1, "firm"
        if options.get("entity") and options.get("time"):
            times = rows.panel.times if on_calendar else rows.panel.period
            self.columns["period"], self.refit["time"] = times - times.min() + 1, "period"

    def add_formula(self, prefixes: Sequence[str] = ("",)) -> None:
        """Store the regressors. Their coefficients' names start with each of ``prefixes``."""
        right_side = self.add_terms((self.rows.x, self.rows.names), prefixes)
        self.refit = {"formula": f"y ~ {right_side}"} | self.refit

    def add_option(self, option: str, prefixes: Sequence[str]) -> None:
        """Store the terms of an option, if it was given."""
        if option in self.rows.extra:
            self.refit[option] = self.add_terms(self.rows.extra[option], prefixes)

    def add_terms(self, terms: tuple[np.ndarray, list[str]], prefixes: Sequence[str]) -> str:
        """Store some terms, and return the side of a formula that reads them."""
        quoted = ["1" if "Intercept" in terms[1] else "0"]
        for term, column in zip(terms[1], terms[0].T, strict=True):
            if term != "Intercept":
                name = column_name(term, self._taken)
                self.columns[name] = column
                self.renamed |= {
                    prefix + term: prefix + name for prefix in prefixes if name != term
                }
                # Outside parentheses, a comma would part a list of determinants.
                quoted.append(f"(`{name}`)" if "," in name else f"`{name}`")
        return " + ".join(quoted)

    def parameters(self) -> dict[str, float]:
        """Those that the fit has a value for, by their names in the samples."""
        return {self.renamed.get(n, n): value for n, value in self._estimate._identified().items()}

    def frame(self) -> pd.DataFrame:
        """The columns."""
        return pd.DataFrame(self.columns or {"firm": np.arange(1, self.rows.n + 1)})

    def plan(
        self, dgp: str | None, settings: dict[str, Any], effects: Effects = "none", **more: Any
    ) -> Plan:
        """For a DGP that adds the response y to the design. ``more`` replaces any field."""
        rows, frame = self.rows, self.frame()
        terms = [term for term in rows.names if term != "Intercept"]
        equations = functools.partial(_equations, [column_name(t, self._taken) for t in terms])
        fields: dict[str, Any] = {
            "parameters": self.parameters(),
            "design": frame,
            "options": self.refit,
            "comparison": Comparison(frame.assign(y=rows.y), equations, effects),
            "renamed": self.renamed,
            "slopes": [n for n in self._estimate.params if self._estimate._role(n) == "slope"],
            "effective_firms": effective_firms(rows.x, rows.names, self.columns.get("firm")),
        }
        return Plan(dgp, settings, **fields | more)


def _equations(regressors: list[str], sample: pd.DataFrame) -> list[Equation]:
    sample = sample[sample["y"].notna()]
    firm, period = (sample[k].to_numpy() if k in sample else None for k in ("firm", "period"))
    return [Equation(sample["y"].to_numpy(), sample[regressors].to_numpy(float), firm, period)]
