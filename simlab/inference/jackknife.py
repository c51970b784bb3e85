"""Intervals from refitting without each firm in turn."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data.clusters import alphabetical_ranks
from simlab.estimate.errors import Errors
from simlab.inference import parallel

# With more firms than this, they are left out in this many groups, which caps the number of refits.
MAX_GROUPS = 100
# If a larger share of the refits fails, the others say too little.
MAX_FAILED_SHARE = 0.25


def groups_of(labels: pd.Series) -> np.ndarray:
    """Each row's group, or -1 if it has no label. Groups do not depend on the order of the rows."""
    codes, distinct_labels = pd.factorize(labels)
    ranks = alphabetical_ranks(distinct_labels)
    rng = np.random.Generator(np.random.PCG64(0))
    group_of_rank = rng.permutation(len(distinct_labels)) % MAX_GROUPS
    return np.where(codes < 0, -1, group_of_rank[ranks][codes])


def jackknife(
    refit: Callable[[np.ndarray], Mapping[str, float] | None],
    groups: np.ndarray,
    params: Mapping[str, float],
    reported_errors: Errors,
    activity: str,
    is_biased: bool = False,
) -> tuple[Errors | None, int]:
    """The jackknife's errors, or None if too many refits failed, and the number that did.

    ``refit`` fits the marked rows, and gives None if that fails. ``activity`` names the work in
    progress messages. For an estimator that ``is_biased`` in small samples, Quenouille's estimate
    of the bias is added, to give a root mean squared error.
    """

    def params_without(group: int) -> list[float] | None:
        try:
            new_params = refit(groups != group)
        except (InputError, np.linalg.LinAlgError):
            return None
        if not new_params or new_params.keys() != params.keys():
            return None
        return [new_params[name] for name in params]

    group_numbers = np.unique(groups[groups >= 0]).tolist()
    attempts = parallel.map_tasks(params_without, group_numbers, activity)
    refits = [values for values in attempts if values is not None]
    n_groups = len(group_numbers)
    n_failed = n_groups - len(refits)
    if len(refits) < 3 or n_failed > MAX_FAILED_SHARE * n_groups:
        return None, n_failed

    shifts = np.array(refits) - np.array(list(params.values()))
    root = shifts * math.sqrt((n_groups - 1) / len(refits))
    if is_biased:
        bias = (n_groups - 1) * shifts.mean(axis=0)
        root = np.vstack([root, bias])

    # Refits may leave a parameter on its bound, so it keeps at least the error that the fit had.
    is_on_bound = np.array([name in reported_errors.withheld for name in params])
    missing_variances = np.fmax(reported_errors.sizes() ** 2 - (root**2).sum(axis=0), 0)
    missing_errors = np.sqrt(missing_variances) * is_on_bound
    root = np.vstack([root, np.diag(missing_errors)[is_on_bound]])

    return replace(reported_errors, root=root, withheld=frozenset(), df=len(refits) - 1), n_failed
