"""What a built-in estimator tells ``simlab check``, as ``CLAIMS`` in its module."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Claims:
    """How the checks should treat a built-in. One that has no claims must keep every property.

    ``contains`` names the estimators whose models are special cases of its own.
    ``led_by_first`` has the options that list columns, of which the first has a role of its own.
    ``fixed_units`` takes data and options, and gives the columns whose units matter by design.
    ``exempt`` has each property that its method breaks by design, with the reason.
    """

    contains: Collection[str] = ()
    led_by_first: Collection[str] = ()
    fixed_units: Callable[[pd.DataFrame, Mapping[str, Any]], Collection[str]] | None = None
    exempt: Mapping[str, str] = field(default_factory=dict)
