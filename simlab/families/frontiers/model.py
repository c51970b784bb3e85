"""A frontier with u_it = g_it u_i, in the coordinates of its search."""

import math
from functools import cached_property
from typing import Literal, Self

import numpy as np

from dgp.errors import InputError
from simlab.data.panel import Panel
from simlab.estimate.errors import POSITIVE, Errors
from simlab.families.frontiers import half_normal
from simlab.families.frontiers.likelihood import ScaledInefficiency
from simlab.families.frontiers.truncated import Truncated
from simlab.families.regression import Regression
from simlab.inference.covariance import Covariance
from simlab.inference.likelihood import Likelihood
from simlab.numerics.least_squares import LeastSquares, orthonormalizer
from simlab.numerics.optimizer import Maximum, maximize
from simlab.numerics.steps import Height

Distribution = Literal["half-normal", "exponential", "truncated-normal"]
Columns = tuple[np.ndarray, list[str]]

# A scale below this fraction of the residuals' has reached 0.
VANISHED = 1e-4
# Past these values of mu / sigma_u, the truncated normal is an exponential, or a normal.
EXPONENTIAL_LIMIT, NORMAL_LIMIT = -300.0, 5.0
# A fit that beats least squares by less than this is least squares.
SAME_LOGLIK = 1e-7


