"""The stacked moments Z_t' (y_t - W_t B_t), and what GMM needs from them."""

import numpy as np
from scipy.linalg import block_diag, null_space

from simlab.estimators.dynamic_frontier.equations import Equation
from simlab.inference.moment_tests import score_statistic


class Moments:
    """With orthonormal instruments, unweighted least squares on these is 2SLS."""

    def __init__(self, equations: list[Equation], n_firms: int) -> None:
        self.equations, self._n_firms = equations, n_firms
        self.targets = np.concatenate([e.y @ e.instruments for e in equations])
        self.design = block_diag(*(e.instruments.T @ e.regressors for e in equations))
        self.n_used = len(np.unique(np.concatenate([e.firms for e in equations])))

    @property
    def can_weight(self) -> bool:
        """Whether there are enough firms to estimate the moments' covariance (eq. 3.7)."""
        return self.n_used > len(self.targets)

    def by_firm(self, slopes: np.ndarray) -> np.ndarray:
        """Each firm's part of the moments, at the stacked slopes."""
        parts, start = np.zeros((self._n_firms, len(self.targets))), 0
        for equation, own in zip(
            self.equations, np.split(slopes, len(self.equations)), strict=True
        ):
            stop = start + equation.instruments.shape[1]
            parts[equation.firms, start:stop] = (
                equation.instruments * equation.residuals(own)[:, None]
            )
            start = stop
        return parts

    def whitener(self, slopes: np.ndarray) -> np.ndarray:
        """The efficient weights' square root, or the identity if the fit is exact."""
        parts = self.by_firm(slopes)
        values, vectors = np.linalg.eigh(parts.T @ parts)
        if values[0] < 1e-12 * values[-1] or values[-1] < 1e-20:
            return np.eye(len(values))
        return (vectors / np.sqrt(values)).T

    def overidentification(
        self, slopes: np.ndarray, jacobian: np.ndarray
    ) -> tuple[float, int] | None:
        """Hansen's statistic in a form that holds for any weights, and its degrees of freedom."""
        spare = null_space(jacobian.T)
        if not (self.can_weight and spare.size):
            return None
        return score_statistic(self.by_firm(slopes) @ spare), spare.shape[1]
