"""The first step of the frontier with selection."""

import numpy as np

from simlab.families.frontiers import half_normal
from simlab.inference.covariance import Covariance
from simlab.inference.likelihood import Likelihood
from simlab.inference.regression import Regression
from simlab.likelihood.formula import coefficient_roles
from simlab.likelihood.indexed import FLAT
from simlab.likelihood.indices import standardised
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Height


class Probit(Likelihood):
    """It is fitted as it is made, on standardised regressors ``z``."""

    def __init__(self, regression: Regression) -> None:
        self.regression = regression
        self.roles = dict(coefficient_roles(regression.names, "effect", "selection_"))
        self.names = list(self.roles)
        self.z, self._transform = standardised((regression.x, regression.names))
        self._signs = 2 * regression.y - 1
        self.point = self.search().point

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

    def root_of(self, kind: Covariance) -> np.ndarray:
        """Of the covariance of its coordinates."""
        return self.root(Maximum(self.point, self.height(self.point), converged=True), kind)[0]

    def has_perfect_predictor(self) -> bool:
        """Whether some coefficient has run off."""
        return not (np.linalg.norm(self.root_of("hessian"), axis=0) < FLAT).all()
