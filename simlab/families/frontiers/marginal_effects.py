"""How a firm's expected inefficiency responds to each term behind it (Wang 2002)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simlab.estimate import Estimate
from simlab.families.frontiers.densities import LAWS
from simlab.families.regression import Regression
from simlab.inference.row_functions import add_by_row

PREFIXES = {"determinants": "delta_", "sigma_u_terms": "log_sigma_u_", "scaling": "scaling_"}
STEP = 1e-5


def add_marginal_effects(estimate: Estimate, rows: Regression, distribution: str) -> None:
    """The derivative of E[u] in each term, with the other terms held, by the delta method."""
    given = [rows.extra[option][1] for option in PREFIXES if option in rows.extra]
    terms = list(dict.fromkeys(name for names in given for name in names if name != "Intercept"))
    if not terms or not np.isfinite(list(estimate.params.values())).all():
        return
    errors = estimate._uncertainty.errors if estimate._uncertainty else estimate._errors
    assert errors and estimate._errors
    params = dict(estimate.params)
    with np.errstate(all="ignore"):
        effects = _effects(params, rows, distribution, terms)
        slopes = np.zeros((*effects.shape, len(params)))
        for k, (name, size) in enumerate(zip(params, estimate._errors.sizes(), strict=True)):
            if name not in rows.names and size != 0:
                step = 1e-3 * min(size, abs(params[name]) or size)
                ahead, behind = (
                    _effects(params | {name: params[name] + own}, rows, distribution, terms)
                    for own in (step, -step)
                )
                slopes[..., k] = (ahead - behind) / (2 * step)
    if np.isfinite(effects).all():
        for term, values, own in zip(terms, effects, slopes, strict=True):
            add_by_row(estimate, f"marginal_effect[{term}]", values, own, errors)


def _effects(
    params: Mapping[str, float], rows: Regression, distribution: str, terms: list[str]
) -> np.ndarray:
    def index(option: str, otherwise: Any) -> Any:
        if option not in rows.extra:
            return otherwise + np.zeros(rows.n)
        matrix, names = rows.extra[option]
        return matrix @ [params.get(PREFIXES[option] + name, 0.0) for name in names]

    def mean(log_sigma: Any, other: Any) -> Any:
        return factor * LAWS[distribution].moments(log_sigma, other)[0]

    log_sigma = index("sigma_u_terms", np.log(params.get("sigma_u", 1.0)))
    other = index("determinants", params.get("mu", np.log(params.get("shape", 1.0))))
    factor, step = np.exp(index("scaling", 0.0)), STEP * np.exp(log_sigma)
    by_index = {
        "scaling": mean(log_sigma, other),
        "sigma_u_terms": (mean(log_sigma + STEP, other) - mean(log_sigma - STEP, other))
        / (2 * STEP),
        "determinants": (mean(log_sigma, other + step) - mean(log_sigma, other - step))
        / (2 * step),
    }
    present = [option for option in PREFIXES if option in rows.extra]
    return np.array(
        [sum(by_index[o] * params.get(PREFIXES[o] + term, 0.0) for o in present) for term in terms]
    )
