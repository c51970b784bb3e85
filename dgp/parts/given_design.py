"""What the processes that keep a user's regressors share."""

from collections.abc import Collection, Iterable, Mapping
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field, InstanceOf

from dgp.errors import InputError, suggest
from dgp.settings import MAX_ROWS

Design = InstanceOf[pd.DataFrame]
Copies = Annotated[int, Field(ge=1, le=1000)]


def repeated(design: pd.DataFrame, copies: int, needed: Iterable[str]) -> pd.DataFrame:
    """The rows that many times over. Firms are numbered from 1, and each copy has its own."""
    if not 0 < len(design) * copies <= MAX_ROWS:
        raise InputError(f"the copies must come to between 1 and {MAX_ROWS:,} rows.", "design")
    for name in needed:
        if name not in design:
            raise InputError(f"it has no column {name!r}. {suggest(name, design)}", "design")
        numeric = name in ("firm", "period") or design[name].dtype.kind in "fiub"
        if not numeric or design[name].isna().any():
            raise InputError(f"column {name!r} must hold a number in every row.", "design")
    rows = pd.concat([design] * copies, ignore_index=True)
    if "firm" in design:
        codes, firms = pd.factorize(design["firm"])
        rows["firm"] = (np.arange(copies)[:, None] * len(firms) + codes + 1).ravel()
    return rows


def numbered_columns(design: pd.DataFrame, letter: str) -> list[str]:
    """The names y1, y2, ... or the like: as many as the design has columns of that form."""
    return [f"{letter}{k + 1}" for k in range(design.filter(regex=rf"^{letter}\d+$").shape[1])]


def check_parameters(
    parameters: Mapping[str, float],
    required: Collection[str],
    optional: Collection[str],
    scales: Collection[str],
) -> None:
    """Check that each required one is given, each given one is known, and no scale is negative."""
    for name in required:
        if name not in parameters:
            raise InputError(f"{name!r} is missing. Give its true value.", "parameters")
    known = [*required, *optional]
    for name, value in parameters.items():
        if name not in known:
            raise InputError(f"no parameter {name!r}. {suggest(name, known)}", "parameters")
        if name in scales and value < 0:
            raise InputError(f"{name} is a scale. Give 0 or more.", "parameters")


def linear_index(
    rows: pd.DataFrame, parameters: Mapping[str, float], prefix: str = ""
) -> np.ndarray:
    """The intercept, plus each column times the parameter that is named after it."""
    index = np.full(len(rows), parameters.get(f"{prefix}Intercept", 0.0))
    for name in rows.columns:
        if f"{prefix}{name}" in parameters:
            index += parameters[f"{prefix}{name}"] * rows[name].to_numpy(float)
    return index
