"""Looks for a case that breaks an exact property, and makes that case small."""

import contextlib
import time
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import hypothesis
import numpy as np
import pandas as pd
from hypothesis import strategies as st

from simlab.checking.findings import Case, Change, FaultError, NotJudgedError
from simlab.checking.properties import Property
from simlab.checking.trial import CodeError, renumbered

# The first changes are tried in this many of a study's cells, from each end of its list, where a
# grid has its extreme values.
_CELLS_AT_EACH_END = 2
# A shrunken sample keeps this many rows, and this many for each parameter. With fewer, a fit may
# be too loosely determined to keep any property.
_FEWEST_ROWS = 5
_ROWS_FOR_EACH_PARAMETER = 4
# Shrinking may take this many times as long as the search, since a failure is worth more time.
_TIME_TO_SHRINK = 2.0
# Out of time and without a verdict, the search gives up after this many cases that said nothing.
_UNJUDGED_CASES_TO_GIVE_UP = 3


class Failure(NamedTuple):
    """A case that breaks a property, and the fault that it shows."""

    case: Case
    fault: FaultError


class _OutOfTime(BaseException):
    """Ends a search. It is no ``Exception``, because hypothesis would take that for a failure."""


class Search:
    """A search of about ``seconds``. It leaves out the ``avoided`` samples, which crash the code.

    After ``run``, ``failure`` has the smallest failing case that was found, if any was. ``passed``
    has the cases that passed, and ``remarks`` what the property said of them, without repeats.
    """

    def __init__(
        self, exact_property: Property, seconds: float, avoided: Collection[int] = ()
    ) -> None:
        self.property = exact_property
        self._trial = exact_property.trial
        self._seconds = seconds
        self._avoided = avoided
        self._deadline = 0.0
        self._fault_of_tried_case: dict[str, FaultError | None] = {}

        self.passed: list[Case] = []
        self.remarks: list[str] = []
        self.reasons_not_judged: list[str] = []
        self.failure: Failure | None = None

    def run(self) -> None:
        """Try cases until one fails or the time is up, and then shrink any failure.

        However short the time, it goes on until one case has been judged or a few could not be.
        """
        self._allow(self._seconds)
        with contextlib.suppress(_OutOfTime, FaultError):
            for case in self._first_cases():
                self._attempt(case)
            self._check_time()
            self._attempt_drawn_cases()

        if self.failure and self.failure.case.data is not None:
            self._allow(_TIME_TO_SHRINK * self._seconds)
            with contextlib.suppress(_OutOfTime):
                self._drop_rows()

    # ---- Finding a failure

    def _first_cases(self) -> Iterator[Case]:
        """Yield the property's first changes, on a sample from each cell at the study's ends."""
        for sample in _cells_at_ends(max(len(self._trial.subject.cells), 1)):
            try:
                data = self._data(sample)
                changes = self.property.first_changes(data)
            except NotJudgedError as reason:
                self.reasons_not_judged.append(str(reason))
                continue
            for change in changes:
                yield Case(sample, change, data)

    def _attempt_drawn_cases(self) -> None:
        """Let hypothesis draw samples and changes. It also shrinks those of a case that fails."""

        @hypothesis.seed(self._trial.seed)
        @hypothesis.settings(
            max_examples=self.property.most_cases,
            phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
            suppress_health_check=list(hypothesis.HealthCheck),
            verbosity=hypothesis.Verbosity.quiet,
            report_multiple_bugs=False,
            derandomize=False,
            database=None,
            deadline=None,
        )
        @hypothesis.given(self.property.samples(), st.data())
        def holds(sample: int, draws: st.DataObject) -> None:
            self._check_time()
            try:
                data = self._data(sample)
                changes = self.property.changes(data)
            except NotJudgedError as reason:
                self.reasons_not_judged.append(str(reason))
                return
            change: Change = draws.draw(changes)
            self._attempt(Case(sample, change, data))

        # Code that does not repeat itself fails only now and then, but a failure is one still.
        with contextlib.suppress(hypothesis.errors.Flaky):
            holds()

    def _data(self, sample: int) -> pd.DataFrame | None:
        if sample in self._avoided:
            raise NotJudgedError("Its code crashed or hung on the sample.")
        return self._trial.data(sample) if self.property.needs_data else None

    def _attempt(self, case: Case) -> None:
        """Raise the case's fault, if it has one.

        Each case is tried only once, although hypothesis may ask for it again.
        """
        key = repr((case.sample, case.change))
        if key not in self._fault_of_tried_case:
            self._check_time()
            is_first_case = not self._fault_of_tried_case
            self._fault_of_tried_case[key] = self._fault_in(case)
            if is_first_case:  # it may have waited for a compiler, or for R, so restart the clock
                self._allow(self._seconds)

        fault = self._fault_of_tried_case[key]
        if fault is None:
            return
        if self.failure is None:
            self._allow(_TIME_TO_SHRINK * self._seconds)
        self.failure = Failure(case, fault)
        raise fault.with_traceback(None)

    def _fault_in(self, case: Case) -> FaultError | None:
        """Test a case and return its fault. Without one, record its pass or why it said nothing."""
        self._trial.announce(case)
        try:
            remark = self.property.test(case)
        except FaultError as fault:
            return fault
        except NotJudgedError as reason:
            self.reasons_not_judged.append(str(reason))
            return None
        self.passed.append(case)
        if remark and remark not in self.remarks:
            self.remarks.append(remark)
        return None

    # ---- Keeping time

    def _allow(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds

    def _check_time(self) -> None:
        """End the search if its time is up and it has something to report."""
        has_given_up = len(self.reasons_not_judged) >= _UNJUDGED_CASES_TO_GIVE_UP
        has_answer = self.passed or self.failure or has_given_up
        if has_answer and time.monotonic() >= self._deadline:
            raise _OutOfTime

    # ---- Shrinking the rows of a failure

    def _drop_rows(self) -> None:
        """Leave out ever smaller blocks of firms, for as long as the same fault remains.

        hypothesis shrinks only what it has drawn, and the rows come from a DGP or a file.
        """
        assert self.failure
        n_parameters = self._count_parameters(self.failure.case.data)
        fewest_rows = max(_FEWEST_ROWS, _ROWS_FOR_EACH_PARAMETER * n_parameters)
        n_blocks = 2
        while True:
            firms = self._trial.roles(self.failure.case.data).firms()
            n_firms = firms.max() + 1
            if self._drop_one_block(firms, min(n_blocks, n_firms), fewest_rows):
                n_blocks = max(n_blocks - 1, 2)
            elif n_blocks < n_firms:
                n_blocks *= 2
            else:
                return

    def _drop_one_block(self, firms: np.ndarray, n_blocks: int, fewest_rows: int) -> bool:
        """Drop the first block of firms without which the fault remains. Tell whether any did."""
        for block in np.array_split(np.arange(firms.max() + 1), n_blocks):
            is_kept = ~np.isin(firms, block)
            if is_kept.sum() >= fewest_rows and self._shrink_to(is_kept):
                return True
        return False

    def _shrink_to(self, is_kept: np.ndarray) -> bool:
        """Cut the failure down to these rows if they show the same fault. Tell whether they do."""
        assert self.failure and self.failure.case.data is not None
        self._check_time()
        change = self.failure.case.change
        if "row" in change:  # the change names a row by its position, which moves
            row = change["row"]
            if not is_kept[row]:
                return False
            change = change | {"row": int(is_kept[:row].sum())}

        fewer_rows = renumbered(self.failure.case.data[is_kept])
        smaller_case = replace(self.failure.case, change=change, data=fewer_rows)
        fault = self._fault_in(smaller_case)
        if fault is None or fault.kind != self.failure.fault.kind:
            return False
        self.failure = Failure(smaller_case, fault)
        return True

    def _count_parameters(self, data: pd.DataFrame) -> int:
        """Count the parameters of a fit to these data, or return 0 if it fails."""
        try:
            return len(self._trial.fit(data).params)
        except CodeError:
            return 0


def _cells_at_ends(n_cells: int) -> list[int]:
    """List the positions of the cells at both ends of a study, without repeats.

    The last cell comes first, since the first is often a null at which little can go wrong.

    >>> _cells_at_ends(10), _cells_at_ends(1)
    ([9, 0, 8, 1], [0])
    """
    positions = []
    for offset in range(min(_CELLS_AT_EACH_END, n_cells)):
        positions += [n_cells - 1 - offset, offset]
    return list(dict.fromkeys(positions))
