"""Options that name columns for a role: outputs, inputs, shares or groups."""

import itertools
import re
import warnings

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, listing
from simlab.data import columns
from simlab.data.label_typos import warn_of_spellings

# Shares printed to three decimals can miss 1 by this much.
SHARE_TOLERANCE = 0.002
MAX_GROUPS = 100

Columns = list[str] | str | None


def as_list(given: Columns) -> list[str]:
    """A list of columns, which may be written with commas. Quotes keep a name with one whole.

    >>> as_list("`Staff, total`, K")
    ['Staff, total', 'K']
    """
    if not isinstance(given, str):
        return given or []
    items = re.findall(r"""(?:^|,)\s*(?:([`"'])(.*?)\1\s*(?=,|$)|([^,]*))""", given)
    return [quoted or bare.strip() for _, quoted, bare in items]


def listed(data: pd.DataFrame, option: str, given: Columns, letter: str) -> list[str]:
    """The given columns or, if the option is left out, those numbered as y1, y2, ..."""
    columns.require(data, {})
    if given is None:
        numbered = (f"{letter}{number}" for number in itertools.count(1))
        given = list(itertools.takewhile(data.columns.__contains__, numbered))
    if not given:
        raise InputError(f"name its columns. The data have {listing(data, 25)}.", option)
    return _rejoined(as_list(given), data)


def _rejoined(names: list[str], data: pd.DataFrame) -> list[str]:
    """Two pieces that are no columns may be one name that has a comma."""
    names = list(names)
    for place in reversed(range(len(names) - 1)):
        pair = names[place : place + 2]
        wholes = [name for comma in (", ", ",") if (name := comma.join(pair)) in data]
        if wholes and not all(name in data for name in pair):
            names[place : place + 2] = wholes[:1]
    return names


def check_group(data: pd.DataFrame, group: str | None) -> None:
    """Check the column by whose values results are to be averaged."""
    if group is not None:
        columns.require(data, {"group": [group]})
        warn_of_spellings(data[group])
        if data[group].nunique() > MAX_GROUPS:
            problem = f"{group!r} has over {MAX_GROUPS} values. Name a coarser one."
            raise InputError(problem, "group")


def subsets(data: pd.DataFrame, kept: np.ndarray, group: str | None) -> dict[str, np.ndarray]:
    """Masks over the kept rows, by the suffix of their statistics: all, then each ``[group]``."""
    masks = {"": np.ones(kept.sum(), dtype=bool)}
    if group is not None:
        codes, labels = pd.factorize(data[group][kept], sort=True, use_na_sentinel=False)
        masks |= {f"[{label}]": codes == code for code, label in enumerate(labels)}
    return masks


def checked_shares(rows: pd.DataFrame, names: list[str], option: str = "shares") -> np.ndarray:
    """Columns that should add up to 1. The caller takes the first as 1 minus the others."""
    shares = columns.as_matrix(rows, names)
    sums = shares.sum(axis=1)
    if abs(np.median(sums) - 1) > 0.02:
        raise InputError(
            f"{listing(names)} typically add up to {np.median(sums):.4g}, not 1. Give "
            "every one's share of the total, as a fraction.",
            option,
        )
    off = np.abs(sums - 1) > SHARE_TOLERANCE + 1e-12
    if off.any():
        warnings.warn(
            f"The shares miss 1 by more than {SHARE_TOLERANCE} in "
            f"{columns.name_rows(rows.index, off)} "
            f"(sums {listing(f'{total:.4f}' for total in sums[off])}). There {names[0]!r} is "
            "taken as 1 minus the others.",
            DataWarning,
            stacklevel=2,
        )
    outside = np.asarray(((shares < 0) | (shares > 1)).any(axis=1))
    if outside.any():
        message = f"A share lies outside [0, 1] in {columns.name_rows(rows.index, outside)}."
        warnings.warn(message, DataWarning, stacklevel=2)
    return shares
