"""The error and the warning for bad input, and the phrases their messages share."""

import math
import unicodedata
from collections.abc import Iterable


class InputError(ValueError):
    """Input that the user can mend. The message names the cause and the remedy.

    ``key`` is the setting at fault, if there is one, so that a caller can say where it was given.
    """

    def __init__(self, problem: str, key: str | None = None) -> None:
        super().__init__(problem, key)
        self.problem = problem
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class DataWarning(UserWarning):
    """The data are usable, but something in them deserves a look."""


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Join items with commas, counting those past the limit.

    >>> listing(range(5), limit=3)
    '0, 1, 2 and 2 more'
    """
    words = [str(item) for item in items]
    rest = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def suggest(name: object, choices: Iterable[object]) -> str:
    """Offer the valid choice nearest to a wrong name if it is near, then list them all.

    >>> suggest("sede", ["title", "seed"])
    "Did you mean 'seed'? Choices: title, seed."
    """
    by_folded = {str(choice).casefold(): str(choice) for choice in choices}
    if not by_folded:
        return "There is nothing to choose from."
    wrong = _essence(str(name))
    slips = {choice: _slips(wrong, _essence(choice)) for choice in by_folded.values()}
    nearest = min(slips, key=lambda choice: (slips[choice], -len(choice)))
    guess = f"Did you mean {nearest!r}? " if math.isfinite(slips[nearest]) else ""
    return f"{guess}Choices: {listing(by_folded.values(), limit=25)}."


def _essence(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().lstrip("-").replace("-", "_")[:100]


def _slips(wrong: str, right: str) -> float:
    """The letters added, lost, changed or swapped; infinite if that is too many for a typo."""
    shorter, longer = sorted((wrong, right), key=len)
    if len(shorter) >= 3 and (longer.startswith(shorter) or shorter in longer.split("_")):
        return min(len(longer) - len(shorter), 2.5)
    most = min(max(1, len(longer) // 4), len(longer) - 1, 3)
    if len(longer) - len(shorter) > most:
        return math.inf
    older, old = list(range(len(right) + 1)), list(range(len(right) + 1))
    for i, letter in enumerate(wrong, 1):
        new = [i]
        for j, other in enumerate(right, 1):
            swapped = i > 1 and j > 1 and (wrong[i - 2], letter) == (other, right[j - 2])
            changed = (
                older[j - 2] + 1 if swapped and letter != other else old[j - 1] + (letter != other)
            )
            new.append(min(old[j] + 1, new[-1] + 1, changed))
        older, old = old, new
    return old[-1] if old[-1] <= most else math.inf
