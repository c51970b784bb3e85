"""Frontiers from least squares alone, and the tests of skewness that go with them.

A row's *influence* on a parameter is its part in that parameter's error. The sum of the rows'
outer products of those is the sandwich covariance.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from dgp.errors import InputError
from simlab.estimate import Estimate
from simlab.estimate.errors import POSITIVE, Errors
from simlab.estimate.plans import Plan
from simlab.estimate.uncertainty import KnownTest
from simlab.families.frontiers import drawing, half_normal
from simlab.families.frontiers.closed_forms import law_of
from simlab.families.frontiers.efficiency import unit_columns
from simlab.families.frontiers.scaled import Scaled
from simlab.families.regression import Regression
from simlab.inference.covariance import Covariance, cluster_sums
from simlab.likelihood.formula import coefficient_roles
from simlab.numerics.least_squares import LeastSquares

# The third central moment of u, at sigma_u = 1.
THIRD_MOMENTS = {"half-normal": half_normal.SKEWNESS * half_normal.SD**3, "exponential": 2.0}
# With fewer rows, D'Agostino's transformation is not defined.
FEWEST_ROWS_FOR_DAGOSTINO = 8

_BOUNDARY_NOTES = {
    "sigma_u = 0": "The residuals have the wrong skew, so no inefficiency is found. That is common "
    "in small samples even when firms are inefficient. Check the kind of frontier (cost).",
    "sigma_v = 0": "The residuals are more skewed than this distribution allows, so all of their "
    "variance is counted as inefficiency.",
}


class _Scales(NamedTuple):
    """The scales that match some residuals' moments, and the boundary that they are on, if any.

    ``influences`` has each row's on sigma_u and on sigma_v. They mean nothing on a boundary.
    """

    sigma_u: float
    sigma_v: float
    boundary: list[str]
    influences: tuple[np.ndarray, np.ndarray]


def add_skewness_tests(estimate: Estimate, skewness: float, n: int) -> None:
    """Add two tests of skewness: Coelli's (1995) M3T, and D'Agostino's (1970) for small samples."""
    z_by_test = {"coelli": skewness * math.sqrt(n / 6)}
    if n >= FEWEST_ROWS_FOR_DAGOSTINO:
        z_by_test["dagostino"] = _dagostino_z(skewness, n)
    p_values = {f"no_skewness_{test}": float(2 * ndtr(-abs(z))) for test, z in z_by_test.items()}
    statistics = {f"skewness_z_{test}": z for test, z in z_by_test.items()}
    estimate.p_values = {**estimate.p_values, **p_values}
    estimate.statistics = {**estimate.statistics, **statistics}


def _dagostino_z(skewness: float, n: int) -> float:
    """The skewness of n rows, transformed to be standard normal if they are normal."""
    standardised = skewness * math.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    numerator = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3)
    kurtosis = numerator / ((n - 2) * (n + 5) * (n + 7) * (n + 9))  # that of the skewness itself
    w_squared = math.sqrt(2 * (kurtosis - 1)) - 1
    transformed = math.asinh(standardised * math.sqrt((w_squared - 1) / 2))
    return transformed / math.sqrt(math.log(w_squared) / 2)


def corrected(rows: Regression, cost: bool, kind: Covariance) -> Estimate:
    """COLS: the intercept is moved until no row lies beyond the frontier (Winsten 1957)."""
    ols = _least_squares(rows)
    sign = 1.0 if cost else -1.0
    e = sign * ols.residuals
    u = e - e.min()

    if kind == "hessian":
        df = rows.n - len(rows.names)
        errors = Errors(rows.names, ols.root(math.sqrt(ols.ssr / df)), df=df)
        errors_name = "those of least squares"
    else:
        errors = _sandwich(rows, rows.names, _coefficient_influences(ols), kind)
        errors_name = _name_of_sandwich(rows, kind)
    is_intercept = np.array(rows.names) == "Intercept"
    root = np.where(is_intercept, math.nan, errors.root)

    estimate = Estimate(
        params=_shifted_coefficients(rows, ols, sign * e.min()),
        covariance=Errors(rows.names, root, df=errors.df),
        notes=[
            "This frontier passes through the most extreme row, and counts all noise as "
            "inefficiency. Its intercept has no standard error."
        ],
    )
    estimate._errors_name = errors_name
    _describe(estimate, rows, ols, {"efficiency": np.exp(-u), "u": u})
    return estimate


def modified(
    rows: Regression, cost: bool, distribution: str, kind: Covariance, test_kind: Covariance
) -> Estimate:
    """MOLS: the scales match the residuals' moments (Olson, Schmidt and Waldman 1980).

    ``kind`` is the covariance for its errors, and ``test_kind`` that for its test of sigma_u = 0.
    """
    if distribution not in THIRD_MOMENTS:
        raise InputError("mols takes the half-normal or the exponential.", "distribution")
    ols = _least_squares(rows)
    sign = 1.0 if cost else -1.0
    e = sign * ols.residuals
    law = law_of(distribution)
    unit_mean, unit_variance = map(np.sum, law.moments(0.0, 0.0))
    scales = _matching_scales(e, unit_variance, THIRD_MOMENTS[distribution])
    sigma_u, sigma_v, boundary, (on_sigma_u, on_sigma_v) = scales
    mean_u = unit_mean * sigma_u

    names = [*rows.names, "sigma_u", "sigma_v"]
    influences = np.c_[_coefficient_influences(ols), on_sigma_u, on_sigma_v]
    influences[:, names.index("Intercept")] -= sign * unit_mean * on_sigma_u
    if boundary:
        for name in ("Intercept", "sigma_u", "sigma_v"):
            influences[:, names.index(name)] = math.nan
        u = np.maximum(e + mean_u, 0) if sigma_u else np.zeros(rows.n)
        columns = unit_columns(np.exp(-u), u, u, u)
    else:
        columns = unit_columns(*law.predict(e + mean_u, sigma_v, math.log(sigma_u), 0.0, 1.0))

    coefficients = _shifted_coefficients(rows, ols, -sign * mean_u)
    estimate = Estimate(
        params=coefficients | {"sigma_u": sigma_u, "sigma_v": sigma_v},
        covariance=_sandwich(rows, names, influences, kind),
        notes=[_BOUNDARY_NOTES[label] for label in boundary],
        status="boundary" if boundary else "ok",
        boundary=boundary,
    )
    estimate._errors_name = _name_of_sandwich(rows, kind)
    estimate._boundary_tests = [_test_of_no_inefficiency(rows, e, test_kind)]
    estimate._planner = functools.partial(_plan, rows, cost, distribution)
    _describe(estimate, rows, ols, columns)
    return estimate


