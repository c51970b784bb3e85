"""How a firm's expected inefficiency responds to each term behind it (Wang 2002).

A term may enter three indices of u: log sigma_u, mu and a scaling's path. Its marginal effect is
the sum, over those, of its coefficient times the derivative of E[g u] in the index.
"""

from typing import Any

import numpy as np

from simlab.estimate import Estimate
from simlab.families.frontiers.scaled_form import INDEX_OF_OPTION, OPTIONS_BEHIND_U
from simlab.families.frontiers.scaled_likelihood import ScaledLikelihood
from simlab.inference.statistics import add_by_row
from simlab.likelihood.indices import Columns

# The step of the differences in an index. It is long enough for second differences too.
DIFFERENCE_STEP = 1e-4


def add_marginal_effects(estimate: Estimate, model: ScaledLikelihood, point: np.ndarray) -> None:
    """Add the derivative of E[u] in each term, with the others held, and its delta-method error."""
    parameters, _ = model.parameters(point)
    terms = _terms_by_index(model)
    names = []
    for _, names_in_index in terms.values():
        names += [name for name in names_in_index if name != "Intercept" and name not in names]
    if not names:
        return

    indices, index_jacobians = _indices_in_data_units(model, terms, parameters)
    first_derivatives, second_derivatives = _derivatives_of_mean(model, indices)

    def effect_and_gradient(name: str) -> tuple[np.ndarray, np.ndarray]:
        """Each row's marginal effect of a term, and its derivatives in the parameters."""
        effect = np.zeros(model.n_obs)
        gradient = np.zeros((model.n_obs, len(parameters)))
        for key, (_, names_in_index) in terms.items():
            if name not in names_in_index:
                continue
            place = model.places[key].start + names_in_index.index(name)
            coefficient = parameters[place]
            effect += coefficient * first_derivatives[key]
            gradient[:, place] += first_derivatives[key]
            for other_key, jacobian in index_jacobians.items():
                by_other_index = coefficient * second_derivatives[key, other_key]
                gradient[:, model.places[other_key]] += (by_other_index * jacobian.T).T
        return effect, gradient

    results = {name: effect_and_gradient(name) for name in names}
    if all(np.isfinite(effect).all() for effect, _ in results.values()):
        for name, (effect, gradient) in results.items():
            add_by_row(estimate, f"marginal_effect[{name}]", effect, gradient)


def _terms_by_index(model: ScaledLikelihood) -> dict[str, Columns]:
    """For each index of u that has terms, the columns that have a coefficient, and their names."""
    terms = {}
    for option in OPTIONS_BEHIND_U:
        matrix, names = model.regression.option_terms.get(option, (np.empty(0), []))
        if all(name == "Intercept" for name in names):
            continue
        # A scaling's intercept has no coefficient.
        columns = [k for k, name in enumerate(names) if option != "scaling" or name != "Intercept"]
        terms[INDEX_OF_OPTION[option]] = matrix[:, columns], [names[k] for k in columns]
    return terms


def _indices_in_data_units(
    model: ScaledLikelihood, terms: dict[str, Columns], parameters: np.ndarray
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Each index of u, and its derivatives in its parameters, as (row, parameter).

    An index that the model lacks is 0. So is that of a decay in time, whose g thus counts as 1.
    """
    indices: dict[str, Any] = {"sigma_u": 0.0, "other": 0.0, "path": 0.0}
    jacobians = {}
    for key, (matrix, _) in terms.items():
        indices[key] = matrix @ parameters[model.places[key]]
        jacobians[key] = matrix
    for key in ("sigma_u", "other"):
        if key in model.indices and key not in terms:
            link = model.indices[key].link
            indices[key] = link.inverse(parameters[model.places[key].start])
            jacobians[key] = np.full((model.n_obs, 1), 1 / link.slope(indices[key]))
    return indices, jacobians


def _derivatives_of_mean(
    model: ScaledLikelihood, indices: dict[str, Any]
) -> tuple[dict[str, Any], dict[tuple[str, str], Any]]:
    """The first and second derivatives of E[g u] in the indices, by central differences."""
    log_sigma, other = indices["sigma_u"], indices["other"]
    g = np.exp(indices["path"])
    sigma_step = DIFFERENCE_STEP
    other_step = DIFFERENCE_STEP * np.hypot(np.exp(log_sigma), other)

    def mean_after(steps_in_sigma: int, steps_in_other: int) -> Any:
        moved = log_sigma + steps_in_sigma * sigma_step, other + steps_in_other * other_step
        return g * model.law.moments(*moved)[0]

    centre = mean_after(0, 0)
    above, below = mean_after(1, 0), mean_after(-1, 0)
    difference_in_sigma = above + below - 2 * centre
    first = {"path": centre, "sigma_u": (above - below) / (2 * sigma_step)}
    second = {("sigma_u", "sigma_u"): difference_in_sigma / sigma_step**2}

    if "other" in model.indices:
        above, below = mean_after(0, 1), mean_after(0, -1)
        difference_in_other = above + below - 2 * centre
        difference_in_both = mean_after(1, 1) + mean_after(-1, -1) - 2 * centre
        cross_difference = difference_in_both - difference_in_sigma - difference_in_other
        first["other"] = (above - below) / (2 * other_step)
        second["other", "other"] = difference_in_other / other_step**2
        second["sigma_u", "other"] = cross_difference / (2 * sigma_step * other_step)
        second["other", "sigma_u"] = second["sigma_u", "other"]

    # g is the exponential of its index, so a derivative in that index changes nothing.
    for key, derivative in first.items():
        second["path", key] = second[key, "path"] = derivative
    return first, second
