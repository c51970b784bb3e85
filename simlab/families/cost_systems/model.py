"""The part of a system's likelihood that does not depend on how its inputs are disturbed.

A point of the search has three blocks, in this order:

1. the ``size`` coordinates of the equations, whose intercept includes E[u];
2. the two coordinates of v + u, as in ``ComposedError``;
3. the *input block*, which a subclass defines. It has the covariances of the inputs' errors, and
   last the coordinates of any copula.
"""

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, orth
from scipy.special import chdtrc

from simlab.estimate import Estimate
from simlab.estimate.errors import POSITIVE, Errors, Interval, Role
from simlab.families.cost_systems.boundaries import Boundary, boundary_note
from simlab.families.cost_systems.coordinates import LEAST_INEFFICIENCY, ComposedError
from simlab.families.cost_systems.equations import Equations, Restriction
from simlab.families.frontiers import half_normal
from simlab.inference.covariance import Covariance, Kind, covariance_to_use
from simlab.inference.profile import Summit
from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.dependence import Residuals
from simlab.likelihood.edges import Edge, Solution, Vanishing
from simlab.likelihood.ratio_tests import BareMaximum, ratio_between
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import STALLED_GAIN, Region

# The search without inefficiency serves a test, so it ends when a step promises less than this.
ENOUGH_WITHOUT_U = 1e-3
# With sd(u) / sd(v + u) below the first, a profile is too near sigma_u = 0 to move. So it also
# starts from the second.
STUCK_RATIO = 0.3
INNER_RATIO = 0.5
# A theta on its limit is reported to this many decimals, so that rounding error does not hide that.
THETA_DECIMALS = 10


class Parts(NamedTuple):
    """A point, split into what a firm's likelihood takes."""

    coordinates: np.ndarray  # of the equations, with E[u] taken out of the intercept
    scales: np.ndarray  # sigma_v and sigma_u
    input_block: np.ndarray


class Unlinked:
    """A system whose every theta is 0, and its maximum. It is the null of the test of theta."""

    def __init__(self, model: "SystemModel", maximum: Maximum) -> None:
        self.model = model
        self.converged = maximum.converged
        self.highest = BareMaximum(maximum.point, maximum.loglik)


