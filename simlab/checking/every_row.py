"""The property that every row counts: a fit moves when one row's numbers do."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from simlab.checking.differences import ROUNDING
from simlab.checking.findings import Case, Change, FaultError, NotJudgedError, counted
from simlab.checking.properties import Property, detectable_share
from simlab.checking.trial import CodeError
from simlab.estimate import Estimate

# Before a row is called ignored, it takes the values of the extreme rows of this many columns.
# Each costs a fit, so a wide table does not get them all.
_MOST_COLUMNS = 4
# Last, the row moves up and then down by this many times each column's range, past every other row.
_RANGES_TO_MOVE = 2.0
# One row among many moves an estimate very little, so almost any move counts.
_SMALLEST_MOVE = ROUNDING / 1000
# Fewer cases would show only a fit that ignores a large share of its rows, so no share is stated.
_FEWEST_CASES_TO_STATE_SHARE = 10


class EveryRow(Property):
    """Altering any one row moves the fit.

    The row is altered and not removed, since code that skips the last row would then skip another.
    """

    most_cases = 60

    def first_changes(self, data: pd.DataFrame) -> list[Change]:
        # A slice that is off by one loses a row at an end.
        last, first, middle = len(data) - 1, 0, len(data) // 2
        return [{"row": row} for row in dict.fromkeys([last, first, middle])]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        return st.fixed_dictionaries({"row": st.integers(0, len(data) - 1)})

    def test(self, case: Case) -> None:
        assert case.data is not None
        data = case.data
        row = case.change["row"]
        baseline = self.trial.baseline_fit(data, case.sample)
        n_rows_used = baseline.n_obs or len(data)
        admits_leaving_out = self.trial.baseline_warned_of_data and n_rows_used < len(data)
        if not self._columns_to_alter(data):
            raise NotJudgedError("The data have no numbers to alter.")

        for altered in self._alterations(data, row):
            try:
                if _has_moved(baseline, self.trial.fit(altered)):
                    self._require_repeatable(data, baseline)
                    return
            except CodeError:  # so the row was read
                return

        if admits_leaving_out or self._is_unusable(data, row, baseline):
            raise NotJudgedError("The row is incomplete, or the fit says that it leaves rows out.")
        raise FaultError(
            f"The fit is the same whatever the numbers in row {row + 1} of {len(data):,} are.",
            "The code may skip a row by an index that is off by one, use only a part of the data, "
            "or return a stored answer. If it leaves out rows on purpose, skip this property.",
        )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        text = f"The fit moved when a row was altered, in {counted(len(passed), 'case')}."
        if len(passed) < _FEWEST_CASES_TO_STATE_SHARE:
            return f"{text} Another row could be ignored unseen."
        share = detectable_share(len(passed))
        return f"{text} That would show a lost first or last row, or about {share:.0%} of others."

    def _require_repeatable(self, data: pd.DataFrame, baseline: Estimate) -> None:
        """Give up on a user's fit that moves by itself, since its move then shows nothing."""
        if not self.trial.is_built_in_or_model and _has_moved(baseline, self.trial.fit(data)):
            raise NotJudgedError("The fit moves even when no row is altered.")

    def _is_unusable(self, data: pd.DataFrame, row: int, baseline: Estimate) -> bool:
        """Tell whether a row is incomplete, is its firm's only one, or has no prediction."""
        roles = self.trial.roles(data)
        used_columns = roles.named_columns() if roles.formula else list(data.columns)
        is_incomplete = data[used_columns].iloc[row].isna().any()

        firms = roles.firms()
        is_panel = firms.max() + 1 < len(data)
        is_alone = is_panel and np.sum(firms == firms[row]) == 1

        has_no_prediction = baseline.units is not None and baseline.units.iloc[row].isna().all()
        return bool(is_incomplete or is_alone or has_no_prediction)

    def _columns_to_alter(self, data: pd.DataFrame) -> list[str]:
        """List the measured columns, and the numeric ones that an option names.

        Other whole numbers may be labels, so they are altered only if there is nothing else.
        """
        roles = self.trial.roles(data)
        numeric = [
            column
            for column in data.select_dtypes(["number", "bool"])
            if not roles.is_label(str(column))
        ]
        named = [column for column in roles.named_columns() if column in numeric]
        return list(dict.fromkeys([*roles.measurements(), *named])) or numeric

    def _alterations(self, data: pd.DataFrame, row: int) -> Iterator[pd.DataFrame]:
        """Yield copies of the data in which the row is altered ever more boldly.

        The values of other rows come first, since they keep the data valid. But an estimator that
        takes a maximum moves only if the row goes beyond them all.
        """
        columns = self._columns_to_alter(data)
        neighbour = (row + 1) % len(data)
        for donor in [neighbour, *_extreme_rows(data, columns[:_MOST_COLUMNS])]:
            yield self._with_values_of_donor(data, columns, row, donor)
        yield self._with_values_of_donor(data, list(data.columns), row, neighbour)
        yield self._with_row_moved(data, row, _RANGES_TO_MOVE)
        yield self._with_row_moved(data, row, -_RANGES_TO_MOVE)

    def _with_values_of_donor(
        self, data: pd.DataFrame, columns: list[str], row: int, donor: int
    ) -> pd.DataFrame:
        """Copy the data, and give the row the donor row's values in these columns, but no label."""
        roles = self.trial.roles(data)
        altered = data.copy()
        for column in columns:
            if not roles.is_label(str(column)):
                altered.iloc[row, data.columns.get_loc(column)] = data[column].iloc[donor]
        return altered

    def _with_row_moved(self, data: pd.DataFrame, row: int, ranges: float) -> pd.DataFrame:
        """Copy the data, and add to the row this multiple of each measured column's range."""
        altered = data.copy()
        for column in self.trial.roles(data).measurements():
            values = data[column].to_numpy(float, na_value=np.nan, copy=True)
            values[row] += ranges * (np.nanmax(values) - np.nanmin(values))
            altered[column] = values
        return altered


def _extreme_rows(data: pd.DataFrame, columns: list[str]) -> list[int]:
    """List the rows that hold the largest and the smallest value of each column."""
    rows = []
    for column in columns:
        values = data[column].to_numpy(float, na_value=np.nan)
        if not np.isnan(values).all():
            rows += [int(np.nanargmax(values)), int(np.nanargmin(values))]
    return rows


def _has_moved(baseline: Estimate, other: Estimate) -> bool:
    """Tell whether any estimate differs.

    Predictions do not count, since the row's own would move even if the fit had ignored it.
    """
    before = _estimates(baseline)
    after = _estimates(other)
    if before.keys() != after.keys():
        return True
    return not all(
        math.isclose(value, after[name], rel_tol=_SMALLEST_MOVE) for name, value in before.items()
    )


def _estimates(estimate: Estimate) -> dict[str, float]:
    """Return a fit's parameters or, if it has none, its statistics and p-values, without NaNs."""
    numbers = estimate.params or {**estimate.statistics, **estimate.p_values}
    return {name: value for name, value in numbers.items() if not math.isnan(value)}
