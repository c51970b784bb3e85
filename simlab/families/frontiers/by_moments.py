"""Frontiers from least squares alone, and the tests of skewness that go with them."""

import functools
import math
from typing import Any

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


def add_skewness_tests(estimate: Estimate, skewness: float, n: int) -> None:
    """Coelli's (1995) M3T, and D'Agostino's (1970) version for small samples."""
    statistics = {"coelli": skewness * math.sqrt(n / 6)}
    if n >= 8:
        y = skewness * math.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
        kurtosis = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3)
        w2 = math.sqrt(2 * (kurtosis / ((n - 2) * (n + 5) * (n + 7) * (n + 9)) - 1)) - 1
        statistics["dagostino"] = math.asinh(y * math.sqrt((w2 - 1) / 2)) / math.sqrt(
            math.log(w2) / 2
        )
    found = {f"no_skewness_{name}": float(2 * ndtr(-abs(z))) for name, z in statistics.items()}
    estimate.p_values = {**estimate.p_values, **found}
    found = {f"skewness_z_{name}": z for name, z in statistics.items()}
    estimate.statistics = {**estimate.statistics, **found}


def corrected(rows: Regression, cost: bool, kind: Covariance) -> Estimate:
    """COLS: the intercept is moved until no row lies beyond the frontier (Winsten 1957)."""
    ols, sign = _least_squares(rows), 1.0 if cost else -1.0
    lowest, df = (sign * ols.residuals).min(), rows.n - len(rows.names)
    errors = Errors(rows.names, ols.root(math.sqrt(ols.ssr / df)), df=df)
    if kind != "hessian":
        errors = _from_parts(rows, rows.names, _parts(ols), kind)
    unknown = np.where(np.array(rows.names) == "Intercept", math.nan, errors.root)
    u = sign * ols.residuals - lowest
    estimate = Estimate(
        params=_shifted(rows, ols, sign * lowest),
        covariance=Errors(rows.names, unknown, df=errors.df),
        notes=[
            "This frontier passes through the most extreme row, and counts all noise as "
            "inefficiency. Its intercept has no standard error."
        ],
    )
    estimate._errors_name = "those of least squares" if kind == "hessian" else _name_of(rows, kind)
    return _completed(estimate, rows, ols, {"efficiency": np.exp(-u), "u": u})


def modified(
    rows: Regression, cost: bool, distribution: str, kind: Covariance, tests_by: Covariance
) -> Estimate:
    """MOLS: the scales match the residuals' moments (Olson, Schmidt and Waldman 1980).

    ``tests_by`` is the kind of covariance for its test of sigma_u = 0.
    """
    if distribution not in THIRD_MOMENTS:
        raise InputError("mols takes the half-normal or the exponential.", "distribution")
    ols, sign, law = _least_squares(rows), 1.0 if cost else -1.0, law_of(distribution)
    e, (mean, variance) = sign * ols.residuals, map(np.sum, law.moments(0.0, 0.0))
    second, third = (e**2).mean(), (e**3).mean()
    sigma_u = (max(third, 0) / THIRD_MOMENTS[distribution]) ** (1 / 3)
    boundary = []
    if third <= 0:
        boundary.append("sigma_u = 0")
    elif variance * sigma_u**2 >= second:
        boundary.append("sigma_v = 0")
    sigma_u = min(sigma_u, math.sqrt(second / variance))
    sigma_v = 0.0 if "sigma_v = 0" in boundary else math.sqrt(second - variance * sigma_u**2)

    with np.errstate(all="ignore"):  # each row's part in each parameter's error
        of_u = sigma_u * (e**3 - third - 3 * second * e) / (3 * third * rows.n)
        of_v = ((e**2 - second) / rows.n - 2 * variance * sigma_u * of_u) / (2 * sigma_v)
        parts = np.c_[_parts(ols), of_u, of_v]
    level, names = rows.names.index("Intercept"), [*rows.names, "sigma_u", "sigma_v"]
    parts[:, level] -= sign * mean * of_u
    parts[:, [level, -2, -1]] *= math.nan if boundary else 1.0
    u = np.maximum(e + mean * sigma_u, 0) * bool(sigma_u)
    columns = unit_columns(np.exp(-u), u, u, u)
    if not boundary:
        columns = unit_columns(
            *law.predict(e + mean * sigma_u, sigma_v, math.log(sigma_u), 0.0, 1.0)
        )
    estimate = Estimate(
        params=_shifted(rows, ols, -sign * mean * sigma_u)
        | {"sigma_u": sigma_u, "sigma_v": sigma_v},
        covariance=_from_parts(rows, names, parts, kind),
        notes=[_NOTES[name] for name in boundary],
        status="boundary" if boundary else "ok",
        boundary=boundary,
    )
    estimate._errors_name = _name_of(rows, kind)
    estimate._boundary_tests = [_skewness_test(rows, e, tests_by)]
    estimate._planner = functools.partial(_plan, rows, cost, distribution)
    return _completed(estimate, rows, ols, columns)


