"""Intervals from a likelihood that is averaged over its one irregular coordinate.

That coordinate, here called the place, lies in (0, 1). At each place on a
grid the other coordinates form a regular problem, which Laplace's method integrates. The result
is a mixture of normals, and it needs no special case for a maximum on the boundary.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.optimize import brentq
from scipy.special import ndtr

from simlab.estimate.errors import POSITIVE, Errors, Interval
from simlab.estimate.uncertainty import LEVEL, Uncertainty, critical
from simlab.inference.covariance import ROBUST, Kind
from simlab.inference.likelihood import Likelihood

PLACES = 16
# A place this far below the best in log weight does not matter. At the second, the sweep ends.
NEGLIGIBLE, HOPELESS = 8.0, 25.0
# The grid is narrowed until this many of its places matter.
FEWEST_THAT_MATTER = 8
DRAWS = 20_000


@dataclass(frozen=True)
class Node:
    """The model at one place, its maximum there, and the root of that point's covariance."""

    place: float
    model: Likelihood
    point: np.ndarray
    root: np.ndarray
    log_weight: float


class Average:
    """``model_at`` gives the model at a place, and ``near`` is the place of the maximum.

    The prior is the place to the given ``power``.

    Under a robust ``kind`` of covariance, the likelihood is flattened by the mean ratio of robust
    to usual variances (``design_effect``), which is Rao and Scott's first-order correction.
    """

    def __init__(
        self,
        model_at: Callable[[float], Likelihood],
        near: float,
        power: int,
        kind: Kind = "hessian",
        clusters: np.ndarray | None = None,
    ) -> None:
        self._model_at, self._kind, self._clusters = model_at, kind, clusters
        self._power = power
        self.design_effect, self.df, self._span = 1.0, math.inf, (0.0, 1.0)
        first = self._node(min(max(near, 0.5 / PLACES), 1 - 0.5 / PLACES), 0.0, measure=True)
        self.nodes = [first] if first else []
        for _ in range(12):
            self.nodes = self._sweep(self.nodes)
            top = max((node.log_weight for node in self.nodes), default=0.0)
            matter = [node.place for node in self.nodes if node.log_weight > top - NEGLIGIBLE]
            if not 0 < len(matter) < FEWEST_THAT_MATTER:
                break
            step = (self._span[1] - self._span[0]) / PLACES
            self._span = max(matter[0] - step, 0.0), min(matter[-1] + step, 1.0)

    @property
    def weights(self) -> np.ndarray:
        """The nodes'."""
        places, log_weights = np.array([(node.place, node.log_weight) for node in self.nodes]).T
        return _normalised(log_weights + self._power * np.log(places))

    def uncertainty(self, n_obs: int, n_coefficients: int) -> Uncertainty:
        """The mixture, allowing for the degrees of freedom that the coefficients cost."""
        model, df = self.nodes[0].model, max(n_obs - n_coefficients, 1)
        in_logs = np.array([model.limits.get(name) == POSITIVE for name in model.names])
        found = [node.model.parameters(node.point) for node in self.nodes]
        values = np.array([value for value, _ in found])
        roots = [
            node.root @ jacobian.T for node, (_, jacobian) in zip(self.nodes, found, strict=True)
        ]
        spreads = np.array([root.T @ root for root in roots]) * n_obs / df
        values[:, in_logs] *= math.sqrt(n_obs / df)
        relative = np.where(in_logs, values, 1.0)
        spreads /= relative[:, :, None] * relative[:, None, :]
        spreads[:, in_logs] *= math.sqrt(df / n_obs)
        spreads[:, :, in_logs] *= math.sqrt(df / n_obs)

        # A finer grid, so that the mixture has no lumps where its parts are narrow.
        places = np.array([node.place for node in self.nodes])
        step = (self._span[1] - self._span[0]) / PLACES
        edges = np.linspace(places[0] - step / 2, places[-1] + step / 2, 6 * len(places) + 1)
        fine = (edges[1:] + edges[:-1]) / 2
        nearest = np.abs(fine[:, None] - places).argmin(axis=1)
        log_weights = PchipInterpolator(places, [node.log_weight for node in self.nodes])(fine)
        log_weights += self._power * np.log(fine)
        centres = CubicSpline(places, values, bc_type="natural")(fine)
        centres[:, in_logs] = np.log(
            np.maximum(centres[:, in_logs], values[:, in_logs].min(0) / 50)
        )
        mixture = _Mixture(
            _normalised(log_weights), centres, spreads, nearest, in_logs, min(df, self.df)
        )
        curves = {
            name: functools.partial(mixture.interval, i) for i, name in enumerate(model.names)
        }
        errors = Errors(model.names, mixture.root(), model.limits, df=mixture.df)
        return Uncertainty("averaged", errors, curves, mixture.draws)

    def _sweep(self, known: list[Node]) -> list[Node]:
        """Walk outward from the best place, starting each search where its neighbour's ended."""
        if not known:
            return []
        best, (low, high) = max(known, key=lambda node: node.log_weight), self._span
        places = low + (high - low) * (np.arange(PLACES) + 0.5) / PLACES
        nodes: list[Node] = []
        for side in (places[places >= best.place], places[places < best.place][::-1]):
            last = best
            for place in side:
                if node := self._node(place, last.point - last.model.start()):
                    nodes.append(last := node)
                    if node.log_weight < max(n.log_weight for n in nodes) - HOPELESS:
                        break
        return sorted(nodes, key=lambda node: node.place)

    def _node(self, place: float, shift: np.ndarray | float, measure: bool = False) -> Node | None:
        model = self._model_at(place)
        maximum = model.search(model.start() + shift, enough=1e-4)
        root = usual = model.root(maximum, "hessian")[0]
        if not (maximum.converged and np.isfinite(usual).all()):
            return None
        if self._kind in ROBUST:
            root, self.df = model.root(maximum, self._kind, clusters=self._clusters)
            root = np.asarray(np.linalg.qr(root, mode="r"))
            if measure:
                ratios = np.linalg.solve(usual.T, root.T) ** 2
                self.design_effect = max(1.0, float(ratios.sum() / len(usual)))
        flattening = self.design_effect * (critical(LEVEL, self.df) / critical(LEVEL)) ** 2
        log_volume = float(np.log(usual.diagonal()).sum())
        return Node(place, model, maximum.point, root, maximum.loglik / flattening + log_volume)


