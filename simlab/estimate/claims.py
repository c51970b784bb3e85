"""What a built-in estimator tells ``simlab check``, as ``CLAIMS`` in its module."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Claims:
    """A built-in without any must keep every property.

    ``contains`` names the estimators whose models are special cases of its own. ``led_by_first``
    has the options whose first column has a role of its own. ``fixed_units`` gives the columns
    whose units a fit with some options depends on by design. ``exempt`` says, for each property
    that its method breaks by design, why that is.
    """

    contains: Collection[str] = ()
    led_by_first: Collection[str] = ()
    fixed_units: Callable[[pd.DataFrame, Mapping[str, Any]], Collection[str]] | None = None
    exempt: Mapping[str, str] = field(default_factory=dict)
