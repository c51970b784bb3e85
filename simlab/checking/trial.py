"""Calls a subject's code as simlab does, and says before each call what is about to run."""

import contextlib
import functools
import re
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError
from dgp.sample import Sample
from dgp.settings import keywords
from simlab.checking.findings import NotJudgedError
from simlab.checking.roles import Roles
from simlab.checking.subjects import Subject
from simlab.engine.global_random import GlobalRandom
from simlab.engine.replication import Replicator, declares, unshared
from simlab.engine.returned_values import checked_estimate, require_finite
from simlab.estimate import Estimate
from simlab.estimate.claims import Claims
from simlab.study.design import Cell, Code
from simlab.study.plugins import BUILT_IN, available, model_behind
from simlab.study.seeds import Streams, generator

# A part of a user's data keeps at least this share of its firms.
SMALLEST_PART = 0.6
_OWN_FRAMES = re.compile(r"simlab[/\\](checking|engine|bridges)[/\\]")


class Call(NamedTuple):
    """A call of some subject's code. ``is_ordinary`` says that nothing was done to the sample."""

    subject: str
    sample: int
    is_ordinary: bool
    is_enlarged: bool = False


class _Fitted(NamedTuple):
    data: pd.DataFrame
    options: Mapping[str, Any] | None
    estimate: Estimate


class CodeError(Exception):
    """The subject's code raised ``error``, or its result broke the contract."""

    def __init__(self, error: BaseException) -> None:
        self.error, self.is_refusal = error, isinstance(error, InputError)
        prefix = "" if self.is_refusal else f"{type(error).__name__}: "
        super().__init__(f"{prefix}{' '.join(str(error).split()):.400}".rstrip("."))

    def traceback(self) -> str:
        """Without simlab's own calls of the code."""
        report = traceback.TracebackException.from_exception(self.error)
        report.stack[:] = [f for f in report.stack if not _OWN_FRAMES.search(f.filename)]
        return "".join(report.format())


