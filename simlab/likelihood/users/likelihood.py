"""A user's model as the kernel fits it."""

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
from simlab.likelihood import indices as linear_indices
from simlab.likelihood.edges import Solution
from simlab.likelihood.formula import coefficient_roles
from simlab.likelihood.indexed import FLAT, STEP, IndexModel, Indices
from simlab.likelihood.indices import IDENTITY, LOG, Index
from simlab.likelihood.users import scaling
from simlab.likelihood.users.calls import Calls
from simlab.likelihood.users.scaling import Density, Linear
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Height

# The step of the differences that give scores, in an index's natural size.
SCORE_STEP = 3e-5
# Given derivatives may differ from the differences by this share of their size.
ALLOWED = 1e-3
# How far a parameter's link may move from its start, if it has one.
FARTHEST = 16.0
# A log density has kinks if a step of this length changes its curvature by more than this share.
WIDE_STEP, UNSTEADY = 0.03, 0.15

_KINKS = (
    "This log density has kinks, so the curvature behind the standard errors is averaged over "
    "nearby points. The errors are rougher than usual."
)
_AT_ZERO = "The data give no sign of it, which does not show that it is 0: see its interval."


class UserLikelihood(IndexModel):
    """Each index is the move from the best starting values, in units of its natural size."""

    def __init__(self, regression: Regression, calls: Calls) -> None:
        super().__init__(regression, None)
        self.calls, self._density, self._has_kinks = calls, Density(calls, regression.y), False
        with np.errstate(all="ignore"):
            self._guesses = scaling.starts_of(self._density, self.ols)
            self._measure(self._guesses[0])
            self._specify([name for name in calls.kinds if f"{name}_terms" in regression.extra])
            if calls.has("derivatives"):
                self._check_derivatives()

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        linear = self._linear(indices)
        derivatives = self._given_derivatives(linear)
        for name in linear:
            if name not in derivatives:
                derivatives[name] = self._difference(linear, name)
        return self._density(linear), derivatives

    def starts(self) -> list[np.ndarray]:
        """A parameter of either sign may have a saddle at 0, so searches also start beside it."""
        starts = [self._point_at(guess) for guess in self._guesses]
        for name, kind in self.calls.ranges.items():
            if kind.link is not LOG:
                step = np.eye(len(self.names))[self.places[name].start]
                starts += [starts[0] + step, starts[0] - step]
        return starts

    def contained(self) -> Iterator[Self]:
        for name in self._with_terms:
            if self.indices[name].matrix is not None:
                other = copy.copy(self)
                other._specify([rest for rest in self._with_terms if rest != name])
                yield other

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        return self._point_at(smaller._linear(smaller.at(point)))

    def hessian(self, point: np.ndarray, height: Height, free: np.ndarray) -> np.ndarray:
        """At a kink a short step sees no curvature, or far too much. A long one averages it."""
        short, wide = (self.hessian_by_rows(point, step) for step in (STEP, WIDE_STEP))
        gaps = np.abs(short - wide).diagonal() / np.abs(wide.diagonal())
        self._has_kinks = bool((gaps[self.places["xb"]] > UNSTEADY).any())
        return self.hessian_by_rows(point, self.n_obs**-0.25) if self._has_kinks else short

    def is_flat(self, solution: Solution) -> bool:
        """At a kink the scores do not vanish, so only the size of the errors can tell."""
        if not self._has_kinks or solution.edges:
            return not self._has_kinks and super().is_flat(solution)
        return not np.linalg.norm(self.root(solution.maximum, "hessian")[0], axis=0).max() < FLAT

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        estimate._fitted = self.regression.linear(estimate.params)
        if self._has_kinks and solution.maximum.converged:
            estimate.notes = [*estimate.notes, _KINKS]
        if self.calls.has("posterior"):
            values = self._density.values(self._linear(self.at(solution.maximum.point)))
            columns = self.calls.columns("posterior", self.regression.y, values)
            estimate.units = self.regression.units(columns)
            estimate.statistics = {**estimate.statistics, **means_of(columns)}

    def null_sampler(
        self, absent: Collection[str], null: Maximum
    ) -> Callable[[np.random.Generator], Self] | None:
        """The large-sample test serves for a scale without terms."""
        if not self.calls.has("draw") or len(self.held_without(absent)) == 1:
            return None
        values = self._density.values(self._linear(self.at(null.point)))
        return functools.partial(self._of_draws, values)

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        if not self.calls.has("draw"):
            return None
        design = Design(self.regression, estimate, options, taken=self.calls.kinds)
        design.add_formula()
        for name, kind in self.calls.ranges.items():
            design.add_option(f"{name}_terms", [kind.link.prefix(name)])
        return design.plan(None, {}, parameters=design.parameters() | dict.fromkeys(absent, 0.0))

    def _measure(self, start: Linear) -> None:
        """Set each index's centre, its natural size, and the floor of a scale that may vanish."""
        density, self._centres, self._sizes, self._floors = self._density, {}, {}, {}
        for name, link in density.links.items():
            self._centres[name] = start[name] if name == "xb" else float(np.mean(start[name]))
            self._sizes[name] = 1.0
            if link is IDENTITY:
                guess = self.ols.sigma if name == "xb" else 1.0
                self._sizes[name] = scaling.natural_size(density, start, name, guess)
            elif self.calls.kinds[name] == "nonnegative":
                self._floors[name] = scaling.floor_of(density, start, name)
        scaling.require_effects(density, start, self._sizes)

    def _specify(self, with_terms: list[str]) -> None:
        self._with_terms, ols = with_terms, self.ols
        transform = self._sizes["xb"] * math.sqrt(self.n_obs) * ols.transform
        offset = ols.transform @ (self._centres["xb"] @ ols.basis)
        indices = {"xb": Index(coefficient_roles(self.slopes, "slope"), self.x, transform, offset)}
        for name, kind in self.calls.ranges.items():
            terms = self.regression.extra[f"{name}_terms"] if name in with_terms else None
            level = (-FARTHEST, FARTHEST) if kind.link is not IDENTITY else (-1e3, 1e3)
            level = self._floors.get(name, level[0]), level[1]
            index = linear_indices.linked(
                name, kind.role, kind.link, self._centres[name], terms, level
            )
            steepest = level[1] if kind.link is IDENTITY else index.steepest
            indices[name] = replace(
                index, transform=self._sizes[name] * index.transform, steepest=steepest
            )
        self.declare(indices)
        self.vanishing = {}
        for name, floor in self._floors.items():
            part = self.part(name, _AT_ZERO)
            self.vanishing[name] = replace(part, held={**part.held, part.size: floor})

    def _linear(self, indices: Indices) -> Linear:
        return {
            name: self._centres[name] + size * indices[name] for name, size in self._sizes.items()
        }

    def _point_at(self, linear: Linear) -> np.ndarray:
        return self.point_of(
            **{n: (linear[n] - self._centres[n]) / s for n, s in self._sizes.items()}
        )

    def _difference(self, linear: Linear, name: str) -> np.ndarray:
        step = SCORE_STEP * self._sizes[name]
        ahead, behind = (self._density(linear | {name: linear[name] + s}) for s in (step, -step))
        return (ahead - behind) / (2 * SCORE_STEP)

    def _given_derivatives(self, linear: Linear) -> Indices:
        if not self.calls.has("derivatives"):
            return {}
        given = self.calls.columns("derivatives", self._density.y, self._density.values(linear))
        self.calls.require_known(given, "derivatives")
        links = self._density.links
        return {n: v * links[n].slope(linear[n]) * self._sizes[n] for n, v in given.items()}

    def _check_derivatives(self) -> None:
        """At two points, since a slip may not show where a parameter is 0 or 1."""
        for shift in (0.0, 0.37):
            linear = self._linear(dict.fromkeys(self._sizes, shift))
            for name, given in self._given_derivatives(linear).items():
                differences = self._difference(linear, name)
                is_known = np.isfinite(differences)
                gaps = np.nan_to_num(np.abs(given - differences)[is_known], nan=np.inf)
                allowed = ALLOWED * np.abs(differences[is_known]) + 1e-5
                if np.sum(gaps > allowed) > 0.02 * self.n_obs:  # a few rows may lie on a kink
                    row = np.flatnonzero(is_known)[np.argmax(gaps / allowed)]
                    factor = self._density.links[name].slope(linear[name]) * self._sizes[name]
                    raise InputError(
                        f"{self.calls.name}.derivatives is wrong in {name}: in one row it gives "
                        f"{(given / factor)[row]:.4g}, where differences of logpdf give "
                        f"{(differences / factor)[row]:.4g}. Mend it, or leave {name} out of it."
                    )

    def _of_draws(self, values: dict[str, np.ndarray], rng: np.random.Generator) -> Self:
        """Rows draw in order of their responses, so that the order of the data does not matter."""
        other, order = copy.copy(self), np.argsort(self.regression.y)
        y = np.empty(self.n_obs)
        y[order] = self.calls.draw(rng, {name: column[order] for name, column in values.items()})[0]
        other._density = Density(self.calls, y)
        return other


def means_of(columns: dict[str, np.ndarray]) -> dict[str, float]:
    """The mean of each column that is not the end of another's interval."""
    ends = {f"{name}_{end}" for name in columns for end in ("lower", "upper")}
    return {f"mean_{name}": float(v.mean()) for name, v in columns.items() if name not in ends}
