"""The statistics of a calibration's checks, all from the least-squares regression of y on x.

A *basis* is a set of orthonormal columns that span some regressors. The *within* residuals are
those of the regression in deviations from each firm's means. ``effects`` says what the model
allows to last in a firm: "none", "fixed", or else an effect that is unrelated to the regressors.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simlab.estimate.plans import (
    CURVATURE,
    DEPENDENCE,
    EFFECTS,
    SERIAL,
    TAILS,
    VARIANCES,
    Comparison,
    Equation,
)
from simlab.inference.covariance import cluster_sums
from simlab.inference.dependence import dependence_test
from simlab.inference.moment_tests import score_statistic

# With fewer firms than this, nothing can be said of how firms differ from one another.
FEWEST_FIRMS = 3
# Curvature is tested by all squares and products of the regressors, if there are this many firms
# for each and not too many in all. More terms would leave the test with little power.
FIRMS_PER_PRODUCT = 5
MOST_PRODUCTS = 60
# A column with a smaller norm is 0 but for rounding, and must not be scaled up to length 1.
SMALLEST_NORM = 1e-9
# A direction with a smaller singular value is a combination of the others, but for rounding.
SMALLEST_SINGULAR_VALUE = 1e-7


def statistics(comparison: Comparison, sample: pd.DataFrame) -> dict[str, float]:
    """Compute each check's statistic in a sample. Of several equations, the largest is taken."""
    largest: dict[str, float] = {}
    with np.errstate(all="ignore"):
        for equation in comparison.equations(sample):
            for name, value in _statistics_of_equation(equation, comparison.effects):
                if np.isfinite(value):
                    largest[name] = max(largest.get(name, -np.inf), float(value))
    return largest


def _statistics_of_equation(equation: Equation, effects: str) -> Iterator[tuple[str, float]]:
    y, x, firm, period = equation
    firm = np.arange(len(y)) if firm is None else pd.factorize(firm)[0]
    rows_per_firm = np.bincount(firm)
    n_firms = len(rows_per_firm)
    basis = _orthonormal_basis(np.c_[np.ones(len(y)), x])
    residuals = y - basis @ (y @ basis)

    # The residuals that stand for the noise are the within ones, if the model has firm effects.
    noise = residuals
    n_within = len(y) - n_firms
    if n_within > basis.shape[1] and n_firms >= FEWEST_FIRMS:
        mean_regressors = _firm_means(basis, firm, rows_per_firm)
        within_basis = _orthonormal_basis(basis - mean_regressors)
        within = y - _firm_means(y, firm, rows_per_firm)[:, 0]
        within -= within_basis @ (within @ within_basis)

        if effects == "none":
            yield DEPENDENCE, _correlation_within_firms(residuals, firm, rows_per_firm)
        else:
            noise = within
            if within_basis.size:
                degrees_of_freedom = n_within - within_basis.shape[1]
                yield DEPENDENCE, dependence_test(within_basis, within, firm, degrees_of_freedom)[0]
        if period is not None and rows_per_firm.max() > 2:
            yield SERIAL, _autocorrelation(within, firm, period)
        if effects != "fixed":  # Mundlak's regression on the firms' means
            yield EFFECTS, _omitted_terms_statistic(mean_regressors, basis, residuals, firm)

    fitted = y - residuals
    standard_fitted = (fitted - y.mean()) / (fitted.std() or 1.0)
    yield VARIANCES, _heteroskedasticity(noise, basis, standard_fitted, firm)
    yield TAILS, np.mean(noise**4) / np.mean(noise**2) ** 2  # the kurtosis

    nonlinear_terms = _nonlinear_terms(basis, standard_fitted, n_firms)
    yield CURVATURE, _omitted_terms_statistic(nonlinear_terms, basis, residuals, firm)


def _firm_means(values: np.ndarray, firm: np.ndarray, rows_per_firm: np.ndarray) -> np.ndarray:
    """Give each row its firm's mean of each column. A vector is taken as one column."""
    sums = cluster_sums(values.reshape(len(firm), -1), firm)
    return (sums / rows_per_firm[:, None])[firm]


def _correlation_within_firms(
    residuals: np.ndarray, firm: np.ndarray, rows_per_firm: np.ndarray
) -> float:
    """The mean product of two different residuals of one firm, over the residuals' variance."""
    cross_products = np.bincount(firm, residuals) ** 2 - np.bincount(firm, residuals**2)
    n_pairs = rows_per_firm @ (rows_per_firm - 1)
    return cross_products.sum() / n_pairs / residuals.var()


def _autocorrelation(residuals: np.ndarray, firm: np.ndarray, period: np.ndarray) -> float:
    """The mean product of a firm's successive residuals, over the residuals' variance."""
    order = np.lexsort((period, firm))
    in_order = residuals[order]
    products = in_order[1:] * in_order[:-1]
    is_same_firm = np.diff(firm[order]) == 0
    return products[is_same_firm].mean() / residuals.var()


def _heteroskedasticity(
    noise: np.ndarray, basis: np.ndarray, standard_fitted: np.ndarray, firm: np.ndarray
) -> float:
    """Test whether the regressors and the squared fitted value explain the size of the noise."""
    size = np.abs(noise - np.median(noise))
    terms = np.c_[basis, standard_fitted**2]
    no_regressors = basis[:, :0]
    return _omitted_terms_statistic(terms, no_regressors, size - size.mean(), firm)


def _nonlinear_terms(basis: np.ndarray, standard_fitted: np.ndarray, n_firms: int) -> np.ndarray:
    """The regressors' squares and products or, if too many, the terms of Ramsey's RESET."""
    centred = _orthonormal_basis(basis - basis.mean(axis=0))
    first, second = np.triu_indices(centred.shape[1])
    if len(first) <= min(n_firms / FIRMS_PER_PRODUCT, MOST_PRODUCTS):
        return centred[:, first] * centred[:, second]
    return np.c_[standard_fitted**2, standard_fitted**3]


def _omitted_terms_statistic(
    terms: np.ndarray, basis: np.ndarray, residuals: np.ndarray, firm: np.ndarray
) -> float:
    """The score statistic for adding terms to a regression on the basis, over their number.

    It is clustered by firm, so that dependence or unequal variances do not raise it. It is NaN if
    the terms add nothing, or are too many for the firms.
    """
    terms = _orthonormal_basis(terms - terms.mean(axis=0))
    # What is left of a term that the basis already spans is rounding, and must stay small.
    new_terms = _orthonormal_basis(terms - basis @ (basis.T @ terms), rescale=False)
    n_terms = new_terms.shape[1]
    if not 0 < n_terms < firm.max():
        return np.nan
    return score_statistic(cluster_sums(new_terms * residuals[:, None], firm)) / n_terms


def _orthonormal_basis(columns: np.ndarray, rescale: bool = True) -> np.ndarray:
    """Orthonormal columns with the same span. ``rescale`` first gives each column length 1."""
    norms = np.linalg.norm(columns, axis=0)
    is_nonzero = norms > SMALLEST_NORM
    scaled = columns[:, is_nonzero] / (norms[is_nonzero] if rescale else 1)
    vectors, singular_values, _ = np.linalg.svd(scaled, full_matrices=False)
    return vectors[:, singular_values > SMALLEST_SINGULAR_VALUE]
