"""Turns a fitted model of statsmodels or linearmodels into an Estimate. Neither is imported."""

import contextlib
import math
from typing import Any

import numpy as np
import pandas as pd

from simlab.estimate import Estimate
from simlab.estimate.uncertainty import LEVEL
from simlab.names.statuses import Status

# A search has not converged if it is more than this many standard errors from its end.
MAX_DISTANCE_LEFT = 0.05
# Reweighting is slow, so what is left of it is taken to be this many of its last steps.
STEPS_AHEAD = 50
# By default QuantReg stops at a step of this size.
QUANTREG_TOLERANCE = 1e-6
# The step of a numerical derivative, in standard errors. Over it an objective is nearly quadratic.
DIFFERENCE_STEP = 0.01

_LIBRARIES = ("statsmodels", "linearmodels")
# The libraries' results raise any of these when asked for something that they lack.
_NOT_AVAILABLE = (AttributeError, NotImplementedError, ValueError, TypeError)


def is_foreign(result: Any) -> bool:
    """Whether this is a result of statsmodels or linearmodels, or of a class derived from one."""
    packages = {base.__module__.partition(".")[0] for base in type(result).__mro__}
    return not packages.isdisjoint(_LIBRARIES) and hasattr(result, "params")


def from_foreign(result: Any, level: float = LEVEL) -> Estimate:
    """Convert a library's result. The intervals are its own, so that a t distribution stays one."""
    names = _parameter_names(result)
    scales = _parameter_scales(result, len(names))
    status = _status(result)

    def by_name(values: Any) -> dict[str, float]:
        return dict(zip(names, (scales * np.ravel(values, order="F")).tolist(), strict=True))

    params = by_name(result.params)
    std_errors = _first_available(result, "bse", "std_errors")
    if std_errors is None or np.size(std_errors) != len(names):
        return Estimate(params, status=status)

    intervals = {}
    ends = np.asarray(_intervals(result, level), dtype=float)
    if ends.size == 2 * len(names):
        intervals = dict(zip(names, (scales[:, None] * ends.reshape(-1, 2)).tolist(), strict=True))

    loglik = _first_available(result, "llf", "loglik")
    n_obs = _first_available(result, "nobs")
    covariance = usable_covariance(_first_available(result, "cov_params", "cov"), len(names))
    return Estimate(
        params,
        by_name(std_errors),
        loglik if isinstance(loglik, float) else None,
        status=status,
        n_obs=int(n_obs) if isinstance(n_obs, int | float | np.number) else None,
        intervals=intervals,
        covariance=None if covariance is None else covariance * np.outer(scales, scales),
    )


def usable_covariance(matrix: Any, size: int) -> np.ndarray | None:
    """A model's covariance matrix as an array, or None if it is absent or broken.

    A fit can do without one, so a broken one does not fail it.
    """
    values = np.asarray(math.nan if matrix is None else matrix, dtype=float)
    is_complete = values.shape == (size, size) and np.isfinite(values).all()
    return values if is_complete and (values.diagonal() >= 0).all() else None


def _parameter_names(result: Any) -> list[str]:
    params = result.params
    if isinstance(params, pd.DataFrame):  # with a column for each equation
        return [f"{row}[{column}]" for column in params.columns for row in params.index]
    if isinstance(params, pd.Series):
        return list(map(str, params.index))

    model_data = getattr(result.model, "data", None)
    names = list(getattr(model_data, "param_names", None) or ())
    if len(names) == np.size(params):
        return names
    return [f"x{k}" for k in range(np.size(params))]


def _parameter_scales(result: Any, n_parameters: int) -> np.ndarray:
    """What each parameter must be multiplied by, which is 1 but for the variances of MixedLM.

    It gives those divided by the variance of the noise, which is taken as known here.
    """
    scales = np.ones(n_parameters)
    if _has_model_class(result, "MixedLM"):
        scales[result.k_fe :] = result.scale
    return scales


def _intervals(result: Any, level: float) -> Any:
    """The ends of the library's confidence intervals, or None if it has none."""
    if level == LEVEL:
        return _first_available(result, "conf_int")
    # statsmodels takes alpha, and linearmodels the level.
    for argument in ({"alpha": 1 - level}, {"level": level}):
        with contextlib.suppress(*_NOT_AVAILABLE):
            return result.conf_int(**argument)
    return None


def _status(result: Any) -> Status:
    """Whether the fit converged, by its own record if it has one. In doubt, it did."""
    optimiser_report = _first_available(result, "mle_retvals") or {}
    converged = optimiser_report.get("converged", _first_available(result, "converged"))
    if converged is None:
        with contextlib.suppress(AttributeError, LookupError, TypeError, ValueError):
            converged = _distance_left(result) <= MAX_DISTANCE_LEFT
    return "ok" if converged is None or converged else "not_converged"


def _distance_left(result: Any) -> float:
    """How many standard errors a search still had to go, for models that keep no record of that."""
    if _has_model_class(result, "QuantReg") or _has_model_class(result, "RLM"):
        iterates = _first_available(result, "history", "fit_history")["params"]
        last_step = np.abs(iterates[-1] - iterates[-2])
        if last_step.max() <= QUANTREG_TOLERANCE:
            return 0.0
        return float(np.fmax.reduce(last_step / result.bse)) * STEPS_AHEAD
    if _has_model_class(result, "IVGMMCUE"):
        return float(np.linalg.norm(_offset_from_gmm_minimum(result)))
    return 0.0


def _offset_from_gmm_minimum(result: Any) -> np.ndarray:
    """How far continuously updated GMM stopped from its minimum, along each whitened axis.

    Near its minimum, the objective rises by the square of the distance in standard errors. So the
    offset is half of the gradient, which is found by central differences.
    """
    params = np.asarray(result.params)
    steps = DIFFERENCE_STEP * np.linalg.cholesky(np.asarray(result.cov)).T
    model = result.model

    def objective(point: np.ndarray) -> Any:
        return np.sum(model.j(point, model._wx, model._wy, model._wz))

    ahead = np.array([objective(params + step) for step in steps])
    behind = np.array([objective(params - step) for step in steps])
    return (ahead - behind) / (4 * DIFFERENCE_STEP)


def _has_model_class(result: Any, class_name: str) -> bool:
    """Whether a result's model is of the named class, or of one derived from it."""
    model = getattr(result, "model", None)
    return any(base.__name__ == class_name for base in type(model).__mro__)


def _first_available(result: Any, *attributes: str) -> Any:
    """The first of these attributes that a result has, called if it is a method, or else None."""
    for attribute in attributes:
        with contextlib.suppress(*_NOT_AVAILABLE):
            value = getattr(result, attribute)
            return value() if callable(value) else value
    return None
