"""The part of a system's likelihood that does not depend on how its inputs are disturbed."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from simlab.estimate import Estimate, Status
from simlab.estimate.errors import CORRELATION, POSITIVE, Errors
from simlab.families.cost_systems.coordinates import Boundary, ComposedError
from simlab.families.cost_systems.equations import Equations
from simlab.families.frontiers import half_normal
from simlab.inference.covariance import Covariance, chosen
from simlab.inference.likelihood import Likelihood
from simlab.inference.profile import add_profiles
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import STALLED_GAIN, Planes, Region


class SystemModel(Likelihood):
    """A point is the equations' coordinates, two for v + u, then the subclass's own.

    ``restriction`` is a convex limit on the equations' coordinates, and its name when it binds.
    """

    error: ComposedError
    restriction: tuple[Callable[[np.ndarray], Planes], str] | None = None

    def __init__(self, system: Equations, ordinary: np.ndarray) -> None:
        """``ordinary`` marks the firms from which starting values and scales are taken."""
        self.equations, self.size = system, len(system.names)
        coordinates, precision = system.least_squares(ordinary)
        if self.restriction:
            allowed = Region.everywhere(self.size, self.restriction[0])
            coordinates = allowed.nearest(coordinates, precision)
        residuals = system.residuals(coordinates)[:, ordinary]
        self.share_covariance = residuals[1:] @ residuals[1:].T / residuals.shape[1]
        self.shared_start = np.append(coordinates, self.error.start(residuals[0]))

    def finish(self) -> None:
        """A subclass calls this once it knows its own coordinates."""
        own = ["sigma_v", "sigma_u", *self.own_parameters(self.start()[self.size + 2 :])[0]]
        self.names, self.region = [*self.equations.names, *own], self.feasible()
        kinds = {"sigma": POSITIVE, "rho": CORRELATION}
        self.limits = {n: kinds[k] for n in own if (k := n.partition("_")[0]) in kinds}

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

    def estimate(self, maximum: Maximum, covariance: Covariance) -> Estimate:
        """Report a maximum in the paper's parameters.

        A scale is given as 0 only if that leaves the log-likelihood as it is, so that the
        parameters, the log-likelihood and the efficiencies belong to one point.
        """
        point, gradient = maximum.point, maximum.height.scores.sum(axis=0)
        coordinates = self.split(point)[0]
        params = dict(zip(self.names, self.parameters(point)[0].tolist(), strict=True))
        found, reached = self._boundaries(point), []
        for first, boundary in found:
            move = boundary.move
            if move is not None and abs(gradient[first : first + len(move)] @ move) < STALLED_GAIN:
                params |= dict(zip(boundary.names, boundary.values, strict=True))
                reached.append(boundary.label)
        labels = [boundary.label for _, boundary in found]
        withheld = [name for _, boundary in found for name in boundary.names]
        if "sigma_u = 0" in reached:
            coordinates = point[: self.size]
            params[self.names[0]] = self.equations.coefficients(coordinates)[0]
            params["sigma_v"] = point[self.size]
        thetas = [name for name in self.names[self.size :] if name.startswith("theta_")]
        if any(label.startswith(("sigma_u", "sigma_xi")) for label in reached):
            params |= dict.fromkeys(thetas, math.nan)
            labels, withheld = [x for x in labels if not x.startswith("theta")], withheld + thetas
        elif "theta at its limit" in labels:
            params |= {name: round(params[name], 10) + 0.0 for name in thetas}

        errors, notes = self._errors(maximum, covariance)
        notes = _boundary_notes(labels, reached, params) + notes
        status: Status = "boundary" if labels else "ok"
        if not maximum.converged:
            status = "not_converged"
            notes.insert(0, "The search did not reach a maximum. Do not rely on these values.")
        estimate = Estimate(
            params=params,
            covariance=errors.without(withheld),
            loglik=maximum.loglik,
            notes=notes,
            status=status,
            boundary=labels,
            n_obs=len(self.equations.rows.numbers),
        )
        estimate._fitted = self.equations.fitted(coordinates)
        return estimate

    def add_intervals(
        self,
        estimate: Estimate,
        maximum: Maximum,
        inference: str,
        irregular: Sequence[str] = (),
        cheaper: Likelihood | None = None,
    ) -> None:
        """Under auto only the ``irregular`` parameters are profiled: by default, all but slopes."""
        if inference != "wald":
            assert estimate._errors
            irregular = irregular or [self.names[0], *self.names[self.size :]]
            names = irregular if inference == "auto" else self.names
            inner, robust = None, math.isfinite(estimate._errors.df)
            if maximum.point[self.size + 1] < 0.3**self.error.power:  # too near sigma_u = 0 to move
                inner = maximum.point.copy()
                inner[self.size + 1] = 0.5**self.error.power
            add_profiles(estimate, self, maximum, names, robust, inner, cheaper)

    def _boundaries(self, point: np.ndarray) -> list[tuple[int, Boundary]]:
        found, place = [], self.size + 1
        match self.error.vanished(point[self.size : self.size + 2]):
            case "sigma_u":
                found.append((place, Boundary("sigma_u = 0", ["sigma_u"], -point[[place]], (0.0,))))
            case "sigma_v":
                found.append((place, Boundary("sigma_v = 0", ["sigma_v"])))
        own = self.own_boundaries(point[place + 1 :])
        found += [(place + 1 + first, boundary) for first, boundary in own if boundary]
        if self.restriction and self.limits_met(point)[:, : self.size].any():
            found.append((0, Boundary(self.restriction[1], [])))
        return found

    def _errors(self, maximum: Maximum, covariance: Covariance) -> tuple[Errors, list[str]]:
        """By default clustered if firms are named, and else from the scores, as in the paper."""
        rows, pair = self.equations.rows, slice(self.size, self.size + 2)
        kind = chosen(covariance, rows.labels.cluster, "bhhh")
        kind = "cluster" if kind == "bhhh" and rows.labels.entity else kind
        clusters = rows.clusters() if kind == "cluster" else None
        # The scores stay informative on the subclass's limits, so BHHH errors need not pretend
        # that those parameters are known. A Hessian cannot be differenced across a limit.
        held = self.limits_met(maximum.point)
        held = held[held[:, pair].any(axis=1)] if kind == "bhhh" else held
        errors = self.errors(maximum, kind, held, clusters)
        if np.isnan(errors.root).all():
            return errors, ["No standard errors: the information matrix is not positive definite."]
        return errors, []


def add_theta_test(estimate: Estimate, maximum: Maximum, restricted: Maximum, count: int) -> None:
    """The likelihood-ratio test that all ``count`` thetas are 0."""
    if not restricted.converged:
        estimate.notes = [*estimate.notes, "No test of theta = 0: that fit did not converge."]
        return
    ratio = max(0.0, 2 * (maximum.loglik - restricted.loglik))
    estimate.p_values = {"theta_zero": float(chdtrc(count, ratio))}
    estimate.statistics = {"lr_theta_zero": ratio}


def _boundary_notes(labels: list[str], reached: list[str], params: dict[str, float]) -> list[str]:
    notes = []
    if labels:
        notes.append(
            f"The maximum is on the boundary: {', '.join(labels)}. Parameters on it get no "
            "standard error, and the other errors are only a guide."
        )
    if short := [x for x in labels if x.endswith((" = 0", "singular")) and x not in reached]:
        notes.append(
            f"The search stops just short of {' and '.join(short)}. The estimates, log-likelihood "
            "and efficiencies are those of the point where it stopped."
        )
    if lost := [name for name, value in params.items() if math.isnan(value)]:
        notes.append(f"Not identified on this boundary: {', '.join(lost)}.")
    if "sigma_u = 0" in labels:
        notes.append(
            "The residuals show no sign of inefficiency, which is common in small samples even "
            "when there is some. The errors of the intercept and sigma_v take sigma_u = 0 as known."
        )
    return notes