def _skewness_test(rows: Regression, e: np.ndarray, kind: Covariance) -> KnownTest:
    """Of sigma_u = 0, from the residuals' third moment. It is one-sided."""
    parts = e**3 - 3 * e * (e**2).mean()
    if kind != "cluster":
        return KnownTest(
            ["sigma_u"], float(ndtr(-parts.sum() / math.sqrt(6 * rows.n) / e.std() ** 3))
        )
    sums = np.bincount(rows.clusters(by_firm=False), parts)
    t = sums.mean() / sums.std(ddof=1) * math.sqrt(len(sums))
    return KnownTest(["sigma_u"], float(stdtr(len(sums) - 1, -t)))


def _plan(
    rows: Regression, cost: bool, distribution: str, estimate: Estimate, options: dict[str, Any]
) -> Plan:
    process = drawing.Process(
        effects="none",
        distribution=distribution,
        is_lasting=False,
        has_decay=False,
        is_efficient=estimate.params["sigma_u"] == 0,
        plainest=functools.partial(Scaled, rows, None, distribution, cost),
    )
    return drawing.plan(rows, process, estimate, options)


def _name_of(rows: Regression, kind: Covariance) -> str:
    return f"clustered by {rows.cluster_column}" if kind == "cluster" else "from the sandwich"


def _least_squares(rows: Regression) -> LeastSquares:
    if "Intercept" not in rows.names or {"sigma_u", "sigma_v"} & set(rows.names):
        raise InputError("keep the intercept, and call no column sigma_u or sigma_v.", "formula")
    rows.require_rows(len(rows.names) + 2)
    ols = LeastSquares(rows.y, rows.x, rows.names)
    ols.require_noise()
    return ols


def _parts(ols: LeastSquares) -> np.ndarray:
    return (ols.basis * ols.residuals[:, None]) @ ols.transform.T


def _from_parts(rows: Regression, names: list[str], parts: np.ndarray, kind: Covariance) -> Errors:
    limits = dict.fromkeys(names[len(rows.names) :], POSITIVE)
    if kind != "cluster":
        return Errors(names, parts, limits)
    parts = cluster_sums(parts, rows.clusters(by_firm=False))
    return Errors(
        names, parts * math.sqrt(len(parts) / (len(parts) - 1)), limits, df=len(parts) - 1
    )


def _shifted(rows: Regression, ols: LeastSquares, shift: float) -> dict[str, float]:
    params = dict(zip(rows.names, ols.coefficients.tolist(), strict=True))
    return params | {"Intercept": params["Intercept"] + shift}


def _completed(
    estimate: Estimate, rows: Regression, ols: LeastSquares, columns: dict[str, np.ndarray]
) -> Estimate:
    skewness = float((ols.residuals**3).mean()) / ols.sigma**3
    estimate.statistics = {
        "mean_efficiency": float(columns["efficiency"].mean()),
        "ols_skewness": skewness,
    }
    estimate.units, estimate.n_obs = rows.units(columns), rows.n
    estimate._roles = dict(coefficient_roles(rows.names, "slope"))
    estimate._fitted = rows.linear(estimate.params)
    return estimate


_NOTES = {
    "sigma_u = 0": "The residuals have the wrong skew, so no inefficiency is found. That is common "
    "in small samples even when firms are inefficient. Check the kind of frontier (cost).",
    "sigma_v = 0": "The residuals are more skewed than this distribution allows, so all of their "
    "variance is counted as inefficiency.",
}
