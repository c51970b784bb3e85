"""A frontier equation, and one more for each input but the first, all linear in the same point."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data import columns, formulas
from simlab.data.clusters import cluster_codes
from simlab.data.panel import Panel
from simlab.data.periods import calendar
from simlab.data.table import Table, require
from simlab.estimate.fitted import Fitted

Roles = dict[str, list[str]]


@dataclass(frozen=True)
class Labels:
    """The columns that name each row's firm, period and cluster."""

    entity: str | None = None
    time: str | None = None
    cluster: str | None = None


class Rows:
    """The rows in which every column that a system reads is present."""

    def __init__(
        self,
        data: pd.DataFrame,
        roles: Roles,
        labels: Labels,
        controls: formulas.Terms | None = None,
    ) -> None:
        self.data = data = columns.with_index_levels(data, *vars(labels).values())
        self.roles, self.labels, self.controls = roles, labels, controls
        self.numbers, self.kept = columns.complete_rows(
            data, [n for r in roles.values() for n in r]
        )
        self.table, self.panel = None, None
        if controls or any(vars(labels).values()):
            self.table = Table(data, _as_terms(controls), vars(labels), self.kept)
            self.numbers, self.kept = self.numbers[self.table.kept[self.kept]], self.table.kept
            self.panel = Panel(self.table, labels.entity, labels.time) if labels.entity else None

    def require(self, needed: int) -> None:
        """The outer product of the scores needs more rows than parameters."""
        if len(self.numbers) < needed:
            raise InputError(
                f"{len(self.numbers)} complete rows are too few: this system needs at least "
                f"{needed}. Add data, or use fewer outputs or inputs."
            )

    def logs(self, role: str) -> np.ndarray:
        """A column for each that has this role."""
        return columns.logs(self.numbers, self.roles[role])

    def times(self) -> np.ndarray:
        """Each row's place on the calendar."""
        assert self.table and self.labels.time
        if self.panel:
            return self.panel.times
        codes, periods = pd.factorize(self.table.labels[self.labels.time])
        return calendar(list(periods), self.labels.time)[codes]

    def labelled(self, role: str) -> pd.Series:
        """The column that has this role among the labels."""
        assert self.table
        return self.table.labels[getattr(self.labels, role)]

    def clusters(self) -> np.ndarray:
        """Each row's, counted from 0."""
        column = self.labels.cluster or self.labels.entity
        return cluster_codes(self.table.labels[column] if self.table and column else None)


def require_labels(
    data: pd.DataFrame, labels: Labels, controls: formulas.Terms | None = None
) -> None:
    """Check that the data have these columns."""
    data = columns.with_index_levels(data, *vars(labels).values())
    require(data, _as_terms(controls), vars(labels))


def logs_of_others(data: pd.DataFrame, roles: Roles, role: str) -> np.ndarray:
    """For rows that are to be predicted; NaN where a value is missing."""
    columns.require(data, {role: roles[role]})
    numbers = {name: columns.numbers(data, name) for name in roles[role]}
    return columns.logs(pd.DataFrame(numbers, data.index), roles[role])


def _as_terms(controls: formulas.Terms | None) -> list[tuple[str, formulas.Terms]]:
    return [("controls", controls)] if controls else []


class Equations(ABC):
    """The frontier's residual, v + u, comes first.

    The coordinates are orthonormal, so neither units nor collinear squares slow a search. The
    first moves the intercept alone, and adds to the frontier's fitted value one for one.
    """

    rows: Rows
    names: list[str]
    slopes: list[str]  # those of the names that multiply a regressor
    targets: np.ndarray  # (equation, firm)
    design: np.ndarray  # (equation, firm, coordinate)
    to_coefficients: np.ndarray
    order: np.ndarray  # for each equation but the first, the place of its input among the user's

    def coefficients(self, coordinates: np.ndarray) -> np.ndarray:
        """The values of ``names``."""
        return self.to_coefficients @ coordinates

    def residuals(self, coordinates: np.ndarray) -> np.ndarray:
        """epsilon, then e_2..e_J: one row per equation."""
        return self.targets - self.design @ coordinates

    def coordinate_scores(self, by_residual: np.ndarray) -> np.ndarray:
        """Turn each firm's scores for its residuals into scores for the coordinates."""
        return -np.einsum("ie,eik->ik", by_residual, self.design)

    def least_squares(self, firms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Iterated GLS on the marked firms, with the first error independent of the others.

        Returns the coordinates and their precision.
        """
        design, targets = self.design[:, firms], self.targets[:, firms]
        flat, precision = design.reshape(-1, design.shape[2]), np.eye(len(targets))
        for _ in range(4):
            weighted = np.tensordot(precision, design, 1).reshape(flat.shape)
            information = weighted.T @ flat
            coordinates = np.linalg.solve(information, targets.ravel() @ weighted)
            residuals = targets - design @ coordinates
            covariance = residuals @ residuals.T / residuals.shape[1]
            covariance[0, 1:] = covariance[1:, 0] = 0
            if np.linalg.eigvalsh(covariance)[0] < 1e-14:
                raise InputError(self.exact_fit())
            precision = np.linalg.inv(covariance)
        return coordinates, information

    @abstractmethod
    def fitted(self, coordinates: np.ndarray) -> Fitted:
        """The frontier's height, for these firms and for others."""

    def exact_fit(self) -> str:
        """The message for an equation that has no error."""
        return (
            "an equation holds exactly, so the likelihood has no maximum. Check that no column is "
            "computed from the others."
        )
