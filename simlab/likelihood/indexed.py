"""A model that states its log density in a few linear indices.

Derivatives are taken in the indices and carried to the coefficients by matrix products, so their
cost does not grow with the regressors.
"""

import functools
import math
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from dgp.errors import listing
from simlab.estimate.errors import ANY
from simlab.inference.likelihood import ON_LIMIT
from simlab.likelihood.edges import Edge, Solution, Vanishing
from simlab.likelihood.formula import FormulaModel
from simlab.likelihood.indices import IDENTITY, VANISHED, Index
from simlab.numerics.newton import Box
from simlab.numerics.optimizer import Maximum, hessian_from_scores, polished
from simlab.numerics.steps import Height, Region

# The value of each index, or a derivative in each: a number, or one for each row or firm.
Indices = dict[str, Any]

# The likelihood is flat along a coordinate whose error is this many times its natural size.
FLAT = 40.0
# The step of the differences that give second derivatives in an index.
STEP = 1e-3


class IndexModel(FormulaModel):
    """A subclass calls ``declare``, and writes ``evaluate``, ``starts`` and ``describe``."""

    box: Box
    weights: np.ndarray | None = None

    @abstractmethod
    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        """Each observation's log-likelihood, and its derivatives in each index."""

    def declare(self, indices: Mapping[str, Index]) -> None:
        """Lay the indices' coordinates end to end."""
        self.indices, self.places, self.limits, self.spellings = dict(indices), {}, {}, {}
        roles: list = []
        bounds = []
        for key, index in indices.items():
            self.places[key] = slice(len(roles), len(roles) + len(index.roles))
            roles += index.roles
            for number, (name, _) in enumerate(index.roles):
                ends = (-index.steepest, index.steepest) if number else index.level
                bounds.append((*ends, index.unit))
                if index.link.limits != ANY:
                    self.limits[name] = index.link.limits
                if index.spelling:
                    self.spellings[name] = index.spelling
        self.name_parameters(roles)
        self.box = Box(*np.array(bounds).T)
        vars(self).pop("region", None)

    @functools.cached_property
    def region(self) -> Region:  # type: ignore[override]
        """The box, for steps from the scores."""
        axes, offsets = np.eye(len(self.names)), np.concatenate([self.box.low, -self.box.high])
        is_finite = np.isfinite(offsets)
        normals = np.vstack([axes, -axes])[is_finite]
        return Region(normals, offsets[is_finite], np.full(len(axes), 2.0))

    def part(
        self, scale: str, note: str, keys: Sequence[str] = (), floor: float | None = None
    ) -> Vanishing:
        """The part of the model that a scale sets the size of.

        ``keys`` has the indices that go with it, of which the first is put at its floor.
        """
        keys = keys or [scale]
        places = [k for key in keys for k in range(self.places[key].start, self.places[key].stop)]
        if floor is None:
            floor = max(self.box.low[places[0]], math.log(VANISHED) + self.smallest_log_scale())
        held = dict.fromkeys(places, 0.0) | {places[0]: floor}
        zeros = self.indices[scale].names if self.indices[scale].matrix is None else []
        lost = [name for key in keys for name in self.indices[key].names if name not in zeros]
        return Vanishing(
            f"{scale} = 0", f"The maximum is at {scale} = 0. {note}", zeros, lost, held
        )

    def smallest_log_scale(self) -> float:
        """The index of a scale that is as large as the smallest source of variation."""
        return 0.0

    def at(self, point: np.ndarray) -> Indices:
        """The value of each index."""
        return {key: index.at(point[self.places[key]]) for key, index in self.indices.items()}

    def point_of(self, **levels: Any) -> np.ndarray:
        """The point whose indices are nearest to these numbers or vectors, with the rest 0."""
        point = np.zeros(len(self.names))
        for key, level in levels.items():
            if key in self.indices:
                point[self.places[key]] = self.indices[key].nearest(level)
        return point.clip(self.box.low, self.box.high)

    def start(self) -> np.ndarray:
        return self.starts()[0]

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logliks, derivatives = self.evaluate(self.at(point))
        scores = self.in_coordinates(derivatives, len(logliks))
        if self.weights is None:
            return logliks, scores.T
        return logliks * self.weights, (scores * self.weights).T

    def in_coordinates(self, derivatives: Indices, count: int) -> np.ndarray:
        """Carry derivatives in the indices to a row for each coordinate, by observation."""
        result = np.empty((len(self.names), count))
        for key, index in self.indices.items():
            rows = derivatives[key] if index.matrix is None else derivatives[key] * index.matrix.T
            result[self.places[key]] = rows if index.of_firms else self.sums(rows.T).T
        return result

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = np.empty(len(point)), np.zeros((len(point), len(point)))
        for key, index in self.indices.items():
            place = self.places[key]
            linear = index.offset + index.transform @ point[place]
            if index.link is IDENTITY:
                values[place], jacobian[place, place] = linear, index.transform
            else:
                values[place] = index.link.value(linear)
                jacobian[place, place] = index.link.slope(linear)[:, None] * index.transform
        return values, jacobian

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        edges = [*super().edges(maximum, absent), *self.special_edges(maximum.point, absent)]
        room = np.minimum(maximum.point - self.box.low, self.box.high - maximum.point)
        explained = {place for edge in edges for place in edge.held}
        held = [
            place for place in np.flatnonzero(room < ON_LIMIT).tolist() if place not in explained
        ]
        if not held:
            return edges
        keys = [
            key for key, at in self.places.items() if any(at.start <= k < at.stop for k in held)
        ]
        names = [name for key in keys for name in self.indices[key].names]
        note = (
            f"The likelihood keeps rising up to the search's limit on {listing(names)}, so "
            "the data do not determine that. Prefer a simpler model."
        )
        return [*edges, Edge("a limit of the search", note, withheld=names, held=held)]

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        """The model's own, beside absent parts and the limits of the search."""
        return []

    def refined(self, solution: Solution) -> Maximum:
        """A search by scores ends with Newton's steps, which also give it its Hessian."""
        if solution.maximum.height.has_hessian or not solution.maximum.height.is_finite:
            return solution.maximum
        held = [place for edge in solution.edges for place in edge.held]
        is_free = ~np.isin(np.arange(len(self.names)), held)
        return polished(self.height, self.hessian, solution.maximum, is_free, self.box)

    def hessian(self, point: np.ndarray, height: Height, free: np.ndarray) -> np.ndarray:
        """By differences. Where rows are independent, those are in the indices, which are few."""
        if self.panel:
            return hessian_from_scores(self.height, point, height, free)
        return self.hessian_by_rows(point, STEP)

    def hessian_by_rows(self, point: np.ndarray, step: float) -> np.ndarray:
        """From differences of each row's derivatives in the indices."""
        indices, hessian = self.at(point), np.empty((len(point), len(point)))
        typical = self.evaluate(indices)[1]
        for key, index in self.indices.items():
            # An index that moves the rows' log densities sharply needs a shorter step.
            length = step / max(math.sqrt(np.mean(np.square(typical[key]))), 1.0)
            ahead = self.evaluate(indices | {key: indices[key] + length})[1]
            behind = self.evaluate(indices | {key: indices[key] - length})[1]
            bends = {other: (ahead[other] - behind[other]) / (2 * length) for other in self.indices}
            by_row = self.in_coordinates(bends, self.n_obs)
            if self.weights is not None:
                by_row *= self.weights
            columns = np.ones((self.n_obs, 1)) if index.matrix is None else index.matrix
            hessian[:, self.places[key]] = by_row @ columns
        return (hessian + hessian.T) / 2

    def is_flat(self, solution: Solution) -> bool:
        """Newton's method settles at once, unless it is on a long curved ridge."""
        if len(solution.edges) > len(solution.absent) or not solution.maximum.height.has_hessian:
            return False  # another edge says what is not determined
        held = np.eye(len(self.names))[list(self.held_without(solution.absent))]
        root = self.root(solution.maximum, "hessian", held)[0]
        step = np.linalg.norm(root @ solution.maximum.height.derivatives()[0])  # in errors
        errors = np.linalg.norm(root, axis=0)
        # The log of a scale that is near 0 is vague, which its interval shows.
        errors[[part.size for part in self.vanishing.values()]] = 0.0
        return not (step < 1e-3 and errors.max() < FLAT)
