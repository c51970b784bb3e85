"""Looks for a case that breaks a property, and makes it small."""

import contextlib
import itertools
import time
from collections.abc import Collection, Iterator
from dataclasses import replace

import hypothesis
import numpy as np
import pandas as pd
from hypothesis import strategies as st

from simlab.checking.findings import Case, Change, FaultError, NotJudgedError
from simlab.checking.properties import Property
from simlab.checking.trial import CodeError, renumbered

# Usual cases are tried in this many of a study's cells, from each end of its list.
CELLS_AT_EACH_END = 2
# A shrunken sample keeps this many rows, and this many for each parameter. With fewer, a fit may
# be too loosely determined to keep any property.
FEWEST_ROWS, ROWS_FOR_EACH_PARAMETER = 5, 4
# Shrinking may take this many times as long as the search.
TIME_TO_SHRINK = 2.0


class _OutOfTime(BaseException):
    """It passes through hypothesis, which would take any ``Exception`` for a failure."""


class Search:
    """After ``run``, ``failure`` has the smallest failing case that was found, if any was.

    The samples in ``avoided`` have crashed the subject's code before.
    """

    def __init__(self, prop: Property, seconds: float, avoided: Collection[int] = ()) -> None:
        self.prop, self.trial = prop, prop.trial
        self._seconds, self._avoided = seconds, avoided
        self._deadline = 0.0
        self.passed: list[Case] = []
        self.remarks: dict[str, None] = {}
        self.reasons_not_judged: list[str] = []
        self.failure: tuple[Case, FaultError] | None = None
        self._outcomes: dict[str, FaultError | None] = {}

    def run(self) -> None:
        """However short the time, it goes on until a case has been judged or three have not."""
        self._deadline = time.monotonic() + self._seconds
        with contextlib.suppress(_OutOfTime, FaultError):
            for case in self._usual_cases():
                self._attempt(case)
            self._check_time()
            self._drawn_cases()
        if self.failure and self.failure[0].data is not None:
            self._deadline = time.monotonic() + TIME_TO_SHRINK * self._seconds
            with contextlib.suppress(_OutOfTime):
                self._drop_rows()

    def _usual_cases(self) -> Iterator[Case]:
        count = max(len(self.trial.subject.cells), 1)
        ends = range(min(CELLS_AT_EACH_END, count))
        # The last cell comes first, since the first is often a null at which little can go wrong.
        for sample in dict.fromkeys(number for k in ends for number in (count - 1 - k, k)):
            try:
                data = self._data(sample)
                changes = self.prop.usual(data)
            except NotJudgedError as reason:
                self.reasons_not_judged.append(str(reason))
                continue
            yield from (Case(sample, change, data) for change in changes)

    def _drawn_cases(self) -> None:
        @hypothesis.seed(self.trial.seed)
        @hypothesis.settings(
            max_examples=self.prop.most_cases,
            phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
            suppress_health_check=list(hypothesis.HealthCheck),
            verbosity=hypothesis.Verbosity.quiet,
            report_multiple_bugs=False,
            derandomize=False,
            database=None,
            deadline=None,
        )
        @hypothesis.given(self.prop.samples(), st.data())
        def holds(sample: int, draws: st.DataObject) -> None:
            self._check_time()
            try:
                data = self._data(sample)
                changes = self.prop.changes(data)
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
        return self.trial.data(sample) if self.prop.is_of_a_fit else None

    def _attempt(self, case: Case) -> None:
        """Each case is tried once, although hypothesis may ask for it again."""
        key = repr((case.sample, case.change))
        if key not in self._outcomes:
            self._check_time()
            self._outcomes[key] = self._fault_in(case)
            if len(self._outcomes) == 1:  # the first may have waited for a compiler, or for R
                self._deadline = time.monotonic() + self._seconds
        if fault := self._outcomes[key]:
            if self.failure is None:
                self._deadline = time.monotonic() + TIME_TO_SHRINK * self._seconds
            self.failure = case, fault
            raise fault.with_traceback(None)

    def _fault_in(self, case: Case) -> FaultError | None:
        self.trial.announce(case)
        try:
            remark = self.prop.test(case)
        except FaultError as fault:
            return fault
        except NotJudgedError as reason:
            self.reasons_not_judged.append(str(reason))
            return None
        self.passed.append(case)
        if remark:
            self.remarks[remark] = None
        return None

    def _check_time(self) -> None:
        has_answer = self.passed or self.failure or len(self.reasons_not_judged) >= 3
        if has_answer and time.monotonic() >= self._deadline:
            raise _OutOfTime

    def _drop_rows(self) -> None:
        """Leave out ever smaller blocks of firms, for as long as the same fault remains.

        hypothesis shrinks only what it has drawn, and the rows come from a DGP or a file.
        """
        assert self.failure
        fewest = max(FEWEST_ROWS, ROWS_FOR_EACH_PARAMETER * self._count_of_parameters())
        blocks = 2
        while True:
            case = self.failure[0]
            assert case.data is not None
            firms = self.trial.roles(case.data).firms()
            count = firms.max() + 1
            for block in np.array_split(np.arange(count), min(blocks, count)):
                kept = ~np.isin(firms, block)
                if kept.sum() >= fewest and self._still_fails(case, kept):
                    blocks = max(blocks - 1, 2)
                    break
            else:
                if blocks >= count:
                    return
                blocks *= 2

    def _still_fails(self, case: Case, kept: np.ndarray) -> bool:
        assert self.failure and case.data is not None
        self._check_time()
        change = case.change
        if "row" in change:  # it names a row by its position
            if not kept[change["row"]]:
                return False
            change = change | {"row": sum(itertools.islice(kept.tolist(), change["row"]))}
        smaller = replace(case, change=change, data=renumbered(case.data[kept]))
        fault = self._fault_in(smaller)
        if fault is None or fault.kind != self.failure[1].kind:
            return False
        self.failure = smaller, fault
        return True

    def _count_of_parameters(self) -> int:
        assert self.failure and self.failure[0].data is not None
        try:
            return len(self.trial.fit(self.failure[0].data).params)
        except CodeError:
            return 0
