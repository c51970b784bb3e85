"""The path of partial adjustment through a design's rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dgp.parts.given_design import linear_index


class Path:
    """Bhattacharyya's eq. 2.4 on a design's rows. ``moves`` marks those that it determines."""

    def __init__(self, rows: pd.DataFrame, parameters: Mapping[str, float]) -> None:
        self._speed, self.loading = (
            np.array([parameters.get(f"{symbol}_{period}", np.nan) for period in rows["period"]])
            for symbol in ("lambda", "theta")
        )
        places = pd.MultiIndex.from_arrays([rows["firm"], rows["t"]])
        self._earlier = places.get_indexer(pd.MultiIndex.from_arrays([rows["firm"], rows["t"] - 1]))
        self.moves = (self._earlier >= 0) & ~np.isnan(self._speed + self.loading)
        trend = parameters.get("trend", 0.0) * rows["t"].to_numpy()
        self._frontier = linear_index(rows, parameters) + trend

    def expected(self, y: np.ndarray) -> np.ndarray:
        """Each row's output before the firm's effect and the shock."""
        return (1 - self._speed) * y[self._earlier] + self._speed * self._frontier
