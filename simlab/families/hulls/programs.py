"""Solves many programs on one set of columns, and returns no answer that is not proved.

Each is solved in floats, and its minimum is bounded from both sides. If the bounds are not close,
it is solved again in exact fractions. The module ``simplex`` states the form of a program.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from simlab.families.hulls import proofs, simplex
from simlab.families.hulls.simplex import Basis, Program
from simlab.numerics.disk_cache import cached
from simlab.numerics.long_vectors import exported

# The bounds must be this close, relative to the size of the objective. It is the accuracy that the
# manual promises.
GAP = 1e-9
# The search in floats takes a sum for 0 if it is below this share of its terms, as rounding may be.
TOLERANCE = 1e-11
# The exact search takes in only this many more columns at a time, since fractions are slow.
COLUMNS_ADDED = 8

_as_fractions: Any = np.frompyfunc(Fraction, 1, 1)


class Batch(NamedTuple):
    """Programs that share their ``columns``. The next four arrays have a row for each program.

    ``evaluated_columns`` has the column of the firm that each program measures, or -1. That column
    is feasible with a weight of 1 and the ``neutral_factor``, which leaves the firm where it is.
    ``bounding_rows`` are the constraints that limit the weights, as ``proofs.lower_bound`` needs.
    """

    columns: np.ndarray
    limits: np.ndarray
    directions: np.ndarray
    costs: np.ndarray
    evaluated_columns: np.ndarray
    neutral_factor: float
    sign: int
    ends_in_equation: bool
    bounding_rows: np.ndarray


@dataclass(frozen=True)
class Solutions:
    """The solutions of a batch, with a row of each array for each program.

    A program's factor is NaN if it is infeasible, and infinite if nothing bounds it. A row of
    ``peers`` has the columns that have ``weights``, and -1 in its other places. ``is_unique`` marks
    the programs in which no other weights are optimal, as far as that was proved.
    """

    factors: np.ndarray
    peers: np.ndarray
    weights: np.ndarray
    is_unique: np.ndarray


def solve_all(batch: Batch) -> Solutions:
    """Solve every program of a batch, to within ``GAP`` of its exact minimum."""
    n_programs = len(batch.limits)
    factors = np.zeros(n_programs)
    peers = np.full(batch.limits.shape, -1)
    weights = np.zeros(batch.limits.shape)
    is_unique = np.zeros(n_programs, bool)
    is_proved = np.zeros(n_programs, bool)
    _solve_in_floats(batch, factors, peers, weights, is_unique, is_proved)

    for index in np.flatnonzero(~is_proved):
        # The exact search starts from the peers in floats. Column 0 ensures that it has some.
        first_columns = {*peers[index].tolist(), int(batch.evaluated_columns[index]), 0} - {-1}
        outcome, basis, members = _solve_exactly(_program(batch, index), sorted(first_columns))
        factors[index] = _read_solution(basis, len(members), peers[index], weights[index])
        peers[index] = np.where(peers[index] < 0, -1, members[peers[index]])
        if outcome != simplex.OPTIMAL:
            factors[index] = math.nan if outcome == simplex.INFEASIBLE else math.inf
            peers[index] = -1
            weights[index] = 0.0
    return Solutions(factors, peers, weights, is_unique & is_proved)


@simplex.makes_arrays
def _program(batch: Batch, index: Any) -> Program:
    return Program(
        batch.columns,
        batch.limits[index],
        batch.directions[index],
        batch.costs[index],
        batch.sign,
        batch.ends_in_equation,
    )


@simplex.in_both_arithmetics
def _read_solution(basis: Basis, n_columns: int, peers: np.ndarray, weights: np.ndarray) -> float:
    """Write the basis's peers and their weights into the two arrays, and return its factor."""
    factor = 0.0
    for place in range(len(peers)):
        variable = basis.variables[place]
        value = float(basis.values[place])
        is_weight = variable < n_columns
        peers[place] = variable if is_weight else -1
        weights[place] = value if is_weight else 0.0
        if variable == n_columns:
            factor = value
    return factor


@exported
def _solve_in_floats(
    batch: Batch,
    factors: np.ndarray,
    peers: np.ndarray,
    weights: np.ndarray,
    is_unique: np.ndarray,
    is_proved: np.ndarray,
) -> None:
    """Fill in the arrays for each program, and mark those whose bounds are within ``GAP``."""
    basis = simplex.empty_basis(batch.columns)
    for index in range(len(factors)):
        program = _program(batch, index)
        outcome = simplex.solve(program, basis, TOLERANCE)
        factors[index] = _read_solution(basis, batch.columns.shape[1], peers[index], weights[index])
        if outcome != simplex.OPTIMAL:
            continue

        lower, is_unique[index] = proofs.lower_bound(
            program, basis, factors[index], batch.bounding_rows
        )
        magnitude = abs(lower) + (1.0 if batch.sign < 0 else 0.0)  # a largest factor may well be 0
        for row in range(len(program.limits)):
            magnitude += abs(program.costs[row] * program.limits[row])
        if not magnitude < math.inf:
            continue

        # If the firm itself is as good as the bound, it is its own peer, and needs no more proof.
        firm = batch.evaluated_columns[index]
        firm_objective = batch.sign * batch.neutral_factor + simplex.cost_of(program, max(firm, 0))
        if firm >= 0 and firm_objective - lower <= GAP * magnitude:
            is_proved[index] = True
            factors[index] = batch.neutral_factor
            peers[index] = -1
            peers[index, 0] = firm
            weights[index] = 0.0
            weights[index, 0] = 1.0
        else:
            is_proved[index] = proofs.upper_bound(program, basis) - lower <= GAP * magnitude


cached(_solve_in_floats, [simplex.__file__, proofs.__file__])


def _solve_exactly(program: Program, first_columns: list[int]) -> tuple[int, Basis, np.ndarray]:
    """The outcome in fractions, its basis, and the numbers of the columns that the basis refers to.

    Fractions are slow, so it starts with a few columns, and takes in those that would improve it.
    """
    members = np.array(first_columns)
    exact = program._replace(
        limits=_as_fractions(program.limits),
        direction=_as_fractions(program.direction),
        costs=_as_fractions(program.costs),
    )
    while True:
        exact = exact._replace(columns=_as_fractions(program.columns[:, members]))
        basis = simplex.empty_basis(exact.columns)
        outcome = simplex.solve(exact, basis, 0)
        if outcome == simplex.UNBOUNDED:
            return outcome, basis, members

        # While the program is infeasible, a column helps only by making it less so.
        charges = basis.prices + exact.costs if outcome == simplex.OPTIMAL else basis.prices
        new_members = _improving_columns(program.columns, charges)
        if not new_members:
            return outcome, basis, members
        members = np.r_[members, new_members]


def _improving_columns(columns: np.ndarray, charges: np.ndarray) -> list[int]:
    """Some columns whose exact reduced cost, ``charges @ column``, is negative.

    Floats rule out nearly all the others first.
    """
    rounded_charges = charges.astype(float)
    reduced_costs = rounded_charges @ columns
    magnitudes = np.abs(rounded_charges) @ np.abs(columns)
    doubtful = np.flatnonzero(~(reduced_costs >= TOLERANCE * magnitudes))

    improving = []
    for firm in doubtful[np.argsort(reduced_costs[doubtful])]:
        if charges @ _as_fractions(columns[:, firm]) < 0:
            improving.append(int(firm))
        if len(improving) == COLUMNS_ADDED:
            break
    return improving
