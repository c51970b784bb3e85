"""Intervals from refitting without each firm in turn."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.estimate.errors import Errors
from simlab.inference import parallel

# With more firms than this, they are left out in this many groups.
MAX_GROUPS = 100
# If a larger share of the refits fails, the rest say too little.
MOST_FAILURES = 0.25


def groups_of(labels: pd.Series) -> np.ndarray:
    """Each row's group, which does not depend on the order of the rows. -1 has no label."""
    codes, distinct = pd.factorize(labels)
    ranks = np.argsort(np.argsort([str(label) for label in distinct]))
    shuffled = np.random.Generator(np.random.PCG64(0)).permutation(len(distinct)) % MAX_GROUPS
    return np.where(codes < 0, -1, shuffled[ranks][codes])


def jackknife(
    refit: Callable[[np.ndarray], Mapping[str, float] | None],
    groups: np.ndarray,
    params: Mapping[str, float],
    usual: Errors,
    what: str,
    biased: bool = False,
) -> tuple[Errors | None, int]:
    """The errors, unless too many refits failed, and the number that did.

    ``refit`` fits the marked rows, and gives None if that fails. A parameter that the refits
    leave on its bound keeps at least its ``usual`` error. For an estimator that is ``biased`` in
    small samples, Quenouille's estimate of the bias is added, to give a root mean squared error.
    """

    def without(group: int) -> list[float] | None:
        try:
            found = refit(groups != group)
        except (InputError, np.linalg.LinAlgError):
            return None
        return [found[name] for name in params] if found and found.keys() == params.keys() else None

    labels = np.unique(groups[groups >= 0]).tolist()
    fits = [fit for fit in parallel.each(without, labels, what) if fit is not None]
    count, failed = len(labels), len(labels) - len(fits)
    if len(fits) < 3 or failed > MOST_FAILURES * count:
        return None, failed
    shifts = np.array(fits) - np.array(list(params.values()))
    root = shifts * math.sqrt((count - 1) / len(fits))
    root = np.vstack([root, (count - 1) * shifts.mean(axis=0)]) if biased else root
    stuck = np.array([name in usual.withheld for name in params])
    lacking = np.sqrt(np.fmax(usual.sizes() ** 2 - (root**2).sum(axis=0), 0)) * stuck
    root = np.vstack([root, np.diag(lacking)[stuck]])
    return replace(usual, root=root, withheld=frozenset(), df=len(fits) - 1), failed
