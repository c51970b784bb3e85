"""The frontier that a formula describes, as a function of the logs of its columns.

Its derivatives come from moving each column a little and evaluating the whole formula again. So
they count every term that has the column, such as its product with a trend, and any division of the
response. For a translog they are exact. Each is linear in the coefficients.
"""

import functools
import itertools
import re
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from dgp.errors import DataWarning
from simlab.data import formulas, translog
from simlab.data.columns import as_floats
from simlab.data.table import Table

STEP = 0.01

_LOG = re.compile(r"(?<![\w`])(?:log|ln)\(")


class ByRow(NamedTuple):
    """A number for each row: ``matrix @ coefficients + constant``."""

    matrix: np.ndarray
    constant: np.ndarray

    def at(self, coefficients: np.ndarray) -> np.ndarray:
        """Its values."""
        return np.asarray(self.matrix @ coefficients + self.constant)


class Surface:
    """``columns`` are the quantities and prices, and ``prices`` those that are known to be prices.

    They are the arguments of any translog, or else the columns whose logs the formula has. If it
    has no log at all, its columns of numbers are taken for logs, and ``is_in_logs`` says so.
    """

    def __init__(self, data: pd.DataFrame, formula: str, cost: bool, time: str | None) -> None:
        self.data, self.cost = data, cost
        self.response, self.regressors = formulas.split(formula)
        sides = [("formula", self.response), ("formula", self.regressors)]
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # the fit gave them
            self.table = Table(data, sides, {})
        self.design, self.names = self.table.matrix(self.regressors, "formula")
        calls = translog.calls(formula)
        self.is_in_logs = not (calls or _LOG.search(formula))
        arguments = [_variables(text) for call in calls for text in call.logged]
        if not calls:
            arguments = self._plain_arguments()
        self.trends = [n for call in calls for text in call.trends for n in _variables(text)]
        named = dict.fromkeys(name for names in arguments for name in names)
        self.columns = [name for name in named if calls or name != time]
        self.shares_response = not set(self.columns).isdisjoint(self.response.variables)
        prices = {name for call in calls for text in call.prices for name in _variables(text)}
        for names in arguments:
            if cost and not set(names).isdisjoint(self.response.variables):
                prices.update(names)
        self.prices = [name for name in self.columns if name in prices]

    @property
    def quantities(self) -> list[str]:
        """The inputs of a production frontier, or the outputs of a cost frontier."""
        return [name for name in self.columns if name not in self.prices]

    def coefficients(self, params: Mapping[str, float]) -> np.ndarray:
        """In the order of ``names``. A within estimator has no intercept."""
        return np.array([params.get(name, 0.0) for name in self.names])

    def design_at(self, data: pd.DataFrame) -> np.ndarray:
        """The terms in other rows."""
        return self.table.matrix_for(data, self.regressors, "formula")

    def logs(self, column: str) -> np.ndarray:
        """Those of one of ``columns``."""
        values = as_floats(self.data[column])
        with np.errstate(all="ignore"):  # as in log(1 + x), where x may be 0
            return values if self.is_in_logs else np.log(values)

    @functools.cached_property
    def elasticities(self) -> dict[str, ByRow]:
        """For each of ``columns``."""
        result = {}
        for column in self.columns:
            ahead, behind = self._moved({column: STEP}), self._moved({column: -STEP})
            result[column] = ByRow(
                *(
                    (first - second) / (2 * STEP)
                    for first, second in zip(ahead, behind, strict=True)
                )
            )
        return result

    def signed(self) -> dict[str, ByRow]:
        """Those that must not be negative, with that of any price which divides the rest."""
        elasticities = dict(self.elasticities)
        if self.prices and not self.shares_response:
            of_prices = [elasticities[name] for name in self.prices]
            matrix, constant = (np.sum(parts, axis=0) for parts in zip(*of_prices, strict=True))
            elasticities["the last price"] = ByRow(-matrix, 1 - constant)
        return elasticities

    def second_derivatives(self, columns: list[str], coefficients: np.ndarray) -> np.ndarray:
        """A matrix for each row."""
        here = self._moved({}).at(coefficients)
        ahead = [self._moved({name: STEP}).at(coefficients) for name in columns]
        result = np.empty((len(here), len(columns), len(columns)))
        for j, k in itertools.combinations_with_replacement(range(len(columns)), 2):
            steps = {columns[j]: 2 * STEP} if j == k else {columns[j]: STEP, columns[k]: STEP}
            both = self._moved(steps).at(coefficients)
            result[:, j, k] = result[:, k, j] = (both - ahead[j] - ahead[k] + here) / STEP**2
        return result

    def _moved(self, steps: Mapping[str, float]) -> ByRow:
        """The frontier less the response, once some columns' logs are moved."""
        moved = {}
        for column, step in steps.items():
            values = as_floats(self.data[column])
            moved[column] = values + step if self.is_in_logs else values * np.exp(step)
        rows = self.data.assign(**moved)
        response = np.zeros(len(rows))
        if self.shares_response:
            response = self.table.matrix_for(rows, self.response, "formula")[:, 0]
        return ByRow(self.design_at(rows), -response)

    def _plain_arguments(self) -> list[list[str]]:
        factors = self.regressors.factors.values()
        if not self.is_in_logs:
            return [sorted(factor.numeric) for factor in factors if _LOG.search(factor.text)]
        names = (name for factor in factors for name in sorted(factor.numeric | factor.bare))
        return [
            [name]
            for name in names
            if self.data[name].dtype.kind in "fiu" and self.data[name].nunique() > 2
        ]


def _variables(text: str) -> list[str]:
    return formulas.parse(f"I({text})", "formula").variables
