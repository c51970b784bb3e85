"""A change of a column's units moves the results as it should.

The code need not say how that is. A column is multiplied by 1, f, f^2 and f^3, and each estimate
must follow one of two laws: it is multiplied by a power of the factor, as a slope or a scale is,
or it is at most quadratic in the factor's log, as the coefficients of a translog are.
"""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from dgp.errors import listing
from simlab.checking.differences import (
    IN_LOGLIK,
    OF_ERROR,
    TOLERANCE,
    Difference,
    allowance,
    differences,
    is_determined,
    moved_row,
    pair_of,
)
from simlab.checking.findings import (
    Case,
    Change,
    DoesNotApplyError,
    FaultError,
    NotJudgedError,
    counted,
)
from simlab.checking.invariances import remark_on_boundary, without_chance
from simlab.checking.properties import Property
from simlab.checking.trial import CodeError
from simlab.estimate import Estimate

# Far enough to show a fixed tolerance or penalty, and not so far that a guard against 0 does.
FACTORS = (10.0, 0.1, 1e4, 1e-4)
STEPS = 3

_CAUSE = (
    "The code may have a fixed tolerance, penalty, bound, rounding or starting value that suits "
    "one size of numbers, or return a variance for a standard error. Standardise inside the fit."
)


class Units(Property):
    """Columns that are added or subtracted share their units, so those may change only together."""

    most_cases = 8

    def usual(self, data: pd.DataFrame) -> list[Change]:
        roles, fixed = self.trial.roles(data), self._fixed(data)
        columns = [c for c in roles.measurements() if not (roles.is_share(c) or c in fixed)]
        if not columns:
            raise DoesNotApplyError("The data have only counts, shares or labels, without units.")
        return [{"column": c, "factor": factor} for factor in (1e-4, 1e4) for c in columns]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        columns = st.sampled_from([change["column"] for change in self.usual(data)])
        return st.fixed_dictionaries({"column": columns, "factor": st.sampled_from(FACTORS)})

    def test(self, case: Case) -> str | None:
        assert case.data is not None
        usual = self.trial.usual_fit(case.data, case.sample)
        roles, column = self.trial.roles(case.data), case.change["column"]
        try:
            return self._require_laws(case, usual, [column]) or remark_on_boundary(usual)
        except FaultError as fault:
            if roles.is_quantity(column) or len(roles.measurements()) < 2:
                raise
            try:
                self._require_laws(case, usual, roles.measurements())
            except (FaultError, NotJudgedError):
                raise fault from None
        return f"The units of {column} can change only with those of the other columns."

    def power(self, passed: Sequence[Case]) -> str:
        columns = listing(dict.fromkeys(case.change["column"] for case in passed), limit=5)
        factors = [case.change["factor"] for case in passed]
        power = (
            f"In {counted(len(passed), 'case')}, with {columns} multiplied by {min(factors):g} to "
            f"{max(factors):g}, nothing was off by {TOLERANCE}."
        )
        assert passed[0].data is not None
        if fixed := self._fixed(passed[0].data):
            return f"{power} With these options it depends on the units of {listing(fixed)}."
        return power

    def _fixed(self, data: pd.DataFrame) -> Collection[str]:
        fixed_units = self.trial.claims.fixed_units
        return fixed_units(data, self.trial.subject.options) if fixed_units else ()

    def _require_laws(self, case: Case, usual: Estimate, columns: list[str]) -> str | None:
        assert case.data is not None
        data, factor = case.data, case.change["factor"]
        wording = f"With {listing(columns)} multiplied by {factor:g}"
        fits = [usual]
        for step in range(1, STEPS + 1):
            scaled = data.copy()
            scaled[columns] = data[columns] * factor ** (step / STEPS)
            try:
                fits.append(self.trial.fit(scaled))
            except CodeError as error:
                if error.is_refusal:  # as it should, for a share
                    raise NotJudgedError(f"It refuses other units: {error}.") from None
                detail = f"With {listing(columns)} in other units, the fit fails: {error}."
                raise FaultError(detail, _CAUSE, "error", error.traceback()) from None
        found = list(_departures(fits, factor))
        if len(columns) == 1:
            found += self._of_unit_free(data, columns[0], fits)
        found, remark = without_chance(self.trial, data, usual, found)
        if found:
            raise FaultError(f"{wording}, {found[0].text}.", _CAUSE, found[0].part)
        return remark

    def _of_unit_free(
        self, data: pd.DataFrame, column: str, fits: list[Estimate]
    ) -> Iterator[Difference]:
        """Efficiencies and tests have no units, unless the column that was scaled holds logs."""
        roles, usual, last = self.trial.roles(data), fits[0], fits[-1]
        is_known = roles.is_quantity(column) or roles.formula is not None
        if not is_known or roles.is_bare_response(column):
            return
        if usual.units is not None and last.units is not None and "efficiency" in usual.units:
            before, after = (
                rows["efficiency"].to_numpy(float) for rows in (usual.units, last.units)
            )
            text = moved_row("efficiency", before, after)
            if text and is_determined("units", "efficiency", usual, last):
                yield Difference("units", text)
        if self.trial.is_ours:  # a user's test may well be of a value that has units
            yield from differences(usual, last, parts=["p_values"])


