"""How a firm's expected inefficiency responds to each term behind it (Wang 2002)."""

from typing import Any

import numpy as np

from simlab.estimate import Estimate
from simlab.families.frontiers.scaled_likelihood import ScaledLikelihood
from simlab.inference.statistics import add_by_row

# The index that each option's terms enter.
INDICES = {"determinants": "other", "sigma_u_terms": "sigma_u", "scaling": "path"}
STEP = 1e-5


def add_marginal_effects(estimate: Estimate, model: ScaledLikelihood, point: np.ndarray) -> None:
    """The derivative of E[u] in each term, with the other terms held, by the delta method."""
    effects, values = _Effects(model), model.parameters(point)[0]
    if not effects.terms:
        return
    at_estimate = effects.at(values)
    slopes = np.zeros((*at_estimate.shape, len(values)))
    sizes = np.nan_to_num(estimate._reported_errors().sizes())
    for key in ("sigma_u", "other", "path"):
        for k in range(len(values))[model.places.get(key, slice(0))]:
            step = np.zeros(len(values))
            step[k] = 1e-4 * (min(sizes[k], abs(values[k])) or sizes[k] or abs(values[k]) or 1.0)
            slopes[..., k] = (effects.at(values + step) - effects.at(values - step)) / (2 * step[k])
    if np.isfinite(at_estimate).all():
        for term, by_row, gradients in zip(effects.terms, at_estimate, slopes, strict=True):
            add_by_row(estimate, f"marginal_effect[{term}]", by_row, gradients)


class _Effects:
    def __init__(self, model: ScaledLikelihood) -> None:
        self._model, self._columns = model, {}
        for option, key in INDICES.items():
            matrix, names = model.regression.extra.get(option, (np.empty(0), []))
            if any(name != "Intercept" for name in names):
                has_coefficient = [option != "scaling" or name != "Intercept" for name in names]
                self._columns[key] = matrix[:, has_coefficient], np.array(names)[has_coefficient]
        every_term = (str(name) for _, names in self._columns.values() for name in names)
        self.terms = [name for name in dict.fromkeys(every_term) if name != "Intercept"]

    def at(self, values: np.ndarray) -> np.ndarray:
        """A row of effects for each term, at these values of the model's parameters."""
        log_sigma, other = self._index("sigma_u", values), self._index("other", values)
        factor = np.exp(self._index("path", values))

        def mean(log_sigma: Any, other: Any) -> Any:
            return factor * self._model.law.moments(log_sigma, other)[0]

        shift = STEP * np.hypot(np.exp(log_sigma), other)
        by_index = {"path": mean(log_sigma, other)}
        by_index["sigma_u"] = (
            (mean(log_sigma + STEP, other) - mean(log_sigma - STEP, other)) / STEP / 2
        )
        if "other" in self._columns:
            by_index["other"] = (
                (mean(log_sigma, other + shift) - mean(log_sigma, other - shift)) / shift / 2
            )
        effects = np.zeros((len(self.terms), self._model.n_obs))
        for key, (_, names) in self._columns.items():
            for name, coefficient in zip(names, values[self._model.places[key]], strict=True):
                if name != "Intercept":
                    effects[self.terms.index(name)] += coefficient * by_index[key]
        return effects

    def _index(self, key: str, values: np.ndarray) -> Any:
        """In the data's own units. A decay in time has no terms, and counts as 1."""
        model = self._model
        if key in self._columns:
            return self._columns[key][0] @ values[model.places[key]]
        if key == "path" or key not in model.indices:
            return 0.0
        return model.indices[key].link.inverse(values[model.places[key].start])
