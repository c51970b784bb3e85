"""The part of a system's likelihood that does not depend on how its inputs are disturbed."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, orth
from scipy.special import chdtrc

from simlab.estimate import Estimate
from simlab.estimate.errors import POSITIVE, Errors, Interval, Role
from simlab.families.cost_systems.coordinates import LEAST_INEFFICIENCY, Boundary, ComposedError
from simlab.families.cost_systems.equations import Equations
from simlab.families.frontiers import half_normal
from simlab.inference.covariance import Covariance, Kind, chosen
from simlab.inference.profile import Summit
from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.dependence import Residuals
from simlab.likelihood.edges import Edge, Solution, Vanishing
from simlab.likelihood.ratio_tests import Top, ratio_between
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import STALLED_GAIN, Planes, Region

_NO_INEFFICIENCY = (
    "The residuals show no sign of inefficiency, which is common in small samples even when there "
    "is some. The errors of the intercept and sigma_v take sigma_u = 0 as known."
)


class SystemModel(LikelihoodModel):
    """A point is the equations' coordinates, two for v + u, then the subclass's own.

    ``restriction`` is a convex limit on the equations' coordinates, and its name when it binds.
    ``thetas`` are the parameters of any copula, whose coordinates come last. ``group`` names the
    column by whose values inefficiency is averaged.
    """

    error: ComposedError
    restriction: tuple[Callable[[np.ndarray], Planes], str] | None = None
    thetas: Sequence[str] = ()
    group: str | None = None
    crawls_to_zero = False  # in these coordinates, a search reaches sigma_u = 0 by itself

    def __init__(self, system: Equations, ordinary: np.ndarray) -> None:
        """``ordinary`` marks the firms from which starting values and scales are taken."""
        self.equations, self.size = system, len(system.names)
        labels = system.rows.labels
        self.n_obs, self.cluster_name = len(system.rows.numbers), labels.cluster or labels.entity
        coordinates, precision = system.least_squares(ordinary)
        if self.restriction:
            allowed = Region.everywhere(self.size, self.restriction[0])
            coordinates = allowed.nearest(coordinates, precision)
        residuals = system.residuals(coordinates)[:, ordinary]
        self.share_covariance = residuals[1:] @ residuals[1:].T / residuals.shape[1]
        self.shared_start = np.append(coordinates, self.error.start(residuals[0]))

    def finish(self, limits: Mapping[str, Interval]) -> None:
        """A subclass calls this once it knows its own coordinates, with its parameters' limits."""
        equations = self.equations
        self.limits = {"sigma_v": POSITIVE, "sigma_u": POSITIVE, **limits}
        self.names, self.region = [*equations.names, *self.limits], self.feasible()
        roles: dict[str, Role] = dict.fromkeys(equations.names, "level")
        roles |= dict.fromkeys(equations.slopes, "slope")
        self.roles = roles | {
            n: "scale" if e == POSITIVE else "effect" for n, e in self.limits.items()
        }
        held = {self.size + 1: LEAST_INEFFICIENCY**self.error.power}
        held |= dict.fromkeys(range(len(self.names) - len(self.thetas), len(self.names)), 0.0)
        self.vanishing = {"sigma_u": Vanishing("sigma_u = 0", "", ["sigma_u"], self.thetas, held)}

    @abstractmethod
    def firm_scores(
        self, coordinates: np.ndarray, scales: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each firm's log-likelihood, and its scores for the three arguments."""

    @abstractmethod
    def own_region(self) -> Region:
        """The limits of the subclass's coordinates. Those that are curved take the whole point."""

    @abstractmethod
    def own_parameters(self, own: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        """The subclass's parameters, and their derivatives in its coordinates."""

    @abstractmethod
    def own_boundaries(self, own: np.ndarray) -> Sequence[tuple[int, Boundary | None]]:
        """For each block of the subclass's coordinates, where it starts and the limit it is on."""

    def split(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The equations' coordinates without E[u], (sigma_v, sigma_u), and the rest."""
        scales = self.error.scales(point[self.size : self.size + 2])[0]
        coordinates = point[: self.size].copy()
        coordinates[0] -= half_normal.MEAN * scales[1]
        return coordinates, scales, point[self.size + 2 :]

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        try:
            logliks, scores = self.firm_scores(*self.split(point))
        except np.linalg.LinAlgError:  # a difference has stepped out of the covariance matrices
            n = len(self.equations.rows.numbers)
            return np.full(n, -np.inf), np.full((n, len(point)), np.nan)
        pair = slice(self.size, self.size + 2)
        scores[:, self.size + 1] -= half_normal.MEAN * scores[:, 0]
        scores[:, pair] = scores[:, pair] @ self.error.scales(point[pair])[1]
        return logliks, scores

    def feasible(self) -> Region:
        """The parameter space."""
        error_start, curved = self.shared_start[self.size :], (self.restriction or ())[:1]
        of_error = Region(*self.error.limits(error_start), np.array([error_start[0] / 2, 0.3]))
        return Region.joined(Region.everywhere(self.size, *curved), of_error, self.own_region())

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (coordinates, scales, own), pair = self.split(point), slice(self.size, self.size + 2)
        own_params, own_jacobian = self.own_parameters(own)
        scale_jacobian, to_coefficients = (
            self.error.scales(point[pair])[1],
            self.equations.to_coefficients,
        )
        jacobian = block_diag(to_coefficients, scale_jacobian, own_jacobian)
        jacobian[0, pair] = -half_normal.MEAN * scale_jacobian[1] * to_coefficients[0, 0]
        return np.r_[
            self.equations.coefficients(coordinates), scales, [*own_params.values()]
        ], jacobian

    def completed(self, climb: Maximum) -> Maximum:
        """Each climb is as complete as its model can make it."""
        return climb

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        return self.climb_holding(point, self.held_without(absent), 1e-3)

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        """A scale is given as 0 only if that leaves the log-likelihood as it is, so that the
        parameters, the log-likelihood and the efficiencies belong to one point."""
        point, boundaries = maximum.point, self._boundaries(maximum.point)
        if not (boundaries and maximum.height.is_finite):
            return []
        gradient, reached = maximum.height.scores.sum(axis=0), []
        values: dict[str, float] = {}
        for first, boundary in boundaries:
            move = boundary.move
            if move is not None and abs(gradient[first : first + len(move)] @ move) < STALLED_GAIN:
                values |= dict(zip(boundary.names, boundary.values, strict=True))
                reached.append(boundary)
        if "sigma_u" in values:
            values[self.names[0]] = self.equations.coefficients(point[: self.size])[0]
            values["sigma_v"] = point[self.size]
        shown = [boundary for _, boundary in boundaries]
        withheld = [name for boundary in shown for name in boundary.names]
        if any(boundary.unlinks for boundary in reached):
            values |= dict.fromkeys(self.thetas, math.nan)
            shown = [b for b in shown if not set(b.names) & set(self.thetas)]
            withheld += self.thetas
        elif set(self.thetas) & set(withheld):  # at their limit, which rounding should not hide
            params = dict(zip(self.names, self.parameters(point)[0].tolist(), strict=True))
            values |= {name: round(params[name], 10) + 0.0 for name in self.thetas}
        edges = [Edge(boundary.label) for boundary in shown]
        note = _boundary_note(shown, [boundary.label for boundary in reached], values)
        return [replace(edges[0], note=note, values=values, withheld=withheld), *edges[1:]]

    def kind_of(self, covariance: Covariance) -> Covariance:
        """By default clustered if firms are named, and else from the scores, as in the paper."""
        labels = self.equations.rows.labels
        kind = chosen(covariance, labels.cluster, "bhhh")
        return "cluster" if kind == "bhhh" and labels.entity else kind

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        """The scores stay informative on the subclass's limits, so BHHH errors need not pretend
        that those parameters are known. A Hessian cannot be differenced across a limit."""
        held = self.limits_met(solution.maximum.point)
        if kind == "bhhh":
            held = held[held[:, self.size : self.size + 2].any(axis=1)]
        return self.errors(solution.maximum, kind, held, self.clusters_for(kind))

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        point = solution.maximum.point
        coordinates = (
            point[: self.size] if estimate.params["sigma_u"] == 0 else self.split(point)[0]
        )
        estimate._fitted = self.equations.fitted(coordinates)

    def clusters(self) -> np.ndarray:
        return self.equations.rows.clusters()

    def residuals(self) -> Residuals | None:
        """Those of the frontier's own equation."""
        if not (panel := self.equations.rows.panel):
            return None
        design, target = self.equations.design[0], self.equations.targets[0]
        basis = orth(design)
        residuals = target - basis @ (target @ basis)
        return Residuals(basis * math.sqrt(self.n_obs), residuals, panel, has_effects=False)

    def irregular(self, without_errors: Collection[str]) -> list[str]:
        return [self.names[0], *self.names[self.size :], *without_errors]

    def summit(self, solution: Solution) -> Summit:
        point, inner = solution.maximum.point, None
        if point[self.size + 1] < 0.3**self.error.power:  # too near sigma_u = 0 to move
            inner = point.copy()
            inner[self.size + 1] = 0.5**self.error.power
        return Summit(self, point, solution.loglik, inner)

    def add_theta_test(
        self, estimate: Estimate, solution: Solution, kind: Kind, null: "Unlinked"
    ) -> None:
        """The likelihood-ratio test that every theta is 0."""
        if not null.converged:
            estimate.notes = [*estimate.notes, "No test of theta = 0: that fit did not converge."]
            return
        ratio, statistic = ratio_between((self, solution), (null.model, null.top.maximum()), kind)
        p = float(chdtrc(len(self.thetas), statistic))
        estimate.p_values = {**estimate.p_values, "theta_zero": p}
        estimate.statistics = {"lr_theta_zero": ratio, **estimate.statistics}

    def _boundaries(self, point: np.ndarray) -> list[tuple[int, Boundary]]:
        boundaries, place = [], self.size + 1
        match self.error.vanished(point[self.size : self.size + 2]):
            case "sigma_u":
                rest = -point[[place]], (0.0,)
                boundaries.append(
                    (place, Boundary("sigma_u = 0", ["sigma_u"], *rest, unlinks=True))
                )
            case "sigma_v":
                boundaries.append((place, Boundary("sigma_v = 0", ["sigma_v"])))
        for first, boundary in self.own_boundaries(point[place + 1 :]):
            if boundary:
                boundaries.append((place + 1 + first, boundary))
        if self.restriction and self.limits_met(point)[:, : self.size].any():
            boundaries.append((0, Boundary(self.restriction[1], [], is_of_a_scale=False)))
        return boundaries


class Unlinked:
    """The maximum of a system whose every theta is 0."""

    def __init__(self, model: SystemModel, maximum: Maximum) -> None:
        self.model, self.converged = model, maximum.converged
        self.top = Top(maximum.point, maximum.loglik)


def _boundary_note(shown: list[Boundary], reached: list[str], values: Mapping[str, float]) -> str:
    labels = [boundary.label for boundary in shown]
    sentences = [
        f"The maximum is on the boundary: {', '.join(labels)}. Parameters on it get no standard "
        "error, and the other errors are only a guide."
    ]
    if short := [b.label for b in shown if b.is_of_a_scale and b.label not in reached]:
        sentences.append(
            f"The search stops just short of {' and '.join(short)}. The estimates, log-likelihood "
            "and efficiencies are those of the point where it stopped."
        )
    if lost := [name for name, value in values.items() if math.isnan(value)]:
        sentences.append(f"Not identified on this boundary: {', '.join(lost)}.")
    if any("sigma_u" in boundary.names for boundary in shown):
        sentences.append(_NO_INEFFICIENCY)
    return " ".join(sentences)
