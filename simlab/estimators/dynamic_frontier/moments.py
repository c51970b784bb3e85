"""The stacked moments Z_t' (y_t - W_t B_t), and what GMM needs from them.

Z_t holds a period's instruments, W_t its regressors, and B_t their slopes.
"""

import numpy as np
from scipy.linalg import block_diag, null_space

from simlab.estimators.dynamic_frontier.equations import Equation
from simlab.inference.moment_tests import score_statistic

# The moments' covariance is singular, but for rounding, if its least eigenvalue is below this
# share of its largest.
_SINGULAR_SHARE = 1e-12
# If even its largest eigenvalue is below this, the fit is exact and the moments are all rounding.
_NEGLIGIBLE_VARIANCE = 1e-20


class Moments:
    """The moments are ``targets - design @ slopes``, with every period's slopes in one vector.

    The instruments are orthonormal, so unweighted least squares on these is 2SLS. ``n_used`` counts
    the firms that enter some equation.
    """

    def __init__(self, equations: list[Equation], n_firms: int) -> None:
        self.equations = equations
        self.targets = np.concatenate([equation.y @ equation.instruments for equation in equations])
        self.design = block_diag(
            *(equation.instruments.T @ equation.regressors for equation in equations)
        )
        self.n_used = len(np.unique(np.concatenate([equation.firms for equation in equations])))
        self._n_firms = n_firms

    @property
    def can_weight(self) -> bool:
        """Whether there are enough firms to estimate the moments' covariance (eq. 3.7)."""
        return self.n_used > len(self.targets)

    def by_firm(self, slopes: np.ndarray) -> np.ndarray:
        """Each firm's part of the moments at these slopes, as a row."""
        slopes_by_equation = np.split(slopes, len(self.equations))
        firm_moments = np.zeros((self._n_firms, len(self.targets)))
        start = 0
        for equation, period_slopes in zip(self.equations, slopes_by_equation, strict=True):
            stop = start + equation.instruments.shape[1]
            residuals = equation.residuals(period_slopes)
            firm_moments[equation.firms, start:stop] = equation.instruments * residuals[:, None]
            start = stop
        return firm_moments

    def whitener(self, slopes: np.ndarray) -> np.ndarray:
        """The square root of the efficient weights, or the identity if the fit is exact."""
        firm_moments = self.by_firm(slopes)
        eigenvalues, eigenvectors = np.linalg.eigh(firm_moments.T @ firm_moments)
        least, largest = eigenvalues[0], eigenvalues[-1]
        if least < _SINGULAR_SHARE * largest or largest < _NEGLIGIBLE_VARIANCE:
            return np.eye(len(eigenvalues))
        return (eigenvectors / np.sqrt(eigenvalues)).T

    def overidentification(
        self, slopes: np.ndarray, jacobian: np.ndarray
    ) -> tuple[float, int] | None:
        """Hansen's statistic in a form that holds for any weights, and its degrees of freedom.

        It tests the combinations of moments that no parameter moves, by their ``jacobian``. It is
        None if there are no such combinations, or too few firms.
        """
        spare_directions = null_space(jacobian.T)
        if not (self.can_weight and spare_directions.size):
            return None
        return score_statistic(self.by_firm(slopes) @ spare_directions), spare_directions.shape[1]
