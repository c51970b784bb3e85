"""One-step GMM for the standard deviations sigma of the random tastes, by pyblp."""

import functools
import importlib
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgp.errors import InputError
from simlab.families.demand.markets import Markets
from simlab.inference import parallel

# These are in standard deviations of utility. Each sigma starts at START, and is searched for in
# multiples of UNIT. The first step is one UNIT long, so it cannot cross 0 and waste evaluations on
# the mirror image. The search never ends exactly at 0, so a sigma below VANISHED is reported as 0.
START = 0.5
UNIT = 0.4
VANISHED = 1e-3

# The search aims at this gradient. Below it, rounding in the objective makes a line search wander.
TARGET_GRADIENT = 1e-5
# That rounding may also stop it a little early, so a gradient below this counts as converged.
FLAT_GRADIENT = 1e-4
# The mean utilities are solved for nearly to rounding, since their error passes into the objective.
DELTA_TOLERANCE = 1e-13
# A term whose standard deviation is below this fraction of its size is a constant.
CONSTANT_TERM = 1e-9


@dataclass(frozen=True)
class Minimum:
    """Where the search ended."""

    sigma: np.ndarray
    delta: np.ndarray
    by_sigma: np.ndarray  # the derivatives of delta, with a column for each sigma
    by_variance: np.ndarray  # those in each sigma^2
    converged: bool


@functools.cache
def prepare() -> Any:
    """Import pyblp and return it, outside any timeout."""
    try:
        with parallel.progress_listener().untimed("Loading pyblp"):
            return importlib.import_module("pyblp")
    except ImportError:
        raise InputError(
            "blp needs pyblp, which comes with simlab's extra demand. In simlab's folder run "
            'pip install ".[demand]", or anywhere, pip install pyblp.'
        ) from None


def search(markets: Markets, instruments: np.ndarray, nodes: int) -> Minimum:
    """Minimise xi'Z (Z'Z)^-1 Z'xi, with so many Gauss-Hermite ``nodes`` for each random taste.

    The objective is even in each sigma, so none is bounded, and its sign is dropped at the end.
    """
    scales = _typical_sizes(markets.tastes) / UNIT
    results = _solve_with_pyblp(markets, markets.tastes / scales, instruments, nodes)

    signed = results.sigma.diagonal()  # each sigma times its scale
    by_signed = results.xi_by_theta_jacobian
    delta_converged = results.fp_converged[:, -1].all()  # in each market, at the last evaluation
    return Minimum(
        sigma=np.where(UNIT * np.abs(signed) > VANISHED, np.abs(signed) / scales, 0.0),
        delta=results.delta[:, 0],
        by_sigma=by_signed * np.sign(signed) * scales,
        by_variance=by_signed * scales**2 / np.where(signed != 0, 2 * signed, np.nan),
        converged=bool(delta_converged and np.abs(results.gradient).max() < FLAT_GRADIENT),
    )


def _typical_sizes(tastes: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, or its absolute value if it is a constant."""
    sds = tastes.std(axis=0)
    first_row = np.abs(tastes[0])
    return np.where(sds > CONSTANT_TERM * first_row, sds, first_row)


def _solve_with_pyblp(
    markets: Markets, tastes: np.ndarray, instruments: np.ndarray, nodes: int
) -> Any:
    """pyblp's results.

    It sees orthogonal columns under plain names, so that users' units and names cannot trouble it.
    """
    pyblp = prepare()
    x = _orthogonalised(markets.model.x)
    # It insists on a column of prices, but with every instrument given, the name changes nothing.
    linear_names = ["prices", *(f"x{k}" for k in range(1, x.shape[1]))]
    linear = dict(zip(linear_names, x.T, strict=False))
    random = {f"r{k}": column for k, column in enumerate(tastes.T)}
    products = {
        "market_ids": markets.market,
        "shares": markets.model.y,
        "demand_instruments": _orthogonalised(instruments),
        **linear,
        **random,
    }

    was_verbose = pyblp.options.verbose
    pyblp.options.verbose = False
    try:
        with warnings.catch_warnings(action="ignore"):  # the caller judges the outcome
            problem = pyblp.Problem(
                tuple(pyblp.Formulation(" + ".join(["0", *names])) for names in (linear, random)),
                products,
                integration=pyblp.Integration("product", nodes),
                add_exogenous=False,
            )
            return problem.solve(
                sigma=START / UNIT * np.eye(len(random)),
                method="1s",
                optimization=pyblp.Optimization("bfgs", {"gtol": TARGET_GRADIENT}),
                iteration=pyblp.Iteration("squarem", {"atol": DELTA_TOLERANCE}),
                check_optimality="gradient",
            )
    finally:
        pyblp.options.verbose = was_verbose


def _orthogonalised(matrix: np.ndarray) -> np.ndarray:
    """Orthogonal columns with the same span, each with a mean square of 1."""
    orthonormal, _ = np.linalg.qr(matrix)
    return orthonormal * np.sqrt(len(matrix))
