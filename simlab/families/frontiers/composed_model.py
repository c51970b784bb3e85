"""What these frontiers share: coordinates, limits, and the chain rule from indices to scores."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from dgp.errors import InputError
from simlab.data.panel import Panel
from simlab.estimate.errors import ANY
from simlab.estimate.fitted import Fitted
from simlab.families.frontiers import half_normal
from simlab.families.frontiers.indices import Index
from simlab.families.regression import Regression
from simlab.inference.covariance import Covariance
from simlab.inference.likelihood import Likelihood
from simlab.numerics.least_squares import LeastSquares
from simlab.numerics.steps import Region

Indices = dict[str, Any]


class Composed(Likelihood):
    """The search runs on OLS residuals ``y`` of unit variance, signed so that u raises them.

    A subclass calls ``declare``, and writes ``evaluate``, ``starts`` and ``predictions``. Without
    a ``panel``, each row is an observation. If ``within``, each firm's means are removed first.

    ``vanishing`` has each scale that may be 0: its own index first, then those that lose their
    meaning with it. ``inefficiencies`` names those that are 0 if all firms are efficient.
    """

    vanishing: Mapping[str, Sequence[str]] = {}
    inefficiencies: Sequence[str] = ("sigma_u",)
    weights: np.ndarray | None = None
    is_exact, has_dummies = True, False
    fineness = 1
    # Searches from several starts leave this much unclimbed, and only the best goes on.
    rough = 2e-3

    def __init__(
        self, regression: Regression, panel: Panel | None, cost: bool, within: bool = False
    ) -> None:
        self.regression, self.panel, self.cost, self.within = regression, panel, cost, within
        self.n, self.n_firms = regression.n, panel.n_firms if panel else regression.n
        self.sign = 1.0 if cost else -1.0
        x, y, self.slopes, before = regression.x, regression.y, regression.names, None
        if within and panel:
            self.slopes = [name for name in regression.names if name != "Intercept"]
            before = x[:, [name != "Intercept" for name in regression.names]]
            x, y = (values - panel.means(values)[panel.firm] for values in (before, y))
        self.n_free = self.n - within * self.n_firms
        regression.require_rows(len(self.slopes) + within * self.n_firms + 1)
        self.ols = LeastSquares(y, x, self.slopes, before)
        self.ols.require_noise()
        self.unit = math.sqrt(self.ols.ssr / self.n_free)
        self.x = self.ols.basis * math.sqrt(self.n)
        self.y = self.ols.residuals * (self.sign / self.unit)
        # What the log-likelihood gains in the data's own units.
        self.constant = -self.n_free * math.log(self.unit)

    @abstractmethod
    def evaluate(self, at: Indices) -> tuple[np.ndarray, Indices]:
        """Each observation's log-likelihood, and its derivatives in each index."""

    @abstractmethod
    def starts(self) -> list[np.ndarray]:
        """Where searches begin."""

    @abstractmethod
    def predictions(self, at: Indices, gone: Collection[str]) -> dict[str, np.ndarray]:
        """The columns of ``units``. ``gone`` has the scales that are 0."""

    def tidied(self, point: np.ndarray) -> np.ndarray:
        """Of several points that are the same model, the one to report."""
        return point

    def fitted(self, params: Mapping[str, float], columns: Mapping[str, np.ndarray]) -> Fitted:
        """The height of the frontier, which for fixed effects is each firm's own."""
        if not self.within:
            return self.regression.linear(params)
        return self.regression.with_effects(params, columns["effect"])

    def frontier(self, prefix: str = "") -> Index:
        """The index that is taken from ``y`` to give the errors."""
        transform = self.sign * self.unit * math.sqrt(self.n) * self.ols.transform
        return Index([prefix + n for n in self.slopes], self.x, transform, self.ols.coefficients)

    def declare(self, indices: Mapping[str, Index]) -> None:
        """Lay the indices' coordinates end to end."""
        self.indices, sizes = dict(indices), [len(index.names) for index in indices.values()]
        ends = itertools.pairwise([0, *itertools.accumulate(sizes)])
        self.places = dict(zip(indices, itertools.starmap(slice, ends), strict=True))
        self.names = [name for index in indices.values() for name in index.names]
        if clash := [name for name in self.names if self.names.count(name) > 1]:
            problem = f"{clash[0]!r} is also a parameter's name. Rename the column."
            raise InputError(problem, "formula")
        self.regression.require_rows(len(self.names) + self.within * self.n_firms)
        self.limits = {n: i.limits for i in indices.values() for n in i.names if i.limits != ANY}
        self.low, self.high = np.array([b for i in indices.values() for b in i.bounds()]).T
        axes, offsets = np.eye(len(self.names)), np.r_[self.low, -self.high]
        normals = np.vstack([axes, -axes])[np.isfinite(offsets)]
        self.region = Region(normals, offsets[np.isfinite(offsets)], np.full(len(axes), 2.0))

    def at(self, point: np.ndarray) -> Indices:
        """The value of each index."""
        return {key: index.at(point[self.places[key]]) for key, index in self.indices.items()}

    def point_of(self, **levels: Any) -> np.ndarray:
        """The point whose indices are nearest to these numbers or vectors, with the rest 0."""
        point = np.zeros(len(self.names))
        for key, level in levels.items():
            if (index := self.indices.get(key)) and (matrix := index.matrix) is not None:
                point[self.places[key]] = np.broadcast_to(level, len(matrix)) @ matrix / len(matrix)
            elif index:
                point[self.places[key]] = np.mean(level)
        return point.clip(self.low, self.high)

    def start(self) -> np.ndarray:
        return self.starts()[0]

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logliks, derivatives = self.evaluate(self.at(point))
        scores = np.empty((len(point), len(logliks)))
        for key, index in self.indices.items():
            own = np.atleast_2d(derivatives[key] * (1 if index.matrix is None else index.matrix.T))
            scores[self.places[key]] = own if index.of_firms else self.sums(own.T).T
        if self.weights is None:
            return logliks, scores.T
        return logliks * self.weights, (scores * self.weights).T

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A step along the imaginary axis gives derivatives with no cancellation."""
        moved = self.values(point + 1e-30j * np.eye(len(point)))
        return moved[0].real, moved.imag.T * 1e30

    def values(self, points: np.ndarray) -> np.ndarray:
        """The parameters at each of some points, which are rows."""
        parts = ((index, points[:, self.places[key]]) for key, index in self.indices.items())
        return np.hstack(
            [index.link(index.offset + own @ index.transform.T) for index, own in parts]
        )

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over each observation's rows."""
        return self.panel.sums(values) if self.panel else values

    def per_row(self, values: Any) -> Any:
        """Repeat each observation's value on its rows."""
        return values[self.panel.firm] if self.panel and np.ndim(values) else values

    def clusters(self, kind: Covariance) -> np.ndarray | None:
        """The cluster of each observation, if this kind of covariance needs them."""
        return self.regression.clusters(by_firm=bool(self.panel)) if kind == "cluster" else None


def share_by_skewness(values: np.ndarray) -> float:
    """A half-normal's share of some values' variance, kept away from 0 and 1."""
    centred = values - values.mean()
    skewness = (centred**3).mean() / max(centred.std() ** 3, 1e-300)
    return float(np.clip(max(skewness / half_normal.SKEWNESS, 0) ** (2 / 3), 0.2, 0.85))
