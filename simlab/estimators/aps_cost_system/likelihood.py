"""The likelihood of Ryu's eq. 1.3.2 and its scores, in the paper's parameters, by quadrature."""

import functools
import math
import threading
from dataclasses import dataclass

import numpy as np

from dgp.copulas import Kind
from dgp.translog import Translog
from simlab.estimators.aps_cost_system import kernel, scores, tables
from simlab.estimators.aps_cost_system.global_rule import Workspace
from simlab.estimators.aps_cost_system.integrand import Model
from simlab.estimators.aps_cost_system.rules import rules_for
from simlab.families.frontiers import half_normal
from simlab.inference import parallel
from simlab.inference.compiling import COMPILING
from simlab.numerics.short_vectors import as_matrix

# Compiled code cannot be interrupted, so it returns after this many nodes: about 0.1 s of work.
NODES_AT_ONCE = 1_000_000

_own = threading.local()


@dataclass(frozen=True)
class Parameters:
    """The model's parameters. Arrays leave out the first input. ``theta`` is None if held at 0."""

    frontier: Translog
    sigma_v: float
    sigma_u: float
    xi_covariance: np.ndarray
    nu_covariance: np.ndarray
    theta: np.ndarray | None
    copula: Kind


@dataclass(frozen=True)
class Evaluation:
    """One row per firm: its log-likelihood, its scores, and how the integral went."""

    logliks: np.ndarray
    by_residual: np.ndarray  # epsilon, then each e_j with the observed share held fixed
    by_curvature: np.ndarray  # upper triangle of beta_ww without the first input
    by_scales: np.ndarray  # sigma_v, sigma_u
    by_xi: np.ndarray  # upper triangle of the covariance
    by_nu: np.ndarray
    by_theta: np.ndarray
    clipped: np.ndarray
    errors: np.ndarray
    global_nodes: np.ndarray  # 0 where the local rule served


class Quadrature:
    """Integrates over xi, for firms with the given shares of inputs 2..J.

    If ``rough``, it takes fewer nodes, and ignores the kinks from clipping k and from type B.
    """

    def __init__(self, observed: np.ndarray, rough: bool = False) -> None:
        self._observed, self._size = observed, observed.shape[1]
        self._rules = rules_for(self._size, rough)

    def evaluate(self, residuals: np.ndarray, parameters: Parameters) -> Evaluation:
        """The likelihood at residuals (epsilon, e_2, ...), given one row per equation."""
        size, sigma_v, sigma_u = self._size, parameters.sigma_v, parameters.sigma_u
        model, results = self._integrate(residuals, parameters, wants_inefficiency=False)
        means, triangle = results[:, kernel.MEANS :], size * (size + 1) // 2
        by_scales = half_normal.scale_scores(
            means[:, scores.SQUARED_ERROR], means[:, scores.SLOPE], sigma_v, sigma_u
        )
        ratio_gradient = np.array([sigma_u**2, -sigma_u * sigma_v]) / model.variance**1.5
        by_scales += np.outer(means[:, scores.NOISE_RATIO], ratio_gradient)
        constant = half_normal.MEAN / math.sqrt(model.variance) / (2 * math.pi) ** size
        constant *= math.prod(row[j] for j, row in enumerate(model.nu_whitener))
        ends = np.cumsum([size, size, triangle, triangle])
        by_optimal, by_theta, by_curvature, by_xi, by_nu = np.hsplit(
            means[:, scores.BLOCKS :], ends
        )
        return Evaluation(
            logliks=results[:, kernel.LOG_INTEGRAL] + math.log(constant),
            by_residual=np.column_stack([means[:, scores.EPSILON], -by_optimal]),
            by_curvature=by_curvature,
            by_scales=by_scales,
            by_xi=by_xi,
            by_nu=by_nu,
            by_theta=by_theta,
            clipped=means[:, scores.CLIPPED],
            errors=results[:, kernel.ERROR],
            global_nodes=results[:, kernel.GLOBAL_NODES],
        )

    def inefficiency(self, residuals: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Rows of E[exp(-u - g)], E[u], E[g] and each E[xi], given each firm's cost and shares."""
        results = self._integrate(residuals, parameters, wants_inefficiency=True)[1]
        return results[:, kernel.MEANS : kernel.MEANS + 3 + self._size].T

    def _integrate(
        self, residuals: np.ndarray, parameters: Parameters, wants_inefficiency: bool
    ) -> tuple[Model, np.ndarray]:
        model, size = _model(parameters), self._size
        firms = np.column_stack([residuals[0], self._observed - residuals[1:].T, self._observed])
        firms = np.ascontiguousarray(firms)
        columns = kernel.MEANS + scores.BLOCKS + 2 * size + 3 * size * (size + 1) // 2
        results = np.empty((len(firms), columns))
        shared = tables.cost_table(model.noise_ratio), tables.shape_table(parameters.copula)

        def integrate(start: int, stop: int) -> int:
            how = self._rules, _workspace(size), wants_inefficiency, NODES_AT_ONCE
            return kernel.integrate(model, *shared, *how, firms[start:stop], results[start:stop])

        parallel.over_rows(integrate, len(firms))
        return model, results


@functools.cache
def load(size: int) -> None:
    """Compile the kernel for xi of this length, or read it from the cache."""
    frontier, unit = (
        Translog.from_free(np.zeros((size + 2) * (size + 3) // 2), 1, size + 1),
        np.eye(size),
    )
    parameters = Parameters(frontier, 1.0, 1.0, unit, unit, None, "A")
    with parallel.progress_listener().untimed(COMPILING):
        Quadrature(np.full((1, size), 0.2)).evaluate(np.zeros((size + 1, 1)), parameters)


def _workspace(size: int) -> Workspace:
    """Each thread keeps its own."""
    spaces = vars(_own)
    if str(size) not in spaces:
        spaces[str(size)] = Workspace.empty(size)
    return spaces[str(size)]


def _model(p: Parameters) -> Model:
    xi_root, scales = np.linalg.cholesky(p.xi_covariance), np.sqrt(p.xi_covariance.diagonal())
    return Model(
        ww=as_matrix(p.frontier.ww[1:, 1:]),
        xi_root=as_matrix(xi_root),
        xi_whitener=as_matrix(np.linalg.inv(xi_root)),
        nu_whitener=as_matrix(np.linalg.inv(np.linalg.cholesky(p.nu_covariance))),
        xi_inverse_scales=tuple((1 / scales).tolist()),
        xi_volume=float(np.prod(xi_root.diagonal() / scales)),
        theta=tuple((0 * scales if p.theta is None else p.theta).tolist()),
        linked=p.theta is not None,
        pointed=p.copula == "B" and p.theta is not None,
        variance=float(p.sigma_v**2 + p.sigma_u**2),
        slope=float(half_normal.slope(p.sigma_v, p.sigma_u)),
        noise_ratio=float(p.sigma_v / math.hypot(p.sigma_v, p.sigma_u)),
    )
