"""Reads the quantities that a hull is built from, and refuses those that a measure cannot use."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from simlab.data import columns, formulas, roles
from simlab.data.panel import Panel
from simlab.data.table import Table

MAX_ROWS, FEWEST_ROWS = 50_000, 4
MAX_QUANTITIES = 50
# Products of such numbers and their reciprocals still fit in a float.
SMALLEST, LARGEST = 1e-50, 1e50
# In the order of a hull's columns.
KINDS = ("inputs", "bad_outputs", "outputs")


def named_columns(
    data: pd.DataFrame, inputs: roles.Columns, outputs: roles.Columns, **others: roles.Columns
) -> dict[str, list[str]]:
    """Each option's columns, which the data are checked to have."""
    named = {
        "inputs": roles.listed(data, "inputs", inputs, "x"),
        "outputs": roles.listed(data, "outputs", outputs, "y"),
        **{option: roles.as_list(given) for option, given in others.items() if given},
    }
    columns.require(data, named)
    return named


def terms_in(determinants: str | None) -> list[tuple[str, formulas.Terms]]:
    """As a ``Table`` takes them."""
    if determinants is None:
        return []
    return [("determinants", formulas.parse_list(determinants, "determinants"))]


@dataclass(frozen=True)
class Quantities:
    """The complete rows of the data. ``by_option`` has a matrix for each option that names some.

    ``terms`` has any determinants' matrix, and the names of its columns.
    """

    names: Mapping[str, list[str]]
    by_option: Mapping[str, np.ndarray]
    kept: np.ndarray
    index: pd.Index
    panel: Panel | None
    terms: tuple[np.ndarray, list[str]] | None
    all_rows: pd.Index

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        names: Mapping[str, list[str]],
        entity: str | None,
        time: str | None,
        determinants: str | None = None,
    ) -> "Quantities":
        """``names`` is from ``named_columns``."""
        if len(data) > MAX_ROWS:
            raise InputError(f"{len(data):,} rows are over the limit of {MAX_ROWS:,}. Fit a part.")
        if (count := sum(len(names.get(kind, ())) for kind in KINDS)) > MAX_QUANTITIES:
            problem = f"{count} inputs and outputs are over the limit of {MAX_QUANTITIES}."
            raise InputError(f"{problem} Add some of them together.")
        if time and not entity:
            raise InputError("name the firms too, with entity.", "time")
        values = {name: columns.as_floats(data[name]) for some in names.values() for name in some}
        kept, panel, terms = columns.present(data, values), None, None
        if entity or determinants:
            labelled, parsed = columns.with_index_levels(data, entity, time), terms_in(determinants)
            table = Table(labelled, parsed, {"entity": entity, "time": time}, among=kept)
            kept = table.kept
        if kept.sum() < FEWEST_ROWS:
            raise InputError(f"{kept.sum()} complete rows are too few. Check for an empty column.")
        if entity:
            panel = Panel(table, entity, time)
        if determinants:
            terms = table.matrix(parsed[0][1], "determinants")
            if terms[1][:1] != ["Intercept"]:
                raise InputError("keep the intercept.", "determinants")
        by_option = {
            option: np.column_stack([values[name][kept] for name in some])
            for option, some in names.items()
        }
        quantities = cls(names, by_option, kept, data.index[kept], panel, terms, data.index)
        for option, matrix in by_option.items():
            is_extreme = (np.abs(matrix) > LARGEST) | ((np.abs(matrix) < SMALLEST) & (matrix != 0))
            problem = f"above {LARGEST:g} or below {SMALLEST:g} in size"
            quantities.refuse(option, is_extreme, problem, "Use other units, or write 0 for 0.")
        return quantities

    @property
    def matrix(self) -> np.ndarray:
        """As a ``Hull`` takes them."""
        return np.hstack([self.by_option[kind] for kind in KINDS if kind in self.names])

    @property
    def column_names(self) -> list[str]:
        """Those of ``matrix``."""
        return [name for kind in KINDS for name in self.names.get(kind, ())]

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of inputs and of outputs."""
        return len(self.names["inputs"]), len(self.names["outputs"])

    def spread(self, by_row: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """In the order of the data, and empty in the rows that were left out. Some may be text."""
        frame = pd.DataFrame(by_row)
        if not self.kept.all():
            frame = frame.set_axis(np.flatnonzero(self.kept)).reindex(range(len(self.kept)))
        return frame.set_axis(self.all_rows)

    def require_levels(self, option: str, remedy: str, may_be_all_zero: bool = False) -> None:
        """None may be negative, and each row needs one above 0."""
        if (matrix := self.by_option.get(option)) is None:
            return
        self.refuse(option, matrix < 0, "negative", f"Give quantities, not their logs. {remedy}")
        if not may_be_all_zero and (is_idle := ~matrix.any(axis=1)).any():
            rows = columns.name_rows(self.index, np.asarray(is_idle))
            raise InputError(
                f"they are all 0 in {rows}. Leave out such rows. {remedy}".strip(), option
            )

    def refuse(self, option: str, is_wrong: np.ndarray, problem: str, remedy: str) -> None:
        """Raise an error if any of an option's values are marked."""
        if is_wrong.any():
            names = listing(np.array(self.names[option])[is_wrong.any(axis=0)])
            rows = columns.name_rows(self.index, np.asarray(is_wrong.any(axis=1)))
            raise InputError(f"a value of {names} is {problem} in {rows}. {remedy}".strip(), option)
