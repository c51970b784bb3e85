"""The instruments for the translog's terms that hold a ratio of outputs, and so are endogenous.

The translog's *variables* are the log output ratios, the log inputs and time, in that order.
"""

import numpy as np

from dgp.errors import InputError
from dgp.parts import distance_translog as translog
from dgp.parts.productivity import Steps
from simlab.families.distance_functions import Quantities
from simlab.numerics.two_stage import NamedColumns


def lagged_instruments(
    quantities: Quantities, centred_variables: np.ndarray, term_names: list[str]
) -> NamedColumns:
    """The translog's terms, with each that holds a ratio replaced by its value a period before.

    Unless the variables were centred, the lagged products would depend on their units.
    """
    terms = translog.terms(centred_variables)
    lagged_terms = Steps(quantities.calendar.earlier()).before(terms)
    is_endogenous = np.array([name.startswith("beta_y") for name in term_names])
    labels = [
        f"the lag of {name}" if is_lagged else name
        for name, is_lagged in zip(term_names, is_endogenous, strict=True)
    ]
    return np.where(is_endogenous, lagged_terms, terms), labels


def outside_instruments(
    quantities: Quantities, variables: np.ndarray, variable_names: list[str]
) -> NamedColumns:
    """The translog's terms, with the user's columns, if there are any, in place of the ratios."""
    names = quantities.roles["instruments"]
    if not names:
        return translog.terms(variables), translog.term_names(variable_names)

    n_ratios = quantities.outputs.shape[1] - 1
    if len(names) < n_ratios or not n_ratios:
        problem = f"name a column for each output but the first: {n_ratios}, not {len(names)}."
        raise InputError(problem, "instruments")
    columns = quantities.columns_of("instruments")
    for name, column in zip(names, columns.T, strict=True):
        if len(np.unique(column)) < 3:
            problem = f"{name!r} has under 3 values, so it cannot stand in for a ratio's square."
            raise InputError(f"{problem} Name one that varies more.", "instruments")

    terms = translog.terms(np.c_[columns - columns.mean(axis=0), variables[:, n_ratios:]])
    bracketed_names = [f"[{name}]" for name in names]
    labels = translog.term_names([*bracketed_names, *variable_names[n_ratios:]])
    return terms, [label.replace("beta_[", "the instrument [") for label in labels]
