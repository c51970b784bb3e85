"""Finds and checks the columns of a cost system, from the options that name them."""

import warnings

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, listing
from dgp.parts.linked_errors import MAX_INPUTS
from simlab.data import columns, formulas
from simlab.data.operators import split_outside_brackets
from simlab.data.roles import ColumnChoice, check_group, checked_shares, listed
from simlab.families.cost_systems.equations import Labels, Roles, Rows, require_labels

# A translog's coefficients grow with the square of the outputs.
MAX_OUTPUTS = 20
# Shares may miss 1, and expenses may miss total cost, by this fraction, as rounded data do.
SUM_TOLERANCE = 0.02


def column_roles(
    data: pd.DataFrame,
    total_cost: str,
    outputs: ColumnChoice,
    prices: ColumnChoice,
    shares: ColumnChoice,
) -> Roles:
    """The columns for each option. Lists left out are y1, y2, ...; w1, ...; s1, ..."""
    columns.require(data, {"total_cost": [total_cost]})
    roles = {
        "total_cost": [total_cost],
        "outputs": listed(data, "outputs", outputs, "y"),
        "prices": listed(data, "prices", prices, "w"),
        "shares": listed(data, "shares", shares, "s"),
    }
    columns.require(data, roles)
    require_inputs(roles, "shares", "share")
    if len(roles["outputs"]) > MAX_OUTPUTS:
        raise InputError(f"the limit is {MAX_OUTPUTS} outputs. Aggregate some.", "outputs")
    return roles


def require_inputs(roles: Roles, partner: str, noun: str) -> None:
    """Check the number of prices, and that each has its column in the role ``partner``.

    ``noun`` is what the message calls one such column.
    """
    count = len(roles["prices"])
    if not 2 <= count <= MAX_INPUTS:
        problem = f"the model takes 2 to {MAX_INPUTS} inputs, not {count}. Name that many."
        raise InputError(problem, "prices")
    if len(roles[partner]) != count:
        raise InputError(f"name {count} columns: one {noun} for each price, in order.", partner)


def control_terms(data: pd.DataFrame, controls: ColumnChoice) -> formulas.Terms | None:
    """The controls as a formula's terms, or None if there are none.

    Each control is a column, or a term such as log(size) or C(region).
    """
    if isinstance(controls, str):
        controls = [controls] if controls in data else split_outside_brackets(controls, ",")
    texts = [text.strip() for text in controls or []]
    terms = [f"`{text}`" if text in data else text for text in texts]
    return formulas.parse(" + ".join(terms), "controls") if any(terms) else None


def check_data(
    data: pd.DataFrame,
    total_cost: str = "cost",
    outputs: ColumnChoice = None,
    prices: ColumnChoice = None,
    shares: ColumnChoice = None,
    group: str | None = None,
    controls: ColumnChoice = None,
    entity: str | None = None,
    time: str | None = None,
    cluster: str | None = None,
    **_: object,
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    column_roles(data, total_cost, outputs, prices, shares)
    check_group(data, group)
    require_labels(data, Labels(entity, time, cluster), control_terms(data, controls))


def shares_of(rows: Rows) -> np.ndarray:
    """The cost shares, with a column for each input.

    The user's columns are shares if they add up to 1. If they add up to total cost instead, they
    are expenses, and are divided by their sum.
    """
    names = rows.roles["shares"]
    sums = columns.as_matrix(rows.numbers, names).sum(axis=1)
    typical_sum = np.median(sums)
    typical_miss = np.median(np.abs(sums - 1))
    if abs(typical_sum - 1) <= SUM_TOLERANCE and typical_miss <= SUM_TOLERANCE:
        return checked_shares(rows.numbers, names)

    ratios = sums / rows.numbers[rows.roles["total_cost"][0]].to_numpy()
    typical_ratio = np.median(ratios)  # expenses may be in other units than total cost
    misses_cost = ~(np.abs(ratios - typical_ratio) <= SUM_TOLERANCE * typical_ratio)
    if misses_cost.mean() > 0.5 or (sums <= 0).any():
        raise InputError(
            f"{listing(names)} typically add up to {typical_sum:.4g}, not 1, and not to total "
            "cost. Give every input's share as a fraction, or every input's expense.",
            "shares",
        )
    if misses_cost.any():
        named_rows = columns.name_rows(rows.numbers.index, misses_cost)
        warnings.warn(
            f"The expenses miss total cost by more than {SUM_TOLERANCE:.0%} in {named_rows}. "
            "Shares are of the expenses' own sum.",
            DataWarning,
            stacklevel=2,
        )
    return checked_shares(rows.numbers[names].div(sums, axis=0), names)
