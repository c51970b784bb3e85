"""A linear model built from a formula."""

import copy
import functools
from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from simlab.data import formulas
from simlab.data.clusters import cluster_codes
from simlab.data.columns import require as require_columns
from simlab.data.columns import spread, with_index_levels
from simlab.data.lags import with_lags
from simlab.data.panel import Panel
from simlab.data.table import Table
from simlab.estimate.fitted import Fitted
from simlab.inference.surface import Surface
from simlab.numerics.least_squares import orthonormalizer

# The column of firms, and a value for each firm.
Effects = tuple[str, pd.Series]


class Regression:
    """The response, regressors and panel structure, on the rows where all are present."""

    def __init__(
        self,
        data: pd.DataFrame,
        formula: str,
        entity: str | None = None,
        time: str | None = None,
        cluster: str | None = None,
        *,
        group: str | None = None,
        weights: str | None = None,
        **further: str | None,
    ) -> None:
        """``further`` has other options' lists of terms, which become ``extra`` matrices.

        ``group`` and ``weights`` each name a column.
        """
        if weights is not None:
            further["weights"] = f"`{weights}`"
        data = with_index_levels(data, entity, time, cluster, group)
        data, texts, reached = with_lags(data, [formula, *further.values()], entity, time)
        formula, self._lagged_by = str(texts[0]), None if reached is None else (entity, time)
        terms = terms_of(formula, dict(zip(further, texts[1:], strict=True)))
        named = {"entity": entity, "time": time, "cluster": cluster, "group": group}
        self.table = Table(data, terms, named, reached)
        self.n = len(self.table.index)
        if self.n < 2:
            raise InputError(f"{self.n} complete rows are too few. Check for an empty column.")
        response, (self.x, self.names), *extra = (self.table.matrix(t, o) for o, t in terms)
        if response[0].shape[1] != 1:
            raise InputError("the left side must be a column of numbers.", "formula")
        self.y = response[0][:, 0]
        self.extra = {option: found for (option, _), found in zip(terms[2:], extra, strict=True)}
        self._panel = None if entity is None else Panel(self.table, entity, time)
        self.data, self._formula, self._entity = data, formula, entity
        self.cluster_column, self._time = cluster or entity, time

    @property
    def panel(self) -> Panel:
        """The firms and periods."""
        assert self._panel
        return self._panel

    def clusters(self, by_firm: bool) -> np.ndarray:
        """The cluster of each row, or of each firm, numbered from 0."""
        labels = self.table.labels[self.cluster_column] if self.cluster_column else None
        return cluster_codes(labels, self.panel.firm if by_firm else None)

    def fitted(self, values: np.ndarray, rows: np.ndarray | None = None) -> Fitted:
        """What a fit predicts for its own rows: all that are complete, or those marked."""
        kept, y = self.table.kept, self.y
        if rows is not None:
            kept, y = np.isin(np.arange(len(kept)), np.flatnonzero(kept)[rows]), y[rows]
        return Fitted(self.data, kept, y, values, self._panel)

    def linear(self, params: Mapping[str, float], effects: Effects | None = None) -> Fitted:
        """What coefficients predict for any rows. ``effects`` adds a value for each firm."""
        coefficients = np.array([params.get(name, 0.0) for name in self.names])
        values, data, kept = self.x @ coefficients, self.data, self.table.kept
        if effects:
            values = values + effects[1].to_numpy()[self.panel.firm]
        extension = functools.partial(_linear, data, kept, self._formula, coefficients, effects)
        if self._lagged_by:
            return self.fitted(values)
        return Fitted(data, kept, self.y, values, self._panel, extension, self._formula)

    def surface(self, cost: bool) -> Surface:
        """The formula as a function of its columns, in the complete rows."""
        return Surface(self.data[self.table.kept], self._formula, cost, self._time)

    def of_rows(self, rows: np.ndarray) -> Self:
        """The same terms in the marked rows alone."""
        part = copy.copy(self)
        part.table = self.table.of_rows(rows)
        part.x, part.y, part.n = self.x[rows], self.y[rows], int(rows.sum())
        part.extra = {option: (terms[0][rows], terms[1]) for option, terms in self.extra.items()}
        part._panel = self._panel and self._panel.subset(rows)
        return part

    def with_effects(self, params: Mapping[str, float], effects: np.ndarray) -> Fitted:
        """The same, given each row's firm effect."""
        assert self._entity
        by_firm = pd.Series(self.panel.means(effects), self.panel.firms)
        return self.linear(params, (self._entity, by_firm))

    def weights(self) -> np.ndarray | None:
        """Each row's weight, with a mean of 1. It is None if there are none, or all are equal."""
        if "weights" not in self.extra:
            return None
        values, names = self.extra["weights"]
        if len(names) != 2 or values.min() <= 0:
            raise InputError(
                "name one column of numbers above 0. Remove any rows that have no weight.",
                "weights",
            )
        return values[:, 1] / values[:, 1].mean() if np.ptp(values[:, 1]) else None

    def restricted_to(self, formula: str) -> Self:
        """The same rows with fewer regressors."""
        if self._lagged_by:
            formula = str(with_lags(self.data, [formula], *self._lagged_by)[1][0])
        response, regressors = formulas.split(formula, "restricted")
        problem = InputError("it must be the formula with some terms left out.", "restricted")
        if not self.table.covers(response) or not self.table.covers(regressors):
            raise problem
        smaller = copy.copy(self)
        smaller.x, smaller.names = self.table.matrix(regressors, "restricted")
        left = smaller.x - self.x @ np.linalg.lstsq(self.x, smaller.x)[0]
        nested = (np.linalg.norm(left, axis=0) <= 1e-7 * np.linalg.norm(smaller.x, axis=0)).all()
        same_response = np.array_equal(self.table.matrix(response, "restricted")[0][:, 0], self.y)
        if not (nested and same_response and len(smaller.names) < len(self.names)):
            raise problem
        return smaller

    def varying_within_periods(self) -> tuple[list[str], np.ndarray]:
        """The regressors but the intercept, for a model that has its own terms in time."""
        names = [name for name in self.names if name != "Intercept"]
        if not names or "trend" in names or names == self.names:
            problem = "give regressors and keep the intercept. Leave out the trend: one is added."
            raise InputError(problem, "formula")
        x, period = self.x[:, [name != "Intercept" for name in self.names]], self.panel.period
        self.require_rows(len(self.names))
        means = np.array([np.bincount(period, column) for column in x.T]) / np.bincount(period)
        orthonormalizer(x - means.T[period], names, x, within="periods")
        return names, x

    def require_rows(self, parameters: int) -> None:
        """Check that there are more rows than parameters."""
        if self.n <= parameters:
            raise InputError(
                f"{self.n} complete rows are too few for {parameters} parameters "
                f"({listing(self.names)}, ...). Add data or drop terms."
            )

    def require_repeats(self) -> None:
        """Check that some firm is seen more than once."""
        if self.panel.n_firms == self.n or self.panel.n_firms < 2:
            raise InputError(
                f"its {self.panel.n_firms:,} value(s) in {self.n:,} rows do not make a panel. Name "
                "the column that identifies firms, or use the estimator frontier.",
                "entity",
            )

    def units(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """Per-row values in the order of the user's data."""
        return spread(self.data.index, self.table.kept, columns)


def _linear(
    fitted_to: pd.DataFrame,
    kept: np.ndarray,
    formula: str,
    coefficients: np.ndarray,
    effects: Effects | None,
    data: pd.DataFrame,
) -> tuple[np.ndarray, np.ndarray]:
    """The prediction and the response of other rows. An unknown firm has no prediction."""
    sides = response, regressors = formulas.split(formula)
    table = Table(fitted_to[kept], [("formula", side) for side in sides], {})
    values = table.matrix_for(data, regressors, "formula") @ coefficients
    if effects:
        data = with_index_levels(data, effects[0])
        require_columns(data, {"entity": [effects[0]]})
        values += effects[1].reindex(data[effects[0]]).to_numpy()
    if not set(response.variables) <= set(data.columns):
        return values, np.full(len(data), np.nan)
    return values, table.matrix_for(data, response, "formula")[:, 0]


def terms_of(formula: str, further: dict[str, str | None]) -> list[tuple[str, formulas.Terms]]:
    terms = [("formula", side) for side in formulas.split(formula)]
    for option, text in further.items():
        if text is not None:
            terms.append((option, formulas.parse_list(text, option)))
    return terms
