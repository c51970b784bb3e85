"""Instruments made of the other products' characteristics."""

from typing import Any

import numpy as np

from dgp.errors import InputError
from simlab.data.derived import Function


def rival_sums(values: np.ndarray, market: np.ndarray) -> np.ndarray:
    """The sum over the other products of the market (Ryu, section 3.3.2)."""
    return np.bincount(market, np.nan_to_num(values))[market] - values


def rival_distances(values: np.ndarray, market: np.ndarray) -> np.ndarray:
    """The sum of squared differences from the market's other products."""
    sizes = np.bincount(market)[market]
    centred = values - np.bincount(market, np.nan_to_num(values))[market] / sizes
    return rival_sums(centred**2, market) + (sizes + 1) * centred**2


def rival_functions(market: np.ndarray) -> dict[str, Function]:
    """The two as a formula calls them."""

    def of(function: Any) -> Function:
        def call(values: np.ndarray, others: list[str]) -> np.ndarray:
            if others:
                raise InputError("rivals and rival_distance take one term each.", "formula")
            return function(values, market)

        return call

    return {"rivals": of(rival_sums), "rival_distance": of(rival_distances)}
