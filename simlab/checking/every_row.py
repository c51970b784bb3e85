"""Every row counts: a fit moves when one row's numbers do."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from simlab.checking.differences import ROUNDING
from simlab.checking.findings import Case, Change, FaultError, NotJudgedError, counted
from simlab.checking.properties import Property, share_seen
from simlab.checking.trial import CodeError
from simlab.estimate import Estimate

# A row takes the values of the extreme rows of this many columns, before it is called ignored.
MOST_COLUMNS = 4


class EveryRow(Property):
    """The row is altered and not removed, since code that skips the last row would skip another."""

    most_cases = 60

    def usual(self, data: pd.DataFrame) -> list[Change]:
        """A slice that is off by one loses a row at an end."""
        rows = [len(data) - 1, 0, len(data) // 2]
        return [{"row": row} for row in dict.fromkeys(rows)]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        return st.fixed_dictionaries({"row": st.integers(0, len(data) - 1)})

    def test(self, case: Case) -> None:
        assert case.data is not None
        data, row = case.data, case.change["row"]
        usual = self.trial.usual_fit(data, case.sample)
        has_left_out_rows = self.trial.usual_fit_warned and (usual.n_obs or len(data)) < len(data)
        if not self._columns(data):
            raise NotJudgedError("The data have no numbers to alter.")
        for altered in self._alterations(data, row):
            try:
                if _has_moved(usual, self.trial.fit(altered)):
                    return self._require_repeatable(data, usual)
            except CodeError:  # so the row was read
                return None
        if has_left_out_rows or self._is_unusable(data, row, usual):
            raise NotJudgedError("The row is incomplete, or the fit says that it leaves rows out.")
        raise FaultError(
            f"The fit is the same whatever the numbers in row {row + 1} of {len(data):,} are.",
            "The code may skip a row by an index that is off by one, use only a part of the data, "
            "or return a stored answer. If it leaves out rows on purpose, skip this property.",
        )

    def power(self, passed: Sequence[Case]) -> str:
        count = len(passed)
        power = f"The fit moved when a row was altered, in {counted(count, 'case')}."
        if count < 10:
            return f"{power} Another row could be ignored unseen."
        share = share_seen(count)
        return f"{power} That would show a lost first or last row, or about {share:.0%} of others."

    def _require_repeatable(self, data: pd.DataFrame, usual: Estimate) -> None:
        if not self.trial.is_ours and _has_moved(usual, self.trial.fit(data)):
            raise NotJudgedError("The fit moves even when no row is altered.")

    def _is_unusable(self, data: pd.DataFrame, row: int, usual: Estimate) -> bool:
        """Whether it is incomplete, is its firm's only row, or has no prediction."""
        roles = self.trial.roles(data)
        used = roles.named() if roles.formula else list(data.columns)
        firms = roles.firms()
        is_alone = firms.max() + 1 < len(data) and np.sum(firms == firms[row]) == 1
        is_marked = usual.units is not None and usual.units.iloc[row].isna().all()
        return bool(data[used].iloc[row].isna().any() or is_alone or is_marked)

    def _columns(self, data: pd.DataFrame) -> list[str]:
        """Those to alter. Whole numbers may be labels, unless there are no others."""
        roles = self.trial.roles(data)
        numeric = [c for c in data.select_dtypes(["number", "bool"]) if not roles.is_label(str(c))]
        named = [column for column in roles.named() if column in numeric]
        return list(dict.fromkeys([*roles.measurements(), *named])) or numeric

    def _extreme_rows(self, data: pd.DataFrame) -> list[int]:
        rows = []
        for column in self._columns(data)[:MOST_COLUMNS]:
            values = data[column].to_numpy(float, na_value=np.nan)
            if not np.isnan(values).all():
                rows += [int(np.nanargmax(values)), int(np.nanargmin(values))]
        return rows

    def _alterations(self, data: pd.DataFrame, row: int) -> Iterator[pd.DataFrame]:
        """Other rows' values keep the data valid. A maximum needs a step beyond them all."""
        columns, neighbour = self._columns(data), (row + 1) % len(data)
        for donor in [neighbour, *self._extreme_rows(data)]:
            yield self._with_row_of(data, columns, row, donor)
        yield self._with_row_of(data, list(data.columns), row, neighbour)
        for step in (2.0, -2.0):
            altered = data.copy()
            for column in self.trial.roles(data).measurements():
                values = data[column].to_numpy(float, na_value=np.nan, copy=True)
                values[row] += step * (np.nanmax(values) - np.nanmin(values))
                altered[column] = values
            yield altered

    def _with_row_of(
        self, data: pd.DataFrame, columns: list[str], row: int, donor: int
    ) -> pd.DataFrame:
        roles, altered = self.trial.roles(data), data.copy()
        for column in columns:
            if not roles.is_label(str(column)):
                altered.iloc[row, data.columns.get_loc(column)] = data[column].iloc[donor]
        return altered


def _has_moved(usual: Estimate, other: Estimate) -> bool:
    """A prediction for the row itself moves even if the fit ignored it, so only estimates count."""
    before, after = _estimates(usual), _estimates(other)
    return before.keys() != after.keys() or any(
        not math.isclose(value, after[name], rel_tol=ROUNDING / 1000)
        for name, value in before.items()
    )


def _estimates(estimate: Estimate) -> dict[str, float]:
    numbers = dict(estimate.params or {**estimate.statistics, **estimate.p_values})
    return {name: value for name, value in numbers.items() if not math.isnan(value)}
