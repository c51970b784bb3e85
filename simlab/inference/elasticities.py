"""Elasticities and returns to scale, of any fit whose formula has translog(...).

They come from moving each column a little and evaluating the whole formula again. So they count
every term that has the column, such as its product with a trend, and any division of the response.
"""

import re
import warnings

import numpy as np

from dgp.errors import DataWarning
from simlab.data import formulas, translog
from simlab.data.columns import as_floats
from simlab.data.table import Table
from simlab.estimate import Estimate
from simlab.inference.statistics import add_by_row

STEP = 0.01


def add_elasticities(estimate: Estimate, formula: str, cost: bool) -> None:
    """A translog's elasticities are linear in the logs, so their mean is that at the mean logs."""
    fitted, formula = estimate._fitted, formulas.cut(formula, "|")[0]
    if not (fitted and fitted.extension and estimate._errors):
        return
    data, (response, regressors) = fitted.data[fitted.kept], formulas.split(formula)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the fit has given them
        table = Table(data, [("formula", response), ("formula", regressors)], {})
    names = table.matrix(regressors, "formula")[1]
    coefficients = np.array([estimate.params.get(name, 0.0) for name in names])
    placed = np.array([[name == other for other in estimate.params] for name in names], dtype=float)
    arguments = [
        formulas.parse(f"I({text})", "formula").variables for text in translog.arguments(formula)
    ]
    prices = {n for own in arguments if cost and set(own) & set(response.variables) for n in own}
    total, total_slopes = np.zeros(len(data)), np.zeros((len(data), len(estimate.params)))
    for column in dict.fromkeys(name for own in arguments for name in own):
        levels = as_floats(data[column])
        moved = [data.assign(**{column: levels * np.exp(step)}) for step in (STEP, -STEP)]
        left, right = (
            np.subtract(*(table.matrix_for(rows, side, "formula") for rows in moved)) / (2 * STEP)
            for side in (response, regressors)
        )
        values, slopes = right @ coefficients - left[:, 0], right @ placed
        add_by_row(estimate, f"elasticity[{column}]", values, slopes)
        if column not in prices:
            total, total_slopes = total + values, total_slopes + slopes
    if not re.search(r"\b(log|ln)\(", left_side := formulas.cut(formula, "~")[0].strip()):
        estimate.notes = [
            f"The elasticities take {left_side} to be a log already. If it is not, they are wrong: "
            f"write log({left_side}).",
            *estimate.notes,
        ]
    if translog.has_prices(formula) and not cost:
        estimate.notes = [
            "The formula has prices, but inefficiency was taken to lower the response, as it does "
            "revenue. If the response is a cost, this fit is wrong: set cost (--cost).",
            *estimate.notes,
        ]
    elif total.any() and (prices or not cost):
        add_by_row(estimate, "returns_to_scale", total, total_slopes, inverted=cost)
    elif cost and not prices:
        estimate.notes = [
            *estimate.notes,
            "For returns to scale, mark the prices, as in translog(y, prices(w1, w2, w3)).",
        ]