class SystemModel(LikelihoodModel):
    """The likelihood of a system of equations, whose subclass supplies the input block.

    A subclass sets ``error`` and any ``restriction``, calls ``__init__``, sets any ``thetas``,
    and then calls ``finish_setup``.
    """

    error: ComposedError
    restriction: Restriction | None = None
    thetas: Sequence[str] = ()  # the names of the copula's parameters
    group: str | None = None  # the column by whose values inefficiency is averaged
    crawls_to_zero = False  # in these coordinates, a search reaches sigma_u = 0 by itself

    def __init__(self, system: Equations, is_ordinary: np.ndarray) -> None:
        """``is_ordinary`` marks the firms from which starting values and scales are taken."""
        self.equations = system
        self.n_obs = len(system.rows.numbers)
        self.cluster_name = system.rows.labels.cluster or system.rows.labels.entity

        # Where the blocks lie in a point.
        self.size = len(system.names)
        self.sd_index = self.size
        self.ratio_index = self.size + 1
        self.first_input_index = self.size + 2
        self.error_block = slice(self.sd_index, self.first_input_index)

        coordinates, information = system.least_squares(is_ordinary)
        if self.restriction:
            allowed = Region.everywhere(self.size, self.restriction.planes)
            coordinates = allowed.nearest(coordinates, information)
        residuals = system.residuals(coordinates)[:, is_ordinary]
        # The covariance of e by least squares, and the start of the first two blocks.
        self.residual_covariance = residuals[1:] @ residuals[1:].T / residuals.shape[1]
        self.shared_start = np.append(coordinates, self.error.start(residuals[0]))

    def finish_setup(self, input_limits: Mapping[str, Interval]) -> None:
        """Set the names, roles and region, given the limits of the input block's parameters."""
        self.limits = {"sigma_v": POSITIVE, "sigma_u": POSITIVE, **input_limits}
        self.names = [*self.equations.names, *self.limits]
        self.region = self.feasible_region()

        roles: dict[str, Role] = dict.fromkeys(self.equations.names, "level")
        roles |= dict.fromkeys(self.equations.slopes, "slope")
        for name, limits in self.limits.items():
            roles[name] = "scale" if limits == POSITIVE else "effect"
        self.roles = roles

        # Without inefficiency, the ratio is at its floor and there is nothing for theta to link.
        fixed = {self.ratio_index: LEAST_INEFFICIENCY**self.error.power}
        theta_indices = range(len(self.names) - len(self.thetas), len(self.names))
        fixed |= dict.fromkeys(theta_indices, 0.0)
        self.vanishing = {"sigma_u": Vanishing("sigma_u = 0", "", ["sigma_u"], self.thetas, fixed)}

    # ---- What a subclass supplies

    @abstractmethod
    def firm_scores(
        self, coordinates: np.ndarray, scales: np.ndarray, input_block: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each firm's log-likelihood, and a row of its scores for the three ``Parts``."""

    @abstractmethod
    def input_region(self) -> Region:
        """The limits of the input block. Those that are curved take the whole point."""

    @abstractmethod
    def input_parameters(self, input_block: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        """The input block's parameters, and their derivatives in its coordinates as rows."""

    @abstractmethod
    def input_boundaries(self, point: np.ndarray) -> Sequence[Boundary | None]:
        """For each part of the input block, the limit that the whole point is on, or None."""

    # ---- The likelihood and its search

    def split(self, point: np.ndarray) -> Parts:
        """The equations' coordinates without E[u], (sigma_v, sigma_u), and the input block."""
        scales, _ = self.error.scales(point[self.error_block])
        _, sigma_u = scales
        coordinates = point[: self.size].copy()
        coordinates[0] -= half_normal.MEAN * sigma_u
        return Parts(coordinates, scales, point[self.first_input_index :])

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        try:
            logliks, scores = self.firm_scores(*self.split(point))
        except np.linalg.LinAlgError:  # a difference has stepped out of the covariance matrices
            return np.full(self.n_obs, -np.inf), np.full((self.n_obs, len(point)), np.nan)

        # The chain rule, from sigma_v and sigma_u to the coordinates that take their places.
        # sigma_u also moves the intercept, through E[u].
        by_scales = scores[:, self.error_block]  # a view
        by_scales[:, 1] -= half_normal.MEAN * scores[:, 0]
        _, scale_jacobian = self.error.scales(point[self.error_block])
        scores[:, self.error_block] = by_scales @ scale_jacobian
        return logliks, scores

    def feasible_region(self) -> Region:
        """The limits of the whole point."""
        curved = [self.restriction.planes] if self.restriction else []
        return Region.joined(
            Region.everywhere(self.size, *curved),
            self.error.region(self.shared_start[self.sd_index]),
            self.input_region(),
        )

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coordinates, scales, input_block = self.split(point)
        input_params, input_jacobian = self.input_parameters(input_block)
        values = np.r_[self.equations.coefficients(coordinates), scales, [*input_params.values()]]

        to_coefficients = self.equations.to_coefficients
        _, scale_jacobian = self.error.scales(point[self.error_block])
        jacobian = block_diag(to_coefficients, scale_jacobian, input_jacobian)
        # The reported intercept leaves out E[u], and so moves with sigma_u.
        _, sigma_u_slopes = scale_jacobian
        jacobian[0, self.error_block] = -half_normal.MEAN * sigma_u_slopes * to_coefficients[0, 0]
        return values, jacobian

    def completed(self, climb: Maximum) -> Maximum:
        """The climb as it is, since a system's climbs already go all the way."""
        return climb

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        return self.search_with_fixed(point, self.fixed_values_without(absent), ENOUGH_WITHOUT_U)

    # ---- The report

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        """An edge for each boundary that a maximum is on. The first has the note for them all.

        A scale is given as 0 only if that leaves the log-likelihood as it is, so that the
        parameters, the log-likelihood and the efficiencies belong to one point.
        """
        point = maximum.point
        boundaries = self._boundaries(point)
        if not (boundaries and maximum.height.is_finite):
            return []

        gradient = maximum.height.scores.sum(axis=0)
        reached = [boundary for boundary in boundaries if _is_as_good_at_end(boundary, gradient)]
        values = self._values_at_ends(point, reached)
        without_errors = [name for boundary in boundaries for name in boundary.names]

        thetas = set(self.thetas)
        if any(boundary.voids_copula for boundary in reached):
            values |= dict.fromkeys(self.thetas, math.nan)
            boundaries = [boundary for boundary in boundaries if thetas.isdisjoint(boundary.names)]
            without_errors += self.thetas
        elif thetas.intersection(without_errors):
            values |= self._rounded_thetas(point)

        first, *others = [Edge(boundary.label) for boundary in boundaries]
        note = boundary_note(boundaries, reached, values)
        return [replace(first, note=note, values=values, withheld=without_errors), *others]

    def covariance_kind(self, covariance: Covariance) -> Covariance:
        """The covariance to use when the user asks for this one.

        By default it is clustered if firms are named, and else from the scores, as in the paper.
        """
        labels = self.equations.rows.labels
        kind = covariance_to_use(covariance, labels.cluster, "bhhh")
        return "cluster" if kind == "bhhh" and labels.entity else kind

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        """The errors, with the limits that the maximum is on taken as known.

        A Hessian cannot be differenced across a limit. But the scores stay informative on the
        limits of the input block, so BHHH errors take only those of v + u as known.
        """
        normals = self.limits_met(solution.maximum.point)
        if kind == "bhhh":
            normals = normals[normals[:, self.error_block].any(axis=1)]
        return self.errors(solution.maximum, kind, normals, self.clusters_for(kind))

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        point = solution.maximum.point
        if estimate.params["sigma_u"] == 0:  # there is no E[u] to take out of the intercept
            coordinates = point[: self.size]
        else:
            coordinates = self.split(point).coordinates
        estimate._fitted = self.equations.fitted(coordinates)

    # ---- Intervals and tests

    def clusters(self) -> np.ndarray:
        return self.equations.rows.clusters()

    def residuals(self) -> Residuals | None:
        """The least-squares residuals of the frontier's equation by itself, if firms are named."""
        panel = self.equations.rows.panel
        if not panel:
            return None
        target = self.equations.targets[0]
        basis = orth(self.equations.design[0])
        residuals = target - basis @ (target @ basis)
        return Residuals(basis * math.sqrt(self.n_obs), residuals, panel, has_effects=False)

    def names_to_profile(self, without_errors: Collection[str]) -> list[str]:
        intercept = self.names[0]
        return [intercept, *self.names[self.size :], *without_errors]

    def summit(self, solution: Solution) -> Summit:
        point = solution.maximum.point
        inner = None
        if point[self.ratio_index] < STUCK_RATIO**self.error.power:
            inner = point.copy()
            inner[self.ratio_index] = INNER_RATIO**self.error.power
        return Summit(self, point, solution.loglik, inner)

    def add_theta_test(
        self, estimate: Estimate, solution: Solution, kind: Kind, null: Unlinked
    ) -> None:
        """Add the likelihood-ratio test that every theta is 0."""
        if not null.converged:
            estimate.notes = [*estimate.notes, "No test of theta = 0: that fit did not converge."]
            return
        ratio, statistic = ratio_between(
            (self, solution), (null.model, null.highest.maximum()), kind
        )
        p_value = float(chdtrc(len(self.thetas), statistic))
        estimate.p_values = {**estimate.p_values, "theta_zero": p_value}
        estimate.statistics = {"lr_theta_zero": ratio, **estimate.statistics}

    # ---- Boundaries

    def _boundaries(self, point: np.ndarray) -> list[Boundary]:
        """All the limits that a point is on."""
        candidates = [self.error.boundary(point, self.ratio_index), *self.input_boundaries(point)]
        boundaries = [boundary for boundary in candidates if boundary]
        if self.restriction and self.limits_met(point)[:, : self.size].any():
            boundaries.append(Boundary(self.restriction.label, [], is_of_a_scale=False))
        return boundaries

    def _values_at_ends(self, point: np.ndarray, boundaries: list[Boundary]) -> dict[str, float]:
        """The parameters that change when a point goes the rest of the way to these boundaries."""
        values: dict[str, float] = {}
        for boundary in boundaries:
            values |= dict(zip(boundary.names, boundary.values, strict=True))
        if "sigma_u" in values:  # the intercept keeps E[u], and noise gets the whole variance
            intercept = self.names[0]
            values[intercept] = self.equations.coefficients(point[: self.size])[0]
            values["sigma_v"] = point[self.sd_index]
        return values

    def _rounded_thetas(self, point: np.ndarray) -> dict[str, float]:
        values, _ = self.parameters(point)
        params = dict(zip(self.names, values.tolist(), strict=True))
        # Adding 0.0 turns -0.0 into 0.0.
        return {name: round(params[name], THETA_DECIMALS) + 0.0 for name in self.thetas}


def _is_as_good_at_end(boundary: Boundary, gradient: np.ndarray) -> bool:
    """Whether going the rest of the way to a boundary would hardly change the log-likelihood."""
    move = boundary.remaining_move
    if move is None:
        return False
    slopes = gradient[boundary.first_index : boundary.first_index + len(move)]
    return bool(abs(slopes @ move) < STALLED_GAIN)
