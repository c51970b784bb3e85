"""Checks a fit's standard errors against the spread of its refits to resampled firms."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from simlab.data.columns import with_index_levels
from simlab.data.writers import parquet_ready
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.inference.estimator import refit_options, resampled_by

# The name of this check, and of the built-in DGP that draws the resamples.
CHECK_NAME = "standard errors"
DGP_NAME = "resampled-firms"

# Errors are called too small only if they are so by this factor, which is enough to matter.
LEAST_RATIO = 1.25
# Fewer refits than this say too little of their spread.
FEWEST_FITS = 10
# Refits that do not vary have a ratio of 0, whose log would be undefined.
SMALLEST_RATIO = 1e-9


class ErrorRatio(NamedTuple):
    """One slope's resampled spread over its expected error, and the p-value of that ratio."""

    slope: str
    ratio: float
    p_value: float

    def passes(self, level: float) -> bool:
        """Whether the excess may be chance at this level, or is too small to matter."""
        return self.p_value > level or self.ratio < LEAST_RATIO


def plan_resampling(
    data: pd.DataFrame, estimate: Estimate, options: dict[str, Any], built_in: bool
) -> Plan:
    """Plan to draw clusters, markets or firms if the options name them, and otherwise rows.

    ``built_in`` says that simlab knows the estimator's options, and may adapt them for refits.
    """
    columns = [options.get(key) for key in ("cluster", "entity", "time", "market")]
    data = with_index_levels(data, *(name for name in columns if isinstance(name, str)))
    design = parquet_ready(data.loc[:, ~data.columns.duplicated()].reset_index(drop=True))

    settings: dict[str, Any] = {}
    unit_column = resampled_by(options)
    if isinstance(unit_column, str) and unit_column in data:
        settings["by"] = unit_column
        firm_column = options.get("entity")
        if options.get("cluster") and firm_column not in (None, unit_column):
            settings["nested"] = [firm_column]

    if built_in:
        options = refit_options(estimate, options)
    limits = estimate._errors.limits if estimate._errors else {}
    slopes = [name for name in estimate.params if name not in limits]
    return Plan(DGP_NAME, settings, estimate._identified(), design, options, slopes=slopes)


def n_drawn(plan: Plan) -> int:
    """Count the firms, or else the rows, that each resample draws."""
    return plan.design[plan.settings["by"]].nunique() if plan.settings else len(plan.design)


def judge_errors(
    resampled: Mapping[str, np.ndarray], expected: Mapping[str, float], firms: Mapping[str, float]
) -> ErrorRatio | None:
    """Find the slope whose ``resampled`` estimates spread most clearly beyond what is ``expected``.

    The log of that ratio has a variance of about 1 / G if the slope rests on G ``firms``, and
    1 / 2B more from B refits. The p-value allows for taking the clearest of several, by
    Bonferroni's rule. The result is None if no slope can be judged.
    """
    ratios = {}
    z = {}
    for name, error in expected.items():
        estimates = resampled.get(name, np.empty(0))
        if error > 0 and len(estimates) >= FEWEST_FITS:
            ratios[name] = _robust_spread(estimates) / error
            variance = 1 / firms[name] + 0.5 / len(estimates)
            z[name] = math.log(max(ratios[name], SMALLEST_RATIO)) / math.sqrt(variance)
    if not ratios:
        return None

    # A ratio that is large enough to matter comes before any that is not.
    worst = max(ratios, key=lambda name: (ratios[name] >= LEAST_RATIO, z[name]))
    p_value = len(ratios) * ndtr(-z[worst])
    return ErrorRatio(worst, float(ratios[worst]), min(float(p_value), 1.0))


def _robust_spread(estimates: np.ndarray) -> float:
    """The SD, or if smaller that of a normal with the same central 90%, to discount wild refits."""
    central_sd = np.ptp(np.quantile(estimates, [0.05, 0.95])) / (2 * ndtri(0.95))
    return min(estimates.std(ddof=1), central_sd)
