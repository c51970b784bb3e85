"""Tests of selection and of serial correlation that survive the removal of firms' own terms."""

import math

import numpy as np

from dgp.errors import InputError
from simlab.data.panel import Calendar
from simlab.families.firm_effects import WithinIV
from simlab.inference.moment_tests import wald
from simlab.numerics.two_stage import NamedColumns

# A firm with one degree of freedom has an excess of exactly 0, and tells nothing. If the firms'
# excesses come to less than this share of the squared residuals, they are all such rounding.
_NEGLIGIBLE_EXCESS = 1e-9


def selection_test(
    fit: WithinIV, y: np.ndarray, x: np.ndarray, instruments: NamedColumns, calendar: Calendar
) -> float:
    """The p-value for indicators of a firm's first row after entry and its last before exit.

    It is NaN if too few firms enter or leave. The paper's own regressor, the count of remaining
    periods, is a firm's constant less the trend, and so vanishes.
    """
    position, panel = calendar.position, fit.terms.panel
    events = {
        "entry": (calendar.earlier(1) < 0) & (position > position.min()),
        "exit": (calendar.earlier(-1) < 0) & (position < position.max()),
    }
    n_firms_with = {
        name: np.count_nonzero(panel.sums(rows.astype(float))) for name, rows in events.items()
    }
    tested = [name for name, n_firms in n_firms_with.items() if n_firms > 1]
    if not tested:
        return math.nan

    indicators = np.column_stack([events[name] for name in tested])
    z, instrument_names = instruments
    all_regressors = np.c_[x, indicators], [*fit.names, *tested]
    all_instruments = np.c_[z, indicators], [*instrument_names, *tested]
    try:
        extended = WithinIV(fit.terms, y, all_regressors, all_instruments)
    except InputError:  # the events coincide with the terms in time
        return math.nan

    # Only firms that enter or leave inform the test, so they set its degrees of freedom.
    n_informative = int(min(n_firms_with[name] for name in tested))
    added = slice(len(fit.names), None)
    _, p_value = wald(extended.coefficients[added], extended.influence[:, added], n_informative)
    return p_value


def serial_correlation_test(fit: WithinIV, calendar: Calendar) -> tuple[float, float]:
    """The residuals' excess first-order autocorrelation, and its p-value.

    Removing a firm's terms with the matrix M makes independent errors look negatively correlated:
    E[e_t e_t-1] = sigma^2 M_t,t-1. Each firm's sum of products is centred on that.
    """
    panel, basis, residuals = fit.terms.panel, fit.terms.basis, fit.residuals
    earlier_row, later_row = calendar.earlier(1), calendar.earlier(-1)
    has_earlier, has_later = earlier_row >= 0, later_row >= 0
    induced_correlations = -panel.sums(has_earlier * (basis * basis[earlier_row]).sum(axis=1))
    induced_correlations /= panel.sizes - basis.shape[1]

    # A firm's excess is a quadratic form e'Ae in its residuals, of which this is Ae.
    half_gradient = (has_earlier * residuals[earlier_row] + has_later * residuals[later_row]) / 2
    half_gradient -= induced_correlations[panel.firm] * residuals
    excesses = panel.sums(half_gradient * residuals)
    ssr = float(residuals @ residuals)
    if not np.abs(excesses).sum() > _NEGLIGIBLE_EXCESS * ssr:
        return math.nan, math.nan

    # A firm adds to the error by its own excess, and through the estimated slopes.
    centred_excesses = excesses - excesses.sum() * panel.sizes / len(residuals)
    influence = centred_excesses - 2 * fit.influence @ (half_gradient @ fit.x)
    autocorrelation = excesses.sum() / ssr
    _, p_value = wald(np.array([autocorrelation]), influence[:, None] / ssr, panel.n_firms)
    return autocorrelation, p_value
