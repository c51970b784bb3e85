"""Fits an estimator to many samples, at the given size and at a larger one."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dgp.settings import keywords
from simlab.checking.findings import DoesNotApplyError, NotJudgedError
from simlab.checking.subjects import Subject
from simlab.checking.trial import Call, CodeError, Trial, trial_of
from simlab.estimate import Estimate
from simlab.study.design import Cell
from simlab.study.plugins import resolve
from simlab.study.seeds import Streams

# A sample with up to this many rows grows by the first factor, to where large-sample theory should
# hold. A larger one grows by the second, so that its fits do not take too long.
_MOST_ROWS_OF_SMALL_SAMPLE = 250
_GROWTH_IF_SMALL = 16
_GROWTH_OTHERWISE = 4
# These settings are tried first for the one that sets a sample's size.
_LIKELY_SIZE_SETTINGS = ("n", "copies")
# A DGP may drop rows at random, so a setting need bring only this share of the intended rows.
_LEAST_SHARE_OF_GROWTH = 0.7


class Score(NamedTuple):
    """How one fit did on one parameter. What the fit does not give is NaN.

    ``error`` is the estimate less the truth. ``covered`` is 1 if the interval holds the truth, and
    0 if it does not.
    """

    error: float
    std_error: float
    covered: float


class FailedFit(NamedTuple):
    """The number of a sample on which the estimator raised, and what it raised."""

    sample: int
    error: CodeError


@dataclass
class Fits:
    """The fits to ``count`` samples of about ``rows`` rows, as scores for each parameter.

    A fit that raised or did not converge is counted, but has no scores.
    """

    rows: int
    count: int = 0
    scores: dict[str, list[Score]] = field(default_factory=dict)
    first_failure: FailedFit | None = None

    def add_scores(self, estimate: Estimate, truth: Mapping[str, float]) -> None:
        """Score each parameter of a fit that has a finite estimate and a finite true value."""
        for name, value in estimate.params.items():
            true_value = truth.get(name, math.nan)
            if not (math.isfinite(true_value) and math.isfinite(value)):
                continue
            low, high = estimate.intervals[name]
            covered = math.nan if math.isnan(low) else float(low <= true_value <= high)
            score = Score(value - true_value, estimate.std_errors.get(name, math.nan), covered)
            self.scores.setdefault(name, []).append(score)

    def errors(self, name: str) -> np.ndarray:
        """Return a parameter's estimates less the truth."""
        return np.array([score.error for score in self.scores.get(name, [])])

    def std_errors(self, name: str) -> np.ndarray:
        """Return a parameter's standard errors, with NaN where a fit has none."""
        return np.array([score.std_error for score in self.scores.get(name, [])])

    def covered(self, name: str) -> np.ndarray:
        """Return 1 where the interval holds the truth, 0 where it does not, and NaN without one."""
        return np.array([score.covered for score in self.scores.get(name, [])])


class Simulation:
    """The samples of one cell, and of the same cell made ``growth`` times as large.

    ``growth`` is 1 if no setting was found that makes the samples larger.
    """

    def __init__(self, trial: Trial, cell: Cell) -> None:
        self.trial = trial
        self.cell = cell
        self._first_sample = trial.subject.cells.index(cell)

        rows = self._count_rows(cell)
        growth = _GROWTH_IF_SMALL if rows <= _MOST_ROWS_OF_SMALL_SAMPLE else _GROWTH_OTHERWISE
        larger_cell = self._enlarged_cell(rows, growth)
        self._larger_cell = larger_cell or cell
        self.growth = growth if larger_cell else 1

    def fits(
        self, is_larger: bool, options: dict[str, Any], seconds: float, most_samples: int
    ) -> Fits:
        """Fit as many samples as the time allows. No sample is left out or drawn again."""
        cell = self._larger_cell if is_larger else self.cell
        is_enlarged = cell is not self.cell
        n_cells = len(self.trial.subject.cells)
        fits = Fits(self._count_rows(cell))

        deadline = time.monotonic() + seconds
        while fits.count < most_samples and time.monotonic() < deadline:
            number = self._first_sample + fits.count * n_cells  # the samples take the cells in turn
            fits.count += 1
            sample = self.trial.draw_or_give_up(number, cell, is_enlarged)
            call = Call(self.trial.subject.label, number, is_ordinary=True, is_enlarged=is_enlarged)
            try:
                estimate = self.trial.fit(sample.data, options, call=call, stream=number)
            except CodeError as error:
                if fits.first_failure is None:
                    fits.first_failure = FailedFit(number, error)
                continue
            if estimate.status != "not_converged":
                fits.add_scores(estimate, sample.truth)
        return fits

    def _count_rows(self, cell: Cell) -> int:
        """Count the rows of the first sample of this simulation's cell, or of an enlarged one."""
        is_enlarged = cell is not self.cell
        return len(self.trial.draw_or_give_up(self._first_sample, cell, is_enlarged).data)

    def _enlarged_cell(self, rows: int, growth: int) -> Cell | None:
        """Multiply each whole-number setting in turn, until one multiplies the number of rows."""
        simulate = self.trial.subject.dgps[self.cell.dgp].load()
        defaults = {name: parameter.default for name, parameter in keywords(simulate).items()}
        settings = defaults | self.cell.settings
        likeliest_first = sorted(settings, key=lambda name: name not in _LIKELY_SIZE_SETTINGS)

        for name in likeliest_first:
            value = settings[name]
            if type(value) is not int or value <= 0:  # isinstance would let a bool through
                continue
            candidate = replace(
                self.cell,
                settings=self.cell.settings | {name: value * growth},
                streams=Streams(f"{self.cell.streams.prefix}/larger"),
            )
            with contextlib.suppress(NotJudgedError):
                if self._count_rows(candidate) > _LEAST_SHARE_OF_GROWTH * growth * rows:
                    return candidate
        return None


@contextlib.contextmanager
def simulations(trial: Trial) -> Iterator[list[Simulation]]:
    """Set up a simulation of each DGP's last cell or, on a user's data, of the fitted model."""
    if trial.subject.data is None:
        last_cell_of_dgp = {cell.dgp: cell for cell in trial.subject.cells}
        yield [Simulation(trial, cell) for cell in last_cell_of_dgp.values()]
        return

    subject = _subject_on_fitted_model(trial)
    with trial_of(subject, trial.seed, trial.announce) as trial_on_model:
        yield [Simulation(trial_on_model, subject.cells[0])]


def _subject_on_fitted_model(trial: Trial) -> Subject:
    """Fit the user's data, and return the estimator as a subject whose DGP is that fitted model."""
    subject = trial.subject
    estimate = trial.baseline_fit(trial.data(0), 0)
    plan = None
    if trial.is_built_in_or_model and estimate._planner:
        with trial.calling():
            plan = estimate._planner(estimate, subject.options)
    if plan is None:
        raise DoesNotApplyError("This needs samples with a known truth. Check a study that has it.")

    # A plan names a built-in DGP, unless the estimator is a Model that draws its own samples.
    dgp = resolve(plan.dgp, "DGP", Path()) if plan.dgp else replace(subject.plugin, role="DGP")
    settings = plan.settings | {"design": plan.design, "parameters": plan.parameters}
    return replace(
        subject,
        data=None,
        options=plan.options,
        cells=(Cell(0, {}, settings, Streams("fitted")),),
        dgps=(dgp,),
        dgp_labels=(subject.label,),
    )
