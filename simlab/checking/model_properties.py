"""What the density, the sampler and the derivatives of a ``simlab.Model`` must do.

Here a case's change is a *point*: a value of the linear index xb and of each other parameter. The
points lie around a centre, which is a fit or the truth where there is one.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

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
from simlab.checking.properties import Property, fault_from_error
from simlab.checking.trial import CodeError, Trial
from simlab.inference.regression import Regression
from simlab.likelihood.users.calls import Calls

# How far from the centre a parameter is tried, on the scale of its link.
_NONZERO_MOVES = (0.4, -0.4, 0.9, -0.9)
_MOVES = (0.0, *_NONZERO_MOVES)
# xb has no link, so a move of 1 changes it by this share of its size, or of 1 if that is more.
_XB_MOVE_SHARE = 0.1
# The centre's xb if no fit gives one. It is neither 0 nor 1, where a slip may not show.
_DEFAULT_XB = 0.5
# This near the end of its range, a parameter cannot be moved on the scale of its link.
_MARGIN_OF_RANGE = 1e-6

# How far the total may be from 1. A pole or a jump costs the integral about a tenth of this.
_TOTAL_TOLERANCE = 0.002
# Stands in for a total of 0, which has no log.
_SMALLEST_TOTAL = 1e-300

# By the inequality of Dvoretzky, Kiefer and Wolfowitz, so many true draws stray this far from
# their distribution function with a chance below one in a hundred million.
_DRAWS = 100_000
_LARGEST_GAP = 0.01

# A derivative may be off by this share, in all but a few rows, which may lie on a kink.
_DERIVATIVE_TOLERANCE = 1e-3
_SHARE_ON_KINKS = 0.02
# With this many responses, that share of rows is still 20 of them.
_MOST_RESPONSES = 1000
# A derivative that is near 0 in one row borrows this share of the median size. If all are 0, they
# may still differ by rounding.
_SHARE_OF_MEDIAN_SIZE = 0.1
_ROUNDING_OF_DERIVATIVE = 1e-9
# The step of a difference starts at this share of the parameter. While the log density typically
# changes by more than a little, so that its curvature could matter, the step is cut to a tenth.
_FIRST_RELATIVE_STEP = 1e-5
_LARGEST_CHANGE = 1e-4
_MOST_STEPS_TRIED = 6


class _Centre(NamedTuple):
    """A typical point, and the responses of a sample if the subject has one."""

    point: dict[str, float]
    responses: np.ndarray | None


class _ModelProperty(Property):
    """A property of a model at a point. A call of the model may raise ``CodeError``."""

    needs_data = False
    most_cases = 10

    def __init__(self, trial: Trial) -> None:
        super().__init__(trial)
        assert trial.model
        self.calls = Calls(trial.model)

    def samples(self) -> st.SearchStrategy[int]:
        return st.just(0)

    def first_changes(self, data: pd.DataFrame) -> list[Change]:
        # A slip may not show where a parameter is 1, or where two are equal, so move them unevenly.
        n_coordinates = len(self._centre.point)
        uneven_moves = list(itertools.islice(itertools.cycle(_NONZERO_MOVES), n_coordinates))
        return [self._moved_point(uneven_moves), self._moved_point([0.0] * n_coordinates)]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        n_coordinates = len(self._centre.point)
        moves = st.lists(st.sampled_from(_MOVES), min_size=n_coordinates, max_size=n_coordinates)
        return moves.map(self._moved_point)

    def logpdf(self, y: np.ndarray, point: Change) -> np.ndarray:
        """Return the model's log density of each response."""
        with self.trial.calling():
            return self.calls.logpdf(y, _repeated(point, len(y)))

    def draws(self, point: Change) -> np.ndarray:
        """Draw many responses from the model."""
        with self.trial.calling():
            return self.calls.draw(self.trial.rng("draws"), _repeated(point, _DRAWS))[0]

    def responses(self, point: Change) -> np.ndarray:
        """Return the model's own draws if it can draw, and else the responses of the data."""
        if self.calls.has("draw"):
            with contextlib.suppress(CodeError):  # the sampler's own property reports that
                return self.draws(point)
        if self._centre.responses is None:
            raise NotJudgedError("There are no responses, from the data or from the model.")
        return self._centre.responses

    def cumulative(self, point: Change, responses: np.ndarray) -> densities.Cumulative:
        """Accumulate the density, over the support on which its total is nearest to 1."""

        def density(y: np.ndarray) -> np.ndarray:
            heights = np.exp(self.logpdf(y, point))
            return np.where(np.isfinite(heights), heights, 0.0)

        def distance_from_one(candidate: densities.Cumulative) -> float:
            return abs(math.log(max(candidate.total, _SMALLEST_TOTAL)))

        candidates = []
        try:
            for candidate in densities.over_each_support(density, responses, point["xb"]):
                candidates.append(candidate)
                if _adds_up_to_one(candidate):
                    break
        except CodeError as error:
            raise NotJudgedError(f"The density cannot be evaluated everywhere: {error}.") from None
        return min(candidates, key=distance_from_one)

    def _moved_point(self, moves: list[float]) -> Change:
        """Move each coordinate of the centre by its own amount."""
        point = {}
        for (name, value), move in zip(self._centre.point.items(), moves, strict=True):
            if name == "xb":
                point[name] = value + move * _XB_MOVE_SHARE * max(abs(value), 1.0)
            else:
                link = self.calls.ranges[name].link
                point[name] = float(link.value(link.inverse(np.array(value)) + move))
        return point

    @functools.cached_property
    def _centre(self) -> _Centre:
        """The point that the cases lie around: true or fitted values, and defaults for the rest."""
        values, responses = self._values_in_a_sample()
        point = {"xb": values.get("xb", _DEFAULT_XB)}
        for name, parameter_range in self.calls.ranges.items():
            low, high = parameter_range.link.limits
            if name in values and low + _MARGIN_OF_RANGE < values[name] < high - _MARGIN_OF_RANGE:
                point[name] = values[name]
            else:
                point[name] = parameter_range.default
        return _Centre(point, responses)

    def _values_in_a_sample(self) -> tuple[dict[str, float], np.ndarray | None]:
        """Return a DGP's truth, or an estimator's fit and responses, as far as they can be had."""
        subject = self.trial.subject
        values: dict[str, float] = {}
        responses = None
        with contextlib.suppress(CodeError, NotJudgedError, InputError):
            if subject.plugin.role == "DGP":
                values = dict(self.trial.draw(0).truth)
            else:
                data = self.trial.data(0)
                responses = Regression(data, subject.options["formula"]).y
                estimate = self.trial.baseline_fit(data, 0)
                values = {**estimate.params, "xb": float(estimate.predict().median())}
        return values, responses


