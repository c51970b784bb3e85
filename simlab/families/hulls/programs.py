"""Solves many programs on one set of columns, and returns no answer that is not proved.

Each is solved in floats, and its minimum is bounded from both sides. If the bounds are not close,
it is solved again in exact fractions.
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

# The bounds must be this close, relative to the size of the objective.
GAP = 1e-9
# The search in floats takes this share of a sum's terms for rounding.
TOLERANCE = 1e-11
# The exact search takes in this many more columns at a time.
COLUMNS_ADDED = 8

_as_fractions: Any = np.frompyfunc(Fraction, 1, 1)


class Batch(NamedTuple):
    """The programs of ``simplex``, with a row of the next four arrays for each.

    ``own`` has a column that is feasible with a weight of 1 and ``own_factor``, or -1.
    """

    columns: np.ndarray
    limits: np.ndarray
    directions: np.ndarray
    costs: np.ndarray
    own: np.ndarray
    own_factor: float
    sign: int
    ends_in_equation: bool
    bounding_rows: np.ndarray


@dataclass(frozen=True)
class Solutions:
    """A program without a solution has a factor of NaN, or of infinity if nothing bounds it.

    A row of ``peers`` has the columns with ``weights``, and -1 in its other places.
    """

    factors: np.ndarray
    peers: np.ndarray
    weights: np.ndarray
    is_unique: np.ndarray


def solve_all(batch: Batch) -> Solutions:
    """Every minimum is within ``GAP`` of the exact one."""
    count, shape = len(batch.limits), batch.limits.shape
    factors, peers, weights = np.zeros(count), np.full(shape, -1), np.zeros(shape)
    is_unique, is_proved = np.zeros(count, bool), np.zeros(count, bool)
    _solve_in_floats(batch, factors, peers, weights, is_unique, is_proved)
    for index in np.flatnonzero(~is_proved):
        program = _program(batch, index)
        first_columns = {*peers[index].tolist(), int(batch.own[index]), 0} - {-1}
        outcome, basis, members = _solve_exactly(program, sorted(first_columns))
        factors[index] = _read(basis, len(members), peers[index], weights[index])
        peers[index] = np.where(peers[index] < 0, -1, members[peers[index]])
        if outcome != simplex.OPTIMAL:
            factors[index] = math.nan if outcome == simplex.INFEASIBLE else math.inf
            peers[index], weights[index] = -1, 0.0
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
def _read(basis: Basis, n_columns: int, peers: np.ndarray, weights: np.ndarray) -> float:
    """Write the basis's peers and their weights, and return its factor."""
    factor = 0.0
    for place in range(len(peers)):
        variable, value = basis.variables[place], float(basis.values[place])
        peers[place] = variable if variable < n_columns else -1
        weights[place] = value if variable < n_columns else 0.0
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
    basis = simplex.empty_basis(batch.columns)
    for index in range(len(factors)):
        program, own = _program(batch, index), batch.own[index]
        outcome = simplex.solve(program, basis, TOLERANCE)
        factors[index] = _read(basis, batch.columns.shape[1], peers[index], weights[index])
        if outcome != simplex.OPTIMAL:
            continue
        lower, is_unique[index] = proofs.lower_bound(
            program, basis, factors[index], batch.bounding_rows
        )
        size = abs(lower) + (1.0 if batch.sign < 0 else 0.0)  # a largest factor may well be 0
        for row in range(len(program.limits)):
            size += abs(program.costs[row] * program.limits[row])
        if not size < math.inf:
            continue
        at_own = batch.sign * batch.own_factor + simplex.cost_of(program, max(own, 0))
        if own >= 0 and at_own - lower <= GAP * size:
            is_proved[index], factors[index] = True, batch.own_factor
            peers[index], weights[index] = -1, 0.0
            peers[index, 0], weights[index, 0] = own, 1.0
        else:
            is_proved[index] = proofs.upper_bound(program, basis) - lower <= GAP * size


cached(_solve_in_floats, [simplex.__file__, proofs.__file__])


def _solve_exactly(program: Program, first_columns: list[int]) -> tuple[int, Basis, np.ndarray]:
    """The outcome, and a basis that refers to the columns which are returned with it.

    Fractions are slow, so it starts with a few columns, and takes in those that would improve it.
    """
    members = np.array(first_columns)
    limits, direction, costs = map(
        _as_fractions, (program.limits, program.direction, program.costs)
    )
    while True:
        columns = _as_fractions(program.columns[:, members])
        exact = program._replace(columns=columns, limits=limits, direction=direction, costs=costs)
        basis = simplex.empty_basis(columns)
        outcome = simplex.solve(exact, basis, 0)
        if outcome == simplex.UNBOUNDED:
            return outcome, basis, members
        charges = basis.prices + costs if outcome == simplex.OPTIMAL else basis.prices
        if not (better := _improving(program.columns, charges)):
            return outcome, basis, members
        members = np.r_[members, better]


def _improving(columns: np.ndarray, charges: np.ndarray) -> list[int]:
    """Some columns whose exact reduced cost is negative. Floats rule out nearly all the others."""
    rounded = charges.astype(float)
    reduced, magnitudes = rounded @ columns, np.abs(rounded) @ np.abs(columns)
    doubtful = np.flatnonzero(~(reduced >= TOLERANCE * magnitudes))
    better = []
    for firm in doubtful[np.argsort(reduced[doubtful])]:
        if charges @ _as_fractions(columns[:, firm]) < 0:
            better.append(int(firm))
        if len(better) == COLUMNS_ADDED:
            break
    return better
