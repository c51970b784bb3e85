"""Reads and checks the options that name columns for a role: outputs, inputs, shares or groups."""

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
# If the typical row misses 1 by more, a share has been left out or they are not fractions.
MEDIAN_SHARE_TOLERANCE = 0.02
# This lets a sum pass that misses 1 by just the tolerance, whichever way floats round it.
ROUNDING_ERROR = 1e-12
# Each group gets its own statistics, so a column of identifiers would swamp the results.
MAX_GROUPS = 100

ColumnChoice = list[str] | str | None

# One item of a list with commas. Its groups are the quote, the name within it, and a bare name.
_LIST_ITEM = re.compile(r"""(?:^|,)\s*(?:([`"'])(.*?)\1\s*(?=,|$)|([^,]*))""")


def as_list(names: ColumnChoice) -> list[str]:
    """Make a list of columns that may be written with commas. Quotes keep a name with one whole.

    >>> as_list("`Staff, total`, K")
    ['Staff, total', 'K']
    """
    if not isinstance(names, str):
        return names or []
    return [quoted or bare.strip() for _, quoted, bare in _LIST_ITEM.findall(names)]


def listed(data: pd.DataFrame, option: str, names: ColumnChoice, letter: str) -> list[str]:
    """The columns that an option names or, if it is left out, those numbered as y1, y2, ...

    ``names`` is the option's value, and ``letter`` is what such numbered columns start with.
    """
    column_names = columns.names_in(data)
    if names is None:
        numbered = (f"{letter}{number}" for number in itertools.count(1))
        names = list(itertools.takewhile(data.columns.__contains__, numbered))
    if not names:
        raise InputError(f"name its columns. The data have {listing(column_names, 25)}.", option)
    return _rejoin_names_with_commas(as_list(names), data)


def _rejoin_names_with_commas(names: list[str], data: pd.DataFrame) -> list[str]:
    """Join two neighbours that are not both columns, if with a comma they make a column's name."""
    names = list(names)
    for position in reversed(range(len(names) - 1)):
        pair = names[position : position + 2]
        joined_names = [name for name in (", ".join(pair), ",".join(pair)) if name in data]
        if joined_names and not all(name in data for name in pair):
            names[position : position + 2] = [joined_names[0]]
    return names


def check_group(data: pd.DataFrame, group: str | None) -> None:
    """Check the column by whose values results are to be averaged, if there is one."""
    if group is None:
        return
    columns.require(data, {"group": [group]})
    warn_of_spellings(data[group])
    if data[group].nunique() > MAX_GROUPS:
        raise InputError(f"{group!r} has over {MAX_GROUPS} values. Name a coarser one.", "group")


def subsets(data: pd.DataFrame, is_used: np.ndarray, group: str | None) -> dict[str, np.ndarray]:
    """Masks over the rows that a fit used: one for all of them, and one for each group.

    A mask's key is the suffix of its statistics' names: empty for all rows, or else ``[label]``.
    """
    masks = {"": np.ones(is_used.sum(), dtype=bool)}
    if group is not None:
        codes, labels = pd.factorize(data[group][is_used], sort=True, use_na_sentinel=False)
        masks |= {f"[{label}]": codes == code for code, label in enumerate(labels)}
    return masks


def checked_shares(rows: pd.DataFrame, names: list[str], option: str = "shares") -> np.ndarray:
    """The named columns as a matrix, after checking that they are shares which add up to 1.

    The caller takes the first share as 1 minus the others.
    """
    shares = columns.as_matrix(rows, names)
    sums = shares.sum(axis=1)
    if abs(np.median(sums) - 1) > MEDIAN_SHARE_TOLERANCE:
        raise InputError(
            f"{listing(names)} typically add up to {np.median(sums):.4g}, not 1. Give "
            "every one's share of the total, as a fraction.",
            option,
        )

    misses_one = np.abs(sums - 1) > SHARE_TOLERANCE + ROUNDING_ERROR
    if misses_one.any():
        wrong_sums = listing(f"{total:.4f}" for total in sums[misses_one])
        warnings.warn(
            f"The shares miss 1 by more than {SHARE_TOLERANCE} in "
            f"{columns.name_rows(rows.index, misses_one)} (sums {wrong_sums}). "
            f"There {names[0]!r} is taken as 1 minus the others.",
            DataWarning,
            stacklevel=2,
        )

    is_outside = np.asarray(((shares < 0) | (shares > 1)).any(axis=1))
    if is_outside.any():
        message = f"A share lies outside [0, 1] in {columns.name_rows(rows.index, is_outside)}."
        warnings.warn(message, DataWarning, stacklevel=2)
    return shares
