"""The test of Joreskog and Goldberger for a linear covariance structure (Pitt and Lee, eq. 11)."""

import numpy as np
from scipy.special import chdtrc


def structure_tests(residuals: np.ndarray) -> dict[str, tuple[float, int, float]]:
    """The statistic, degrees of freedom and p-value of each of the paper's three nulls.

    ``residuals`` has a row for each firm and a column for each period. A null that restricts
    nothing with so few periods is left out.
    """
    n, periods = residuals.shape
    precision = np.linalg.inv(residuals.T @ residuals / n)
    ones, identity = np.ones((periods, periods)), np.eye(periods)
    diagonals = [np.diag(unit) for unit in identity]
    nulls = {
        "time_invariant": [ones, identity],
        "time_invariant_heteroskedastic": [ones, *diagonals],
        "independent": diagonals,
    }
    results = {}
    for name, basis in nulls.items():
        df = periods * (periods + 1) // 2 - len(basis)
        if df > 0:
            products = precision @ np.array(basis)
            traces = np.trace(products, axis1=1, axis2=2)
            weights = np.linalg.solve(np.einsum("aij,bji->ab", products, products), traces)
            statistic = max(0.0, float(n / 2 * (periods - traces @ weights)))
            results[name] = statistic, df, float(chdtrc(df, statistic))
    return results