class Frontier(Likelihood):
    """The search runs on OLS residuals of unit variance and on orthonormal regressors.

    ``scaling`` gives log g_it, and ``determinants`` the mean of u_i before truncation. Without a
    ``panel``, each row is a firm.
    """

    limits = {"sigma_u": POSITIVE, "sigma_v": POSITIVE}

    def __init__(
        self,
        regression: Regression,
        panel: Panel | None,
        distribution: Distribution,
        cost: bool,
        scaling: Columns | None = None,
        determinants: Columns | None = None,
    ) -> None:
        self.regression, self.panel, self.cost = regression, panel, cost
        self.n, self.n_firms = regression.n, panel.n_firms if panel else regression.n
        self.sign = 1.0 if cost else -1.0
        self._specify(distribution, scaling, determinants)
        if clash := set(self.extra) & set(regression.names):
            raise InputError(
                f"{clash.pop()!r} is also a parameter's name. Rename the column.", "formula"
            )
        regression.require_rows(len(self.names))
        self.ols = LeastSquares(regression.y, regression.x, regression.names)
        self.ols.require_noise()
        self.x = self.ols.basis * math.sqrt(self.n)
        self.x_means = np.full(self.n, 1 / self.n) @ self.x
        self.y = self.ols.residuals * (self.sign / self.ols.sigma)

    def with_response(self, y: np.ndarray) -> Self:
        """The same model and regressors, for another response."""
        other = self._copy()
        vars(other).pop("skewness", None)
        other.ols = self.ols.refitted(y)
        other.y = other.ols.residuals * (self.sign / other.ols.sigma)
        return other

    def simpler(self, distribution: Distribution, scaled: bool = True) -> Self:
        """A model of the same data with no determinants and, unless ``scaled``, with g_it = 1."""
        other = self._copy()
        other._specify(distribution, self._scaling if scaled else None, None)
        return other

    @cached_property
    def model(self) -> ScaledInefficiency:
        """The likelihood."""
        exponential = self.distribution == "exponential"
        return ScaledInefficiency(
            self.y, self.x, self.panel, self._factors, self._shifts, exponential
        )

    @property
    def has_intercept(self) -> bool:
        """Whether the regressors can make a constant."""
        return bool(self.x_means @ self.x_means > 1 - 1e-9)

    @cached_property
    def skewness(self) -> float:
        """Of the least-squares residuals, with the sign that inefficiency makes positive."""
        return float((self.y * self.y) @ self.y) / self.n

    def gain(self, loglik: float) -> float:
        """How far a log-likelihood in these coordinates is above that of least squares."""
        return loglik + self.n * (math.log(2 * math.pi) + 1) / 2

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.model.by_firm(point)

    def height(self, point: np.ndarray) -> Height:
        return self.model(point)

    def start(self) -> np.ndarray:
        """The method of moments or, for the truncated normal, the half-normal fit."""
        if not self.mean_names:
            return self.point_with(self.share_by_moments())
        plain = self.simpler("half-normal")
        start = plain.start()
        nested = maximize(plain.height, start, at_edge=lambda point: max(point[-2:]) > 8).point
        usable = max(nested[-2:]) < 4 or (self.panel and nested[-1] < 4)  # no scale is vanishing
        return self.widened(plain, nested if usable else start)

    def errors_at(
        self, maximum: Maximum, kind: Covariance, jacobian: np.ndarray | None = None
    ) -> Errors:
        """At an edge, the last coordinate has run off, and is held.

        ``jacobian`` is that of ``parameters``, if it is at hand.
        """
        size = len(maximum.point)
        held = np.eye(size)[-1:] if self.edge(maximum.point) else np.empty((0, size))
        root, df = self.root(maximum, kind, held, self.clusters(kind))
        jacobian = self.parameters(maximum.point)[1] if jacobian is None else jacobian
        return Errors(self.names, root @ jacobian.T, self.limits, df=df)

    def clusters(self, kind: Covariance) -> np.ndarray | None:
        """The cluster of each independent observation, if this kind of covariance needs them."""
        return self.regression.clusters(by_firm=bool(self.panel)) if kind == "cluster" else None

    def share_by_moments(self) -> float:
        """u's share of the variance: from skewness in a cross-section, or from firm effects."""
        y, panel = self.y, self.panel
        if panel:
            within = y - panel.means(y)[panel.firm]
            share = 1 - (within @ within) / (len(y) - panel.n_firms)
        else:
            of_u = 2.0 if self.distribution == "exponential" else half_normal.SKEWNESS
            share = max(self.skewness / of_u, 0) ** (2 / 3)
        return min(max(share, 0.05), 0.999 if panel else 0.9)

    def point_with(self, share: float, ratios: np.ndarray | None = None) -> np.ndarray:
        """The point at which u has this share of the variance, and the errors have mean 0.

        ``ratios`` are each firm's mu / sigma_u.
        """
        model, point = self.model, np.zeros(self.model.size)
        mean, sd = (1.0, 1.0) if model.exponential else (half_normal.MEAN, half_normal.SD)
        if ratios is not None:
            first, second, *_ = Truncated(1.0, ratios).moments()
            mean, sd = first.mean(), math.sqrt(second.mean() - first.mean() ** 2)
        sigma_u = math.sqrt(share) / sd
        point[model.beta], point[model.noise] = -mean * sigma_u * self.x_means, -math.log(1 - share)
        if model.exponential:
            point[model.delta] = -1 / sigma_u
        else:
            point[-1] = -2 * math.log(sigma_u)
        if ratios is not None:
            point[model.delta] = ratios @ model.shifts / (len(ratios) * sigma_u)
        return point

    def widened(self, simpler: "Frontier", point: np.ndarray) -> np.ndarray:
        """The point that is nearest to one of a simpler model."""
        ours, theirs, found = self.model, simpler.model, np.zeros(self.model.size)
        found[ours.beta], found[ours.noise :] = point[theirs.beta], point[theirs.noise]
        if theirs.scaling.size:
            found[ours.eta] = point[theirs.eta]
        if theirs.shifts.size:
            found[ours.delta] = point[theirs.delta] * ours.shifts.mean(axis=0)
        if not ours.exponential:  # the exponential is the limit as p falls to 0
            found[-1] = (
                2 * math.log(-point[theirs.delta][0] / 30) if theirs.exponential else point[-1]
            )
        return found

    def edge(self, point: np.ndarray) -> str | None:
        """The limit of the model that a point has run off to, if any."""
        model, far = self.model, -2 * math.log(VANISHED)
        if point[model.noise] > far:
            return "sigma_v"
        if model.exponential:
            return "sigma_u" if -point[model.delta][0] > 1 / VANISHED else None
        if self.mean_names:
            ratios = model.shifts @ point[model.delta] * math.exp(-point[-1] / 2)
            if ratios.max() < EXPONENTIAL_LIMIT:
                return "exponential"
            if ratios.min() > NORMAL_LIMIT:
                return "normal"
        return "sigma_u" if point[-1] > (far / 2 if self.mean_names else far) else None

    def at_edge(self, point: np.ndarray) -> bool:
        edge = self.edge(point)
        return edge is not None and edge != "normal"

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, scale, k = self.model, self.ols.sigma, len(self.regression.names)
        jacobian = np.zeros((k + len(self.extra), model.size))
        means = slice(k + 2, k + 2 + len(self.mean_names))
        jacobian[:k, model.beta] = (
            self.sign * scale * math.sqrt(self.regression.n) * self.ols.transform
        )
        if self.eta_names:
            jacobian[means.stop :, model.eta] = np.diag(self._to_eta)
        if self.mean_names:
            jacobian[means, model.delta] = scale * math.exp(-point[-1]) * self._to_delta
        values = jacobian @ point
        values[:k] += self.ols.coefficients
        values[k + 1] = scale * math.exp(-point[model.noise] / 2)
        jacobian[k + 1, model.noise] = -values[k + 1] / 2
        if model.exponential:
            values[k] = -scale / point[model.delta][0]
            jacobian[k, model.delta] = values[k] ** 2 / scale
        else:
            values[k] = scale * math.exp(-point[-1] / 2)
            jacobian[k, -1], jacobian[means, -1] = -values[k] / 2, -values[means]
        return values, jacobian

    def _specify(
        self, distribution: Distribution, scaling: Columns | None, determinants: Columns | None
    ) -> None:
        self.distribution, self._scaling = distribution, scaling
        factors, self.eta_names = scaling or (np.empty((self.n, 0)), [])
        self._to_eta = 1 / np.abs(factors).max(axis=0) if scaling else np.empty(0)
        self._factors = factors * self._to_eta
        width = int(distribution != "half-normal")
        self._shifts, self._to_delta = np.ones((self.n_firms, width)), np.eye(width)
        self.mean_names = ["mu"] * (distribution == "truncated-normal")
        if determinants:
            self._to_delta = orthonormalizer(*determinants) * math.sqrt(self.n_firms)
            self._shifts = determinants[0] @ self._to_delta
            self.mean_names = [f"delta_{name}" for name in determinants[1]]
        self.extra = ["sigma_u", "sigma_v", *self.mean_names, *self.eta_names]
        self.names = self.regression.names + self.extra

    def _copy(self) -> Self:
        other = object.__new__(type(self))  # copy.copy would be a twentieth of a refit
        vars(other).update(vars(self))
        vars(other).pop("model", None)
        return other
