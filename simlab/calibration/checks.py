"""Whether a user's data look like the samples of the model that was fitted to them.

Each check is a statistic of least-squares residuals, which is large when the model is wrong in one
way. Its p-value is its rank among the model's samples, so it needs no refit and no asymptotics.
The module ``residual_statistics`` computes the statistics.
"""

import importlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from dgp.errors import DataWarning
from simlab.calibration.residual_statistics import statistics
from simlab.estimate.plans import CURVATURE, DEPENDENCE, EFFECTS, SERIAL, TAILS, VARIANCES, Plan
from simlab.inference.simulated_test import simulated_p_values

# With this many draws the smallest p-value is 1 / 500, which is below the level of every check.
MOST_DRAWS = 499
# The chance that any check fails on data from the model. The checks share it equally.
FALSE_ALARMS = 0.05
# After the first draws, a check plainly fails if the data lie this many standard deviations beyond
# the largest of them. Further draws would hardly change that.
FIRST_DRAWS = 40
PLAIN_FAILURE_SDS = 5

# What a failed check has found.
FINDINGS = {
    DEPENDENCE: "A firm's rows are more alike than the model allows.",
    SERIAL: "A firm's shocks carry over from one period to the next.",
    VARIANCES: "The size of the errors changes with the regressors, so some efficiency scores "
    "are too high and others too low.",
    TAILS: "Some errors are larger than the model allows. Look for outliers in the residuals, "
    "since a frontier takes them for inefficiency.",
    CURVATURE: "The relation bends in a way that the model does not. What it misses is counted as "
    "noise or inefficiency.",
    EFFECTS: "What lasts in a firm is related to its regressors, which biases the slopes.",
}


def level_for(n_checks: int) -> float:
    """Return the p-value at or below which one of this many checks fails.

    One more share of the false alarms is left for the check of the standard errors.
    """
    return FALSE_ALARMS / (n_checks + 1)


def compare(
    plan: Plan, seed: int, simulate: Callable[..., Any] | None = None
) -> dict[str, tuple[float, float]]:
    """Return each check's statistic in the data, and its p-value.

    ``simulate`` is a user's own DGP. By default the plan names a built-in one.
    """
    if plan.comparison is None:
        return {}
    observed = statistics(plan.comparison, plan.comparison.observed)
    task = "Comparing your data with the model's samples"
    p_values = simulated_p_values(observed, _sampler(plan, simulate), task, seed, MOST_DRAWS)
    return {name: (value, p_values[name]) for name, value in observed.items()}


def failing(plan: Plan, seed: int) -> list[str]:
    """Name the checks that ``compare`` would fail, without the draws that could not change that."""
    if plan.comparison is None:
        return []
    observed = statistics(plan.comparison, plan.comparison.observed)
    draw_statistics = _sampler(plan, None)
    level = level_for(len(observed))

    simulated: dict[str, list[float]] = {name: [] for name in observed}
    undecided = set(observed)
    failed = []
    for number in range(MOST_DRAWS):
        drawn = draw_statistics(np.random.Generator(np.random.PCG64([seed, number])))
        for name in sorted(undecided):
            simulated[name].append(drawn.get(name, np.nan))
            values = np.array(simulated[name])
            if _smallest_final_p_value(observed[name], values) > level:
                undecided.remove(name)
            elif number >= FIRST_DRAWS and _is_far_beyond(observed[name], values):
                undecided.remove(name)
                failed.append(name)
        if not undecided:
            break
    return [*failed, *undecided]  # a check that never passed has failed


def _smallest_final_p_value(observed: float, simulated: np.ndarray) -> float:
    """The p-value if no later draw is as large as the data's. A missing value counts as large."""
    n_as_large = np.sum(~(simulated < observed))
    return float((n_as_large + 1) / (MOST_DRAWS + 1))


def _is_far_beyond(observed: float, simulated: np.ndarray) -> bool:
    return bool(observed > simulated.max() + PLAIN_FAILURE_SDS * simulated.std())


def _sampler(
    plan: Plan, simulate: Callable[..., Any] | None
) -> Callable[[np.random.Generator], dict[str, float]]:
    """Make a function that draws one of the model's samples, and returns its statistics."""
    comparison = plan.comparison
    assert comparison
    dgp = simulate or importlib.import_module(f"dgp.{str(plan.dgp).replace('-', '_')}").simulate
    settings = plan.settings | {"design": plan.design, "parameters": plan.parameters}

    def draw_statistics(rng: np.random.Generator) -> dict[str, float]:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return statistics(comparison, dgp(rng, **settings).data)

    return draw_statistics
