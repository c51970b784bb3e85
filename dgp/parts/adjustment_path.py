"""How output adjusts toward the frontier, row by row through a design (Bhattacharyya, eq. 2.4).

    y_it = (1 - lambda_t) y_i,t-1 + lambda_t frontier_it + theta_t effect_i + shock_it

lambda_t is the speed of adjustment in period t, and theta_t is the loading on the firm's effect.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dgp.parts.given_design import linear_index


class Path:
    """The equation above, on rows with the inputs, ``firm``, ``period`` and its number ``t``.

    ``loading`` has each row's theta. ``moves`` marks the rows that the equation determines: the
    firm was there in the period before, and the period has both a lambda and a theta.
    """

    def __init__(self, rows: pd.DataFrame, parameters: Mapping[str, float]) -> None:
        self._speed = _by_period("lambda", rows["period"], parameters)
        self.loading = _by_period("theta", rows["period"], parameters)

        firm_now = pd.MultiIndex.from_arrays([rows["firm"], rows["t"]])
        firm_a_period_ago = pd.MultiIndex.from_arrays([rows["firm"], rows["t"] - 1])
        self._previous_row = firm_now.get_indexer(firm_a_period_ago)  # -1 where there is none
        has_parameters = ~np.isnan(self._speed + self.loading)
        self.moves = (self._previous_row >= 0) & has_parameters

        trend = parameters.get("trend", 0.0) * rows["t"].to_numpy()
        self._frontier = linear_index(rows, parameters) + trend

    def expected(self, y: np.ndarray) -> np.ndarray:
        """Return each row's output before the effect and the shock. It is valid where ``moves``."""
        return (1 - self._speed) * y[self._previous_row] + self._speed * self._frontier


def _by_period(symbol: str, periods: pd.Series, parameters: Mapping[str, float]) -> np.ndarray:
    """Look up the parameter ``<symbol>_<period>`` for each row, with NaN where there is none."""
    return np.array([parameters.get(f"{symbol}_{period}", np.nan) for period in periods])
