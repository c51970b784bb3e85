"""Intervals for a two-stage fit that hold however weak its instruments are.

With e = y - Xb, and P the projection on the instruments, the statistic of Anderson and Rubin is
e'Pe over the variance of what the instruments leave of e. The subset test of one coefficient takes
that statistic at the other coefficients that make it least.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtri

from simlab.estimate.errors import ANY, Interval
from simlab.estimate.uncertainty import critical
from simlab.numerics.two_stage import TwoStage

# Below this first-stage statistic, a t interval's coverage can miss by more than a point or two.
STRONG_FIRST_STAGE = 25.0
# Weak instruments also spoil an exogenous coefficient's interval, if the endogenous coefficients
# account for more than this share of its variance.
ENDOGENOUS_VARIANCE_SHARE = 0.25


@dataclass(frozen=True)
class AndersonRubin:
    """The values of one coefficient that the subset test does not reject, at any level.

    The vectors b that the test accepts fill a quadric. The interval is its projection on one axis,
    and so has a closed form. Both matrices hold cross products of the residual and then the
    regressors, each scaled to a length of 1.
    """

    explained: np.ndarray  # of the parts that the instruments explain
    unexplained: np.ndarray  # of the parts that they leave, over the degrees of freedom
    n_overidentifying: int  # the number of instruments beyond that of regressors
    index: int  # of the coefficient among the regressors
    estimate: float
    unit: float  # takes a change in the scaled coefficient to the data's units
    variance_ratio: float  # the coefficient's robust variance over its classical one
    df: float

    def __call__(self, level: float) -> Interval:
        """The interval at this level, which is the whole line if the quadric is unbounded."""
        quadric = self.explained - self._critical_value(level) * self.unexplained
        constant, linear, quadratic = quadric[0, 0], quadric[0, 1:], quadric[1:, 1:]
        if np.linalg.eigvalsh(quadratic)[0] <= 0:
            return ANY

        inverse = np.linalg.inv(quadratic)
        centre = inverse @ linear
        squared_radius = max(linear @ centre - constant, 0)
        half_width = self.unit * math.sqrt(squared_radius * inverse[self.index, self.index])
        middle = self.estimate + self.unit * centre[self.index]
        return middle - half_width, middle + half_width

    def _critical_value(self, level: float) -> float:
        """The largest statistic that is accepted, allowing for robust errors and Student's t."""
        inflation = self.variance_ratio * (critical(level, self.df) / critical(level)) ** 2
        chi_square_value = inflation * chdtri(self.n_overidentifying + 1, 1 - level)

        # Instruments that disagree would shrink the set, even to nothing. The floor prevents that.
        least_share = eigh(self.explained, self.explained + self.unexplained, eigvals_only=True)[0]
        least_statistic = least_share / (1 - least_share)
        floor = least_statistic + inflation * chdtri(1, 1 - level)
        return max(chi_square_value, floor)


def anderson_rubin(fit: TwoStage, residual_df: float, df: float) -> dict[str, AndersonRubin]:
    """The intervals of the endogenous coefficients, and of those that depend much on them.

    ``residual_df`` is the degrees of freedom of the residual variance, and ``df`` is that of the
    fit's robust errors.
    """
    columns = np.c_[fit.residuals, fit.x]
    norms = np.linalg.norm(columns, axis=0)
    residual_norm, regressor_norms = norms[0], norms[1:]
    columns = columns / norms
    explained = fit.basis.T @ columns
    unexplained = columns - fit.basis @ explained
    explained_products = explained.T @ explained
    unexplained_products = unexplained.T @ unexplained / residual_df

    classical_root = fit.second_stage.root(residual_norm / math.sqrt(residual_df))
    classical_variances = (classical_root**2).sum(axis=0)
    endogenous_basis = np.linalg.qr(classical_root[:, fit.endogenous]).Q
    variances_from_endogenous = ((endogenous_basis.T @ classical_root) ** 2).sum(axis=0)
    variance_ratios = (fit.influence**2).sum(axis=0) / classical_variances * ((df + 1) / df)

    return {
        name: AndersonRubin(
            explained_products,
            unexplained_products,
            n_overidentifying=fit.basis.shape[1] - len(fit.names),
            index=k,
            estimate=fit.coefficients[k],
            unit=residual_norm / regressor_norms[k],
            variance_ratio=variance_ratios[k],
            df=df,
        )
        for k, name in enumerate(fit.names)
        if variances_from_endogenous[k] > ENDOGENOUS_VARIANCE_SHARE * classical_variances[k]
    }
