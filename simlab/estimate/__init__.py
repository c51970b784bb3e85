"""The result of a fit: ``Estimate``, with its table, intervals and tests.

``contract`` and ``arrays`` check what an estimator gives. ``errors`` and ``uncertainty`` hold what
intervals are made from, and ``functions`` makes them for functions of the parameters.
``table_contents`` and ``display`` make the table.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data.frames import as_frame
from simlab.estimate import display, functions, table_contents
from simlab.estimate.arrays import Points, arrays_in, flattened, flattened_ends
from simlab.estimate.contract import as_errors, as_intervals, as_numbers, as_texts
from simlab.estimate.equality import is_equal
from simlab.estimate.errors import ANY, POSITIVE, Errors, Interval, Role
from simlab.estimate.uncertainty import (
    LEVEL,
    BoundaryTest,
    IntervalAtLevel,
    Statistic,
    Uncertainty,
    critical,
)
from simlab.names.statuses import STATUSES, Status

if TYPE_CHECKING:
    from simlab.estimate.fitted import Fitted
    from simlab.estimate.growth_errors import GrowthErrors
    from simlab.estimate.plans import Plan


class _FromErrors(dict[str, Interval]):
    """Intervals that only repeat the standard errors, and so must not outlive them in a copy."""


class _Intervals:
    """The field ``Estimate.intervals``.

    Missing intervals are filled in from the standard errors on first use, so that those may still
    be replaced until then.
    """

    def __get__(self, estimate: Estimate | None, _: type) -> dict[str, Interval]:
        if estimate is None:
            return None  # type: ignore[return-value]  # the field's default

        stored = estimate._intervals
        missing = estimate.params.keys() - stored.keys()
        if missing:
            intervals = estimate._wald_intervals(LEVEL) | stored
            are_all_from_errors = len(missing) == len(estimate.params)
            estimate._intervals = _FromErrors(intervals) if are_all_from_errors else intervals
            estimate._filled_in = estimate._filled_in | missing
        return estimate._intervals

    def __set__(self, estimate: Estimate, intervals: Mapping[str, Any] | None) -> None:
        estimate._filled_in = frozenset()
        can_be_remade = isinstance(intervals, _FromErrors) and len(estimate.std_errors) > 0
        if intervals is None or can_be_remade:
            estimate._intervals = {}
        else:
            estimate._flatten()
            ends = flattened_ends(intervals, estimate._arrays, "Estimate.intervals")
            estimate._intervals = as_intervals(ends)


class _Covariance:
    """The field ``Estimate.covariance``. It is stored as its root, and made a frame on request."""

    def __get__(self, estimate: Estimate | None, _: type) -> pd.DataFrame | None:
        if estimate is None or estimate._errors is None:
            return None
        names = list(estimate._errors.names)
        return pd.DataFrame(estimate._errors.matrix(), index=names, columns=names)

    def __set__(self, estimate: Estimate, matrix: Any) -> None:
        if matrix is None or isinstance(matrix, Errors):
            estimate._errors = matrix
        else:
            estimate._flatten()
            estimate._errors = as_errors(matrix, list(estimate.params.keys()))


@dataclass(repr=False, eq=False)
class Estimate:
    """The result of one fit. It prints as a regression table.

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

    # What built-ins attach to a fit. These are not fields, so only the type checker sees them here.
    if TYPE_CHECKING:
        # The intervals so far, and the names of those that were filled in from standard errors.
        _intervals: dict[str, Interval] = field(init=False)
        _filled_in: frozenset[str] = field(init=False)
        # The errors behind ``covariance``, and words that say how they were computed.
        _errors: Errors | None = field(init=False)
        _errors_name: str = field(init=False)
        # What intervals and tests are made from, if not from those errors.
        _uncertainty: Uncertainty | None = field(init=False)
        _boundary_tests: Sequence[BoundaryTest] = field(init=False)
        # The statistics that have delta-method errors, and those with intervals of another kind.
        _statistics: Mapping[str, Statistic] = field(init=False)
        _curves: Mapping[str, IntervalAtLevel] = field(init=False)

        # The points of each parameter or statistic that was given as an array.
        _arrays: Mapping[str, Points] = field(init=False)
        # Each parameter's role, and its heading in the table.
        _roles: Mapping[str, Role] = field(init=False)
        _headings: Mapping[str, str] = field(init=False)
        # Sentences on the method, which are printed under the table.
        _remarks: Sequence[str] = field(init=False)
        # The number of parameters for AIC and BIC, if it is not that of ``params``.
        _n_parameters: int | None = field(init=False)

        # The rows that were fitted, and a name for each if reports should use one.
        _fitted: Fitted | None = field(init=False)
        _row_names: Sequence[str] | None = field(init=False)
        # Gives the rows' efficiencies once the parameters have moved by some amounts.
        _efficiency_after: Callable[[Mapping[str, float]], np.ndarray] | None = field(init=False)
        _growth: GrowthErrors | None = field(init=False)

        # Whether the jackknife should allow for a bias in the estimates.
        _is_biased: bool = field(init=False)
        # Whether intervals and tests allow for a model that is wrong about the variances.
        _is_robust: bool = field(init=False)
        # Whether the likelihood is of deviations from the firms' means, and whether it is of the
        # inputs as well as the response.
        _is_of_deviations: bool = field(init=False)
        _is_joint: bool = field(init=False)
        # Whether all of a firm's rows share one draw of inefficiency.
        _has_lasting_u: bool = field(init=False)

        # The options that a refit to other samples should change.
        _for_refits: dict[str, Any] = field(init=False)
        # Gives the plan for drawing samples from the fit, given its options.
        _planner: Callable[[Estimate, dict[str, Any]], Plan | None] | None = field(init=False)
        # Gives the least log-likelihood that the fit may have, after a search from a random start.
        _restart: Callable[[np.random.Generator], float | None] | None = field(init=False)
    else:
        # Their defaults, which also complete a pickle from an older release. All fits share these
        # objects, so they must be replaced and never changed.
        _errors = _uncertainty = _n_parameters = _fitted = _row_names = None
        _efficiency_after = _growth = _planner = _restart = None
        _intervals = _statistics = _curves = _arrays = _roles = _for_refits = {}
        _is_biased = _is_robust = _is_of_deviations = _is_joint = _has_lasting_u = False
        _boundary_tests = _remarks = ()
        _headings = {}
        _filled_in = frozenset()
        _errors_name = ""

    def __post_init__(self) -> None:
        self._flatten()
        for name in ("params", "std_errors", "statistics", "p_values"):
            setattr(self, name, as_numbers(getattr(self, name), f"Estimate.{name}"))
        if self._errors and not self.std_errors:
            errors = self._errors.std_errors()
            self.std_errors = {name: errors.get(name, math.nan) for name in self.params}

        if self.status not in STATUSES:
            raise TypeError(f"Estimate.status must be one of {STATUSES}; got {self.status!r}.")
        self._check_names()

        if self.loglik is not None:
            self.loglik = as_numbers({"loglik": self.loglik}, "Estimate")["loglik"]
        self.notes = as_texts(self.notes)
        self.boundary = as_texts(self.boundary)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each parameter's interval at the level 1 - alpha, as the columns lower and upper."""
        if not 0 < alpha < 1:
            raise InputError(f"{alpha!r} is not valid. For 95% intervals, give 0.05.", "alpha")

        level = 1 - alpha
        if math.isclose(level, LEVEL):
            intervals = self.intervals
        elif self._uncertainty:
            intervals = self._uncertainty.intervals(self.params, level)
        elif self._intervals.keys() & self.params and not isinstance(self._intervals, _FromErrors):
            raise InputError("this fit has its own intervals, at 95% only. Give 0.05.", "alpha")
        else:
            intervals = self._wald_intervals(level)

        rows = [intervals[name] for name in self.params]
        return pd.DataFrame(rows, index=list(self.params), columns=["lower", "upper"])

    def derive(self, expression: str) -> functions.Derived:
        """Estimate a function of the parameters and statistics, such as "a / (1 - b)".

        The result has the ``estimate``, its ``std_error``, and the ``lower`` and ``upper`` ends of
        its 95% interval.
        """
        return self._source().derive(expression)

    def test(self, hypotheses: str | Sequence[str]) -> functions.WaldTest:
        """Test a restriction such as "a + b = 1", or several at once, as in "a = b, c = 0".

        The test agrees with the fit's own intervals. A test that a scale is 0 allows for that being
        the end of its range. The result has the ``statistic``, its ``df`` and the ``p_value``.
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
        """The fitted values for the rows of ``data``, or by default for the fit's own rows.

        For a frontier, they are its height. With ``residuals``, the result is a frame with the
        columns fitted and residual. Under prices(...), the values are of log(cost / last price), or
        with the ``scale`` "response" of log(cost).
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
        names = [each_field.name for each_field in fields(self)]
        return all(is_equal(getattr(self, name), getattr(other, name)) for name in names)

    # ---- The contract

    def _flatten(self) -> None:
        """Replace each array by its points, and remember which they are."""
        for part in ("params", "statistics"):
            values = getattr(self, part)
            if arrays := arrays_in(values, f"Estimate.{part}"):
                setattr(self, part, flattened(values, arrays, f"Estimate.{part}"))
                self._arrays = {**self._arrays, **arrays}
        self.std_errors = flattened(self.std_errors, self._arrays, "Estimate.std_errors")

    def _check_names(self) -> None:
        """Refuse a standard error or an interval of something that the fit does not have."""
        unknown = [name for name in self.std_errors if name not in self.params]
        if unknown:
            raise TypeError(f"Estimate.std_errors must use the names in params; got {unknown}.")

        unknown = [
            name
            for name in self._intervals
            if name not in self.params and name not in self.statistics
        ]
        if unknown:
            raise TypeError(f"Estimate.intervals must use the names in params; got {unknown}.")

    # ---- The parameters and their table

    def _role(self, name: str) -> Role:
        """The role that the model gave a parameter, or else the one that its limits imply."""
        if name in self._roles:
            return self._roles[name]
        if name == "Intercept":  # a formula's constant
            return "level"

        limits = self._errors.limits.get(name, ANY) if self._errors else ANY
        lowest, _ = limits
        if lowest >= 0:
            return "scale" if limits == POSITIVE else "shape"
        return "slope" if limits == ANY else "effect"

    def _identified(self) -> dict[str, float]:
        """The parameters that the fit has a value for."""
        return {name: value for name, value in self.params.items() if math.isfinite(value)}

    def _coefficients(self) -> list[display.Coefficient]:
        """The rows of the fit's table."""
        return table_contents.coefficient_rows(self)

    def _methods(self) -> list[str]:
        """The sentences that say how the table's errors, intervals and p-values were made."""
        return table_contents.method_sentences(self)

    def _errors_sentence(self) -> str:
        """The sentence that says which standard errors the table shows. It may be empty."""
        return table_contents.errors_sentence(self)

    # ---- The likelihood

    def _has_likelihood_of(self, other: Estimate) -> bool:
        """Whether both likelihoods are of the same numbers, so that AIC and BIC can be compared."""
        subject = self._likelihood_of()
        other_subject = other._likelihood_of()
        if subject and other_subject:
            return subject == other_subject

        # With no record of the numbers, only the count of rows and the formulas can tell.
        responses = {self._response_in_formula(), other._response_in_formula()} - {""}
        return self.n_obs == other.n_obs and len(responses) <= 1

    def _likelihood_of(self) -> str | None:
        """A text that tells what the likelihood is of. A fit that was saved has it on record."""
        if not self._fitted:
            return self.model.get("likelihood_of")
        kind = ""
        if self._is_of_deviations:
            kind += "deviations of "
        if self._is_joint:
            kind += "inputs and "
        values = np.sort(self._fitted.response)  # so that the order of the rows does not matter
        return f"{kind}{len(values)} responses, whose squares add up to {values @ values:.9g}"

    def _response_in_formula(self) -> str:
        """The left side of the fit's formula without its spaces, or nothing if it has none."""
        options = self.model.get("options") or {}
        response, _, _ = str(options.get("formula", "")).partition("~")
        return "".join(response.split())

    # ---- Errors and intervals

    def _reported_errors(self) -> Errors:
        """The errors behind ``covariance``, which the fit must have."""
        if self._errors is None:
            raise InputError("this needs the fit's covariance. Give Estimate one, as covariance.")
        return self._errors

    def _shown_errors(self) -> Errors | None:
        """The errors that go with the intervals, if they are not simply the reported ones."""
        if self._uncertainty is None:
            return None
        return self._uncertainty.shown or self._uncertainty.errors

    def _source(self) -> functions.Source:
        """All that ``derive`` and ``test`` need to know of the fit."""
        return functions.Source(
            values={**self.statistics, **self.params},
            intervals=self.intervals,
            reported=self._reported_errors(),
            uncertainty=self._uncertainty,
            statistics=self._statistics,
            boundary_tests=self._boundary_tests,
        )

    def _set_uncertainty(self, uncertainty: Uncertainty) -> None:
        """Make the parameters' intervals and tests come from this source."""
        self._uncertainty = uncertainty
        self._filled_in = frozenset()
        statistic_intervals = {name: self._intervals[name] for name in self._curves}
        self._intervals = uncertainty.intervals(self.params) | statistic_intervals

    def _set_interval(self, statistic: str, curve: IntervalAtLevel) -> None:
        """Give an interval to a statistic that is not a function of the parameters alone."""
        self._curves = {**self._curves, statistic: curve}
        self._intervals = self._intervals | {statistic: curve(LEVEL)}

    def _own_intervals(self) -> dict[str, Interval]:
        """The 95% intervals that may not be simply 1.96 standard errors either way."""
        if self._errors and math.isfinite(self._errors.df):  # even Wald's then use Student's t
            return self._wald_intervals(LEVEL) | self._intervals
        return self._intervals

    def _intervals_at(self, level: float) -> dict[str, Interval]:
        """The intervals for a study with this level.

        Any that an estimator gave as plain numbers are taken to be at that level already.
        """
        from_estimator = {
            name: ends for name, ends in self._intervals.items() if name not in self._filled_in
        }
        intervals = self._wald_intervals(level) | from_estimator
        if self._uncertainty:
            intervals |= self._uncertainty.intervals(self.params, level)
        statistic_curves: dict[str, IntervalAtLevel] = {**self._statistics, **self._curves}
        return intervals | {name: curve(level) for name, curve in statistic_curves.items()}

    def _wald_intervals(self, level: float) -> dict[str, Interval]:
        """Each parameter's estimate, plus and minus so many standard errors."""
        critical_value = critical(level, self._errors.df if self._errors else math.inf)
        intervals = {}
        for name, value in self.params.items():
            half_width = critical_value * self.std_errors.get(name, math.nan)
            intervals[name] = (value - half_width, value + half_width)
        return intervals
