"""A stochastic frontier at given regressors, with the errors of any of several fitted models.

The parameters that are present say which parts the errors have:

- v is the noise, and u is inefficiency. ``delta_...`` moves the mean of u before truncation, and
  ``scaling_...`` gives the log of a factor that multiplies u.
- ``eta``, or ``eta1`` and ``eta2``, give u a path in time.
- w is a normal firm effect, or in the two-tier model an exponential gain in each row.
- h is half-normal persistent inefficiency, which a firm keeps.
- ``share_efficient`` is the chance that a row has no inefficiency at all.
"""

import itertools
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError
from dgp.parts.corrections import Correction
from dgp.parts.decay import Decay, decay_factors
from dgp.parts.distributions import DISTRIBUTIONS, AnyDistribution
from dgp.parts.given_design import (
    Copies,
    Design,
    check_parameters,
    columns_with_coefficients,
    linear_index,
    scale_by_row,
    stacked_copies,
)
from dgp.parts.linear_frontier import design_sample, draw_log_tails, draw_noise, inefficiency_sign
from dgp.sample import Sample
from dgp.settings import Scale, checked


def _has_misread_slope(settings: Mapping[str, Any]) -> bool:
    """Tell whether a parameter can only be a slope, although it has the name of one of u's."""
    names = settings.get("parameters", {})
    distribution = settings["distribution"]
    if not settings["lasting"] and any(name in ("eta", "eta1", "eta2") for name in names):
        return True
    if distribution not in ("truncated-normal", "lognormal") and "mu" in names:
        return True
    return distribution != "truncated-normal" and any(name.startswith("delta_") for name in names)


CORRECTIONS = [
    Correction(
        2, "it took the slope of a column such as mu for a parameter of u.", _has_misread_slope
    )
]


@checked
def simulate(
    rng: np.random.Generator,
    *,
    design: Design,
    parameters: dict[str, float],
    distribution: AnyDistribution = "half-normal",
    cost: bool = False,
    lasting: bool = False,
    copies: Copies = 1,
    sigma_u: Scale | None = None,
    decay: Decay = "exponential",
    last_period: Literal["data", "firm"] = "data",
    two_tier: bool = False,
) -> Sample:
    """A frontier at your own regressors, as simlab calibrate sets it up.

    The columns are the design's, and the response ``y``.

    design: a file with a column for each term, and any firm, period and fixed effect
    parameters: by the names of a fit; one that has a column's name is that column's slope
    distribution: the distribution of inefficiency
    cost: add inefficiency instead of subtracting it
    lasting: a firm keeps its inefficiency, times its path in time; otherwise each row has its own
    copies: how many times the design's firms are repeated
    sigma_u: replaces that in parameters, so that a grid can vary it
    decay: the path in time, as in battese-coelli
    last_period: where that path ends: the last period in the data, or each firm's own
    two_tier: sigma_w is the mean of an exponential gain, and not the scale of a firm effect
    """
    if sigma_u is not None:
        parameters = parameters | {"sigma_u": sigma_u}
    columns = [str(name) for name in design.columns]
    terms = ["Intercept", *columns]
    slopes = {name: value for name, value in parameters.items() if name in terms}
    error_parameters = {name: value for name, value in parameters.items() if name not in terms}

    eta_names = ["eta"] if decay == "exponential" else ["eta1", "eta2"]
    prefixes = ["scaling_", "log_sigma_u_", "log_sigma_v_", "log_sigma_w_", "log_sigma_h_"]
    if distribution == "truncated-normal" and not lasting:
        prefixes.append("delta_")
    prefixed_terms = [prefix + term for prefix, term in itertools.product(prefixes, terms)]
    _check_error_parameters(error_parameters, distribution, [*terms, *eta_names, *prefixed_terms])

    has_path = any(name in error_parameters for name in eta_names)
    has_h = "sigma_h" in error_parameters or "log_sigma_h_Intercept" in error_parameters
    has_effects = has_h or ("sigma_w" in error_parameters and not two_tier)
    behind_errors = columns_with_coefficients(columns, error_parameters, prefixes)
    needed = [name for name in columns if name in slopes or name in behind_errors]
    if lasting or has_effects:
        needed.append("firm")
    if has_path:
        needed.append("period")
    rows = stacked_copies(design, copies, needed)
    n_rows = len(rows)
    firm = rows["firm"].to_numpy() - 1 if "firm" in needed else np.arange(n_rows)

    draw_of_row = firm if lasting else np.arange(n_rows)
    u = _draw_inefficiency(rng, rows, error_parameters, distribution, draw_of_row)
    if has_path:
        etas = [error_parameters.get(name, 0.0) for name in eta_names]
        u *= _path_in_time(rows["period"], firm, decay, etas, last_period)

    sigma_v = scale_by_row(rows, error_parameters, "sigma_v")
    noise = sigma_v * draw_noise(rng, 1.0, n_rows, error_parameters.get("noise_df"))
    if has_effects:
        unit_w, signed_h = rng.standard_normal((2, firm.max() + 1))[:, firm]
        noise += error_parameters.get("sigma_w", 0.0) * unit_w
        if has_h:
            u += scale_by_row(rows, error_parameters, "sigma_h") * np.abs(signed_h)
    if two_tier:
        gain = scale_by_row(rows, error_parameters, "sigma_w") * rng.standard_exponential(n_rows)
        noise -= inefficiency_sign(cost) * gain
    if "share_efficient" in error_parameters:
        is_efficient = rng.random(n_rows) < error_parameters["share_efficient"]
        u[is_efficient] = 0.0

    has_fixed_effects = "effect" in rows and "effect" not in slopes
    if has_fixed_effects:  # an estimator must not see them, so the column is taken out
        noise += rows.pop("effect").to_numpy(float)
    return design_sample(rows, linear_index(rows, slopes) + noise, u, cost, parameters, firm)


