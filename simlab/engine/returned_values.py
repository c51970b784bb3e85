"""Checks what DGPs and estimators return, and reduces a fit to the values that are stored.

An *array* is an estimate or a true value with several *points*, such as a curve. Each point is
stored as a value of its own, under the name array[point].
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dgp.errors import InputError
from dgp.sample import Sample
from dgp.settings import MAX_ROWS
from simlab.bridges.fitted_models import from_foreign, is_foreign
from simlab.engine.unit_scores import unit_scores
from simlab.estimate import Estimate, as_numbers
from simlab.estimate.arrays import Points, arrays_in, flattened
from simlab.estimate.uncertainty import LEVEL
from simlab.store.records import (
    BOUNDARY,
    CURVE,
    P_VALUE,
    PARAMETER,
    STATISTIC,
    Value,
    bare_value,
)
from simlab.study.plugins import CONTRACTS

_NO_INTERVAL = (math.nan, math.nan)


class NotFiniteError(ArithmeticError):
    """A fit returned NaN or infinity for a parameter."""


@dataclass(frozen=True)
class _SampleWithArrays(Sample):
    """A sample whose ``arrays`` say which of the true values are the points of one array."""

    arrays: Mapping[str, Points] = field(default_factory=dict)


def true_arrays(sample: Sample) -> Mapping[str, Points]:
    """The arrays that were in a checked sample's truth."""
    return sample.arrays if isinstance(sample, _SampleWithArrays) else {}


def checked_sample(result: Any) -> Sample:
    """Check what a DGP returned, and give it with its truth as floats and its latent as a frame."""
    contract = CONTRACTS["DGP"]
    if not isinstance(result, Sample):
        raise InputError(f"{contract} This one returned {_described(result)}.")
    if not isinstance(result.data, pd.DataFrame):
        raise InputError(f"{contract} This one's data is {_described(result.data)}.")
    if len(result.data) > MAX_ROWS:
        raise InputError(f"the sample is over the limit of {MAX_ROWS:,} rows. Draw fewer.")

    try:
        arrays = arrays_in(result.truth, "Sample.truth")
        truth = as_numbers(flattened(result.truth, arrays, "Sample.truth"), "Sample.truth")
    except TypeError as error:
        raise InputError(f"{contract} {error}") from None

    latent = _as_frame_of_rows(result.latent, len(result.data), "Sample.latent")
    if arrays:
        return _SampleWithArrays(result.data, truth, latent, arrays)
    return Sample(result.data, truth, latent)


def checked_estimate(result: Any, n_rows: int, level: float = LEVEL) -> Estimate:
    """Check what an estimator returned for data with ``n_rows``, and give it as an Estimate.

    A result of another library is asked for its intervals at ``level``.
    """
    contract = CONTRACTS["estimator"]
    if not isinstance(result, Estimate):
        if not is_foreign(result):
            others = "A result of statsmodels or linearmodels will do too."
            raise InputError(f"{contract} {others} This one returned {_described(result)}.")
        result = from_foreign(result, level)

    result.__post_init__()  # its fields may have been set after it was made
    if not (result.params or result.statistics or result.p_values):
        raise InputError(f"{contract} This one's params are empty.")
    result.units = _as_frame_of_rows(result.units, n_rows, "Estimate.units")
    for name, p_value in result.p_values.items():
        if p_value < 0 or p_value > 1:
            raise InputError(f"Estimate.p_values must lie in [0, 1]; {name!r} is {p_value}.")
    return result


def require_finite(estimate: Estimate) -> None:
    """Raise if a fit that claims to have converged has a parameter that is NaN or infinite.

    On a boundary some parameters may be unidentified, and so NaN, as long as others are finite.
    """
    if estimate.status == "not_converged":
        return

    not_finite = {
        name: value for name, value in estimate.params.items() if not math.isfinite(value)
    }
    allows_nan = estimate.status == "boundary" and len(not_finite) < len(estimate.params)
    for name, value in not_finite.items():
        if not (allows_nan and math.isnan(value)):
            raise NotFiniteError(f"the estimate of {name} is {value}".replace("nan", "NaN"))


