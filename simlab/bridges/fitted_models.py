"""Turns another library's fitted model into an Estimate. Neither library is imported."""

import contextlib
import math
from typing import Any

import numpy as np
import pandas as pd

from simlab.estimate import Estimate
from simlab.estimate.uncertainty import LEVEL

_LIBRARIES = ("statsmodels", "linearmodels")


def is_foreign(result: Any) -> bool:
    """Whether this is a result of statsmodels or linearmodels, or of a class derived from one."""
    homes = {kind.__module__.partition(".")[0] for kind in type(result).__mro__}
    return not homes.isdisjoint(_LIBRARIES) and hasattr(result, "params")


def from_foreign(result: Any, level: float = LEVEL) -> Estimate:
    """The intervals are the library's own, so that a t distribution stays one."""
    names = _names(result)
    params = dict(zip(names, np.ravel(result.params, order="F").tolist(), strict=True))
    errors = _first(result, "bse", "std_errors")
    if errors is None or np.size(errors) != len(names):
        return Estimate(params)
    ends = np.asarray(_intervals(result, level), dtype=float).reshape(-1)
    pairs = ends.reshape(-1, 2).tolist() if len(ends) == 2 * len(names) else []
    loglik, n_obs = _first(result, "llf", "loglik"), _first(result, "nobs")
    converged = (_first(result, "mle_retvals") or {}).get("converged", _first(result, "converged"))
    return Estimate(
        params,
        dict(zip(names, np.ravel(errors, order="F").tolist(), strict=True)),
        loglik if isinstance(loglik, float) else None,
        status="ok" if converged is None or converged else "not_converged",
        n_obs=int(n_obs) if isinstance(n_obs, int | float | np.number) else None,
        intervals=dict(zip(names, pairs, strict=False)),
        covariance=usable_covariance(_first(result, "cov_params", "cov"), len(names)),
    )


def usable_covariance(matrix: Any, size: int) -> np.ndarray | None:
    """A model's covariance is a bonus, so one that is broken does not fail the fit."""
    values = np.asarray(math.nan if matrix is None else matrix, dtype=float)
    is_whole = values.shape == (size, size) and np.isfinite(values).all()
    return values if is_whole and (values.diagonal() >= 0).all() else None


def _intervals(result: Any, level: float) -> Any:
    """statsmodels takes alpha, and linearmodels the level."""
    if level == LEVEL:
        return _first(result, "conf_int")
    for argument in ({"alpha": 1 - level}, {"level": level}):
        with contextlib.suppress(AttributeError, NotImplementedError, ValueError, TypeError):
            return result.conf_int(**argument)
    return None


def _names(result: Any) -> list[str]:
    params = result.params
    if isinstance(params, pd.DataFrame):  # an equation to a column
        return [f"{row}[{column}]" for column in params.columns for row in params.index]
    if isinstance(params, pd.Series):
        return list(map(str, params.index))
    names = list(getattr(getattr(result.model, "data", None), "param_names", None) or ())
    return names if len(names) == np.size(params) else [f"x{k}" for k in range(np.size(params))]


def _first(result: Any, *attributes: str) -> Any:
    """The first of these that the result has, called if it is a method."""
    for attribute in attributes:
        with contextlib.suppress(AttributeError, NotImplementedError, ValueError, TypeError):
            found = getattr(result, attribute)
            return found() if callable(found) else found
    return None