def _check_error_parameters(
    parameters: dict[str, float], distribution: str, optional: list[str]
) -> None:
    """Check the parameters other than the frontier's intercept and slopes."""
    if "noise_df" in parameters and parameters["noise_df"] <= 2:
        raise InputError("noise_df must be above 2, or the noise has no sigma_v.", "parameters")

    required = [
        name for name in ("sigma_u", "sigma_v") if f"log_{name}_Intercept" not in parameters
    ]
    optional = [*optional, "sigma_w", "sigma_h", "noise_df", "share_efficient"]
    second_parameter = DISTRIBUTIONS[distribution].second_parameter
    if second_parameter == "shape":
        required.append("shape")
    elif second_parameter == "mu":
        optional.append("mu")
    scales = ["sigma_u", "sigma_v", "sigma_w", "sigma_h"]
    check_parameters(parameters, required, optional, scales)


def _draw_inefficiency(
    rng: np.random.Generator,
    rows: pd.DataFrame,
    parameters: dict[str, float],
    distribution: str,
    draw_of_row: np.ndarray,
) -> np.ndarray:
    """Draw u, before any path in time. Rows with the same ``draw_of_row`` share a quantile."""
    log_tail = draw_log_tails(rng, draw_of_row.max() + 1)[draw_of_row]
    sigma_u = scale_by_row(rows, parameters, "sigma_u")
    mu = parameters.get("mu", 0.0) + linear_index(rows, parameters, "delta_")
    shape = parameters.get("shape", 1.0)

    u = DISTRIBUTIONS[distribution].inefficiency(log_tail, sigma_u, mu, shape)
    return np.maximum(u, 0) * np.exp(linear_index(rows, parameters, "scaling_"))


def _path_in_time(
    period: pd.Series,
    firm: np.ndarray,
    decay: Decay,
    etas: list[float],
    last_period: Literal["data", "firm"],
) -> np.ndarray:
    """Return the factor that multiplies each row's u. It is 0 where the path would be negative."""
    t = (period - period.min() + 1).astype(float)
    last_t = t.max() if last_period == "data" else t.groupby(firm).transform("max").to_numpy()
    return decay_factors(decay, t.to_numpy(), last_t, etas).clip(0)
