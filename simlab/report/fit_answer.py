"""What a fit says, in the few sentences that open its page and its output."""

import math
import re
from collections.abc import Iterator

from dgp.errors import listing
from simlab.estimate import Estimate
from simlab.report import fit_tables
from simlab.report.digits import SMALLEST_P_VALUE_SHOWN

# Evidence is called clear at this p-value, to match the 95% intervals that are quoted beside it.
TEST_LEVEL = 0.05


def fit_answer(fit: Estimate) -> Iterator[str]:
    """Describe a fit's efficiency, the evidence for it, and its clearest coefficients."""
    if fit.status == "not_converged":
        yield "The search did not reach a maximum, so do not rely on this fit."
        return

    if {"malmquist", "technical_change", "efficiency_change"} <= fit.params.keys():
        yield _malmquist_sentences(fit)
    else:
        yield from _efficiency_sentences(fit)
    yield from _evidence_of_inefficiency(fit)
    yield from _technology_sentences(fit)
    yield from _coefficient_sentences(fit)
    if fit.notes:
        yield "Read the notes below before you use this fit."


def _malmquist_sentences(fit: Estimate) -> str:
    rates = {name: f"{index - 1:+.1%}" for name, index in fit.params.items()}
    low, high = fit.intervals["malmquist"]
    return (
        f"Productivity changed by {rates['malmquist']} a period, with a 95% interval of "
        f"{low - 1:+.1%} to {high - 1:+.1%}. The frontier moved by {rates['technical_change']}, "
        f"and efficiency by {rates['efficiency_change']}."
    )


def _efficiency_sentences(fit: Estimate) -> Iterator[str]:
    mean = fit.statistics.get("mean_efficiency")
    if fit_tables.efficiency_varies(fit):
        efficiencies = fit_tables.efficiency_by_firm(fit)["efficiency"]
        unit = efficiencies.index.name
        if mean is None:
            mean = efficiencies.mean()
        yield (
            f"Mean efficiency is {mean:.2f}, where 1 is on the frontier. Over the "
            f"{len(efficiencies):,} {unit}s it runs from {efficiencies.min():.2f} to "
            f"{efficiencies.max():.2f}."
        )
    elif mean == 1:
        yield "The fit finds no inefficiency."
    elif mean is not None:
        yield f"Mean efficiency is {mean:.2f}."


def _evidence_of_inefficiency(fit: Estimate) -> Iterator[str]:
    p_value = fit.p_values.get("no_inefficiency", math.nan)
    if not p_value <= 1:  # there is no such test, or it gave NaN
        return

    if p_value > TEST_LEVEL:
        strength = "not clear: noise alone could look like this"
    elif fit.p_values.get("no_inefficiency_robust", 0.0) > TEST_LEVEL:
        strength = "clear only if the noise is as the model assumes"
    else:
        strength = "clear"

    if p_value < SMALLEST_P_VALUE_SHOWN:
        size = f"p < {SMALLEST_P_VALUE_SHOWN}"
    else:
        size = f"p = {p_value:.2g}"
    yield f"The evidence of inefficiency is {strength} ({size})."


def _technology_sentences(fit: Estimate) -> Iterator[str]:
    """Give the returns to scale, TFP growth and technology gap, where the fit has them."""
    if "returns_to_scale" in fit.statistics and "returns_to_scale" in fit.intervals:
        returns = fit.statistics["returns_to_scale"]
        low, high = fit.intervals["returns_to_scale"]
        yield f"Returns to scale are {returns:.2f}, with a 95% interval of {low:.2f} to {high:.2f}."

    if "mean_tfp_growth" in fit.intervals:
        growth = fit.statistics["mean_tfp_growth"]
        low, high = fit.intervals["mean_tfp_growth"]
        yield (
            f"Total factor productivity changed by {growth:+.2%} a period, with a 95% interval of "
            f"{low:+.2%} to {high:+.2%}."
        )

    if "mean_technology_gap" in fit.statistics:
        yield (
            "Efficiency is measured within each group. A group's frontier reaches on average "
            f"{fit.statistics['mean_technology_gap']:.2f} of the metafrontier."
        )


def _coefficient_sentences(fit: Estimate) -> Iterator[str]:
    """Give the mean elasticities, or else name the coefficients whose sign is clear."""
    elasticities = []
    for name, value in fit.statistics.items():
        if name.startswith("elasticity["):
            variable = name.removeprefix("elasticity[").removesuffix("]")
            elasticities.append(f"{value:.2f} for {variable}")
    if elasticities:  # a translog's coefficients mean little alone
        yield f"The mean elasticities are {listing(elasticities)}."
        return

    intervals = {
        name: fit.intervals[name]
        for name in fit.params
        if fit._role(name) in ("slope", "effect") and not _is_doubtful(fit, name)
    }
    names_by_sign = {
        "positive": [name for name, (low, _) in intervals.items() if low > 0],
        "negative": [name for name, (_, high) in intervals.items() if high < 0],
    }
    for sign, names in names_by_sign.items():
        if names:
            yield f"The coefficients that are clearly {sign} are those of {listing(names)}."


def _is_doubtful(fit: Estimate, name: str) -> bool:
    """Whether this is an effect on inefficiency that its robust test does not bear out."""
    match = re.fullmatch(r"(?:delta|log_sigma_u|scaling)_(?P<term>.+)", name)
    if match is None or fit._role(name) != "effect":
        return False
    robust_p_value = fit.p_values.get(f"no_effect_robust[{match['term']}]", 0.0)
    return math.isnan(robust_p_value) or robust_p_value > TEST_LEVEL
