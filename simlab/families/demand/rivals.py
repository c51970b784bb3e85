"""Instruments made of the other products' characteristics. ``market`` has codes from 0."""

from collections.abc import Callable

import numpy as np

from dgp.errors import InputError
from simlab.data.derived import Function


def rival_sums(values: np.ndarray, market: np.ndarray) -> np.ndarray:
    """For each product, the sum of the values of its market's others (Ryu, section 3.3.2)."""
    return _market_sums(values, market) - values


def rival_distances(values: np.ndarray, market: np.ndarray) -> np.ndarray:
    """For each product, the sum of its squared differences from its market's others."""
    sizes = np.bincount(market)[market]
    centred = values - _market_sums(values, market) / sizes
    return rival_sums(centred**2, market) + (sizes + 1) * centred**2


# The instruments, by their names in a formula.
RIVAL_INSTRUMENTS = {"rivals": rival_sums, "rival_distance": rival_distances}


def rival_functions(market: np.ndarray) -> dict[str, Function]:
    """The instruments as functions that a formula can call on rows in these markets."""

    def for_formula(instrument: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Function:
        def call(values: np.ndarray, other_arguments: list[str]) -> np.ndarray:
            if other_arguments:
                raise InputError("rivals and rival_distance take one term each.", "formula")
            return instrument(values, market)

        return call

    return {name: for_formula(instrument) for name, instrument in RIVAL_INSTRUMENTS.items()}


def _market_sums(values: np.ndarray, market: np.ndarray) -> np.ndarray:
    """For each product, the sum over its whole market, in which a missing value counts as 0."""
    return np.bincount(market, np.nan_to_num(values))[market]
