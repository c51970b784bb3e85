"""Calls a subject's code as simlab does, and announces each call before it runs.

If the process then dies, the last announcement tells the runner whose code was running.
"""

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

# A part of a user's data keeps at least this share of its firms, so that it can still be fitted.
_SMALLEST_PART = 0.6
# A search returns to a few samples often. Beyond this many they are forgotten, to save memory.
_MOST_CACHED_SAMPLES = 8
# An exception's message may hold a whole table, and a finding quotes only its start.
_LONGEST_MESSAGE = 400
_HARNESS_FILES = re.compile(r"simlab[/\\](checking|engine|bridges)[/\\]")
# An index with one of these names only counts the rows of a file.
_ROW_COUNTER_NAMES = (None, "line", "row")


class Call(NamedTuple):
    """A call of the code of the subject with this label, on the sample with this number.

    ``is_ordinary`` says that no property has changed the sample. ``is_enlarged`` says that it is
    larger than the study's own.
    """

    subject: str
    sample: int
    is_ordinary: bool
    is_enlarged: bool = False


class _Baseline(NamedTuple):
    data: pd.DataFrame
    options: Mapping[str, Any] | None
    estimate: Estimate


class CodeError(Exception):
    """The subject's code raised ``error``, or its result broke the contract.

    ``is_refusal`` says that the code turned its input down on purpose, with an ``InputError``.
    """

    def __init__(self, error: BaseException) -> None:
        self.error = error
        self.is_refusal = isinstance(error, InputError)
        message = " ".join(str(error).split())[:_LONGEST_MESSAGE]
        if not self.is_refusal:
            message = f"{type(error).__name__}: {message}"
        super().__init__(message.rstrip("."))

    def traceback(self) -> str:
        """Format the traceback, without the frames in which simlab calls the code."""
        report = traceback.TracebackException.from_exception(self.error)
        report.stack[:] = [
            frame for frame in report.stack if not _HARNESS_FILES.search(frame.filename)
        ]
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
        self.subject = subject
        self.seed = seed
        self.announce = announce
        self._randomness = randomness

        self.function = subject.plugin.load()
        self.model = model_behind(self.function)
        # simlab knows what the options and the results of these mean, so it can ask more of them.
        self.is_built_in_or_model = subject.plugin.digest == BUILT_IN or self.model is not None
        self.claims: Claims = subject.plugin.hook("CLAIMS") or Claims()
        self.takes_rng = declares(self.function, "rng")

        self.baseline_warned_of_data = False
        self._last_call_warned_of_data = False
        self._last_baseline: _Baseline | None = None
        self._cached_samples: dict[int, pd.DataFrame] = {}

    @functools.cached_property
    def _replicator(self) -> Replicator:
        """The engine's own way to draw from the DGPs of the subject's cells."""
        code = Code(list(self.subject.dgps), tables=self.subject.tables)
        return Replicator(code, self._randomness)

    @property
    def quick_options(self) -> dict[str, Any]:
        """The subject's options, without simlab's slow intervals, for when there are many fits."""
        if self.is_built_in_or_model and "inference" in self.subject.options:
            return self.subject.options | {"inference": "wald"}
        return self.subject.options

    def roles(self, data: pd.DataFrame) -> Roles:
        """Return what the estimator's options say about the columns of these data."""
        return Roles(data, self.quick_options, keywords(self.function))

    def rng(self, purpose: str) -> np.random.Generator:
        """Return a stream that depends only on the check's seed and on the purpose."""
        return generator(f"check/{self.seed}/{purpose}")

    def draw(self, sample: int, cell: Cell | None = None, is_enlarged: bool = False) -> Sample:
        """Draw the sample with this number, from its own cell unless another is given.

        Raise ``CodeError`` if the DGP fails.
        """
        cell = cell or self.subject.cell_of(sample)
        streams = Streams(f"check/{self.seed}/{cell.streams.prefix}")
        label = self.subject.dgp_labels[cell.dgp]
        with self.calling(Call(label, sample, is_ordinary=True, is_enlarged=is_enlarged)):
            return self._replicator.draw(replace(cell, streams=streams), sample)

    def draw_or_give_up(
        self, sample: int, cell: Cell | None = None, is_enlarged: bool = False
    ) -> Sample:
        """Draw as ``draw`` does, for a property that cannot be judged if the DGP fails."""
        try:
            return self.draw(sample, cell, is_enlarged)
        except CodeError as error:
            raise NotJudgedError(f"The DGP failed: {error}.") from None

    def data(self, sample: int) -> pd.DataFrame:
        """Return the rows of a sample: a DGP's draw, or all or a part of the user's data."""
        if sample not in self._cached_samples:
            if len(self._cached_samples) > _MOST_CACHED_SAMPLES:
                self._cached_samples.clear()
            self._cached_samples[sample] = self._new_data(sample)
        return self._cached_samples[sample]

    def fit(
        self,
        data: pd.DataFrame,
        options: Mapping[str, Any] | None = None,
        *,
        call: Call | None = None,
        stream: int = 0,
        copy: bool = True,
    ) -> Estimate:
        """Fit the estimator, by default with the quick options. Raise ``CodeError`` if it fails.

        Fits with the same ``stream`` get the same random numbers. ``call`` is announced, and is by
        default one on a changed sample. Without ``copy``, the code gets the caller's own objects.
        """
        arguments = dict(self.quick_options if options is None else options)
        if copy:
            data = data.copy()
            arguments = unshared(arguments)
        if self.takes_rng:
            arguments["rng"] = self.rng(f"estimator/{stream}")
        if self.subject.data is None:  # a study reseeds the global generators; simlab fit does not
            self._randomness.enter(f"check/{self.seed}/estimator", stream)

        with self.calling(call):
            estimate = checked_estimate(self.function(data, **arguments), len(data))
            require_finite(estimate)
        return estimate

    def baseline_fit(
        self, data: pd.DataFrame, sample: int, options: Mapping[str, Any] | None = None
    ) -> Estimate:
        """Return the fit that others are compared with. Without one, a case cannot be judged.

        The latest is kept, since many cases in a row may change the same sample.
        """
        last = self._last_baseline
        if last and last.data is data and last.options == options:
            return last.estimate

        is_ordinary = data is self._cached_samples.get(sample)
        try:
            estimate = self.fit(data, options, call=Call(self.subject.label, sample, is_ordinary))
        except CodeError as error:
            raise NotJudgedError(f"The fit itself failed: {error}.") from None
        if estimate.status == "not_converged":
            raise NotJudgedError("The fit itself did not converge.")

        self._last_baseline = _Baseline(data, options, estimate)
        self.baseline_warned_of_data = self._last_call_warned_of_data
        return estimate

    @contextlib.contextmanager
    def calling(self, call: Call | None = None) -> Iterator[None]:
        """Announce a call of the code, and turn its exceptions into ``CodeError``.

        By default the call is of the subject's own code, and not on an ordinary sample.
        """
        self.announce(call or Call(self.subject.label, 0, is_ordinary=False))
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                yield
            except (Exception, SystemExit) as error:
                raise CodeError(error) from None
        self._last_call_warned_of_data = any(
            issubclass(warning.category, DataWarning) for warning in caught
        )

    def _new_data(self, sample: int) -> pd.DataFrame:
        """Draw a sample from the DGP, or else choose some of the user's firms at random."""
        all_rows = self.subject.data
        if all_rows is None:
            return self.draw_or_give_up(sample).data
        if sample == 0:
            return renumbered(all_rows)

        firms = self.roles(all_rows).firms()
        n_firms = firms.max() + 1
        rng = self.rng(f"part/{sample}")
        shuffled_firms = rng.permutation(n_firms)
        n_chosen = int(n_firms * rng.uniform(_SMALLEST_PART, 1))
        return renumbered(all_rows[np.isin(firms, shuffled_firms[:n_chosen])])


@contextlib.contextmanager
def trial_of(subject: Subject, seed: int, announce: Callable[[Any], None]) -> Iterator[Trial]:
    """Start a trial. It imports the user's files afresh, so it has no state of an earlier one."""
    randomness = GlobalRandom()
    with contextlib.ExitStack() as stack:
        if subject.data is None:
            stack.enter_context(randomness.installed())
        stack.enter_context(available([subject.plugin, *subject.dgps]))
        yield Trial(subject, seed, randomness, announce)


def renumbered(data: pd.DataFrame) -> pd.DataFrame:
    """Count the rows from 0, as if they were made in this order, unless the index holds data."""
    only_counts_rows = all(name in _ROW_COUNTER_NAMES for name in data.index.names)
    return data.reset_index(drop=True) if only_counts_rows else data
