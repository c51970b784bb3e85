"""The likelihood of Ryu's eq. 1.3.2 and its scores, in the paper's parameters, by quadrature."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dgp.copulas import Kind
from dgp.translog import Translog
from simlab.estimators.aps_cost_system import kernel, scores, tables
from simlab.estimators.aps_cost_system.global_rule import MAX_NODES, Lattice
from simlab.estimators.aps_cost_system.integrand import NODE_COLUMNS, Model
from simlab.families.frontiers import half_normal


@dataclass(frozen=True)
class Parameters:
    """The model's parameters. Arrays leave out the first input."""

    frontier: Translog
    sigma_v: float
    sigma_u: float
    sigma_xi: np.ndarray
    rho_xi: float
    nu_covariance: np.ndarray
    theta: np.ndarray
    copula: Kind


@dataclass(frozen=True)
class Evaluation:
    """One row per firm: its log-likelihood, its scores, and how the integral went."""

    logliks: np.ndarray
    by_residual: np.ndarray  # epsilon, then each e_j with the observed share held fixed
    by_curvature: np.ndarray  # upper triangle of beta_ww without the first input
    by_scales: np.ndarray  # sigma_v, sigma_u
    by_xi: np.ndarray  # each sigma_xi, then rho_xi
    by_nu: np.ndarray  # upper triangle of the covariance
    by_theta: np.ndarray
    clipped: np.ndarray
    errors: np.ndarray