@dataclass(frozen=True)
class _Mixture:
    """Part i is normal, with covariance ``spreads[nearest[i]]``, in the logs of some parameters."""

    weights: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray
    nearest: np.ndarray
    in_logs: np.ndarray
    df: float

    def interval(self, index: int, level: float) -> Interval:
        widening = critical(level, self.df) / critical(level)
        centres = self.centres[:, index]
        sizes = widening * np.sqrt(self.spreads[self.nearest, index, index])
        reach = critical(level) * sizes
        tails = np.array([(1 - level) / 2, (1 + level) / 2])
        # Each part has less than either tail beyond these.
        low, high = (centres - 1.01 * reach).min(), (centres + 1.01 * reach).max()
        if not low < high:
            return math.nan, math.nan

        def excess(value: float, tail: float) -> float:
            return ndtr((value - centres) / sizes) @ self.weights - tail

        ends = np.array([brentq(excess, low, high, (t,), 1e-7 * (high - low)) for t in tails])
        return tuple((np.exp(ends) if self.in_logs[index] else ends).tolist())

    def root(self) -> np.ndarray:
        levels = self._levels(self.centres)
        scale = np.where(self.in_logs, levels, 1.0) * np.sqrt(self.weights)[:, None]
        within = np.einsum("ia,ib,iab->ab", scale, scale, self.spreads[self.nearest])
        between = (levels - self.weights @ levels) * np.sqrt(self.weights)[:, None]
        return _square_root(within + between.T @ between)

    def draws(self) -> np.ndarray:
        rng = np.random.Generator(np.random.PCG64(0))
        parts = np.searchsorted(self.weights.cumsum(), (np.arange(DRAWS) + 0.5) / DRAWS)
        noise = rng.standard_normal((DRAWS, self.centres.shape[1]))
        noise *= critical(LEVEL, self.df) / critical(LEVEL)
        for node, spread in enumerate(self.spreads):
            own = self.nearest[parts] == node
            noise[own] = noise[own] @ _square_root(spread)
        return self._levels(self.centres[parts] + noise)

    def _levels(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.in_logs, np.exp(values * self.in_logs), values)


def _square_root(covariance: np.ndarray) -> np.ndarray:
    return Errors.from_matrix((), covariance).root


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
