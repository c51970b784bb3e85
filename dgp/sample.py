"""What a data-generating process returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Sample:
    """One simulated data set. Estimators are given ``data`` and nothing else.

    ``truth`` maps parameter names to true values. A value may be an array, or a curve: a Series
    whose index has the points of the curve. ``latent`` holds true per-row values, such as
    ``efficiency``, in the order of the data.
    """

    data: pd.DataFrame
    truth: Mapping[str, Any]
    latent: pd.DataFrame | Mapping[str, Any] | None = None
