"""The revised simplex method, for programs with a few rows and a column for each firm.

A program chooses weights z >= 0 and a factor t >= 0 to

    minimise  sign t + costs' A z   subject to   A z + t direction <= limits,

where A is ``columns``, and the last row may be an equation. The same code runs compiled on floats,
and in Python on arrays of fractions, so it must not bring in a float of its own.

With n columns and r rows, the variables are numbered as follows: the weights from 0, the factor n,
the rows' slacks from n + 1, and from n + 1 + r the artificial ones that start a violated row.
A *place* is a position in the basis. A sum's *magnitude* is the sum of its terms' sizes, and a sum
counts as 0 if it is below the tolerance times that.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

# The outcomes of a search.
OPTIMAL, INFEASIBLE, UNBOUNDED, UNFINISHED = range(4)
# After this many steps, Bland's (1977) rule takes over. It is slow, but cannot cycle.
GREEDY_STEPS = 100
# Rounding can defeat that rule, so a search in floats gives up after this many.
MOST_ROUNDED_STEPS = 400

# Both decorators leave a function as Python, and let compiled code call it too.
makes_arrays = register_jitable(error_model="numpy")
# Counting references to the arrays in each call would take longer than the arithmetic.
in_both_arithmetics = register_jitable(error_model="numpy", fastmath={"contract"}, _nrt=False)


class Program(NamedTuple):
    """The program that the module's docstring states. ``columns`` has a row for each constraint."""

    columns: np.ndarray
    limits: np.ndarray
    direction: np.ndarray
    costs: np.ndarray
    sign: int
    ends_in_equation: bool


class Basis(NamedTuple):
    """The basic variables with their values, the inverse of their columns, and the rows' prices.

    ``reduced_costs`` are those of the weights. The last two arrays are room to work in: a column,
    and the rates at which the basic variables fall as the entering one rises.
    """

    variables: np.ndarray
    values: np.ndarray
    inverse: np.ndarray
    prices: np.ndarray
    reduced_costs: np.ndarray
    column: np.ndarray
    rates: np.ndarray


@makes_arrays
def empty_basis(columns: np.ndarray) -> Basis:
    """A basis of zeros, which can serve each program on these columns in turn."""
    n_rows, n_columns = columns.shape
    return Basis(
        variables=np.zeros(n_rows, np.int64),
        values=np.zeros(n_rows, columns.dtype),
        inverse=np.zeros((n_rows, n_rows), columns.dtype),
        prices=np.zeros(n_rows, columns.dtype),
        reduced_costs=np.zeros(n_columns, columns.dtype),
        column=np.zeros(n_rows, columns.dtype),
        rates=np.zeros(n_rows, columns.dtype),
    )


@in_both_arithmetics
def solve(program: Program, basis: Basis, tolerance: Any) -> int:
    """Fill in the basis, and return the outcome. Fractions need a ``tolerance`` of 0.

    If the program is infeasible, the prices are those that show it.
    """
    _set_first_basis(program, basis)
    is_feasible = False
    n_steps = 0
    while tolerance == 0 or n_steps < MOST_ROUNDED_STEPS:
        is_feasible = is_feasible or _is_feasible(program, basis, tolerance)
        _set_prices(program, basis, is_feasible)
        is_greedy = n_steps < GREEDY_STEPS
        entering = _entering_variable(program, basis, is_feasible, is_greedy, tolerance)
        if entering < 0:
            return OPTIMAL if is_feasible else INFEASIBLE
        leaving = _leaving_place(program, basis, entering, is_feasible, tolerance)
        if leaving < 0:
            return UNBOUNDED
        _pivot(basis, entering, leaving)
        n_steps += 1
    return UNFINISHED


@in_both_arithmetics
def first_artificial(program: Program) -> int:
    """The number of the first artificial variable."""
    return int(program.columns.shape[1] + 1 + len(program.limits))


@in_both_arithmetics
def n_slacks(program: Program) -> int:
    """The number of slack variables, which is one for each row that is not an equation."""
    return len(program.limits) - 1 if program.ends_in_equation else len(program.limits)


@in_both_arithmetics
def fill_column(program: Program, variable: int, column: np.ndarray) -> None:
    """Write a variable's coefficient in each row into ``column``."""
    n_rows, n_columns = program.columns.shape
    for row in range(n_rows):
        if variable < n_columns:
            column[row] = program.columns[row, variable]
        elif variable == n_columns:
            column[row] = program.direction[row]
        elif variable == first_artificial(program) + row:
            column[row] = -1 if program.limits[row] < 0 else 1
        else:
            column[row] = 1 if variable == n_columns + 1 + row else 0


@in_both_arithmetics
def cost_of(program: Program, variable: int) -> Any:
    """A variable's coefficient in the objective."""
    n_rows, n_columns = program.columns.shape
    cost: Any = 0
    if variable == n_columns:
        cost += program.sign
    elif variable < n_columns:
        for row in range(n_rows):
            cost += program.costs[row] * program.columns[row, variable]
    return cost


@in_both_arithmetics
def _set_first_basis(program: Program, basis: Basis) -> None:
    """Start each row with its slack, or with an artificial variable if weights of 0 violate it."""
    n_rows, n_columns = program.columns.shape
    zero = 0 * program.limits[0]  # of the program's own type
    for row in range(n_rows):
        limit = program.limits[row]
        is_equation = row == n_slacks(program)
        if limit < 0 or is_equation:
            basis.variables[row] = first_artificial(program) + row
        else:
            basis.variables[row] = n_columns + 1 + row
        basis.values[row] = abs(limit)
        for other in range(n_rows):
            basis.inverse[row, other] = zero
        basis.inverse[row, row] += -1 if limit < 0 else 1


