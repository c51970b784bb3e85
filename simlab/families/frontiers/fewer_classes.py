"""The test of one class fewer, by simulating from the smaller model (McLachlan 1987).

A class that is absent has no parameters to estimate, so the likelihood ratio is no chi-square.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from simlab.estimate import Estimate
from simlab.families.frontiers.latent_classes import LatentClasses
from simlab.families.frontiers.model import ranks
from simlab.families.frontiers.robust_skew import LEVEL, shown
from simlab.families.frontiers.scaled import Scaled
from simlab.inference.covariance import ROBUST, Kind
from simlab.inference.simulated_test import simulated_p_value
from simlab.likelihood.edges import Solution, Standing
from simlab.likelihood.ratio_tests import BEYOND_DOUBT, groups_for, robust_ratio
from simlab.likelihood.search import solve
from simlab.numerics.optimizer import Maximum

NAME = "one_class_fewer"
# The data and each draw get the same short search, from so many starts and with this left to climb.
STARTS, ROUGH = 3, 0.05
# The ratio's tail is lighter than that of a chi-square with this many times the class's parameters.
BOUNDING_MULTIPLE = 2

Smaller = Scaled | LatentClasses


class ClassesWithTest(LatentClasses):
    """The latent classes, with that test whenever a fit asks for more than Wald's intervals."""

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        if estimate._uncertainty is None or not solution.maximum.converged:
            return
        p = p_value(self, solution, kind)
        estimate.p_values = {**estimate.p_values, NAME: p}
        if p > LEVEL:
            note = (
                f"The data give no clear evidence of {len(self.classes)} classes rather than "
                f"{len(self.classes) - 1} ({shown(p)}). Chance alone can make classes that differ "
                "this much, so do not test or interpret the differences between them."
            )
            estimate.notes = [*estimate.notes, note]


def p_value(model: LatentClasses, solution: Solution, kind: Kind) -> float:
    """Of the null that the model has one class too many."""
    smaller: Smaller
    if len(model.classes) > 2:
        smaller = LatentClasses(model.regression, model.cost, len(model.classes) - 1, model.panel)
    else:
        smaller = Scaled(model.regression, None, "half-normal", model.cost)
    null = solve(smaller).maximum
    if solution.standing == Standing.SOUND:
        ratio = _ratio((model, solution.maximum), (smaller, null), kind)
        extra = len(model.names) - len(smaller.names)
        if (bound := float(chdtrc(BOUNDING_MULTIPLE * extra, ratio))) <= BEYOND_DOUBT:
            return bound
    observed = _rough_ratio(model, smaller, null.point, kind)
    if not observed > 0:
        return 1.0
    draw = functools.partial(_errors_under, smaller, null.point, ranks(model.y))
    under_null = functools.partial(_of_a_draw, model, smaller, null.point, kind, draw)
    seed = round(abs(model.skewness) * 1e6)
    return simulated_p_value(observed, under_null, "Testing one class fewer", seed)


def _of_a_draw(
    model: LatentClasses,
    smaller: Smaller,
    null: np.ndarray,
    kind: Kind,
    draw: Callable[[np.random.Generator], np.ndarray],
    rng: np.random.Generator,
) -> float:
    noise = -draw(rng)  # with_noise takes the sign of a production frontier
    with np.errstate(all="ignore"):
        return _rough_ratio(model.with_noise(noise), smaller.with_noise(noise), null, kind)


def _errors_under(
    smaller: Smaller, point: np.ndarray, order: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A response in the units of the search."""
    indices, prefixes = smaller.at(point), smaller.slope_prefixes()
    noise, inefficiency = rng.standard_normal((2, smaller.n_obs))[:, order]
    by_class = [
        indices[f"{prefix}frontier"]
        + math.exp(indices[f"{prefix}sigma_v"]) * noise
        + math.exp(indices[f"{prefix}sigma_u"]) * np.abs(inefficiency)
        for prefix in prefixes
    ]
    # The largest of the log odds, each with Gumbel noise, is a draw from the logit shares.
    if smaller.panel:
        order = ranks(smaller.panel.means(order))
    chances = rng.gumbel(size=(len(prefixes), len(order)))[:, order]
    for number, prefix in enumerate(prefixes):
        chances[number] += indices.get(f"{prefix}odds", 0.0)
    return np.array(by_class)[smaller.per_row(chances.argmax(axis=0)), np.arange(smaller.n_obs)]


def _rough_ratio(model: LatentClasses, smaller: Smaller, null: np.ndarray, kind: Kind) -> float:
    """A class of a few rows, or one without noise, does not count."""
    climbs = [model.search(start, ROUGH) for start in model.first_starts(STARTS)]
    climbs = [climb for climb in climbs if not model.special_edges(climb.point, ())]
    if not climbs:
        return 0.0
    nulls = [smaller.search(start, ROUGH) for start in (null, smaller.start())]
    top, null_top = (max(side, key=lambda climb: climb.loglik) for side in (climbs, nulls))
    return _ratio((model, top), (smaller, null_top), kind)


def _ratio(full: tuple[LatentClasses, Maximum], null: tuple[Smaller, Maximum], kind: Kind) -> float:
    ratio = max(2 * (full[1].loglik - null[1].loglik), 0.0)
    if kind not in ROBUST:
        return ratio
    logliks, null_logliks = (model.contributions(top.point)[0] for model, top in (full, null))
    if len(null_logliks) > len(logliks):  # one class has no need of the firms
        null_logliks = full[0].sums(null_logliks)
    groups = groups_for(full[0], kind, len(logliks))
    assert groups is not None
    return robust_ratio(ratio, logliks - null_logliks, groups)
