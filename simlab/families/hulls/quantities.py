"""Reads the quantities that a hull is built from, and refuses those that a measure cannot use."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from simlab.data import columns, formulas, roles
from simlab.data.panel import Panel
from simlab.data.table import Table

# These two bound a fit's time: each row has a program, and each quantity is a constraint in it.
MAX_ROWS = 50_000
MAX_QUANTITIES = 50
# With fewer rows, a half of the firms would be a single firm.
FEWEST_ROWS = 4
# Products of numbers between these sizes, and of their reciprocals, still fit in a float.
SMALLEST = 1e-50
LARGEST = 1e50
# The options that name quantities, in the order of a hull's columns.
KINDS = ("inputs", "bad_outputs", "outputs")


def named_columns(
    data: pd.DataFrame,
    inputs: roles.ColumnChoice,
    outputs: roles.ColumnChoice,
    **other_options: roles.ColumnChoice,
) -> dict[str, list[str]]:
    """The columns of each option that names some, once the data are checked to have them."""
    names = {
        "inputs": roles.listed(data, "inputs", inputs, "x"),
        "outputs": roles.listed(data, "outputs", outputs, "y"),
    }
    names |= {option: roles.as_list(value) for option, value in other_options.items() if value}
    columns.require(data, names)
    return names


def determinant_terms(determinants: str | None) -> list[tuple[str, formulas.Terms]]:
    """The terms of the option ``determinants``, if it is set, as a ``Table`` takes them."""
    if determinants is None:
        return []
    return [("determinants", formulas.parse_list(determinants, "determinants"))]


@dataclass(frozen=True)
class Quantities:
    """The complete rows of the data, as a matrix for each option that names columns."""

    names: Mapping[str, list[str]]  # each option's columns
    by_option: Mapping[str, np.ndarray]  # and their values
    kept: np.ndarray  # marks the complete rows among all
    index: pd.Index  # the labels of the complete rows
    panel: Panel | None
    determinants: tuple[np.ndarray, list[str]] | None  # their matrix, and its columns' names
    full_index: pd.Index  # the labels of all rows

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        names: Mapping[str, list[str]],
        entity: str | None,
        time: str | None,
        determinants: str | None = None,
    ) -> "Quantities":
        """Read and check the columns in ``names``, which come from ``named_columns``."""
        _require_modest_size(data, names)
        if time and not entity:
            raise InputError("name the firms too, with entity.", "time")

        values: dict[str, np.ndarray] = {}
        for column_names in names.values():
            values |= {name: columns.as_floats(data[name]) for name in column_names}
        kept = columns.present(data, values)
        if entity or determinants:
            labelled = columns.with_index_levels(data, entity, time)
            terms = determinant_terms(determinants)
            table = Table(labelled, terms, {"entity": entity, "time": time}, among=kept)
            kept = table.kept
        if kept.sum() < FEWEST_ROWS:
            raise InputError(f"{kept.sum()} complete rows are too few. Check for an empty column.")

        panel = Panel(table, entity, time) if entity else None
        determinant_columns = _determinant_columns(table, terms) if determinants else None
        by_option = {
            option: np.column_stack([values[name][kept] for name in column_names])
            for option, column_names in names.items()
        }
        quantities = cls(
            names, by_option, kept, data.index[kept], panel, determinant_columns, data.index
        )
        quantities._refuse_extremes()
        return quantities

    @property
    def matrix(self) -> np.ndarray:
        """The inputs, bad outputs and outputs side by side, as a ``Hull`` takes them."""
        return np.hstack([self.by_option[kind] for kind in KINDS if kind in self.names])

    @property
    def column_names(self) -> list[str]:
        """The names of the columns of ``matrix``."""
        return [name for kind in KINDS for name in self.names.get(kind, ())]

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of inputs and of outputs."""
        return len(self.names["inputs"]), len(self.names["outputs"])

    def spread(self, by_row: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """A table of numbers or text in the order of the data, and empty in incomplete rows."""
        frame = pd.DataFrame(by_row)
        if not self.kept.all():
            frame = frame.set_axis(np.flatnonzero(self.kept)).reindex(range(len(self.kept)))
        return frame.set_axis(self.full_index)

    def require_levels(self, option: str, remedy: str, may_be_all_zero: bool = False) -> None:
        """Check that none of an option's values is negative, and that each row has one above 0."""
        if option not in self.by_option:
            return
        matrix = self.by_option[option]
        self.refuse(option, matrix < 0, "negative", f"Give quantities, not their logs. {remedy}")

        is_all_zero = np.asarray(~matrix.any(axis=1))
        if is_all_zero.any() and not may_be_all_zero:
            rows = columns.name_rows(self.index, is_all_zero)
            message = f"they are all 0 in {rows}. Leave out such rows. {remedy}"
            raise InputError(message.strip(), option)

    def refuse(self, option: str, is_wrong: np.ndarray, problem: str, remedy: str) -> None:
        """Raise an error that names the columns and rows, if any of an option's values is wrong."""
        if is_wrong.any():
            names = listing(np.array(self.names[option])[is_wrong.any(axis=0)])
            rows = columns.name_rows(self.index, np.asarray(is_wrong.any(axis=1)))
            raise InputError(f"a value of {names} is {problem} in {rows}. {remedy}".strip(), option)

    def _refuse_extremes(self) -> None:
        problem = f"above {LARGEST:g} or below {SMALLEST:g} in size"
        for option, matrix in self.by_option.items():
            is_huge = np.abs(matrix) > LARGEST
            is_tiny = (np.abs(matrix) < SMALLEST) & (matrix != 0)
            self.refuse(option, is_huge | is_tiny, problem, "Use other units, or write 0 for 0.")


def _require_modest_size(data: pd.DataFrame, names: Mapping[str, list[str]]) -> None:
    if len(data) > MAX_ROWS:
        raise InputError(f"{len(data):,} rows are over the limit of {MAX_ROWS:,}. Fit a part.")
    n_quantities = sum(len(names.get(kind, ())) for kind in KINDS)
    if n_quantities > MAX_QUANTITIES:
        problem = f"{n_quantities} inputs and outputs are over the limit of {MAX_QUANTITIES}."
        raise InputError(f"{problem} Add some of them together.")


def _determinant_columns(
    table: Table, terms: list[tuple[str, formulas.Terms]]
) -> tuple[np.ndarray, list[str]]:
    """The matrix of the determinants, which must start with an intercept, and their names."""
    ((option, parsed_terms),) = terms
    matrix, names = table.matrix(parsed_terms, option)
    if not names or names[0] != "Intercept":
        raise InputError("keep the intercept.", option)
    return matrix, names