class Quadrature:
    """Integrates over xi, for firms with the given shares of inputs 2..J.

    Clipping k, and type B's shape, put kinks in the integrand. Firms whose nodes span one get a
    denser rule, unless ``rough`` is set.
    """

    def __init__(self, observed: np.ndarray) -> None:
        self.rough = False
        self._observed = observed
        self._size = observed.shape[1]
        self._rule = _hermite_rule(self._size, 7 if self._size == 1 else 5)
        self._kink_rule = _trapezoid_rule(self._size, 0.125 if self._size == 1 else 0.5)
        self._lattice = Lattice.empty()
        self._nodes = np.empty((MAX_NODES, NODE_COLUMNS))

    def evaluate(self, residuals: np.ndarray, parameters: Parameters) -> Evaluation:
        """The likelihood at residuals (epsilon, e_2, ...), given one row per equation."""
        model, size = self._model(parameters), self._size
        results, means = self._integrate(model, parameters, self._firms(residuals), self._nodes[:0])
        sigma_v, sigma_u = parameters.sigma_v, parameters.sigma_u
        by_scales = half_normal.scale_scores(
            means[:, scores.SQUARED_ERROR], means[:, scores.SLOPE], sigma_v, sigma_u
        )
        ratio_gradient = np.array([sigma_u**2, -sigma_u * sigma_v]) / model.variance**1.5
        by_scales += np.outer(means[:, scores.NOISE_RATIO], ratio_gradient)
        constant = half_normal.MEAN / math.sqrt(model.variance) / (2 * math.pi) ** size
        constant *= model.nu11 * (model.nu22 if model.three else 1.0)
        triangle = size * (size + 1) // 2

        def block(first: int, width: int) -> np.ndarray:
            return means[:, first : first + width]

        return Evaluation(
            logliks=results[:, kernel.LOG_INTEGRAL] + math.log(constant),
            by_residual=np.hstack([block(scores.EPSILON, 1), -block(scores.OPTIMAL, size)]),
            by_curvature=block(scores.CURVATURE, triangle),
            by_scales=by_scales,
            by_xi=block(scores.XI_SCALES, triangle),
            by_nu=block(scores.NU_ENTRIES, triangle),
            by_theta=block(scores.THETA, size),
            clipped=means[:, scores.CLIPPED],
            errors=results[:, kernel.ERROR],
        )

    def nodes(
        self, residuals: np.ndarray, parameters: Parameters
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The nodes of every firm and the firm that each belongs to, in pieces of bounded size."""
        model, firms, done = self._model(parameters), self._firms(residuals), 0
        while done < len(firms):
            kept = np.empty_like(self._nodes)
            results, _ = self._integrate(model, parameters, firms[done : done + 4096], kept)
            owners = done + np.repeat(np.arange(len(results)), results[:, kernel.NODES].astype(int))
            yield owners, kept[: len(owners)]
            done += len(results)

    def _integrate(
        self, model: Model, parameters: Parameters, firms: np.ndarray, kept_nodes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        results, means = np.empty((len(firms), 3)), np.empty((len(firms), scores.COLUMNS))
        done = kernel.integrate(
            model,
            tables.cost_table(model.noise_ratio),
            tables.shape_table(parameters.copula),
            firms,
            self._rule,
            self._kink_rule[: 0 if self.rough else None],
            self._lattice,
            self._nodes,
            results,
            means,
            kept_nodes,
        )
        return results[:done], means[:done]

    def _firms(self, residuals: np.ndarray) -> np.ndarray:
        firms = np.zeros((len(self._observed), 5))
        firms[:, 0] = residuals[0]
        firms[:, 1 : 1 + self._size] = self._observed - residuals[1:].T
        firms[:, 3 : 3 + self._size] = self._observed
        return firms

    def _model(self, p: Parameters) -> Model:
        three, ww = self._size == 2, p.frontier.ww
        whitener = np.linalg.inv(np.linalg.cholesky(p.nu_covariance))
        sigma2, sigma3 = p.sigma_xi if three else (p.sigma_xi[0], 1.0)
        values = (
            *((ww[1, 1], ww[1, 2], ww[2, 2]) if three else (ww[1, 1], 0, 0)),
            sigma2,
            *(sigma3 * np.array([p.rho_xi, math.sqrt(1 - p.rho_xi**2)]) if three else (0, 0)),
            *((whitener[0, 0], *whitener[1]) if three else (whitener[0, 0], 0, 0)),
            sigma2,
            sigma3,
            p.rho_xi,
            *(p.theta if three else (p.theta[0], 0)),
            p.sigma_v**2 + p.sigma_u**2,
            half_normal.slope(p.sigma_v, p.sigma_u),
            p.sigma_v / math.hypot(p.sigma_v, p.sigma_u),
        )
        return Model(three, p.copula == "B", *map(float, values))


def prepare() -> None:
    """Compile or load the kernel now, so that no fit is timed with it."""
    one, frontier = np.ones(1), Translog.from_free(np.zeros(6), 1, 2)
    parameters = Parameters(frontier, 1.0, 1.0, one, 0.0, np.eye(1), 0 * one, "A")
    Quadrature(np.full((1, 1), 0.5)).evaluate(np.zeros((2, 1)), parameters)


@functools.cache
def _hermite_rule(dimensions: int, order: int) -> np.ndarray:
    return _product_rule(dimensions, *np.polynomial.hermite_e.hermegauss(order))


@functools.cache
def _trapezoid_rule(dimensions: int, step: float, radius: float = 4.5) -> np.ndarray:
    points = np.arange(-radius, radius + step / 2, step)
    rule = _product_rule(dimensions, points, np.exp(-(points**2) / 2))
    rule = rule[np.hypot(rule[:, 0], rule[:, 1]) <= radius]
    # The scores for a small nu need the first moments of the rule to be exact.
    rule[:, 2] /= rule[:, 2].sum()
    rule[:, :2] /= math.sqrt(rule[:, 2] @ rule[:, 0] ** 2)
    return rule


def _product_rule(dimensions: int, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Rows (z_1, z_2, weight), ordered so that each node is next to the one before."""
    line = list(zip(points, weights / weights.sum(), strict=True))
    rows = enumerate(line if dimensions == 2 else [(0.0, 1.0)])
    return np.array([(a, b, u * v) for i, (b, v) in rows for a, u in line[:: -1 if i % 2 else 1]])
