"""An interval for the firms' mean efficiency, and how much that mean owes to the assumed law.

The mean has two independent errors: that of the parameters, and that of predicting each firm's u
through the noise. They are combined in logs, where the interval stays above 0.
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

STATISTIC = "mean_efficiency"

ColumnsByName = Mapping[str, np.ndarray]


def mean_of(efficiencies: np.ndarray, panel: Panel | None) -> float:
    """The mean of the rows' efficiencies, in which each firm counts once."""
    by_firm = panel.means(efficiencies) if panel else efficiencies
    return float(by_firm.sum()) / len(by_firm)


def add_interval(
    estimate: Estimate,
    columns: ColumnsByName,
    plausible_means: Sequence[float],
    panel: Panel | None,
) -> None:
    """Give a fit's mean efficiency its interval.

    ``columns`` has the rows' predictions with the parameters taken as known. ``plausible_means``
    has the mean at parameters on the edge of their 95% region.
    """
    value = estimate.statistics[STATISTIC]
    positive_means = [mean for mean in plausible_means if mean > 0]
    if not (positive_means and value > 0):
        return

    below_by_parameters = math.log(value / min(value, *positive_means))
    above_by_parameters = math.log(max(value, *positive_means) / value)
    by_prediction = critical(LEVEL) * _prediction_error(columns, panel) / value
    below = math.hypot(below_by_parameters, by_prediction)
    above = math.hypot(above_by_parameters, by_prediction)
    p_value = estimate.p_values.get("no_inefficiency", 0.0)
    estimate._set_interval(STATISTIC, functools.partial(_interval, value, below, above, p_value))


def remark_on_the_law(estimate: Estimate, columns: ColumnsByName, is_exponential: bool) -> None:
    """Remark on what mean efficiency would be under another law whose u has the same spread."""
    sd_of_u = math.sqrt(columns["u"].var() + _prediction_variances(columns, "u").mean())
    if not sd_of_u > 0:
        return
    if is_exponential:
        other_law = "half-normal"
        other_mean = expected_efficiency(sd_of_u / half_normal.SD)
    else:
        other_law = "exponential"
        other_mean = 1 / (1 + sd_of_u)
    estimate._remarks = [
        *estimate._remarks,
        "The interval of mean_efficiency takes the distribution of inefficiency as known. Were it "
        f"{other_law}, with the same spread, mean efficiency would be about {other_mean:.2f}.",
    ]


def _interval(value: float, below: float, above: float, p_value: float, level: float) -> Interval:
    """The interval at any level. ``below`` and ``above`` are its extents in logs at 95%.

    It reaches 1 where the test of no inefficiency, which has this ``p_value``, does not reject.
    """
    widening = critical(level) / critical(LEVEL)
    upper = 1.0 if p_value > 1 - level else min(value * math.exp(widening * above), 1.0)
    return value * math.exp(-widening * below), upper


def _prediction_error(columns: ColumnsByName, panel: Panel | None) -> float:
    """The standard error that the mean has because each firm's u is only predicted.

    A firm's rows are taken to err together, which errs on the safe side if they do not.
    """
    errors = np.sqrt(_prediction_variances(columns, "efficiency"))
    by_firm = panel.means(errors) if panel else errors
    return float(np.linalg.norm(by_firm)) / len(by_firm)


def _prediction_variances(columns: ColumnsByName, name: str) -> np.ndarray:
    """The variance of each row's true u or efficiency, from the width of its interval.

    If it has an interval for each of a persistent and a transient part, their variances add.
    """
    widths = [
        columns[f"{part}_upper"] - columns[f"{part}_lower"]
        for part in (name, f"{name}_persistent", f"{name}_transient")
        if f"{part}_lower" in columns
    ]
    return np.asarray(sum(width**2 for width in widths) / (2 * critical(LEVEL)) ** 2)
