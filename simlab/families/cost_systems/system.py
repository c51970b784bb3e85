"""A translog cost equation and its share equations, built from a user's columns.

The *free* coefficients of a translog are those that homogeneity in prices does not fix.
"""

import functools
import re

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from dgp.translog import Translog, coefficient_names
from simlab.data import columns
from simlab.data.periods import calendar
from simlab.estimate.fitted import Fitted
from simlab.families.cost_systems.equations import (
    Equations,
    Restriction,
    Rows,
    logs_of_new_rows,
    response_of_new_rows,
)
from simlab.families.cost_systems.roles import shares_of
from simlab.numerics.least_squares import orthonormalizer
from simlab.numerics.steps import OVERSTEP, Planes

# The names that the systems give their own parameters, which no control may share.
_PARAMETER = re.compile(r"beta_(0|(t|[yw]\d+)+)|sigma_[uv]|(sigma|rho)_(xi|nu|e)\d*|theta_\d+")


class CostSystem(Equations):
    """The equations of Ryu's eq. 1.2.1: log cost first, then every share but the first.

    Inputs 2 to J are held in the order of their mean shares, so that no search depends on the order
    in which they were named. Only the coefficients in ``names`` follow the user's order.
    ``shifters`` are the log outputs, then the trend if there is one.
    """

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.has_trend = rows.labels.time is not None
        self.n_outputs = len(rows.roles["outputs"])
        self.n_inputs = len(rows.roles["prices"])

        translog_names = coefficient_names(self.n_outputs, self.n_inputs, self.has_trend)
        self._n_free = len(translog_names)
        rows.require_enough(self._n_free, self.n_inputs)
        self._read_columns()

        self.controls, self.control_names = _controls(rows)
        self.names = translog_names + self.control_names
        self.slopes = self.names[1:]
        rows.require_enough(len(self.names), self.n_inputs)

        # All that follows is affine in the free coefficients. So it is found from the translog in
        # which they are all 0, followed by those in which one of them is 1.
        zero_and_units = np.eye(self._n_free + 1, self._n_free, k=-1)
        basis = [self._translog(free) for free in zero_and_units]
        self.targets, design = self._targets_and_design(basis)
        to_users, self._users_offset = self._map_to_users_order(basis)

        to_sorted = self._orthonormalizer(design.reshape(-1, len(self.names)), to_users)
        to_sorted /= to_sorted[0, 0]
        self.design = design @ to_sorted
        self.to_coefficients = to_users @ to_sorted
        self._to_free = to_sorted[: self._n_free]

        # From the coordinates to beta_ww without the first input, and to its upper triangle.
        unit_ww = np.array([translog.ww[1:, 1:] for translog in basis[1:]])
        self._to_ww = np.tensordot(unit_ww, self._to_free, (0, 0))
        self.to_ww_entries = self._to_ww[np.triu_indices(self.n_inputs - 1)]

        # The affine map from the coordinates to the shares of inputs 2 to J at the centre.
        centre = self.centre()
        central_shares = np.array([translog.shares(*centre)[0, 1:] for translog in basis])
        self._central_offset = central_shares[0]
        self._to_central_shares = (central_shares[1:] - central_shares[0]).T @ self._to_free

    def coefficients(self, coordinates: np.ndarray) -> np.ndarray:
        return self.to_coefficients @ coordinates + self._users_offset

    def frontier(self, coordinates: np.ndarray) -> Translog:
        """The cost function at these coordinates, without the controls."""
        return self._translog(self._to_free @ coordinates)

    def users_frontier(self, coefficients: np.ndarray) -> Translog:
        """The cost function with these reported coefficients, and inputs in the user's order."""
        return self._translog(coefficients[: self._n_free])

    def centre(self, in_users_order: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The means of the shifters and of the log prices, each as one row."""
        inputs = np.argsort(self._input_order) if in_users_order else slice(None)
        return self.shifters.mean(axis=0)[None], self.log_prices.mean(axis=0)[None, inputs]

    def concavity(self) -> Restriction:
        """The restriction that cost is concave in prices at the centre."""
        return Restriction(self._concavity_planes, "concavity binds")

    def fitted(self, coordinates: np.ndarray) -> Fitted:
        """The log of the least cost, for these firms and for others."""
        rows = self.rows
        coefficients = self.coefficients(coordinates)
        frontier = self.users_frontier(coefficients)
        control_effects = coefficients[self._n_free :]
        extension = functools.partial(_least_and_actual_log_costs, rows, frontier, control_effects)
        values = self.log_cost - self.residuals(coordinates)[0]
        return Fitted(rows.data, rows.is_complete, self.log_cost, values, rows.panel, extension)

    def exact_fit_message(self) -> str:
        return (
            "the translog fits cost or a share exactly, so the likelihood has no maximum. Check "
            "that no share is constant or computed from the other columns."
        )

    def _read_columns(self) -> None:
        """Set the log cost, shifters, log prices and shares, and the order of the inputs."""
        self.log_cost = self.rows.logs("total_cost")[:, 0]
        self.shifters = self.rows.logs("outputs")
        log_prices = self.rows.logs("prices")
        shares = shares_of(self.rows)
        if self.has_trend:
            self.shifters = np.column_stack([self.shifters, _trend(self.rows.times())])

        self.order = np.argsort(-shares[:, 1:].mean(axis=0), kind="stable")
        self._input_order = np.r_[0, 1 + self.order]  # of all inputs, with the first kept first
        self.log_prices = log_prices[:, self._input_order]
        self.shares = shares[:, self._input_order]

    def _translog(self, free: np.ndarray) -> Translog:
        return Translog.from_free(free, self.shifters.shape[1], self.n_inputs)

    def _targets_and_design(self, basis: list[Translog]) -> tuple[np.ndarray, np.ndarray]:
        """The equations in the free coefficients, followed by those of the controls."""

        def predictions(translog: Translog) -> list[np.ndarray]:
            shares = translog.shares(self.shifters, self.log_prices)
            return [translog.log_cost(self.shifters, self.log_prices), *shares.T[1:]]

        predicted = np.array([predictions(translog) for translog in basis])
        at_zero, at_units = predicted[0], predicted[1:]
        targets = np.vstack([self.log_cost, self.shares.T[1:]]) - at_zero

        design = np.zeros((self.n_inputs, len(self.shares), len(self.names)))
        design[..., : self._n_free] = (at_units - at_zero).transpose(1, 2, 0)
        design[0, :, self._n_free :] = self.controls
        return targets, design

    def _map_to_users_order(self, basis: list[Translog]) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and offset that give the coefficients for the user's order of inputs.

        There is an offset because homogeneity fixes another price's coefficients in that order.
        """
        users_order = np.argsort(self._input_order)
        reordered = np.array([translog.with_inputs(users_order).free() for translog in basis])
        at_zero, at_units = reordered[0], reordered[1:]

        matrix = np.eye(len(self.names))
        matrix[: self._n_free, : self._n_free] = (at_units - at_zero).T
        offset = np.zeros(len(self.names))
        offset[: self._n_free] = at_zero
        return matrix, offset

    def _orthonormalizer(self, design: np.ndarray, to_users: np.ndarray) -> np.ndarray:
        """The design's orthonormalizer, or an error that says which columns may be collinear."""
        try:
            return orthonormalizer(design, self.names)
        except InputError as error:
            problem = error.problem
        try:  # again, to name the coefficients as the user knows them
            orthonormalizer(design @ np.linalg.inv(to_users), self.names)
        except InputError as error:
            problem = error.problem

        is_in_translog = problem.startswith(tuple(self.names[: self._n_free]))
        if not is_in_translog:
            raise InputError(problem, "controls")
        roles = self.rows.roles
        trend = ", the trend" if self.has_trend else ""
        raise InputError(
            f"{problem.removesuffix(' Leave it out.')} Among the outputs "
            f"({listing(roles['outputs'])}){trend} and the ratios of the prices "
            f"({listing(roles['prices'])}), one is constant or collinear with the others in "
            "logs. Leave it out, or add data in which it varies."
        )

    def _concavity_planes(self, point: np.ndarray) -> Planes:
        """The planes that touch the limit of concavity near a search's whole point.

        Cost is concave at the centre if d'(beta_ww + s s' - diag(s)) d <= 0 for every d. That is
        convex in the coordinates, which start the point. Each eigenvector d gives a plane.
        """
        coordinates = point[: len(self.names)]
        shares = self._central_offset + self._to_central_shares @ coordinates
        curvature = self._to_ww @ coordinates + np.outer(shares, shares) - np.diag(shares)
        eigenvalues, eigenvectors = np.linalg.eigh(curvature)

        # Each eigenvalue's derivatives in the coordinates, through beta_ww and through the shares.
        slopes = np.einsum("ad,bd,abk->dk", eigenvectors, eigenvectors, self._to_ww)
        by_shares = 2 * (shares @ eigenvectors) * eigenvectors - eigenvectors**2
        slopes += by_shares.T @ self._to_central_shares

        normals = np.pad(-slopes, ((0, 0), (0, len(point) - len(coordinates))))
        return normals, eigenvalues - slopes @ coordinates + 2 * OVERSTEP


def _trend(times: np.ndarray) -> np.ndarray:
    """The time since the first period."""
    if len(np.unique(times)) < 3:
        raise InputError(
            "a trend and its square need at least 3 periods. Leave this out, and put the period "
            "among the controls.",
            "time",
        )
    return times - times.min()


def _controls(rows: Rows) -> tuple[np.ndarray, list[str]]:
    """The controls' columns and their names, without the intercept."""
    if not (rows.table and rows.controls):
        return np.empty((len(rows.numbers), 0)), []
    matrix, names = rows.table.matrix(rows.controls, "controls")
    if not names or names[0] != "Intercept":
        raise InputError("the cost function always has an intercept. Do not remove it.", "controls")
    for name in names:
        if _PARAMETER.fullmatch(name):
            raise InputError(f"{name!r} is also a parameter's name. Rename it.", "controls")
    return matrix[:, 1:], names[1:]


def _least_and_actual_log_costs(
    rows: Rows, frontier: Translog, control_effects: np.ndarray, data: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """The frontier's log cost in new ``data``, and the actual one. ``rows`` are the fit's own."""
    shifters = logs_of_new_rows(data, rows.roles, "outputs")
    time = rows.labels.time
    if time and rows.table:
        data = columns.with_index_levels(data, time)
        columns.require(data, {"time": [time]})
        trend = _trend_of_new_rows(data[time], rows.table.labels[time], time)
        shifters = np.column_stack([shifters, trend])

    least = frontier.log_cost(shifters, logs_of_new_rows(data, rows.roles, "prices"))
    if rows.table and rows.controls:
        least += rows.table.matrix_for(data, rows.controls, "controls")[:, 1:] @ control_effects
    return least, response_of_new_rows(data, rows.roles, "total_cost")


def _trend_of_new_rows(periods: pd.Series, fitted_periods: pd.Series, column: str) -> np.ndarray:
    """The time from the fit's first period to each of ``periods``, or NaN where one is missing."""
    # Dates are placed by the step between them, so the fit's own periods must be among them.
    codes, distinct = pd.factorize(pd.Series([*periods, *pd.unique(fitted_periods)]))
    times = np.append(calendar(list(distinct), column), np.nan)[codes]  # a missing one's code is -1
    new_times, fitted_times = times[: len(periods)], times[len(periods) :]
    return new_times - fitted_times.min()
