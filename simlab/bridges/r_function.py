"""An R function that can be called as a Python estimator."""

import inspect
import keyword
import weakref
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError, suggest
from simlab.bridges.fitted_models import usable_covariance
from simlab.bridges.r_files import RCode
from simlab.bridges.r_process import RError, RProcess, RValue
from simlab.errors import CrashError
from simlab.estimate import Estimate

CONTRACT = (
    "An estimator in R returns a fitted model, a named vector, or "
    "list(params = c(mu = 1), std_errors = c(mu = 0.1))."
)
_NAMED = ("params", "std_errors", "statistics", "p_values")
_FIELDS = [*_NAMED, "intervals", "covariance", "units", "loglik", "n_obs", "status"]
_FIELDS += ["boundary", "notes"]

# The functions of one file share a process.
_processes: weakref.WeakValueDictionary[RCode, RProcess] = weakref.WeakValueDictionary()


class RFunction:
    """It has the R function's options, so that a misspelt one is caught before any work."""

    def __init__(self, code: RCode, name: str) -> None:
        self._code, self.__name__, file = code, name, code.files[0][0]
        self._process = _processes.setdefault(code, RProcess(code))
        try:
            described = self._process.request("describe", name=name)
        except (RError, CrashError) as error:
            raise InputError(f"running {file} failed: {error}") from None
        assert described
        arguments, functions = described.items
        if arguments is None:
            raise InputError(f"{file} has no function {name!r}. {suggest(name, functions.items)}")
        if not arguments.items:
            raise InputError(f"{name} in {file} takes no argument. Its first must be the data.")
        optional = inspect.Parameter("option", inspect.Parameter.KEYWORD_ONLY, default=None)
        options = {option: optional for option in arguments.items[1:] if option != "..."}
        self.setting_names = {self: (options, "..." in arguments.items)}
        *usual, others = inspect.signature(self.__call__).parameters.values()
        spelt = (o for o in options if o.isidentifier() and not keyword.iskeyword(o))
        own = [optional.replace(name=o) for o in spelt if o not in ("data", "rng", "options")]
        self.__signature__ = inspect.Signature([*usual, *own, others])

    def __reduce__(self) -> tuple[Any, ...]:
        return RFunction, (self._code, self.__name__)

    def __call__(
        self, data: pd.DataFrame, /, *, rng: np.random.Generator, **options: Any
    ) -> Estimate:
        seed = int(rng.integers(2**31 - 1))
        result = self._process.request(
            "fit", name=self.__name__, data=data, options=options, seed=seed
        )
        try:
            return _estimate(result)
        except TypeError as error:
            raise InputError(f"{CONTRACT} {error}") from None


def _estimate(result: RValue | None) -> Estimate:
    if result is None or not result.items:
        raise TypeError("This one returned nothing.")
    if isinstance(result.items[0], str):
        raise TypeError(
            f"This one returned text, or a class with no coef: {result.items[0]!r:.60}."
        )
    if isinstance(result.items[0], float) or not set(result.names) & set(_NAMED):
        if not all(isinstance(_single(item), float) for item in result.items):
            raise TypeError(f"Its list has no params. {suggest('params', result.names)}")
        return Estimate(_named(result, "result"))
    fields = {k: v for k, v in zip(result.names, result.items, strict=True) if v is not None}
    residual_df = _single(fields.pop(".residual_df", None))
    for key in (key for key in fields if key not in _FIELDS):
        raise TypeError(f"Its list has the unknown part {key!r}. {suggest(key, _FIELDS)}")
    params = _named(fields.pop("params"), "params") if "params" in fields else {}
    given: dict[str, Any] = {"params": params}
    for key, value in fields.items():
        if key in _NAMED:
            given[key] = _named(value, key, list(params) if key == "std_errors" else [])
        elif key == "intervals":
            pairs = _matrix(value).tolist() if value.columns else [_items(v) for v in value.items]
            given[key] = _named(value._replace(items=pairs, columns=0), key, list(params))
        elif key == "covariance":
            given |= _covariance(value, list(params), "std_errors" in fields)
        elif key == "units":
            given[key] = {
                name: _items(v) for name, v in zip(value.names, value.items, strict=False)
            }
        else:
            given[key] = value.items if key in ("boundary", "notes") else _single(value)
    estimate = Estimate(**given)
    if residual_df and estimate._errors:  # which gives lm's own intervals, at any level
        estimate._errors = replace(estimate._errors, df=residual_df)
    return estimate


def _named(value: RValue, what: str, otherwise: list[str] | None = None) -> dict[str, Any]:
    names = value.names or otherwise or []
    if len(names) != len(value.items) or not all(names) or len(set(names)) < len(names):
        raise TypeError(f"Each number in its {what} needs a name of its own.")
    return dict(zip(names, map(_single, value.items), strict=True))


def _covariance(value: RValue, names: list[str], has_errors: bool) -> dict[str, Any]:
    """A model may give the covariance of more parameters than coef does, or of fewer."""
    matrix, own = _matrix(value), value.names or names
    if matrix.shape != (len(own), len(own)):
        raise TypeError("Its covariance needs a row and a column for each of params.")
    rows = {name: k for k, name in enumerate(own)}
    known = [rows[name] for name in names if name in rows]
    with np.errstate(invalid="ignore"):
        errors = {own[k]: float(np.sqrt(matrix[k, k])) for k in known}
    whole = usable_covariance(matrix[np.ix_(known, known)], len(names))
    return {"covariance": whole} | ({} if has_errors else {"std_errors": errors})


def _matrix(value: RValue) -> np.ndarray:
    if not all(isinstance(item, float) for item in value.items):
        raise TypeError("Its intervals and covariance must hold numbers.")
    return np.array(value.items).reshape(int(value.columns) or 1, -1).T


def _single(item: Any) -> Any:
    """R has no scalars, only vectors of one."""
    return item.items[0] if isinstance(item, RValue) and len(item.items) == 1 else item


def _items(item: Any) -> Any:
    return item.items if isinstance(item, RValue) else item
