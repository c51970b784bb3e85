"""Intervals from a likelihood that is averaged over its one irregular coordinate.

That coordinate, here called the *place*, lies in (0, 1). At each place on a grid the other
coordinates form a regular problem, which Laplace's method integrates. The fit at one place is a
*node*. The result is a mixture of normals, and it needs no special case for a maximum on the
boundary.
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

# The number of places on the grid. Each costs a search, so they are few, and are interpolated.
N_PLACES = 16
# A place this far below the best in log weight has about 1/3,000 of its weight: it is negligible.
NEGLIGIBLE_DROP = 8.0
# A sweep ends at a place this far below the best, since those beyond it would be lower still.
HOPELESS_DROP = 25.0
# The grid is narrowed until this many of its places matter, so that they show the weights' shape.
FEWEST_THAT_MATTER = 8
# A cap on the sweeps, for weights so sharp that narrowing the grid never shows their shape.
MOST_SWEEPS = 12
# A node's search may leave this much unclimbed, which changes its weight by about 0.01%.
SEARCH_TOLERANCE = 1e-4

# The mixture has this many components for each node, so that it has no lumps where they are narrow.
COMPONENTS_PER_NODE = 6
# A spline may take a positive parameter below 0, so it is kept above its least value over this.
SPLINE_FLOOR_DIVISOR = 50
# The bracket for an interval's ends is this much wider than needed, so that they lie inside it.
BRACKET_MARGIN = 1.01
# The ends are found to this share of the bracket's width, far below the accuracy of the average.
END_TOLERANCE = 1e-7
# The size of the sample for functions of the parameters. It leaves 500 beyond each end at 95%.
N_DRAWS = 20_000


@dataclass(frozen=True)
class Node:
    """The model at one place, its maximum there, and the root of that point's covariance.

    ``log_weight`` is the log of the likelihood integrated over the other coordinates.
    """

    place: float
    model: Likelihood
    point: np.ndarray
    root: np.ndarray
    log_weight: float


class Average:
    """A likelihood fitted at a grid of places, whose ``nodes`` are in order of place.

    ``model_at`` gives the model at a place, and ``near`` is the place of the maximum. The prior is
    the place raised to ``power``.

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
        self._model_at = model_at
        self._power = power
        self._kind = kind
        self._clusters = clusters
        self.design_effect = 1.0
        self.df = math.inf
        self._span = (0.0, 1.0)

        half_spacing = 0.5 / N_PLACES
        first_place = min(max(near, half_spacing), 1 - half_spacing)
        first_node = self._fit_node(first_place, 0.0, sets_design_effect=True)
        self.nodes = [first_node] if first_node else []

        for _ in range(MOST_SWEEPS):
            self.nodes = self._sweep()
            places = self._places_that_matter()
            if not places or len(places) >= FEWEST_THAT_MATTER:
                break
            spacing = self._spacing
            self._span = max(places[0] - spacing, 0.0), min(places[-1] + spacing, 1.0)

    @property
    def weights(self) -> np.ndarray:
        """Each node's share of the average, with the prior."""
        places, log_weights = np.array([(node.place, node.log_weight) for node in self.nodes]).T
        return _normalised(log_weights + self._power * np.log(places))

    def uncertainty(self, n_obs: int, n_coefficients: int) -> Uncertainty:
        """The mixture's intervals. They allow for the degrees of freedom that coefficients cost."""
        model = self.nodes[0].model
        residual_df = max(n_obs - n_coefficients, 1)
        in_logs = np.array([model.limits.get(name) == POSITIVE for name in model.names])
        values, covariances = self._node_moments(n_obs, residual_df, in_logs)
        mixture = self._mixture(values, covariances, in_logs, min(residual_df, self.df))

        curves = {
            name: functools.partial(mixture.interval, position)
            for position, name in enumerate(model.names)
        }
        errors = Errors(model.names, mixture.root(), model.limits, df=mixture.df)
        return Uncertainty("averaged", errors, curves, mixture.draws)

    @property
    def _spacing(self) -> float:
        low, high = self._span
        return (high - low) / N_PLACES

    def _places_that_matter(self) -> list[float]:
        highest = max((node.log_weight for node in self.nodes), default=0.0)
        return [node.place for node in self.nodes if node.log_weight > highest - NEGLIGIBLE_DROP]

    def _sweep(self) -> list[Node]:
        """New nodes, on a grid over the present span.

        It walks outward from the best node so far, starting each search where the last one ended.
        """
        if not self.nodes:
            return []
        best = max(self.nodes, key=lambda node: node.log_weight)
        low, high = self._span
        places = low + (high - low) * (np.arange(N_PLACES) + 0.5) / N_PLACES
        upward = places[places >= best.place]
        downward = places[places < best.place][::-1]

        nodes: list[Node] = []
        for side in (upward, downward):
            neighbour = best
            for place in side:
                node = self._fit_node(place, neighbour.point - neighbour.model.start())
                if node is None:
                    continue
                nodes.append(node)
                neighbour = node
                if node.log_weight < max(other.log_weight for other in nodes) - HOPELESS_DROP:
                    break
        return sorted(nodes, key=lambda node: node.place)

    def _fit_node(
        self, place: float, shift: np.ndarray | float, sets_design_effect: bool = False
    ) -> Node | None:
        """The node at a place, or None if the model has no regular maximum there.

        The search begins at the model's own start plus ``shift``.
        """
        model = self._model_at(place)
        maximum = model.search(model.start() + shift, enough=SEARCH_TOLERANCE)
        hessian_root, _ = model.root(maximum, "hessian")
        if not (maximum.converged and np.isfinite(hessian_root).all()):
            return None

        root = hessian_root
        if self._kind in ROBUST:
            root, self.df = model.root(maximum, self._kind, clusters=self._clusters)
            root = np.asarray(np.linalg.qr(root, mode="r"))
            if sets_design_effect:
                variance_ratios = np.linalg.solve(hessian_root.T, root.T) ** 2
                self.design_effect = max(1.0, float(variance_ratios.sum() / len(hessian_root)))

        flattening = self.design_effect * _t_over_normal(LEVEL, self.df) ** 2
        log_volume = float(np.log(hessian_root.diagonal()).sum())
        return Node(place, model, maximum.point, root, maximum.loglik / flattening + log_volume)

    def _node_moments(
        self, n_obs: int, residual_df: int, in_logs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The parameters at each node, and their covariance matrix there.

        For the parameters that ``in_logs`` marks, the covariances are those of their logs. As in
        least squares, those parameters and all the variances are raised for the lost degrees of
        freedom.
        """
        node_values, node_covariances = [], []
        for node in self.nodes:
            params, jacobian = node.model.parameters(node.point)
            root = node.root @ jacobian.T
            node_values.append(params)
            node_covariances.append(root.T @ root)

        values = np.array(node_values)
        values[:, in_logs] *= math.sqrt(n_obs / residual_df)
        covariances = np.array(node_covariances) * n_obs / residual_df

        divisors = np.where(in_logs, values, 1.0)
        covariances /= divisors[:, :, None] * divisors[:, None, :]
        covariances[:, in_logs] *= math.sqrt(residual_df / n_obs)
        covariances[:, :, in_logs] *= math.sqrt(residual_df / n_obs)
        return values, covariances

    def _mixture(
        self, values: np.ndarray, covariances: np.ndarray, in_logs: np.ndarray, df: float
    ) -> "_Mixture":
        """Interpolate the nodes' weights and values to a finer grid of places."""
        places = np.array([node.place for node in self.nodes])
        cell_ends = np.linspace(
            places[0] - self._spacing / 2,
            places[-1] + self._spacing / 2,
            COMPONENTS_PER_NODE * len(places) + 1,
        )
        fine_places = (cell_ends[1:] + cell_ends[:-1]) / 2
        nearest_node = np.abs(fine_places[:, None] - places).argmin(axis=1)

        node_log_weights = [node.log_weight for node in self.nodes]
        log_weights = PchipInterpolator(places, node_log_weights)(fine_places)
        log_weights += self._power * np.log(fine_places)

        means = CubicSpline(places, values, bc_type="natural")(fine_places)
        floors = values[:, in_logs].min(0) / SPLINE_FLOOR_DIVISOR
        means[:, in_logs] = np.log(np.maximum(means[:, in_logs], floors))
        return _Mixture(_normalised(log_weights), means, covariances, nearest_node, in_logs, df)


@dataclass(frozen=True)
class _Mixture:
    """A mixture of normals, in the logs of the parameters that ``in_logs`` marks.

    Component i has the mean ``means[i]`` and the covariance ``covariances[nearest_node[i]]``.
    """

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    nearest_node: np.ndarray
    in_logs: np.ndarray
    df: float

    def interval(self, position: int, level: float) -> Interval:
        """The central interval of the parameter at this position."""
        means = self.means[:, position]
        variances = self.covariances[self.nearest_node, position, position]
        deviations = _t_over_normal(level, self.df) * np.sqrt(variances)

        # Beyond these, each component has less than either tail.
        half_widths = critical(level) * deviations
        low = (means - BRACKET_MARGIN * half_widths).min()
        high = (means + BRACKET_MARGIN * half_widths).max()
        if not low < high:
            return math.nan, math.nan

        def quantile(probability: float) -> float:
            def excess(value: float) -> float:
                return ndtr((value - means) / deviations) @ self.weights - probability

            return brentq(excess, low, high, xtol=END_TOLERANCE * (high - low))

        ends = np.array([quantile((1 - level) / 2), quantile((1 + level) / 2)])
        if self.in_logs[position]:
            ends = np.exp(ends)
        return tuple(ends.tolist())

    def root(self) -> np.ndarray:
        """A root of the parameters' covariance: that within the components plus that between."""
        values = self._out_of_logs(self.means)
        root_weights = np.sqrt(self.weights)[:, None]
        scale = np.where(self.in_logs, values, 1.0) * root_weights
        within = np.einsum("ia,ib,iab->ab", scale, scale, self.covariances[self.nearest_node])
        between_root = (values - self.weights @ values) * root_weights
        return _square_root(within + between_root.T @ between_root)

    def draws(self) -> np.ndarray:
        """A sample of parameter vectors, as rows. It is the same at every call."""
        rng = np.random.Generator(np.random.PCG64(0))
        even_shares = (np.arange(N_DRAWS) + 0.5) / N_DRAWS
        components = np.searchsorted(self.weights.cumsum(), even_shares)

        noise = rng.standard_normal((N_DRAWS, self.means.shape[1]))
        noise *= _t_over_normal(LEVEL, self.df)
        for node, covariance in enumerate(self.covariances):
            is_of_node = self.nearest_node[components] == node
            noise[is_of_node] = noise[is_of_node] @ _square_root(covariance)
        return self._out_of_logs(self.means[components] + noise)

    def _out_of_logs(self, values: np.ndarray) -> np.ndarray:
        # The mask keeps the other parameters from overflowing.
        return np.where(self.in_logs, np.exp(values * self.in_logs), values)


def _t_over_normal(level: float, df: float) -> float:
    """How many times wider an interval is by Student's t than by the normal."""
    return critical(level, df) / critical(level)


def _square_root(covariance: np.ndarray) -> np.ndarray:
    return Errors.from_matrix((), covariance).root


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