def stored_values(estimate: Estimate, sample: Sample, level: float = LEVEL) -> list[Value]:
    """The values that are stored for a fit, each with the true value of the same name."""
    require_finite(estimate)
    values = _parameters_and_statistics(estimate, sample.truth, level)
    if estimate._arrays:
        values = _with_arrays_matched(values, estimate._arrays, sample)

    values += [bare_value(P_VALUE, name, p_value) for name, p_value in estimate.p_values.items()]
    values += [bare_value(BOUNDARY, name, 1.0) for name in dict.fromkeys(estimate.boundary)]
    if estimate.units is not None and sample.latent is not None:
        values += unit_scores(estimate.units, sample.latent)
    return values


def _parameters_and_statistics(
    estimate: Estimate, truths: Mapping[str, float], level: float
) -> list[Value]:
    # Readers take 1.96 errors for an interval that is not stored, so at other levels all are.
    intervals = estimate._own_intervals() if level == LEVEL else estimate._intervals_at(level)

    values: list[Value] = []
    for kind, estimates in ((PARAMETER, estimate.params), (STATISTIC, estimate.statistics)):
        std_errors = estimate.std_errors if kind == PARAMETER else {}
        for name, value in estimates.items():
            std_error = std_errors.get(name, math.nan)
            truth = truths.get(name, math.nan)
            lower, upper = intervals.get(name, _NO_INTERVAL)
            values.append((kind, name, value, std_error, truth, lower, upper))
    return values


def _with_arrays_matched(
    values: list[Value], arrays: Mapping[str, Points], sample: Sample
) -> list[Value]:
    """Give each estimated point its truth, and add a marker for each array.

    Points that have names on both sides are matched by name already. The others are paired in
    order, and stored under the names of whichever side has them.
    """
    matches: dict[str, tuple[str, float]] = {}  # the name to store, and the truth
    markers = []
    for array, points in arrays.items():
        true_points = true_arrays(sample).get(array)
        stored_points = points
        if true_points and not (points.are_named and true_points.are_named):
            if len(points.labels) != len(true_points.labels):
                raise InputError(
                    f"the estimate of {array} has {len(points.labels)} points, and its truth "
                    f"{len(true_points.labels)}. Give both at the same points."
                )
            if not points.are_named:
                stored_points = true_points
            names = (side.names(array) for side in (points, stored_points, true_points))
            for name, stored_name, true_name in zip(*names, strict=True):
                matches[name] = (stored_name, sample.truth[true_name])
        markers.append(bare_value(CURVE, array, float(stored_points.are_named)))

    matched: list[Value] = []
    for kind, name, value, std_error, truth, lower, upper in values:
        if name in matches:
            name, truth = matches[name]
        matched.append((kind, name, value, std_error, truth, lower, upper))
    return matched + markers


def _as_frame_of_rows(values: Any, n_rows: int, field_name: str) -> pd.DataFrame | None:
    """Check that a field has one row for each of the data's, and give it as a frame."""
    if values is None:
        return None

    rule = (
        f"{field_name} must be a DataFrame or a dict of columns, with one row for each of the "
        f"data's {n_rows}"
    )
    try:
        if not isinstance(values, pd.DataFrame | pd.Series | Mapping):
            raise ValueError
        frame = values if isinstance(values, pd.DataFrame) else pd.DataFrame(values)
    except ValueError:
        raise InputError(f"{rule}; got {_described(values)}.") from None

    if len(frame) != n_rows:
        raise InputError(f"{rule}; got {len(frame)} rows.")
    return frame


def _described(value: Any) -> str:
    """An unexpected value as a message shows it: its type, and the start of its text."""
    if value is None:
        return "None"
    one_line = " ".join(repr(value).split())
    return f"{type(value).__name__} {one_line:.80}"
