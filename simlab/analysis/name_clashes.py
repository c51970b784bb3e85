"""Finds the parameters that have a true value's name, but are another quantity.

Such a *namesake* arises when a fit assumes another distribution of inefficiency than the true one.
The sigma_u of an exponential, for example, is not that of a half-normal.
"""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from dgp.errors import listing
from dgp.parts.parameter_meanings import DISTRIBUTION_PARAMETERS, unlike_distributions
from simlab.analysis.results import Results
from simlab.store.manifest import Manifest
from simlab.study.catalog import built_ins


class Namesake(NamedTuple):
    """A parameter of one estimator in one cell."""

    cell: int
    label: str
    parameter: str


# Each namesake has the true distribution of inefficiency, and the fitted one.
Namesakes = Mapping[Namesake, tuple[str, str]]


def namesakes_in(manifest: Manifest, results: Results) -> Namesakes:
    """The namesakes in a run."""
    suspects = _suspects(manifest.analysis.estimands)
    namesakes = {}
    for index, cell in enumerate(manifest.cells):
        for label, key in cell.series.items():
            distributions = _differing_distributions(manifest.recipes[key])
            if not distributions:
                continue
            for name in suspects:
                truth = results.row("bias", index, label, name, None).get("truth", math.nan)
                # No inefficiency at all means the same under every distribution.
                is_absent = name == "sigma_u" and truth == 0
                if not (math.isnan(truth) or is_absent):
                    namesakes[Namesake(index, label, name)] = distributions
    return namesakes


def _differing_distributions(recipe: Mapping[str, Any]) -> tuple[str, str] | None:
    """A series' true and fitted distributions, if they differ.

    Only built-ins are judged, since nothing says what a user's names mean.
    """
    if recipe["dgp"] in built_ins("DGP") and recipe["estimator"] in built_ins("estimator"):
        return unlike_distributions(recipe["settings"], recipe["options"])
    return None


def warning_of(namesakes: Namesakes) -> list[str]:
    """A list with one paragraph of warning, or an empty list if there are no namesakes."""
    if not namesakes:
        return []
    names = listing(dict.fromkeys(namesake.parameter for namesake in namesakes))
    labels = listing(dict.fromkeys(namesake.label for namesake in namesakes))
    true, fitted = next(iter(namesakes.values()))
    return [
        f"Equal names are different quantities here: {names}, for {labels}. Where the fit takes "
        f"inefficiency to be {fitted} and it is {true}, for example, the two have different "
        "scales. So their bias, RMSE and coverage do not measure the fit, and no finding uses "
        "them. Compare mean_efficiency or each firm's efficiency instead."
    ]


def _suspects(estimands: Mapping[str, str]) -> list[str]:
    """The parameters of the distribution of inefficiency, and the estimands made from any."""
    suspects = list(DISTRIBUTION_PARAMETERS)
    for name, text in estimands.items():
        if any(word in suspects for word in re.findall(r"[\w.]+", text)):
            suspects.append(name)
    return suspects
