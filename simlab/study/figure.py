"""One published number, as a manifest stores it."""

from typing import Literal

from simlab.study.measure_names import PUBLISHABLE
from simlab.study.schema import Decimals, Level, PublishedReplications, Section


class Figure(Section):
    """A paper's value of one measure, for one parameter of one estimator in one cell."""

    table: str  # the name of the paper's table
    cell: int
    estimator: str  # its label
    parameter: str
    measure: Literal[tuple(PUBLISHABLE)]  # type: ignore[valid-type]
    value: float
    sd: float | None  # of the paper's estimates, if it prints that
    replications: PublishedReplications
    decimals: Decimals  # to which the paper rounds the value
    explanation: str  # of a known difference from our results, or else empty
    mcse: float | None = None  # the value's Monte Carlo error, if the paper prints that
    level: Level | None = None  # only a test has one
