"""Bounds on a program's true minimum from a basis in floats, which allow for all rounding.

A tolerance is not enough. If outputs run from 0.000001 to millions, weights that miss a constraint
by one part in 10^14 can halve a score. So the upper bound needs weights that are provably feasible,
and the lower bound comes from the prices by weak duality.

A sum's *magnitude* is the sum of its terms' sizes, to which its rounding error is proportional.
"""

import math

import numpy as np

from simlab.families.hulls.simplex import (
    Basis,
    Program,
    cost_of,
    fill_column,
    first_artificial,
    n_slacks,
)
from simlab.numerics.long_vectors import compiled

# The relative rounding error of a sum, for each of its terms, with room to spare.
ROUNDING = 4e-16
# A reduced cost below this share of its terms may be 0, and then other weights may do as well.
NEAR_ZERO = 1e-7


@compiled
def upper_bound(program: Program, basis: Basis) -> float:
    """An upper bound from the objective at the basis, or infinity if that may be infeasible."""
    errors = _errors_of_values(program, basis)
    bound = 0.0
    for place, variable in enumerate(basis.variables):
        value, error = basis.values[place], errors[place]
        may_be_negative = not value >= error
        if may_be_negative or (variable >= first_artificial(program) and value > 0):
            return math.inf
        cost = cost_of(program, variable)
        bound += cost * value + abs(cost) * error
    return bound


@compiled
def _errors_of_values(program: Program, basis: Basis) -> np.ndarray:
    """How far each value can be from the exact solution of B values = limits.

    With R the computed inverse of the basic columns B, the error e solves
    e = R residual + (I - R B) e. So it is at most twice the first term if I - R B at least halves
    that term. If it does not, the errors are infinite.
    """
    n_rows = len(basis.values)
    rounding = ROUNDING * (n_rows + 1)
    matrix = np.empty((n_rows, n_rows))  # B, with a row for each basic variable
    for place in range(n_rows):
        fill_column(program, basis.variables[place], matrix[place])

    # Twice the first term, with the residual's own rounding added.
    errors = np.zeros(n_rows)
    for row in range(n_rows):
        residual = program.limits[row]
        magnitude = abs(program.limits[row])
        for place in range(n_rows):
            residual -= matrix[place, row] * basis.values[place]
            magnitude += abs(matrix[place, row] * basis.values[place])
        for place in range(n_rows):
            largest_residual = abs(residual) + rounding * magnitude
            errors[place] += 2 * abs(basis.inverse[place, row]) * largest_residual

    # Check that I - R B, whose entries are the defects, at least halves those errors.
    for place in range(n_rows):
        second_term = 0.0
        for other in range(n_rows):
            defect = 1.0 if place == other else 0.0
            magnitude = 0.0
            for row in range(n_rows):
                defect -= basis.inverse[place, row] * matrix[other, row]
                magnitude += abs(basis.inverse[place, row] * matrix[other, row])
            second_term += (abs(defect) + rounding * magnitude) * errors[other]
        if not second_term <= errors[place] / 2:
            return np.full(n_rows, math.inf)
    return errors


@compiled
def lower_bound(
    program: Program, basis: Basis, factor: float, bounding_rows: np.ndarray
) -> tuple[float, bool]:
    """A lower bound from the prices, and whether they show that no other weights are optimal.

    A reduced cost that may be negative lowers the bound by as much as its weight could be. The
    ``bounding_rows`` limit the weights: they have no negative entry, and together no empty column.
    """
    columns, prices = program.columns, basis.prices
    n_rows, n_columns = columns.shape
    rounding = ROUNDING * (n_rows + 1)

    # The dual objective, and the reduced cost of the factor.
    bound = 0.0
    factor_cost = float(program.sign)
    factor_magnitude = 1.0
    for row in range(n_rows):
        if row < n_slacks(program):
            prices[row] = max(prices[row], 0.0)
        priced_limit = prices[row] * program.limits[row]
        bound -= priced_limit + rounding * abs(priced_limit)
        factor_cost += prices[row] * program.direction[row]
        factor_magnitude += abs(prices[row] * program.direction[row])
    least_factor_cost = min(factor_cost - rounding * factor_magnitude, 0.0)
    bound += least_factor_cost * 2 * max(factor, abs(bound))

    reduced_costs = basis.reduced_costs
    magnitudes = np.zeros(n_columns)
    reduced_costs[:] = 0.0
    for row in range(n_rows):
        charge = prices[row] + program.costs[row]
        charge_magnitude = abs(prices[row]) + abs(program.costs[row])
        for firm in range(n_columns):
            reduced_costs[firm] += charge * columns[row, firm]
            magnitudes[firm] += charge_magnitude * abs(columns[row, firm])

    worst_loss = 0.0
    is_unique = _are_binding_rows_priced(program, basis, factor_magnitude)
    for firm in range(n_columns):
        if reduced_costs[firm] > NEAR_ZERO * magnitudes[firm]:
            continue
        is_unique = is_unique and _is_basic(basis, firm)
        loss = rounding * magnitudes[firm] - reduced_costs[firm]
        if not loss <= 0:  # a loss that is NaN leaves no bound
            share = _share_of_room(program, firm, factor, bounding_rows)
            worst_loss = max(worst_loss, loss / share) if loss > 0 else math.inf
    return bound - worst_loss, is_unique


@compiled
def _share_of_room(program: Program, firm: int, factor: float, bounding_rows: np.ndarray) -> float:
    """The mean share of the bounding rows' room that a weight of 1 on this firm takes up.

    All the weights together can take up no more than the whole.
    """
    share = 0.0
    for row in bounding_rows:
        room = program.limits[row] + 2 * factor * max(-program.direction[row], 0.0)
        if program.columns[row, firm] > 0:
            share += program.columns[row, firm] / room
    return share / len(bounding_rows)


@compiled
def _are_binding_rows_priced(program: Program, basis: Basis, magnitude: float) -> bool:
    """Whether each row that binds has a price, so that it binds in every solution."""
    for row in range(n_slacks(program)):
        size = abs(program.limits[row]) + abs(program.direction[row])
        is_priced = basis.prices[row] * size > NEAR_ZERO * magnitude
        slack_variable = program.columns.shape[1] + 1 + row
        if not (is_priced or _is_basic(basis, slack_variable)):
            return False
    return True


@compiled
def _is_basic(basis: Basis, variable: int) -> bool:
    for basic in basis.variables:  # noqa: SIM110, since numba has no any() of a generator
        if basic == variable:
            return True
    return False
