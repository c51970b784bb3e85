"""Whether a user's data look like the samples of the model that was fitted to them.

Each check is a statistic of least-squares residuals, which is large when the model is wrong in one
way. Its p-value is its rank among the model's samples, so it needs no refit and no asymptotics.
"""

import importlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DataWarning
from simlab.estimate.plans import (
    CURVATURE,
    DEPENDENCE,
    EFFECTS,
    SERIAL,
    TAILS,
    VARIANCES,
    Comparison,
    Equation,
    Plan,
)
from simlab.inference.covariance import cluster_sums
from simlab.inference.dependence import dependence_test
from simlab.inference.moment_tests import score_statistic
from simlab.inference.simulated_test import simulated_p_values

MOST_DRAWS = 499
# The chance that any check fails on data from the model. The checks share it equally.
FALSE_ALARMS = 0.05
# A check plainly fails if the data lie this many standard deviations beyond the first few draws.
FIRST_DRAWS, PLAINLY = 40, 5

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
    """The p-value at which one of these fails. That of the standard errors has its share too."""
    return FALSE_ALARMS / (n_checks + 1)


def failing(plan: Plan, seed: int) -> list[str]:
    """The checks that ``compare`` would fail, without the draws that could not change that."""
    if plan.comparison is None:
        return []
    observed, draw = statistics(plan.comparison, plan.comparison.observed), _drawing(plan, None)
    level, draws = level_for(len(observed)), {name: list[float]() for name in observed}
    undecided, failed = set(observed), []
    for number in range(MOST_DRAWS):
        drawn = draw(np.random.Generator(np.random.PCG64([seed, number])))
        for name in sorted(undecided):
            draws[name].append(drawn.get(name, np.nan))
            values = np.array(draws[name])
            if (np.sum(~(values < observed[name])) + 1) / (MOST_DRAWS + 1) > level:
                undecided.remove(name)
            elif number >= FIRST_DRAWS and observed[name] > values.max() + PLAINLY * values.std():
                undecided.remove(name)
                failed.append(name)
        if not undecided:
            break
    return [*failed, *undecided]


def compare(
    plan: Plan, seed: int, simulate: Callable[..., Any] | None = None
) -> dict[str, tuple[float, float]]:
    """Each check's statistic in the data, and its p-value. ``simulate`` is a user's own DGP."""
    if plan.comparison is None:
        return {}
    observed = statistics(plan.comparison, plan.comparison.observed)
    what = "Comparing your data with the model's samples"
    p_values = simulated_p_values(observed, _drawing(plan, simulate), what, seed, MOST_DRAWS)
    return {name: (value, p_values[name]) for name, value in observed.items()}


def _drawing(
    plan: Plan, simulate: Callable[..., Any] | None
) -> Callable[[np.random.Generator], dict[str, float]]:
    """Gives the statistics of one of the model's samples."""
    comparison = plan.comparison
    assert comparison
    dgp = simulate or importlib.import_module(f"dgp.{str(plan.dgp).replace('-', '_')}").simulate
    settings = plan.settings | {"design": plan.design, "parameters": plan.parameters}

    def draw(rng: np.random.Generator) -> dict[str, float]:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return statistics(comparison, dgp(rng, **settings).data)

    return draw


def statistics(comparison: Comparison, sample: pd.DataFrame) -> dict[str, float]:
    """Of several equations, the largest."""
    found: dict[str, float] = {}
    with np.errstate(all="ignore"):
        for equation in comparison.equations(sample):
            for name, value in _of_equation(equation, comparison.effects):
                if np.isfinite(value):
                    found[name] = max(found.get(name, -np.inf), float(value))
    return found


def _of_equation(equation: Equation, effects: str) -> Iterator[tuple[str, float]]:
    y, x, firm, period = equation
    firm = np.arange(len(y)) if firm is None else pd.factorize(firm)[0]
    sizes = np.bincount(firm)
    basis = _basis(np.c_[np.ones(len(y)), x])
    errors = noise = y - basis @ (y @ basis)
    spare = len(y) - len(sizes)

    def means(values: np.ndarray) -> np.ndarray:
        return (cluster_sums(values.reshape(len(y), -1), firm) / sizes[:, None])[firm]

    if spare > basis.shape[1] and len(sizes) >= 3:
        between = means(basis)
        varying = _basis(basis - between)
        within = y - means(y)[:, 0]
        within -= varying @ (within @ varying)
        if effects == "none":
            products = np.bincount(firm, errors) ** 2 - np.bincount(firm, errors**2)
            yield DEPENDENCE, products.sum() / (sizes @ (sizes - 1)) / errors.var()
        else:
            noise = within
            if varying.size:
                yield (
                    DEPENDENCE,
                    dependence_test(varying, within, firm, spare - varying.shape[1])[0],
                )
        if period is not None and sizes.max() > 2:
            order = np.lexsort((period, firm))
            pairs = within[order][1:] * within[order][:-1]
            yield SERIAL, pairs[np.diff(firm[order]) == 0].mean() / within.var()
        if effects != "fixed":  # Mundlak's regression on the firms' means
            yield EFFECTS, _left_out(between, basis, errors, firm)

    fitted = (y - errors - y.mean()) / ((y - errors).std() or 1.0)
    size = np.abs(noise - np.median(noise))
    yield VARIANCES, _left_out(np.c_[basis, fitted**2], basis[:, :0], size - size.mean(), firm)
    yield TAILS, np.mean(noise**4) / np.mean(noise**2) ** 2
    centred = _basis(basis - basis.mean(axis=0))
    first, second = np.triu_indices(centred.shape[1])
    few = len(first) <= min(len(sizes) / 5, 60)
    bends = centred[:, first] * centred[:, second] if few else np.c_[fitted**2, fitted**3]
    yield CURVATURE, _left_out(bends, basis, errors, firm)


def _left_out(terms: np.ndarray, basis: np.ndarray, errors: np.ndarray, firm: np.ndarray) -> float:
    """The score statistic for adding terms, over their number.

    It is clustered by firm, so that dependence or unequal variances do not raise it.
    """
    terms = _basis(terms - terms.mean(axis=0))
    new = _basis(terms - basis @ (basis.T @ terms), unit_columns=False)
    if not 0 < new.shape[1] < firm.max():
        return np.nan
    return score_statistic(cluster_sums(new * errors[:, None], firm)) / new.shape[1]


def _basis(columns: np.ndarray, unit_columns: bool = True) -> np.ndarray:
    """Orthonormal columns with the same span."""
    norms = np.linalg.norm(columns, axis=0)
    kept = norms > 1e-9
    scaled = columns[:, kept] / (norms[kept] if unit_columns else 1)
    vectors, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return vectors[:, sizes > 1e-7]
