"""The likelihood, parameters and predictions of the frontier e = v + g u; see ``scaled_form``."""

import functools
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from simlab.families.frontiers import stretching
from simlab.families.frontiers.closed_forms import ClosedForm
from simlab.families.frontiers.compiled_layout import OnePass
from simlab.families.frontiers.efficiency import all_efficient, unit_columns
from simlab.families.frontiers.heavy_noise import HeavyErrors
from simlab.families.frontiers.scaled_errors import Factor, ScaledErrors
from simlab.families.frontiers.scaled_form import EXPONENTIAL_LIMIT, INEFFICIENCY, Form, ScaledForm
from simlab.likelihood.indexed import Indices
from simlab.likelihood.indices import mean_of
from simlab.numerics.steps import Height

# Below this log sigma_u, 1 + sigma_u^2 is 1 to rounding.
NEGLIGIBLE_LOG_SIGMA = -30
# Under Student's t noise, predictions take this many times the usual nodes, as quantiles are
# interpolated between them.
HEAVY_PREDICTION_FINENESS = 2


class LawArguments(NamedTuple):
    """For each row: its firm's pooled error, the spread of that error's noise, and u's indices."""

    e: Any
    s: Any
    log_sigma: Any
    other: Any


class ScaledLikelihood(ScaledForm):
    """The model with its likelihood. With a free mu, it has the coordinates of ``stretching``."""

    def specify(self, form: Form) -> None:
        super().specify(form)
        vars(self).pop("one_pass", None)  # it was cached for the old form

    @functools.cached_property
    def one_pass(self) -> OnePass:
        """The compiled likelihood, for a closed form."""
        matrices = {key: index.matrix for key, index in self.indices.items()}
        link = self.path.link if self.path else None
        return OnePass(self.law, matrices, self.panel, self.within, link)

    @functools.cached_property
    def x_means(self) -> np.ndarray:
        """The means of ``x``: the coordinates of the frontier that is nearest to a constant 1."""
        return np.full(self.n_obs, 1 / self.n_obs) @ self.x

    # ---- Points and indices

    def indices_at(self, point: np.ndarray) -> Indices:
        return super().indices_at(stretching.natural_point(point, self._stretches(point)))

    def point_of(self, **levels: Any) -> np.ndarray:
        if not self.has_mu:
            return super().point_of(**levels)
        log_sigma = min(max(mean_of(levels["sigma_u"]), NEGLIGIBLE_LOG_SIGMA), EXPONENTIAL_LIMIT)
        t = levels.get("other", 0.0) / (1 + math.exp(2 * log_sigma))
        path = levels.get("path", 0.0) * math.hypot(1, mean_of(t))
        return super().point_of(**levels | {"other": t, "path": path})

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stretches = self._stretches(point)
        values, jacobian = super().parameters(stretching.natural_point(point, stretches))
        if stretches:
            jacobian = jacobian @ stretching.natural_jacobian(point, stretches)
        if self.path and self.path.term_means is not None:
            self._undo_centring(values, jacobian, self.path.term_means)
        return values, jacobian

    def _undo_centring(
        self, values: np.ndarray, jacobian: np.ndarray, term_means: np.ndarray
    ) -> None:
        """Give u, in place, its size where a scaling's terms are 0 and not at their means."""
        log_factor = -term_means @ values[self.places["path"]]
        log_factor_gradient = -term_means @ jacobian[self.places["path"]]
        if self.size_key == "other":  # the lognormal's mu is a log
            values[self.places["other"]] += log_factor
            jacobian[self.places["other"]] += log_factor_gradient
            return

        factor = np.exp(log_factor)
        scaled_keys = ["sigma_u", "other"] if self.has_mu else ["sigma_u"]
        for key in scaled_keys:
            place = self.places[key]
            values[place] *= factor
            through_factor = np.outer(values[place], log_factor_gradient)
            jacobian[place] = jacobian[place] * factor + through_factor

    def _stretches(self, point: np.ndarray) -> list[stretching.Stretch]:
        return stretching.stretches_at(point, self.places) if self.has_mu else []

    # ---- The likelihood

    def errors_given(self, indices: Indices) -> ScaledErrors:
        """The likelihood under normal noise, at these values of the indices."""
        errors = self.y - indices["frontier"]
        return ScaledErrors(
            self.law, errors, indices, self._factor(indices), self.panel, self.within, self.fineness
        )

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        errors: ScaledErrors | HeavyErrors
        if self.form.has_heavy_noise:
            errors = self._heavy_errors_given(indices, self.fineness)
        else:
            errors = self.errors_given(indices)
        return errors.logliks, errors.scores

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logliks, scores = super().contributions(point)
        if stretches := self._stretches(point):
            scores = scores @ stretching.natural_jacobian(point, stretches)
        return logliks, scores

    def height(self, point: np.ndarray) -> Height:
        if not self.is_exact:
            return super().height(point)
        stretches = self._stretches(point)
        natural = stretching.natural_point(point, stretches)
        loglik, gradient, hessian = self.one_pass.at(natural, self.y, self.weights)
        stretching.apply_chain_rule(gradient, hessian, point, stretches)
        if not math.isfinite(loglik):
            loglik = -math.inf
        return Height(loglik, derivatives=(gradient, hessian))

    def _heavy_errors_given(self, indices: Indices, fineness: int) -> HeavyErrors:
        """The likelihood under Student's t noise, at these values of the indices."""
        errors = self.y - indices["frontier"]
        factor = self._factor(indices)
        return HeavyErrors(self.law.distribution, errors, indices, factor, self.panel, fineness)

    def _factor(self, indices: Indices) -> Factor | None:
        return self.path.link(indices["path"]) if self.path else None

    # ---- Predictions

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        if INEFFICIENCY in absent:
            columns = all_efficient(self.n_obs)
        else:
            weight = self.weight_of_u(indices)
            if self.form.has_heavy_noise:
                errors = self._heavy_errors_given(indices, HEAVY_PREDICTION_FINENESS)
                prediction = errors.predict(weight)
            else:
                prediction = self.law.predict(*self._law_arguments(indices), weight)
            columns = unit_columns(*prediction.with_u_times(weight))

        if self.within:  # ``add_details`` adds the firm's mean residual to this
            mean_u_of_firm = columns["u"] - self.deviations(columns["u"])
            columns["effect"] = -self.sign * mean_u_of_firm
        return columns

    def efficiencies(self, indices: Indices) -> np.ndarray:
        """Each row's efficiency under a closed form, without the cost of its interval."""
        assert isinstance(self.law, ClosedForm)
        return self.law.efficiency(*self._law_arguments(indices), self.weight_of_u(indices))

    def weight_of_u(self, indices: Indices) -> Any:
        """The factor that takes a firm's u in the search's units to a row's in the data's."""
        if not self.path:
            return self.unit
        # A quadratic path may dip below 0, where no firm is inefficient.
        return self.unit * np.maximum(self.path.link(indices["path"]).value, 0)

    def _law_arguments(self, indices: Indices) -> LawArguments:
        if not (self.panel or self.form.has_path or self.form.terms):  # there is nothing to pool
            return LawArguments(
                e=self.y - indices["frontier"],
                s=math.exp(indices["sigma_v"]),
                log_sigma=indices["sigma_u"],
                other=indices.get("other", 0.0),
            )
        errors = self.errors_given(indices)
        return LawArguments(
            e=self.per_row(errors.pooled_error),
            s=self.per_row(errors.pooled_precision**-0.5),
            log_sigma=self.per_row(errors.log_sigma),
            other=self.per_row(errors.other),
        )
