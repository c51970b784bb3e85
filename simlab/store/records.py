"""What is kept of one fit. This layout is part of the store's format."""

import math
from typing import NamedTuple

FAILED = "failed"

# The kinds of value: parameters, statistics, p-values, and scores of units against latent values.
PARAMETER, STATISTIC, P_VALUE = "parameter", "statistic", "p_value"
UNIT_KINDS = ("unit_bias", "unit_rmse", "unit_rank_correlation")
UNIT_COVERAGE = "unit_coverage"
# Its name is a boundary that the fit is on.
BOUNDARY = "boundary"

# kind, name, value, standard error, truth, and the fit's own interval; NaN where there is none
Value = tuple[str, str, float, float, float, float, float]


def bare(kind: str, name: str, value: float, truth: float = math.nan) -> Value:
    """A value with no error and no interval."""
    return kind, name, value, math.nan, truth, math.nan, math.nan


class Record(NamedTuple):
    """One estimator's fit in one replication.

    A failed fit has a ``cause`` (exception, input, nan, timeout, crash or dgp), and its
    ``values`` hold only the truth.
    """

    rep: int
    status: str
    seconds: float
    loglik: float | None
    values: list[Value]
    warnings: list[str]
    cause: str | None = None
    error: str | None = None
    traceback: str | None = None
