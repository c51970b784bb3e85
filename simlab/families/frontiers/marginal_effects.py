"""How a firm's expected inefficiency responds to each term behind it (Wang 2002)."""

from typing import Any

import numpy as np

from simlab.estimate import Estimate
from simlab.families.frontiers.scaled_likelihood import ScaledLikelihood
from simlab.inference.statistics import add_by_row

# The index that each option's terms enter.
INDICES = {"determinants": "other", "sigma_u_terms": "sigma_u", "scaling": "path"}
# Of the differences in an index. It is long enough for the second ones.
STEP = 1e-4


def add_marginal_effects(estimate: Estimate, model: ScaledLikelihood, point: np.ndarray) -> None:
    """The derivative of E[u] in each term, with the other terms held, by the delta method."""
    values, terms = model.parameters(point)[0], _terms_of(model)
    names = dict.fromkeys(name for _, names in terms.values() for name in names)
    names.pop("Intercept", None)
    if not names:
        return
    # Each index in the data's own units, and its derivatives in its parameters. A decay in time
    # has no terms, and counts as 1.
    levels: dict[str, Any] = dict.fromkeys(INDICES.values(), 0.0)
    by_parameters = {key: matrix for key, (matrix, _) in terms.items()}
    for key in levels.keys() & model.indices.keys():
        if key in terms:
            levels[key] = by_parameters[key] @ values[model.places[key]]
        elif key != "path":
            link = model.indices[key].link
            levels[key] = link.inverse(values[model.places[key].start])
            by_parameters[key] = np.full((model.n_obs, 1), 1 / link.slope(levels[key]))
    slopes, bends = _derivatives_of_mean(model, levels)

    results = {}
    for name in names:
        effects, gradients = np.zeros(model.n_obs), np.zeros((model.n_obs, len(values)))
        for key in (key for key in terms if name in terms[key][1]):
            place = model.places[key].start + terms[key][1].index(name)
            effects += values[place] * slopes[key]
            gradients[:, place] += slopes[key]
            for other, matrix in by_parameters.items():
                gradients[:, model.places[other]] += (
                    values[place] * bends[key, other] * matrix.T
                ).T
        results[f"marginal_effect[{name}]"] = effects, gradients
    if all(np.isfinite(effects).all() for effects, _ in results.values()):
        for name, (effects, gradients) in results.items():
            add_by_row(estimate, name, effects, gradients)


def _terms_of(model: ScaledLikelihood) -> dict[str, tuple[np.ndarray, list[str]]]:
    """For each index with terms, the columns that have a coefficient, and their names."""
    terms = {}
    for option, key in INDICES.items():
        matrix, names = model.regression.extra.get(option, (np.empty(0), []))
        if any(name != "Intercept" for name in names):
            kept = [k for k, name in enumerate(names) if option != "scaling" or name != "Intercept"]
            terms[key] = matrix[:, kept], [names[k] for k in kept]
    return terms


def _derivatives_of_mean(
    model: ScaledLikelihood, levels: dict[str, Any]
) -> tuple[dict[str, Any], dict[tuple[str, str], Any]]:
    """The first and second derivatives of E[g u] in the indices, by central differences."""
    log_sigma, other, factor = levels["sigma_u"], levels["other"], np.exp(levels["path"])
    shift = STEP * np.hypot(np.exp(log_sigma), other)

    def mean(steps_in_sigma: int, steps_in_other: int) -> Any:
        moved = log_sigma + steps_in_sigma * STEP, other + steps_in_other * shift
        return factor * model.law.moments(*moved)[0]

    centre, above, below = mean(0, 0), mean(1, 0), mean(-1, 0)
    slopes = {"path": centre, "sigma_u": (above - below) / (2 * STEP)}
    in_sigma = above + below - 2 * centre
    bends = {("sigma_u", "sigma_u"): in_sigma / STEP**2}
    if "other" in model.indices:
        above, below = mean(0, 1), mean(0, -1)
        in_other, in_both = above + below - 2 * centre, mean(1, 1) + mean(-1, -1) - 2 * centre
        slopes["other"], bends["other", "other"] = (
            (above - below) / (2 * shift),
            in_other / shift**2,
        )
        mixed = (in_both - in_sigma - in_other) / (2 * STEP * shift)
        bends["sigma_u", "other"] = bends["other", "sigma_u"] = mixed
    for key, slope in slopes.items():
        bends["path", key] = bends[key, "path"] = slope
    return slopes, bends
