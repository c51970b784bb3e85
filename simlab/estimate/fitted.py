"""A fit's rows: what was fitted to them, and what it predicts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data.columns import spread
from simlab.data.frames import as_frame
from simlab.data.panel import Panel

# Gives the fitted values of other rows, and their responses, with NaN where they have none.
Extension = Callable[[pd.DataFrame], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Fitted:
    """``response`` and ``values`` are for the rows of ``data`` that ``kept`` marks.

    ``formula`` is given where the values are linear in its terms. ``log_divisor`` gives the log of
    the price by which it has divided the response.
    """

    data: pd.DataFrame
    kept: np.ndarray
    response: np.ndarray
    values: np.ndarray
    panel: Panel | None = None
    extension: Extension | None = None
    formula: str | None = None
    log_divisor: Callable[[pd.DataFrame], np.ndarray] | None = None

    def record(self) -> dict[str, Any]:
        """The numbers of firms and periods, and the unit of time, as far as they are known."""
        periods, unit = self.panel.periods_and_unit() if self.panel else (None, None)
        firms = self.panel.n_firms if self.panel else None
        return {"firms": firms, "periods": periods, "time_unit": unit}

    def response_by_row(self) -> pd.Series:
        """NaN in the rows that were left out."""
        return spread(self.data.index, self.kept, {"response": self.response})["response"]

    def is_of_same_rows(self, other: "Fitted") -> bool:
        """Whether two fits had the same values of the response, in any order."""
        ours, theirs = np.sort(self.response), np.sort(other.response)
        return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-9, atol=1e-12)

    def predict(self, data: pd.DataFrame | None) -> pd.DataFrame:
        """The columns ``fitted`` and ``residual``, for these rows or else for the fit's own."""
        columns = {"fitted": self.values, "residual": self.response - self.values}
        own = spread(self.data.index, self.kept, columns)
        if data is None:
            return own
        data = as_frame(data)
        if self.extension:
            values, response = self.extension(data)
            return pd.DataFrame({"fitted": values, "residual": response - values}, data.index)
        shared = [name for name in data.columns if name in self.data.columns]
        if data.index.equals(self.data.index) and shared and data[shared].equals(self.data[shared]):
            return own
        known = shared and self.data.index.is_unique and data.index.isin(self.data.index).all()
        if known and data[shared].equals(self.data.loc[data.index, shared]):
            return own.loc[data.index]
        raise InputError(
            "this model's fitted values depend on each row's own firm, market or neighbours, so it "
            "predicts only rows of the data that it was fitted to, unchanged. Give some of those."
        )
