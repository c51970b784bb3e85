"""What explains the scores: the truncated regression of Simar and Wilson (2007).

A firm's distance, 1 / efficiency, is normal with mean z'delta and standard deviation sigma, and
truncated to 1 or more. With t = distance - 1, its density is proportional to exp(q t - p t^2 / 2)
for p = 1 / sigma^2 and q = p (z'delta - 1). The log-likelihood is concave in p and q.
"""

import copy
import functools
import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from dgp.errors import InputError
from simlab.estimate import curves
from simlab.estimate.errors import POSITIVE, Errors
from simlab.estimate.uncertainty import Curve
from simlab.estimators.dea import bootstrap
from simlab.estimators.dea.method import Method
from simlab.families.frontiers.truncated import Truncated
from simlab.inference import parallel
from simlab.inference.likelihood import ON_LIMIT, Likelihood
from simlab.likelihood.indices import Columns, standardised
from simlab.numerics.newton import Box
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Height

Algorithm = Literal["single", "double"]

SCALE = "sigma_delta"
# The distances are corrected from this many draws, as the paper advises.
CORRECTING_DRAWS = 100
# sigma may be at most this many times the mean of t. The density is then all but exponential.
LARGEST_SIGMA = 100.0
# A row is left out if its distance is this near to 1.
ON_THE_HULL = 1e-6


class TruncatedRegression(Likelihood):
    """A point has the coefficients of q on standardised terms, and then p, with t in ``unit``s."""

    def __init__(self, distances: np.ndarray, terms: Columns) -> None:
        self.names = [*(f"delta_{name}" for name in terms[1]), SCALE]
        if len(distances) <= len(self.names) + 1:
            problem = f"{len(distances)} rows off the hull are too few for {len(self.names)}"
            raise InputError(f"{problem} parameters. Add rows, or drop terms.", "determinants")
        self.limits = {SCALE: POSITIVE}
        self.z, self.transform = standardised(terms)
        self.unit = float(distances.mean() - 1)
        self.t = (distances - 1) / self.unit
        low = np.r_[np.full(len(terms[1]), -np.inf), LARGEST_SIGMA**-2]
        self.box = Box(low, np.full(len(low), np.inf), np.ones(len(low)), is_smooth=True)

    def start(self) -> np.ndarray:
        return np.eye(len(self.names))[-1]

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._by_row(point)[:2]

    def height(self, point: np.ndarray) -> Height:
        logliks, scores, information = self._by_row(point)
        return Height(float(logliks.sum()), derivatives=(scores.sum(axis=0), -information))

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tilts, precision = point[:-1], point[-1]
        of_tilts = self.unit * self.transform / precision
        values = np.r_[of_tilts @ tilts, self.unit / math.sqrt(precision)]
        jacobian = np.zeros((len(point), len(point)))
        jacobian[:-1, :-1], jacobian[:, -1] = of_tilts, -values / precision
        jacobian[-1, -1] /= 2
        values[0] += 1
        return values, jacobian

    def is_on_limit(self, point: np.ndarray) -> bool:
        """Whether the likelihood rises toward an exponential distribution."""
        return bool(point[-1] < LARGEST_SIGMA**-2 + ON_LIMIT)

    def redrawn(self, rng: np.random.Generator, point: np.ndarray) -> Self:
        """The same model, of distances that are drawn from it."""
        other, sigma = copy.copy(self), point[-1] ** -0.5
        other.t = _positive_normals(rng, self.z @ point[:-1] * sigma**2, sigma)
        return other

    def _by_row(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows' log-likelihoods and scores, and the information of them all."""
        z, t, tilt, precision = self.z, self.t, self.z @ point[:-1], point[-1]
        law = Truncated(precision, tilt)
        mean, variance, third, of_square = law.moments()
        logliks = tilt * t - precision * t * t / 2 - law.log_mass
        scores = np.c_[z * (t - mean)[:, None], (mean * mean + variance - t * t) / 2]
        information = np.empty((len(point), len(point)))
        information[:-1, :-1] = (z.T * variance) @ z
        information[-1, :-1] = information[:-1, -1] = -(third / 2 + mean * variance) @ z
        information[-1, -1] = np.sum(of_square / 4 + mean * third + mean * mean * variance)
        return logliks, scores, information


@dataclass(frozen=True)
class SecondStage:
    """A fitted regression."""

    model: TruncatedRegression
    maximum: Maximum

    @classmethod
    def of(
        cls,
        matrix: np.ndarray,
        method: Method,
        efficiency: np.ndarray,
        terms: Columns,
        algorithm: Algorithm,
    ) -> Self:
        """The paper's algorithm 1 fits the rows off the hull. Algorithm 2 corrects all rows."""
        order = bootstrap.natural_order(np.c_[matrix, terms[0]])
        distances, z, names = 1 / efficiency[order], terms[0][order], terms[1]
        is_inside = distances > 1 + ON_THE_HULL
        model = TruncatedRegression(distances[is_inside], (z[is_inside], names))
        if algorithm == "double":
            *coefficients, sigma = model.parameters(model.search().point)[0]
            means = z @ np.array(coefficients) - 1

            def draw(rng: np.random.Generator) -> np.ndarray:
                return 1 + _positive_normals(rng, means, sigma)

            draws = bootstrap.redrawn(matrix[order], method, distances, draw, CORRECTING_DRAWS)
            model = TruncatedRegression(2 * distances - draws.mean(axis=0), (z, names))
        return cls(model, model.search())

    @property
    def params(self) -> dict[str, float]:
        """A positive coefficient means less efficiency."""
        values = self.model.parameters(self.maximum.point)[0]
        return dict(zip(self.model.names, values.tolist(), strict=True))

    @property
    def statistics(self) -> dict[str, float]:
        """The log-likelihood is that of the distances, taken as data."""
        n_rows = len(self.model.t)
        loglik = self.maximum.loglik - n_rows * math.log(self.model.unit)
        return {"second_stage_loglik": loglik, "second_stage_rows": n_rows}

    @property
    def is_on_limit(self) -> bool:
        """If so, the data determine only the ratios of the coefficients to sigma squared."""
        return self.model.is_on_limit(self.maximum.point)

    def errors(self) -> Errors:
        """From the Hessian."""
        errors = self.model.errors(self.maximum, "hessian")
        return errors.without(errors.names) if self.is_on_limit else errors

    def bootstrapped(self, count: int) -> dict[str, Curve]:
        """Percentile intervals, from refits to distances that are drawn from the fit."""
        model, point = self.model, self.maximum.point

        def refit(number: int) -> np.ndarray:
            other = model.redrawn(np.random.default_rng(number), point)
            return other.parameters(other.search(point, enough=1e-6).point)[0]

        draws = np.array(list(parallel.each(refit, range(count), "Bootstrapping the regression")))
        return {
            name: functools.partial(curves.of_draws, column, value)
            for (name, value), column in zip(self.params.items(), draws.T, strict=True)
        }


def _positive_normals(rng: np.random.Generator, means: np.ndarray, sigma: float) -> np.ndarray:
    log_tails = log_ndtr(means / sigma) - rng.standard_exponential(len(means))
    return np.asarray(np.maximum(means - sigma * ndtri_exp(log_tails), 0.0))
