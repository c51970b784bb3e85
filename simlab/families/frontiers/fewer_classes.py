"""The test of one class fewer, by simulating from the smaller model (McLachlan 1987).

A class that is absent has no parameters to estimate, so the likelihood ratio is no chi-square.
"""

import functools
import math

import numpy as np
from scipy.special import chdtrc

from simlab.estimate import Estimate
from simlab.families.frontiers.latent_classes import LatentClasses
from simlab.families.frontiers.model import ranks
from simlab.families.frontiers.robust_skew import SIGNIFICANCE, p_value_text
from simlab.families.frontiers.scaled import Scaled
from simlab.inference.covariance import ROBUST, Kind
from simlab.inference.simulated_test import simulated_p_value
from simlab.likelihood.edges import Solution, Standing
from simlab.likelihood.ratio_tests import BEYOND_DOUBT, groups_for, robust_ratio
from simlab.likelihood.search import solve
from simlab.numerics.optimizer import Maximum

TEST_NAME = "one_class_fewer"
# The data and each draw get the same short search, so it may fall short. It has this many starts,
# and may leave the second number unclimbed.
N_STARTS = 3
SEARCH_TOLERANCE = 0.05
# The ratio's tail is lighter than that of a chi-square with this many times the class's parameters.
BOUNDING_MULTIPLE = 2

# The model with one class fewer. With one class left, it is the usual frontier.
Smaller = Scaled | LatentClasses


class ClassesWithTest(LatentClasses):
    """The latent classes, with that test whenever a fit asks for more than Wald's intervals."""

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        if estimate._uncertainty is None or not solution.maximum.converged:
            return
        p = p_value(self, solution, kind)
        estimate.p_values = {**estimate.p_values, TEST_NAME: p}
        if p > SIGNIFICANCE:
            note = (
                f"The data give no clear evidence of {len(self.classes)} classes rather than "
                f"{len(self.classes) - 1} ({p_value_text(p)}). Chance alone can make classes that "
                "differ this much, so do not test or interpret the differences between them."
            )
            estimate.notes = [*estimate.notes, note]


def p_value(model: LatentClasses, solution: Solution, kind: Kind) -> float:
    """The p-value of the null that the model has one class too many."""
    smaller = _with_one_class_fewer(model)
    null = solve(smaller).maximum

    if solution.standing == Standing.SOUND:  # a bound may spare the simulation
        ratio = _ratio(model, solution.maximum, smaller, null, kind)
        n_extra_parameters = len(model.names) - len(smaller.names)
        bound = float(chdtrc(BOUNDING_MULTIPLE * n_extra_parameters, ratio))
        if bound <= BEYOND_DOUBT:
            return bound

    observed = _rough_ratio(model, smaller, null.point, kind)
    if not observed > 0:
        return 1.0
    draw_ratio = functools.partial(_drawn_ratio, model, smaller, null.point, kind, ranks(model.y))
    seed = model.seed_from_skewness()
    return simulated_p_value(observed, draw_ratio, "Testing one class fewer", seed)


def _with_one_class_fewer(model: LatentClasses) -> Smaller:
    n_classes = len(model.classes) - 1
    if n_classes == 1:
        return Scaled(model.regression, None, "half-normal", model.cost)
    return LatentClasses(model.regression, model.cost, n_classes, model.panel)


def _drawn_ratio(
    model: LatentClasses,
    smaller: Smaller,
    null_point: np.ndarray,
    kind: Kind,
    row_ranks: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """The statistic of one sample that is drawn from the smaller model."""
    # with_noise takes the sign of a production frontier.
    response = -_drawn_response(smaller, null_point, row_ranks, rng)
    with np.errstate(all="ignore"):
        return _rough_ratio(
            model.with_noise(response), smaller.with_noise(response), null_point, kind
        )


def _drawn_response(
    smaller: Smaller, point: np.ndarray, row_ranks: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A response from a model at a point, in the units of the search. Draws are dealt by rank."""
    indices = smaller.indices_at(point)
    labels = smaller.slope_prefixes()
    noise, inefficiency = rng.standard_normal((2, smaller.n_obs))[:, row_ranks]
    response_by_class = [
        indices[f"{label}frontier"]
        + math.exp(indices[f"{label}sigma_v"]) * noise
        + math.exp(indices[f"{label}sigma_u"]) * np.abs(inefficiency)
        for label in labels
    ]

    # The largest of the log odds, each with Gumbel noise, is a draw from the logit shares.
    observation_ranks = ranks(smaller.panel.means(row_ranks)) if smaller.panel else row_ranks
    utilities = rng.gumbel(size=(len(labels), len(observation_ranks)))[:, observation_ranks]
    for number, label in enumerate(labels):
        utilities[number] += indices.get(f"{label}odds", 0.0)
    class_of_row = smaller.per_row(utilities.argmax(axis=0))
    return np.array(response_by_class)[class_of_row, np.arange(smaller.n_obs)]


def _rough_ratio(
    model: LatentClasses, smaller: Smaller, null_point: np.ndarray, kind: Kind
) -> float:
    """The statistic by short searches. A class of a few rows, or without noise, does not count."""
    climbs = [model.search(start, SEARCH_TOLERANCE) for start in model.first_starts(N_STARTS)]
    ordinary_climbs = [climb for climb in climbs if not model.special_edges(climb.point, ())]
    if not ordinary_climbs:
        return 0.0
    null_climbs = [
        smaller.search(start, SEARCH_TOLERANCE) for start in (null_point, smaller.start())
    ]
    maximum = max(ordinary_climbs, key=lambda climb: climb.loglik)
    null = max(null_climbs, key=lambda climb: climb.loglik)
    return _ratio(model, maximum, smaller, null, kind)


def _ratio(
    model: LatentClasses, maximum: Maximum, smaller: Smaller, null: Maximum, kind: Kind
) -> float:
    """The likelihood-ratio statistic, over its design effect if the covariance is robust."""
    ratio = max(2 * (maximum.loglik - null.loglik), 0.0)
    if kind not in ROBUST:
        return ratio
    logliks, _ = model.contributions(maximum.point)
    null_logliks, _ = smaller.contributions(null.point)
    if len(null_logliks) > len(logliks):  # one class has no need of the firms, so these are rows'
        null_logliks = model.sums(null_logliks)
    groups = groups_for(model, kind, len(logliks))
    assert groups is not None
    return robust_ratio(ratio, logliks - null_logliks, groups)
