"""The columns of a cost system, from its options."""

import warnings

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, listing
from dgp.parts.linked_errors import MAX_INPUTS
from simlab.data import columns, formulas
from simlab.data.operators import split_outside_brackets
from simlab.data.roles import Columns, check_group, checked_shares, listed
from simlab.families.cost_systems.equations import Labels, Roles, Rows, require_labels

MAX_OUTPUTS = 20


def column_roles(
    data: pd.DataFrame, total_cost: str, outputs: Columns, prices: Columns, shares: Columns
) -> Roles:
    """The columns for each option. Lists left out are y1, y2, ...; w1, ...; s1, ..."""
    columns.require(data, {"total_cost": [total_cost]})
    roles = {"total_cost": [total_cost]}
    lists = (("outputs", outputs, "y"), ("prices", prices, "w"), ("shares", shares, "s"))
    roles |= {option: listed(data, option, given, letter) for option, given, letter in lists}
    columns.require(data, roles)
    require_inputs(roles, "shares", "share")
    if len(roles["outputs"]) > MAX_OUTPUTS:
        raise InputError(f"the limit is {MAX_OUTPUTS} outputs. Aggregate some.", "outputs")
    return roles


def require_inputs(roles: Roles, partner: str, noun: str) -> None:
    """Check the number of prices, and that each has its column in another role."""
    count = len(roles["prices"])
    if not 2 <= count <= MAX_INPUTS:
        problem = f"the model takes 2 to {MAX_INPUTS} inputs, not {count}. Name that many."
        raise InputError(problem, "prices")
    if len(roles[partner]) != count:
        raise InputError(f"name {count} columns: one {noun} for each price, in order.", partner)


def control_terms(data: pd.DataFrame, controls: Columns) -> formulas.Terms | None:
    """Each control is a column, or a formula's term such as log(size) or C(region)."""
    if isinstance(controls, str):
        controls = [controls] if controls in data else split_outside_brackets(controls, ",")
    parts = [f"`{text}`" if text in data else text for text in map(str.strip, controls or [])]
    return formulas.parse(" + ".join(parts), "controls") if any(parts) else None


def check_data(
    data: pd.DataFrame,
    total_cost: str = "cost",
    outputs: Columns = None,
    prices: Columns = None,
    shares: Columns = None,
    group: str | None = None,
    controls: Columns = None,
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
    """The columns as they are or, if they add up to total cost, as expenses over their sum."""
    names, cost = rows.roles["shares"], rows.numbers[rows.roles["total_cost"][0]].to_numpy()
    values = columns.as_matrix(rows.numbers, names)
    sums = values.sum(axis=1)
    ratios, typical = sums / cost, np.median(sums)
    if abs(typical - 1) <= 0.02 and np.median(np.abs(sums - 1)) <= 0.02:
        return checked_shares(rows.numbers, names)
    scale = np.median(ratios)  # they may be in other units than total cost
    off = ~(np.abs(ratios - scale) <= 0.02 * scale)
    if off.mean() > 0.5 or (sums <= 0).any():
        raise InputError(
            f"{listing(names)} typically add up to {typical:.4g}, not 1, and not to total cost. "
            "Give every input's share as a fraction, or every input's expense.",
            "shares",
        )
    if off.any():
        warnings.warn(
            f"The expenses miss total cost by more than 2% in "
            f"{columns.name_rows(rows.numbers.index, off)}. Shares are of the expenses' own sum.",
            DataWarning,
            stacklevel=2,
        )
    return checked_shares(rows.numbers[names].div(sums, axis=0), names)
