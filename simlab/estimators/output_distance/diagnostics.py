"""Tests of selection and of serial correlation that survive the removal of firms' own terms."""

import math

import numpy as np

from dgp.errors import InputError
from simlab.data.panel import Calendar
from simlab.families.firm_effects import WithinIV
from simlab.inference.moment_tests import wald
from simlab.numerics.two_stage import Named


def selection_test(
    fit: WithinIV, y: np.ndarray, x: np.ndarray, instruments: Named, calendar: Calendar
) -> float:
    """The p-value for indicators of a firm's first row after entry and its last before exit.

    The paper's count of remaining periods is a firm's constant less the trend, and so vanishes.
    """
    position, panel = calendar.position, fit.terms.panel
    events = {
        "entry": (calendar.earlier(1) < 0) & (position > position.min()),
        "exit": (calendar.earlier(-1) < 0) & (position < position.max()),
    }
    counts = {name: np.count_nonzero(panel.sums(rows * 1.0)) for name, rows in events.items()}
    names = [name for name, count in counts.items() if count > 1]
    if not names:
        return math.nan
    added = np.column_stack([events[name] for name in names])
    wider = np.c_[instruments[0], added], [*instruments[1], *names]
    try:
        extended = WithinIV(fit.terms, y, (np.c_[x, added], [*fit.names, *names]), wider)
    except InputError:  # the events coincide with the terms in time
        return math.nan
    last = slice(-len(names), None)
    # Only firms that enter or leave inform the test, so they set its degrees of freedom.
    informative = int(min(counts[name] for name in names))
    return wald(extended.coefficients[last], extended.influence[:, last], informative)[1]


def serial_correlation_test(fit: WithinIV, calendar: Calendar) -> tuple[float, float]:
    """The residuals' excess first-order autocorrelation, and its p-value.

    Removing a firm's terms with the matrix M makes independent errors look negatively correlated:
    E[e_t e_t-1] = sigma^2 M_t,t-1. Each firm's sum of products is centred on that.
    """
    panel, basis, errors = fit.terms.panel, fit.terms.basis, fit.residuals
    earlier, later = calendar.earlier(1), calendar.earlier(-1)
    linked = earlier >= 0
    induced = -panel.sums(linked * (basis * basis[earlier]).sum(axis=1))
    induced /= panel.sizes - basis.shape[1]
    pull = (linked * errors[earlier] + (later >= 0) * errors[later]) / 2
    pull -= induced[panel.firm] * errors
    excess, ssr = panel.sums(pull * errors), float(errors @ errors)
    if not np.abs(excess).sum() > 1e-9 * ssr:  # one degree of freedom for each firm tells nothing
        return math.nan, math.nan
    parts = excess - excess.sum() * panel.sizes / len(errors) - 2 * fit.influence @ (pull @ fit.x)
    total = excess.sum() / ssr
    return total, wald(np.array([total]), parts[:, None] / ssr, panel.n_firms)[1]
