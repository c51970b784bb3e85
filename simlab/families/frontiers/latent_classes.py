"""A mixture of half-normal frontiers with logit shares (Orea and Kumbhakar 2004)."""

import functools
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.fitted import Fitted
from simlab.estimate.plans import Plan
from simlab.families.frontiers import half_normal, least_squares_fit
from simlab.families.frontiers.closed_forms import law_of
from simlab.families.frontiers.compiled_layout import OnePass
from simlab.families.frontiers.efficiency import unit_columns
from simlab.families.frontiers.model import EVER_TO_EDGE, FrontierModel, share_by_skewness
from simlab.inference.designs import Design
from simlab.inference.profile import Summit
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Edge, Solution, Standing
from simlab.likelihood.formula import coefficient_roles
from simlab.likelihood.indexed import Indices
from simlab.likelihood.indices import Columns, Index, standardised
from simlab.numerics.half_line import normalised
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Derivatives, Height

PARTS = ("frontier", "sigma_u", "sigma_v")
# Searches start from a split on each of so many regressors, and of so many terms of the shares.
MOST_SPLITS = 4
# They also start from uneven splits on each of so many of those terms.
MOST_THRESHOLDS = 2
# Unless this many climbs end at the best ordinary maximum, more start from random points.
ENOUGH_AGREEING, RANDOM_STARTS = 3, 30
# At a start that sorts rows by a threshold, one standard deviation moves the log odds this much.
SHARP = 12.0
# The limit on the coordinates of the log odds.
LONGEST_ODDS = 50.0
# A class with fewer rows than this for each of its parameters can fit them by chance alone.
FEWEST_ROWS = 2.0

_LAW = law_of("half-normal")
_MANY_MAXIMA = (
    "This likelihood has many maxima, and the search may have missed a higher one with other "
    "classes. Even the order of the rows can change which is found. Try fewer classes or terms."
)


