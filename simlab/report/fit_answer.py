"""What a fit says, in the few sentences that open its page and its output."""

import math
import re
from collections.abc import Iterator

from dgp.errors import listing
from simlab.estimate import Estimate
from simlab.report import fit_tables


def fit_answer(fit: Estimate) -> Iterator[str]:
    """Its efficiency, the evidence for that, and its clearest coefficients."""
    if fit.status == "not_converged":
        yield "The search did not reach a maximum, so do not rely on this fit."
        return
    mean, p = fit.statistics.get("mean_efficiency"), fit.p_values.get("no_inefficiency", math.nan)
    if {"malmquist", "technical_change", "efficiency_change"} <= fit.params.keys():
        yield _of_malmquist(fit)
    elif fit_tables.varies(fit):
        table = fit_tables.by_firm(fit)
        unit, values = table.index.name, table["efficiency"]
        yield (
            f"Mean efficiency is {values.mean() if mean is None else mean:.2f}, where 1 is on the "
            f"frontier. Over the {len(table):,} {unit}s it runs from {values.min():.2f} to "
            f"{values.max():.2f}."
        )
    elif mean is not None:
        yield "The fit finds no inefficiency." if mean == 1 else f"Mean efficiency is {mean:.2f}."
    if p <= 1:
        size = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
        verb = "clear" if p <= 0.05 else "not clear: noise alone could look like this"
        if p <= 0.05 < fit.p_values.get("no_inefficiency_robust", 0.0):
            verb = "clear only if the noise is as the model assumes"
        yield f"The evidence of inefficiency is {verb} ({size})."
    if "returns_to_scale" in fit.statistics and "returns_to_scale" in fit.intervals:
        value, (low, high) = fit.statistics["returns_to_scale"], fit.intervals["returns_to_scale"]
        yield f"Returns to scale are {value:.2f}, with a 95% interval of {low:.2f} to {high:.2f}."
    if "mean_tfp_growth" in fit.intervals:
        growth, (low, high) = fit.statistics["mean_tfp_growth"], fit.intervals["mean_tfp_growth"]
        yield (
            f"Total factor productivity changed by {growth:+.2%} a period, with a 95% interval of "
            f"{low:+.2%} to {high:+.2%}."
        )
    if "mean_technology_gap" in fit.statistics:
        yield (
            "Efficiency is measured within each group. A group's frontier reaches on average "
            f"{fit.statistics['mean_technology_gap']:.2f} of the metafrontier."
        )
    ends_of = {n: fit.intervals[n] for n in fit.params if fit._role(n) in ("slope", "effect")}
    ends_of = {name: ends for name, ends in ends_of.items() if not _is_doubtful(fit, name)}
    elastic = [
        f"{v:.2f} for {k[11:-1]}" for k, v in fit.statistics.items() if k[:11] == "elasticity["
    ]
    if elastic:  # a translog's coefficients mean little alone
        ends_of = {}
        yield f"The mean elasticities are {listing(elastic)}."
    for sign, names in (
        ("positive", [name for name, (low, _) in ends_of.items() if low > 0]),
        ("negative", [name for name, (_, high) in ends_of.items() if high < 0]),
    ):
        if names:
            yield f"The coefficients that are clearly {sign} are those of {listing(names)}."
    if fit.notes:
        yield "Read the notes below before you use this fit."


def _of_malmquist(fit: Estimate) -> str:
    rates = {name: f"{value - 1:+.1%}" for name, value in fit.params.items()}
    low, high = fit.intervals["malmquist"]
    return (
        f"Productivity changed by {rates['malmquist']} a period, with a 95% interval of "
        f"{low - 1:+.1%} to {high - 1:+.1%}. The frontier moved by {rates['technical_change']}, "
        f"and efficiency by {rates['efficiency_change']}."
    )


def _is_doubtful(fit: Estimate, name: str) -> bool:
    """Whether this is an effect on inefficiency that its robust test does not bear out."""
    behind_u = re.fullmatch(r"(?:delta|log_sigma_u|scaling)_(.+)", name)
    if behind_u is None or fit._role(name) != "effect":
        return False
    return not fit.p_values.get(f"no_effect_robust[{behind_u[1]}]", 0.0) <= 0.05
