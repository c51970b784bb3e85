"""What a fit's table says: each parameter's error, test and interval, and how they were made.

No p-value is shown that disagrees with the interval beside it. ``display`` lays the table out.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from dgp.errors import InputError
from simlab.estimate.display import Coefficient
from simlab.estimate.equality import is_equal
from simlab.estimate.errors import Interval
from simlab.estimate.functions import Linear
from simlab.estimate.uncertainty import LEVEL, joint_p_value

if TYPE_CHECKING:
    from simlab.estimate import Estimate

# Each completes the sentence "Intervals and p-values come from ...".
_METHODS = {
    "averaged": "the likelihood averaged over the ratio of inefficiency to noise",
    "profile": "the profile likelihood, where a parameter is not regular",
    "jackknife": "those errors and Student's t",
    "anderson-rubin": "the Anderson-Rubin test, which allows for weak instruments",
    "half-samples": "refits to halves of the firms, which show the bias of a hull",
    "groups": "each group's own fit, and for the metafrontier from those errors",
    "wald": "the standard errors and Student's t",
}

# A p-value follows from z if it agrees with z's own this closely. That allows for the error in one
# that was found by differences or by bisection, and is finer than the table prints.
_P_RELATIVE_TOLERANCE = 1e-4
_P_ABSOLUTE_TOLERANCE = 1e-9


def coefficient_rows(estimate: Estimate) -> list[Coefficient]:
    """A row of the table for each parameter."""
    shown_errors = estimate._shown_errors()
    std_errors = shown_errors.std_errors() if shown_errors else estimate.std_errors
    intervals = estimate._wald_intervals(LEVEL) | estimate._intervals
    return [
        _coefficient_row(estimate, name, std_errors.get(name, math.nan), intervals[name])
        for name in estimate.params
    ]


def method_sentences(estimate: Estimate) -> list[str]:
    """The sentences under the table that say how its errors, intervals and p-values were made."""
    sentences = []
    if sentence := errors_sentence(estimate):
        sentences.append(sentence)

    if estimate._uncertainty:
        method = _METHODS[estimate._uncertainty.method]
        sentences.append(f"Intervals and p-values come from {method}.")
    elif any(_boundary_p_value(estimate, name) >= 0 for name in estimate.params):
        sentences.append(
            "A scale's p-value is from the likelihood ratio, since its Wald interval fails near 0."
        )
    return [*sentences, *estimate._remarks]


def _coefficient_row(
    estimate: Estimate, name: str, error: float, interval: Interval
) -> Coefficient:
    value = estimate.params[name]
    is_scale = estimate._role(name) in ("scale", "shape")
    z = value / error if error > 0 else math.nan
    errors = estimate._uncertainty.errors if estimate._uncertainty else estimate._errors
    z_p_value = joint_p_value(z * z, 1, errors.df if errors else math.inf)

    low, high = interval
    if is_scale:
        p_value = _boundary_p_value(estimate, name)
    elif estimate._uncertainty:
        p_value = _p_value_of_zero(estimate, name)
    else:  # intervals that the estimator made itself may disagree with its errors
        z_rejects = z_p_value < 1 - LEVEL
        interval_rejects = low > 0 or high < 0
        p_value = z_p_value if z_rejects == interval_rejects else math.nan

    follows_from_z = not is_scale and math.isclose(
        p_value, z_p_value, rel_tol=_P_RELATIVE_TOLERANCE, abs_tol=_P_ABSOLUTE_TOLERANCE
    )
    shown_z = z if follows_from_z else math.nan
    return Coefficient(name, value, error, shown_z, p_value, (low, high), is_scale)


def _boundary_p_value(estimate: Estimate, name: str) -> float:
    """The p-value of a scale's being 0, or NaN if that would need a further search."""
    tests = [test for test in estimate._boundary_tests if list(test.zeros) == [name]]
    if tests and all(test.is_known for test in tests):
        return max(test.p_value() for test in tests)
    return math.nan


def _p_value_of_zero(estimate: Estimate, name: str) -> float:
    """The p-value of the fit's own test that a parameter is 0, or NaN if it has none."""
    if math.isnan(estimate.params[name]):
        return math.nan
    try:
        return estimate._source().test([Linear([name], [1.0])]).p_value
    except InputError:  # it has neither an error nor an interval of its own
        return math.nan


def errors_sentence(estimate: Estimate) -> str:
    """The sentence that says which standard errors the table shows. It may be empty."""
    uncertainty = estimate._uncertainty
    shown_errors = estimate._shown_errors()
    reported_name = estimate._errors_name
    if (
        uncertainty
        and shown_errors
        and not is_equal(shown_errors.std_errors(), estimate.std_errors)
    ):
        shown_name = uncertainty.errors_name or "corrected for the size of the sample"
        return (
            f"The standard errors shown are {shown_name}; those in std_errors are "
            f"{reported_name or 'the usual ones'}."
        )
    return f"The standard errors are {reported_name}." if reported_name else ""