def _departures(fits: list[Estimate], factor: float) -> Iterator[Difference]:
    if any(fit.status == "not_converged" for fit in fits):
        yield Difference("status", "the fit does not converge")
        return
    for name in fits[0].params:
        if is_determined("params", name, *fits):
            yield from _of_parameter(name, fits, factor)
    logliks = np.array([fit.loglik for fit in fits], dtype=float)
    if np.abs(np.diff(logliks, 2)).max() > 2 * IN_LOGLIK:
        steps = ", ".join(f"{step:.3f}" for step in np.diff(logliks))
        text = f"in three equal steps, the log-likelihood moves by unequal amounts: {steps}"
        yield Difference("loglik", text)


def _of_parameter(name: str, fits: list[Estimate], factor: float) -> Iterator[Difference]:
    if any(name not in fit.params for fit in fits):
        yield Difference("params", f"{name} is missing")
        return
    values = np.array([fit.params[name] for fit in fits])
    allowed = np.array([allowance(fit, name) for fit in fits])
    steps = np.arange(STEPS + 1) / STEPS
    for power in (0, 1, -1, 2, -2):
        expected = factor ** (power * steps)
        if (np.abs(values / expected - values[0]) <= allowed[0] / 10).all():
            yield from _of_error(name, fits, expected[-1], allowed[0] / OF_ERROR)
            return
    if values[0] * values[1] > 0:  # any other power, or one of those with a rougher search
        power_law = values[0] * abs(values[-1] / values[0]) ** steps
        if (np.abs(values - power_law) <= allowed[0] * power_law / values[0]).all():
            return
    # The third difference adds up eight times the error of one fit, at worst.
    if abs(np.diff(values, 3)[0]) > 4 * min(allowed[0], allowed[-1]):
        path = ", ".join(f"{value:.4g}" for value in values)
        text = f"in three equal steps, {name} goes {path}, which no change of units explains"
        yield Difference("params", text)


def _of_error(name: str, fits: list[Estimate], ratio: float, size: float) -> Iterator[Difference]:
    """An estimate that is multiplied by a constant has its error multiplied by the same."""
    usual, last = fits[0], fits[-1]
    if not is_determined("std_errors", name, usual, last) or abs(usual.params[name]) < size / 20:
        return  # a value near 0 follows every power
    if any(name in other.split(":") for other in usual.params if other != name):
        return  # its product with a log moves it, and its error, however small that coefficient is
    expected, error = ratio * usual.std_errors.get(name, math.nan), last.std_errors.get(name, 0.0)
    if expected > 0 and not abs(error - expected) <= OF_ERROR * expected:
        yield Difference(
            "std_errors", f"the standard error of {name} is {pair_of(error, expected)}"
        )
