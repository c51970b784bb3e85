"""How much inefficiency a fit that found none could have missed."""

import math

from simlab.estimate import Estimate
from simlab.families.frontiers.efficiency import expected_efficiency


def unseen_inefficiency(fit: Estimate, intercept: str, exponential: bool = False) -> str:
    """``fit`` has sigma_u = 0, and intervals that hold on that boundary."""
    lead, most = "Your fit found no inefficiency (sigma_u = 0)", fit.intervals["sigma_u"][1]
    if not math.isfinite(most):
        return f"{lead}, but these data put no limit on how much could be hidden."
    mean = 1 / (1 + most) if exponential else expected_efficiency(most)
    text = (
        f"{lead}, but some could be hidden: the data allow a sigma_u of up to {most:.3g}, at which "
        f"mean efficiency is {mean:.2f}."
    )
    if intercept in fit.params:
        low, high = fit.intervals[intercept]
        text += f" {intercept} could then be anywhere from {low:.3g} to {high:.3g}."
    return text
