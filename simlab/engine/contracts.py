"""Checks what DGPs and estimators return, and reduces a fit to the values that are stored."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from dgp.errors import InputError
from dgp.sample import Sample
from dgp.settings import MAX_ROWS
from simlab.bridges.fitted_models import from_foreign, is_foreign
from simlab.engine.unit_scores import unit_scores
from simlab.estimate import Estimate, as_numbers
from simlab.store.records import (
    BOUNDARY,
    P_VALUE,
    PARAMETER,
    STATISTIC,
    Value,
    bare,
)
from simlab.study.plugins import CONTRACTS


class NotFiniteError(ArithmeticError):
    """A fit returned NaN or infinity for a parameter."""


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
        truth = as_numbers(result.truth, "Sample.truth")
    except TypeError as error:
        raise InputError(f"{contract} {error}") from None
    return Sample(result.data, truth, _per_row(result.latent, len(result.data), "Sample.latent"))


def checked_estimate(result: Any, n_rows: int) -> Estimate:
    """The estimate, if it keeps the contract."""
    contract = CONTRACTS["estimator"]
    if not isinstance(result, Estimate):
        if not is_foreign(result):
            others = "A result of statsmodels or linearmodels will do too."
            raise InputError(f"{contract} {others} This one returned {_arrived(result)}.")
        result = from_foreign(result)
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


def stored_values(estimate: Estimate, sample: Sample) -> list[Value]:
    """Match a fit to the truth by name."""
    require_finite(estimate)
    nan, truth, errors = math.nan, sample.truth, estimate.std_errors
    own, none = estimate._own_intervals(), (nan, nan)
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
    values += [bare(P_VALUE, name, p) for name, p in estimate.p_values.items()]
    values += [bare(BOUNDARY, name, 1.0) for name in dict.fromkeys(estimate.boundary)]
    if estimate.units is not None and sample.latent is not None:
        values += unit_scores(estimate.units, sample.latent)
    return values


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
