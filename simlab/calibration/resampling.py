"""Sets the spread of fits to resampled firms beside a fit's standard errors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from simlab.data.columns import with_index_levels
from simlab.data.writers import parquet_ready
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.inference.estimator import refit_options, resampled_by

ERRORS = "standard errors"
# Errors are called too small only if they are so by this factor.
LEAST_RATIO = 1.25
FEWEST_FITS = 10


def plan_resampling(
    data: pd.DataFrame, estimate: Estimate, options: dict[str, Any], built_in: bool
) -> Plan:
    """Draw clusters, markets or firms if the options name them, and else rows."""
    named = [options.get(key) for key in ("cluster", "entity", "time", "market")]
    data = with_index_levels(data, *(name for name in named if isinstance(name, str)))
    by, entity = resampled_by(options), options.get("entity")
    settings: dict[str, Any] = {}
    if isinstance(by, str) and by in data:
        settings["by"] = by
        if options.get("cluster") and entity not in (None, by):
            settings["nested"] = [entity]
    design = parquet_ready(data.loc[:, ~data.columns.duplicated()].reset_index(drop=True))
    refit = refit_options(estimate, options) if built_in else options
    limits = estimate._errors.limits if estimate._errors else {}
    slopes = [name for name in estimate.params if name not in limits]
    return Plan("resampled-firms", settings, estimate._identified(), design, refit, slopes=slopes)


def n_drawn(plan: Plan) -> int:
    """How many firms or rows a sample has."""
    return plan.design[plan.settings["by"]].nunique() if plan.settings else len(plan.design)


def are_large_enough(ratio: float, p: float, level: float) -> bool:
    """Given what ``judge_errors`` found."""
    return p > level or ratio < LEAST_RATIO


def judge_errors(
    resampled: Mapping[str, np.ndarray], expected: Mapping[str, float], firms: Mapping[str, float]
) -> tuple[str, float, float] | None:
    """The slope whose spread most clearly exceeds what is ``expected``, the ratio, and a p-value.

    The log of that ratio has a variance of about 1 / G if the slope rests on G ``firms``, and
    1 / 2B more from B refits. The p-value allows for taking the clearest of several.
    """
    ratios = {}
    for name, error in expected.items():
        values = resampled.get(name, np.empty(0))
        if error > 0 and len(values) >= FEWEST_FITS:
            central = np.ptp(np.quantile(values, [0.05, 0.95])) / (2 * ndtri(0.95))
            ratios[name] = min(values.std(ddof=1), central) / error  # a wild refit does not count
    if not ratios:
        return None
    z = {
        name: math.log(max(ratio, 1e-9)) / math.sqrt(1 / firms[name] + 0.5 / len(resampled[name]))
        for name, ratio in ratios.items()
    }
    worst = max(ratios, key=lambda name: (ratios[name] >= LEAST_RATIO, z[name]))
    p = len(ratios) * ndtr(-z[worst])
    return worst, float(ratios[worst]), min(float(p), 1.0)
