"""An interval for the firms' mean efficiency, and how much that mean owes to the assumed law.

It has two independent errors: that of the parameters, and the noise that hides each firm's u.
"""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.errors import Interval
from simlab.estimate.uncertainty import LEVEL, critical
from simlab.families.frontiers import half_normal
from simlab.families.frontiers.efficiency import expected_efficiency

NAME = "mean_efficiency"

Columns = Mapping[str, np.ndarray]


def mean_of(efficiencies: np.ndarray, panel: Panel | None) -> float:
    """Each firm counts once."""
    by_firm = panel.means(efficiencies) if panel else efficiencies
    return float(by_firm.sum()) / len(by_firm)


def add_interval(
    estimate: Estimate, columns: Columns, plausible: Sequence[float], panel: Panel | None
) -> None:
    """``columns`` has the rows' predictions with the parameters taken as known. ``plausible`` has
    the mean at parameters on the edge of their 95% region."""
    value, known = estimate.statistics[NAME], [mean for mean in plausible if mean > 0]
    if not (known and value > 0):
        return
    # In logs, the interval stays above 0.
    below, above = math.log(value / min(value, *known)), math.log(max(value, *known) / value)
    hidden = critical(LEVEL) * _hidden_error(columns, panel) / value
    reaches = math.hypot(below, hidden), math.hypot(above, hidden)
    p = estimate.p_values.get("no_inefficiency", 0.0)
    estimate._set_interval(NAME, functools.partial(_interval, value, *reaches, p))


def remark_on_the_law(estimate: Estimate, columns: Columns, is_exponential: bool) -> None:
    """Set the fit's level beside that of another law whose u has the same spread."""
    spread = math.sqrt(columns["u"].var() + _variances(columns, "u").mean())
    if not spread > 0:
        return
    law, level = "exponential", 1 / (1 + spread)
    if is_exponential:
        law, level = "half-normal", expected_efficiency(spread / half_normal.SD)
    estimate._remarks = [
        *estimate._remarks,
        "The interval of mean_efficiency takes the distribution of inefficiency as known. Were it "
        f"{law}, with the same spread, mean efficiency would be about {level:.2f}.",
    ]


def _interval(value: float, below: float, above: float, p: float, level: float) -> Interval:
    """It reaches 1 where the test of no inefficiency does not reject."""
    stretch = critical(level) / critical(LEVEL)
    upper = 1.0 if p > 1 - level else min(value * math.exp(stretch * above), 1.0)
    return value * math.exp(-stretch * below), upper


def _hidden_error(columns: Columns, panel: Panel | None) -> float:
    """A firm's rows are taken to err together, which errs on the safe side if they do not."""
    errors = np.sqrt(_variances(columns, "efficiency"))
    by_firm = panel.means(errors) if panel else errors
    return float(np.linalg.norm(by_firm)) / len(by_firm)


def _variances(columns: Columns, name: str) -> np.ndarray:
    """Of each row's true value, from its intervals; it may have one for each part."""
    parts = (part for part in (name, f"{name}_persistent", f"{name}_transient"))
    widths = [
        columns[f"{p}_upper"] - columns[f"{p}_lower"] for p in parts if f"{p}_lower" in columns
    ]
    return np.asarray(sum(width**2 for width in widths) / (2 * critical(LEVEL)) ** 2)
