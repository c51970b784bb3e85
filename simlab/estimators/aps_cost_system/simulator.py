"""The paper's own simulated likelihood (Ryu, eq. 1.3.4), a few firms at a time."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from dgp.copulas import APSCopula
from dgp.draws import uniform
from dgp.translog import Translog, symmetric
from simlab.estimators.aps_cost_system.likelihood import Evaluation, Parameters

# Firm-draw pairs held at once.
BLOCK = 1 << 16
# Draws this many log points below a firm's best add nothing to its sum.
NEGLIGIBLE = 25.0
STEP = 1e-7


class Simulator:
    """Averages over ``draws`` Halton points, which each firm sees under its own random shift."""

    def __init__(self, observed: np.ndarray, draws: int, rng: np.random.Generator) -> None:
        self._observed = observed
        self._points = uniform(rng, draws, observed.shape[1] + 1, method="halton")
        self._shifts = rng.random((len(observed), observed.shape[1] + 1))

    def evaluate(self, residuals: np.ndarray, parameters: Parameters) -> Evaluation:
        """The simulated likelihood at residuals (epsilon, e_2, ...), one row per equation."""
        step = max(1, BLOCK // len(self._points))
        firms = (slice(i, i + step) for i in range(0, len(self._observed), step))
        blocks = [self._block(part, residuals[:, part], parameters) for part in firms]
        return Evaluation(*map(np.concatenate, zip(*blocks, strict=True)))

    def _block(self, firms: slice, residuals: np.ndarray, p: Parameters) -> list[np.ndarray]:
        count, draws, size = residuals.shape[1], len(self._points), len(residuals) - 1
        p = replace(p, theta=np.zeros(size) if p.theta is None else p.theta)
        zeta = ((self._points + self._shifts[firms, None]) % 1).reshape(count * draws, -1)
        owner = np.repeat(np.arange(count), draws)
        rest = self._observed[firms] - residuals[1:].T
        optimal = np.column_stack([1 - rest.sum(axis=1), rest])
        precision = np.linalg.inv(p.nu_covariance)

        def noise(p: Parameters, units: np.ndarray, optimal: np.ndarray) -> np.ndarray:
            """(v, nu) implied by each draw of u / sigma_u and xi / sigma_xi."""
            xi, shares = units[:, 1:] * np.sqrt(p.xi_covariance.diagonal()), optimal[owner]
            v = residuals[0, owner] - p.sigma_u * units[:, 0]
            v -= p.frontier.allocative_cost(shares, xi)
            actual = shares + p.frontier.share_deviations(shares, xi)
            return np.column_stack([v, self._observed[firms][owner] - actual[:, 1:]])

        units = _standard_draws(p, zeta)
        base = noise(p, units, optimal)
        pulls = np.column_stack([base[:, 0] / p.sigma_v**2, base[:, 1:] @ precision])
        logs = np.nan_to_num(-0.5 * np.einsum("ij,ij->i", base, pulls), nan=-1e300)
        tops = logs.reshape(count, draws).max(axis=1)
        kept = logs >= tops[owner] - NEGLIGIBLE
        owner, zeta, units, base, pulls = (a[kept] for a in (owner, zeta, units, base, pulls))
        weights = np.exp(logs[kept] - tops[owner])
        mass = np.bincount(owner, weights)
        weights /= mass[owner]

        def means(*columns: np.ndarray) -> np.ndarray:
            return np.column_stack([np.bincount(owner, weights * column) for column in columns])

        def slope(
            q: Parameters = p, moved: np.ndarray = optimal, redraw: bool = False
        ) -> np.ndarray:
            """Each draw's score along a small move, with its uniforms held fixed."""
            after = noise(q, _standard_draws(q, zeta) if redraw else units, moved)
            return np.einsum("ij,ij->i", pulls, base - after) / STEP

        moves, inputs = STEP * np.eye(size), np.eye(size + 1)
        by_shares = (-slope(moved=optimal + STEP * (row - inputs[0])) for row in inputs[1:])
        entries = [symmetric(move, size) for move in STEP * np.eye(size * (size + 1) // 2)]
        bends = (_bent(p.frontier, move) for move in entries)
        spreads = (replace(p, xi_covariance=p.xi_covariance + move / 10) for move in entries)
        by_xi = [10 * slope(spread, redraw=size > 1) for spread in spreads]
        by_nu = [
            (pulls[:, a + 1] * pulls[:, b + 1] - precision[a, b]) / (1 + (a == b))
            for a, b in zip(*np.triu_indices(size), strict=True)
        ]
        log_constant = np.linalg.slogdet(precision)[1] / 2 - math.log(p.sigma_v * draws)
        return [
            tops + np.log(mass) + log_constant - (size + 1) / 2 * math.log(2 * math.pi),
            means(-pulls[:, 0], *by_shares),
            means(*(slope(replace(p, frontier=frontier)) for frontier in bends)),
            means((pulls[:, 0] * base[:, 0] - 1) / p.sigma_v, pulls[:, 0] * units[:, 0]),
            means(*by_xi),
            means(*by_nu),
            means(*(slope(replace(p, theta=p.theta + move), redraw=True) for move in moves)),
            np.full(count, np.nan),
            np.zeros(count),
            np.zeros(count),
        ]


def _standard_draws(p: Parameters, zeta: np.ndarray) -> np.ndarray:
    """u / sigma_u and xi / sigma_xi, by the inverse Rosenblatt transform (Ryu, section 1.3.2)."""
    assert p.theta is not None
    scales = np.sqrt(p.xi_covariance.diagonal())
    rho = (p.xi_covariance / np.outer(scales, scales))[np.triu_indices(len(scales), 1)]
    omega = APSCopula(p.theta.tolist(), rho.tolist(), p.copula).inverse_rosenblatt(zeta)
    omega[:, 0] = (1 - omega[:, 0]) / 2
    units = ndtri(omega)
    units[:, 0] *= -1
    return units


def _bent(frontier: Translog, move: np.ndarray) -> Translog:
    """The frontier with beta_ww, first input aside, moved."""
    size = len(frontier.ww) - 1
    relative = np.hstack([-np.ones((size, 1)), np.eye(size)])
    return replace(frontier, ww=frontier.ww + relative.T @ move @ relative)