def _repeated(point: Change, n_rows: int) -> dict[str, np.ndarray]:
    """Make the model's arguments for so many rows, all at the same point."""
    return {name: np.full(n_rows, float(value)) for name, value in point.items()}


def _adds_up_to_one(cumulative: densities.Cumulative) -> bool:
    return abs(cumulative.total - 1) < _TOTAL_TOLERANCE


def _describe_point(point: Change) -> str:
    """Word a point as the start of a sentence, such as "At xb = 0.5, scale = 1"."""
    return "At " + ", ".join(f"{name} = {value:.4g}" for name, value in point.items())


class IntegratesToOne(_ModelProperty):
    """The density integrates to 1."""

    def test(self, case: Case) -> None:
        point = case.change
        cumulative = self.cumulative(point, self.responses(point))
        if not _adds_up_to_one(cumulative):
            raise FaultError(
                f"{_describe_point(point)}, the density adds up to {cumulative.total:.4g} over "
                f"{cumulative.support}.",
                "logpdf may lack a constant, or a term such as -log(scale). A missing constant "
                "spoils AIC and comparisons, and a missing term the estimates.",
            )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        points = counted(len(passed), "point")
        return f"At {points}, the total was within {_TOTAL_TOLERANCE:g} of 1."


class SamplerFollowsDensity(_ModelProperty):
    """``draw`` gives responses with the density of ``logpdf``."""

    def first_changes(self, data: pd.DataFrame) -> list[Change]:
        if not self.calls.has("draw"):
            raise DoesNotApplyError("The model has no method draw.")
        return super().first_changes(data)

    def test(self, case: Case) -> None:
        point = case.change
        try:
            draws = self.draws(point)
        except CodeError as error:
            raise fault_from_error(error, _describe_point(point)) from None
        cumulative = self.cumulative(point, draws)
        if not 0 < cumulative.total < math.inf:
            raise NotJudgedError("The density has no finite total.")

        values, counts = np.unique(draws, return_counts=True)
        drawn_shares = np.cumsum(counts) / _DRAWS
        expected_shares = cumulative.share_up_to(values)
        gaps = np.abs(drawn_shares - expected_shares)
        worst = gaps.argmax()
        if gaps[worst] > _LARGEST_GAP:
            raise FaultError(
                f"{_describe_point(point)}, {drawn_shares[worst]:.1%} of the draws are at most "
                f"{values[worst]:.4g}, where the density has {expected_shares[worst]:.1%}.",
                "draw and logpdf may differ in a sign, or in what a parameter means: a rate or a "
                "scale, a variance or a standard deviation.",
            )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        return (
            f"At {counted(len(passed), 'point')}, the distribution function of {_DRAWS:,} draws "
            f"was within {_LARGEST_GAP:g} of the density's."
        )


