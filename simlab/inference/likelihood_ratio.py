"""Likelihood-ratio tests."""

import math
import warnings

from scipy.special import chdtrc

from dgp.errors import DataWarning, InputError
from simlab.estimate import Estimate

# Two searches may end this far apart in log-likelihood though they reached the same maximum.
_SEARCH_TOLERANCE = 1e-4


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

    if problem := _why_not_maxima(restricted, full):
        warnings.warn(f"There is no likelihood-ratio test: {problem}", DataWarning, stacklevel=2)
        return math.nan, df, math.nan
    if full._is_robust:
        warnings.warn(
            "The likelihood-ratio test takes the rows to be independent and the model to be right, "
            "which the fit's own errors do not. Use its test(), or its option restricted.",
            DataWarning,
            stacklevel=2,
        )

    statistic = max(0.0, 2 * (full.loglik - restricted.loglik))
    return statistic, df, float(chdtrc(df, statistic))


def _why_not_maxima(restricted: Estimate, full: Estimate) -> str:
    """The reason why the fits cannot be the maxima of nested models, or "" if they can be."""
    if "not_converged" in (restricted.status, full.status):
        failed_fit = "larger" if full.status == "not_converged" else "smaller"
        return f"the {failed_fit} fit did not converge. Try a simpler model."
    shortfall = (restricted.loglik or 0.0) - (full.loglik or 0.0)
    if shortfall > _SEARCH_TOLERANCE:
        return (
            f"the fit with more parameters is lower by {shortfall:.3g}. So its model does not "
            "contain the other, or its search missed the maximum."
        )
    return ""


def no_inefficiency_p_value(statistic: float, df: int) -> float:
    """The p-value from the equal mixture of chi-squares with df - 1 and df degrees of freedom.

    sigma_u is on its boundary under the null. With df above 1 this is Kodde and Palm's bound.
    """
    if statistic <= 0:
        return 1.0
    smaller_tail = chdtrc(df - 1, statistic) if df > 1 else 0
    return float(chdtrc(df, statistic) + smaller_tail) / 2
