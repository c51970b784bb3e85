"""The hull around some firms, and the programs that measure other points against it.

A point is a row of quantities: those to cut (inputs and bad outputs), then the outputs. It is in
the hull if some weighted sum of the firms uses no more and makes no less (Banker et al. 1984).
"""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from simlab.families.hulls.programs import Batch, Solutions, solve_all

Returns = Literal["crs", "vrs", "nirs", "ndrs"]
Orientation = Literal["input", "output"]

# Each firm's entry in the last row, which holds the sum of the weights at 1, or on one side of it.
_SUM_ROW = {"crs": [], "vrs": [1.0], "nirs": [1.0], "ndrs": [-1.0]}
# Firms are first screened in groups of this size, and then in groups that are so much larger.
FIRST_GROUP, GROWTH = 150, 4
# A firm that can improve on everything by this share shapes no part of the hull.
CLEARLY_INSIDE = 1e-6


@dataclass(frozen=True)
class Hull:
    """Only the ``members`` among the rows of ``quantities`` make the hull."""

    quantities: np.ndarray
    n_inputs: int
    n_outputs: int
    returns: Returns
    members: np.ndarray

    @classmethod
    def around(
        cls, quantities: np.ndarray, n_inputs: int, n_outputs: int, returns: Returns
    ) -> Self:
        """The hull of all the rows. Firms that are inside a group's hull are set aside at once."""
        hull = cls(quantities, n_inputs, n_outputs, returns, np.arange(len(quantities)))
        group_size = FIRST_GROUP
        while len(hull.members) > 2 * group_size:
            groups = np.array_split(hull.members, len(hull.members) // group_size)
            hull = hull.of(np.concatenate([hull.of(group)._outer_members() for group in groups]))
            group_size *= GROWTH
        return hull

    def of(self, members: np.ndarray) -> Self:
        """The hull of other rows."""
        return replace(self, members=members)

    @property
    def signs(self) -> np.ndarray:
        """1 for each quantity of which less is better, and -1 for the outputs."""
        n_to_cut = self.quantities.shape[1] - self.n_outputs
        return np.repeat([1.0, -1.0], [n_to_cut, self.n_outputs])

    def is_moved(self, orientation: Orientation) -> np.ndarray:
        """Marks the quantities that a radial measure scales."""
        if orientation == "input":
            return np.arange(self.quantities.shape[1]) < self.n_inputs
        return self.signs < 0

    def radial(self, rows: np.ndarray, orientation: Orientation) -> Solutions:
        """The least factor on the inputs, or the largest on the outputs (Farrell 1957)."""
        points, is_moved = self.quantities[rows] * self.signs, self.is_moved(orientation)
        return self._solve(
            limits=points * ~is_moved,
            directions=-points * is_moved,
            sign=1 if orientation == "input" else -1,
            own_rows=rows,
            own_factor=1.0,
        )

    def directional(self, rows: np.ndarray, directions: np.ndarray) -> Solutions:
        """How many steps of this size each row can cut and raise (Chambers et al. 1996)."""
        points = self.quantities[rows] * self.signs
        return self._solve(limits=points, directions=directions, sign=-1, own_rows=rows)

    def cheapest(self, bounds: np.ndarray, costs: np.ndarray, rows: np.ndarray) -> Solutions:
        """The point of the hull that is no worse than ``bounds``, and has the least cost.

        A negative cost is a gain. Each of the ``rows`` is the firm whose program it is.
        """
        limits = bounds * self.signs
        is_own_feasible = (self.quantities[rows] * self.signs <= limits).all(axis=1)
        return self._solve(
            limits=limits,
            directions=np.zeros_like(limits),
            sign=0,
            own_rows=np.where(is_own_feasible, rows, -1),
            costs=costs * self.signs,
        )

    def points_of(self, solutions: Solutions) -> np.ndarray:
        """The quantities that each solution's peers add up to."""
        return np.einsum("rp,rpq->rq", solutions.weights, self.quantities[solutions.peers])

    def _outer_members(self) -> np.ndarray:
        steps = self.directional(self.members, np.abs(self.quantities[self.members])).factors
        return self.members[~(np.isfinite(steps) & (steps > CLEARLY_INSIDE))]

    def _solve(
        self,
        *,
        limits: np.ndarray,
        directions: np.ndarray,
        sign: int,
        own_rows: np.ndarray,
        own_factor: float = 0.0,
        costs: np.ndarray | None = None,
    ) -> Solutions:
        """Add the row of the weights' sum. The peers that are returned are rows of the data."""
        sum_row = np.array(_SUM_ROW[self.returns])
        columns = _with_entries(self.quantities[self.members] * self.signs, sum_row)
        is_sum_bounded = self.returns in ("vrs", "nirs")
        column_of_row = np.full(len(self.quantities) + 1, -1)  # the last is that of row -1
        column_of_row[self.members] = np.arange(len(self.members))
        batch = Batch(
            columns=np.ascontiguousarray(columns.T),
            limits=_with_entries(limits, sum_row),
            directions=_with_entries(directions, 0 * sum_row),
            costs=_with_entries(np.zeros_like(limits) if costs is None else costs, 0 * sum_row),
            own=column_of_row[own_rows],
            own_factor=own_factor,
            sign=sign,
            ends_in_equation=self.returns == "vrs",
            bounding_rows=np.array([limits.shape[1]] if is_sum_bounded else range(self.n_inputs)),
        )
        solutions = solve_all(batch)
        peers = np.where(solutions.peers < 0, -1, self.members[solutions.peers])
        return replace(solutions, peers=peers)


def efficiency_of(factors: np.ndarray, orientation: Orientation) -> np.ndarray:
    """A radial factor on the scale where 1 is on the hull, and less is inside it."""
    with np.errstate(divide="ignore"):
        return factors if orientation == "input" else 1 / factors


def _with_entries(rows: np.ndarray, entries: np.ndarray) -> np.ndarray:
    result = np.empty((len(rows), rows.shape[1] + len(entries)))
    result[:, : rows.shape[1]], result[:, rows.shape[1] :] = rows, entries
    return result
