"""Finds the parameters that have a true value's name, but are another quantity."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from dgp.errors import listing
from dgp.parts.parameter_meanings import OF_THE_DISTRIBUTION, unlike_distributions
from simlab.analysis.results import Results
from simlab.store.manifest import Manifest
from simlab.study.catalog import built_ins


class Namesake(NamedTuple):
    """A parameter of one estimator in one cell."""

    cell: int
    label: str
    parameter: str


# Each has the true distribution of inefficiency, and the fitted one.
Namesakes = Mapping[Namesake, tuple[str, str]]


def namesakes_in(manifest: Manifest, results: Results) -> Namesakes:
    """Only between built-ins, since nothing says what a user's names mean."""
    suspects, namesakes = _suspects(manifest.analysis.estimands), {}
    for index, cell in enumerate(manifest.cells):
        for label, key in cell.series.items():
            recipe = manifest.recipes[key]
            if not (
                recipe["dgp"] in built_ins("DGP") and recipe["estimator"] in built_ins("estimator")
            ):
                continue
            if distributions := unlike_distributions(recipe["settings"], recipe["options"]):
                for name in suspects:
                    truth = results.row("bias", index, label, name, None).get("truth", math.nan)
                    is_absent = name == "sigma_u" and truth == 0  # as it is under every law
                    if not (math.isnan(truth) or is_absent):
                        namesakes[Namesake(index, label, name)] = distributions
    return namesakes


def warning_of(namesakes: Namesakes) -> list[str]:
    """One paragraph, if there are any."""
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
    """An estimand that is made from such a parameter is one too."""
    suspects = list(OF_THE_DISTRIBUTION)
    for name, text in estimands.items():
        if any(word in suspects for word in re.findall(r"[\w.]+", text)):
            suspects.append(name)
    return suspects
