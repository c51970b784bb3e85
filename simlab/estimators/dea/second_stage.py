"""What explains DEA's efficiencies: the truncated regression of Simar and Wilson (2007).

A firm's distance, 1 / efficiency, is normal with mean z'delta and standard deviation sigma, and
truncated to 1 or more. With t = distance - 1, its density is proportional to exp(q t - p t^2 / 2),
for the *precision* p = 1 / sigma^2 and the *tilt* q = p (z'delta - 1). The log-likelihood is
concave in p and q.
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
from simlab.estimate.uncertainty import IntervalAtLevel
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

# The name of the parameter sigma.
SCALE = "sigma_delta"
# The distances are corrected from this many draws, as the paper advises.
CORRECTING_DRAWS = 100
# sigma may be at most this many times the mean of t. The density is then all but exponential.
LARGEST_SIGMA = 100.0
_LEAST_PRECISION = LARGEST_SIGMA**-2
# A row this near to a distance of 1 is on the hull, where the model has no mass, so it is left out.
ON_THE_HULL = 1e-6
# A refit may leave this much log-likelihood unclimbed, which is far below the draws' own spread.
_REFIT_TOLERANCE = 1e-6

# A point has the coefficients of the tilt, and then the precision.
_TILTS = slice(None, -1)
_PRECISION = -1


class TruncatedRegression(Likelihood):
    """The likelihood of the distances, given the matrix and the names of their determinants.

    The search works with standardised determinants ``z``, and with ``t`` divided by its mean, which
    is ``unit``.
    """

    def __init__(self, distances: np.ndarray, determinants: Columns) -> None:
        _, term_names = determinants
        self.names = [*(f"delta_{name}" for name in term_names), SCALE]
        n_parameters = len(self.names)
        if len(distances) <= n_parameters + 1:
            problem = f"{len(distances)} rows off the hull are too few for {n_parameters}"
            raise InputError(f"{problem} parameters. Add rows, or drop terms.", "determinants")

        self.limits = {SCALE: POSITIVE}
        self.z, self.transform = standardised(determinants)
        self.mean_excess = float(distances.mean() - 1)
        self.t = (distances - 1) / self.mean_excess

        lowest = np.full(n_parameters, -np.inf)
        lowest[_PRECISION] = _LEAST_PRECISION
        highest = np.full(n_parameters, np.inf)
        self.box = Box(low=lowest, high=highest, unit=np.ones(n_parameters), is_smooth=True)

    def start(self) -> np.ndarray:
        """The standard half-normal distribution."""
        point = np.zeros(len(self.names))
        point[_PRECISION] = 1.0
        return point

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logliks, scores, _ = self._evaluate(point)
        return logliks, scores

    def height(self, point: np.ndarray) -> Height:
        logliks, scores, information = self._evaluate(point)
        return Height(float(logliks.sum()), derivatives=(scores.sum(axis=0), -information))

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        precision = point[_PRECISION]
        tilts_to_deltas = self.mean_excess * self.transform / precision
        values = np.r_[tilts_to_deltas @ point[_TILTS], self.mean_excess / math.sqrt(precision)]

        # Each delta is proportional to 1 / precision, and sigma to the square root of that.
        jacobian = np.zeros((len(point), len(point)))
        jacobian[_TILTS, _TILTS] = tilts_to_deltas
        jacobian[:, _PRECISION] = -values / precision
        jacobian[_PRECISION, _PRECISION] /= 2

        values[0] += 1  # the intercept is that of the distance, which is t + 1
        return values, jacobian

    def is_on_limit(self, point: np.ndarray) -> bool:
        """Whether the likelihood rises toward an exponential distribution."""
        return bool(point[_PRECISION] < _LEAST_PRECISION + ON_LIMIT)

    def redrawn(self, rng: np.random.Generator, point: np.ndarray) -> Self:
        """A copy of the model, with distances that are drawn from it at this point."""
        sigma = point[_PRECISION] ** -0.5
        model = copy.copy(self)
        model.t = _positive_normals(rng, self.z @ point[_TILTS] * sigma**2, sigma)
        return model

    def _evaluate(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows' log-likelihoods and their gradients, and the information of them all.

        This is an exponential family in (t, -t^2 / 2), so the information is their covariance.
        """
        z, t = self.z, self.t
        tilt = z @ point[_TILTS]
        precision = point[_PRECISION]
        distribution = Truncated(precision, tilt)
        # The last two are the third central moment, and the variance of the squared deviation.
        mean, variance, third_moment, variance_of_square = distribution.moments()

        logliks = tilt * t - precision * t * t / 2 - distribution.log_mass
        scores = np.c_[z * (t - mean)[:, None], (mean * mean + variance - t * t) / 2]

        cross_information = -(third_moment / 2 + mean * variance) @ z
        information = np.empty((len(point), len(point)))
        information[_TILTS, _TILTS] = (z.T * variance) @ z
        information[_PRECISION, _TILTS] = information[_TILTS, _PRECISION] = cross_information
        information[_PRECISION, _PRECISION] = np.sum(
            variance_of_square / 4 + mean * third_moment + mean * mean * variance
        )
        return logliks, scores, information