class ClassErrors:
    """The rows' errors about one class's frontier, with their log densities in that class."""

    def __init__(self, errors: np.ndarray, log_sigma_u: float, log_sigma_v: float) -> None:
        self._errors, self._scales = errors, (np.exp(log_sigma_v), np.exp(log_sigma_u))
        self.logliks, self._mills = half_normal.log_density_and_mills(errors, *self._scales)

    def scores(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's derivatives in the indices of ``PARTS``."""
        errors, scales = self._errors, self._scales
        by_frontier = errors / np.hypot(*scales) ** 2 - self._mills * half_normal.slope(*scales)
        by_sigma_v, by_sigma_u = half_normal.log_scale_scores(
            errors * errors, self._mills * errors, *scales
        )
        return by_frontier, by_sigma_u, by_sigma_v


class Mixture(NamedTuple):
    """Each observation's log-likelihood, its shares before and after, and the classes."""

    logliks: np.ndarray
    before: np.ndarray
    after: np.ndarray
    classes: list[ClassErrors]


class LatentClasses(FrontierModel):
    """The odds of each class are against the last, which is the smallest.

    With a ``panel``, a firm is one observation, and has one class in all of its rows.
    """

    rough = 1e-3
    _starts_disagree = False

    def __init__(
        self, regression: Regression, cost: bool, classes: int, panel: Panel | None = None
    ) -> None:
        super().__init__(regression, panel, cost)
        self.classes = [f"class{number}_" for number in range(1, classes + 1)]
        self._specify(self.terms_of_firms("class_terms", "its class does not"))

    def slope_prefixes(self) -> list[str]:
        return self.classes

    def heading_of(self, key: str) -> str:
        label, _, part = key.partition("_")
        heading = "membership" if part == "odds" else super().heading_of(part).lower()
        return f"Class {label.removeprefix('class')}: {heading}"

    def predicted_noise(self, solution: Solution) -> None:
        return None

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        mixture = self._mixture(indices)
        return mixture.logliks, self._derivatives_in_indices(mixture)

    def height(self, point: np.ndarray) -> Height:
        mixture = self._mixture(self.at(point))
        loglik = float(mixture.logliks.sum())
        derivatives = functools.partial(self._derivatives, mixture, point)
        return Height(loglik if math.isfinite(loglik) else -math.inf, derivatives=derivatives)

    def starts(self) -> list[np.ndarray]:
        return [*map(self._from_split, self._splits()), *self._at_thresholds()]

    def first_starts(self, count: int) -> list[np.ndarray]:
        """For a search that is repeated many times."""
        return [self._from_split(split) for split in itertools.islice(self._splits(), count)]

    def start(self) -> np.ndarray:
        return self.first_starts(1)[0]

    def climbs(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """A maximum that few climbs agree on is a sign that others lie unseen."""
        climbs = super().climbs(starts)
        if len(starts) == 1 or self._agreeing(climbs) >= ENOUGH_AGREEING:
            return climbs
        rng = np.random.default_rng(0)  # the same points for all data, so that a fit repeats
        steps = rng.standard_normal((RANDOM_STARTS, len(self.names)))
        steps *= np.linspace(0.3, 1.5, RANDOM_STARTS)[:, None]
        climbs += super().climbs(list(self.start() + steps))
        self._starts_disagree = self._agreeing(climbs) < ENOUGH_AGREEING
        return climbs

    def completed(self, climb: Maximum) -> Maximum:
        """Of the points that are the same model, the one with the classes in order of size."""
        indices = self.at(self.search(climb.point).point)
        order = [self.classes[k] for k in np.argsort(-self._mixture(indices).before.mean(axis=1))]
        levels: Indices = {}
        base = indices.get(f"{order[-1]}odds", 0.0)
        for new, old in zip(self.classes, order, strict=True):
            levels |= {new + part: indices[old + part] for part in PARTS}
            levels[f"{new}odds"] = indices.get(f"{old}odds", 0.0) - base
        return self.search(self.point_of(**levels))

    def climbs_to_edges(self, best: Maximum) -> Iterator[Maximum]:
        """Each class that is small enough may by itself be a frontier without noise."""
        sizes = self._by_row(self._mixture(self.at(best.point)).after).sum(axis=1)
        for label, size in zip(self.classes, sizes, strict=True):
            if size <= EVER_TO_EDGE:
                start = self._with_little_noise(best.point, label)
                yield from self.climbs_toward_no_noise(best, start, f"{label}sigma_v")

    def contained(self) -> Iterator[Self]:
        if self._z.shape[1] > 1 and np.sum(self._z.mean(axis=0) ** 2) > 1 - 1e-9:
            other = self.copy()
            other._specify(None)
            yield other

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        scales = [label + part for label in self.classes for part in PARTS[1:]]
        return self.point_of(**self.levels_of(smaller, point, scales))

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        """From where the noise of each such class has taken over the variance of its u."""
        indices = self.at(point)
        for label in self.classes:
            if f"{label}sigma_u" in absent:
                sigma_u, sigma_v = (math.exp(indices[label + part]) for part in PARTS[1:])
                indices[f"{label}frontier"] += half_normal.MEAN * sigma_u
                indices[f"{label}sigma_v"] = math.log(math.hypot(sigma_v, half_normal.SD * sigma_u))
        return super().without(absent, self.point_of(**indices))

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        indices, edges = self.at(point), []
        sizes = self._by_row(self._mixture(indices).after).sum(axis=1)
        for number, (label, size) in enumerate(zip(self.classes, sizes, strict=True), 1):
            is_exact_fit = indices[f"{label}sigma_u"] < self.log_noiseless() + math.log(30)
            if indices[f"{label}sigma_v"] < self.log_noiseless():
                standing = Standing.SPURIOUS if is_exact_fit else Standing.FRAGILE
                edges.append(self.noise_edge(f"{label}sigma_v", standing))
            if size < FEWEST_ROWS * (len(self.slopes) + 2):
                note = (
                    f"Class {number} has only about {size:.0f} rows, which so many parameters "
                    "could fit by chance. Do not take it for a technology. Try fewer classes."
                )
                edges.append(Edge("a class of a few rows", note, standing=Standing.SPURIOUS))
        return edges

    def summit(self, solution: Solution) -> Summit:
        """A start may have the classes in another order, so the inner point is near the top."""
        point, inner = solution.maximum.point, None
        if solution.edges:
            inner = point.copy()
            for label in self.classes:
                scales = [self.places[label + part].start for part in PARTS[1:]]
                inner[scales] = np.maximum(point[scales], point[scales].max() - 0.7)
        return Summit(self, point, solution.loglik, inner)

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        super().describe(estimate, solution)
        # Without noise, each choice of rows to lie on a class's frontier makes another maximum.
        is_rugged = solution.higher or solution.standing != Standing.SOUND
        if solution.maximum.converged and (is_rugged or self._starts_disagree):
            estimate.notes = [*estimate.notes, _MANY_MAXIMA]

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        """Each row is measured against the frontier of its likeliest class."""
        shares, predicted = self._by_row(self._mixture(indices).after), []
        for label in self.classes:
            weight = 0.0 if f"{label}sigma_u" in absent else self.unit
            e, s = self.y - indices[f"{label}frontier"], math.exp(indices[f"{label}sigma_v"])
            efficiency, *of_u = _LAW.predict(e, s, indices[f"{label}sigma_u"], 0.0, weight)
            predicted.append([efficiency, *(weight * values for values in of_u)])
        likeliest, by_class = shares.argmax(axis=0), np.array(predicted)
        columns = unit_columns(*by_class[likeliest, :, np.arange(self.n_obs)].T)
        columns["efficiency_averaged"] = np.minimum((shares * by_class[:, 0]).sum(axis=0), 1.0)
        columns["class"] = likeliest + 1.0
        return columns | {f"{c}probability": p for c, p in zip(self.classes, shares, strict=True)}

    def fitted(self, params: Mapping[str, float], columns: Mapping[str, np.ndarray]) -> Fitted:
        table = np.array([[params[c + name] for name in self.slopes] for c in self.classes])
        coefficients = table[columns["class"].astype(int) - 1]
        return self.regression.fitted((self.regression.x * coefficients).sum(axis=1))

    def plan(self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]) -> Plan:
        design = Design(self.regression, estimate, options)
        design.add_formula(self.classes)
        design.add_option("class_terms", [f"{label}odds_" for label in self.classes])
        settings: dict[str, Any] = {"classes": len(self.classes), "cost": self.cost}
        if self.panel:
            settings["classes_of"] = "firms"
        design.refit |= settings
        return design.plan("fitted-latent-classes", settings)

    def _by_row(self, shares: np.ndarray) -> np.ndarray:
        return self.per_row(shares.T).T

    def _means(self, values: np.ndarray) -> np.ndarray:
        """Over each observation's rows."""
        return self.panel.means(values) if self.panel else values

    def _agreeing(self, climbs: list[Maximum]) -> int:
        """How many climbs end at the best maximum that is not on an edge."""
        ordinary = [climb.loglik for climb in climbs if not self.special_edges(climb.point, ())]
        return sum(height > max(ordinary) - 10 * self.rough for height in ordinary)

    def _specify(self, terms: Columns | None) -> None:
        terms = terms or (np.ones((self.n_firms, 1)), ["Intercept"])
        indices, (self._z, transform) = {}, self._in_fixed_order(terms)
        varying = terms[0][:, self._order_of(terms[0])]
        varying = varying[:, varying.std(axis=0) > 0][:, :MOST_THRESHOLDS]
        self._terms = ((varying - varying.mean(axis=0)) / varying.std(axis=0)).T
        self._x, of_slopes = self._in_fixed_order((self.regression.x, self.slopes))
        self._one_pass = OnePass(_LAW, {"frontier": self._x, "sigma_u": None, "sigma_v": None})
        for label in self.classes:
            indices[f"{label}frontier"] = replace(
                self.frontier_index(label),
                matrix=self._x,
                transform=self.sign * self.unit * of_slopes,
            )
            indices[f"{label}sigma_u"] = self.scale_index(f"{label}sigma_u")
            indices[f"{label}sigma_v"] = self.noise_index(f"{label}sigma_v")
        odds = Index(
            [], self._z, transform, level=(-LONGEST_ODDS, LONGEST_ODDS), steepest=LONGEST_ODDS
        )
        odds = replace(odds, of_firms=True)
        for label in self.classes[:-1]:
            roles = coefficient_roles(terms[1], "effect", f"{label}odds_")
            indices[f"{label}odds"] = replace(odds, roles=roles)
        self.declare(indices)
        scales = [f"{label}sigma_u" for label in self.classes]
        self.vanishing = {name: self.part(name, least_squares_fit.NO_TRACE) for name in scales}

    def _order_of(self, columns: np.ndarray) -> np.ndarray:
        """The constant first, and then the columns that go most with the residuals' size."""
        spreads = columns.std(axis=0)
        sizes = np.abs(self.y) if len(columns) == self.n_obs else self._means(np.abs(self.y))
        covariances = np.abs(sizes @ (columns - columns.mean(axis=0)))
        ties = np.divide(covariances, spreads, out=np.full(len(spreads), np.inf), where=spreads > 0)
        return np.argsort(-ties, kind="stable")

    def _in_fixed_order(self, terms: Columns) -> tuple[np.ndarray, np.ndarray]:
        """As ``standardised``, but alike for any order of the terms.

        Among many maxima, the coordinates can decide at which one a search ends.
        """
        order = self._order_of(terms[0])
        matrix, transform = standardised((terms[0][:, order], [terms[1][k] for k in order]))
        return matrix, transform[np.argsort(order)]

    def _mixture(self, indices: Indices) -> Mixture:
        classes, odds = [], np.zeros((len(self.classes), self.n_firms))
        for k, label in enumerate(self.classes):
            frontier, log_sigma_u, log_sigma_v = (indices[label + part] for part in PARTS)
            classes.append(ClassErrors(self.y - frontier, log_sigma_u, log_sigma_v))
            odds[k] = indices.get(f"{label}odds", 0.0)
        total, before = normalised(odds)
        joint, after = normalised(odds + [self.sums(errors.logliks) for errors in classes])
        return Mixture(joint - total, before, after, classes)

    def _derivatives_in_indices(self, mixture: Mixture) -> Indices:
        derivatives: Indices = {}
        for k, label in enumerate(self.classes):
            for part, scores in zip(PARTS, mixture.classes[k].scores(), strict=True):
                derivatives[label + part] = self.per_row(mixture.after[k]) * scores
            derivatives[f"{label}odds"] = mixture.after[k] - mixture.before[k]
        return derivatives

    def _derivatives(self, mixture: Mixture, point: np.ndarray) -> Derivatives:
        """Given a row's class: the mean of the Hessian, plus the covariance of the scores."""
        scores, hessian = np.empty((len(point), self.n_firms)), np.zeros((len(point), len(point)))
        z, first_odds = self._z.T, self.places[f"{self.classes[0]}odds"].start
        for k, label in enumerate(self.classes):
            before, after = mixture.before[k], mixture.after[k]
            place = slice(self.places[label + PARTS[0]].start, self.places[label + PARTS[-1]].stop)
            by_frontier, *by_scales = mixture.classes[k].scores()
            in_class = self.sums(np.vstack([by_frontier * self._x.T, *by_scales]).T).T
            scores[place] = in_class * after
            hessian[place, place] = self._one_pass.at(point[place], self.y, self.per_row(after))[2]
            hessian[place, place] += scores[place] @ in_class.T
            if odds := self.places.get(f"{label}odds"):
                scores[odds] = z * after
                hessian[odds, place] = z @ scores[place].T
                hessian[place, odds] = hessian[odds, place].T
                hessian[odds, odds] = (z * (after - before)) @ z.T
        hessian -= scores @ scores.T
        # The shares add up to 1, which takes the same from the score of the odds in every class.
        expected = np.vstack([z * before for before in mixture.before[:-1]])
        hessian[first_odds:, first_odds:] += expected @ expected.T
        scores[first_odds:] -= expected
        return scores.sum(axis=1), hessian

    def _with_little_noise(self, point: np.ndarray, label: str) -> np.ndarray:
        """This class keeps its mean and its variance, but u has nine tenths of that."""
        indices = self.at(point)
        sigma_u, sigma_v = (math.exp(indices[label + part]) for part in PARTS[1:])
        spread = math.hypot(sigma_v, half_normal.SD * sigma_u)
        new_sigma_u = math.sqrt(0.9) * spread / half_normal.SD
        indices[f"{label}frontier"] += half_normal.MEAN * (sigma_u - new_sigma_u)
        indices[f"{label}sigma_u"] = math.log(new_sigma_u)
        indices[f"{label}sigma_v"] = math.log(math.sqrt(0.1) * spread)
        return self.point_of(**indices)

    def _splits(self) -> Iterator[np.ndarray]:
        """Classes may differ in their level, their spread, a slope, or their members."""
        regressors, terms = (m[:, m.std(axis=0) > 1e-6].T[:MOST_SPLITS] for m in (self._x, self._z))
        of_rows = [self.y, np.abs(self.y), *(self.y * column for column in regressors)]
        orders, count = [*map(self._means, of_rows), *terms], len(self.classes)
        even = np.arange(1, count) / count
        for order in orders:
            yield np.searchsorted(np.quantile(order, even), order)
        for order in [*orders[:2], *self._terms]:  # a small class may lie at either end
            for shares in (even**3, 1 - even[::-1] ** 3):
                yield np.searchsorted(np.quantile(order, shares), order)

    def _at_thresholds(self) -> Iterator[np.ndarray]:
        """A term may all but decide the class, and no climb from gentle odds comes to that."""
        even = np.arange(1, len(self.classes)) / len(self.classes)
        for term in self._terms:
            for shares in (even**3, even**2, even, 1 - even[::-1] ** 2, 1 - even[::-1] ** 3):
                thresholds = np.quantile(term, shares)
                indices = self.at(self._from_split(np.searchsorted(thresholds, term)))
                for number, label in enumerate(self.classes[:-1]):
                    indices[f"{label}odds"] = SHARP * sum(t - term for t in thresholds[number:])
                yield self.point_of(**indices)

    def _from_split(self, members: np.ndarray) -> np.ndarray:
        """Least squares for each class, with the other classes' rows counting a little."""
        levels, last = {}, len(self.classes) - 1
        sizes = np.bincount(members, minlength=last + 1) + 1
        for number, label in enumerate(self.classes):
            weights = self.per_row(np.where(members == number, 1.0, 0.1))
            weighted = self.x.T * weights
            line = self.x @ np.linalg.solve(weighted @ self.x, weighted @ self.y)
            variance = weights @ (self.y - line) ** 2 / weights.sum()
            share = share_by_skewness(self.y - line)
            sigma_u = math.sqrt(share * variance) / half_normal.SD
            levels[f"{label}frontier"] = line - half_normal.MEAN * sigma_u
            levels[f"{label}sigma_u"] = math.log(sigma_u)
            levels[f"{label}sigma_v"] = math.log((1 - share) * variance) / 2
            levels[f"{label}odds"] = (members == number) * 1.0 - (members == last)
            levels[f"{label}odds"] += 0.6 * math.log(sizes[number] / sizes[last])
        return self.point_of(**levels)