def _matching_scales(e: np.ndarray, unit_variance: float, unit_third_moment: float) -> _Scales:
    """The scales for the residuals e. The other arguments are u's moments at sigma_u = 1."""
    m2, m3 = (e**2).mean(), (e**3).mean()
    sigma_u = (max(m3, 0) / unit_third_moment) ** (1 / 3)
    boundary = []
    if m3 <= 0:
        boundary.append("sigma_u = 0")
    elif unit_variance * sigma_u**2 >= m2:
        boundary.append("sigma_v = 0")
    sigma_u = min(sigma_u, math.sqrt(m2 / unit_variance))
    sigma_v = 0.0 if "sigma_v = 0" in boundary else math.sqrt(m2 - unit_variance * sigma_u**2)

    n = len(e)
    with np.errstate(all="ignore"):
        on_sigma_u = sigma_u * (e**3 - m3 - 3 * m2 * e) / (3 * m3 * n)
        on_sigma_v = ((e**2 - m2) / n - 2 * unit_variance * sigma_u * on_sigma_u) / (2 * sigma_v)
    return _Scales(sigma_u, sigma_v, boundary, (on_sigma_u, on_sigma_v))


def _test_of_no_inefficiency(rows: Regression, e: np.ndarray, kind: Covariance) -> KnownTest:
    """The one-sided test of sigma_u = 0, from the third moment of the residuals e."""
    influences = e**3 - 3 * e * (e**2).mean()
    if kind == "cluster":
        sums = np.bincount(rows.clusters(by_firm=False), influences)
        t = sums.mean() / sums.std(ddof=1) * math.sqrt(len(sums))
        p_value = stdtr(len(sums) - 1, -t)
    else:
        z = influences.sum() / math.sqrt(6 * rows.n) / e.std() ** 3
        p_value = ndtr(-z)
    return KnownTest(["sigma_u"], float(p_value))


def _plan(
    rows: Regression, cost: bool, distribution: str, estimate: Estimate, options: dict[str, Any]
) -> Plan:
    """How to draw samples from a fit by MOLS."""
    process = drawing.Process(
        effects="none",
        distribution=distribution,
        is_lasting=False,
        has_decay=False,
        is_efficient=estimate.params["sigma_u"] == 0,
        plainest=functools.partial(Scaled, rows, None, distribution, cost),
    )
    return drawing.plan(rows, process, estimate, options)


def _least_squares(rows: Regression) -> LeastSquares:
    """The least-squares fit, once the formula and the rows are known to suit a frontier."""
    if "Intercept" not in rows.names or {"sigma_u", "sigma_v"} & set(rows.names):
        raise InputError("keep the intercept, and call no column sigma_u or sigma_v.", "formula")
    rows.require_rows(len(rows.names) + 2)
    ols = LeastSquares(rows.y, rows.x, rows.names)
    ols.require_noise()
    return ols


def _coefficient_influences(ols: LeastSquares) -> np.ndarray:
    return (ols.basis * ols.residuals[:, None]) @ ols.transform.T


def _sandwich(
    rows: Regression, names: list[str], influences: np.ndarray, kind: Covariance
) -> Errors:
    """The errors from the rows' influences. Any names after the coefficients' are of scales."""
    limits = dict.fromkeys(names[len(rows.names) :], POSITIVE)
    if kind != "cluster":
        return Errors(names, influences, limits)
    sums = cluster_sums(influences, rows.clusters(by_firm=False))
    n_clusters = len(sums)
    root = sums * math.sqrt(n_clusters / (n_clusters - 1))
    return Errors(names, root, limits, df=n_clusters - 1)


def _name_of_sandwich(rows: Regression, kind: Covariance) -> str:
    return f"clustered by {rows.cluster_column}" if kind == "cluster" else "from the sandwich"


def _shifted_coefficients(rows: Regression, ols: LeastSquares, shift: float) -> dict[str, float]:
    """The coefficients of least squares, with ``shift`` added to the intercept."""
    coefficients = dict(zip(rows.names, ols.coefficients.tolist(), strict=True))
    coefficients["Intercept"] += shift
    return coefficients


def _describe(
    estimate: Estimate, rows: Regression, ols: LeastSquares, columns: dict[str, np.ndarray]
) -> None:
    """Add the rows' predictions in ``columns``, and the statistics that both methods report."""
    estimate.statistics = {
        "mean_efficiency": float(columns["efficiency"].mean()),
        "ols_skewness": float((ols.residuals**3).mean()) / ols.sigma**3,
    }
    estimate.units = rows.units(columns)
    estimate.n_obs = rows.n
    estimate._roles = dict(coefficient_roles(rows.names, "slope"))
    estimate._fitted = rows.linear(estimate.params)
