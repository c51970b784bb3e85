"""What a built-in estimator tells ``simlab check``, as ``CLAIMS`` in its module."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Claims:
    """A built-in without any must keep every property.

    ``contains`` names the estimators whose models are special cases of its own. ``led_by_first``
    has the options whose first column has a role of its own. ``exempt`` says, for each property
    that its method breaks by design, why that is.
    """

    contains: Collection[str] = ()
    led_by_first: Collection[str] = ()
    exempt: Mapping[str, str] = field(default_factory=dict)
