"""The error and the warning for bad input, and the phrases their messages share."""

import math
import unicodedata
from collections.abc import Iterable

# Keeps a message to a few lines when a file has hundreds of columns.
_MOST_CHOICES_LISTED = 25
# Comparing two names takes time in the product of their lengths, so long ones are cut.
_MOST_LETTERS_COMPARED = 100
# One or two letters begin too many names to be taken for an abbreviation of any.
_SHORTEST_ABBREVIATION = 3
# However much it leaves out, an abbreviation ranks between typos of two edits and of three.
_ABBREVIATION_DISTANCE = 2.5
# A longer name may have more typos, but with too many it is probably another word.
_LETTERS_PER_EDIT = 4
_MOST_EDITS = 3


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
    text = ", ".join(words[:limit])
    if len(words) > limit:
        text += f" and {len(words) - limit:,} more"
    return text


def suggest(name: object, choices: Iterable[object]) -> str:
    """Offer the valid choice nearest to a wrong name if it is near, then list them all.

    >>> suggest("sede", ["title", "seed"])
    "Did you mean 'seed'? Choices: title, seed."
    """
    # Choices that differ only in their capitals are listed once.
    distinct_choices = {str(choice).casefold(): str(choice) for choice in choices}.values()
    if not distinct_choices:
        return "There is nothing to choose from."
    all_choices = f"Choices: {listing(distinct_choices, limit=_MOST_CHOICES_LISTED)}."

    typed = _normalized(str(name))
    distances = {choice: _typo_distance(typed, _normalized(choice)) for choice in distinct_choices}
    nearest = min(distances, key=lambda choice: (distances[choice], -len(choice)))
    if math.isinf(distances[nearest]):
        return all_choices
    return f"Did you mean {nearest!r}? {all_choices}"


def _normalized(name: str) -> str:
    """Spell a name so that capitals and a flag's dashes make no difference.

    >>> _normalized("--Sigma-U")
    'sigma_u'
    """
    folded = unicodedata.normalize("NFKC", name).casefold()
    return folded.lstrip("-").replace("-", "_")[:_MOST_LETTERS_COMPARED]


def _typo_distance(typed: str, choice: str) -> float:
    """Measure how far a typed name is from a choice: infinitely, if it is too far for a typo."""
    shorter, longer = sorted((typed, choice), key=len)
    extra_letters = len(longer) - len(shorter)
    is_start_or_word = longer.startswith(shorter) or shorter in longer.split("_")
    if is_start_or_word and len(shorter) >= _SHORTEST_ABBREVIATION:
        return min(extra_letters, _ABBREVIATION_DISTANCE)

    edits_for_length = max(1, len(longer) // _LETTERS_PER_EDIT)
    all_letters_but_one = len(longer) - 1
    allowed_edits = min(edits_for_length, all_letters_but_one, _MOST_EDITS)
    if extra_letters > allowed_edits:
        return math.inf
    edits = _edit_distance(typed, choice)
    return edits if edits <= allowed_edits else math.inf


def _edit_distance(typed: str, choice: str) -> int:
    """Count the letters that must be added, dropped, changed or swapped with a neighbour."""
    # edits[i][j] is the distance between typed[:i] and choice[:j].
    edits = [list(range(len(choice) + 1))]
    for i in range(1, len(typed) + 1):
        edits.append([i])
        for j in range(1, len(choice) + 1):
            if typed[i - 1] == choice[j - 1]:
                by_matching = edits[i - 1][j - 1]
            elif i > 1 and j > 1 and typed[i - 2 : i] == choice[j - 1] + choice[j - 2]:  # a swap
                by_matching = edits[i - 2][j - 2] + 1
            else:
                by_matching = edits[i - 1][j - 1] + 1
            by_dropping = edits[i - 1][j] + 1
            by_adding = edits[i][j - 1] + 1
            edits[i].append(min(by_dropping, by_adding, by_matching))
    return edits[-1][-1]
