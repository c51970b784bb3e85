"""What is kept of one fit. This layout is part of the store's format."""

import math
import re
from typing import NamedTuple

FAILED = "failed"
# Causes that may not be the sample's: a missing file, package or memory; a dead process.
MACHINE, CRASH = "machine", "crash"

# The kinds of value: parameters, statistics, p-values, and scores of units against latent values.
PARAMETER, STATISTIC, P_VALUE = "parameter", "statistic", "p_value"
UNIT_BIAS, UNIT_RMSE = "unit_bias", "unit_rmse"
UNIT_KINDS = (UNIT_BIAS, UNIT_RMSE, "unit_rank_correlation")
UNIT_COVERAGE = "unit_coverage"
# Its name is a boundary that the fit is on.
BOUNDARY = "boundary"
# Its name is that of an array, whose points are stored as name[point]. Its value is 1 if the points
# have names, and 0 if they have only positions.
CURVE = "curve"

# kind, name, value, standard error, truth, and the fit's own interval; NaN where there is none
Value = tuple[str, str, float, float, float, float, float]


def bare(kind: str, name: str, value: float, truth: float = math.nan) -> Value:
    """A value with no error and no interval."""
    return kind, name, value, math.nan, truth, math.nan, math.nan


class Record(NamedTuple):
    """One estimator's fit in one replication.

    A failed fit has a ``cause`` (exception, input, nan, timeout, crash, machine or dgp), and
    its ``values`` hold only the truth.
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


def failure(
    rep: int, truth: dict[str, float], cause: str, error: str, seconds: float, trace: str = ""
) -> Record:
    """The record of a failed fit."""
    values = [bare(PARAMETER, name, math.nan, value) for name, value in truth.items()]
    return Record(rep, FAILED, seconds, None, values, [], cause, error, trace)


def kind_of(failed: Record) -> str:
    """What failures share if they differ only in their numbers."""
    return without_numbers((failed.error or "")[:200])


def without_numbers(message: str) -> str:
    """A message with a mark in place of each run of numbers."""
    return re.sub(r"-?\d[-\d.,e ]*", "#", message)
