"""The hull around some firms, and the programs that measure other points against it.

A point is a row of quantities: those to cut (inputs and bad outputs), then the outputs. It is in
the hull if some weighted sum of the firms uses no more and makes no less (Banker et al. 1984).
The returns to scale say what the weights may add up to.
"""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from simlab.families.hulls.programs import Batch, Solutions, solve_all

Returns = Literal["crs", "vrs", "nirs", "ndrs"]
Orientation = Literal["input", "output"]

# A program's last row holds the sum of the weights at 1, or on one side of it. This is each firm's
# entry in that row, and also the row's limit. Constant returns have no such row.
_SUM_ROW = {"crs": [], "vrs": [1.0], "nirs": [1.0], "ndrs": [-1.0]}
# Small programs are quicker, so firms are first screened in groups of this size.
FIRST_GROUP = 150
# The firms that remain are screened in groups that are this many times larger in each round.
GROUP_GROWTH = 4
# A firm that can improve on everything by this share, which is far above the programs' error,
# shapes no part of the hull.
CLEARLY_INSIDE = 1e-6


@dataclass(frozen=True)
class Hull:
    """The hull of the rows of ``quantities`` whose numbers are in ``members``.

    Any row, member or not, can be measured against it.
    """

    quantities: np.ndarray
    n_inputs: int
    n_outputs: int
    returns: Returns
    members: np.ndarray

    @classmethod
    def around(
        cls, quantities: np.ndarray, n_inputs: int, n_outputs: int, returns: Returns
    ) -> Self:
        """The hull of all the rows. Firms that are inside a group's hull are not made members."""
        hull = cls(quantities, n_inputs, n_outputs, returns, np.arange(len(quantities)))
        group_size = FIRST_GROUP
        while len(hull.members) > 2 * group_size:
            groups = np.array_split(hull.members, len(hull.members) // group_size)
            outer_members = [hull.with_members(group)._outer_members() for group in groups]
            hull = hull.with_members(np.concatenate(outer_members))
            group_size *= GROUP_GROWTH
        return hull

    def with_members(self, members: np.ndarray) -> Self:
        """The hull of other rows of the same quantities."""
        return replace(self, members=members)

    @property
    def signs(self) -> np.ndarray:
        """1 for each quantity of which less is better, and -1 for the outputs."""
        n_to_cut = self.quantities.shape[1] - self.n_outputs
        return np.repeat([1.0, -1.0], [n_to_cut, self.n_outputs])

    def is_moved(self, orientation: Orientation) -> np.ndarray:
        """Mark the quantities that a radial measure scales."""
        if orientation == "input":
            return np.arange(self.quantities.shape[1]) < self.n_inputs
        return self.signs < 0

    def radial(self, rows: np.ndarray, orientation: Orientation) -> Solutions:
        """Each row's least factor on its inputs, or its largest on its outputs (Farrell 1957)."""
        points = self.quantities[rows] * self.signs
        is_moved = self.is_moved(orientation)
        return self._solve(
            limits=points * ~is_moved,
            directions=-points * is_moved,
            sign=1 if orientation == "input" else -1,
            evaluated_rows=rows,
            neutral_factor=1.0,
        )

    def directional(self, rows: np.ndarray, directions: np.ndarray) -> Solutions:
        """How many steps in its direction each row can cut and raise (Chambers et al. 1996)."""
        points = self.quantities[rows] * self.signs
        return self._solve(limits=points, directions=directions, sign=-1, evaluated_rows=rows)

    def cheapest(self, bounds: np.ndarray, costs: np.ndarray, rows: np.ndarray) -> Solutions:
        """For each row of ``bounds``, the hull's point of least cost that is no worse than it.

        A negative cost is a gain. Each of the ``rows`` is the firm whose program it is.
        """
        limits = bounds * self.signs
        is_firm_feasible = (self.quantities[rows] * self.signs <= limits).all(axis=1)
        return self._solve(
            limits=limits,
            directions=np.zeros_like(limits),
            sign=0,
            evaluated_rows=np.where(is_firm_feasible, rows, -1),
            costs=costs * self.signs,
        )

    def points_of(self, solutions: Solutions) -> np.ndarray:
        """The quantities that each solution's peers add up to."""
        return np.einsum("rp,rpq->rq", solutions.weights, self.quantities[solutions.peers])

    def _outer_members(self) -> np.ndarray:
        """The members that are not clearly inside the hull."""
        steps = self.directional(self.members, np.abs(self.quantities[self.members])).factors
        is_inside = np.isfinite(steps) & (steps > CLEARLY_INSIDE)
        return self.members[~is_inside]

    def _solve(
        self,
        *,
        limits: np.ndarray,
        directions: np.ndarray,
        sign: int,
        evaluated_rows: np.ndarray,
        neutral_factor: float = 0.0,
        costs: np.ndarray | None = None,
    ) -> Solutions:
        """Solve the programs that ``Batch`` describes, with the row of the weights' sum added.

        ``evaluated_rows`` has each program's firm, or -1 if that firm alone is not feasible. Both
        those and the peers that are returned are rows of ``quantities``.
        """
        if costs is None:
            costs = np.zeros_like(limits)
        sum_entry = np.array(_SUM_ROW[self.returns])
        columns = _with_last_entries(self.quantities[self.members] * self.signs, sum_entry)

        # The weights are bounded by their sum where that is at most 1, and else by the inputs.
        if self.returns in ("vrs", "nirs"):
            bounding_rows = np.array([limits.shape[1]])
        else:
            bounding_rows = np.arange(self.n_inputs)

        column_of_row = np.full(len(self.quantities) + 1, -1)  # the last is that of row -1
        column_of_row[self.members] = np.arange(len(self.members))
        batch = Batch(
            columns=np.ascontiguousarray(columns.T),
            limits=_with_last_entries(limits, sum_entry),
            directions=_with_last_entries(directions, 0 * sum_entry),
            costs=_with_last_entries(costs, 0 * sum_entry),
            evaluated_columns=column_of_row[evaluated_rows],
            neutral_factor=neutral_factor,
            sign=sign,
            ends_in_equation=self.returns == "vrs",
            bounding_rows=bounding_rows,
        )
        solutions = solve_all(batch)
        peers = np.where(solutions.peers < 0, -1, self.members[solutions.peers])
        return replace(solutions, peers=peers)


def efficiency_of(factors: np.ndarray, orientation: Orientation) -> np.ndarray:
    """Radial factors on the scale where 1 is on the hull, and less is inside it."""
    if orientation == "input":
        return factors
    with np.errstate(divide="ignore"):
        return 1 / factors


def _with_last_entries(rows: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """A matrix with the same entries appended to each of its rows."""
    n_columns = rows.shape[1]
    widened = np.empty((len(rows), n_columns + len(entries)))
    widened[:, :n_columns] = rows
    widened[:, n_columns:] = entries
    return widened
