"""One-step GMM for the scales of random tastes, by pyblp."""

import functools
import importlib
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgp.errors import InputError
from simlab.families.demand.markets import Markets
from simlab.inference import parallel

# These are in standard deviations of utility. The search's first step is one UNIT long, so it
# cannot cross 0 and waste evaluations on the mirror image.
START, UNIT, VANISHED = 0.5, 0.4, 1e-3
# Below the first, rounding in the objective makes the line search wander; the second is accepted.
TARGET_GRADIENT, FLAT_GRADIENT = 1e-5, 1e-4


@dataclass(frozen=True)
class Minimum:
    """``jacobian`` and ``by_variance`` hold the derivatives of delta in each sigma and sigma^2."""

    sigma: np.ndarray
    delta: np.ndarray
    jacobian: np.ndarray
    by_variance: np.ndarray
    converged: bool


@functools.cache
def prepare() -> Any:
    """Import pyblp."""
    try:
        with parallel.progress_listener().untimed("Loading pyblp"):
            return importlib.import_module("pyblp")
    except ImportError:
        raise InputError(
            "blp needs pyblp, which comes with simlab's extra demand. In simlab's folder run "
            'pip install ".[demand]", or anywhere, pip install pyblp.'
        ) from None


def search(markets: Markets, instruments: np.ndarray, nodes: int) -> Minimum:
    """Minimise xi'Z (Z'Z)^-1 Z'xi. The objective is even in each sigma, so none is bounded."""
    pyblp, spreads = prepare(), markets.tastes.std(axis=0)
    scales = np.where(
        spreads > 1e-9 * np.abs(markets.tastes[0]), spreads, np.abs(markets.tastes[0])
    )
    scales = scales / UNIT
    # pyblp sees orthonormal columns under plain names, so users' units and names cannot trouble it.
    x, z = (np.linalg.qr(m)[0] * np.sqrt(len(m)) for m in (markets.model.x, instruments))
    # It insists on a column of prices, but with every instrument given, the name changes nothing.
    linear = {f"x{k}" if k else "prices": column for k, column in enumerate(x.T)}
    random = {f"r{k}": column for k, column in enumerate((markets.tastes / scales).T)}
    products = {"market_ids": markets.market, "shares": markets.model.y, "demand_instruments": z}
    was_verbose, pyblp.options.verbose = pyblp.options.verbose, False
    try:
        with warnings.catch_warnings(action="ignore"):  # the outcome is judged below
            problem = pyblp.Problem(
                tuple(pyblp.Formulation(" + ".join(["0", *names])) for names in (linear, random)),
                products | linear | random,
                integration=pyblp.Integration("product", nodes),
                add_exogenous=False,
            )
            results = problem.solve(
                sigma=START / UNIT * np.eye(len(random)),
                method="1s",
                optimization=pyblp.Optimization("bfgs", {"gtol": TARGET_GRADIENT}),
                iteration=pyblp.Iteration("squarem", {"atol": 1e-13}),
                check_optimality="gradient",
            )
    finally:
        pyblp.options.verbose = was_verbose
    signed = results.sigma.diagonal()
    settled = results.fp_converged[:, -1].all() and np.abs(results.gradient).max() < FLAT_GRADIENT
    return Minimum(
        sigma=np.where(UNIT * np.abs(signed) > VANISHED, np.abs(signed) / scales, 0.0),
        delta=results.delta[:, 0],
        jacobian=results.xi_by_theta_jacobian * np.sign(signed) * scales,
        by_variance=results.xi_by_theta_jacobian * scales**2 / np.where(signed, 2 * signed, np.nan),
        converged=bool(settled),
    )
