"""The likelihood of a mixture of half-normal frontiers with logit shares.

Each class has a *label* such as ``class1_``, which starts the keys of its indices: its frontier,
its two scales and, but for the last class, its log ``odds`` against that one. A class's *share* of
an observation is the probability that the observation belongs to it: its *prior* share by the odds
alone, or its *posterior* share given the response.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.data.panel import Panel
from simlab.families.frontiers import half_normal, least_squares_fit
from simlab.families.frontiers.closed_forms import law_of
from simlab.families.frontiers.compiled_layout import OnePass
from simlab.families.frontiers.model import FrontierModel
from simlab.inference.regression import Regression
from simlab.likelihood.formula import coefficient_roles
from simlab.likelihood.indexed import Indices
from simlab.likelihood.indices import Columns, Index, standardised
from simlab.numerics.half_line import normalised
from simlab.numerics.steps import Derivatives, Height

# What follows a class's label in the keys of its own frontier's indices.
SCALES = ("sigma_u", "sigma_v")
CLASS_INDICES = ("frontier", *SCALES)
# The search's limit on the coordinates of the log odds, which run off if a term decides the class.
LARGEST_LOG_ODDS = 50.0

HALF_NORMAL = law_of("half-normal")


class ClassErrors:
    """The rows' errors about one class's frontier. ``logliks`` has their log densities in it."""

    def __init__(self, errors: np.ndarray, log_sigma_u: float, log_sigma_v: float) -> None:
        self._errors = errors
        self._sigma_u = np.exp(log_sigma_u)
        self._sigma_v = np.exp(log_sigma_v)
        self.logliks, self._mills = half_normal.log_density_and_mills(
            errors, self._sigma_v, self._sigma_u
        )

    def scores(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's derivatives in the frontier, log sigma_u and log sigma_v."""
        errors, sigma_v, sigma_u = self._errors, self._sigma_v, self._sigma_u
        slope = half_normal.slope(sigma_v, sigma_u)
        by_frontier = errors / np.hypot(sigma_v, sigma_u) ** 2 - self._mills * slope
        by_sigma_v, by_sigma_u = half_normal.log_scale_scores(
            errors * errors, self._mills * errors, sigma_v, sigma_u
        )
        return by_frontier, by_sigma_u, by_sigma_v


class Mixture(NamedTuple):
    """Each observation's log-likelihood, the shares as (class, observation), and the classes."""

    logliks: np.ndarray
    prior_shares: np.ndarray
    posterior_shares: np.ndarray
    classes: list[ClassErrors]


