"""Works out formula functions that look across rows, such as lag(x), as new columns."""

import re
import warnings
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError
from simlab.data import formulas
from simlab.data.operators import find_calls, read_arguments
from simlab.data.table import Table

# Takes the first argument's values, NaN where missing, and the text of any further arguments.
Function = Callable[[np.ndarray, list[str]], np.ndarray]


def with_derived(
    data: pd.DataFrame, formula: str, functions: Mapping[str, Function]
) -> tuple[pd.DataFrame, str]:
    """Give each call to one of ``functions`` a column, and rewrite the formula to read that.

    The column is named as the call was written.
    """
    while calls := find_calls(formula, functions):
        call = calls[-1]  # the last has no other call inside it
        function_name = call["function"]
        arguments, call_end = read_arguments(formula, call)

        expression, *further_arguments = arguments
        column = functions[function_name](_evaluate(data, expression), further_arguments)
        column_name = f"{function_name}({', '.join(arguments)})".replace("`", "")
        data = data.assign(**{column_name: column})
        formula = f"{formula[: call.start()]}`{column_name}`{formula[call_end:]}"
    return data, formula


def _evaluate(data: pd.DataFrame, expression: str) -> np.ndarray:
    """The value of an expression in each row, or NaN where a column that it reads is missing."""
    if expression == "1":
        return np.ones(len(data))

    terms = formulas.parse(f"I({expression})", "formula", intercept=False)
    # The fit itself will warn of the missing values.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        table = Table(data, [("formula", terms)], {})
    matrix, _ = table.matrix(terms, "formula")
    if matrix.shape[1] != 1 or re.search(r"(?<![\w.])C\(", expression):
        raise InputError(
            f"{expression} is not one number in each row. Give a term that is.", "formula"
        )

    values = np.full(len(data), np.nan)
    values[table.kept] = matrix[:, 0]
    return values
