"""The error and the warning for bad input, and the phrases their messages share."""

import difflib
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
    """Offer the valid choice nearest to a wrong name, then the others.

    >>> suggest("sede", ["title", "seed"])
    "Did you mean 'seed'? Choices: title, seed."
    """
    by_folded = {str(choice).casefold(): str(choice) for choice in choices}
    if not by_folded:
        return "There is nothing to choose from."
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.4)
    guess = f"Did you mean {by_folded[nearest[0]]!r}? " if nearest else ""
    return f"{guess}Choices: {listing(by_folded.values(), limit=25)}."
