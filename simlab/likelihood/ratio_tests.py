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

# A large-sample p-value below this would be small by any method, so it is not simulated.
BEYOND_DOUBT = 1e-7
# A tail probability is kept above this, since one that underflows to 0 has an infinite quantile.
SMALLEST_TAIL = 1e-300

# Draws a response under a null, and returns the model of that response.
_Sampler = Callable[[np.random.Generator], LikelihoodModel]


def groups_for(model: LikelihoodModel, kind: Kind, count: int) -> np.ndarray | None:
    """Under a robust covariance, the independent group of each of ``count`` observations."""
    if kind == "sandwich":
        return np.arange(count)
    return model.clusters_for(kind)


def over_design_effect(ratio: float, gains: np.ndarray, groups: np.ndarray) -> float:
    """The statistic LR divided by its design effect V / LR.

    ``gains`` has the d_i, and ``groups`` the independent group of each, numbered from 0.
    """
    centred = gains - gains.mean()
    group_sums = np.bincount(groups, centred)
    n_groups = len(group_sums)
    variance = group_sums @ group_sums * n_groups / (n_groups - 1)
    if not (ratio > 0 and variance > 0):
        return 0.0
    return float(ratio * min(ratio, centred @ centred) / variance)


def robust_ratio(ratio: float, gains: np.ndarray, groups: np.ndarray) -> float:
    """LR over its design effect, converted to the scale of a chi-square.

    V rests on a limited number of groups, so the root of that quotient is taken as Student's t.
    """
    statistic = over_design_effect(ratio, gains, groups)
    df = groups.max()  # one less than the number of groups
    tail = special.stdtr(df, -math.sqrt(statistic))
    return float(special.ndtri(max(tail, SMALLEST_TAIL)) ** 2)


def ratio_between(
    full: tuple[LikelihoodModel, Solution],
    smaller: tuple[LikelihoodModel, Maximum],
    kind: Kind,
) -> tuple[float, float]:
    """LR between two fits to the same rows, and the statistic to judge under this covariance."""
    model, solution = full
    null_model, null = smaller
    ratio = max(2 * (solution.loglik + model.constant - null.loglik - null_model.constant), 0.0)
    if kind not in ROBUST:
        return ratio, ratio

    full_logliks, _ = model.contributions(solution.maximum.point)
    null_logliks, _ = null_model.contributions(null.point)
    return ratio, _robust_statistic(model, kind, ratio, full_logliks - null_logliks)


def _robust_statistic(model: LikelihoodModel, kind: Kind, ratio: float, gains: np.ndarray) -> float:
    """The ``robust_ratio`` for the model's own groups under a robust covariance."""
    groups = groups_for(model, kind, len(gains))
    assert groups is not None
    return robust_ratio(ratio, gains, groups)


class BareMaximum(NamedTuple):
    """A maximum without its derivatives, which could not be pickled."""

    point: np.ndarray
    loglik: float

    def maximum(self) -> Maximum:
        """The same point and height, in the form that a search returns."""
        return Maximum(self.point, Height(self.loglik), converged=True)


class AbsenceTest:
    """The test that some parts of a model are absent. It is carried out when first asked for.

    Its p-value is from a mixture of chi-squares or, if ``simulate``, from the model's own samples.
    ``zeros`` has the parameters that are 0 under its null.
    """

    def __init__(
        self,
        model: LikelihoodModel,
        solution: Solution,
        absent: Sequence[str],
        kind: Kind,
        simulate: bool,
    ) -> None:
        self.absent = absent
        self.zeros = [name for key in absent for name in model.vanishing[key].zeros]
        self._model = model
        self._kind = kind
        self._simulate = simulate
        self._full = BareMaximum(solution.maximum.point, solution.loglik)
        self._null = _null_found_by_search(model, solution, absent)
        self._p_value: float | None = None

    @property
    def is_known(self) -> bool:
        """Whether the p-value has been computed."""
        return self._p_value is not None

    @property
    def null(self) -> Maximum:
        """The maximum under the null."""
        if self._null is None:
            maximum = self._model.without(self.absent, self._full.point)
            self._null = BareMaximum(maximum.point, maximum.loglik)
        return self._null.maximum()

    @property
    def ratio(self) -> float:
        """The likelihood-ratio statistic, with no allowance for dependence."""
        return max(2 * (self._full.loglik - self.null.loglik), 0.0)

    def p_value(self) -> float:
        """The p-value, which allows for clustering if the fit does."""
        if self._p_value is None:
            with np.errstate(all="ignore"):
                self._p_value = self._compute_p_value()
        return self._p_value

    def _compute_p_value(self) -> float:
        model = self._model
        if self.ratio <= 0:
            return 1.0
        if not math.isfinite(self.ratio):  # the data are impossible under the null
            return 0.0

        solution = Solution(self._full.maximum())
        _, statistic = ratio_between((model, solution), (model, self.null), self._kind)
        n_restrictions = len(model.fixed_values_without(self.absent))
        large_sample_p_value = no_inefficiency_p_value(statistic, n_restrictions)

        sampler = model.null_sampler(self.absent, self.null) if self._simulate else None
        if sampler is None or large_sample_p_value <= BEYOND_DOUBT:
            return large_sample_p_value
        return self._simulated_p_value(sampler)

    def _simulated_p_value(self, sampler: _Sampler) -> float:
        model = self._model
        observed = _rough_statistic(model, self.absent, self._kind)
        if not observed > 0:
            return 1.0
        draw = functools.partial(_statistic_under_null, sampler, self.absent, self._kind)
        label = model.vanishing[self.absent[0]].label
        return simulated_p_value(observed, draw, f"Testing {label}", model.seed(observed))


def _null_found_by_search(
    model: LikelihoodModel, solution: Solution, absent: Sequence[str]
) -> BareMaximum | None:
    """The maximum without these parts, if it is the solution or was found on the way to that."""
    if model.crawls_to_zero:
        fixed_at_solution = model.fixed_values_without(solution.absent)
        is_at_null = model.fixed_values_without(absent).keys() <= fixed_at_solution.keys()
    else:
        point = solution.maximum.point
        parts = [model.vanishing[key] for key in absent]
        is_at_null = all(point[part.size_coordinate] < part.floor + ON_LIMIT for part in parts)

    null = solution.maximum if is_at_null else solution.without.get(frozenset(absent))
    return BareMaximum(null.point, null.loglik) if null else None


def _statistic_under_null(
    sampler: _Sampler, absent: Sequence[str], kind: Kind, rng: np.random.Generator
) -> float:
    with np.errstate(all="ignore"):
        return _rough_statistic(sampler(rng), absent, kind)


def _rough_statistic(model: LikelihoodModel, absent: Sequence[str], kind: Kind) -> float:
    """The statistic of a simulated test, by the cheap search that the data and all samples get."""
    is_robust = kind in ROBUST
    ratio, points = model.rough_ratio(absent, needs_points=is_robust)
    if not (is_robust and ratio > 0):
        return max(ratio, 0.0)

    full_point, null_point = points
    full_logliks, _ = model.contributions(full_point)
    null_logliks, _ = model.contributions(null_point)
    return _robust_statistic(model, kind, ratio, full_logliks - null_logliks)
