"""The likelihood of Ryu's eq. 1.3.2 and its scores, in the paper's parameters, by quadrature.

This is the Python interface to the compiled code, whose entry point is ``kernel.integrate``. That
integrates each firm's allocative errors xi by the module ``local_rule``, or where that does not
serve by ``global_rule``. A name ``by_x`` holds derivatives in x, and the copula's factor in the
density is 1 + k m. The module ``integrand`` lists the other symbols.
"""

import functools
import math
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dgp.copulas import Kind
from dgp.translog import Translog
from simlab.estimators.aps_cost_system import kernel, scores, tables
from simlab.estimators.aps_cost_system.integrand import Model
from simlab.estimators.aps_cost_system.rules import rules_for
from simlab.estimators.aps_cost_system.workspace import Workspace
from simlab.families.frontiers import half_normal
from simlab.inference import parallel
from simlab.inference.compiling import COMPILING
from simlab.numerics.short_vectors import as_matrix

# Compiled code cannot be interrupted, so it returns after this many nodes: about 0.1 s of work.
NODES_AT_ONCE = 1_000_000

_thread_state = threading.local()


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
    by_ww: np.ndarray  # the upper triangle of beta_ww without the first input
    by_scales: np.ndarray  # sigma_v and sigma_u
    by_xi_covariance: np.ndarray  # the upper triangle
    by_nu_covariance: np.ndarray  # likewise
    by_theta: np.ndarray
    clipped: np.ndarray  # the posterior probability that k is clipped
    errors: np.ndarray  # the estimated relative error of the integral
    global_nodes: np.ndarray  # the global rule's count of nodes, or 0 where the local rule served


class Inefficiency(NamedTuple):
    """What is predicted for each firm."""

    efficiency: np.ndarray  # exp(-u - g)
    technical: np.ndarray  # u
    allocative: np.ndarray  # g
    xi: np.ndarray  # (input, firm)


class Quadrature:
    """Integrates over xi, for firms with the ``observed`` shares of inputs 2 to J.

    If ``rough``, it takes fewer nodes, and ignores the kinks from clipping k, and copula B's corner
    at xi = 0.
    """

    def __init__(self, observed: np.ndarray, rough: bool = False) -> None:
        self._observed = observed
        self._n_shares = n_shares = observed.shape[1]
        self._rules = rules_for(n_shares, rough)
        # The widths of the scores for the optimal shares, theta, beta_ww, xi and nu.
        n_entries = n_shares * (n_shares + 1) // 2
        self._block_widths = [n_shares, n_shares, n_entries, n_entries, n_entries]

    def evaluate(self, residuals: np.ndarray, parameters: Parameters) -> Evaluation:
        """The likelihood at residuals (epsilon, e_2, ...), given one row per equation."""
        model = _compiled_model(parameters)
        results = self._integrate(residuals, model, parameters.copula, wants_inefficiency=False)
        means = results[:, kernel.MEANS :]
        by_optimal, by_theta, by_ww, by_xi_covariance, by_nu_covariance = np.hsplit(
            means[:, scores.BLOCKS :], np.cumsum(self._block_widths[:-1])
        )

        sigma_v, sigma_u = parameters.sigma_v, parameters.sigma_u
        by_scales = half_normal.scale_scores(
            means[:, scores.SQUARED_ERROR], means[:, scores.BY_X_PER_ERROR], sigma_v, sigma_u
        )
        noise_ratio_by_scales = np.array([sigma_u**2, -sigma_u * sigma_v]) / model.variance**1.5
        by_scales += np.outer(means[:, scores.BY_NOISE_RATIO], noise_ratio_by_scales)

        # The constants of A(a), N(w) and N(nu), which the compiled code leaves out.
        constant = half_normal.MEAN / math.sqrt(model.variance) / (2 * math.pi) ** self._n_shares
        constant *= math.prod(row[j] for j, row in enumerate(model.nu_whitener))
        return Evaluation(
            logliks=results[:, kernel.LOG_INTEGRAL] + math.log(constant),
            by_residual=np.column_stack([means[:, scores.BY_EPSILON], -by_optimal]),
            by_ww=by_ww,
            by_scales=by_scales,
            by_xi_covariance=by_xi_covariance,
            by_nu_covariance=by_nu_covariance,
            by_theta=by_theta,
            clipped=means[:, scores.CLIPPED],
            errors=results[:, kernel.ERROR],
            global_nodes=results[:, kernel.GLOBAL_NODES],
        )

    def inefficiency(self, residuals: np.ndarray, parameters: Parameters) -> Inefficiency:
        """The posterior means of each firm's inefficiency, given its cost and shares."""
        model = _compiled_model(parameters)
        results = self._integrate(residuals, model, parameters.copula, wants_inefficiency=True)
        means = results[:, kernel.MEANS :].T
        return Inefficiency(
            efficiency=means[scores.EFFICIENCY],
            technical=means[scores.TECHNICAL],
            allocative=means[scores.ALLOCATIVE],
            xi=means[scores.MEAN_XI : scores.MEAN_XI + self._n_shares],
        )

    def _integrate(
        self, residuals: np.ndarray, model: Model, copula: Kind, wants_inefficiency: bool
    ) -> np.ndarray:
        """The compiled code's results, with a row for each firm. Threads share out the firms."""
        optimal = self._observed - residuals[1:].T
        firms = np.ascontiguousarray(np.column_stack([residuals[0], optimal, self._observed]))
        results = np.empty((len(firms), kernel.MEANS + scores.BLOCKS + sum(self._block_widths)))
        cost_table = tables.cost_table(model.noise_ratio)
        shape_table = tables.shape_table(copula)

        def integrate_some(start: int, stop: int) -> int:
            return kernel.integrate(
                model,
                cost_table,
                shape_table,
                self._rules,
                _workspace_of_thread(self._n_shares),
                wants_inefficiency,
                NODES_AT_ONCE,
                firms[start:stop],
                results[start:stop],
            )

        parallel.over_rows(integrate_some, len(firms))
        return results