@dataclass(frozen=True)
class SecondStage:
    """A truncated regression, with the maximum of its likelihood."""

    model: TruncatedRegression
    maximum: Maximum

    @classmethod
    def of(
        cls,
        quantities: np.ndarray,
        method: Method,
        efficiency: np.ndarray,
        determinants: Columns,
        algorithm: Algorithm,
    ) -> Self:
        """Fit the regression to the efficiencies of the firms that have these inputs and outputs.

        The paper's algorithm 1, "single", fits the rows off the hull. Its algorithm 2, "double",
        uses that fit to correct every row for bias, and then fits them all.
        """
        z, names = determinants
        # In this order, the bootstrap's draws do not depend on how the file is sorted.
        order = bootstrap.natural_order(np.c_[quantities, z])
        z = z[order]
        distances = 1 / efficiency[order]
        is_inside = distances > 1 + ON_THE_HULL
        model = TruncatedRegression(distances[is_inside], (z[is_inside], names))

        if algorithm == "double":
            values, _ = model.parameters(model.search().point)
            *deltas, sigma = values
            means = z @ np.array(deltas) - 1

            def draw(rng: np.random.Generator) -> np.ndarray:
                return 1 + _positive_normals(rng, means, sigma)

            draws = bootstrap.redrawn_distances(
                quantities[order], method, distances, draw, CORRECTING_DRAWS
            )
            corrected = 2 * distances - draws.mean(axis=0)
            model = TruncatedRegression(corrected, (z, names))
        return cls(model, model.search())

    @property
    def params(self) -> dict[str, float]:
        """Each delta, and then sigma. A positive delta means less efficiency."""
        values, _ = self.model.parameters(self.maximum.point)
        return dict(zip(self.model.names, values.tolist(), strict=True))

    @property
    def statistics(self) -> dict[str, float]:
        """The log-likelihood of the distances, taken as data, and their number."""
        n_rows = len(self.model.t)
        loglik = self.maximum.loglik - n_rows * math.log(self.model.mean_excess)
        return {"second_stage_loglik": loglik, "second_stage_rows": n_rows}

    @property
    def is_on_limit(self) -> bool:
        """Whether the fit is all but exponential, which determines only each delta / sigma^2."""
        return self.model.is_on_limit(self.maximum.point)

    def errors(self) -> Errors:
        """The errors from the Hessian, which are all withheld on the exponential limit."""
        errors = self.model.errors(self.maximum, "hessian")
        return errors.without(errors.names) if self.is_on_limit else errors

    def bootstrapped(self, n_draws: int) -> dict[str, IntervalAtLevel]:
        """Percentile intervals, from refits to distances that are drawn from the fit."""
        model, point = self.model, self.maximum.point

        def refit(seed: int) -> np.ndarray:
            redrawn = model.redrawn(np.random.default_rng(seed), point)
            values, _ = redrawn.parameters(redrawn.search(point, enough=_REFIT_TOLERANCE).point)
            return values

        draws = np.array(
            list(parallel.map_tasks(refit, range(n_draws), "Bootstrapping the regression"))
        )
        return {
            name: functools.partial(curves.of_draws, column, value)
            for (name, value), column in zip(self.params.items(), draws.T, strict=True)
        }


def _positive_normals(rng: np.random.Generator, means: np.ndarray, sigma: float) -> np.ndarray:
    """Draw normals that are truncated at 0. Inverting in logs stays exact far out in a tail."""
    log_tails = log_ndtr(means / sigma) - rng.standard_exponential(len(means))
    return np.asarray(np.maximum(means - sigma * ndtri_exp(log_tails), 0.0))
