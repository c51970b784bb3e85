"""Radial scores in exact fractions, by a method that shares nothing with simlab's.

It solves the dual program, in prices, on a full tableau. To try many tables:

    python tests/exact_dea.py 1000
"""

import sys
from fractions import Fraction

import numpy as np
import pandas as pd

from simlab.estimators import dea

# The signs that the price of the weights' sum may have.
SIGNS = {"crs": [], "vrs": [1, -1], "nirs": [-1], "ndrs": [1]}


def largest(gains, rows, limits):
    """The maximum of gains'z with rows z <= limits and z >= 0, where no limit is negative."""
    size = len(gains)
    tableau = [
        [*row, limit] for row, limit in zip([*rows, [-g for g in gains]], [*limits, 0], strict=True)
    ]
    tableau = [list(map(Fraction, row)) for row in tableau]
    outside, inside = list(range(size)), list(range(size, size + len(rows)))
    while improving := [k for k in range(size) if tableau[-1][k] < 0]:
        column = min(improving, key=outside.__getitem__)
        binding = (i for i in range(len(rows)) if tableau[i][column] > 0)
        place = min(binding, key=lambda i: (tableau[i][-1] / tableau[i][column], inside[i]))
        pivot = tableau[place][column]
        tableau[place][column] = Fraction(1)
        tableau[place] = [value / pivot for value in tableau[place]]
        for i, row in enumerate(tableau):
            if i != place and (factor := row[column]):
                row[column] = Fraction(0)
                tableau[i] = [a - factor * b for a, b in zip(row, tableau[place], strict=True)]
        outside[column], inside[place] = inside[place], outside[column]
    return tableau[-1][-1]


def efficiency(inputs, outputs, firm, returns, orientation):
    """The firm's highest relative value, at prices that give no firm a profit."""
    signs = SIGNS[returns]
    rows = [[*y, *-x, *signs] for x, y in zip(inputs, outputs, strict=True)]
    x, y = inputs[firm], outputs[firm]
    if orientation == "input":
        gains, scale = [*y, *0 * x, *signs], [*0 * y, *x, *[0] * len(signs)]
    else:
        gains, scale = [*y, *0 * x, *[0] * len(signs)], [*0 * y, *x, *(-sign for sign in signs)]
    return float(largest(gains, [*rows, scale], [0] * len(rows) + [1]))


def awkward_table(rng):
    """With ties, zeros, duplicates, and values that span up to 14 orders of magnitude."""
    n_rows, n_inputs, n_outputs = rng.integers(5, 14), rng.integers(1, 4), rng.integers(1, 3)
    shape = n_rows, n_inputs + n_outputs
    values = [
        rng.integers(1, 5, shape).astype(float),
        10.0 ** rng.uniform(-7, 7, shape),
        np.where(rng.random(shape) < 0.2, 1e-7, rng.uniform(1e6, 1e7, shape).round(-5)),
    ][rng.integers(3)]
    for side in (values[:, :n_inputs], values[:, n_inputs:]):
        is_zero = rng.random(side.shape) < 0.15
        side[is_zero & ~is_zero.all(axis=1, keepdims=True)] = 0.0
    values[-1], values[-2] = values[0], 2 * values[1]
    return values[:, :n_inputs], values[:, n_inputs:]


def largest_error(seed):
    """Over the firms of one random table."""
    inputs, outputs = awkward_table(np.random.default_rng(seed))
    returns, orientation = list(SIGNS)[seed % 4], ("input", "output")[seed // 4 % 2]
    columns = {f"x{k}": x for k, x in enumerate(inputs.T, 1)}
    columns |= {f"y{k}": y for k, y in enumerate(outputs.T, 1)}
    fit = dea.fit(pd.DataFrame(columns), returns=returns, orientation=orientation)
    exact = [efficiency(inputs, outputs, k, returns, orientation) for k in range(len(inputs))]
    return float(np.abs(fit.units["efficiency"].to_numpy() / exact - 1).max())


if __name__ == "__main__":
    errors = [largest_error(seed) for seed in range(int(sys.argv[1]))]
    print(f"The largest relative error is {max(errors):.2g}, for seed {np.argmax(errors)}.")
