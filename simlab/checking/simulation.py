"""Fits an estimator to many samples, at the given size and at a larger one."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dgp.settings import keywords
from simlab.checking.findings import DoesNotApplyError, NotJudgedError
from simlab.checking.trial import Call, CodeError, Trial, trial_of
from simlab.study.design import Cell
from simlab.study.plugins import resolve
from simlab.study.seeds import Streams

MOST_SAMPLES = 1000
# A sample with up to this many rows grows by the first factor, and a larger one by the second.
SMALL_SAMPLE, GROWTH_IF_SMALL, GROWTH_OTHERWISE = 250, 16, 4
# These settings are tried first for the one that sets a sample's size.
SIZES = ("n", "copies")


@dataclass
class Fits:
    """For each parameter, a row for each sample: error, standard error, and whether it was covered.

    A fit that failed has no row, but is in ``count``. ``failure`` has the first that raised.
    """

    rows: int
    count: int = 0
    results: dict[str, list[tuple[float, float, float]]] = field(default_factory=dict)
    failure: tuple[int, CodeError] | None = None

    def column(self, name: str, position: int) -> np.ndarray:
        """One of those three numbers, for each sample that has the parameter."""
        return np.array([result[position] for result in self.results.get(name, [])])

    def errors(self, name: str) -> np.ndarray:
        """The estimates less the truth."""
        return self.column(name, 0)

    def std_errors(self, name: str) -> np.ndarray:
        """With NaN where a fit has none."""
        return self.column(name, 1)

    def covered(self, name: str) -> np.ndarray:
        """1 where the interval holds the truth, 0 where it does not, and NaN without one."""
        return self.column(name, 2)


class Simulation:
    """The samples of one cell. ``growth`` is 1 if no setting was found that makes them larger."""

    def __init__(self, trial: Trial, cell: Cell) -> None:
        self.trial, self.cell = trial, cell
        self.rows = self._rows_with(cell)
        self.growth = GROWTH_IF_SMALL if self.rows <= SMALL_SAMPLE else GROWTH_OTHERWISE
        self.larger_cell = self._larger()
        if self.larger_cell is cell:
            self.growth = 1

    def fits(self, is_larger: bool, options: dict[str, Any], seconds: float, most: int) -> Fits:
        """As many as the time allows, up to ``most``. No sample is left out or drawn again."""
        cell = self.larger_cell if is_larger else self.cell
        is_enlarged = cell is not self.cell
        fits = Fits(self._rows_with(cell))
        cells = self.trial.subject.cells
        deadline = time.monotonic() + seconds
        while fits.count < most and time.monotonic() < deadline:
            number = cells.index(self.cell) + fits.count * len(cells)  # one of this cell's own
            fits.count += 1
            try:
                sample = self.trial.draw(number, cell, is_enlarged)
            except CodeError as error:
                raise NotJudgedError(f"The DGP failed: {error}.") from None
            call = Call(self.trial.subject.label, number, True, is_enlarged)
            try:
                estimate = self.trial.fit(sample.data, options, call=call, stream=number)
            except CodeError as error:
                fits.failure = fits.failure or (number, error)
                continue
            if estimate.status == "not_converged":
                continue
            for name, value in estimate.params.items():
                truth = sample.truth.get(name, math.nan)
                if math.isfinite(truth) and math.isfinite(value):
                    low, high = estimate.intervals[name]
                    covered = math.nan if math.isnan(low) else float(low <= truth <= high)
                    result = value - truth, estimate.std_errors.get(name, math.nan), covered
                    fits.results.setdefault(name, []).append(result)
        return fits

    def _rows_with(self, cell: Cell) -> int:
        try:
            number = self.trial.subject.cells.index(self.cell)
            return len(self.trial.draw(number, cell, is_enlarged=cell is not self.cell).data)
        except CodeError as error:
            raise NotJudgedError(f"The DGP failed: {error}.") from None

    def _larger(self) -> Cell:
        """With the first whole-number setting multiplied that multiplies the rows."""
        simulate = self.trial.subject.dgps[self.cell.dgp].load()
        defaults = {name: parameter.default for name, parameter in keywords(simulate).items()}
        settings = defaults | self.cell.settings
        for name in sorted(settings, key=lambda name: name not in SIZES):
            if type(settings[name]) is int and settings[name] > 0:
                larger = replace(
                    self.cell,
                    settings=self.cell.settings | {name: settings[name] * self.growth},
                    streams=Streams(f"{self.cell.streams.prefix}/larger"),
                )
                with contextlib.suppress(NotJudgedError):
                    if self._rows_with(larger) > 0.7 * self.growth * self.rows:
                        return larger
        return self.cell


@contextlib.contextmanager
def simulations(trial: Trial) -> Iterator[list[Simulation]]:
    """One for the last cell of each DGP or, on a user's data, one of the fit's own model."""
    subject = trial.subject
    if subject.data is None:
        last_cells = {cell.dgp: cell for cell in subject.cells}
        yield [Simulation(trial, cell) for cell in last_cells.values()]
        return
    estimate = trial.usual_fit(trial.data(0), 0)
    plan = None
    if trial.is_ours and estimate._planner:
        with trial.calling(Call(subject.label, 0, is_ordinary=False)):
            plan = estimate._planner(estimate, subject.options)
    if plan is None:
        raise DoesNotApplyError("This needs samples with a known truth. Check a study that has it.")
    dgp = resolve(plan.dgp, "DGP", Path()) if plan.dgp else replace(subject.plugin, role="DGP")
    settings = plan.settings | {"design": plan.design, "parameters": plan.parameters}
    of_model = replace(
        subject,
        data=None,
        options=plan.options,
        cells=(Cell(0, {}, settings, Streams("fitted")),),
        dgps=(dgp,),
        dgp_labels=(subject.label,),
    )
    with trial_of(of_model, trial.seed, trial.announce) as drawing:
        yield [Simulation(drawing, of_model.cells[0])]
