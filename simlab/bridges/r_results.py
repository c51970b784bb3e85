"""Makes an Estimate of what an R function returned.

That is a named vector of parameters, or a list whose parts are named as the fields of an Estimate.
serve.R has already turned a fitted model into such a list.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dgp.errors import suggest
from simlab.bridges.fitted_models import usable_covariance
from simlab.bridges.r_process import RValue
from simlab.estimate import Estimate

# The parts that are vectors of named numbers.
_NAMED_VECTORS = ("params", "std_errors", "statistics", "p_values")
_PARTS = (
    *_NAMED_VECTORS,
    *("intervals", "covariance", "units", "loglik", "n_obs", "status", "boundary", "notes"),
)


def as_estimate(result: RValue | None) -> Estimate:
    """Convert an R function's result. A TypeError says what is wrong with one that cannot be."""
    if result is None or not result.items:
        raise TypeError("This one returned nothing.")
    first_item = result.items[0]
    if isinstance(first_item, str):
        raise TypeError(f"This one returned text, or a class with no coef: {first_item!r:.60}.")

    is_vector = isinstance(first_item, float)
    if not is_vector and any(name in _NAMED_VECTORS for name in result.names):
        return _from_parts(result)
    if not all(isinstance(_unwrap_scalar(item), float) for item in result.items):
        raise TypeError(f"Its list has no params. {suggest('params', result.names)}")
    return Estimate(_by_name(result, "result"))


def _from_parts(result: RValue) -> Estimate:
    """Convert a list such as ``list(params = ..., std_errors = ...)``."""
    named_parts = zip(result.names, result.items, strict=True)
    parts = {name: part for name, part in named_parts if part is not None}
    residual_df = _unwrap_scalar(parts.pop(".residual_df", None))
    for name in parts:
        if name not in _PARTS:
            raise TypeError(f"Its list has the unknown part {name!r}. {suggest(name, _PARTS)}")

    params = _by_name(parts.pop("params"), "params") if "params" in parts else {}
    fields: dict[str, Any] = {"params": params}
    for name, part in parts.items():
        if name == "covariance":
            fields["covariance"], implied_errors = _covariance_and_errors(part, list(params))
            if "std_errors" not in parts:
                fields["std_errors"] = implied_errors
        else:
            fields[name] = _convert_part(name, part, list(params))

    estimate = Estimate(**fields)
    if residual_df and estimate._errors:  # this gives lm's own intervals, at any level
        estimate._errors = replace(estimate._errors, df=residual_df)
    return estimate


def _convert_part(name: str, part: RValue, parameter_names: list[str]) -> Any:
    """Convert a part other than the parameters and their covariance to the field of that name."""
    if name == "std_errors":
        return _by_name(part, name, default_names=parameter_names)
    if name in _NAMED_VECTORS:
        return _by_name(part, name)
    if name == "intervals":  # a matrix with a row for each parameter, or a list of pairs
        pairs = _as_matrix(part).tolist() if part.columns else list(map(_unwrap, part.items))
        return _by_name(RValue(pairs, part.names, columns=0), name, default_names=parameter_names)
    if name == "units":
        return dict(zip(part.names, map(_unwrap, part.items), strict=False))
    if name in ("boundary", "notes"):
        return part.items
    return _unwrap_scalar(part)


def _by_name(
    vector: RValue, part_name: str, default_names: list[str] | None = None
) -> dict[str, Any]:
    """A vector's items by their names, or by ``default_names`` if it has none."""
    names = vector.names or default_names or []
    if len(names) != len(vector.items) or not all(names) or len(set(names)) < len(names):
        raise TypeError(f"Each number in its {part_name} needs a name of its own.")
    return dict(zip(names, map(_unwrap_scalar, vector.items), strict=True))


def _covariance_and_errors(
    part: RValue, parameter_names: list[str]
) -> tuple[np.ndarray | None, dict[str, float]]:
    """The parameters' covariance if it is complete, and the standard errors of those that it has.

    A model may give the covariance of more parameters than coef does, or of fewer.
    """
    matrix = _as_matrix(part)
    row_names = part.names or parameter_names
    if matrix.shape != (len(row_names), len(row_names)):
        raise TypeError("Its covariance needs a row and a column for each of params.")

    row_by_name = {name: row for row, name in enumerate(row_names)}
    rows = [row_by_name[name] for name in parameter_names if name in row_by_name]
    with np.errstate(invalid="ignore"):
        std_errors = {row_names[row]: float(np.sqrt(matrix[row, row])) for row in rows}
    return usable_covariance(matrix[np.ix_(rows, rows)], len(parameter_names)), std_errors


def _as_matrix(value: RValue) -> np.ndarray:
    """A matrix, which R stores column by column, as an array. A vector becomes one column."""
    if not all(isinstance(item, float) for item in value.items):
        raise TypeError("Its intervals and covariance must hold numbers.")
    n_columns = int(value.columns) or 1
    return np.array(value.items).reshape(n_columns, -1).T


def _unwrap_scalar(item: Any) -> Any:
    """The only item of a vector of one, which is how R holds a scalar. All else stays as it is."""
    return item.items[0] if isinstance(item, RValue) and len(item.items) == 1 else item


def _unwrap(item: Any) -> Any:
    """The items of a vector. All else stays as it is."""
    return item.items if isinstance(item, RValue) else item
