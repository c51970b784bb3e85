"""A translog cost equation and its share equations, built from a user's columns."""

import functools
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from dgp.translog import Translog, coefficient_names
from simlab.data import columns
from simlab.data.periods import calendar
from simlab.estimate.fitted import Fitted
from simlab.families.cost_systems.equations import Equations, Rows, logs_of_others
from simlab.families.cost_systems.roles import shares_of
from simlab.numerics.least_squares import orthonormalizer
from simlab.numerics.steps import OVERSTEP, Planes

# The names that the systems give their own parameters, which no control may share.
_PARAMETER = re.compile(r"beta_(0|(t|[yw]\d+)+)|sigma_[uv]|(sigma|rho)_(xi|nu|e)\d*|theta_\d+")


class CostSystem(Equations):
    """The equations of Ryu's eq. 1.2.1: log cost first, then every share but the first.

    Inputs 2 to J are held in the order of their mean shares, so that no search depends on the order
    in which they were named. ``shifters`` are the log outputs, then the trend if there is one.
    """

    def __init__(self, rows: Rows) -> None:
        roles, has_trend = rows.roles, rows.labels.time is not None
        self.n_outputs, n_inputs = len(roles["outputs"]), len(roles["prices"])
        self.rows, self.names = rows, coefficient_names(self.n_outputs, n_inputs, has_trend)
        self._n_translog = len(self.names)
        rows.require(len(self.names) + n_inputs**2 + 2)
        self.log_cost, self.shifters = rows.logs("total_cost")[:, 0], rows.logs("outputs")
        log_prices, shares = rows.logs("prices"), shares_of(rows)
        if has_trend:
            self.shifters = np.column_stack([self.shifters, _trend(rows.times())])
        self.order = np.argsort(-shares[:, 1:].mean(axis=0), kind="stable")
        self._inputs = np.r_[0, 1 + self.order]
        self.log_prices, self.shares = log_prices[:, self._inputs], shares[:, self._inputs]
        self.controls, control_names = _controls(rows)
        self.names = self.names + control_names
        self.slopes, self.control_names = self.names[1:], control_names
        rows.require(len(self.names) + n_inputs**2 + 2)

        units = np.eye(self._n_translog + 1, self._n_translog, -1)
        basis = [Translog.from_free(unit, self.shifters.shape[1], n_inputs) for unit in units]
        at = self.shifters, self.log_prices
        fitted = np.array([[f.log_cost(*at), *f.shares(*at).T[1:]] for f in basis])
        self.targets = np.vstack([self.log_cost, self.shares.T[1:]]) - fitted[0]
        design = np.zeros((n_inputs, len(shares), len(self.names)))
        design[..., : self._n_translog] = (fitted[1:] - fitted[0]).transpose(1, 2, 0)
        design[0, :, self._n_translog :] = self.controls

        # Homogeneity fixes another price's coefficients in the user's order, so the map is affine.
        as_named = np.array([f.with_inputs(np.argsort(self._inputs)).free() for f in basis])
        renaming, self._offset = np.eye(len(self.names)), np.zeros(len(self.names))
        renaming[: self._n_translog, : self._n_translog] = (as_named[1:] - as_named[0]).T
        self._offset[: self._n_translog] = as_named[0]
        self._to_free = self._orthonormalizer(design.reshape(-1, len(self.names)), renaming)
        self._to_free /= self._to_free[0, 0]
        self.design, self.to_coefficients = design @ self._to_free, renaming @ self._to_free

        to_translog, centre = self._to_free[: self._n_translog], self.centre()
        bends = np.array([f.ww[1:, 1:] for f in basis[1:]])
        self._to_bends = np.tensordot(bends, to_translog, (0, 0))
        # From the coordinates to the upper triangle of beta_ww without the first input.
        self.to_curvature = self._to_bends[np.triu_indices(n_inputs - 1)]
        central = np.array([f.shares(*centre)[0, 1:] for f in basis])
        self._central_shares = central[0], (central[1:] - central[0]).T @ to_translog

    def coefficients(self, coordinates: np.ndarray) -> np.ndarray:
        return self.to_coefficients @ coordinates + self._offset

    def frontier(self, coordinates: np.ndarray) -> Translog:
        """The cost function at these coordinates, without the controls."""
        free = self._to_free[: self._n_translog] @ coordinates
        return Translog.from_free(free, self.shifters.shape[1], len(self._inputs))

    def as_named(self, coefficients: np.ndarray) -> Translog:
        """The cost function with the inputs in the user's order."""
        free = coefficients[: self._n_translog]
        return Translog.from_free(free, self.shifters.shape[1], len(self._inputs))

    def centre(self, as_named: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The means of the shifters and of the log prices, each as one row."""
        order = np.argsort(self._inputs) if as_named else slice(None)
        return self.shifters.mean(axis=0)[None], self.log_prices.mean(axis=0)[None, order]

    def concavity(self) -> tuple[Callable[[np.ndarray], Planes], str]:
        """The restriction that cost is concave in prices at the centre."""
        return self._concavity_planes, "concavity binds"

    def _concavity_planes(self, point: np.ndarray) -> Planes:
        """Cost is concave at the centre if d'(beta_ww + s s' - diag(s)) d <= 0 for every d.

        That is convex in the coordinates, which start the point. Each eigenvector gives a plane.
        """
        coordinates, (base, to_shares) = point[: len(self.names)], self._central_shares
        shares = base + to_shares @ coordinates
        matrix = self._to_bends @ coordinates + np.outer(shares, shares) - np.diag(shares)
        values, vectors = np.linalg.eigh(matrix)
        slopes = np.einsum("ad,bd,abk->dk", vectors, vectors, self._to_bends)
        slopes += (2 * (shares @ vectors) * vectors - vectors**2).T @ to_shares
        normals = np.pad(-slopes, ((0, 0), (0, len(point) - len(coordinates))))
        return normals, values - slopes @ coordinates + 2 * OVERSTEP

    def fitted(self, coordinates: np.ndarray) -> Fitted:
        """The log of the least cost, for these firms and for others."""
        rows, coefficients = self.rows, self.coefficients(coordinates)
        parts = self.as_named(coefficients), coefficients[self._n_translog :]
        values = self.log_cost - self.residuals(coordinates)[0]
        extension = functools.partial(_log_costs, rows, *parts)
        return Fitted(rows.data, rows.kept, self.log_cost, values, rows.panel, extension)

    def exact_fit(self) -> str:
        return (
            "the translog fits cost or a share exactly, so the likelihood has no maximum. Check "
            "that no share is constant or computed from the other columns."
        )

    def _orthonormalizer(self, design: np.ndarray, renaming: np.ndarray) -> np.ndarray:
        try:
            return orthonormalizer(design, self.names)
        except InputError as error:
            problem = error.problem
        try:  # to name the coefficients as the user knows them
            orthonormalizer(design @ np.linalg.inv(renaming), self.names)
        except InputError as error:
            problem = error.problem
        if not problem.startswith(tuple(self.names[: self._n_translog])):
            raise InputError(problem, "controls")
        roles, trend = self.rows.roles, ", the trend" * (self.rows.labels.time is not None)
        raise InputError(
            f"{problem.removesuffix(' Leave it out.')} Among the outputs "
            f"({listing(roles['outputs'])}){trend} and the ratios of the prices "
            f"({listing(roles['prices'])}), one is constant or collinear with the others in "
            "logs. Leave it out, or add data in which it varies."
        )


def _trend(times: np.ndarray) -> np.ndarray:
    if len(np.unique(times)) < 3:
        raise InputError(
            "a trend and its square need at least 3 periods. Leave this out, and put the period "
            "among the controls.",
            "time",
        )
    return times - times.min()


def _controls(rows: Rows) -> tuple[np.ndarray, list[str]]:
    if not (rows.table and rows.controls):
        return np.empty((len(rows.numbers), 0)), []
    matrix, names = rows.table.matrix(rows.controls, "controls")
    if names[:1] != ["Intercept"]:
        raise InputError("the cost function always has an intercept. Do not remove it.", "controls")
    for name in names:
        if _PARAMETER.fullmatch(name):
            raise InputError(f"{name!r} is also a parameter's name. Rename it.", "controls")
    return matrix[:, 1:], names[1:]


def _log_costs(
    rows: Rows, frontier: Translog, effects: np.ndarray, data: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    logs = functools.partial(logs_of_others, data, rows.roles)
    shifters, time = logs("outputs"), rows.labels.time
    if time and rows.table:
        data = columns.with_index_levels(data, time)
        columns.require(data, {"time": [time]})
        # Dates are placed by the step between them, so the fit's own periods must be among them.
        codes, periods = pd.factorize(pd.Series([*data[time], *pd.unique(rows.table.labels[time])]))
        times = np.append(calendar(list(periods), time), np.nan)[codes]
        shifters = np.column_stack([shifters, times[: len(data)] - times[len(data) :].min()])
    least = frontier.log_cost(shifters, logs("prices"))
    if rows.table and rows.controls:
        least += rows.table.matrix_for(data, rows.controls, "controls")[:, 1:] @ effects
    observed = logs("total_cost")[:, 0] if rows.roles["total_cost"][0] in data else np.nan
    return least, np.broadcast_to(observed, least.shape)