@in_both_arithmetics
def _is_feasible(program: Program, basis: Basis, tolerance: Any) -> bool:
    """Whether every artificial variable has left the basis, or fallen to 0."""
    for place in range(len(basis.variables)):
        row = basis.variables[place] - first_artificial(program)
        if row >= 0 and basis.values[place] > tolerance * abs(program.limits[row]):
            return False
    return True


@in_both_arithmetics
def _set_prices(program: Program, basis: Basis, is_feasible: bool) -> None:
    """Set each row's price, which is its multiplier in the dual program.

    Until the basis is feasible, the objective is the sum of the rows' relative violations.
    """
    n_rows = len(basis.prices)
    for row in range(n_rows):
        basis.prices[row] = 0
    for place in range(n_rows):
        variable = basis.variables[place]
        if is_feasible:
            cost = cost_of(program, variable)
        elif variable >= first_artificial(program):
            cost = 1 / abs(program.limits[variable - first_artificial(program)])
        else:
            continue
        if cost != 0:
            for row in range(n_rows):
                basis.prices[row] -= cost * basis.inverse[place, row]


@in_both_arithmetics
def _entering_variable(
    program: Program, basis: Basis, is_feasible: bool, is_greedy: bool, tolerance: Any
) -> int:
    """The variable to bring into the basis, or -1 if none lowers the objective.

    If ``is_greedy``, it is the one that lowers it fastest, and else the first that lowers it.
    """
    n_rows, n_columns = program.columns.shape
    best, best_cost = _entering_weight(program, basis, is_feasible, is_greedy, tolerance)

    factor_cost: Any = program.sign if is_feasible else 0
    magnitude = abs(factor_cost)
    for row in range(n_rows):
        factor_cost += basis.prices[row] * program.direction[row]
        magnitude += abs(basis.prices[row] * program.direction[row])
    is_preferred = factor_cost < best_cost if is_greedy else best < 0
    if is_preferred and factor_cost < -tolerance * magnitude:
        best = n_columns
        best_cost = factor_cost

    for row in range(n_slacks(program)):
        size = abs(program.limits[row]) + abs(program.direction[row])
        slack_cost = basis.prices[row] * (size if size != 0 else 1)
        is_preferred = slack_cost < best_cost if is_greedy else best < 0
        if is_preferred and slack_cost < -tolerance:
            best = n_columns + 1 + row
            best_cost = slack_cost
    return int(best)


@in_both_arithmetics
def _entering_weight(
    program: Program, basis: Basis, is_feasible: bool, is_greedy: bool, tolerance: Any
) -> tuple[int, Any]:
    """The weight that ``_entering_variable`` would choose among weights, and its reduced cost."""
    columns = program.columns
    reduced_costs = basis.reduced_costs
    charges = basis.column  # what a unit of each row costs, with its price
    n_rows, n_columns = columns.shape
    for row in range(n_rows):
        charges[row] = basis.prices[row] + (program.costs[row] if is_feasible else 0)
    for firm in range(n_columns):
        reduced_costs[firm] = 0
    for row in range(n_rows):
        charge = charges[row]
        if charge != 0:
            for firm in range(n_columns):
                reduced_costs[firm] += charge * columns[row, firm]

    best = -1
    best_cost = 0 * charges[0]  # of the program's own type
    for firm in range(n_columns):
        if reduced_costs[firm] < best_cost:
            magnitude: Any = 0
            for row in range(n_rows):
                magnitude += abs(charges[row] * columns[row, firm])
            if reduced_costs[firm] < -tolerance * magnitude:
                best = firm
                best_cost = reduced_costs[firm]
                if not is_greedy:
                    break
    return best, best_cost


@in_both_arithmetics
def _leaving_place(
    program: Program, basis: Basis, entering: int, is_feasible: bool, tolerance: Any
) -> int:
    """The place of the variable that reaches 0 first as the entering one rises, or -1.

    Ties go to the variable with the lowest number. This also fills in the basis's ``rates``.
    """
    n_rows = len(basis.values)
    fill_column(program, entering, basis.column)
    best = -1
    best_step = 0 * basis.values[0]  # of the program's own type
    for place in range(n_rows):
        rate: Any = 0
        magnitude: Any = 0
        for row in range(n_rows):
            term = basis.inverse[place, row] * basis.column[row]
            rate += term
            magnitude += abs(term)
        if abs(rate) <= tolerance * magnitude:
            rate = 0
        basis.rates[place] = rate

        variable = basis.variables[place]
        if rate != 0 and is_feasible and variable >= first_artificial(program):
            step = 0 * rate  # an artificial variable must stay at 0
        elif rate > 0:
            step = max(basis.values[place], 0) / rate
        else:
            continue
        if best < 0 or step < best_step or (step == best_step and variable < basis.variables[best]):
            best = place
            best_step = step
    return best


@in_both_arithmetics
def _pivot(basis: Basis, entering: int, leaving: int) -> None:
    """Put the entering variable in the place ``leaving``, and update the values and the inverse."""
    inverse, values, rates = basis.inverse, basis.values, basis.rates
    n_rows = len(values)
    scale = 1 / rates[leaving]
    values[leaving] *= scale
    for row in range(n_rows):
        inverse[leaving, row] *= scale
    for place in range(n_rows):
        if place != leaving and rates[place] != 0:
            values[place] -= rates[place] * values[leaving]
            for row in range(n_rows):
                inverse[place, row] -= rates[place] * inverse[leaving, row]
    basis.variables[leaving] = entering
