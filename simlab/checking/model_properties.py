"""What the density, the sampler and the derivatives of a ``simlab.Model`` must do."""

import contextlib
import functools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from dgp.errors import InputError
from simlab.checking import densities
from simlab.checking.findings import (
    Case,
    Change,
    DoesNotApplyError,
    FaultError,
    NotJudgedError,
    counted,
)
from simlab.checking.fit_properties import fault_of
from simlab.checking.properties import Property
from simlab.checking.trial import Call, CodeError, Trial
from simlab.inference.regression import Regression
from simlab.likelihood.users.calls import Calls

# How far the total may be from 1. A pole or a jump costs the integral about a tenth of this.
TOTAL_WITHIN = 0.002
DRAWS = 100_000
# By the inequality of Dvoretzky, Kiefer and Wolfowitz, so many true draws stray this far from
# their distribution function with a chance below one in a hundred million.
LARGEST_GAP = 0.01
# A derivative may be off by this share, in all but a few rows, which may lie on a kink.
DERIVATIVE_WITHIN, ROWS_ON_KINKS = 1e-3, 0.02
# How far from the usual values a parameter is tried, on the scale of its link.
MOVES = (0.0, 0.4, -0.4, 0.9, -0.9)


class _OfModel(Property):
    """A case moves each parameter away from its fitted value, or from its usual one."""

    is_of_a_fit = False
    most_cases = 10

    def __init__(self, trial: Trial) -> None:
        super().__init__(trial)
        assert trial.model
        self.calls = Calls(trial.model)

    def samples(self) -> st.SearchStrategy[int]:
        return st.just(0)

    def usual(self, data: pd.DataFrame) -> list[Change]:
        """A slip may not show where a parameter is 1, or where two are equal."""
        centre = self._centre[0]
        uneven = [MOVES[1 + place % 4] for place in range(len(centre))]
        return [self._moved(uneven), self._moved([0.0] * len(centre))]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        size = len(self._centre[0])
        return st.lists(st.sampled_from(MOVES), min_size=size, max_size=size).map(self._moved)

    def arguments(self, values: Change, count: int) -> dict[str, np.ndarray]:
        """The same values for so many rows."""
        return {name: np.full(count, float(value)) for name, value in values.items()}

    def logpdf(self, y: np.ndarray, values: Change) -> np.ndarray:
        """It raises ``CodeError``."""
        with self.calling():
            return self.calls.logpdf(y, self.arguments(values, len(y)))

    def responses(self, values: Change) -> np.ndarray:
        """The model's own draws if it can draw, and else those of the data."""
        if self.calls.has("draw"):
            with contextlib.suppress(CodeError):  # the sampler's own property reports that
                return self.draws(values)
        if self._centre[1] is None:
            raise NotJudgedError("There are no responses, from the data or from the model.")
        return self._centre[1]

    def draws(self, values: Change) -> np.ndarray:
        """It raises ``CodeError``."""
        with self.calling():
            return self.calls.draw(self.trial.rng("draws"), self.arguments(values, DRAWS))[0]

    def cumulative(self, values: Change, responses: np.ndarray) -> densities.Cumulative:
        """Over the range of responses on which the total is nearest to 1."""

        def density(y: np.ndarray) -> np.ndarray:
            heights = np.exp(self.logpdf(y, values))
            return np.where(np.isfinite(heights), heights, 0.0)

        readings = []
        try:
            for reading in densities.readings(density, responses, values["xb"]):
                readings.append(reading)
                if abs(reading.total - 1) < TOTAL_WITHIN:
                    break
        except CodeError as error:
            raise NotJudgedError(f"The density cannot be evaluated everywhere: {error}.") from None
        return min(readings, key=lambda reading: abs(math.log(max(reading.total, 1e-300))))

    def calling(self) -> contextlib.AbstractContextManager[None]:
        """Around each call of the model."""
        return self.trial.calling(Call(self.trial.subject.label, 0, is_ordinary=False))

    def _moved(self, moves: list[float]) -> Change:
        values = {}
        for (name, value), move in zip(self._centre[0].items(), moves, strict=True):
            if name == "xb":
                values[name] = value + move * 0.1 * max(abs(value), 1.0)
            else:
                link = self.calls.ranges[name].link
                values[name] = float(link.value(link.inverse(np.array(value)) + move))
        return values

    @functools.cached_property
    def _centre(self) -> tuple[dict[str, float], np.ndarray | None]:
        """Typical values of xb and of the parameters, and the responses of a sample."""
        subject = self.trial.subject
        centre = {"xb": 0.5} | {name: kind.usual for name, kind in self.calls.ranges.items()}
        known: dict[str, float] = {}
        responses = None
        with contextlib.suppress(CodeError, NotJudgedError, InputError):
            if subject.plugin.role == "DGP":
                known = dict(self.trial.draw(0).truth)
            else:
                data = self.trial.data(0)
                responses = Regression(data, subject.options["formula"]).y
                estimate = self.trial.usual_fit(data, 0)
                known = {**estimate.params, "xb": float(estimate.predict().median())}
        for name, kind in self.calls.ranges.items():
            low, high = kind.link.limits
            # At the very end of its range, a parameter cannot be moved on the scale of its link.
            if name in known and not low + 1e-6 < known[name] < high - 1e-6:
                del known[name]
        return {name: known.get(name, usual) for name, usual in centre.items()}, responses


