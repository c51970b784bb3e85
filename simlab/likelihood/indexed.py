"""A model that states its log density in a few linear indices.

An *index* is a linear function of some coordinates, such as the frontier x'b or the log of a scale.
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
from simlab.estimate.errors import ANY, Role
from simlab.inference.likelihood import ON_LIMIT
from simlab.likelihood.edges import Edge, Solution, Vanishing, coordinates_fixed_by
from simlab.likelihood.formula import FormulaModel
from simlab.likelihood.indices import IDENTITY, VANISHED, Index
from simlab.numerics.newton import Box
from simlab.numerics.optimizer import Maximum, hessian_from_scores, polished
from simlab.numerics.steps import Height, Region

# The value of each index, or a derivative in each: a number, or one for each row or firm.
Indices = dict[str, Any]

# The likelihood is flat along a coordinate whose error is this many times its natural size.
FLAT_ERROR = 40.0
# At a proper maximum, the next Newton step is shorter than this many standard errors.
SETTLED_STEP = 1e-3
# The step of the differences that give second derivatives in an index. A much shorter one would
# magnify the rounding in the first derivatives.
HESSIAN_STEP = 1e-3
# The largest sensible step in any coordinate, in units of its natural size.
LARGEST_STEP = 2.0


class IndexModel(FormulaModel):
    """A subclass calls ``declare``, and writes ``evaluate``, ``starts`` and ``add_details``.

    ``weights``, if given, multiply the observations' log-likelihoods.
    """

    box: Box
    weights: np.ndarray | None = None

    @abstractmethod
    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        """Each observation's log-likelihood, and its derivatives in each index."""

    # ---- The layout of a point

    def declare(self, indices: Mapping[str, Index]) -> None:
        """Lay the indices' coordinates end to end, and set the parameters' names and limits.

        ``places`` then has the slice of a point that belongs to each index.
        """
        self.indices = dict(indices)
        self.places: dict[str, slice] = {}
        roles: list[tuple[str, Role]] = []
        box_rows = []
        for key, index in indices.items():
            self.places[key] = slice(len(roles), len(roles) + len(index.roles))
            roles += index.roles
            box_rows += [(low, high, index.unit) for low, high in index.coordinate_limits()]

        self.limits = {}
        self.spellings = {}
        for index in indices.values():
            if index.link.limits != ANY:
                self.limits.update(dict.fromkeys(index.names, index.link.limits))
            if index.spelling:
                self.spellings.update(dict.fromkeys(index.names, index.spelling))

        self.name_parameters(roles)
        self.box = Box(*np.array(box_rows).T)
        vars(self).pop("region", None)  # forget any that was cached for an earlier layout

    @functools.cached_property
    def region(self) -> Region:  # type: ignore[override]
        """The box as a set of inequalities, which is the form that steps from the scores need."""
        axes = np.eye(len(self.names))
        normals = np.vstack([axes, -axes])
        offsets = np.concatenate([self.box.low, -self.box.high])
        is_finite = np.isfinite(offsets)
        return Region(normals[is_finite], offsets[is_finite], np.full(len(axes), LARGEST_STEP))

    def part(
        self, scale: str, note: str, keys: Sequence[str] = (), floor: float | None = None
    ) -> Vanishing:
        """The part of the model whose size is set by the index ``scale``.

        ``keys`` has the indices that go with the part, and by default only the scale. When the part
        is absent, their first coordinate is at ``floor`` and the others are at 0. ``note`` says
        what a fit without the part means.
        """
        keys = keys or [scale]
        coordinates = [coordinate for key in keys for coordinate in self._coordinates_of(key)]
        size_coordinate = coordinates[0]
        if floor is None:
            vanished = math.log(VANISHED) + self.smallest_log_scale()
            floor = max(self.box.low[size_coordinate], vanished)
        fixed_values = dict.fromkeys(coordinates, 0.0) | {size_coordinate: floor}

        has_terms = self.indices[scale].matrix is not None
        zeros = [] if has_terms else self.indices[scale].names
        unidentified = [name for name in self._parameters_of(keys) if name not in zeros]
        label = f"{scale} = 0"
        return Vanishing(
            label, f"The maximum is at {label}. {note}", zeros, unidentified, fixed_values
        )

    def smallest_log_scale(self) -> float:
        """The index of a scale that is as large as the smallest source of variation."""
        return 0.0

    def indices_at(self, point: np.ndarray) -> Indices:
        """The value of each index at a point."""
        return {key: index.at(point[self.places[key]]) for key, index in self.indices.items()}

    def point_of(self, **levels: Any) -> np.ndarray:
        """The point whose indices are nearest to these numbers or vectors, with the others at 0.

        A name that is not one of this model's indices is ignored.
        """
        point = np.zeros(len(self.names))
        for key, level in levels.items():
            if key in self.indices:
                point[self.places[key]] = self.indices[key].nearest(level)
        return point.clip(self.box.low, self.box.high)

    def _coordinates_of(self, key: str) -> range:
        return range(self.places[key].start, self.places[key].stop)

    def _parameters_of(self, keys: Sequence[str]) -> list[str]:
        return [name for key in keys for name in self.indices[key].names]

    # ---- The likelihood and its derivatives

    def start(self) -> np.ndarray:
        return self.starts()[0]

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logliks, derivatives = self.evaluate(self.indices_at(point))
        scores = self.in_coordinates(derivatives, len(logliks))
        if self.weights is None:
            return logliks, scores.T
        return logliks * self.weights, (scores * self.weights).T

    def in_coordinates(self, derivatives: Indices, count: int) -> np.ndarray:
        """Carry derivatives in the indices to derivatives in the coordinates.

        The result has a row for each coordinate, and a column for each of ``count`` observations.
        """
        scores = np.empty((len(self.names), count))
        for key, index in self.indices.items():
            index_scores = derivatives[key]
            if index.matrix is not None:
                index_scores = index_scores * index.matrix.T
            if not index.of_firms:
                index_scores = self.sums(index_scores.T).T
            scores[self.places[key]] = index_scores
        return scores

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.empty(len(point))
        jacobian = np.zeros((len(point), len(point)))
        for key, index in self.indices.items():
            block = self.places[key]
            linear = index.offset + index.transform @ point[block]
            if index.link is IDENTITY:
                values[block] = linear
                jacobian[block, block] = index.transform
            else:
                values[block] = index.link.value(linear)
                jacobian[block, block] = index.link.slope(linear)[:, None] * index.transform
        return values, jacobian

    def hessian(self, point: np.ndarray, height: Height, free: np.ndarray) -> np.ndarray:
        """The Hessian of the log-likelihood, by differences.

        Where rows are independent, the differences are taken in the indices, which are few.
        """
        if self.panel:
            return hessian_from_scores(self.height, point, height, free)
        return self.hessian_by_rows(point, HESSIAN_STEP)

    def hessian_by_rows(self, point: np.ndarray, step: float) -> np.ndarray:
        """The Hessian, from central differences of each row's derivatives in the indices."""
        indices = self.indices_at(point)
        _, derivatives = self.evaluate(indices)
        hessian = np.empty((len(point), len(point)))
        for key, index in self.indices.items():
            # An index that moves the rows' log densities sharply needs a shorter step.
            sharpness = math.sqrt(np.mean(np.square(derivatives[key])))
            length = step / max(sharpness, 1.0)
            _, ahead = self.evaluate(indices | {key: indices[key] + length})
            _, behind = self.evaluate(indices | {key: indices[key] - length})
            second_derivatives = {
                other: (ahead[other] - behind[other]) / (2 * length) for other in self.indices
            }

            by_row = self.in_coordinates(second_derivatives, self.n_obs)
            if self.weights is not None:
                by_row *= self.weights
            terms = np.ones((self.n_obs, 1)) if index.matrix is None else index.matrix
            hessian[:, self.places[key]] = by_row @ terms
        return (hessian + hessian.T) / 2

    # ---- The maximum

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        """The absent parts, the model's special edges, and any other limit of the box."""
        point = maximum.point
        edges = [*super().edges(maximum, absent), *self.special_edges(point, absent)]

        distance_to_limit = np.minimum(point - self.box.low, self.box.high - point)
        on_limit = np.flatnonzero(distance_to_limit < ON_LIMIT).tolist()
        explained = coordinates_fixed_by(edges)
        unexplained = [coordinate for coordinate in on_limit if coordinate not in explained]
        if unexplained:
            edges.append(self._edge_of_search(unexplained))
        return edges

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        """The edges that a point is on, other than absent parts and the limits of the search."""
        return []

    def refined(self, solution: Solution) -> Maximum:
        """End a search by scores with Newton's steps, which also give the maximum its Hessian."""
        maximum = solution.maximum
        if maximum.height.has_hessian or not maximum.height.is_finite:
            return maximum
        is_free = ~np.isin(np.arange(len(self.names)), solution.fixed_coordinates)
        return polished(self.height, self.hessian, maximum, is_free, self.box)

    def is_flat(self, solution: Solution) -> bool:
        """Whether some coordinate's error is huge, or the maximum is on a long curved ridge.

        Newton's method settles at once unless it is on such a ridge, so its next step tells.
        """
        maximum = solution.maximum
        if len(solution.edges) > len(solution.absent):
            return False  # another edge says what is not determined
        if not maximum.height.has_hessian:
            return False

        fixed_directions = np.eye(len(self.names))[list(self.fixed_values_without(solution.absent))]
        root, _ = self.root(maximum, "hessian", fixed_directions)
        gradient, _ = maximum.height.derivatives()
        step_in_errors = np.linalg.norm(root @ gradient)

        errors = np.linalg.norm(root, axis=0)
        # The log of a scale that is near 0 is vague, which its interval shows.
        errors[[part.size_coordinate for part in self.vanishing.values()]] = 0.0
        return not (step_in_errors < SETTLED_STEP and errors.max() < FLAT_ERROR)

    def _edge_of_search(self, coordinates: list[int]) -> Edge:
        """The edge for some coordinates that have run into the limits of the box."""
        keys = [
            key for key in self.places if not set(coordinates).isdisjoint(self._coordinates_of(key))
        ]
        names = self._parameters_of(keys)
        note = (
            f"The likelihood keeps rising up to the search's limit on {listing(names)}, so "
            "the data do not determine that. Prefer a simpler model."
        )
        return Edge("a limit of the search", note, withheld=names, fixed_coordinates=coordinates)
