"""The panel of outputs and inputs that a distance function is fitted to."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data import columns
from simlab.data.panel import Panel
from simlab.data.roles import Columns, as_list, check_group, listed
from simlab.data.table import Table

MAX_QUANTITIES = 10

# Options of the distance functions that list further columns of numbers.
_FURTHER = ("shares", "revenue_shares", "environment", "instruments")
# Values of ``instruments`` that are not columns.
INSTRUMENT_RULES = (["lagged"], ["none"])


def check_data(
    data: pd.DataFrame,
    entity: str,
    time: str,
    outputs: Columns = None,
    inputs: Columns = None,
    group: str | None = None,
    **options: Any,
) -> dict[str, list[str]]:
    """Check the columns that the options name, and return those that hold numbers by option."""
    data = columns.with_index_levels(data, entity, time, group)
    roles = {
        "outputs": listed(data, "outputs", outputs, "y"),
        "inputs": listed(data, "inputs", inputs, "x"),
    }
    for option, names in roles.items():
        if len(names) > MAX_QUANTITIES:
            raise InputError(f"the limit is {MAX_QUANTITIES}. Aggregate some.", option)
    roles |= {option: as_list(options.get(option)) for option in _FURTHER}
    roles["environment"] = [name for name in roles["environment"] if name != time]
    if roles["instruments"] in INSTRUMENT_RULES:
        roles["instruments"] = []
    columns.require(data, {"entity": [entity], "time": [time], **roles})
    check_group(data, group)
    for option, of in (("shares", "inputs"), ("revenue_shares", "outputs")):
        if len(roles[option]) not in (0, len(roles[of])):
            problem = f"name {len(roles[of])} columns: one for each of the {of}, in order."
            raise InputError(problem, option)
    return roles


class Quantities:
    """The complete rows, in logs, with their firms and periods."""

    def __init__(
        self, data: pd.DataFrame, entity: str, time: str, roles: Mapping[str, list[str]]
    ) -> None:
        values = {name: columns.numbers(data, name) for role in roles.values() for name in role}
        self.kept = columns.present(data, values | {name: data[name] for name in (entity, time)})
        if self.kept.sum() < 2:
            problem = f"{self.kept.sum()} complete rows are too few. Check for an empty column."
            raise InputError(problem)
        self.roles, self.rows = roles, pd.DataFrame(values, index=data.index)[self.kept]
        self.outputs = columns.logs(self.rows, roles["outputs"])
        self.inputs = columns.logs(self.rows, roles["inputs"])
        labels = Table(data[[entity, time]][self.kept], [], {"entity": entity, "time": time})
        self.panel = Panel(labels, entity, time)
        self.calendar = self.panel.on_calendar()

    def further(self, option: str) -> np.ndarray:
        """The columns that another option names, as they are."""
        return self.rows[self.roles[option]].to_numpy()
