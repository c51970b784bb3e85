"""The panel of outputs and inputs that a distance function is fitted to.

A *role* is an option that lists columns of numbers, such as ``inputs`` or ``shares``.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data import columns
from simlab.data.panel import Panel
from simlab.data.roles import ColumnChoice, as_list, check_group, listed
from simlab.data.table import Table

# The most inputs, and the most outputs. A translog's terms grow with the square of their number.
MAX_QUANTITIES = 10

# The roles besides the outputs and inputs.
_OTHER_ROLES = ("shares", "revenue_shares", "environment", "instruments")
# Values of ``instruments`` that are not columns.
INSTRUMENT_RULES = (["lagged"], ["none"])


def check_data(
    data: pd.DataFrame,
    entity: str,
    time: str,
    outputs: ColumnChoice = None,
    inputs: ColumnChoice = None,
    group: str | None = None,
    **options: Any,
) -> dict[str, list[str]]:
    """Check the columns that the options name, and return the columns of each role."""
    data = columns.with_index_levels(data, entity, time, group)
    roles = {
        "outputs": listed(data, "outputs", outputs, "y"),
        "inputs": listed(data, "inputs", inputs, "x"),
    }
    for option, names in roles.items():
        if len(names) > MAX_QUANTITIES:
            raise InputError(f"the limit is {MAX_QUANTITIES}. Aggregate some.", option)

    roles |= {option: as_list(options.get(option)) for option in _OTHER_ROLES}
    roles["environment"] = [name for name in roles["environment"] if name != time]
    if roles["instruments"] in INSTRUMENT_RULES:
        roles["instruments"] = []
    columns.require(data, {"entity": [entity], "time": [time], **roles})
    check_group(data, group)

    for option, side in (("shares", "inputs"), ("revenue_shares", "outputs")):
        if roles[option] and len(roles[option]) != len(roles[side]):
            problem = f"name {len(roles[side])} columns: one for each of the {side}, in order."
            raise InputError(problem, option)
    return roles


class Quantities:
    """The complete rows of the data, which ``kept`` marks, with their firms and periods.

    ``outputs`` and ``inputs`` are in logs. ``rows`` has the columns of every role as they are.
    """

    def __init__(
        self, data: pd.DataFrame, entity: str, time: str, roles: Mapping[str, list[str]]
    ) -> None:
        numbers: dict[str, np.ndarray] = {}
        for names in roles.values():
            numbers |= {name: columns.numbers(data, name) for name in names}
        self.kept = columns.present(data, numbers | {entity: data[entity], time: data[time]})
        if self.kept.sum() < 2:
            problem = f"{self.kept.sum()} complete rows are too few. Check for an empty column."
            raise InputError(problem)

        self.roles = roles
        self.rows = pd.DataFrame(numbers, index=data.index)[self.kept]
        self.outputs = columns.logs(self.rows, roles["outputs"])
        self.inputs = columns.logs(self.rows, roles["inputs"])

        labels = Table(data[[entity, time]][self.kept], [], {"entity": entity, "time": time})
        self.panel = Panel(labels, entity, time)
        self.calendar = self.panel.on_calendar()

    def columns_of(self, option: str) -> np.ndarray:
        """The columns of one role as a matrix, with no logs taken."""
        return self.rows[self.roles[option]].to_numpy()
