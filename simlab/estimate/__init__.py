"""What an estimator returns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.estimate import display, functions
from simlab.estimate.errors import Errors, Interval
from simlab.estimate.uncertainty import LEVEL, Uncertainty, critical
from simlab.statuses import STATUSES, Status

if TYPE_CHECKING:
    from simlab.estimate.fitted import Fitted


class _FromErrors(dict[str, Interval]):
    """Intervals that only repeat the standard errors, and so must not outlive them in a copy."""


class _Intervals:
    """Filled in on first use, so that standard errors may still be replaced until then."""

    def __get__(self, estimate: Estimate | None, _: type) -> dict[str, Interval]:
        if estimate is None:
            return None  # type: ignore[return-value]  # the field's default
        given = estimate._intervals
        if estimate.params.keys() - given.keys():
            usual = estimate._wald(LEVEL)
            estimate._intervals = (
                usual | given if given.keys() & usual else _FromErrors(usual | given)
            )
        return estimate._intervals

    def __set__(self, estimate: Estimate, intervals: Mapping[str, Any] | None) -> None:
        repeated = isinstance(intervals, _FromErrors) and len(estimate.std_errors)
        estimate._intervals = {} if intervals is None or repeated else _as_intervals(intervals)


class _Covariance:
    """Held as its root, and made into a frame on request."""

    def __get__(self, estimate: Estimate | None, _: type) -> pd.DataFrame | None:
        if estimate is None or estimate._errors is None:
            return None
        names = list(estimate._errors.names)
        return pd.DataFrame(estimate._errors.matrix(), names, names)

    def __set__(self, estimate: Estimate, matrix: Any) -> None:
        known = matrix is None or isinstance(matrix, Errors)
        estimate._errors = matrix if known else _as_errors(matrix, list(estimate.params.keys()))


@dataclass(repr=False)
class Estimate:
    """One fit. It prints as a regression table.

    ``params``, ``std_errors``, ``statistics`` and ``p_values`` map names to numbers; a pandas
    Series will do. A standard error that is absent or NaN is missing. A NaN in ``params`` makes
    the fit a failure, unless the status is ``boundary``: there it means "not identified", and
    ``boundary`` may say which boundaries the fit is on. ``units`` holds per-row predictions in the
    order of the data.

    ``intervals`` maps names to 95% intervals; those not given are 1.96 standard errors either
    way. ``covariance`` is the matrix of ``params``, and supplies ``std_errors`` if none are given.
    ``model`` records what was fitted.
    """

    params: Mapping[str, float]
    std_errors: Mapping[str, float] = field(default_factory=dict)
    loglik: float | None = None
    statistics: Mapping[str, float] = field(default_factory=dict)
    p_values: Mapping[str, float] = field(default_factory=dict)
    units: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    status: Status = "ok"
    n_obs: int | None = None
    intervals: _Intervals = _Intervals()
    covariance: _Covariance = _Covariance()
    boundary: Sequence[str] = ()
    model: dict[str, Any] = field(default_factory=dict)

    if TYPE_CHECKING:
        _intervals: dict[str, Interval] = field(init=False)
        _errors: Errors | None = field(init=False)
        _uncertainty: Uncertainty | None = field(init=False)
        _fitted: Fitted | None = field(init=False)
        _n_parameters: int | None = field(init=False)
        _for_refits: dict[str, Any] = field(init=False)
        _is_biased: bool = field(init=False)
        _is_of_deviations: bool = field(init=False)
    else:  # what built-ins attach; as defaults, these also complete a pickle from an older release
        _errors = _uncertainty = _fitted = _n_parameters = None
        _intervals = _for_refits = {}
        _is_biased = _is_of_deviations = False

    def __post_init__(self) -> None:
        for name in ("params", "std_errors", "statistics", "p_values"):
            setattr(self, name, as_numbers(getattr(self, name), f"Estimate.{name}"))
        if self._errors and not self.std_errors:
            errors = self._errors.std_errors()
            self.std_errors = {name: errors.get(name, math.nan) for name in self.params}
        if self.status not in STATUSES:
            raise TypeError(f"Estimate.status must be one of {STATUSES}; got {self.status!r}.")
        if strays := [name for name in self.std_errors if name not in self.params]:
            raise TypeError(f"Estimate.std_errors must use the names in params; got {strays}.")
        if strays := [
            n for n in self._intervals if n not in self.params and n not in self.statistics
        ]:
            raise TypeError(f"Estimate.intervals must use the names in params; got {strays}.")
        if self.loglik is not None:
            self.loglik = as_numbers({"loglik": self.loglik}, "Estimate")["loglik"]
        self.notes, self.boundary = _as_texts(self.notes), _as_texts(self.boundary)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each parameter's interval at the level 1 - alpha, as the columns lower and upper."""
        if not 0 < alpha < 1:
            raise InputError(f"{alpha!r} is not valid. For 95% intervals, give 0.05.", "alpha")
        if math.isclose(1 - alpha, LEVEL):
            found = self.intervals
        elif self._uncertainty:
            found = self._uncertainty.intervals(self.params, 1 - alpha)
        elif self._intervals.keys() & self.params and not isinstance(self._intervals, _FromErrors):
            raise InputError("this fit has its own intervals, at 95% only. Give 0.05.", "alpha")
        else:
            found = self._wald(1 - alpha)
        return pd.DataFrame([found[n] for n in self.params], list(self.params), ["lower", "upper"])

    def derive(self, expression: str) -> functions.Derived:
        """A function of the parameters, such as "a / (1 - b)", with its error and 95% interval."""
        reported = self._reported_errors()
        return functions.derive(
            expression, self.params, reported, self._uncertainty, self.intervals
        )

    def test(self, hypotheses: str | Sequence[str]) -> functions.WaldTest:
        """A Wald test of "a + b = 1", or of several restrictions at once, as "a = b, c = 0"."""
        errors = self._uncertainty.errors if self._uncertainty else self._reported_errors()
        return functions.wald_test(hypotheses, self.params, errors)

    def predict(
        self, data: pd.DataFrame | None = None, *, residuals: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The fitted values of these rows, or of the fit's own. For a frontier, its height.

        With ``residuals``, a frame with the columns fitted and residual.
        """
        if self._fitted is None:
            raise InputError("only a built-in estimator's own result can predict. Use that.")
        frame = self._fitted.predict(data)
        return frame if residuals else frame["fitted"]

    def summary(self) -> display.Summary:
        """The table, as text that a notebook shows as HTML."""
        return display.Summary(self)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def _set_uncertainty(self, uncertainty: Uncertainty) -> None:
        self._uncertainty, self._intervals = uncertainty, uncertainty.intervals(self.params)

    def _own_intervals(self) -> dict[str, Interval]:
        """Those that are not simply 1.96 standard errors either way."""
        if self._errors and math.isfinite(self._errors.df):
            return self._wald(LEVEL) | self._intervals
        return self._intervals

    def _wald(self, level: float) -> dict[str, Interval]:
        reach = critical(level, self._errors.df if self._errors else math.inf)
        errors = ((n, v, self.std_errors.get(n, math.nan)) for n, v in self.params.items())
        return {name: (value - reach * se, value + reach * se) for name, value, se in errors}

    def _reported_errors(self) -> Errors:
        if self._errors is None:
            raise InputError("this needs the fit's covariance. Give Estimate one, as covariance.")
        return self._errors


def as_numbers(values: Any, what: str) -> dict[str, float]:
    """Turn a mapping or Series into a dict of floats, or say how it breaks the contract."""
    if values is None:
        return {}
    if type(values) is dict:  # the usual case, which a study meets many times in each replication
        for name, value in values.items():
            if type(value) is not float or type(name) is not str:
                break
        else:
            return dict(values)
    if not hasattr(values, "items"):
        raise TypeError(
            f"{what} must map names to numbers, as in {{'mu': 1.0}}; "
            f"got {type(values).__name__} {values!r:.60}."
        )
    numbers = {}
    for name, value in values.items():
        try:
            if isinstance(value, (str, bytes, complex)) or str(name) in numbers:
                raise TypeError
            numbers[str(name)] = math.nan if value is None else float(value)
        except (TypeError, ValueError):
            raise TypeError(
                f"{what} must map each name to one real number; "
                f"{name!r} is {type(value).__name__} {value!r:.60}."
            ) from None
    return numbers


def _as_texts(texts: Any) -> list[str]:
    return [texts] if isinstance(texts, str) else [str(text) for text in texts or ()]


def _as_intervals(given: Any) -> dict[str, Interval]:
    rule = "Estimate.intervals must map each name to (lower, upper), in that order"
    try:
        rows = given.T if isinstance(given, pd.DataFrame) else given
        ends = {str(n): as_numbers(dict(enumerate(pair)), "") for n, pair in rows.items()}
        found = {name: (low, high) for name, e in ends.items() for low, high in [e.values()]}
    except (AttributeError, TypeError, ValueError):
        raise TypeError(f"{rule}; got {type(given).__name__} {given!r:.60}.") from None
    for name, (low, high) in found.items():
        if low > high:
            raise TypeError(f"{rule}; {name!r} has ({low:g}, {high:g}).")
    return found


def _as_errors(matrix: Any, names: list[Any]) -> Errors:
    rule = (
        "Estimate.covariance must be a covariance matrix, with a row and column for each of params"
    )
    try:
        named = isinstance(matrix, pd.DataFrame)
        values = np.array(matrix.reindex(index=names, columns=names) if named else matrix, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(names), len(names)) or (values.diagonal() < 0).any():
        raise TypeError(f"{rule}; got {type(matrix).__name__} {matrix!r:.60}.")
    return Errors.from_matrix([str(name) for name in names], values)
