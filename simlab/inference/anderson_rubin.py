"""Intervals for a two-stage fit that hold however weak its instruments are."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtri

from simlab.estimate.errors import ANY, Interval
from simlab.estimate.uncertainty import critical
from simlab.numerics.two_stage import TwoStage

# Below this first-stage statistic, a t interval can miss by more than a point or two.
STRONG = 25.0
# A coefficient leans on the endogenous ones if they account for this share of its variance.
LEANING = 0.25


@dataclass(frozen=True)
class AndersonRubin:
    """The values of one coefficient that the subset test of Anderson and Rubin does not reject.

    With e = y - Xb, the statistic is e'Pe over the variance of what the instruments leave of e,
    at the other coefficients that make it least. The set is the shadow of a quadric, so it has a
    closed form. ``explained`` and ``left`` are the products of (residual, scaled regressors).
    """

    explained: np.ndarray
    left: np.ndarray
    spare: int  # instruments beyond the regressors
    index: int
    estimate: float
    unit: float
    robustness: float  # the robust variance over the classical
    df: float

    def __call__(self, level: float) -> Interval:
        factor = self.robustness * (critical(level, self.df) / critical(level)) ** 2
        share = eigh(self.explained, self.explained + self.left, eigvals_only=True)[0]
        # Instruments that disagree would shrink the set, even to nothing. The floor prevents that.
        floor = share / (1 - share) + factor * chdtri(1, 1 - level)
        quadric = (
            self.explained - max(factor * chdtri(self.spare + 1, 1 - level), floor) * self.left
        )
        curvature, slope = quadric[1:, 1:], quadric[0, 1:]
        if np.linalg.eigvalsh(curvature)[0] <= 0:
            return ANY
        inverse = np.linalg.inv(curvature)
        centre = inverse @ slope
        reach = math.sqrt(max(slope @ centre - quadric[0, 0], 0) * inverse[self.index, self.index])
        middle = self.estimate + self.unit * centre[self.index]
        return middle - self.unit * reach, middle + self.unit * reach


def anderson_rubin(fit: TwoStage, residual_df: float, df: float) -> dict[str, AndersonRubin]:
    """Curves for the endogenous coefficients and those that lean on them.

    ``df`` is that of the fit's robust errors.
    """
    columns = np.c_[fit.residuals, fit.x]
    sizes = np.linalg.norm(columns, axis=0)
    columns = columns / sizes
    explained = fit.basis.T @ columns
    left = columns - fit.basis @ explained
    products = explained.T @ explained, left.T @ left / residual_df
    root = fit.second.root(sizes[0] / math.sqrt(residual_df))
    classical = (root**2).sum(axis=0)
    borrowed = ((np.linalg.qr(root[:, fit.endogenous])[0].T @ root) ** 2).sum(axis=0)
    ratios = (fit.influence**2).sum(axis=0) / classical * ((df + 1) / df)
    spare = fit.basis.shape[1] - len(fit.names)
    return {
        name: AndersonRubin(
            *products, spare, k, fit.coefficients[k], sizes[0] / sizes[k + 1], ratios[k], df
        )
        for k, name in enumerate(fit.names)
        if borrowed[k] > LEANING * classical[k]
    }
