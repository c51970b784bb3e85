"""Judges whether a cell has reached a study's target Monte Carlo error."""

import math
import warnings

from dgp.errors import DataWarning, InputError, suggest
from simlab.analysis.cell_fits import CellFits
from simlab.analysis.tables import BUILDERS
from simlab.study.measure_names import DEFAULT_LEVEL
from simlab.study.schema import Precision


def precise_enough(fits: CellFits, precision: Precision) -> bool:
    """Whether every chosen parameter, or test at the 5% level, meets the target."""
    if precision.measure == "rejection_rate":
        name_column = "test"
        rejections = BUILDERS["rejections"].rows_of(fits)
        rows = [row for row in rejections if row["level"] == DEFAULT_LEVEL]
    else:
        name_column = "parameter"
        rows = list(BUILDERS["summary"].rows_of(fits))
    if not all(series.used.any() for series in fits.series.values()):
        return False

    names = list(dict.fromkeys(row[name_column] for row in rows))
    _check_chosen_names(precision, names, noun=name_column)
    chosen_names = precision.parameters or names

    errors = [
        row[f"{precision.measure}_mcse"]
        for row in rows
        if row[name_column] in chosen_names and not math.isnan(row[precision.measure])
    ]
    return bool(errors) and all(error <= precision.target for error in errors)


def _check_chosen_names(precision: Precision, names: list[str], noun: str) -> None:
    """Warn of each chosen name that a cell lacks, and refuse the choice if it lacks them all."""
    missing = [name for name in precision.parameters if name not in names]
    if missing and len(missing) == len(precision.parameters):
        first = missing[0]
        raise InputError(f"no {noun} {first!r}. {suggest(first, names)}", "precision.parameters")
    for name in missing:
        message = f"precision.parameters: a cell has no {noun} {name!r}. {suggest(name, names)}"
        warnings.warn(message, DataWarning, stacklevel=1)
