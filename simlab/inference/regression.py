"""A linear model built from a formula."""

import copy
import functools
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from simlab.data import formulas
from simlab.data.clusters import cluster_codes
from simlab.data.columns import require as require_columns
from simlab.data.columns import spread, with_index_levels
from simlab.data.lags import with_lags
from simlab.data.masks import narrowed
from simlab.data.panel import Panel
from simlab.data.table import Table
from simlab.estimate.fitted import Fitted
from simlab.inference.surface import Surface
from simlab.numerics.least_squares import orthonormalizer

# A term lies in the span of others, but for rounding, if they leave this share of its length.
_SPAN_TOLERANCE = 1e-7


class FirmEffects(NamedTuple):
    """The name of the column of firms, and each firm's effect by its label."""

    entity: str
    by_firm: pd.Series


class Regression:
    """The response, regressors and panel structure, on the rows where all are present.

    ``y`` and ``x`` hold those ``n`` rows, and ``names`` names the columns of ``x``.
    ``option_terms`` has a matrix and its names for each other option that lists terms. ``data``
    still has every row.
    """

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
        **term_options: str | None,
    ) -> None:
        """``term_options`` has other options' lists of terms, each of which gets a matrix.

        ``group`` and ``weights`` each name a column.
        """
        if weights is not None:
            term_options["weights"] = f"`{weights}`"
        data = with_index_levels(data, entity, time, cluster, group)

        # Each lag becomes a column, and the formula and options are rewritten to read those.
        data, texts, has_every_lag = with_lags(
            data, [formula, *term_options.values()], entity, time
        )
        formula = str(texts[0])
        term_options = dict(zip(term_options, texts[1:], strict=True))
        self._has_lags = has_every_lag is not None

        terms = terms_of(formula, term_options)
        label_columns = {"entity": entity, "time": time, "cluster": cluster, "group": group}
        self.table = Table(data, terms, label_columns, has_every_lag)
        self.n = len(self.table.index)
        if self.n < 2:
            raise InputError(f"{self.n} complete rows are too few. Check for an empty column.")

        (_, left_side), (_, right_side), *option_terms = terms
        response, _ = self.table.matrix(left_side, "formula")
        self.x, self.names = self.table.matrix(right_side, "formula")
        self.option_terms = {
            option: self.table.matrix(side, option) for option, side in option_terms
        }
        if response.shape[1] != 1:
            raise InputError("the left side must be a column of numbers.", "formula")
        self.y = response[:, 0]

        self.data = data
        self.cluster_column = cluster or entity
        self._formula = formula
        self._entity = entity
        self._time = time
        self._panel = None if entity is None else Panel(self.table, entity, time)

    @property
    def panel(self) -> Panel:
        """The firms and periods. Only a model that was given an entity has them."""
        assert self._panel
        return self._panel

    def clusters(self, by_firm: bool) -> np.ndarray:
        """The cluster of each row, or of each firm, numbered from 0."""
        labels = self.table.labels[self.cluster_column] if self.cluster_column else None
        return cluster_codes(labels, self.panel.firm if by_firm else None)

    def fitted(self, values: np.ndarray, rows: np.ndarray | None = None) -> Fitted:
        """A record of the values that a fit predicts for its own rows.

        Those are all the complete rows, or the ones among them that ``rows`` marks.
        """
        is_fitted, y = self.table.kept, self.y
        if rows is not None:
            is_fitted = narrowed(is_fitted, rows)
            y = y[rows]
        return Fitted(self.data, is_fitted, y, values, self._panel)

    def linear(self, params: Mapping[str, float], effects: FirmEffects | None = None) -> Fitted:
        """A record of what some coefficients predict, plus any firm effects.

        It can also predict for other rows, unless the formula has lags.
        """
        coefficients = np.array([params.get(name, 0.0) for name in self.names])
        values = self.x @ coefficients
        if effects:
            values = values + effects.by_firm.to_numpy()[self.panel.firm]
        if self._has_lags:
            return self.fitted(values)

        is_fitted = self.table.kept
        predict = functools.partial(
            _predict_other_rows, self.data, is_fitted, self._formula, coefficients, effects
        )
        return Fitted(self.data, is_fitted, self.y, values, self._panel, predict, self._formula)

    def with_effects(self, params: Mapping[str, float], effects: np.ndarray) -> Fitted:
        """The record that ``linear`` makes, from firm effects that have a value for each row."""
        assert self._entity
        by_firm = pd.Series(self.panel.means(effects), self.panel.firms)
        return self.linear(params, FirmEffects(self._entity, by_firm))

    def surface(self, cost: bool) -> Surface:
        """The formula as a function of its columns, in the complete rows."""
        return Surface(self.data[self.table.kept], self._formula, cost, self._time)

    def of_rows(self, rows: np.ndarray) -> Self:
        """A copy with the same terms, in the marked rows alone."""
        subset = copy.copy(self)
        subset.table = self.table.of_rows(rows)
        subset.n = int(rows.sum())
        subset.x = self.x[rows]
        subset.y = self.y[rows]
        subset.option_terms = {
            option: (matrix[rows], names) for option, (matrix, names) in self.option_terms.items()
        }
        if self._panel:
            subset._panel = self._panel.subset(rows)
        return subset

    def weights(self) -> np.ndarray | None:
        """Each row's weight, with a mean of 1. It is None if there are none, or all are equal."""
        if "weights" not in self.option_terms:
            return None
        # As a list of terms, one column of numbers gives an intercept and then that column.
        matrix, names = self.option_terms["weights"]
        if len(names) != 2 or matrix.min() <= 0:
            raise InputError(
                "name one column of numbers above 0. Remove any rows that have no weight.",
                "weights",
            )
        weights = matrix[:, 1]
        if not np.ptp(weights):
            return None
        return weights / weights.mean()

    def restricted_to(self, formula: str) -> Self:
        """A copy with the same rows and response, and the fewer regressors of another formula."""
        if self._has_lags:
            _, (rewritten,), _ = with_lags(self.data, [formula], self._entity, self._time)
            formula = str(rewritten)
        left_side, right_side = formulas.split(formula, "restricted")
        not_nested = InputError("it must be the formula with some terms left out.", "restricted")
        if not self.table.covers(left_side) or not self.table.covers(right_side):
            raise not_nested

        smaller = copy.copy(self)
        smaller.x, smaller.names = self.table.matrix(right_side, "restricted")
        is_spanned = _spans(self.x, smaller.x)
        response, _ = self.table.matrix(left_side, "restricted")
        has_same_response = np.array_equal(response[:, 0], self.y)
        if not (is_spanned and has_same_response and len(smaller.names) < len(self.names)):
            raise not_nested
        return smaller

    def varying_within_periods(self) -> tuple[list[str], np.ndarray]:
        """The names and columns of all regressors but the intercept.

        This is for a model that has its own terms in time, so it refuses regressors that only the
        period decides.
        """
        x, names = without_intercept(self.x, self.names)
        if not names or "trend" in names or "Intercept" not in self.names:
            problem = "give regressors and keep the intercept. Leave out the trend: one is added."
            raise InputError(problem, "formula")
        period = self.panel.period
        self.require_rows(len(self.names))

        period_sums = np.array([np.bincount(period, column) for column in x.T])
        period_means = (period_sums / np.bincount(period)).T
        orthonormalizer(x - period_means[period], names, x, within="periods")  # raises if collinear
        return names, x

    def require_rows(self, n_parameters: int) -> None:
        """Check that there are more rows than parameters."""
        if self.n <= n_parameters:
            raise InputError(
                f"{self.n} complete rows are too few for {n_parameters} parameters "
                f"({listing(self.names)}, ...). Add data or drop terms."
            )

    def require_repeats(self) -> None:
        """Check that there are several firms, and that some firm is seen more than once."""
        if self.panel.n_firms == self.n or self.panel.n_firms < 2:
            raise InputError(
                f"its {self.panel.n_firms:,} value(s) in {self.n:,} rows do not make a panel. Name "
                "the column that identifies firms, or use the estimator frontier.",
                "entity",
            )

    def units(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """A table of per-row values in the order of the user's data, NaN in incomplete rows."""
        return spread(self.data.index, self.table.kept, columns)


def terms_of(formula: str, term_options: dict[str, str | None]) -> list[tuple[str, formulas.Terms]]:
    """The formula's two sides and then each option's terms, each with the name of its option."""
    terms = [("formula", side) for side in formulas.split(formula)]
    for option, text in term_options.items():
        if text is not None:
            terms.append((option, formulas.parse_list(text, option)))
    return terms


def without_intercept(matrix: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """A matrix of terms and their names, with any intercept left out."""
    is_slope = [name != "Intercept" for name in names]
    return matrix[:, is_slope], [name for name in names if name != "Intercept"]


def _spans(basis: np.ndarray, columns: np.ndarray) -> bool:
    """Whether each of ``columns`` is a linear combination of the columns of ``basis``."""
    residuals = columns - basis @ np.linalg.lstsq(basis, columns)[0]
    tolerances = _SPAN_TOLERANCE * np.linalg.norm(columns, axis=0)
    return bool((np.linalg.norm(residuals, axis=0) <= tolerances).all())


def _predict_other_rows(
    fitted_data: pd.DataFrame,
    is_fitted: np.ndarray,
    formula: str,
    coefficients: np.ndarray,
    effects: FirmEffects | None,
    data: pd.DataFrame,
) -> tuple[np.ndarray, np.ndarray]:
    """The prediction and the response of each row of ``data``.

    An unknown firm has no prediction, and the response is NaN if its columns are absent.
    """
    left_side, right_side = formulas.split(formula)
    table = Table(fitted_data[is_fitted], [("formula", left_side), ("formula", right_side)], {})
    predictions = table.matrix_for(data, right_side, "formula") @ coefficients
    if effects:
        data = with_index_levels(data, effects.entity)
        require_columns(data, {"entity": [effects.entity]})
        predictions += effects.by_firm.reindex(data[effects.entity]).to_numpy()

    if not set(left_side.variables) <= set(data.columns):
        return predictions, np.full(len(data), np.nan)
    return predictions, table.matrix_for(data, left_side, "formula")[:, 0]
