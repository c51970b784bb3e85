"""Bandwidths: the user's, or by least-squares cross-validation (Sun and Salim, appendix A)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import minimize

from dgp.errors import InputError, listing
from simlab.numerics.smoothing.smoother import Design, SingularDesignError, Smoother

Width = Annotated[float, Field(gt=0)]
Bandwidths = Width | list[Width] | None

# The search's limits and its starts, in standard deviations of each variable.
NARROWEST, WIDEST = 0.1, 20.0
STARTS = (0.3, 0.6, 1.2, 2.5, 6.0, WIDEST)


def smoother_for(design: Design, y: np.ndarray, given: Bandwidths) -> tuple[Smoother, list[str]]:
    """The smoother at the given or the cross-validated bandwidths, with notes on the search."""
    if given is not None:
        widths = np.atleast_1d(np.array(given, dtype=float))
        if len(widths) != len(design.environment):
            problem = f"give one for each of {listing(design.environment)}, in that order."
            raise InputError(problem, "bandwidths")
        if (widths < 1e-6 * design.z.std(axis=0)).any():
            raise InputError(
                "one is under a millionth of its variable's SD. Widen it.", "bandwidths"
            )
        return Smoother(design, widths), []
    scales = design.z.std(axis=0)
    ratios = np.exp(_search(design, y, scales))
    notes = [
        f"Cross-validation ended at the {which} bandwidth for {listing(names)}: {meaning}."
        for which, at_limit, meaning in (
            ("widest", ratios > 0.98 * WIDEST, f"coefficients look {_SHAPES[design.linear]} in it"),
            ("narrowest", ratios < 1.02 * NARROWEST, "the fit may follow single firms or periods"),
        )
        if (names := [n for n, met in zip(design.environment, at_limit, strict=True) if met])
    ]
    return Smoother(design, ratios * scales), notes


def _search(design: Design, y: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The log bandwidths over the scales: the best of a common scan, refined by a simplex."""
    worst = 1e3  # of the log criterion; the simplex cannot work with infinity

    def criterion(logs: np.ndarray) -> float:
        try:
            error = Smoother(design, np.exp(logs) * scales).cross_validation(y)
        except SingularDesignError:
            return worst
        return min(math.log(error + 1e-24 * float(y @ y) + 1e-300), worst)

    starts = [np.full(len(scales), math.log(ratio)) for ratio in reversed(STARTS)]
    values = [criterion(start) for start in starts]
    start = starts[int(np.argmin(values))]
    if min(values) == worst:
        return start
    step = -0.7 if start[0] > math.log(WIDEST) - 0.7 else 0.7
    simplex = start + step * np.eye(len(start) + 1, len(start), -1)
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 1e-5}
    limits = [(math.log(NARROWEST), math.log(WIDEST))] * len(start)
    return minimize(criterion, start, method="Nelder-Mead", bounds=limits, options=options).x


_SHAPES = {True: "linear", False: "constant"}
