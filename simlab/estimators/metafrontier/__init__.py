"""A frontier for each known group of firms, and one around them all.

The one around them is the *metafrontier*. A row's *technology gap* is the ratio between its group's
frontier and the metafrontier, and is 1 where they meet.
"""

import math
from collections.abc import Sequence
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
from simlab.inference.covariance import Covariance, covariance_to_use
from simlab.inference.estimator import estimator
from simlab.likelihood.fitting import fit_likelihood
from simlab.likelihood.search import solve

# Each group has its own fit. A column with more values than this is more likely the wrong one.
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
    group_of_row, labels = _groups(rows.table.labels[group])
    covariance = covariance_to_use(covariance, cluster, "hessian")

    fits: Fits = {}
    for number, label in enumerate(labels):
        try:
            model = Scaled(rows.of_rows(group_of_row == number), None, distribution, cost)
            fits[f"group[{label}]_"] = fit_likelihood(model, covariance, inference)
        except InputError as error:
            raise InputError(f"in group {label}, {error.problem}", error.key) from None

    def envelope_of(coefficients: np.ndarray) -> Envelope:
        group_frontiers = (rows.x * coefficients[group_of_row]).sum(axis=1)
        return envelope(rows, group_frontiers, cost, method)

    coefficients = np.array(
        [[group_fit.params[name] for name in rows.names] for group_fit in fits.values()]
    )
    metafrontier = envelope_of(coefficients)
    errors = uncertainty.wald_errors(rows.names, fits, coefficients, envelope_of)
    estimate = _joint_estimate(rows, fits, metafrontier, errors, labels)
    _add_rows(estimate, rows, fits, group_of_row, labels, metafrontier.ratios)
    estimate._for_refits = {"group": group}

    if method == "stochastic":
        has_gap = metafrontier.statistics["gap_sigma_u"]
        estimate.notes = [*estimate.notes, _STOCHASTIC if has_gap else f"{_STOCHASTIC} {_NO_GAP}"]
    if inference == "auto":
        parallel.progress_listener().fitted(estimate)
        uncertainty.add_intervals(estimate, rows.names, fits, coefficients, envelope_of)
    else:
        uncertainty.add_interval_of_gap(estimate, errors)
    _add_pooling_test(estimate, Scaled(rows, None, distribution, cost), fits)
    return estimate


def check_data(data: pd.DataFrame, group: str, **options: Any) -> None:
    """Raise the errors about columns that a fit with these options would."""
    regression.check_data(data, **options)
    require(data, {"group": [group]})


def _groups(column: Any) -> tuple[np.ndarray, list[str]]:
    """The number of each row's group, and the groups' labels, in their natural order."""
    codes, labels = pd.factorize(column)
    if not 2 <= len(labels) <= MOST_GROUPS:
        problem = f"it has {len(labels):,} value(s). Name a column with 2 to {MOST_GROUPS}."
        raise InputError(problem, "group")
    order = in_order(list(labels))
    return np.argsort(order)[codes], [str(labels[code]).removesuffix(".0") for code in order]


def _joint_estimate(
    rows: Regression, fits: Fits, metafrontier: Envelope, errors: Errors, labels: list[str]
) -> Estimate:
    """One fit with the metafrontier's coefficients, and then each group's parameters."""
    params = dict(zip(rows.names, metafrontier.coefficients.tolist(), strict=True))
    roles: dict[str, Any] = {name: "level" if name == "Intercept" else "slope" for name in params}
    headings = dict.fromkeys(params, "Metafrontier")
    notes = []
    boundary = []
    for (prefix, group_fit), label in zip(fits.items(), labels, strict=True):
        for name, value in group_fit.params.items():
            params[prefix + name] = value
            roles[prefix + name] = group_fit._role(name)
            headings[prefix + name] = f"Group {label}"
        notes += [f"In group {label}: {note}" for note in group_fit.notes]
        boundary += [prefix + edge for edge in group_fit.boundary]

    group_fits = list(fits.values())
    estimate = Estimate(
        params=params,
        covariance=errors.ordered(list(params)),
        loglik=sum(group_fit.loglik or 0.0 for group_fit in group_fits),
        statistics=metafrontier.statistics,
        notes=notes,
        n_obs=rows.n,
    )
    if any(group_fit.status == "not_converged" for group_fit in group_fits):
        estimate.status = "not_converged"
    elif boundary:
        estimate.status = "boundary"
        estimate.boundary = boundary

    estimate._roles = roles
    estimate._headings = headings
    estimate._fitted = rows.linear(params)
    estimate._n_parameters = len(params) - len(rows.names)  # the likelihood is the groups' alone
    estimate._errors_name = group_fits[0]._errors_name
    return estimate


def _add_rows(
    estimate: Estimate,
    rows: Regression,
    fits: Fits,
    group_of_row: np.ndarray,
    labels: list[str],
    gap_ratios: np.ndarray,
) -> None:
    """Add each row's predictions, and their means overall and by group.

    The column ``efficiency`` is against the frontier of the row's own group.
    """
    columns: dict[str, np.ndarray] = {}
    for number, group_fit in enumerate(fits.values()):
        assert group_fit.units is not None and group_fit._fitted
        for name, values in group_fit.units[group_fit._fitted.kept].items():
            column = columns.setdefault(str(name), np.empty(rows.n))
            column[group_of_row == number] = values
    columns["technology_gap"] = gap_ratios
    columns["meta_efficiency"] = gap_ratios * columns["efficiency"]
    estimate.units = rows.units(columns)

    means = {}
    for name in ("efficiency", "technology_gap", "meta_efficiency"):
        means[f"mean_{name}"] = float(columns[name].mean())
        for number, label in enumerate(labels):
            means[f"mean_{name}[{label}]"] = float(columns[name][group_of_row == number].mean())
    estimate.statistics = {**means, **estimate.statistics}


def _add_pooling_test(estimate: Estimate, pooled: Scaled, fits: Fits) -> None:
    """Add the likelihood-ratio test that one frontier, the ``pooled`` model, suits every group.

    Under robust errors the p-value is from Wald's test instead, of the coefficients alone.
    """
    with np.errstate(all="ignore"):
        gain = (estimate.loglik or 0.0) - solve(pooled).loglik - pooled.constant
    statistic = max(2 * gain, 0.0)

    if any(group_fit._is_robust for group_fit in fits.values()):
        p_value = _p_value_of_equal_coefficients(estimate, list(fits), pooled.slopes)
    else:
        p_value = float(chdtrc((len(fits) - 1) * len(pooled.names), statistic))
    estimate.statistics = {**estimate.statistics, "lr_one_frontier": statistic}
    estimate.p_values = {**estimate.p_values, "one_frontier": p_value}


def _p_value_of_equal_coefficients(
    estimate: Estimate, prefixes: list[str], terms: Sequence[str]
) -> float:
    """The p-value of Wald's test that every group has the first group's coefficients."""
    first, *others = prefixes
    differences = []
    for other in others:
        differences += [Linear([first + term, other + term], [1.0, -1.0]) for term in terms]
    try:
        return estimate._source().test(differences).p_value
    except InputError:  # on an edge there may be no errors
        return math.nan
