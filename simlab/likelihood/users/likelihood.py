"""A user's model as ``fit_likelihood`` fits it.

``xb`` and each parameter appear in three forms. Its *value* is what the user's methods get. Its
*linear* form is that value on the scale of its link, such as the log of a scale. Its *index* is how
far the linear form has moved from the best starting guess, in units of its *natural size*: a
move that changes the rows' log densities by about 1.
"""

import copy
import functools
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from dgp.errors import InputError
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.inference.designs import Design
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Solution
from simlab.likelihood.formula import coefficient_roles
from simlab.likelihood.indexed import FLAT_ERROR, HESSIAN_STEP, IndexModel, Indices
from simlab.likelihood.indices import IDENTITY, LOG, Index, linked
from simlab.likelihood.users import scaling
from simlab.likelihood.users.calls import Calls
from simlab.likelihood.users.scaling import Density, Linear
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Height

# The step of the central differences that give scores, in an index's natural size. It is near the
# cube root of the rounding error, which balances that against the error from curvature.
SCORE_STEP = 3e-5

# A user's derivatives may differ from the differences by this share of their size, plus this much,
# since the differences have errors of their own.
DERIVATIVE_RELATIVE_TOLERANCE = 1e-3
DERIVATIVE_ABSOLUTE_TOLERANCE = 1e-5
# They may differ by more in this share of the rows, since a few rows may lie on a kink.
SHARE_ON_KINKS = 0.02
# They are checked with every index at each of these, since a slip may not show where a parameter is
# 0 or 1. The second is arbitrary.
CHECKED_INDICES = (0.0, 0.37)

# How far the index of a parameter with a link may move. A scale then changes by a factor of about
# 9 million, so the limit only stops a search that is running off.
FARTHEST_LINKED = 16.0
# The same for a real parameter, which has no link to magnify a move.
FARTHEST_REAL = 1e3

# A smooth log density has nearly the same curvature over a step of this length as over a short one.
WIDE_STEP = 0.03
# It is taken to have kinks if the two differ by more than this share.
KINKED_CURVATURE_GAP = 0.15

_KINKS_NOTE = (
    "This log density has kinks, so the curvature behind the standard errors is averaged over "
    "nearby points. The errors are rougher than usual."
)
_AT_ZERO_NOTE = "The data give no sign of it, which does not show that it is 0: see its interval."


