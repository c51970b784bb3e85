"""Likelihood-ratio tests that hold on a boundary, and when rows are dependent.

Let d_i be what observation i gains in log-likelihood from the null's fit to the full one, so that
the statistic is LR = 2 sum(d_i). If the model is right, sum(d_i) has the variance LR. If rows are
dependent it has a larger variance V, which the clusters' sums of d_i estimate. Dividing LR by the
design effect V / LR then gives the robust score test, in the direction in which the data lean. That
needs no information matrix, so it holds where that is singular, as it is at sigma_u = 0.

A fit that an edge has stopped has smaller d_i than its LR implies. So V is set against the
observations' own sum of squares, where that is less than LR.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from simlab.inference.covariance import ROBUST, Kind
from simlab.inference.likelihood import ON_LIMIT
from simlab.inference.likelihood_ratio import no_inefficiency_p_value
from simlab.inference.simulated_test import simulated_p_value
from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.edges import Solution
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Height

# A p-value that the large-sample test puts below this is small by any method.
BEYOND_DOUBT = 1e-7


def groups_for(model: LikelihoodModel, kind: Kind, count: int) -> np.ndarray | None:
    """Under a robust covariance, the independent group of each of ``count`` observations."""
    if kind == "sandwich":
        return np.arange(count)
    return model.clusters_for(kind)


def over_design_effect(ratio: float, gains: np.ndarray, groups: np.ndarray) -> float:
    """LR divided by V / LR. ``gains`` has the d_i."""
    centred = gains - gains.mean()
    sums = np.bincount(groups, centred)
    variance = sums @ sums * len(sums) / (len(sums) - 1)
    if not (ratio > 0 and variance > 0):
        return 0.0
    return float(ratio * min(ratio, centred @ centred) / variance)


def robust_ratio(ratio: float, gains: np.ndarray, groups: np.ndarray) -> float:
    """The same on the scale of a chi-square, although V rests on a limited number of groups."""
    statistic = over_design_effect(ratio, gains, groups)
    tail = special.stdtr(groups.max(), -math.sqrt(statistic))
    return float(special.ndtri(max(tail, 1e-300)) ** 2)


def ratio_between(
    full: tuple[LikelihoodModel, Solution],
    smaller: tuple[LikelihoodModel, Maximum],
    kind: Kind,
) -> tuple[float, float]:
    """LR between two fits to the same rows, and the statistic to judge under this covariance."""
    (model, solution), (null_model, null) = full, smaller
    ratio = max(2 * (solution.loglik + model.constant - null.loglik - null_model.constant), 0.0)
    if kind not in ROBUST:
        return ratio, ratio
    gains = model.contributions(solution.maximum.point)[0] - null_model.contributions(null.point)[0]
    groups = groups_for(model, kind, len(gains))
    assert groups is not None
    return ratio, robust_ratio(ratio, gains, groups)


class Top(NamedTuple):
    """A maximum without its derivatives, which could not be pickled."""

    point: np.ndarray
    loglik: float

    def maximum(self) -> Maximum:
        """As a search would have returned it."""
        return Maximum(self.point, Height(self.loglik), converged=True)


class AbsenceTest:
    """The test that some parts of a model are absent. It is carried out when first asked for.

    Its p-value is from a mixture of chi-squares or, if ``simulate``, from the model's own samples.
    """

    def __init__(
        self,
        model: LikelihoodModel,
        solution: Solution,
        absent: Sequence[str],
        kind: Kind,
        simulate: bool,
    ) -> None:
        self.absent, self._model, self._kind, self._simulate = absent, model, kind, simulate
        self.zeros = [name for key in absent for name in model.vanishing[key].zeros]
        self._top = Top(solution.maximum.point, solution.loglik)
        parts, point = [model.vanishing[key] for key in absent], solution.maximum.point
        holds = model.held_without(absent).keys() <= model.held_without(solution.absent).keys()
        if not model.crawls_to_zero:
            holds = all(point[part.size] < part.held[part.size] + ON_LIMIT for part in parts)
        known = solution.maximum if holds else solution.without.get(frozenset(absent))
        self._null = Top(known.point, known.loglik) if known else None
        self._p: float | None = None

    @property
    def is_known(self) -> bool:
        """Whether the p-value is at hand."""
        return self._p is not None

    @property
    def null(self) -> Maximum:
        """The maximum under the null."""
        if self._null is None:
            maximum = self._model.without(self.absent, self._top.point)
            self._null = Top(maximum.point, maximum.loglik)
        return self._null.maximum()

    @property
    def ratio(self) -> float:
        """The likelihood-ratio statistic, as it is."""
        return max(2 * (self._top.loglik - self.null.loglik), 0.0)

    def p_value(self) -> float:
        """It allows for clustering, if the fit does."""
        if self._p is None:
            with np.errstate(all="ignore"):
                self._p = self._computed()
        return self._p

    def _computed(self) -> float:
        model, kind = self._model, self._kind
        if self.ratio <= 0:
            return 1.0
        if not math.isfinite(self.ratio):  # the data are impossible under the null
            return 0.0
        full = model, Solution(self._top.maximum())
        _, statistic = ratio_between(full, (model, self.null), kind)
        p = no_inefficiency_p_value(statistic, len(model.held_without(self.absent)))
        sampler = model.null_sampler(self.absent, self.null) if self._simulate else None
        if sampler is None or p <= BEYOND_DOUBT:
            return p
        observed = _rough_statistic(model, self.absent, kind)
        if not observed > 0:
            return 1.0
        draw = functools.partial(_statistic_under_null, sampler, self.absent, kind)
        label = model.vanishing[self.absent[0]].label
        return simulated_p_value(observed, draw, f"Testing {label}", model.seed(observed))


def _statistic_under_null(
    sampler: Callable[[np.random.Generator], LikelihoodModel],
    absent: Sequence[str],
    kind: Kind,
    rng: np.random.Generator,
) -> float:
    with np.errstate(all="ignore"):
        return _rough_statistic(sampler(rng), absent, kind)


def _rough_statistic(model: LikelihoodModel, absent: Sequence[str], kind: Kind) -> float:
    is_robust = kind in ROBUST
    ratio, points = model.rough_ratio(absent, needs_points=is_robust)
    if not (is_robust and ratio > 0):
        return max(ratio, 0.0)
    full, null = (model.contributions(point)[0] for point in points)
    groups = groups_for(model, kind, len(full))
    assert groups is not None
    return robust_ratio(ratio, full - null, groups)
