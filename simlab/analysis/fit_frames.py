"""Frames that list a series' stored numbers fit by fit, for ``Run.estimates`` and its like."""

from typing import Any

import numpy as np
import pandas as pd

from simlab.analysis.measures import intervals
from simlab.store.records import PARAMETER
from simlab.store.series import STATUS_NAMES, Quantity, Series
from simlab.study.identity import canonical

# Both the kind and the name under which a fit's log-likelihood is listed.
LOGLIK = "loglik"

# The columns of ``Run.estimates`` and of ``Run.values``, after the cell's and the grid's.
ESTIMATE_COLUMNS = [
    "rep",
    "estimator",
    "parameter",
    "estimate",
    "std_error",
    "truth",
    "status",
    "lower",
    "upper",
]
VALUE_COLUMNS = [
    "rep",
    "estimator",
    "kind",
    "name",
    "value",
    "truth",
    "std_error",
    "lower",
    "upper",
    "status",
]


def estimates_of(series: Series) -> pd.DataFrame:
    """A row for each fit and parameter."""
    parameters = series.quantities(PARAMETER)
    n_parameters = len(parameters)
    n_fits = len(series.reps)

    numbers = _by_field_fit_and_name(list(parameters.values()), n_fits)
    value, std_error, truth, lower, upper = numbers.reshape(len(Quantity._fields), -1)
    return pd.DataFrame(
        {
            "rep": np.repeat(series.reps, n_parameters),
            "parameter": np.tile(np.array(list(parameters), dtype=object), n_fits),
            "estimate": value,
            "std_error": std_error,
            "truth": truth,
            "status": _status_names(np.repeat(series.status, n_parameters)),
            "lower": lower,
            "upper": upper,
        }
    )


def values_of(series: Series) -> pd.DataFrame:
    """A row for each number of any kind that a fit has, with its log-likelihood among them."""
    n_fits = len(series.reps)
    missing = np.full(n_fits, np.nan)
    loglik = Quantity(series.loglik, missing, missing, missing, missing)
    quantities = series.stored() | {(LOGLIK, LOGLIK): loglik}

    numbers = _by_field_fit_and_name(list(quantities.values()), n_fits)
    is_present = ~np.isnan(numbers).all(axis=0)
    fit_positions, name_positions = np.nonzero(is_present)
    kinds, names = np.array(list(quantities), dtype=object)[name_positions].T

    columns = dict(zip(Quantity._fields, numbers[:, fit_positions, name_positions], strict=True))
    columns |= {
        "rep": series.reps[fit_positions],
        "kind": kinds,
        "name": names,
        "status": _status_names(series.status[fit_positions]),
    }
    return pd.DataFrame(columns)


def stacked(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """The frames as one, with ``cell`` and then these columns, in order of cell and replication."""
    columns = ["cell", *columns]
    nonempty_frames = [frame for frame in frames if len(frame) > 0]
    if not nonempty_frames:
        return pd.DataFrame(columns=columns)
    combined = pd.concat(nonempty_frames)[columns]
    return combined.sort_values(["cell", "rep"], kind="stable", ignore_index=True)


def groupable(setting: Any) -> Any:
    """A setting as a table holds it. A list or a dict becomes text, so that it can be grouped."""
    return canonical(setting) if isinstance(setting, list | dict) else setting


def _by_field_fit_and_name(quantities: list[Quantity], n_fits: int) -> np.ndarray:
    """The quantities as one array, with Wald's interval wherever a fit has none of its own."""
    shape = (len(quantities), len(Quantity._fields), n_fits)  # stated, as there may be none
    numbers = np.array(quantities).reshape(shape).transpose(1, 2, 0)
    value, std_error, _, lower, upper = numbers
    lower[...], upper[...] = intervals(value, std_error, lower, upper)
    return numbers


def _status_names(codes: np.ndarray) -> np.ndarray:
    return np.array(STATUS_NAMES, dtype=object)[codes]