class Derivatives(_ModelProperty):
    """The derivatives that a model gives match differences of its log density."""

    def first_changes(self, data: pd.DataFrame) -> list[Change]:
        if not self.calls.has("derivatives"):
            raise DoesNotApplyError("The model gives no derivatives.")
        return super().first_changes(data)

    def test(self, case: Case) -> None:
        point = case.change
        y = self.responses(point)[:_MOST_RESPONSES]
        try:
            with self.trial.calling():
                analytic = self.calls.columns("derivatives", y, _repeated(point, len(y)))
                self.calls.require_known(analytic, "derivatives")
            numerical = {name: self._central_difference(y, point, name) for name in analytic}
        except CodeError as error:
            raise fault_from_error(error, _describe_point(point)) from None

        for name in numerical:
            row = _worst_mismatch(analytic[name], numerical[name])
            if row is not None:
                raise FaultError(
                    f"{_describe_point(point)} and y = {y[row]:.4g}, the derivative in {name} is "
                    f"{analytic[name][row]:.4g}, but differences give {numerical[name][row]:.4g}.",
                    "It may have a wrong sign, lack a factor of the chain rule, or be taken in "
                    f"the parameter's log. Mend it, or leave {name} out of derivatives.",
                )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        return (
            f"At {counted(len(passed), 'point')}, they were within {_DERIVATIVE_TOLERANCE:.1%} of "
            f"differences for {1 - _SHARE_ON_KINKS:.0%} of the responses."
        )

    def _central_difference(self, y: np.ndarray, point: Change, name: str) -> np.ndarray:
        """Differentiate the log density, with the longest step that moves it only a little."""
        value = point[name]
        first_step = _FIRST_RELATIVE_STEP * (abs(value) or 1.0)
        for n_cuts in range(_MOST_STEPS_TRIED):
            step = first_step / 10**n_cuts
            ahead = self.logpdf(y, point | {name: value + step})
            behind = self.logpdf(y, point | {name: value - step})
            with np.errstate(invalid="ignore"):
                changes = ahead - behind
            typical_change = np.median(np.abs(np.nan_to_num(changes)))
            if not typical_change > _LARGEST_CHANGE:
                break
        return changes * (0.5 / step)


def _worst_mismatch(analytic: np.ndarray, numerical: np.ndarray) -> int | None:
    """Return the row where two derivatives differ most, or None if nearly all rows agree."""
    rows = np.flatnonzero(np.isfinite(numerical))
    if not len(rows):
        raise NotJudgedError("The log density is not finite near these values.")

    sizes = np.abs(numerical[rows])
    padded_sizes = sizes + _SHARE_OF_MEDIAN_SIZE * np.median(sizes)
    allowances = _DERIVATIVE_TOLERANCE * padded_sizes + _ROUNDING_OF_DERIVATIVE
    gaps_in_allowances = np.nan_to_num(np.abs(analytic - numerical)[rows] / allowances, nan=np.inf)
    if np.mean(gaps_in_allowances > 1) <= _SHARE_ON_KINKS:
        return None
    return int(rows[gaps_in_allowances.argmax()])
