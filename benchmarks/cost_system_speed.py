"""A whole fit against one evaluation of the paper's simulated likelihood, on one thread."""

import statistics
import tracemalloc
import warnings

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits
from timing import header, report, seconds

from dgp import cost_system
from dgp.copulas import APSCopula
from dgp.draws import uniform
from dgp.translog import Translog, coefficient_names
from simlab.estimators import aps_cost_system

DRAWS = 10_000
SAMPLES = 15


def draw(seed, **settings):
    return cost_system.simulate(np.random.default_rng(seed), **settings)


def simulated_loglik(sample, zeta):
    """Ryu's eq. 1.3.4 at the truth, vectorised over the draws, which are made beforehand.

    The paper gives each firm its own draws. If ``zeta`` has only one set, all firms share it, and
    it is transformed once.
    """
    truth, size = sample.truth, zeta.shape[2] - 1
    y, w, s = (sample.data.filter(regex=rf"^{x}\d").to_numpy() for x in "yws")
    names = coefficient_names(y.shape[1], size + 1)
    frontier = Translog.from_free([truth[name] for name in names], y.shape[1], size + 1)
    optimal = frontier.shares(np.log(y), np.log(w))
    epsilon = np.log(sample.data["cost"].to_numpy()) - frontier.log_cost(np.log(y), np.log(w))
    copula = APSCopula([truth["theta_12"]] * size, truth.get("rho_xi", 0.0))
    loglik = 0.0
    for firm in range(len(epsilon)):
        if firm < len(zeta):
            omega = copula.inverse_rosenblatt(zeta[firm])
            u = truth["sigma_u"] * ndtri((1 + omega[:, 0]) / 2)
            xi = np.ascontiguousarray(truth["sigma_xi2"] * ndtri(omega[:, 1:]).T)
        shift = frontier.ww[:, 1:] @ xi
        spending = optimal[firm, :, None] + shift
        spending[1:] *= np.exp(-xi)
        total = spending.sum(axis=0)
        g = ((optimal[firm, 1:, None] + shift[1:] / 2) * xi).sum(axis=0) + np.log(total)
        nu = (s[firm, 1:, None] - spending[1:] / total) / truth["sigma_nu2"]
        squares = ((epsilon[firm] - u - g) / truth["sigma_v"]) ** 2 + (nu**2).sum(axis=0)
        loglik += np.log(np.exp(-squares / 2).mean())
    scale = truth["sigma_v"] * truth["sigma_nu2"] ** size * (2 * np.pi) ** ((size + 1) / 2)
    return loglik - len(epsilon) * np.log(scale)


def fit_seconds(**settings):
    return [seconds(aps_cost_system.fit, draw(seed, **settings).data) for seed in range(SAMPLES)]


def peak_megabytes(**settings):
    data = draw(0, **settings).data
    tracemalloc.start()
    aps_cost_system.fit(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    header()
    aps_cost_system.prepare()
    for n_inputs, limit in ((2, 0.25), (3, 0.5)):
        design = {"n_inputs": n_inputs, "n_outputs": n_inputs - 1}
        sample, rng = draw(0, **design), np.random.default_rng(0)
        zeta = (
            uniform(rng, DRAWS, n_inputs, method="halton") + rng.random((1000, 1, n_inputs))
        ) % 1
        own, shared = (
            statistics.median(seconds(simulated_loglik, sample, draws) for _ in range(5))
            for draws in (zeta, zeta[:1])
        )
        small, large = (statistics.median(fit_seconds(n=n, **design)) for n in (1000, 10_000))
        print(f"{n_inputs} inputs")
        report("  fit / one evaluation, draws for each firm", small, own, limit)
        report("  fit / one evaluation, shared draws", small, shared)
        report("  time, N = 10,000 / N = 1,000", large, small, 11)
        memory = [peak_megabytes(n=n, **design) for n in (10_000, 1000)]
        report("  memory, N = 10,000 / N = 1,000", *memory, 11, "MB")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
