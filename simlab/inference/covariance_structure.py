"""The test of Joreskog and Goldberger for a linear covariance structure (Pitt and Lee, eq. 11).

Under each null, the covariance matrix of a firm's errors over the periods is a linear combination
of some fixed matrices, which are the null's *basis*.
"""

import numpy as np
from scipy.special import chdtrc


def structure_tests(residuals: np.ndarray) -> dict[str, tuple[float, int, float]]:
    """The statistic, degrees of freedom and p-value of each of the paper's three nulls.

    ``residuals`` has a row for each firm and a column for each period. A null that restricts
    nothing with so few periods is left out.
    """
    n_firms, n_periods = residuals.shape
    precision = np.linalg.inv(residuals.T @ residuals / n_firms)
    n_covariances = n_periods * (n_periods + 1) // 2

    results = {}
    for null, basis in _bases_of_nulls(n_periods).items():
        df = n_covariances - len(basis)
        if df <= 0:
            continue
        products = precision @ np.array(basis)
        traces = np.trace(products, axis1=1, axis2=2)
        cross_traces = np.einsum("aij,bji->ab", products, products)
        coefficients = np.linalg.solve(cross_traces, traces)
        statistic = max(0.0, float(n_firms / 2 * (n_periods - traces @ coefficients)))
        results[null] = statistic, df, float(chdtrc(df, statistic))
    return results


def _bases_of_nulls(n_periods: int) -> dict[str, list[np.ndarray]]:
    firm_effect = np.ones((n_periods, n_periods))
    identity = np.eye(n_periods)
    period_variances = [np.diag(unit_vector) for unit_vector in identity]
    return {
        "time_invariant": [firm_effect, identity],
        "time_invariant_heteroskedastic": [firm_effect, *period_variances],
        "independent": period_variances,
    }
