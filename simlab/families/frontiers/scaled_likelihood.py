"""The frontier e_it = v_it + g_it u_i, with any law of u and with terms in its parameters.

This file has its likelihood and predictions. ``scaled_starts`` adds its starts, ``scaled_search``
its edges, and ``scaled`` its tests, intervals and samples.

The truncated normal has three limits: the exponential, as sigma_u grows with mu / sigma_u^2 fixed;
a u without spread, as sigma_u falls with mu fixed; and the normal, as mu grows and any path
flattens in step. The search moves t = mu / (1 + sigma_u^2), and the path's coefficients times
sqrt(1 + t^2). Each limit then lies along a straight line, which Newton's method soon follows.
"""

import functools
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from simlab.data.panel import Panel
from simlab.families.frontiers import heavy_noise, least_squares_fit
from simlab.families.frontiers.closed_forms import ClosedForm, Exponential, law_of
from simlab.families.frontiers.compiled_layout import OnePass, compiled_module
from simlab.families.frontiers.efficiency import all_efficient, unit_columns
from simlab.families.frontiers.heavy_noise import HeavyErrors
from simlab.families.frontiers.laws import Lognormal
from simlab.families.frontiers.model import FrontierModel
from simlab.families.frontiers.scaled_errors import Block, ScaledErrors
from simlab.families.frontiers.scaling_factors import Path
from simlab.inference.regression import Regression
from simlab.likelihood import indices as linear
from simlab.likelihood.base import Spelling
from simlab.likelihood.edges import Vanishing
from simlab.likelihood.formula import coefficient_roles
from simlab.likelihood.indexed import Indices
from simlab.likelihood.indices import Columns, Index, mean_of
from simlab.numerics.steps import Height

Noise = Literal["normal", "t"]

TERM_OPTIONS = ("determinants", "sigma_u_terms", "sigma_v_terms")
# The two parts that may vanish: all of u, and its spread about a mean that differs between rows.
INEFFICIENCY, SPREAD = "sigma_u", "spread"
# The ends of the truncated normal's log sigma_u. Beyond them, it is its limit to within rounding.
NO_SPREAD, EXPONENTIAL_LIMIT = math.log(2e-3), 7.0
# The limit on the coordinates of its mean, and on those of the lognormal's log sigma_u.
LARGEST_MEAN, OF_LOGNORMAL = 2e4, (-3.0, 1.0)


@dataclass(frozen=True)
class Form:
    """What tells apart the models of the same rows. ``terms`` has the options that are in use."""

    distribution: str
    terms: frozenset[str]
    has_path: bool
    has_heavy_noise: bool = False


class Stretch(NamedTuple):
    """Some coordinates are multiplied by a function of another, with these two derivatives."""

    place: slice
    driver: int
    factor: float
    slope: float
    bend: float


def _stretched(point: np.ndarray, stretches: list[Stretch]) -> np.ndarray:
    if not stretches:
        return point
    natural = point.copy()
    for stretch in stretches:
        natural[stretch.place] *= stretch.factor
    return natural


