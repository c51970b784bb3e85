"""A frontier for each known group of firms, and one around them all."""

import contextlib
import math
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from dgp.errors import InputError
from simlab.data.columns import require
from simlab.data.periods import in_order
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.estimate.functions import Linear
from simlab.estimators.metafrontier import uncertainty
from simlab.estimators.metafrontier.uncertainty import Fits
from simlab.families import regression
from simlab.families.frontiers.closed_forms import ClosedDistribution
from simlab.families.frontiers.envelopes import Envelope, Method, envelope
from simlab.families.frontiers.scaled import Scaled
from simlab.families.regression import Regression
from simlab.inference import parallel
from simlab.inference.covariance import Covariance, chosen
from simlab.inference.estimator import estimator
from simlab.likelihood.fitting import fit_likelihood
from simlab.likelihood.search import solve

MOST_GROUPS = 20

_STOCHASTIC = (
    "The method stochastic counts part of the distance between the groups' frontiers as noise, so "
    "its gaps are too small if the frontiers really differ by that much, and no interval allows "
    "for it. The methods linear and quadratic count all of it."
)
_NO_GAP = "Here its second step finds no gap at all."


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    group: str,
    method: Method = "linear",
    cost: bool = False,
    distribution: ClosedDistribution = "half-normal",
    entity: str | None = None,
    time: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: Literal["wald", "auto"] = "wald",
) -> Estimate:
    """Frontiers of known groups, and each firm's gap to the best technology (Battese et al. 2004).

    formula: as in 'log(y) ~ log(x1) + log(x2)'; each group has its own coefficients
    group: the column that says which technology a row has
    method: how the metafrontier is found: as a stochastic frontier of the groups' frontiers, or as
        the one above them all with the least sum of gaps (linear) or of their squares
    cost: fit cost frontiers, where inefficiency raises the response
    distribution: of inefficiency within a group
    entity: column of firms, for clustering; with time, it is checked for repeated rows
    time: column of periods
    covariance: how standard errors are computed
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    rows = Regression(data, formula, entity, time, cluster, group=group)
    member, labels = _groups(rows.table.labels[group])
    kind, fits = chosen(covariance, cluster, "hessian"), Fits()
    for number, label in enumerate(labels):
        try:
            model = Scaled(rows.of_rows(member == number), None, distribution, cost)
            fits[f"group[{label}]_"] = fit_likelihood(model, kind, inference)
        except InputError as error:
            raise InputError(f"in group {label}, {error.problem}", error.key) from None

    def around(coefficients: np.ndarray) -> Envelope:
        return envelope(rows, (rows.x * coefficients[member]).sum(axis=1), cost, method)

    estimates = np.array([[own.params[name] for name in rows.names] for own in fits.values()])
    meta = around(estimates)
    errors = uncertainty.wald_errors(rows.names, fits, estimates, around)
    estimate = _joined(rows, fits, meta, errors, labels)
    _add_rows(estimate, rows, fits, member, labels, meta.ratios)
    estimate._for_refits = {"group": group}
    if method == "stochastic":
        note = _STOCHASTIC if meta.statistics["gap_sigma_u"] else f"{_STOCHASTIC} {_NO_GAP}"
        estimate.notes = [*estimate.notes, note]
    if inference == "auto":
        parallel.progress_listener().fitted(estimate)
        uncertainty.add_intervals(estimate, rows.names, fits, estimates, around)
    else:
        uncertainty.add_interval_of_gap(estimate, errors)
    _add_pooling_test(estimate, Scaled(rows, None, distribution, cost), fits)
    return estimate


def check_data(data: pd.DataFrame, group: str, **options: Any) -> None:
    """Raise the errors about columns that a fit with these options would."""
    regression.check_data(data, **options)
    require(data, {"group": [group]})


def _groups(column: Any) -> tuple[np.ndarray, list[str]]:
    """Each row's group, and the groups' labels in their natural order."""
    codes, labels = pd.factorize(column)
    if not 2 <= len(labels) <= MOST_GROUPS:
        problem = f"it has {len(labels):,} value(s). Name a column with 2 to {MOST_GROUPS}."
        raise InputError(problem, "group")
    order = in_order(list(labels))
    return np.argsort(order)[codes], [str(labels[k]).removesuffix(".0") for k in order]


def _joined(
    rows: Regression, fits: Fits, meta: Envelope, errors: Errors, labels: list[str]
) -> Estimate:
    params = dict(zip(rows.names, meta.coefficients.tolist(), strict=True))
    roles: dict[str, Any] = {name: "level" if name == "Intercept" else "slope" for name in params}
    headings, notes, boundary = dict.fromkeys(params, "Metafrontier"), [], []
    for (prefix, own), label in zip(fits.items(), labels, strict=True):
        for name, value in own.params.items():
            params[prefix + name], roles[prefix + name] = value, own._role(name)
            headings[prefix + name] = f"Group {label}"
        notes += [f"In group {label}: {note}" for note in own.notes]
        boundary += [prefix + edge for edge in own.boundary]
    estimate = Estimate(
        params=params,
        covariance=errors.ordered(list(params)),
        loglik=sum(own.loglik or 0.0 for own in fits.values()),
        statistics=meta.statistics,
        notes=notes,
        status="boundary" if boundary else "ok",
        boundary=boundary,
        n_obs=rows.n,
    )
    if any(own.status == "not_converged" for own in fits.values()):
        estimate.status, estimate.boundary = "not_converged", []
    estimate._roles, estimate._headings, estimate._fitted = roles, headings, rows.linear(params)
    estimate._n_parameters = len(params) - len(rows.names)
    estimate._errors_name = next(iter(fits.values()))._errors_name
    return estimate


def _add_rows(
    estimate: Estimate,
    rows: Regression,
    fits: Fits,
    member: np.ndarray,
    labels: list[str],
    ratios: np.ndarray,
) -> None:
    """``efficiency`` is against the row's own group's frontier."""
    columns: dict[str, np.ndarray] = {}
    for number, own in enumerate(fits.values()):
        assert own.units is not None and own._fitted
        for name, values in own.units[own._fitted.kept].items():
            columns.setdefault(str(name), np.empty(rows.n))[member == number] = values
    columns |= {"technology_gap": ratios, "meta_efficiency": ratios * columns["efficiency"]}
    estimate.units, means = rows.units(columns), {}
    for name in ("efficiency", "technology_gap", "meta_efficiency"):
        means[f"mean_{name}"] = float(columns[name].mean())
        for number, label in enumerate(labels):
            means[f"mean_{name}[{label}]"] = float(columns[name][member == number].mean())
    estimate.statistics = {**means, **estimate.statistics}


def _add_pooling_test(estimate: Estimate, pooled: Scaled, fits: Fits) -> None:
    """By the likelihood ratio. Under robust errors it is Wald's test, of the coefficients alone."""
    with np.errstate(all="ignore"):
        ratio = max(2 * ((estimate.loglik or 0.0) - solve(pooled).loglik - pooled.constant), 0.0)
    p = float(chdtrc((len(fits) - 1) * len(pooled.names), ratio))
    if any(own._is_robust for own in fits.values()):
        first, *others = fits
        pairs = ([first + term, other + term] for other in others for term in pooled.slopes)
        p = math.nan
        with contextlib.suppress(InputError):  # on an edge there may be no errors
            p = estimate._source().test([Linear(pair, [1.0, -1.0]) for pair in pairs]).p_value
    estimate.statistics = {**estimate.statistics, "lr_one_frontier": ratio}
    estimate.p_values = {**estimate.p_values, "one_frontier": p}
