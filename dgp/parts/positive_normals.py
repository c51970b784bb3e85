"""Correlated normals that are all positive: the inefficiency of Pitt and Lee's model III."""

import numpy as np

from dgp.errors import InputError

# With a smaller share of positive draws, rejection would take too long.
_LEAST_ACCEPTANCE = 0.002
# That share is judged only after this many draws, of which it would accept 100.
_DRAWS_BEFORE_GIVING_UP = 50_000
# Most draws are rejected, so a batch has several for each row that is wanted, and is never small.
_DRAWS_PER_ROW = 4
_SMALLEST_BATCH = 5000
# Holds a batch to 80 MB.
_MOST_NUMBERS_IN_BATCH = 10**7


def positive_normals(rng: np.random.Generator, n: int, correlations: np.ndarray) -> np.ndarray:
    """Draw ``n`` rows of the truncated normal of Pitt and Lee's appendix 2, by rejection.

    The absolute values of correlated normals would be quicker, but have another distribution.
    """
    periods = len(correlations)
    cholesky = np.linalg.cholesky(correlations)
    batch_size = max(_DRAWS_PER_ROW * n, _SMALLEST_BATCH)
    batch_size = min(batch_size, _MOST_NUMBERS_IN_BATCH // periods)

    accepted_batches = []
    n_accepted = n_drawn = 0
    while n_accepted < n:
        draws = rng.standard_normal((batch_size, periods)) @ cholesky.T
        accepted = draws[(draws > 0).all(axis=1)]
        accepted_batches.append(accepted)
        n_accepted += len(accepted)
        n_drawn += batch_size
        if n_drawn >= _DRAWS_BEFORE_GIVING_UP and n_accepted < _LEAST_ACCEPTANCE * n_drawn:
            problem = "too few draws are positive in every period. Raise it, or use fewer periods."
            raise InputError(problem, "correlation")
    return np.concatenate(accepted_batches)[:n]