class ScaledLikelihood(FrontierModel):
    """It reads the terms of its parameters, and any weights, from ``regression.extra``."""

    null_tests = {"no_inefficiency": [INEFFICIENCY]}

    def __init__(
        self,
        regression: Regression,
        panel: Panel | None,
        distribution: str,
        cost: bool,
        path: Path | None = None,
        within: bool = False,
        noise: Noise = "normal",
    ) -> None:
        super().__init__(regression, panel, cost, within)
        self.path, self.weights = path, regression.weights()
        self.has_weights = self.weights is not None
        self.allows_noise_terms = not within  # that needs a firm's rows to have one variance
        self.terms = {option: self._terms_of(option) for option in TERM_OPTIONS}
        varying = [o for o, terms in self.terms.items() if terms and not linear.is_constant(terms)]
        self.specify(Form(distribution, frozenset(varying), path is not None, noise == "t"))
        if within and panel:  # the density of first differences
            self.constant -= np.log(panel.sizes).sum() / 2

    def of_other_rows(self, regression: Regression, path: Path | None) -> Self:
        """The same kind of model, with other terms."""
        noise: Noise = "t" if self.form.has_heavy_noise else "normal"
        law = self.form.distribution
        return type(self)(regression, self.panel, law, self.cost, path, self.within, noise)

    def specify(self, form: Form) -> None:
        """Declare the indices of one form of the model."""
        self.form, self.law = form, law_of(form.distribution)
        is_closed = isinstance(self.law, ClosedForm)
        self.is_exact = is_closed and not form.has_heavy_noise
        self.has_mean = is_closed and self.law.distribution.second is not None
        self.is_exponential = isinstance(self.law, Exponential)
        self.path = self.path if form.has_path else None
        indices = {
            "frontier": self.frontier_index(),
            "sigma_u": self._sigma_u_index(),
            "sigma_v": self.noise_index(terms=self._in_use("sigma_v_terms")),
        }
        if form.has_heavy_noise:
            indices[heavy_noise.KEY] = heavy_noise.INDEX
        if self.law.distribution.second:
            indices["other"] = self._other_index()
        if self.path:
            indices["path"] = self.path.index
        if self.path and self.has_mean:  # its coordinates grow with the mean
            indices["path"] = replace(
                self.path.index, level=(-LARGEST_MEAN, LARGEST_MEAN), steepest=LARGEST_MEAN
            )
        self.declare(indices)
        self.blocks = {key: Block(self.places[key], index.matrix) for key, index in indices.items()}
        self.vanishing = self._parts()
        vars(self).pop("one_pass", None)

    @functools.cached_property
    def one_pass(self) -> OnePass:
        """The likelihood of a closed form."""
        matrices = {key: index.matrix for key, index in self.indices.items()}
        link = self.path.link if self.path else None
        return OnePass(self.law, matrices, self.panel, self.within, link)

    @functools.cached_property
    def x_means(self) -> np.ndarray:
        """The coordinates of the frontier that is nearest to a constant 1."""
        return np.full(self.n_obs, 1 / self.n_obs) @ self.x

    @property
    def size_key(self) -> str:
        """The index that is the log of u's size."""
        return "other" if isinstance(self.law, Lognormal) else "sigma_u"

    def errors_given(self, indices: Indices) -> ScaledErrors:
        """The likelihood at these values of the indices."""
        factor = self.path.link(indices["path"]) if self.path else None
        errors = self.y - indices["frontier"]
        return ScaledErrors(
            self.law, errors, indices, factor, self.panel, self.within, self.fineness
        )

    def heavy_errors_given(self, indices: Indices, fineness: int) -> HeavyErrors:
        """The same under Student's t noise."""
        factor = self.path.link(indices["path"]) if self.path else None
        errors = self.y - indices["frontier"]
        return HeavyErrors(self.law.distribution, errors, indices, factor, self.panel, fineness)

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        errors: ScaledErrors | HeavyErrors
        if self.form.has_heavy_noise:
            errors = self.heavy_errors_given(indices, self.fineness)
        else:
            errors = self.errors_given(indices)
        return errors.logliks, errors.scores

    def at(self, point: np.ndarray) -> Indices:
        return super().at(self._natural(point))

    def point_of(self, **levels: Any) -> np.ndarray:
        if not self.has_mean:
            return super().point_of(**levels)
        log_sigma = min(max(mean_of(levels["sigma_u"]), -30), EXPONENTIAL_LIMIT)
        t = levels.get("other", 0.0) / (1 + math.exp(2 * log_sigma))
        path = levels.get("path", 0.0) * math.hypot(1, mean_of(t))
        return super().point_of(**levels | {"other": t, "path": path})

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logliks, scores = super().contributions(point)
        return logliks, scores @ self._to_natural(point) if self.has_mean else scores

    def height(self, point: np.ndarray) -> Height:
        if not self.is_exact:
            return super().height(point)
        stretches = self._stretches(point)
        natural = _stretched(point, stretches)
        loglik, gradient, hessian = self.one_pass.at(natural, self.y, self.weights)
        for place, driver, *factors in stretches:
            ends = place.start, place.stop
            compiled_module().stretch(gradient, hessian, point.copy(), ends, driver, tuple(factors))
        return Height(
            loglik if math.isfinite(loglik) else -math.inf, derivatives=(gradient, hessian)
        )

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = super().parameters(self._natural(point))
        if self.has_mean:
            jacobian = jacobian @ self._to_natural(point)
        if self.path is None or self.path.centre is None:
            return values, jacobian
        # The search has centred the terms of a scaling, which moves the size of u.
        shift = -self.path.centre @ values[self.places["path"]]
        by_shift = -self.path.centre @ jacobian[self.places["path"]]
        if self.size_key == "other":
            values[self.places["other"]] += shift
            jacobian[self.places["other"]] += by_shift
            return values, jacobian
        for key in ("sigma_u", "other") if self.has_mean else ("sigma_u",):
            place = self.places[key]
            values[place] *= np.exp(shift)
            jacobian[place] = jacobian[place] * np.exp(shift) + np.outer(values[place], by_shift)
        return values, jacobian

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        if INEFFICIENCY in absent:
            columns = all_efficient(self.n_obs)
        else:
            weight = self.weight_of_u(indices)
            if self.form.has_heavy_noise:
                efficiency, *of_u = self.heavy_errors_given(indices, 2).predict(weight)
            else:
                efficiency, *of_u = self.law.predict(*self._seen_of_u(indices), weight)
            columns = unit_columns(efficiency, *(weight * values for values in of_u))
        if self.within:
            columns["effect"] = -self.sign * (columns["u"] - self.deviations(columns["u"]))
        return columns

    def efficiencies(self, indices: Indices) -> np.ndarray:
        """Each row's, under a closed form. It spares the intervals of ``predictions``."""
        assert isinstance(self.law, ClosedForm)
        return self.law.efficiency(*self._seen_of_u(indices), self.weight_of_u(indices))

    def weight_of_u(self, indices: Indices) -> Any:
        """What takes a firm's u in the search's units to a row's in the data's."""
        if not self.path:
            return self.unit
        # A quadratic path may dip below 0, where no firm is inefficient.
        return self.unit * np.maximum(self.path.link(indices["path"]).value, 0)

    def _seen_of_u(self, indices: Indices) -> tuple[Any, Any, Any, Any]:
        """For each row: its firm's error, the spread of that error's noise, and u's indices."""
        if not (self.panel or self.form.has_path or self.form.terms):
            errors, noise = self.y - indices["frontier"], math.exp(indices["sigma_v"])
            return errors, noise, indices["sigma_u"], indices.get("other", 0.0)
        given = self.errors_given(indices)
        e, s, log_sigma, other = given.centre, given.precision**-0.5, given.log_sigma, given.other
        return self.per_row(e), self.per_row(s), self.per_row(log_sigma), self.per_row(other)

    def _natural(self, point: np.ndarray) -> np.ndarray:
        """The point with the coordinates of mu and of the path themselves."""
        return _stretched(point, self._stretches(point))

    def _to_natural(self, point: np.ndarray) -> np.ndarray:
        """The derivatives of those."""
        jacobian = np.eye(len(point))
        for place, driver, factor, slope, _ in self._stretches(point):
            jacobian[place, place] *= factor
            jacobian[place, driver] = slope * point[place]
        return jacobian

    def _stretches(self, point: np.ndarray) -> list[Stretch]:
        if not self.has_mean:
            return []
        means, level = self.places["other"], self.places["sigma_u"].start
        variance = math.exp(2 * point[level])
        stretches = [Stretch(means, level, 1 + variance, 2 * variance, 4 * variance)]
        if self.path:
            t = float(point[means.start])
            factor = 1 / math.hypot(1, t)
            slope, bend = -t * factor**3, (2 * t * t - 1) * factor**5
            stretches.append(Stretch(self.places["path"], means.start, factor, slope, bend))
        return stretches

    def _sigma_u_index(self) -> Index:
        terms = self._in_use("sigma_u_terms")
        if self.size_key == "other":
            return linear.log_scale("sigma_u", 1.0, terms, OF_LOGNORMAL, of_firms=True)
        low = linear.OF_A_SCALE[0] + self.smallest_log_scale()
        if "sigma_u_terms" in self.form.terms or self.form.has_path:
            low = linear.OF_A_SCALE_WITH_TERMS[0]
        if self.has_mean:
            low = max(low, math.log(linear.VANISHED) - 4 + self.smallest_log_scale())
        high = EXPONENTIAL_LIMIT if self.has_mean or self.within else linear.OF_A_SCALE[1]
        return linear.log_scale("sigma_u", self.unit, terms, (low, high), of_firms=True)

    def _other_index(self) -> Index:
        distribution = self.law.distribution
        if distribution.second == "shape":
            low, high = np.log(distribution.shape_limits)
            return linear.linked(
                "shape", "shape", linear.LOG, 0.0, None, (low, high), of_firms=True
            )
        if self.size_key == "other":
            size = self.scale_index("mu", of_firms=True)
            return replace(size, roles=[("mu", "level")], link=linear.IDENTITY)
        limits, terms = (-LARGEST_MEAN, LARGEST_MEAN), self._in_use("determinants")
        mu = Index([("mu", "level")], None, self.unit * np.eye(1), level=limits, of_firms=True)
        if terms is None:
            return mu
        if linear.is_constant(terms):
            return replace(mu, spelling=Spelling("delta_Intercept", in_logs=False))
        matrix, transform = linear.standardised(terms)
        roles = coefficient_roles(terms[1], "effect", "delta_")
        return replace(
            mu, roles=roles, matrix=matrix, transform=self.unit * transform, steepest=LARGEST_MEAN
        )

    def _parts(self) -> dict[str, Vanishing]:
        keys = dict.fromkeys([self.size_key, "sigma_u", "other", "path"])
        present = [key for key in keys if key in self.indices]
        parts = {INEFFICIENCY: self.part("sigma_u", least_squares_fit.NO_TRACE, present)}
        if self.has_mean and (self.path or "determinants" in self.form.terms):
            spread = self.part("sigma_u", "")
            note = (
                "The maximum is at sigma_u = 0, but there is inefficiency: it is a fixed function "
                "of its terms or of time. The data determine that function, and how rows differ by "
                "it. They do not tell apart rows that have the same terms."
            )
            held = {**spread.held, spread.size: NO_SPREAD + self.smallest_log_scale()}
            parts[SPREAD] = replace(spread, label="u without spread", note=note, held=held)
        return parts

    def _in_use(self, option: str) -> Columns | None:
        """An option's terms if this form has them, or if they only change a parameter's name."""
        terms = self.terms[option]
        if terms and (option in self.form.terms or linear.is_constant(terms)):
            return terms
        return None

    def _terms_of(self, option: str) -> Columns | None:
        if option == "sigma_v_terms":
            return self.regression.extra.get(option)
        return self.terms_of_firms(option, "each firm has one draw of inefficiency")
