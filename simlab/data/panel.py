"""Which firm and period each row belongs to."""

import contextlib
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data.columns import name_rows
from simlab.data.formulas import Table
from simlab.data.periods import calendar


class Panel:
    """Firms and periods as codes from 0. Rows keep the user's order, which never matters."""

    def __init__(self, table: Table, entity: str, time: str | None) -> None:
        self.firm, self.firms = pd.factorize(table.labels[entity])
        self.n_firms = len(self.firms)
        self.sizes = np.bincount(self.firm).astype(float)
        self._time = time or ""
        if time is None:
            return
        self._codes, labels = pd.factorize(table.labels[time])
        self._labels = list(labels)
        cells = pd.Index(self.firm * len(labels) + self._codes)
        if not cells.is_unique:
            first = int(cells.duplicated().argmax())
            firm, period = self.firms[self.firm[first]], labels[self._codes[first]]
            raise InputError(
                f"{entity} {firm} has {time} {period} more than once, in "
                f"{name_rows(table.index, np.asarray(cells == cells[first]))}. "
                "Keep one row for each firm "
                f"and period; {cells.duplicated().sum():,} in all are repeats."
            )

    @property
    def times(self) -> np.ndarray:
        """Each row's place on the calendar."""
        return calendar(self._labels, self._time)[self._codes]

    @property
    def period(self) -> np.ndarray:
        """Each row's position in ``periods``."""
        return np.argsort(self._order)[self._codes]

    @property
    def periods(self) -> list[Any]:
        """The period labels, by the calendar if they have one, or else as text."""
        labels = (self._labels[i] for i in self._order)
        return [int(x) if isinstance(x, float) and x.is_integer() else x for x in labels]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add up a vector, or each column of a matrix, over each firm's rows."""
        if values.ndim == 1:
            return np.bincount(self.firm, values, self.n_firms)
        return np.array([self.sums(column) for column in values.T]).reshape(-1, self.n_firms).T

    def means(self, values: np.ndarray) -> np.ndarray:
        """Each firm's mean."""
        return (self.sums(values).T / self.sizes).T

    def wide(self, values: np.ndarray) -> np.ndarray:
        """Rows laid out as (firm, period, ...), with 0 in the holes."""
        result = np.zeros((self.n_firms, len(self._labels), *values.shape[1:]), values.dtype)
        result[self.firm, self.period] = values
        return result

    @cached_property
    def _order(self) -> np.ndarray:
        with contextlib.suppress(InputError):
            return np.argsort(calendar(self._labels, self._time))
        return np.argsort([str(label) for label in self._labels])