class ClassLikelihood(FrontierModel):
    """The indices and the likelihood of the latent classes.

    With a ``panel``, a firm is one observation, and has one class in all of its rows.

    ``classes`` has the classes' labels. ``regressors`` and ``odds_terms`` are the standardised
    matrices of the frontiers and of the odds. ``raw_odds_terms`` has the latter as they were given.
    Each has its columns in an order that the data decide.
    """

    def __init__(
        self, regression: Regression, cost: bool, classes: int, panel: Panel | None = None
    ) -> None:
        super().__init__(regression, panel, cost)
        self.classes = [f"class{number}_" for number in range(1, classes + 1)]
        self.specify(self.terms_of_firms("class_terms", "its class does not"))

    # ---- The indices

    def slope_prefixes(self) -> list[str]:
        return self.classes

    def specify(self, class_terms: Columns | None) -> None:
        """Declare the indices, with these terms in the log odds or else with a constant."""
        class_terms = class_terms or (np.ones((self.n_firms, 1)), ["Intercept"])
        term_matrix, term_names = class_terms
        self.raw_odds_terms = term_matrix[:, self._column_order(term_matrix)]
        self.odds_terms, odds_transform = self._standardised(class_terms)
        self.regressors, slope_transform = self._standardised((self.regression.x, self.slopes))
        matrices = {"frontier": self.regressors, "sigma_u": None, "sigma_v": None}
        self._one_pass = OnePass(HALF_NORMAL, matrices)

        indices = {}
        for label in self.classes:
            indices[f"{label}frontier"] = replace(
                self.frontier_index(label),
                matrix=self.regressors,
                transform=self.sign * self.unit * slope_transform,
            )
            indices[f"{label}sigma_u"] = self.scale_index(f"{label}sigma_u")
            indices[f"{label}sigma_v"] = self.noise_index(f"{label}sigma_v")
        for label in self.classes[:-1]:
            indices[f"{label}odds"] = Index(
                coefficient_roles(term_names, "effect", f"{label}odds_"),
                self.odds_terms,
                odds_transform,
                first_limits=(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS),
                steepest=LARGEST_LOG_ODDS,
                of_firms=True,
            )
        self.declare(indices)
        scales = [f"{label}sigma_u" for label in self.classes]
        self.vanishing = {name: self.part(name, least_squares_fit.NO_TRACE) for name in scales}

    def _column_order(self, columns: np.ndarray) -> np.ndarray:
        """An order with the constant first, then the columns that go most with residuals' size."""
        sizes = np.abs(self.y)
        if len(columns) != self.n_obs:
            sizes = self.observation_means(sizes)
        sds = columns.std(axis=0)
        covariances = np.abs(sizes @ (columns - columns.mean(axis=0)))
        strengths = np.divide(covariances, sds, out=np.full(len(sds), np.inf), where=sds > 0)
        return np.argsort(-strengths, kind="stable")

    def _standardised(self, terms: Columns) -> tuple[np.ndarray, np.ndarray]:
        """What ``standardised`` gives, but with the same matrix for any order of the terms.

        Among many maxima, the coordinates can decide at which one a search ends.
        """
        columns, names = terms
        order = self._column_order(columns)
        matrix, transform = standardised((columns[:, order], [names[k] for k in order]))
        return matrix, transform[np.argsort(order)]

    # ---- The likelihood

    def mixture(self, indices: Indices) -> Mixture:
        """The likelihood and the shares at these values of the indices."""
        classes = []
        log_odds = np.zeros((len(self.classes), self.n_firms))
        for k, label in enumerate(self.classes):
            frontier, log_sigma_u, log_sigma_v = (indices[label + key] for key in CLASS_INDICES)
            classes.append(ClassErrors(self.y - frontier, log_sigma_u, log_sigma_v))
            log_odds[k] = indices.get(f"{label}odds", 0.0)

        log_total_odds, prior_shares = normalised(log_odds)
        class_logliks = [self.sums(errors.logliks) for errors in classes]
        log_total, posterior_shares = normalised(log_odds + class_logliks)
        return Mixture(log_total - log_total_odds, prior_shares, posterior_shares, classes)

    def row_shares(self, indices: Indices) -> np.ndarray:
        """The posterior shares, as (class, row)."""
        return self.per_row(self.mixture(indices).posterior_shares.T).T

    def observation_means(self, values: np.ndarray) -> np.ndarray:
        """The mean of some values over each observation's rows."""
        return self.panel.means(values) if self.panel else values

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        mixture = self.mixture(indices)
        derivatives: Indices = {}
        for k, label in enumerate(self.classes):
            posterior = mixture.posterior_shares[k]
            for key, scores in zip(CLASS_INDICES, mixture.classes[k].scores(), strict=True):
                derivatives[label + key] = self.per_row(posterior) * scores
            derivatives[f"{label}odds"] = posterior - mixture.prior_shares[k]
        return mixture.logliks, derivatives

    def height(self, point: np.ndarray) -> Height:
        mixture = self.mixture(self.indices_at(point))
        loglik = float(mixture.logliks.sum())
        derivatives = functools.partial(self._gradient_and_hessian, mixture, point)
        return Height(loglik if math.isfinite(loglik) else -math.inf, derivatives=derivatives)

    def _gradient_and_hessian(self, mixture: Mixture, point: np.ndarray) -> Derivatives:
        """The Hessian is the mean of that with the class known, plus the scores' covariance."""
        z = self.odds_terms.T
        scores = np.empty((len(point), self.n_firms))
        hessian = np.zeros((len(point), len(point)))
        for k, label in enumerate(self.classes):
            prior, posterior = mixture.prior_shares[k], mixture.posterior_shares[k]
            place = slice(
                self.places[f"{label}frontier"].start, self.places[f"{label}sigma_v"].stop
            )
            by_frontier, by_sigma_u, by_sigma_v = mixture.classes[k].scores()
            row_scores = np.vstack([by_frontier * self.regressors.T, by_sigma_u, by_sigma_v])
            scores_if_member = self.sums(row_scores.T).T
            scores[place] = scores_if_member * posterior

            _, _, mean_hessian = self._one_pass.at(point[place], self.y, self.per_row(posterior))
            hessian[place, place] = mean_hessian + scores[place] @ scores_if_member.T
            if odds := self.places.get(f"{label}odds"):
                scores[odds] = z * posterior
                hessian[odds, place] = z @ scores[place].T
                hessian[place, odds] = hessian[odds, place].T
                hessian[odds, odds] = (z * (posterior - prior)) @ z.T
        hessian -= scores @ scores.T

        # The shares add up to 1, which takes the same from the score of the odds in every class.
        all_odds = slice(self.places[f"{self.classes[0]}odds"].start, None)
        prior_means = np.vstack([z * prior for prior in mixture.prior_shares[:-1]])
        hessian[all_odds, all_odds] += prior_means @ prior_means.T
        scores[all_odds] -= prior_means
        return scores.sum(axis=1), hessian
