"""A mixture of half-normal frontiers with logit shares (Orea and Kumbhakar 2004).

This file has the model's search and its report. ``class_likelihood`` has its likelihood and
defines its terms, and ``class_starts`` has its starts.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from simlab.estimate import Estimate
from simlab.estimate.fitted import Fitted
from simlab.estimate.plans import Plan
from simlab.families.frontiers import class_starts, half_normal
from simlab.families.frontiers.class_likelihood import (
    CLASS_INDICES,
    HALF_NORMAL,
    SCALES,
    ClassLikelihood,
)
from simlab.families.frontiers.efficiency import unit_columns
from simlab.families.frontiers.model import EVER_TO_EDGE, spans_constant
from simlab.families.frontiers.no_noise import climbs_toward_no_noise, noise_edge
from simlab.inference.designs import Design
from simlab.inference.profile import Summit
from simlab.likelihood.edges import Edge, Solution, Standing
from simlab.likelihood.indexed import Indices
from simlab.numerics.optimizer import Maximum

# What a search from one of the many starts may leave unclimbed. Climbs that end within ten times
# that of one another are taken to have found the same maximum.
SEARCH_TOLERANCE = 1e-3
SAME_MAXIMUM = 10 * SEARCH_TOLERANCE
# Unless this many climbs end at the best ordinary maximum, others may lie unseen. The second number
# of climbs then start from random points, whose steps from the first start range over these sizes.
ENOUGH_AGREEING = 3
RANDOM_STARTS = 30
RANDOM_STEP_SIZES = (0.3, 1.5)

# A class with fewer rows than this for each of its parameters can fit them by chance alone.
FEWEST_ROWS_PER_PARAMETER = 2.0
# A class without noise fits its rows exactly, which proves nothing, if its sigma_u too is less than
# this many times the noise that counts as none.
EXACT_FIT = 30
# Profiles also start from a point off any edge, at which the logs of a class's two scales are at
# most this far apart.
INNER_SCALE_GAP = 0.7

_MANY_MAXIMA = (
    "This likelihood has many maxima, and the search may have missed a higher one with other "
    "classes. Even the order of the rows can change which is found. Try fewer classes or terms."
)


class LatentClasses(ClassLikelihood):
    """The model of ``latent-class``. Its classes end in order of size, with the smallest last."""

    rough_tolerance = SEARCH_TOLERANCE
    _starts_disagree = False

    # ---- The search

    def starts(self) -> list[np.ndarray]:
        from_splits = [
            class_starts.start_from_split(self, split) for split in class_starts.splits(self)
        ]
        return [*from_splits, *class_starts.starts_at_thresholds(self)]

    def first_starts(self, count: int) -> list[np.ndarray]:
        """The first few starts, for a search that is repeated many times."""
        splits = itertools.islice(class_starts.splits(self), count)
        return [class_starts.start_from_split(self, split) for split in splits]

    def start(self) -> np.ndarray:
        return self.first_starts(1)[0]

    def climbs(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """A climb from each start, and from random points too if few of those agree."""
        climbs = super().climbs(starts)
        if len(starts) == 1 or self._count_agreeing(climbs) >= ENOUGH_AGREEING:
            return climbs

        rng = np.random.default_rng(0)  # the same points for all data, so that a fit repeats
        steps = rng.standard_normal((RANDOM_STARTS, len(self.names)))
        steps *= np.linspace(*RANDOM_STEP_SIZES, RANDOM_STARTS)[:, None]
        climbs += super().climbs(list(self.start() + steps))
        self._starts_disagree = self._count_agreeing(climbs) < ENOUGH_AGREEING
        return climbs

    def _count_agreeing(self, climbs: list[Maximum]) -> int:
        """How many climbs end at the best maximum that is not on an edge."""
        logliks = [climb.loglik for climb in climbs if not self.special_edges(climb.point, ())]
        return sum(loglik > max(logliks) - SAME_MAXIMUM for loglik in logliks)

    def completed(self, climb: Maximum) -> Maximum:
        """The top of a climb, with its classes relabelled in order of size."""
        indices = self.indices_at(self.search(climb.point).point)
        mean_shares = self.mixture(indices).prior_shares.mean(axis=1)
        largest_first = [self.classes[k] for k in np.argsort(-mean_shares)]
        odds_of_smallest = indices.get(f"{largest_first[-1]}odds", 0.0)

        relabelled: Indices = {}
        for new, old in zip(self.classes, largest_first, strict=True):
            for key in CLASS_INDICES:
                relabelled[new + key] = indices[old + key]
            relabelled[f"{new}odds"] = indices.get(f"{old}odds", 0.0) - odds_of_smallest
        return self.search(self.point_of(**relabelled))

    def contained(self) -> Iterator[Self]:
        """The model whose odds are constant, if this one's have a constant and more."""
        if self.odds_terms.shape[1] > 1 and spans_constant(self.odds_terms.mean(axis=0)):
            smaller = self.copy()
            smaller.specify(None)
            yield smaller

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        log_scales = [label + scale for label, scale in itertools.product(self.classes, SCALES)]
        return self.point_of(**self.converted_indices(smaller, point, log_scales))

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        """The search starts where each class that loses its u has added that to its noise."""
        indices = self.indices_at(point)
        for label in self.classes:
            if f"{label}sigma_u" in absent:
                sigma_u, sd_of_errors = _sigma_u_and_total_sd(indices, label)
                indices[f"{label}frontier"] += half_normal.MEAN * sigma_u
                indices[f"{label}sigma_v"] = math.log(sd_of_errors)
        return super().without(absent, self.point_of(**indices))

    # ---- Edges

    def climbs_to_edges(self, best: Maximum) -> Iterator[Maximum]:
        """Each class that is small enough may by itself be a frontier without noise."""
        class_sizes = self.row_shares(self.indices_at(best.point)).sum(axis=1)
        for label, size in zip(self.classes, class_sizes, strict=True):
            if size <= EVER_TO_EDGE:
                start = self._start_with_little_noise(best.point, label)
                yield from climbs_toward_no_noise(self, best, start, f"{label}sigma_v")

    def _start_with_little_noise(self, point: np.ndarray, label: str) -> np.ndarray:
        """A start at which a class keeps its mean and variance, but u has nine tenths of that."""
        indices = self.indices_at(point)
        sigma_u, sd_of_errors = _sigma_u_and_total_sd(indices, label)
        new_sigma_u = math.sqrt(0.9) * sd_of_errors / half_normal.SD
        indices[f"{label}frontier"] += half_normal.MEAN * (sigma_u - new_sigma_u)
        indices[f"{label}sigma_u"] = math.log(new_sigma_u)
        indices[f"{label}sigma_v"] = math.log(math.sqrt(0.1) * sd_of_errors)
        return self.point_of(**indices)

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        indices = self.indices_at(point)
        class_sizes = self.row_shares(indices).sum(axis=1)
        fewest_rows = FEWEST_ROWS_PER_PARAMETER * (len(self.slopes) + len(SCALES))
        noiseless = self.noiseless_log_scale()

        edges = []
        for number, (label, size) in enumerate(zip(self.classes, class_sizes, strict=True), 1):
            if indices[f"{label}sigma_v"] < noiseless:
                is_exact_fit = indices[f"{label}sigma_u"] < noiseless + math.log(EXACT_FIT)
                standing = Standing.SPURIOUS if is_exact_fit else Standing.FRAGILE
                edges.append(noise_edge(self, f"{label}sigma_v", standing))
            if size < fewest_rows:
                note = (
                    f"Class {number} has only about {size:.0f} rows, which so many parameters "
                    "could fit by chance. Do not take it for a technology. Try fewer classes."
                )
                edges.append(Edge("a class of a few rows", note, standing=Standing.SPURIOUS))
        return edges

    def summit(self, solution: Solution) -> Summit:
        """A start may have the classes in another order, so the inner point is near the top."""
        point = solution.maximum.point
        inner = None
        if solution.edges:
            inner = point.copy()
            for label in self.classes:
                scales = [self.places[label + scale].start for scale in SCALES]
                inner[scales] = np.maximum(point[scales], point[scales].max() - INNER_SCALE_GAP)
        return Summit(self, point, solution.loglik, inner)

    # ---- The report

    def heading_of(self, key: str) -> str:
        label, _, index = key.partition("_")
        heading = "membership" if index == "odds" else super().heading_of(index).lower()
        return f"Class {label.removeprefix('class')}: {heading}"

    def predicted_noise(self, solution: Solution) -> None:
        return None

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        super().add_details(estimate, solution)
        # Without noise, each choice of rows to lie on a class's frontier makes another maximum.
        is_near_edge = solution.higher_edges or solution.standing != Standing.SOUND
        if solution.maximum.converged and (is_near_edge or self._starts_disagree):
            estimate.notes = [*estimate.notes, _MANY_MAXIMA]

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        """Each row is measured against the frontier of its likeliest class."""
        predictions = []
        for label in self.classes:
            weight = 0.0 if f"{label}sigma_u" in absent else self.unit
            errors = self.y - indices[f"{label}frontier"]
            sigma_v = math.exp(indices[f"{label}sigma_v"])
            log_sigma_u = indices[f"{label}sigma_u"]
            prediction = HALF_NORMAL.predict(errors, sigma_v, log_sigma_u, 0.0, weight)
            predictions.append(prediction.with_u_times(weight))

        shares = self.row_shares(indices)
        likeliest = shares.argmax(axis=0)
        by_class = np.array(predictions)  # as (class, field of a prediction, row)
        columns = unit_columns(*by_class[likeliest, :, np.arange(self.n_obs)].T)

        efficiencies = np.array([prediction.efficiency for prediction in predictions])
        columns["efficiency_averaged"] = np.minimum((shares * efficiencies).sum(axis=0), 1.0)
        columns["class"] = likeliest + 1.0
        for label, probabilities in zip(self.classes, shares, strict=True):
            columns[f"{label}probability"] = probabilities
        return columns

    def fitted(self, params: Mapping[str, float], columns: Mapping[str, np.ndarray]) -> Fitted:
        """The height of the frontier of each row's likeliest class."""
        by_class = [[params[label + name] for name in self.slopes] for label in self.classes]
        by_row = np.array(by_class)[columns["class"].astype(int) - 1]
        return self.regression.fitted((self.regression.x * by_row).sum(axis=1))

    def plan(self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]) -> Plan:
        design = Design(self.regression, estimate, options)
        design.add_formula(self.classes)
        design.add_option("class_terms", [f"{label}odds_" for label in self.classes])
        settings: dict[str, Any] = {"classes": len(self.classes), "cost": self.cost}
        if self.panel:
            settings["classes_of"] = "firms"
        design.refit |= settings
        return design.plan("fitted-latent-classes", settings)


def _sigma_u_and_total_sd(indices: Indices, label: str) -> tuple[float, float]:
    """A class's sigma_u, and the standard deviation of its v + u."""
    sigma_u = math.exp(indices[f"{label}sigma_u"])
    sigma_v = math.exp(indices[f"{label}sigma_v"])
    return sigma_u, math.hypot(sigma_v, half_normal.SD * sigma_u)