def _at(values: Change) -> str:
    return "At " + ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


class IntegratesToOne(_OfModel):
    """The density integrates to 1."""

    def test(self, case: Case) -> None:
        cumulative = self.cumulative(case.change, self.responses(case.change))
        if not abs(cumulative.total - 1) < TOTAL_WITHIN:
            raise FaultError(
                f"{_at(case.change)}, the density adds up to {cumulative.total:.4g} over "
                f"{cumulative.where}.",
                "logpdf may lack a constant, or a term such as -log(scale). A missing constant "
                "spoils AIC and comparisons, and a missing term the estimates.",
            )

    def power(self, passed: Sequence[Case]) -> str:
        return f"At {counted(len(passed), 'point')}, the total was within {TOTAL_WITHIN:g} of 1."


class SamplerFollowsDensity(_OfModel):
    """``draw`` gives responses with the density of ``logpdf``."""

    def usual(self, data: pd.DataFrame) -> list[Change]:
        if not self.calls.has("draw"):
            raise DoesNotApplyError("The model has no method draw.")
        return super().usual(data)

    def test(self, case: Case) -> None:
        try:
            draws = self.draws(case.change)
        except CodeError as error:
            raise fault_of(error, _at(case.change)) from None
        cumulative = self.cumulative(case.change, draws)
        if not 0 < cumulative.total < math.inf:
            raise NotJudgedError("The density has no finite total.")
        values, counts = np.unique(draws, return_counts=True)
        drawn, expected = np.cumsum(counts) / DRAWS, cumulative.share_up_to(values)
        place = np.abs(drawn - expected).argmax()
        if abs(drawn[place] - expected[place]) > LARGEST_GAP:
            raise FaultError(
                f"{_at(case.change)}, {drawn[place]:.1%} of the draws are at most "
                f"{values[place]:.4g}, where the density has {expected[place]:.1%}.",
                "draw and logpdf may differ in a sign, or in what a parameter means: a rate or a "
                "scale, a variance or a standard deviation.",
            )

    def power(self, passed: Sequence[Case]) -> str:
        return (
            f"At {counted(len(passed), 'point')}, the distribution function of {DRAWS:,} draws was "
            f"within {LARGEST_GAP:g} of the density's."
        )


class Derivatives(_OfModel):
    """The derivatives that a model gives match differences of its log density."""

    def usual(self, data: pd.DataFrame) -> list[Change]:
        if not self.calls.has("derivatives"):
            raise DoesNotApplyError("The model gives no derivatives.")
        return super().usual(data)

    def test(self, case: Case) -> None:
        values = case.change
        y = self.responses(values)[:1000]
        try:
            with self.calling():
                given = self.calls.columns("derivatives", y, self.arguments(values, len(y)))
                self.calls.require_known(given, "derivatives")
            differences = {name: self._difference(y, values, name) for name in given}
        except CodeError as error:
            raise fault_of(error, _at(values)) from None
        for name, expected in differences.items():
            rows = np.flatnonzero(np.isfinite(expected))
            if not len(rows):
                raise NotJudgedError("The log density is not finite near these values.")
            sizes = np.abs(expected[rows])
            allowed = DERIVATIVE_WITHIN * (sizes + 0.1 * np.median(sizes)) + 1e-9
            excess = np.nan_to_num(np.abs(given[name] - expected)[rows] / allowed, nan=np.inf)
            if np.mean(excess > 1) > ROWS_ON_KINKS:
                row = rows[excess.argmax()]
                raise FaultError(
                    f"{_at(values)} and y = {y[row]:.4g}, the derivative in {name} is "
                    f"{given[name][row]:.4g}, but differences give {expected[row]:.4g}.",
                    "It may have a wrong sign, lack a factor of the chain rule, or be taken in "
                    f"the parameter's log. Mend it, or leave {name} out of derivatives.",
                )

    def power(self, passed: Sequence[Case]) -> str:
        return (
            f"At {counted(len(passed), 'point')}, they were within {DERIVATIVE_WITHIN:.1%} of "
            f"differences for {1 - ROWS_ON_KINKS:.0%} of the responses."
        )

    def _difference(self, y: np.ndarray, values: Change, name: str) -> np.ndarray:
        """Its step is the longest that moves the log densities only a little."""
        step = 1e-5 * (abs(values[name]) or 1.0)
        for _ in range(6):
            ahead = self.logpdf(y, values | {name: values[name] + step})
            behind = self.logpdf(y, values | {name: values[name] - step})
            with np.errstate(invalid="ignore"):
                changes = ahead - behind
            if not np.median(np.abs(np.nan_to_num(changes))) > 1e-4:
                break
            step /= 10
        return changes * (0.5 / step)
