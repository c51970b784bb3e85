"""What the processes that keep a user's regressors share.

The design is the table of those regressors. The parameters are the true values, under the names
that a fit gives them.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field, InstanceOf

from dgp.errors import InputError, suggest
from dgp.parts.numbering import numbered_names
from dgp.settings import MAX_ROWS

Design = InstanceOf[pd.DataFrame]
Copies = Annotated[int, Field(ge=1, le=1000)]

# These columns only label the rows, so they may hold text.
_LABEL_COLUMNS = ("firm", "period")
# NumPy's codes for floats, integers, unsigned integers and booleans.
_NUMERIC_KINDS = "fiub"


def stacked_copies(design: pd.DataFrame, copies: int, needed: Iterable[str]) -> pd.DataFrame:
    """Check the ``needed`` columns of a design, and stack that many copies of its rows.

    Firms are numbered from 1, and each copy has firms of its own.
    """
    if not 0 < len(design) * copies <= MAX_ROWS:
        raise InputError(f"the copies must come to between 1 and {MAX_ROWS:,} rows.", "design")
    for name in needed:
        require_column(design, name)
        has_valid_type = name in _LABEL_COLUMNS or design[name].dtype.kind in _NUMERIC_KINDS
        if not has_valid_type or design[name].isna().any():
            raise InputError(f"column {name!r} must hold a number in every row.", "design")

    rows = pd.concat([design] * copies, ignore_index=True)
    if "firm" in design:
        firm_codes, firms = pd.factorize(design["firm"])
        firms_in_earlier_copies = np.arange(copies)[:, None] * len(firms)
        rows["firm"] = (firms_in_earlier_copies + firm_codes + 1).ravel()
    return rows


def require_column(design: pd.DataFrame, name: str) -> None:
    """Refuse a design that lacks this column."""
    if name not in design:
        raise InputError(f"it has no column {name!r}. {suggest(name, design)}", "design")


def numbered_columns(design: pd.DataFrame, letter: str) -> list[str]:
    """Return names such as y1, y2, ...: as many as the design has columns of that form."""
    count = design.filter(regex=rf"^{letter}\d+$").shape[1]
    return numbered_names(letter, count)


def columns_with_coefficients(
    columns: Iterable[str], parameters: Mapping[str, float], prefixes: Collection[str]
) -> list[str]:
    """Return the columns that have a parameter ``<prefix><column>``, for any of the prefixes."""
    return [name for name in columns if any(prefix + name in parameters for prefix in prefixes)]


def check_parameters(
    parameters: Mapping[str, float],
    required: Collection[str],
    optional: Collection[str],
    scales: Collection[str],
) -> None:
    """Refuse parameters that lack a required name, have an unknown one, or a negative scale."""
    for name in required:
        if name not in parameters:
            raise InputError(f"{name!r} is missing. Give its true value.", "parameters")

    valid_names = [*required, *optional]
    for name, value in parameters.items():
        if name not in valid_names:
            raise InputError(f"no parameter {name!r}. {suggest(name, valid_names)}", "parameters")
        if name in scales and value < 0:
            raise InputError(f"{name} is a scale. Give 0 or more.", "parameters")


def linear_index(
    rows: pd.DataFrame, parameters: Mapping[str, float], prefix: str = ""
) -> np.ndarray:
    """Return the intercept, plus each column times the parameter that is named after it.

    With the prefix ``delta_``, those are ``delta_Intercept`` and ``delta_<column>``. A parameter
    that is absent counts as 0.
    """
    index = np.full(len(rows), parameters.get(f"{prefix}Intercept", 0.0))
    for name in rows.columns:
        if f"{prefix}{name}" in parameters:
            index += parameters[f"{prefix}{name}"] * rows[name].to_numpy(float)
    return index


def scale_by_row(rows: pd.DataFrame, parameters: Mapping[str, float], name: str) -> np.ndarray:
    """Return each row's value of a scale such as sigma_u.

    A fit gives it as one number, or by the coefficients ``log_<name>_...`` of its log. If the
    parameters have both, the two are multiplied.
    """
    return parameters.get(name, 1.0) * np.exp(linear_index(rows, parameters, f"log_{name}_"))
