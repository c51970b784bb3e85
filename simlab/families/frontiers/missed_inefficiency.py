"""How much inefficiency a fit that found none could have missed."""

import math

from simlab.estimate import Estimate
from simlab.families.frontiers.efficiency import expected_efficiency


def unseen_inefficiency(fit: Estimate, intercept: str, exponential: bool = False) -> str:
    """A note on the most inefficiency that the data allow, and what it would do to the intercept.

    ``fit`` has sigma_u = 0, and intervals that hold on that boundary. ``intercept`` is the name of
    that parameter. u is half-normal, unless it is ``exponential``.
    """
    opening = "Your fit found no inefficiency (sigma_u = 0)"
    _, largest_sigma = fit.intervals["sigma_u"]
    if not math.isfinite(largest_sigma):
        return f"{opening}, but these data put no limit on how much could be hidden."

    efficiency = 1 / (1 + largest_sigma) if exponential else expected_efficiency(largest_sigma)
    text = (
        f"{opening}, but some could be hidden: the data allow a sigma_u of up to "
        f"{largest_sigma:.3g}, at which mean efficiency is {efficiency:.2f}."
    )
    if intercept in fit.params:
        low, high = fit.intervals[intercept]
        text += f" {intercept} could then be anywhere from {low:.3g} to {high:.3g}."
    return text
