"""The names of the properties, which the command needs without importing hypothesis."""

from collections.abc import Iterable

from dgp.errors import InputError, suggest

RUNS, OTHER_SEED = "runs", "other-seed"
BY_SIMULATION = ("consistency", "standard-errors", "coverage")
NAMES = {
    "DGP": (RUNS, "same-seed", OTHER_SEED, "no-state", "truth-names"),
    "model": ("density", "sampler", "derivatives"),
    "estimator": (
        *(RUNS, "repeat", "input-unchanged", "row-order", "unused-column", "column-names"),
        *("input-order", "every-row", "units", "contained-models", "restarts", "agreement"),
        *("efficiency", *BY_SIMULATION),
    ),
}


def known(names: str | Iterable[str]) -> set[str]:
    """Properties as a user lists them, with commas or without."""
    every = list(dict.fromkeys(name for of_kind in NAMES.values() for name in of_kind))
    texts = [names] if isinstance(names, str) else names
    given = [word.strip() for text in texts for word in str(text).split(",") if word.strip()]
    for name in given:
        if name.replace("_", "-") not in every:
            raise InputError(f"no property {name!r}. {suggest(name, every)}", "skip")
    return {name.replace("_", "-") for name in given}
