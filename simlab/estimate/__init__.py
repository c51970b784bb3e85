"""What an estimator returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data.frames import as_frame
from simlab.estimate import display, functions
from simlab.estimate.arrays import Points, arrays_in, flattened, flattened_ends
from simlab.estimate.errors import ANY, POSITIVE, Errors, Interval, Role
from simlab.estimate.uncertainty import (
    LEVEL,
    BoundaryTest,
    Curve,
    Statistic,
    Uncertainty,
    critical,
    joint_p_value,
)
from simlab.names.statuses import STATUSES, Status

if TYPE_CHECKING:
    from simlab.estimate.fitted import Fitted
    from simlab.estimate.growth_errors import GrowthErrors
    from simlab.estimate.plans import Plan

_METHODS = {
    "averaged": "the likelihood averaged over the ratio of inefficiency to noise",
    "profile": "the profile likelihood, where a parameter is not regular",
    "jackknife": "those errors and Student's t",
    "anderson-rubin": "the Anderson-Rubin test, which allows for weak instruments",
    "half-samples": "refits to halves of the firms, which show the bias of a hull",
    "groups": "each group's own fit, and for the metafrontier from those errors",
    "wald": "the standard errors and Student's t",
}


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
            estimate._filled_in = estimate._filled_in | (usual.keys() - given.keys())
            estimate._intervals = (
                usual | given if given.keys() & usual else _FromErrors(usual | given)
            )
        return estimate._intervals

    def __set__(self, estimate: Estimate, intervals: Mapping[str, Any] | None) -> None:
        repeated = isinstance(intervals, _FromErrors) and len(estimate.std_errors)
        estimate._filled_in = frozenset()
        if intervals is None or repeated:
            estimate._intervals = {}
        else:
            estimate._flatten()
            ends = flattened_ends(intervals, estimate._arrays, "Estimate.intervals")
            estimate._intervals = _as_intervals(ends)


class _Covariance:
    """Held as its root, and made into a frame on request."""

    def __get__(self, estimate: Estimate | None, _: type) -> pd.DataFrame | None:
        if estimate is None or estimate._errors is None:
            return None
        names = list(estimate._errors.names)
        return pd.DataFrame(estimate._errors.matrix(), names, names)

    def __set__(self, estimate: Estimate, matrix: Any) -> None:
        if matrix is None or isinstance(matrix, Errors):
            estimate._errors = matrix
        else:
            estimate._flatten()
            estimate._errors = _as_errors(matrix, list(estimate.params.keys()))


@dataclass(repr=False, eq=False)
class Estimate:
    """One fit. It prints as a regression table.

    ``params``, ``std_errors``, ``statistics`` and ``p_values`` map names to numbers; a pandas
    Series will do. A standard error that is absent or NaN is missing. A NaN in ``params`` makes
    the fit a failure, unless the status is ``boundary``: there it means "not identified", and
    ``boundary`` may say which boundaries the fit is on. ``units`` holds per-row predictions in the
    order of the data.

    A value in ``params`` or ``statistics`` may be an array, or a curve: a Series whose index has
    its points. It becomes a number for each point, with a name such as ``f[0.25]``. Its
    ``std_errors`` are then an array too, and its interval a pair of arrays.

    ``intervals`` maps names to 95% intervals, or to those at a study's ``level``; those not given
    come from the standard errors. ``covariance`` is the matrix of ``params``, and supplies
    ``std_errors`` if none are given. ``model`` records what was fitted.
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
        _filled_in: frozenset[str] = field(init=False)
        _arrays: Mapping[str, Points] = field(init=False)
        _curves: Mapping[str, Curve] = field(init=False)
        _errors: Errors | None = field(init=False)
        _uncertainty: Uncertainty | None = field(init=False)
        _fitted: Fitted | None = field(init=False)
        _n_parameters: int | None = field(init=False)
        _for_refits: dict[str, Any] = field(init=False)
        _is_biased: bool = field(init=False)
        _is_of_deviations: bool = field(init=False)
        _is_robust: bool = field(init=False)
        _is_joint: bool = field(init=False)
        _has_lasting_u: bool = field(init=False)
        _growth: GrowthErrors | None = field(init=False)
        _efficiency_after: Callable[[Mapping[str, float]], np.ndarray] | None = field(init=False)
        _headings: Mapping[str, str] = field(init=False)
        _errors_name: str = field(init=False)
        _remarks: Sequence[str] = field(init=False)
        _roles: Mapping[str, Role] = field(init=False)
        _row_names: Sequence[str] | None = field(init=False)
        _statistics: Mapping[str, Statistic] = field(init=False)
        _boundary_tests: Sequence[BoundaryTest] = field(init=False)
        _planner: Callable[[Estimate, dict[str, Any]], Plan | None] | None = field(init=False)
        _restart: Callable[[np.random.Generator], float | None] | None = field(init=False)
    else:  # what built-ins attach; as defaults, these also complete a pickle from an older release
        _errors = _uncertainty = _fitted = _n_parameters = _planner = _restart = _row_names = None
        _intervals = _for_refits = _roles = _statistics = _arrays = _curves = {}
        _errors_name, _boundary_tests, _remarks, _filled_in = "", (), (), frozenset()
        _is_biased = _is_of_deviations = _is_robust = _is_joint = _has_lasting_u = False
        _growth = _efficiency_after = None
        _headings = {}

    def __post_init__(self) -> None:
        self._flatten()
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
        """A function of parameters and statistics, as "a / (1 - b)", with its uncertainty."""
        return self._source().derive(expression)

    def test(self, hypotheses: str | Sequence[str]) -> functions.WaldTest:
        """A test of "a + b = 1", or of several restrictions at once, as "a = b, c = 0".

        It agrees with the fit's own intervals. That a scale is 0 is tested as a boundary needs.
        """
        source = self._source()
        return source.test(functions.restrictions_in(hypotheses, list(source.values)))

    def predict(
        self,
        data: pd.DataFrame | None = None,
        *,
        residuals: bool = False,
        scale: Literal["fitted", "response"] = "fitted",
    ) -> pd.Series | pd.DataFrame:
        """The fitted values of these rows, or of the fit's own. For a frontier, its height.

        With ``residuals``, a frame with the columns fitted and residual. Under prices(...), the
        values are of log(cost / last price), or with the ``scale`` "response" of log(cost).
        """
        if self._fitted is None:
            raise InputError("only a built-in estimator's own result can predict. Use that.")
        if scale not in ("fitted", "response"):
            raise InputError(f"{scale!r} is not valid. Give 'fitted' or 'response'.", "scale")
        frame = self._fitted.predict(data)
        if scale == "response" and self._fitted.log_divisor:
            rows = self._fitted.data if data is None else as_frame(data)
            frame = frame.assign(fitted=frame["fitted"] + self._fitted.log_divisor(rows))
        return frame if residuals else frame["fitted"]

    def summary(self) -> display.Summary:
        """The table, as text that a notebook shows as HTML."""
        return display.Summary(self)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def __eq__(self, other: object) -> bool:
        """Whether the fields are equal, with NaN equal to NaN."""
        if not isinstance(other, Estimate):
            return NotImplemented
        return all(_is_equal(getattr(self, f.name), getattr(other, f.name)) for f in fields(self))

    def _flatten(self) -> None:
        """Replace each array by its points, and remember which they are."""
        for part in ("params", "statistics"):
            if arrays := arrays_in(getattr(self, part), f"Estimate.{part}"):
                setattr(self, part, flattened(getattr(self, part), arrays, f"Estimate.{part}"))
                self._arrays = {**self._arrays, **arrays}
        self.std_errors = flattened(self.std_errors, self._arrays, "Estimate.std_errors")

    def _source(self) -> functions.Source:
        return functions.Source(
            {**self.statistics, **self.params},
            self.intervals,
            self._reported_errors(),
            self._uncertainty,
            self._statistics,
            self._boundary_tests,
        )

    def _role(self, name: str) -> Role:
        """The role that the model gave a parameter, or else the one that its limits imply."""
        if name in self._roles:
            return self._roles[name]
        if name == "Intercept":  # a formula's constant
            return "level"
        limits = self._errors.limits.get(name, ANY) if self._errors else ANY
        if limits[0] >= 0:
            return "scale" if limits == POSITIVE else "shape"
        return "slope" if limits == ANY else "effect"

    def _has_likelihood_of(self, other: Estimate) -> bool:
        """Whether both likelihoods are of the same numbers, so that AIC and BIC can be compared."""
        ours, theirs = self._likelihood_of(), other._likelihood_of()
        if ours and theirs:
            return ours == theirs
        formulas = (str((f.model.get("options") or {}).get("formula", "")) for f in (self, other))
        responses = {"".join(formula.partition("~")[0].split()) for formula in formulas}
        return self.n_obs == other.n_obs and len(responses - {""}) < 2

    def _likelihood_of(self) -> str | None:
        """A text that tells what the likelihood is of. A fit that was saved has it on record."""
        if not self._fitted:
            return self.model.get("likelihood_of")
        kind = "deviations of " if self._is_of_deviations else ""
        kind += "inputs and " if self._is_joint else ""
        values = np.sort(self._fitted.response)
        return f"{kind}{len(values)} responses, whose squares add up to {values @ values:.9g}"

    def _identified(self) -> dict[str, float]:
        """The parameters that the fit has a value for."""
        return {name: value for name, value in self.params.items() if math.isfinite(value)}

    def _shown_errors(self) -> Errors | None:
        """The errors that go with the intervals, if they are not simply the reported ones."""
        if self._uncertainty is None:
            return None
        return self._uncertainty.shown or self._uncertainty.errors

    def _coefficients(self) -> list[display.Coefficient]:
        shown, intervals = self._shown_errors(), self._wald(LEVEL) | self._intervals
        sizes = shown.std_errors() if shown else self.std_errors
        errors = self._uncertainty.errors if self._uncertainty else self._errors
        rows = []
        for name, value in self.params.items():
            error, (low, high) = sizes.get(name, math.nan), intervals[name]
            is_scale = self._role(name) in ("scale", "shape")
            z = value / error if error > 0 else math.nan
            by_z = joint_p_value(z * z, 1, errors.df if errors else math.inf)
            if is_scale:
                p = self._p_at_boundary(name)
            elif self._uncertainty:
                p = self._p_of_zero(name)
            else:  # intervals that the estimator made itself may disagree with its errors
                p = by_z if (by_z < 1 - LEVEL) == (low > 0 or high < 0) else math.nan
            if is_scale or not math.isclose(p, by_z, rel_tol=1e-4, abs_tol=1e-9):
                z = math.nan
            rows.append(display.Coefficient(name, value, error, z, p, (low, high), is_scale))
        return rows

    def _p_at_boundary(self, name: str) -> float:
        tests = [test for test in self._boundary_tests if list(test.zeros) == [name]]
        if tests and all(test.is_known for test in tests):
            return max(test.p_value() for test in tests)
        return math.nan

    def _p_of_zero(self, name: str) -> float:
        if math.isnan(self.params[name]):
            return math.nan
        try:
            return self._source().test([functions.Linear([name], [1.0])]).p_value
        except InputError:  # it has neither an error nor an interval of its own
            return math.nan

    def _errors_sentence(self) -> str:
        """Says which standard errors a table shows."""
        shown, reported = self._shown_errors(), self._errors_name
        if not (shown and self._uncertainty) or _is_equal(shown.std_errors(), self.std_errors):
            return f"The standard errors are {reported}." if reported else ""
        name = self._uncertainty.errors_name or "corrected for the size of the sample"
        return (
            f"The standard errors shown are {name}; those in std_errors are "
            f"{reported or 'the usual ones'}."
        )

    def _methods(self) -> list[str]:
        sentences = [self._errors_sentence()] if self._errors_sentence() else []
        if self._uncertainty:
            method = _METHODS[self._uncertainty.method]
            sentences.append(f"Intervals and p-values come from {method}.")
        elif any(self._p_at_boundary(name) >= 0 for name in self.params):
            sentences.append(
                "A scale's p-value is from the likelihood ratio, since its Wald interval fails "
                "near 0."
            )
        return [*sentences, *self._remarks]

    def _set_uncertainty(self, uncertainty: Uncertainty) -> None:
        self._uncertainty, self._filled_in = uncertainty, frozenset()
        of_statistics = {name: self._intervals[name] for name in self._curves}
        self._intervals = uncertainty.intervals(self.params) | of_statistics

    def _set_interval(self, statistic: str, curve: Curve) -> None:
        """Give an interval to a statistic that is not a function of the parameters alone."""
        self._curves = {**self._curves, statistic: curve}
        self._intervals = self._intervals | {statistic: curve(LEVEL)}

    def _own_intervals(self) -> dict[str, Interval]:
        """Those that are not simply 1.96 standard errors either way."""
        if self._errors and math.isfinite(self._errors.df):
            return self._wald(LEVEL) | self._intervals
        return self._intervals

    def _intervals_at(self, level: float) -> dict[str, Interval]:
        """For a study with this level. Intervals that an estimator gave itself are taken at it."""
        given = {n: ends for n, ends in self._intervals.items() if n not in self._filled_in}
        intervals = self._wald(level) | given
        if self._uncertainty:
            intervals |= self._uncertainty.intervals(self.params, level)
        of_statistics: dict[str, Curve] = {**self._statistics, **self._curves}
        return intervals | {name: curve(level) for name, curve in of_statistics.items()}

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


def _is_equal(first: Any, second: Any) -> bool:
    if isinstance(first, pd.DataFrame) or isinstance(second, pd.DataFrame):
        return type(first) is type(second) and first.equals(second)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_is_equal(first[k], second[k]) for k in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_is_equal, first, second))
    if isinstance(first, float) and isinstance(second, float) and math.isnan(first):
        return math.isnan(second)
    return bool(np.array_equal(first, second))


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
