"""The names of the properties, which the command needs without importing hypothesis."""

import itertools
from collections.abc import Iterable

from dgp.errors import InputError, suggest

RUNS = "runs"
OTHER_SEED = "other-seed"
BY_SIMULATION = ("consistency", "standard-errors", "coverage")

# The properties of each kind of subject, in the order in which they are reported.
NAMES_BY_KIND = {
    "DGP": (RUNS, "same-seed", OTHER_SEED, "no-state", "truth-names"),
    "model": ("density", "sampler", "derivatives"),
    "estimator": (
        RUNS,
        "repeat",
        "input-unchanged",
        "row-order",
        "unused-column",
        "column-names",
        "input-order",
        "every-row",
        "units",
        "contained-models",
        "restarts",
        "agreement",
        "efficiency",
        *BY_SIMULATION,
    ),
}


def parse_names(names: str | Iterable[str]) -> set[str]:
    """Read the properties that a user lists, in one text or several. Refuse an unknown name.

    >>> sorted(parse_names(["row_order, units", "coverage"]))
    ['coverage', 'row-order', 'units']
    """
    valid_names = list(dict.fromkeys(itertools.chain(*NAMES_BY_KIND.values())))
    text = names if isinstance(names, str) else ",".join(map(str, names))
    words = [word.strip() for word in text.split(",") if word.strip()]

    properties = set()
    for word in words:
        name = word.replace("_", "-")
        if name not in valid_names:
            raise InputError(f"no property {word!r}. {suggest(word, valid_names)}", "skip")
        properties.add(name)
    return properties
