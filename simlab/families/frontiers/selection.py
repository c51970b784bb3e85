"""A frontier that is seen only for the firms that a probit selects (Greene 2010)."""

import functools
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from simlab.estimate.errors import CORRELATION
from simlab.families.frontiers import half_normal, indices
from simlab.families.frontiers.composed_model import Composed, Indices, share_by_skewness
from simlab.families.frontiers.densities import Chi
from simlab.families.frontiers.efficiency import unit_columns
from simlab.families.frontiers.indices import Index
from simlab.families.frontiers.laws import LOG_ROOT_2_PI, expected, summarised
from simlab.families.regression import Regression
from simlab.inference.likelihood import Likelihood
from simlab.numerics.half_line import in_chunks, normalised
from simlab.numerics.steps import Height

LARGEST_RHO = 0.99


class Probit(Likelihood):
    """The first step, on standardised regressors ``z``."""

    def __init__(self, regression: Regression) -> None:
        self.names = [f"selection_{name}" for name in regression.names]
        self.z, self._transform = indices.standardised((regression.x, regression.names))
        self._signs = 2 * regression.y - 1

    def start(self) -> np.ndarray:
        return np.zeros(len(self.names))

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._transform @ point, self._transform

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logliks, ratio = half_normal.log_cdf_and_mills(self._signs * (self.z @ point))
        return logliks, self.z * (self._signs * ratio)[:, None]

    def height(self, point: np.ndarray) -> Height:
        logliks, ratio = half_normal.log_cdf_and_mills(x := self._signs * (self.z @ point))
        hessian = -(self.z.T * (ratio * (ratio + x))) @ self.z
        return Height(logliks.sum(), derivatives=lambda: (self._signs * ratio @ self.z, hessian))


class Selected(Composed):
    """The second step. ``propensity`` is the probit's index in the selected rows.

    With rho = tanh(r) and z = v / sigma_v, a row is selected with probability
    Phi(z sinh(r) + propensity cosh(r)).
    """

    is_exact = False
    vanishing = {"sigma_u": ["sigma_u"]}

    def __init__(self, regression: Regression, cost: bool, propensity: np.ndarray) -> None:
        super().__init__(regression, None, cost)
        self.propensity, most = propensity, math.atanh(LARGEST_RHO)
        rho = Index(
            ["rho"], None, self.sign * np.eye(1), 0.0, np.tanh, (-most, most), limits=CORRELATION
        )
        self.declare(
            {
                "frontier": self.frontier(),
                "sigma_u": indices.log_scale("sigma_u", self.unit),
                "sigma_v": indices.log_scale("sigma_v", self.unit, level=indices.OF_NOISE),
                "rho": rho,
            }
        )

    def evaluate(self, at: Indices) -> tuple[np.ndarray, Indices]:
        evaluate = functools.partial(self._evaluate, at)
        logliks, *scores = in_chunks(evaluate, self.y - at["frontier"], self.propensity)
        return logliks, dict(zip(self.indices, scores, strict=True))

    def starts(self) -> list[np.ndarray]:
        share = share_by_skewness(self.y)
        sigma_u, noise = math.sqrt(share) / half_normal.SD, math.log(1 - share) / 2
        levels = {"frontier": -half_normal.MEAN * sigma_u, "sigma_u": math.log(sigma_u)}
        return [self.point_of(**levels, sigma_v=noise, rho=r) for r in (0.0, 0.8, -0.8)]

    def predictions(self, at: Indices, gone: Collection[str]) -> dict[str, np.ndarray]:
        def predict(e: np.ndarray, propensity: np.ndarray) -> Sequence[Any]:
            u, *_, log_terms = self._nodes(at, e, propensity, 3)
            return summarised(u, normalised(log_terms)[1], weight)

        weight = 0.0 if gone else self.unit
        efficiency, *of_u = in_chunks(predict, self.y - at["frontier"], self.propensity)
        return unit_columns(efficiency, *(weight * values for values in of_u))

    def by_propensity(self, point: np.ndarray) -> np.ndarray:
        """The derivatives of each row's scores in its propensity."""
        given, moved = self.propensity, []
        for step in (1e-4, -1e-4):
            self.propensity = given + step
            moved.append(self.contributions(point)[1])
        self.propensity = given
        return (moved[0] - moved[1]) / 2e-4

    def _nodes(self, at: Indices, e: Any, propensity: Any, fineness: int) -> Sequence[Any]:
        s, r = math.exp(at["sigma_v"]), at["rho"]
        fineness *= math.ceil(math.cosh(r) / 1.5)  # selection is sharper as rho nears 1
        u, log_prior, by_sigma, _ = Chi(1).nodes(e, s, at["sigma_u"], 0.0, fineness)
        z = (e - u) / s
        chosen, ratio = half_normal.log_cdf_and_mills(z * math.sinh(r) + propensity * math.cosh(r))
        return u, z, ratio, by_sigma, log_prior - z * z / 2 + chosen

    def _evaluate(self, at: Indices, e: np.ndarray, propensity: np.ndarray) -> Sequence[Any]:
        _, z, ratio, by_sigma, log_terms = self._nodes(at, e, propensity, self.fineness)
        (total, shares), sinh = normalised(log_terms), math.sinh(at["rho"])
        pull = z - ratio * sinh
        return (
            total - at["sigma_v"] - LOG_ROOT_2_PI,
            expected(shares, pull) * math.exp(-at["sigma_v"]),
            expected(shares, by_sigma),
            expected(shares, pull * z) - 1,
            expected(shares, ratio * (z * math.cosh(at["rho"]) + propensity * sinh)),
        )
