"""The probit of being in the sample, which is the first step of the frontier with selection."""

import numpy as np

from simlab.families.frontiers import half_normal
from simlab.inference.covariance import Covariance
from simlab.inference.likelihood import Likelihood
from simlab.inference.regression import Regression
from simlab.likelihood.formula import coefficient_roles
from simlab.likelihood.indexed import FLAT_ERROR
from simlab.likelihood.indices import standardised
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Height


class Probit(Likelihood):
    """A probit that is fitted as it is made.

    ``point`` is its maximum, as the coefficients of the standardised regressors ``z``.
    """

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
        logliks, mills = half_normal.log_cdf_and_mills(self._signs * (self.z @ point))
        return logliks, self.z * (self._signs * mills)[:, None]

    def height(self, point: np.ndarray) -> Height:
        signed_index = self._signs * (self.z @ point)
        logliks, mills = half_normal.log_cdf_and_mills(signed_index)
        hessian = -(self.z.T * (mills * (mills + signed_index))) @ self.z
        return Height(logliks.sum(), derivatives=lambda: (self._signs * mills @ self.z, hessian))

    def covariance_root(self, kind: Covariance) -> np.ndarray:
        """A matrix R for which R'R is the covariance of ``point``."""
        maximum = Maximum(self.point, self.height(self.point), converged=True)
        root, _ = self.root(maximum, kind)
        return root

    def has_perfect_predictor(self) -> bool:
        """Whether some coefficient has run off, which its huge or missing error shows."""
        std_errors = np.linalg.norm(self.covariance_root("hessian"), axis=0)
        return not (std_errors < FLAT_ERROR).all()
