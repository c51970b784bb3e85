"""What is kept of one fit. This layout is part of the store's format."""

import math
import re
from typing import NamedTuple

# The status of a fit that gave no estimate.
FAILED = "failed"

# The causes of failure that may not be the sample's.
MACHINE = "machine"  # a file, a package or memory was lacking
CRASH = "crash"  # the process died
TIMEOUT = "timeout"

# The kinds of value.
PARAMETER = "parameter"
STATISTIC = "statistic"
P_VALUE = "p_value"
# These score a fit's values for each row against the sample's latent values.
UNIT_BIAS = "unit_bias"
UNIT_RMSE = "unit_rmse"
UNIT_RANK_CORRELATION = "unit_rank_correlation"
UNIT_KINDS = (UNIT_BIAS, UNIT_RMSE, UNIT_RANK_CORRELATION)
UNIT_COVERAGE = "unit_coverage"
# The name of such a value is a boundary that the fit is on.
BOUNDARY = "boundary"
# The name of such a value is that of an array, whose points are stored as name[point]. The value
# is 1 if the points have names, and 0 if they have only positions.
CURVE = "curve"

# The start of an error's message tells its kind, and the rest may quote the data.
_CHARACTERS_OF_KIND = 200

# A value's kind, name, number, standard error and truth, and the lower and upper end of the fit's
# own interval. A number that it lacks is NaN. It is a plain tuple, which is quick to pickle.
Value = tuple[str, str, float, float, float, float, float]


def bare_value(kind: str, name: str, value: float, truth: float = math.nan) -> Value:
    """A value with no standard error and no interval."""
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
    """The record of a failed fit. ``error`` is its message, and ``trace`` its traceback."""
    values = [bare_value(PARAMETER, name, math.nan, value) for name, value in truth.items()]
    return Record(rep, FAILED, seconds, None, values, [], cause, error, trace)


def kind_of(failed: Record) -> str:
    """A text that failures share if their messages differ only in their numbers."""
    message = failed.error or ""
    return without_numbers(message[:_CHARACTERS_OF_KIND])


def without_numbers(message: str) -> str:
    """A message with a mark in place of each run of numbers."""
    return re.sub(r"-?\d[-\d.,e ]*", "#", message)