class Trial:
    """A subject whose code has just been imported. ``announce`` is told of each call."""

    def __init__(
        self,
        subject: Subject,
        seed: int,
        randomness: GlobalRandom,
        announce: Callable[[Any], None],
    ) -> None:
        self.subject, self.seed, self.announce = subject, seed, announce
        self._randomness = randomness
        self.function = subject.plugin.load()
        self.model = model_behind(self.function)
        # simlab knows the options and the results of a built-in, and of any Model.
        self.is_ours = subject.plugin.digest == BUILT_IN or self.model is not None
        self.claims: Claims = subject.plugin.hook("CLAIMS") or Claims()
        self.takes_rng = declares(self.function, "rng")
        # Whether the latest usual fit warned about its data.
        self.usual_fit_warned = self._has_warned = False
        self._last: _Fitted | None = None
        self._ordinary: dict[int, pd.DataFrame] = {}

    @functools.cached_property
    def dgps(self) -> Replicator:
        """The DGPs of the subject's cells."""
        code = Code(list(self.subject.dgps), tables=self.subject.tables)
        return Replicator(code, self._randomness)

    @property
    def quick_options(self) -> dict[str, Any]:
        """Where many fits are needed, simlab's own estimators leave out their slow intervals."""
        if self.is_ours and "inference" in self.subject.options:
            return self.subject.options | {"inference": "wald"}
        return self.subject.options

    def roles(self, data: pd.DataFrame) -> Roles:
        """What the options say of these columns."""
        return Roles(data, self.quick_options, keywords(self.function))

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream that depends only on the check's seed and on the purpose."""
        return generator(f"check/{self.seed}/{purpose}")

    def draw(self, sample: int, cell: Cell | None = None, is_enlarged: bool = False) -> Sample:
        """A sample of its own cell, unless another is given."""
        cell = cell or self.subject.cell_of(sample)
        streams = Streams(f"check/{self.seed}/{cell.streams.prefix}")
        label = self.subject.dgp_labels[cell.dgp]
        with self.calling(Call(label, sample, is_ordinary=True, is_enlarged=is_enlarged)):
            return self.dgps.draw(replace(cell, streams=streams), sample)

    def data(self, sample: int) -> pd.DataFrame:
        """A DGP's sample, or all or a part of the user's data."""
        if sample not in self._ordinary:
            if len(self._ordinary) > 8:
                self._ordinary.clear()
            self._ordinary[sample] = self._new_data(sample)
        return self._ordinary[sample]

    def fit(
        self,
        data: pd.DataFrame,
        options: Mapping[str, Any] | None = None,
        *,
        call: Call | None = None,
        stream: int = 0,
        copy: bool = True,
    ) -> Estimate:
        """Fits with the same ``stream`` get the same random numbers. It raises ``CodeError``."""
        arguments = dict(self.quick_options if options is None else options)
        if copy:
            data, arguments = data.copy(), unshared(arguments)
        if self.takes_rng:
            arguments["rng"] = self.rng(f"estimator/{stream}")
        if self.subject.data is None:  # a study reseeds the global generators; simlab fit does not
            self._randomness.enter(f"check/{self.seed}/estimator", stream)
        with self.calling(call or Call(self.subject.label, 0, is_ordinary=False)):
            estimate = checked_estimate(self.function(data, **arguments), len(data))
            require_finite(estimate)
        return estimate

    def usual_fit(
        self, data: pd.DataFrame, sample: int, options: Mapping[str, Any] | None = None
    ) -> Estimate:
        """The fit that others are compared with. Without one, a case cannot be judged."""
        if self._last and self._last.data is data and self._last.options == options:
            return self._last.estimate
        is_whole = data is self._ordinary.get(sample)
        try:
            estimate = self.fit(data, options, call=Call(self.subject.label, sample, is_whole))
        except CodeError as error:
            raise NotJudgedError(f"The fit itself failed: {error}.") from None
        if estimate.status == "not_converged":
            raise NotJudgedError("The fit itself did not converge.")
        self._last, self.usual_fit_warned = _Fitted(data, options, estimate), self._has_warned
        return estimate

    @contextlib.contextmanager
    def calling(self, call: Call) -> Iterator[None]:
        """Around each call of the code. Its exceptions become ``CodeError``."""
        self.announce(call)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                yield
            except (Exception, SystemExit) as error:
                raise CodeError(error) from None
        self._has_warned = any(issubclass(warning.category, DataWarning) for warning in caught)

    def _new_data(self, sample: int) -> pd.DataFrame:
        whole = self.subject.data
        if whole is None:
            try:
                return self.draw(sample).data
            except CodeError as error:
                raise NotJudgedError(f"The DGP failed: {error}.") from None
        if sample == 0:
            return renumbered(whole)
        rng, firms = self.rng(f"part/{sample}"), self.roles(whole).firms()
        count = firms.max() + 1
        kept = rng.permutation(count)[: int(count * rng.uniform(SMALLEST_PART, 1))]
        return renumbered(whole[np.isin(firms, kept)])


@contextlib.contextmanager
def trial_of(subject: Subject, seed: int, announce: Callable[[Any], None]) -> Iterator[Trial]:
    """Each one imports the user's files afresh, so it has none of an earlier one's state."""
    randomness = GlobalRandom()
    with contextlib.ExitStack() as stack:
        if subject.data is None:
            stack.enter_context(randomness.installed())
        stack.enter_context(available([subject.plugin, *subject.dgps]))
        yield Trial(subject, seed, randomness, announce)


def renumbered(data: pd.DataFrame) -> pd.DataFrame:
    """With rows counted from 0, as if they had been made so, unless the index holds data."""
    holds_data = any(name is not None and name not in ("line", "row") for name in data.index.names)
    return data if holds_data else data.reset_index(drop=True)
