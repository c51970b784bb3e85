"""Picks cells by their settings, as in ``only = { n = [200] }``."""

from collections.abc import Mapping, Sequence
from typing import Any

from dgp.errors import InputError, suggest
from simlab.study.identity import canonical, show, spelling

# The keys and values by which a cell, or an estimator in a cell, can be picked.
Place = Mapping[str, Any]


def keys_in(places: Sequence[Place]) -> list[str]:
    """Each key that some place has, in the order in which they first appear."""
    return list(dict.fromkeys(key for place in places for key in place))


def selected(wanted: Place, places: Sequence[Place]) -> list[int]:
    """The positions of the places that have, for each wanted key, its value or one in its list.

    >>> selected({"n": [20, 50], "kind": "a"}, [{"n": 20.0, "kind": "a"}, {"n": 50, "kind": "b"}])
    [0]
    """
    positions = set(range(len(places)))
    for key, value in wanted.items():
        positions &= _positions_with(key, value, places)
    if not positions:
        raise InputError(f"no cell has all of {show(wanted)}. Change or remove one of them.")
    return sorted(positions)


def null_cells(null: Place, places: Sequence[Place]) -> list[int | None]:
    """For each cell, the position of the cell in which the null hypothesis holds, if any.

    That is the only cell with the settings in ``null``, or else the one of those that is like the
    cell in all its other settings.
    """
    if not null:
        return [None] * len(places)
    candidates = selected(null, places)
    if len(candidates) == 1:
        return [candidates[0]] * len(places)

    def other_settings(place: Place) -> str:
        return canonical({key: value for key, value in place.items() if key not in null})

    null_by_other_settings = {other_settings(places[position]): position for position in candidates}
    if len(null_by_other_settings) < len(candidates):
        raise InputError("this names several values of a setting. Give the one under the null.")
    return [null_by_other_settings.get(other_settings(place)) for place in places]


def _positions_with(key: str, value: Any, places: Sequence[Place]) -> set[int]:
    """The positions of the places in which a key has this value, or one of this list of values."""
    spellings = {i: spelling(place[key]) for i, place in enumerate(places) if key in place}
    if not spellings:
        raise InputError(f"no cell has this setting. {suggest(key, keys_in(places))}", key)
    existing = dict.fromkeys(spellings.values())

    # A list gives alternatives, unless it is itself the value of the setting in some cell.
    is_alternatives = isinstance(value, list) and spelling(value) not in existing
    allowed = list(map(spelling, value)) if is_alternatives else [spelling(value)]
    for text in allowed:
        if text not in existing:
            raise InputError(f"no cell has the value {text}. {suggest(text, existing)}", key)
    return {position for position, text in spellings.items() if text in allowed}
