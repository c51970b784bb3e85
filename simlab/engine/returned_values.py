"""Checks what DGPs and estimators return, and reduces a fit to the values that are stored."""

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
    bare,
)
from simlab.study.plugins import CONTRACTS


class NotFiniteError(ArithmeticError):
    """A fit returned NaN or infinity for a parameter."""


@dataclass(frozen=True)
class _SampleWithArrays(Sample):
    """``arrays`` says which of the true values are the points of one array."""

    arrays: Mapping[str, Points] = field(default_factory=dict)


def true_arrays(sample: Sample) -> Mapping[str, Points]:
    """The arrays that were in a checked sample's truth."""
    return sample.arrays if isinstance(sample, _SampleWithArrays) else {}


def checked_sample(result: Any) -> Sample:
    """The sample with its truth as floats and its latent values as a frame."""
    contract = CONTRACTS["DGP"]
    if not isinstance(result, Sample):
        raise InputError(f"{contract} This one returned {_arrived(result)}.")
    if not isinstance(result.data, pd.DataFrame):
        raise InputError(f"{contract} This one's data is {_arrived(result.data)}.")
    if len(result.data) > MAX_ROWS:
        raise InputError(f"the sample is over the limit of {MAX_ROWS:,} rows. Draw fewer.")
    try:
        arrays = arrays_in(result.truth, "Sample.truth")
        truth = as_numbers(flattened(result.truth, arrays, "Sample.truth"), "Sample.truth")
    except TypeError as error:
        raise InputError(f"{contract} {error}") from None
    latent = _per_row(result.latent, len(result.data), "Sample.latent")
    if arrays:
        return _SampleWithArrays(result.data, truth, latent, arrays)
    return Sample(result.data, truth, latent)


def checked_estimate(result: Any, n_rows: int, level: float = LEVEL) -> Estimate:
    """The estimate, if it keeps the contract. Another library is asked for intervals at a level."""
    contract = CONTRACTS["estimator"]
    if not isinstance(result, Estimate):
        if not is_foreign(result):
            others = "A result of statsmodels or linearmodels will do too."
            raise InputError(f"{contract} {others} This one returned {_arrived(result)}.")
        result = from_foreign(result, level)
    result.__post_init__()  # its fields may have been set after it was made
    if not (result.params or result.statistics or result.p_values):
        raise InputError(f"{contract} This one's params are empty.")
    result.units = _per_row(result.units, n_rows, "Estimate.units")
    for name, p in result.p_values.items():
        if p < 0 or p > 1:
            raise InputError(f"Estimate.p_values must lie in [0, 1]; {name!r} is {p}.")
    return result


def require_finite(estimate: Estimate) -> None:
    """Only on a boundary may some parameters be NaN, and only if others are not."""
    broken = {name: value for name, value in estimate.params.items() if not math.isfinite(value)}
    unidentified = estimate.status == "boundary" and len(broken) < len(estimate.params)
    if broken and estimate.status != "not_converged":
        for name, value in broken.items():
            if not (unidentified and math.isnan(value)):
                raise NotFiniteError(f"the estimate of {name} is {value}".replace("nan", "NaN"))


def stored_values(estimate: Estimate, sample: Sample, level: float = LEVEL) -> list[Value]:
    """Match a fit to the truth by name."""
    require_finite(estimate)
    nan, truth, errors = math.nan, sample.truth, estimate.std_errors
    none = nan, nan
    # Readers take 1.96 errors for an interval that is not stored, so at other levels all are.
    own = estimate._own_intervals() if level == LEVEL else estimate._intervals_at(level)
    values: list[Value] = [
        (
            kind,
            k,
            v,
            errors.get(k, nan) if kind == PARAMETER else nan,
            truth.get(k, nan),
            *own.get(k, none),
        )
        for kind, named in ((PARAMETER, estimate.params), (STATISTIC, estimate.statistics))
        for k, v in named.items()
    ]
    if estimate._arrays:
        values = _with_arrays_matched(values, estimate._arrays, sample)
    values += [bare(P_VALUE, name, p) for name, p in estimate.p_values.items()]
    values += [bare(BOUNDARY, name, 1.0) for name in dict.fromkeys(estimate.boundary)]
    if estimate.units is not None and sample.latent is not None:
        values += unit_scores(estimate.units, sample.latent)
    return values


def _with_arrays_matched(
    values: list[Value], arrays: Mapping[str, Points], sample: Sample
) -> list[Value]:
    """Where the estimate or the truth has no names for its points, they are paired in order."""
    pairs: dict[str, tuple[str, float]] = {}
    markers = []
    for array, points in arrays.items():
        true_points, shown_points = true_arrays(sample).get(array), points
        if true_points and not (points.are_named and true_points.are_named):
            if len(points.labels) != len(true_points.labels):
                raise InputError(
                    f"the estimate of {array} has {len(points.labels)} points, and its truth "
                    f"{len(true_points.labels)}. Give both at the same points."
                )
            shown_points = points if points.are_named else true_points
            names = (side.names(array) for side in (points, shown_points, true_points))
            for name, shown_name, true_name in zip(*names, strict=True):
                pairs[name] = shown_name, sample.truth[true_name]
        markers.append(bare(CURVE, array, float(shown_points.are_named)))
    matched: list[Value] = []
    for kind, name, value, std_error, truth, lower, upper in values:
        name, truth = pairs.get(name, (name, truth))
        matched.append((kind, name, value, std_error, truth, lower, upper))
    return matched + markers


def _per_row(values: Any, n_rows: int, what: str) -> pd.DataFrame | None:
    if values is None:
        return None
    rule = f"{what} must be a DataFrame or a dict of columns, with one row for each of the data's"
    try:
        if not isinstance(values, pd.DataFrame | pd.Series | Mapping):
            raise ValueError
        frame = values if isinstance(values, pd.DataFrame) else pd.DataFrame(values)
    except ValueError:
        raise InputError(f"{rule} {n_rows}; got {_arrived(values)}.") from None
    if len(frame) != n_rows:
        raise InputError(f"{rule} {n_rows}; got {len(frame)} rows.")
    return frame


def _arrived(value: Any) -> str:
    return (
        "None" if value is None else f"{type(value).__name__} {' '.join(repr(value).split()):.80}"
    )
