"""Where searches of the latent classes begin.

Most starts come from a *split*, which gives each observation the number of a class, counted from 0.
A split sorts the observations by some values, and cuts them at some quantiles.
"""

import math
from collections.abc import Iterator

import numpy as np

from simlab.families.frontiers import half_normal
from simlab.families.frontiers.class_likelihood import ClassLikelihood
from simlab.families.frontiers.model import share_by_skewness

# To bound the cost, there are even splits on only this many regressors, and as many terms of the
# odds. There are uneven splits and thresholds on only the second number of those terms.
MOST_EVEN_SPLITS = 4
MOST_THRESHOLD_TERMS = 2
# A standardised column with a smaller standard deviation than this is the constant.
LEAST_SD = 1e-6
# At a start that sorts rows by a threshold, one standard deviation of the term moves the log odds
# this much, so that the term all but decides the class.
SHARP_SLOPE = 12.0
# In a class's first fit, the rows of other classes have this weight, so that even a class with
# few rows or none has a solution.
OUTSIDER_WEIGHT = 0.1
# The first log odds follow the logs of the classes' sizes, damped by this factor.
SIZE_DAMPING = 0.6


def splits(model: ClassLikelihood) -> Iterator[np.ndarray]:
    """The splits to start from. Classes may differ in level, spread, a slope, or their members."""
    by_level = model.observation_means(model.y)
    by_spread = model.observation_means(np.abs(model.y))
    by_slopes = [model.observation_means(model.y * x) for x in _first_varying(model.regressors)]

    even = _even_quantiles(model)
    for values in [by_level, by_spread, *by_slopes, *_first_varying(model.odds_terms)]:
        yield np.searchsorted(np.quantile(values, even), values)
    for values in [by_level, by_spread, *_threshold_terms(model)]:
        for quantiles in (even**3, 1 - even[::-1] ** 3):  # a small class may lie at either end
            yield np.searchsorted(np.quantile(values, quantiles), values)


def start_from_split(model: ClassLikelihood, split: np.ndarray) -> np.ndarray:
    """A start from least squares for each class, with the other classes' rows counting a little."""
    last = len(model.classes) - 1
    sizes = np.bincount(split, minlength=len(model.classes)) + 1
    indices = {}
    for number, label in enumerate(model.classes):
        weights = model.per_row(np.where(split == number, 1.0, OUTSIDER_WEIGHT))
        weighted_x = model.x.T * weights
        line = model.x @ np.linalg.solve(weighted_x @ model.x, weighted_x @ model.y)
        residuals = model.y - line

        variance = weights @ residuals**2 / weights.sum()
        share_of_u = share_by_skewness(residuals)
        sigma_u = math.sqrt(share_of_u * variance) / half_normal.SD
        indices[f"{label}frontier"] = line - half_normal.MEAN * sigma_u
        indices[f"{label}sigma_u"] = math.log(sigma_u)
        indices[f"{label}sigma_v"] = math.log((1 - share_of_u) * variance) / 2

        membership = (split == number).astype(float) - (split == last)  # 1, 0 or -1
        log_size_ratio = math.log(sizes[number] / sizes[last])
        indices[f"{label}odds"] = membership + SIZE_DAMPING * log_size_ratio
    return model.point_of(**indices)


def starts_at_thresholds(model: ClassLikelihood) -> Iterator[np.ndarray]:
    """Starts at which a term all but decides the class. No climb from gentle odds comes to that."""
    even = _even_quantiles(model)
    for term in _threshold_terms(model):
        for quantiles in (even**3, even**2, even, 1 - even[::-1] ** 2, 1 - even[::-1] ** 3):
            thresholds = np.quantile(term, quantiles)
            split = np.asarray(np.searchsorted(thresholds, term))
            indices = model.indices_at(start_from_split(model, split))
            for number, label in enumerate(model.classes[:-1]):
                distance = sum(threshold - term for threshold in thresholds[number:])
                indices[f"{label}odds"] = SHARP_SLOPE * distance
            yield model.point_of(**indices)


def _even_quantiles(model: ClassLikelihood) -> np.ndarray:
    """The quantiles that cut the observations into classes of equal size."""
    n_classes = len(model.classes)
    return np.arange(1, n_classes) / n_classes


def _first_varying(matrix: np.ndarray) -> np.ndarray:
    """The first few columns of a standardised matrix, but for the constant, as rows."""
    return matrix[:, matrix.std(axis=0) > LEAST_SD].T[:MOST_EVEN_SPLITS]


def _threshold_terms(model: ClassLikelihood) -> np.ndarray:
    """The first few terms of the odds, but for the constant, as rows with unit variance."""
    terms = model.raw_odds_terms
    varying = terms[:, terms.std(axis=0) > 0][:, :MOST_THRESHOLD_TERMS]
    return ((varying - varying.mean(axis=0)) / varying.std(axis=0)).T