@functools.cache
def ensure_compiled(n_shares: int) -> None:
    """Compile the integral for this many shares, or read it from the cache, on a trivial firm."""
    n_coefficients = (n_shares + 2) * (n_shares + 3) // 2
    parameters = Parameters(
        frontier=Translog.from_free(np.zeros(n_coefficients), n_outputs=1, n_inputs=n_shares + 1),
        sigma_v=1.0,
        sigma_u=1.0,
        xi_covariance=np.eye(n_shares),
        nu_covariance=np.eye(n_shares),
        theta=None,
        copula="A",
    )
    with parallel.progress_listener().untimed(COMPILING):
        Quadrature(np.full((1, n_shares), 0.2)).evaluate(np.zeros((n_shares + 1, 1)), parameters)


def _workspace_of_thread(n_shares: int) -> Workspace:
    """The calling thread's workspace for xi of this length, which is made on first use."""
    workspaces = vars(_thread_state).setdefault("workspaces", {})
    if n_shares not in workspaces:
        workspaces[n_shares] = Workspace.empty(n_shares)
    return workspaces[n_shares]


def _compiled_model(parameters: Parameters) -> Model:
    """The parameters in the form that the compiled code takes."""
    sigma_v, sigma_u = parameters.sigma_v, parameters.sigma_u
    xi_root = np.linalg.cholesky(parameters.xi_covariance)
    xi_scales = np.sqrt(parameters.xi_covariance.diagonal())
    has_copula = parameters.theta is not None
    theta = np.zeros(len(xi_scales)) if parameters.theta is None else parameters.theta
    return Model(
        ww=as_matrix(parameters.frontier.ww[1:, 1:]),
        xi_root=as_matrix(xi_root),
        xi_whitener=as_matrix(np.linalg.inv(xi_root)),
        nu_whitener=as_matrix(np.linalg.inv(np.linalg.cholesky(parameters.nu_covariance))),
        xi_inverse_scales=tuple((1 / xi_scales).tolist()),
        xi_volume=float(np.prod(xi_root.diagonal() / xi_scales)),
        theta=tuple(theta.tolist()),
        has_copula=has_copula,
        has_corner=has_copula and parameters.copula == "B",
        variance=float(sigma_v**2 + sigma_u**2),
        x_per_error=float(half_normal.slope(sigma_v, sigma_u)),
        noise_ratio=float(sigma_v / math.hypot(sigma_v, sigma_u)),
    )
