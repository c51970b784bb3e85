"""The part of a cost-system likelihood that does not depend on how the shares are disturbed."""

import math
from abc import abstractmethod

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from simlab.data.clusters import cluster_codes
from simlab.data.columns import name_rows, with_index_levels
from simlab.estimate import Estimate, Status
from simlab.families.cost_systems.coordinates import ComposedError
from simlab.families.cost_systems.system import CostSystem
from simlab.families.frontiers import half_normal
from simlab.inference.covariance import CORRELATION, POSITIVE, Covariance, chosen
from simlab.inference.likelihood import Likelihood
from simlab.inference.profile import add_profiles
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Region


class SystemModel(Likelihood):
    """A point is the translog's coordinates, two for v + u, then the subclass's own."""

    error: ComposedError

    def __init__(self, system: CostSystem, ordinary: np.ndarray) -> None:
        """``ordinary`` marks the firms from which starting values and scales are taken."""
        self.system = system
        self.size = len(system.names)
        coordinates = system.least_squares(ordinary)
        residuals = system.residuals(coordinates)[:, ordinary]
        self.share_covariance = residuals[1:] @ residuals[1:].T / residuals.shape[1]
        self.shared_start = np.append(coordinates, self.error.start(residuals[0]))

    def finish(self) -> None:
        """A subclass calls this once it knows its own coordinates."""
        own = self.own_parameters(self.start()[self.size + 2 :])[0]
        self.names, self.region = [*self.system.names, "sigma_v", "sigma_u", *own], self.feasible()
        kinds = {"sigma": POSITIVE, "rho": CORRELATION}
        self.limits = {n: kinds[k] for n in self.names if (k := n.partition("_")[0]) in kinds}

    @abstractmethod
    def firm_scores(
        self, coordinates: np.ndarray, scales: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each firm's log-likelihood, and its scores for the three arguments."""

    @abstractmethod
    def own_limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Normals, offsets and reach of the subclass's coordinates."""

    @abstractmethod
    def own_parameters(self, own: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        """The subclass's parameters, and their derivatives in its coordinates."""

    @abstractmethod
    def own_boundary(self, own: np.ndarray, no_inefficiency: bool) -> dict[str, float]:
        """The subclass's parameters that are on a limit, or NaN where they are not identified."""

    def split(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The translog's coordinates without E[u], (sigma_v, sigma_u), and the rest."""
        scales = self.error.scales(point[self.size : self.size + 2])[0]
        coordinates = point[: self.size].copy()
        coordinates[0] -= half_normal.MEAN * scales[1]
        return coordinates, scales, point[self.size + 2 :]

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logliks, scores = self.firm_scores(*self.split(point))
        pair = slice(self.size, self.size + 2)
        scores[:, self.size + 1] -= half_normal.MEAN * scores[:, 0]
        scores[:, pair] = scores[:, pair] @ self.error.scales(point[pair])[1]
        return logliks, scores

    def feasible(self) -> Region:
        """The parameter space."""
        error_start = self.shared_start[self.size :]
        error_normals, error_offsets = self.error.limits(error_start)
        normals, offsets, reach = self.own_limits()
        normals = block_diag(error_normals, normals)
        return Region(
            normals=np.hstack([np.zeros((len(normals), self.size)), normals]),
            offsets=np.append(error_offsets, offsets),
            reach=np.concatenate([np.full(self.size, np.inf), [error_start[0] / 2, 0.3], reach]),
        )

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (coordinates, scales, own), pair = self.split(point), slice(self.size, self.size + 2)
        own_params, own_jacobian = self.own_parameters(own)
        scale_jacobian = self.error.scales(point[pair])[1]
        jacobian = block_diag(self.system.to_coefficients, scale_jacobian, own_jacobian)
        jacobian[0, pair] = -half_normal.MEAN * scale_jacobian[1]
        values = np.r_[self.system.to_coefficients @ coordinates, scales, [*own_params.values()]]
        return values, jacobian

    def estimate(
        self, data: pd.DataFrame, maximum: Maximum, covariance: Covariance, cluster: str | None
    ) -> Estimate:
        """Report a maximum in the paper's parameters."""
        covariance, clusters = chosen(covariance, cluster, "bhhh"), None
        if covariance == "cluster":
            labels = (
                with_index_levels(data, cluster)[cluster][self.system.kept] if cluster else None
            )
            clusters = cluster_codes(labels)
        point, pair = maximum.point, slice(self.size, self.size + 2)
        (coordinates, _, own), values = self.split(point), self.parameters(point)[0]
        vanished = self.error.vanished(point[pair])
        if vanished == "sigma_u":
            coordinates = point[: self.size]
            values[: self.size + 1] = [*self.system.to_coefficients @ coordinates, point[self.size]]
        boundary = {vanished: 0.0} if vanished else {}
        boundary |= self.own_boundary(own, vanished == "sigma_u")
        params = dict(zip(self.names, values, strict=True)) | boundary

        # The scores stay informative on the subclass's limits, so BHHH errors need not pretend
        # that those parameters are known. A Hessian cannot be differenced across a limit.
        held = self.limits_met(point)
        if covariance == "bhhh":
            held = held[held[:, pair].any(axis=1)]
        errors = self.errors(maximum, covariance, held, clusters)

        notes = _boundary_notes(boundary) + self._regularity_notes(coordinates)
        status: Status = "boundary" if boundary else "ok"
        if not maximum.converged:
            status = "not_converged"
            notes.insert(0, "The search did not reach a maximum. Do not rely on these values.")
        if np.isnan(errors.root).all():
            notes.append("No standard errors: the information matrix is not positive definite.")
        estimate = Estimate(
            params=params,
            covariance=errors.without(boundary),
            loglik=maximum.loglik,
            notes=notes,
            status=status,
            boundary=[_boundary_name(*item) for item in boundary.items() if not np.isnan(item[1])],
            n_obs=len(self.system.rows),
        )
        estimate._fitted = self.system.fitted(data, coordinates)
        return estimate

    def add_intervals(self, estimate: Estimate, maximum: Maximum, inference: str) -> None:
        """The translog's slopes are regular, and under auto keep their Wald intervals."""
        if inference != "wald":
            assert estimate._errors
            regular = self.system.names[1:] if inference == "auto" else []
            names = [name for name in self.names if name not in regular]
            inner, robust = None, math.isfinite(estimate._errors.df)
            if maximum.point[self.size + 1] < 0.3**self.error.power:  # too near sigma_u = 0 to move
                inner = maximum.point.copy()
                inner[self.size + 1] = 0.5**self.error.power
            add_profiles(estimate, self, maximum, names, robust, inner)

    def _regularity_notes(self, coordinates: np.ndarray) -> list[str]:
        system = self.system
        frontier = system.frontier(coordinates)
        shares = frontier.shares(system.log_outputs, system.log_prices)
        elasticities = frontier.cost_elasticities(system.log_outputs, system.log_prices)
        breaches = {
            "monotone": np.hstack([shares, elasticities]).min(axis=1) < 0,
            "concave in prices": ~frontier.is_concave(shares),
        }
        return [
            f"The fitted cost function is not {what} at {mask.sum():,} of {len(mask):,} firms: "
            f"{name_rows(system.rows.index, mask)}."
            for what, mask in breaches.items()
            if mask.any()
        ]


def _boundary_name(name: str, value: float) -> str:
    return "theta at its limit" if name.startswith("theta") else f"{name} = {value:g}"


def _boundary_notes(boundary: dict[str, float]) -> list[str]:
    notes = []
    if limited := [f"{name} = {value:.4g}" for name, value in boundary.items() if value == value]:
        notes.append(
            f"The maximum is on the boundary, at {', '.join(limited)}. No standard error is "
            "given there, and the others are only a guide."
        )
    if lost := [name for name, value in boundary.items() if np.isnan(value)]:
        notes.append(f"Not identified on this boundary: {', '.join(lost)}.")
    if "sigma_u" in boundary:
        notes.append(
            "The cost residuals show no sign of inefficiency, which is common in small samples "
            "even when there is some. The errors of beta_0 and sigma_v take sigma_u = 0 as known."
        )
    return notes
