"""The rows of a system, and its equations: a frontier, and one for each input but the first.

All the equations are linear in the same *coordinates*, which stand for their coefficients.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data import columns, formulas
from simlab.data.clusters import cluster_codes
from simlab.data.panel import Panel
from simlab.data.periods import calendar
from simlab.data.table import Table, require
from simlab.estimate.fitted import Fitted
from simlab.numerics.steps import Planes

# For each option, such as outputs or prices, the names of its columns.
Roles = dict[str, list[str]]

# Least squares only gives a start, so a few rounds of GLS are enough.
GLS_ROUNDS = 4
# Residuals of logs and shares with a smaller variance than this are only rounding error.
EXACT_VARIANCE = 1e-14


@dataclass(frozen=True)
class Labels:
    """The columns that name each row's firm, period and cluster."""

    entity: str | None = None
    time: str | None = None
    cluster: str | None = None


class Restriction(NamedTuple):
    """A convex limit on the equations' coordinates, as in ``Region``, and its label if it binds."""

    planes: Callable[[np.ndarray], Planes]
    label: str


class Rows:
    """The rows in which every column that a system reads is present.

    ``is_complete`` marks them in ``data``, and ``numbers`` has their columns that have a role.
    There is a ``table`` if there are controls or labels, and a ``panel`` if firms are named.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        roles: Roles,
        labels: Labels,
        controls: formulas.Terms | None = None,
    ) -> None:
        self.data = columns.with_index_levels(data, *vars(labels).values())
        self.roles = roles
        self.labels = labels
        self.controls = controls

        numeric_columns = [name for names in roles.values() for name in names]
        self.numbers, self.is_complete = columns.complete_rows(self.data, numeric_columns)

        self.table = None
        self.panel = None
        if controls or any(vars(labels).values()):
            # The table also drops the rows that lack a control or a label.
            self.table = Table(self.data, _named_terms(controls), vars(labels), self.is_complete)
            self.numbers = self.numbers[self.table.kept[self.is_complete]]
            self.is_complete = self.table.kept
            if labels.entity:
                self.panel = Panel(self.table, labels.entity, labels.time)

    def require_enough(self, n_coefficients: int, n_inputs: int) -> None:
        """Check for more rows than parameters, which the outer product of the scores needs."""
        # Beside the coefficients, the largest model has sigma_v, sigma_u and n_inputs^2 - 1 more.
        needed = n_coefficients + n_inputs**2 + 2
        if len(self.numbers) < needed:
            raise InputError(
                f"{len(self.numbers)} complete rows are too few: this system needs at least "
                f"{needed}. Add data, or use fewer outputs or inputs."
            )

    def logs(self, role: str) -> np.ndarray:
        """The logs of the columns that have this role."""
        return columns.logs(self.numbers, self.roles[role])

    def times(self) -> np.ndarray:
        """Each row's place on the calendar."""
        assert self.table and self.labels.time
        if self.panel:
            return self.panel.times
        codes, periods = pd.factorize(self.table.labels[self.labels.time])
        return calendar(list(periods), self.labels.time)[codes]

    def entities(self) -> pd.Series:
        """The label of each row's firm."""
        assert self.table and self.labels.entity
        return self.table.labels[self.labels.entity]

    def clusters(self) -> np.ndarray:
        """Each row's cluster, counted from 0. Without a column of clusters, it is the firm."""
        column = self.labels.cluster or self.labels.entity
        return cluster_codes(self.table.labels[column] if self.table and column else None)


def require_labels(
    data: pd.DataFrame, labels: Labels, controls: formulas.Terms | None = None
) -> None:
    """Check that the data have the columns of these labels and controls."""
    data = columns.with_index_levels(data, *vars(labels).values())
    require(data, _named_terms(controls), vars(labels))


def logs_of_new_rows(data: pd.DataFrame, roles: Roles, role: str) -> np.ndarray:
    """The logs of a role's columns in rows that are to be predicted, with NaN where missing."""
    columns.require(data, {role: roles[role]})
    numbers = {name: columns.numbers(data, name) for name in roles[role]}
    return columns.logs(pd.DataFrame(numbers, data.index), roles[role])


def response_of_new_rows(data: pd.DataFrame, roles: Roles, role: str) -> np.ndarray:
    """The log of a role's one column in such rows, or all NaN if they lack that column."""
    (name,) = roles[role]
    response = logs_of_new_rows(data, roles, role)[:, 0] if name in data else np.nan
    return np.broadcast_to(response, len(data))


def _named_terms(controls: formulas.Terms | None) -> list[tuple[str, formulas.Terms]]:
    """The controls as a ``Table`` takes them, with the option that they came from."""
    return [("controls", controls)] if controls else []


class Equations(ABC):
    """The equations ``targets = design @ coordinates + residuals``, with the frontier first.

    The frontier's residual is v + u. The coordinates are orthonormal, so neither units nor
    collinear squares slow a search. The first moves the intercept alone, and adds to the
    frontier's fitted value one for one.
    """

    rows: Rows
    names: list[str]  # of the coefficients
    slopes: list[str]  # those of the names that multiply a regressor
    targets: np.ndarray  # (equation, firm)
    design: np.ndarray  # (equation, firm, coordinate)
    to_coefficients: np.ndarray  # (coefficient, coordinate)
    order: np.ndarray  # for each equation but the first, the place of its input among the user's

    def coefficients(self, coordinates: np.ndarray) -> np.ndarray:
        """The values of the coefficients in ``names``."""
        return self.to_coefficients @ coordinates

    def residuals(self, coordinates: np.ndarray) -> np.ndarray:
        """The residuals epsilon, then e_2 to e_J, with one row for each equation."""
        return self.targets - self.design @ coordinates

    def coordinate_scores(self, by_residual: np.ndarray) -> np.ndarray:
        """Turn each firm's scores for its residuals into scores for the coordinates."""
        return -np.einsum("ie,eik->ik", by_residual, self.design)

    def least_squares(self, is_used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Iterated GLS on the marked firms, with the first error independent of the others.

        Returns the coordinates and their information matrix.
        """
        design = self.design[:, is_used]
        targets = self.targets[:, is_used]
        stacked = design.reshape(-1, design.shape[2])

        precision = np.eye(len(targets))
        for _ in range(GLS_ROUNDS):
            weighted = np.tensordot(precision, design, 1).reshape(stacked.shape)
            information = weighted.T @ stacked
            coordinates = np.linalg.solve(information, targets.ravel() @ weighted)

            residuals = targets - design @ coordinates
            covariance = residuals @ residuals.T / residuals.shape[1]
            covariance[0, 1:] = covariance[1:, 0] = 0
            if np.linalg.eigvalsh(covariance).min() < EXACT_VARIANCE:
                raise InputError(self.exact_fit_message())
            precision = np.linalg.inv(covariance)
        return coordinates, information

    @abstractmethod
    def fitted(self, coordinates: np.ndarray) -> Fitted:
        """The frontier's height, for these firms and for others."""

    def exact_fit_message(self) -> str:
        """What to tell the user if an equation has no error."""
        return (
            "an equation holds exactly, so the likelihood has no maximum. Check that no column is "
            "computed from the others."
        )
