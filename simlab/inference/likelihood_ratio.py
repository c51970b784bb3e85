"""Likelihood-ratio tests."""

import math

from scipy.special import chdtrc

from dgp.errors import InputError
from simlab.estimate import Estimate


def likelihood_ratio_test(restricted: Estimate, full: Estimate) -> tuple[float, int, float]:
    """The statistic, degrees of freedom and p-value for two nested fits to the same rows."""
    df = len(full.params) - len(restricted.params)
    if restricted.loglik is None or full.loglik is None or df < 1:
        raise InputError("give two maximum-likelihood fits, the one with fewer parameters first.")
    if restricted.n_obs != full.n_obs:
        raise InputError("the fits used different rows. Drop incomplete rows before both.")
    if restricted._fitted and full._fitted and not full._fitted.is_of_same_rows(restricted._fitted):
        raise InputError(
            "the fits have different responses or used different rows, so their likelihoods cannot "
            "be compared. Fit the same response, in the same form, to the same rows."
        )
    if (
        "not_converged" in (restricted.status, full.status)
        or full.loglik < restricted.loglik - 1e-4
    ):
        return math.nan, df, math.nan
    statistic = max(0.0, 2 * (full.loglik - restricted.loglik))
    return statistic, df, float(chdtrc(df, statistic))


def no_inefficiency_p_value(statistic: float, df: int) -> float:
    """The equal mixture of chi-squares with df - 1 and df degrees of freedom.

    sigma_u is on its boundary under the null. With df above 1 this is Kodde and Palm's bound.
    """
    if statistic <= 0:
        return 1.0
    return float(chdtrc(df, statistic) + (chdtrc(df - 1, statistic) if df > 1 else 0)) / 2