class UserLikelihood(IndexModel):
    """The likelihood of a user's model, with an index for ``xb`` and one for each parameter."""

    def __init__(self, regression: Regression, calls: Calls) -> None:
        super().__init__(regression, None)
        self.calls = calls
        self._density = Density(calls, regression.y)
        self._has_kinks = False

        with np.errstate(all="ignore"):
            self._guesses = scaling.starting_guesses(self._density, self.ols)
            self._set_units(best_guess=self._guesses[0])
            with_terms = [
                name for name in calls.kinds if f"{name}_terms" in regression.option_terms
            ]
            self._declare_indices(with_terms)
            if calls.has("derivatives"):
                self._check_derivatives()

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        linear = self._linear(indices)
        derivatives = self._user_derivatives(linear)
        for name in linear:
            if name not in derivatives:
                derivatives[name] = self._numerical_derivative(linear, name)
        return self._density(linear), derivatives

    def starts(self) -> list[np.ndarray]:
        """The guesses, and points to either side of the best one.

        Each parameter that is not fitted in logs gets two, since it may have a saddle at 0.
        """
        starts = [self._point_at(guess) for guess in self._guesses]
        best_start = starts[0]
        for name, parameter_range in self.calls.ranges.items():
            if parameter_range.link is not LOG:
                step = np.eye(len(self.names))[self.places[name].start]
                starts += [best_start + step, best_start - step]
        return starts

    def contained(self) -> Iterator[Self]:
        """The models in which one more parameter has no terms."""
        for name in self._with_terms:
            if self.indices[name].matrix is not None:
                smaller = copy.copy(self)
                smaller._declare_indices([other for other in self._with_terms if other != name])
                yield smaller

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        return self._point_at(smaller._linear(smaller.indices_at(point)))

    def hessian(self, point: np.ndarray, height: Height, free: np.ndarray) -> np.ndarray:
        """The Hessian by differences. This also finds out whether the log density has kinks.

        At a kink a short step sees no curvature, or far too much. A long one averages it.
        """
        by_short_step = self.hessian_by_rows(point, HESSIAN_STEP)
        by_wide_step = self.hessian_by_rows(point, WIDE_STEP)
        gaps = np.abs(by_short_step - by_wide_step).diagonal() / np.abs(by_wide_step.diagonal())
        self._has_kinks = bool((gaps[self.places["xb"]] > KINKED_CURVATURE_GAP).any())
        if not self._has_kinks:
            return by_short_step

        # Like a kernel's bandwidth, this shrinks so slowly that ever more rows fall within it.
        averaging_step = self.n_obs**-0.25
        return self.hessian_by_rows(point, averaging_step)

    def is_flat(self, solution: Solution) -> bool:
        """Whether the likelihood is all but flat at a maximum.

        At a kink the scores do not vanish, so only the size of the errors can tell.
        """
        if not self._has_kinks:
            return super().is_flat(solution)
        if solution.edges:
            return False
        covariance_root, _ = self.root(solution.maximum, "hessian")
        largest_error = np.linalg.norm(covariance_root, axis=0).max()
        return not largest_error < FLAT_ERROR  # so that NaN counts as flat

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        estimate._fitted = self.regression.linear(estimate.params)
        if self._has_kinks and solution.maximum.converged:
            estimate.notes = [*estimate.notes, _KINKS_NOTE]
        if self.calls.has("posterior"):
            values = self._arguments_at(solution.maximum.point)
            columns = self.calls.columns("posterior", self.regression.y, values)
            estimate.units = self.regression.units(columns)
            estimate.statistics = {**estimate.statistics, **means_of(columns)}

    def null_sampler(
        self, absent: Collection[str], null: Maximum
    ) -> Callable[[np.random.Generator], Self] | None:
        """Draws by the user's ``draw``. For a scale without terms, the large-sample test serves."""
        # A scale with terms would have a fixed coordinate for each of them too.
        is_plain_scale = len(self.fixed_values_without(absent)) == 1
        if is_plain_scale or not self.calls.has("draw"):
            return None
        return functools.partial(self._with_drawn_response, self._arguments_at(null.point))

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        if not self.calls.has("draw"):
            return None
        design = Design(self.regression, estimate, options, taken=self.calls.kinds)
        design.add_formula()
        for name, parameter_range in self.calls.ranges.items():
            design.add_option(f"{name}_terms", [parameter_range.link.prefix(name)])
        parameters = design.parameters() | dict.fromkeys(absent, 0.0)
        return design.plan(dgp=None, settings={}, parameters=parameters)

    # ---- The indices

    def _set_units(self, best_guess: Linear) -> None:
        """Set each index's centre, its natural size, and the floor of a scale that may vanish."""
        density = self._density
        self._centres: dict[str, Any] = {}
        self._sizes: dict[str, float] = {}
        self._floors: dict[str, float] = {}

        self._centres["xb"] = best_guess["xb"]
        self._sizes["xb"] = scaling.natural_size(density, best_guess, "xb", self.ols.sigma)
        for name, parameter_range in self.calls.ranges.items():
            self._centres[name] = float(np.mean(best_guess[name]))
            self._sizes[name] = 1.0
            if parameter_range.link is IDENTITY:
                self._sizes[name] = scaling.natural_size(density, best_guess, name, 1.0)
            elif self.calls.kinds[name] == "nonnegative":
                self._floors[name] = scaling.floor_of(density, best_guess, name)
        scaling.require_effects(density, best_guess, self._sizes)

    def _declare_indices(self, with_terms: list[str]) -> None:
        """Set up the model in which only the parameters ``with_terms`` depend on their terms."""
        self._with_terms = with_terms
        indices = {"xb": self._xb_index()}
        for name in self.calls.ranges:
            indices[name] = self._parameter_index(name)
        self.declare(indices)

        self.vanishing = {}
        for name, floor in self._floors.items():
            part = self.part(name, _AT_ZERO_NOTE)
            self.vanishing[name] = replace(
                part, fixed_values={**part.fixed_values, part.size_coordinate: floor}
            )

    def _xb_index(self) -> Index:
        ols = self.ols
        transform = self._sizes["xb"] * math.sqrt(self.n_obs) * ols.transform
        offset = ols.transform @ (self._centres["xb"] @ ols.basis)
        return Index(coefficient_roles(self.slopes, "slope"), self.x, transform, offset)

    def _parameter_index(self, name: str) -> Index:
        link = self.calls.ranges[name].link
        role = self.calls.ranges[name].role
        terms = self.regression.option_terms[f"{name}_terms"] if name in self._with_terms else None
        highest = FARTHEST_REAL if link is IDENTITY else FARTHEST_LINKED
        lowest = self._floors.get(name, -highest)

        index = linked(name, role, link, self._centres[name], terms, (lowest, highest))
        steepest = FARTHEST_REAL if link is IDENTITY else index.steepest
        return replace(index, transform=self._sizes[name] * index.transform, steepest=steepest)

    def _linear(self, indices: Indices) -> Linear:
        return {
            name: self._centres[name] + size * indices[name] for name, size in self._sizes.items()
        }

    def _point_at(self, linear: Linear) -> np.ndarray:
        indices = {
            name: (linear[name] - self._centres[name]) / size for name, size in self._sizes.items()
        }
        return self.point_of(**indices)

    def _arguments_at(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """The values of xb and the parameters at a point, as the user's methods take them."""
        return self._density.values(self._linear(self.indices_at(point)))

    # ---- Derivatives

    def _numerical_derivative(self, linear: Linear, name: str) -> np.ndarray:
        """Each row's derivative in one index, by central differences."""
        step = SCORE_STEP * self._sizes[name]
        ahead = self._density(linear | {name: linear[name] + step})
        behind = self._density(linear | {name: linear[name] - step})
        return (ahead - behind) / (2 * SCORE_STEP)

    def _user_derivatives(self, linear: Linear) -> Indices:
        """The derivatives that the user gives, carried from the parameters to the indices."""
        if not self.calls.has("derivatives"):
            return {}
        density = self._density
        derivatives = self.calls.columns("derivatives", density.y, density.values(linear))
        self.calls.require_known(derivatives, "derivatives")
        return {
            name: derivative * density.links[name].slope(linear[name]) * self._sizes[name]
            for name, derivative in derivatives.items()
        }

    def _check_derivatives(self) -> None:
        """Refuse a model whose own derivatives disagree with differences of its log density."""
        for index_value in CHECKED_INDICES:
            linear = self._linear(dict.fromkeys(self._sizes, index_value))
            for name, claimed in self._user_derivatives(linear).items():
                self._check_derivative(linear, name, claimed)

    def _check_derivative(self, linear: Linear, name: str, claimed: np.ndarray) -> None:
        numerical = self._numerical_derivative(linear, name)
        rows = np.flatnonzero(np.isfinite(numerical))
        gaps = np.nan_to_num(np.abs(claimed - numerical)[rows], nan=np.inf)
        tolerances = (
            DERIVATIVE_RELATIVE_TOLERANCE * np.abs(numerical[rows]) + DERIVATIVE_ABSOLUTE_TOLERANCE
        )
        if np.sum(gaps > tolerances) <= SHARE_ON_KINKS * self.n_obs:
            return

        # The message gives derivatives in the user's own parameter, and not in its index.
        worst_row = rows[np.argmax(gaps / tolerances)]
        slope = self._density.links[name].slope(linear[name]) * self._sizes[name]
        raise InputError(
            f"{self.calls.name}.derivatives is wrong in {name}: in one row it gives "
            f"{(claimed / slope)[worst_row]:.4g}, where differences of logpdf give "
            f"{(numerical / slope)[worst_row]:.4g}. Mend it, or leave {name} out of it."
        )

    # ---- Simulated tests

    def _with_drawn_response(self, values: dict[str, np.ndarray], rng: np.random.Generator) -> Self:
        """This model of a response that is drawn at these values of xb and the parameters.

        Rows draw in order of their real responses, so that the order of the data does not matter.
        """
        order = np.argsort(self.regression.y)
        ordered_values = {name: column[order] for name, column in values.items()}
        ordered_y, _ = self.calls.draw(rng, ordered_values)
        y = np.empty(self.n_obs)
        y[order] = ordered_y

        model = copy.copy(self)
        model._density = Density(self.calls, y)
        return model


def means_of(columns: dict[str, np.ndarray]) -> dict[str, float]:
    """The mean of each column that is not the end of another's interval."""
    interval_ends = {f"{name}_{end}" for name in columns for end in ("lower", "upper")}
    return {
        f"mean_{name}": float(column.mean())
        for name, column in columns.items()
        if name not in interval_ends
    }
