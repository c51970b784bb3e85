"""A translog cost equation and its share equations, built from a user's columns."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from dgp.translog import Translog, coefficient_names
from simlab.data import columns
from simlab.data.roles import Columns, check_group, checked_shares, listed
from simlab.inference.fitted import Fitted
from simlab.numerics.least_squares import orthonormalizer

MAX_OUTPUTS = 20


def column_roles(
    data: pd.DataFrame, total_cost: str, outputs: Columns, prices: Columns, shares: Columns
) -> dict[str, list[str]]:
    """The columns for each option. Lists left out are y1, y2, ...; w1, ...; s1, ..."""
    columns.require(data, {"total_cost": [total_cost]})
    roles = {"total_cost": [total_cost]}
    lists = (("outputs", outputs, "y"), ("prices", prices, "w"), ("shares", shares, "s"))
    roles |= {option: listed(data, option, given, letter) for option, given, letter in lists}
    columns.require(data, roles)
    count = len(roles["prices"])
    if count not in (2, 3):
        raise InputError(f"the model takes 2 or 3 inputs, not {count}. Name 2 or 3.", "prices")
    if len(roles["shares"]) != count:
        raise InputError(f"name {count} columns: one share for each price, in order.", "shares")
    if len(roles["outputs"]) > MAX_OUTPUTS:
        raise InputError(f"the limit is {MAX_OUTPUTS} outputs. Aggregate some.", "outputs")
    return roles


def check_data(
    data: pd.DataFrame,
    total_cost: str = "cost",
    outputs: Columns = None,
    prices: Columns = None,
    shares: Columns = None,
    group: str | None = None,
    cluster: str | None = None,
    **_: object,
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    column_roles(data, total_cost, outputs, prices, shares)
    check_group(data, group)
    if cluster:
        columns.require(columns.with_index_levels(data, cluster), {"cluster": [cluster]})


@dataclass(frozen=True)
class CostSystem:
    """The equations of Ryu's eq. 1.2.1: log cost first, then every share but the first.

    They are linear in orthonormal coordinates, so neither units nor collinear squares slow a
    search. The first coordinate moves the intercept alone.
    """

    rows: pd.DataFrame
    roles: dict[str, list[str]]
    kept: np.ndarray
    log_outputs: np.ndarray
    log_prices: np.ndarray
    shares: np.ndarray
    targets: np.ndarray  # (equation, firm)
    design: np.ndarray  # (equation, firm, coordinate)
    to_coefficients: np.ndarray
    to_curvature: np.ndarray  # coordinates -> upper triangle of beta_ww without the first input

    @classmethod
    def from_frame(cls, data: pd.DataFrame, roles: dict[str, list[str]]) -> Self:
        """Check the values in the columns and lay out the equations."""
        rows, kept = columns.complete_rows(data, [name for r in roles.values() for name in r])
        m, j = len(roles["outputs"]), len(roles["prices"])
        names = coefficient_names(m, j)
        # The outer product of the scores needs more firms than parameters.
        needed = len(names) + 4 * j - 1
        if len(rows) < needed:
            raise InputError(
                f"{len(rows)} complete rows are too few: this system needs at least {needed}. "
                "Add data or use fewer outputs."
            )
        log_cost = columns.logs(rows, roles["total_cost"])[:, 0]
        log_outputs = columns.logs(rows, roles["outputs"])
        log_prices = columns.logs(rows, roles["prices"])
        shares = checked_shares(rows, roles["shares"])

        basis = [Translog.from_free(unit, m, j) for unit in np.eye(len(names) + 1, len(names), -1)]
        fitted = np.array(
            [
                [f.log_cost(log_outputs, log_prices), *f.shares(log_outputs, log_prices).T[1:]]
                for f in basis
            ]
        )
        design = (fitted[1:] - fitted[0]).transpose(1, 2, 0)
        transform = _orthonormalizer(design.reshape(-1, len(names)), names, roles)
        transform /= transform[0, 0]
        curvature = np.array([f.ww[1:, 1:][np.triu_indices(j - 1)] for f in basis[1:]]).T
        return cls(
            rows=rows,
            roles=roles,
            kept=kept,
            log_outputs=log_outputs,
            log_prices=log_prices,
            shares=shares,
            targets=np.vstack([log_cost, shares.T[1:]]) - fitted[0],
            design=np.ascontiguousarray(design) @ transform,
            to_coefficients=transform,
            to_curvature=curvature @ transform,
        )

    @property
    def names(self) -> list[str]:
        """The names of the translog coefficients."""
        return coefficient_names(self.log_outputs.shape[1], self.log_prices.shape[1])

    def frontier(self, coordinates: np.ndarray) -> Translog:
        """The cost function at these coordinates."""
        free = self.to_coefficients @ coordinates
        return Translog.from_free(free, self.log_outputs.shape[1], self.log_prices.shape[1])

    def fitted(self, data: pd.DataFrame, coordinates: np.ndarray) -> Fitted:
        """The log of the least cost, for these firms and for others."""
        frontier, log_cost = (
            self.frontier(coordinates),
            columns.logs(self.rows, self.roles["total_cost"]),
        )
        values = frontier.log_cost(self.log_outputs, self.log_prices)
        extension = functools.partial(_log_costs, frontier, self.roles)
        return Fitted(data, self.kept, log_cost[:, 0], values, None, extension)

    def residuals(self, coordinates: np.ndarray) -> np.ndarray:
        """epsilon, then e_2..e_J: one row per equation."""
        return self.targets - self.design @ coordinates

    def coordinate_scores(self, by_residual: np.ndarray) -> np.ndarray:
        """Turn each firm's scores for its residuals into scores for the coordinates."""
        return -np.einsum("ie,eik->ik", by_residual, self.design)

    def least_squares(self, firms: np.ndarray) -> np.ndarray:
        """Iterated GLS on the marked firms, with the cost error independent of the shares'."""
        design, targets = self.design[:, firms], self.targets[:, firms]
        products = np.einsum("eik,fil->efkl", design, design, optimize=True)
        moments = np.einsum("eik,fi->efk", design, targets, optimize=True)
        precision = np.eye(len(self.targets))
        for _ in range(4):
            coordinates = np.linalg.solve(
                np.tensordot(precision, products), np.tensordot(precision, moments)
            )
            residuals = targets - design @ coordinates
            covariance = residuals @ residuals.T / residuals.shape[1]
            covariance[0, 1:] = covariance[1:, 0] = 0
            if np.linalg.eigvalsh(covariance)[0] < 1e-14:
                raise InputError(
                    "the translog fits cost or a share exactly, so the likelihood has no "
                    "maximum. Check that no share is constant or computed from the other columns."
                )
            precision = np.linalg.inv(covariance)
        return coordinates


def _log_costs(
    frontier: Translog, roles: dict[str, list[str]], data: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    def logs(option: str) -> np.ndarray:
        columns.require(data, {option: roles[option]})
        numbers = {name: columns.numbers(data, name) for name in roles[option]}
        return columns.logs(pd.DataFrame(numbers, data.index), roles[option])

    observed = logs("total_cost")[:, 0] if roles["total_cost"][0] in data else np.nan
    least = frontier.log_cost(logs("outputs"), logs("prices"))
    return least, np.broadcast_to(observed, least.shape)


def _orthonormalizer(
    design: np.ndarray, names: list[str], roles: dict[str, list[str]]
) -> np.ndarray:
    try:
        return orthonormalizer(design, names)
    except InputError as error:
        raise InputError(
            f"{error.problem.removesuffix(' Leave it out.')} Among the outputs "
            f"({listing(roles['outputs'])}) and the ratios of the prices "
            f"({listing(roles['prices'])}), one is constant or collinear with the others in "
            "logs. Leave it out, or add data in which it varies."
        ) from None
