"""The frontier that a formula describes, as a function of the logs of its columns.

Its derivatives come from moving each column a little and evaluating the whole formula again. So
they count every term that has the column, such as its product with a trend, and any division of the
response. For a translog they are exact. Each is linear in the coefficients.
"""

import functools
import itertools
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from dgp.errors import DataWarning
from simlab.data import formulas, translog
from simlab.data.columns import as_floats
from simlab.data.table import Table

# Derivatives come from moving a column's log by this much. Any step is exact for a translog, and
# a much shorter one would lose second differences to rounding.
LOG_STEP = 0.01

_LOG_CALL = re.compile(r"(?<![\w`])(?:log|ln)\(")


def has_log(text: str) -> bool:
    """Whether a formula, or a part of one, calls log or ln."""
    return bool(_LOG_CALL.search(text))


class LinearInCoefficients(NamedTuple):
    """A number for each row, which is ``matrix @ coefficients + constant``."""

    matrix: np.ndarray
    constant: np.ndarray

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """Each row's number under these coefficients."""
        return np.asarray(self.matrix @ coefficients + self.constant)


class Surface:
    """A formula's frontier in the rows of ``data``, with its derivatives in the logs.

    - ``design`` holds the formula's terms, and ``names`` their names.
    - ``columns`` are the quantities and prices. They are the arguments of any translog, or else
      the columns whose logs the formula has. If it has no log at all, its columns of numbers are
      taken for logs, and ``is_in_logs`` says so.
    - ``prices`` are those of them that are known to be prices.
    - ``trends`` are the columns that a translog marks as trends.
    - ``shares_response`` says whether the response has one of ``columns`` too, as when a cost is
      divided by a price.
    """

    def __init__(self, data: pd.DataFrame, formula: str, cost: bool, time: str | None) -> None:
        self.data = data
        self.cost = cost
        self.response, self.regressors = formulas.split(formula)
        sides = [("formula", self.response), ("formula", self.regressors)]
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # the fit gave them
            self.table = Table(data, sides, {})
        self.design, self.names = self.table.matrix(self.regressors, "formula")

        # Each argument is a list of the columns in one logged expression, such as w1 / w3.
        calls = translog.calls(formula)
        self.is_in_logs = not (calls or has_log(formula))
        if calls:
            arguments = [_variables_in([text]) for call in calls for text in call.logged]
        else:
            arguments = self._arguments_without_translog()
        self.trends = _variables_in(text for call in calls for text in call.trends)
        self.columns = list(dict.fromkeys(itertools.chain.from_iterable(arguments)))
        if not calls:
            self.columns = [name for name in self.columns if name != time]
        self.shares_response = self._is_in_response(self.columns)

        prices = set(_variables_in(text for call in calls for text in call.prices))
        for argument in arguments:
            if cost and self._is_in_response(argument):  # only a price can divide a cost
                prices.update(argument)
        self.prices = [name for name in self.columns if name in prices]

    @property
    def quantities(self) -> list[str]:
        """The inputs of a production frontier, or the outputs of a cost frontier."""
        return [name for name in self.columns if name not in self.prices]

    def coefficients(self, params: Mapping[str, float]) -> np.ndarray:
        """The coefficients in the order of ``names``, with 0 for any that ``params`` lacks.

        A within estimator, for example, has no intercept.
        """
        return np.array([params.get(name, 0.0) for name in self.names])

    def design_at(self, data: pd.DataFrame) -> np.ndarray:
        """The formula's terms in other rows."""
        return self.table.matrix_for(data, self.regressors, "formula")

    def logs(self, column: str) -> np.ndarray:
        """The logs of one of ``columns``."""
        values = as_floats(self.data[column])
        if self.is_in_logs:
            return values
        with np.errstate(all="ignore"):  # as in log(1 + x), where x may be 0
            return np.log(values)

    @functools.cached_property
    def elasticities(self) -> dict[str, LinearInCoefficients]:
        """The elasticity of the frontier in each of ``columns``, by central differences."""
        elasticities = {}
        for column in self.columns:
            ahead = self._height_after({column: LOG_STEP})
            behind = self._height_after({column: -LOG_STEP})
            elasticities[column] = LinearInCoefficients(
                (ahead.matrix - behind.matrix) / (2 * LOG_STEP),
                (ahead.constant - behind.constant) / (2 * LOG_STEP),
            )
        return elasticities

    def nonnegative_elasticities(self) -> dict[str, LinearInCoefficients]:
        """The elasticities that must not be negative.

        They include that of a price which divides the others and is not among ``columns``. By
        homogeneity, it is 1 less the sum of the other prices' elasticities.
        """
        elasticities = dict(self.elasticities)
        if self.prices and not self.shares_response:
            matrix = np.sum([elasticities[name].matrix for name in self.prices], axis=0)
            constant = np.sum([elasticities[name].constant for name in self.prices], axis=0)
            elasticities["the last price"] = LinearInCoefficients(-matrix, 1 - constant)
        return elasticities

    def second_derivatives(self, columns: list[str], coefficients: np.ndarray) -> np.ndarray:
        """Each row's Hessian of the frontier in the logs of some columns."""
        unmoved = self._height_after({}).values(coefficients)
        one_step = [self._height_after({name: LOG_STEP}).values(coefficients) for name in columns]

        hessians = np.empty((len(unmoved), len(columns), len(columns)))
        for j, k in itertools.combinations_with_replacement(range(len(columns)), 2):
            if j == k:
                steps = {columns[j]: 2 * LOG_STEP}
            else:
                steps = {columns[j]: LOG_STEP, columns[k]: LOG_STEP}
            two_steps = self._height_after(steps).values(coefficients)
            second_difference = two_steps - one_step[j] - one_step[k] + unmoved
            hessians[:, j, k] = hessians[:, k, j] = second_difference / LOG_STEP**2
        return hessians

    def _height_after(self, steps: Mapping[str, float]) -> LinearInCoefficients:
        """The frontier once some columns' logs are moved, less the response if that moves too."""
        moved_columns = {}
        for column, step in steps.items():
            values = as_floats(self.data[column])
            moved_columns[column] = values + step if self.is_in_logs else values * np.exp(step)
        rows = self.data.assign(**moved_columns)

        response = np.zeros(len(rows))
        if self.shares_response:
            response = self.table.matrix_for(rows, self.response, "formula")[:, 0]
        return LinearInCoefficients(self.design_at(rows), -response)

    def _is_in_response(self, columns: list[str]) -> bool:
        """Whether the left side of the formula has any of these columns."""
        return not set(columns).isdisjoint(self.response.variables)

    def _arguments_without_translog(self) -> list[list[str]]:
        """The columns of each logged factor or, if none is logged, each number that is no dummy."""
        factors = self.regressors.factors.values()
        if not self.is_in_logs:
            return [sorted(factor.numeric) for factor in factors if has_log(factor.text)]

        arguments = []
        for factor in factors:
            for name in sorted(factor.numeric | factor.bare):
                column = self.data[name]
                if column.dtype.kind in "fiu" and column.nunique() > 2:
                    arguments.append([name])
        return arguments


def _variables_in(expressions: Iterable[str]) -> list[str]:
    """The columns that each of some expressions reads, one expression after another."""
    variables = []
    for text in expressions:
        variables.extend(formulas.parse(f"I({text})", "formula").variables)
    return variables
