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

# Two responses are the same if they differ only by rounding, as log(a / b) and log(a) - log(b) do.
_RELATIVE_ROUNDING = 1e-9
_ABSOLUTE_ROUNDING = 1e-12


@dataclass(frozen=True)
class Fitted:
    """The ``response`` and the fitted ``values`` in the rows of ``data`` that ``kept`` marks.

    A model that can predict new rows has an ``extension``. ``formula`` is given where the values
    are linear in its terms. ``log_divisor`` gives the log of the price by which the formula has
    divided the response.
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
        if not self.panel:
            return {"firms": None, "periods": None, "time_unit": None}
        periods, time_unit = self.panel.periods_and_unit()
        return {"firms": self.panel.n_firms, "periods": periods, "time_unit": time_unit}

    def response_by_row(self) -> pd.Series:
        """The response in each row of the data, with NaN in the rows that were left out."""
        return spread(self.data.index, self.kept, {"response": self.response})["response"]

    def is_of_same_rows(self, other: "Fitted") -> bool:
        """Whether two fits had the same values of the response, in any order."""
        return len(self.response) == len(other.response) and np.allclose(
            np.sort(self.response),
            np.sort(other.response),
            rtol=_RELATIVE_ROUNDING,
            atol=_ABSOLUTE_ROUNDING,
        )

    def predict(self, data: pd.DataFrame | None) -> pd.DataFrame:
        """The columns ``fitted`` and ``residual``, for these rows or else for the fit's own."""
        columns = {"fitted": self.values, "residual": self.response - self.values}
        in_sample = spread(self.data.index, self.kept, columns)
        if data is None:
            return in_sample

        data = as_frame(data)
        if self.extension:
            values, response = self.extension(data)
            return pd.DataFrame({"fitted": values, "residual": response - values}, data.index)

        if _agree(data, self.data):
            return in_sample
        has_fitted_labels = self.data.index.is_unique and data.index.isin(self.data.index).all()
        if has_fitted_labels and _agree(data, self.data.loc[data.index]):
            return in_sample.loc[data.index]
        raise InputError(
            "this model's fitted values depend on each row's own firm, market or neighbours, so it "
            "predicts only rows of the data that it was fitted to, unchanged. Give some of those."
        )


def _agree(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether two frames have the same rows and some columns in common, and are equal in those."""
    shared_columns = [name for name in first.columns if name in second.columns]
    if not (shared_columns and first.index.equals(second.index)):
        return False
    return bool(first[shared_columns].equals(second[shared_columns]))
