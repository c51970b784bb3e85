"""A stochastic frontier at given regressors."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from dgp.draws import uniform
from dgp.errors import InputError
from dgp.parts.corrections import Correction
from dgp.parts.decay import Decay, decay_factors
from dgp.parts.distributions import DISTRIBUTIONS, AnyDistribution
from dgp.parts.given_design import Copies, Design, check_parameters, linear_index, repeated
from dgp.parts.linear_frontier import noise_of, with_inefficiency
from dgp.sample import Sample
from dgp.settings import Scale, checked


def _has_misread_slope(settings: Mapping[str, Any]) -> bool:
    """Whether a parameter can only be a slope, although it has the name of one of u's."""
    names, distribution = settings.get("parameters", {}), settings["distribution"]
    unused = set() if settings["lasting"] else {"eta", "eta1", "eta2"}
    if distribution not in ("truncated-normal", "lognormal"):
        unused.add("mu")
    has_stray_delta = distribution != "truncated-normal" and any(
        name.startswith("delta_") for name in names
    )
    return has_stray_delta or not unused.isdisjoint(names)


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
    distribution: of inefficiency
    cost: add inefficiency instead of subtracting it
    lasting: a firm keeps its inefficiency, times its path in time; otherwise each row has its own
    copies: how many times the design's firms are repeated
    sigma_u: replaces that in parameters, so that a grid can vary it
    decay: the path in time, as in battese-coelli
    last_period: of that path: the last in the data, or each firm's own
    two_tier: sigma_w is the mean of an exponential gain, and not the scale of a firm effect
    """
    if sigma_u is not None:
        parameters = parameters | {"sigma_u": sigma_u}
    terms = ["Intercept", *map(str, design.columns)]
    slopes = {name: value for name, value in parameters.items() if name in terms}
    others = {name: value for name, value in parameters.items() if name not in terms}
    etas = ["eta"] if decay == "exponential" else ["eta1", "eta2"]
    prefixes = ["scaling_", *(f"log_sigma_{part}_" for part in "uvwh")]
    if distribution == "truncated-normal" and not lasting:
        prefixes.append("delta_")
    _check(others, distribution, [*terms, *etas, *(p + t for p in prefixes for t in terms)])

    needed = [t for t in terms[1:] if t in slopes or any(p + t in others for p in prefixes)]
    has_path, has_h = others.keys() & etas, others.keys() & {"sigma_h", "log_sigma_h_Intercept"}
    has_effects = has_h or ("sigma_w" in others and not two_tier)
    if lasting or has_effects:
        needed.append("firm")
    if has_path:
        needed.append("period")
    rows = repeated(design, copies, needed)

    def scale(name: str) -> np.ndarray:
        return others.get(name, 1.0) * np.exp(linear_index(rows, others, f"log_{name}_"))

    firm = rows["firm"].to_numpy() - 1 if "firm" in needed else np.arange(len(rows))
    owner = firm if lasting else np.arange(len(rows))
    log_tail = np.log(uniform(rng, owner.max() + 1, 1))[owner, 0]
    mu = others.get("mu", 0.0) + linear_index(rows, others, "delta_")
    law = DISTRIBUTIONS[distribution]
    u = law.inefficiency(log_tail, scale("sigma_u"), mu, others.get("shape", 1.0))
    u = np.maximum(u, 0) * np.exp(linear_index(rows, others, "scaling_"))
    if has_path:
        t = (rows["period"] - rows["period"].min() + 1).astype(float)
        last = t.max() if last_period == "data" else t.groupby(firm).transform("max").to_numpy()
        rates = [others.get(name, 0.0) for name in etas]
        u *= decay_factors(decay, t.to_numpy(), last, rates).clip(0)
    noise = scale("sigma_v") * noise_of(rng, 1.0, len(rows), others.get("noise_df"))
    if has_effects:
        effect, persistent = rng.standard_normal((2, firm.max() + 1))[:, firm]
        noise += others.get("sigma_w", 0.0) * effect
        if has_h:
            u += scale("sigma_h") * np.abs(persistent)
    if two_tier:
        noise += (-1 if cost else 1) * scale("sigma_w") * rng.standard_exponential(len(rows))
    if "share_efficient" in others:
        u[rng.random(len(rows)) < others["share_efficient"]] = 0.0
    if "effect" in rows and "effect" not in slopes:
        noise += rows.pop("effect").to_numpy(float)
    return with_inefficiency(rows, linear_index(rows, slopes) + noise, u, cost, parameters, firm)


def _check(parameters: dict[str, float], distribution: str, optional: list[str]) -> None:
    """Of the parameters that are no slopes."""
    scales = ("sigma_u", "sigma_v")
    required = [name for name in scales if f"log_{name}_Intercept" not in parameters]
    optional = [*optional, "sigma_w", "sigma_h", "noise_df", "share_efficient"]
    if parameters.get("noise_df", 3) <= 2:
        raise InputError("noise_df must be above 2, or the noise has no sigma_v.", "parameters")
    if DISTRIBUTIONS[distribution].second == "shape":
        required.append("shape")
    elif DISTRIBUTIONS[distribution].second == "mu":
        optional.append("mu")
    check_parameters(parameters, required, optional, [*scales, "sigma_w", "sigma_h"])
