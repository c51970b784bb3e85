"""A mixture of half-normal frontiers with logit shares (Orea and Kumbhakar 2004)."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from simlab.estimate.fitted import Fitted
from simlab.families.frontiers import half_normal, indices
from simlab.families.frontiers.composed_model import Composed, Indices, share_by_skewness
from simlab.families.frontiers.densities import LAWS
from simlab.families.frontiers.efficiency import unit_columns
from simlab.families.frontiers.indices import Index
from simlab.families.regression import Regression
from simlab.numerics.half_line import normalised

PARTS = ("frontier", "sigma_v", "sigma_u")
# Searches start from a split on each of so many regressors, and of so many terms of the shares.
MOST_SPLITS = 4


class LatentClasses(Composed):
    """The odds of each class are against the last, which is the smallest."""

    inefficiencies = ()
    rough = 0.01  # any coarser, and the highest maximum is missed on real data

    def __init__(self, regression: Regression, cost: bool, classes: int) -> None:
        super().__init__(regression, None, cost)
        self.classes = [f"class{number}_" for number in range(1, classes + 1)]
        terms = regression.extra.get("class_terms") or (np.ones((self.n, 1)), ["Intercept"])
        found, (self._z, transform) = {}, indices.standardised(terms)
        for own in self.classes:
            found[f"{own}frontier"] = self.frontier(own)
            found[f"{own}sigma_u"] = indices.log_scale(f"{own}sigma_u", self.unit)
            noise = indices.log_scale(f"{own}sigma_v", self.unit, level=indices.OF_NOISE)
            found[f"{own}sigma_v"] = noise
        for own in self.classes[:-1]:
            names = [f"{own}odds_{term}" for term in terms[1]]
            found[f"{own}odds"] = Index(names, self._z, transform, level=(-50, 50), steepest=50)
        self.declare(found)
        self.vanishing = {f"{own}sigma_u": [f"{own}sigma_u"] for own in self.classes}

    def evaluate(self, at: Indices) -> tuple[np.ndarray, Indices]:
        logliks, before, after, slopes = self._mixed(at)
        derivatives: Indices = {}
        for own, prior, share, slope in zip(self.classes, before, after, slopes, strict=True):
            derivatives |= {own + part: share * by for part, by in zip(PARTS, slope, strict=True)}
            derivatives[f"{own}odds"] = share - prior
        return logliks, derivatives

    def starts(self) -> list[np.ndarray]:
        return [self._from_split(order) for order in self._orders()]

    def tidied(self, point: np.ndarray) -> np.ndarray:
        at = self.at(point)
        order = [self.classes[k] for k in np.argsort(-self._mixed(at)[1].mean(axis=1))]
        levels: Indices = {}
        base = at.get(f"{order[-1]}odds", 0.0)
        for new, old in zip(self.classes, order, strict=True):
            levels |= {new + part: at[old + part] for part in PARTS}
            levels[f"{new}odds"] = at.get(f"{old}odds", 0.0) - base
        return self.point_of(**levels)

    def predictions(self, at: Indices, gone: Collection[str]) -> dict[str, np.ndarray]:
        """Each row is measured against the frontier of its likeliest class."""
        shares, found = self._mixed(at)[2], []
        for own in self.classes:
            weight = self.unit * (f"{own}sigma_u" not in gone)
            e, s = self.y - at[f"{own}frontier"], math.exp(at[f"{own}sigma_v"])
            efficiency, *of_u = LAWS["half-normal"].predict(e, s, at[f"{own}sigma_u"], 0.0, weight)
            found.append([efficiency, *(weight * values for values in of_u)])
        likeliest, by_class = shares.argmax(axis=0), np.array(found)
        columns = unit_columns(*by_class[likeliest, :, np.arange(self.n)].T)
        columns["efficiency_averaged"] = np.minimum((shares * by_class[:, 0]).sum(axis=0), 1.0)
        columns["class"] = likeliest + 1.0
        return columns | {f"{c}probability": p for c, p in zip(self.classes, shares, strict=True)}

    def fitted(self, params: Mapping[str, float], columns: Mapping[str, np.ndarray]) -> Fitted:
        table = np.array([[params[own + name] for name in self.slopes] for own in self.classes])
        own = table[columns["class"].astype(int) - 1]
        return self.regression.fitted((self.regression.x * own).sum(axis=1))

    def _mixed(self, at: Indices) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Any]]:
        """The log-likelihoods, the classes' shares before and after the data, and their scores."""
        (odds, values), slopes = np.zeros((2, len(self.classes), self.n)), []
        for k, own in enumerate(self.classes):
            scales = math.exp(at[f"{own}sigma_v"]), math.exp(at[f"{own}sigma_u"])
            e, odds[k] = self.y - at[f"{own}frontier"], at.get(f"{own}odds", 0.0)
            values[k], ratio = half_normal.log_density_and_mills(e, *scales)
            by_frontier = e / math.hypot(*scales) ** 2 - ratio * half_normal.slope(*scales)
            slopes.append([by_frontier, *half_normal.log_scale_scores(e * e, ratio * e, *scales)])
        (total, before), (joint, after) = normalised(odds), normalised(odds + values)
        return joint - total, before, after, slopes

    def _orders(self) -> Iterator[np.ndarray]:
        """Classes may differ in their level, their spread, a slope, or their members."""
        yield from (self.y, np.abs(self.y))
        for matrix, factor in ((self.x, self.y), (self._z, 1.0)):
            varying = matrix[:, matrix.std(axis=0) > 1e-6]
            yield from (factor * column for column in varying.T[:MOST_SPLITS])

    def _from_split(self, order: np.ndarray) -> np.ndarray:
        """Least squares for each class, with the other classes' rows counting a little."""
        count, levels = len(self.classes), {}
        group = np.searchsorted(np.quantile(order, np.arange(1, count) / count), order)
        for number, own in enumerate(self.classes):
            weights = np.where(group == number, 1.0, 0.1)
            weighted = self.x.T * weights
            line = self.x @ np.linalg.solve(weighted @ self.x, weighted @ self.y)
            variance = weights @ (self.y - line) ** 2 / weights.sum()
            share = share_by_skewness(self.y - line)
            sigma_u = math.sqrt(share * variance) / half_normal.SD
            levels[f"{own}frontier"] = line - half_normal.MEAN * sigma_u
            levels[f"{own}sigma_u"] = math.log(sigma_u)
            levels[f"{own}sigma_v"] = math.log((1 - share) * variance) / 2
            levels[f"{own}odds"] = (group == number) * 1.0 - (group == count - 1)
        return self.point_of(**levels)
