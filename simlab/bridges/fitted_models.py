"""Turns another library's fitted model into an Estimate. Neither library is imported."""

import contextlib
import math
from typing import Any

import numpy as np
import pandas as pd

from simlab.estimate import Estimate
from simlab.estimate.uncertainty import LEVEL
from simlab.names.statuses import Status

_LIBRARIES = ("statsmodels", "linearmodels")
# A search has not converged if it is more than this many standard errors from its end.
MOST_LEFT = 0.05
# Reweighting is slow, so what is left of it is taken to be this many of its last steps.
STEPS_AHEAD = 50
# QuantReg stops at a step of this size.
USUAL_TOLERANCE = 1e-6


def is_foreign(result: Any) -> bool:
    """Whether this is a result of statsmodels or linearmodels, or of a class derived from one."""
    homes = {kind.__module__.partition(".")[0] for kind in type(result).__mro__}
    return not homes.isdisjoint(_LIBRARIES) and hasattr(result, "params")


def from_foreign(result: Any, level: float = LEVEL) -> Estimate:
    """The intervals are the library's own, so that a t distribution stays one."""
    names = _names(result)
    units, status = _units(result, len(names)), _status(result)
    params = dict(zip(names, (units * np.ravel(result.params, order="F")).tolist(), strict=True))
    errors = _first(result, "bse", "std_errors")
    if errors is None or np.size(errors) != len(names):
        return Estimate(params, status=status)
    ends = np.asarray(_intervals(result, level), dtype=float).reshape(-1)
    pairs = (units[:, None] * ends.reshape(-1, 2)).tolist() if len(ends) == 2 * len(names) else []
    loglik, n_obs = _first(result, "llf", "loglik"), _first(result, "nobs")
    covariance = usable_covariance(_first(result, "cov_params", "cov"), len(names))
    return Estimate(
        params,
        dict(zip(names, (units * np.ravel(errors, order="F")).tolist(), strict=True)),
        loglik if isinstance(loglik, float) else None,
        status=status,
        n_obs=int(n_obs) if isinstance(n_obs, int | float | np.number) else None,
        intervals=dict(zip(names, pairs, strict=False)),
        covariance=None if covariance is None else covariance * np.outer(units, units),
    )


def usable_covariance(matrix: Any, size: int) -> np.ndarray | None:
    """A model's covariance is a bonus, so one that is broken does not fail the fit."""
    values = np.asarray(math.nan if matrix is None else matrix, dtype=float)
    is_whole = values.shape == (size, size) and np.isfinite(values).all()
    return values if is_whole and (values.diagonal() >= 0).all() else None


def _units(result: Any, count: int) -> np.ndarray:
    """MixedLM gives its variances divided by that of the noise, which is taken as known here."""
    units = np.ones(count)
    if _is_of(result, "MixedLM"):
        units[result.k_fe :] = result.scale
    return units


def _status(result: Any) -> Status:
    converged = (_first(result, "mle_retvals") or {}).get("converged", _first(result, "converged"))
    if converged is None:
        with contextlib.suppress(AttributeError, LookupError, TypeError, ValueError):
            converged = _distance_left(result) <= MOST_LEFT
    return "ok" if converged is None or converged else "not_converged"


def _distance_left(result: Any) -> float:
    """In standard errors, for the models that search but keep no record of how that ended."""
    if _is_of(result, "QuantReg") or _is_of(result, "RLM"):
        steps = (_first(result, "history", "fit_history"))["params"]
        if np.abs(steps[-1] - steps[-2]).max() <= USUAL_TOLERANCE:
            return 0.0
        return float(np.fmax.reduce(np.abs(steps[-1] - steps[-2]) / result.bse)) * STEPS_AHEAD
    if _is_of(result, "IVGMMCUE"):
        return float(np.linalg.norm(_slopes_of_objective(result)))
    return 0.0


def _slopes_of_objective(result: Any) -> np.ndarray:
    """Near its minimum, the objective rises by the square of the distance in standard errors."""
    params, root = np.asarray(result.params), np.linalg.cholesky(np.asarray(result.cov))
    model = result.model
    data = model._wx, model._wy, model._wz
    ahead, behind = (
        np.array([np.sum(model.j(params + side * step, *data)) for step in 0.01 * root.T])
        for side in (1, -1)
    )
    return (ahead - behind) / 0.04


def _is_of(result: Any, model: str) -> bool:
    return any(kind.__name__ == model for kind in type(getattr(result, "model", None)).__mro__)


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
