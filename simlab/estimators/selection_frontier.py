"""Greene's frontier for a sample that selected itself, in two steps."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from dgp.errors import InputError
from simlab.data.columns import spread, with_index_levels
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.families import regression
from simlab.families.frontiers.composed_fitting import FLAT, Fit
from simlab.families.frontiers.selection import Probit, Selected
from simlab.families.regression import Regression
from simlab.inference.covariance import Covariance, chosen, cluster_sums
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.numerics.optimizer import Maximum


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    selection: str,
    cost: bool = False,
    entity: str | None = None,
    time: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: ByProfile = "wald",
) -> Estimate:
    """Half-normal frontier whose noise is correlated with being in the sample (Greene 2010).

    formula: as in 'log(y) ~ log(x1) + log(x2)'; only the selected rows need its columns
    selection: a probit for all rows, as in 'd ~ z1 + z2', where d is 1 if selected and else 0
    cost: fit a cost frontier, where inefficiency raises the response
    entity: column of firms, for clustering; with time, it is checked for repeated rows
    time: column of periods
    covariance: how standard errors are computed; each kind allows for the probit's error
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    kind, data = (
        chosen(covariance, cluster, "hessian"),
        with_index_levels(data, entity, time, cluster),
    )
    everyone = _first_step(data, selection, entity, time, cluster)
    candidates = np.flatnonzero(everyone.table.kept)[everyone.y == 1]
    rows = Regression(data.iloc[candidates], formula, entity, time, cluster)
    among = np.flatnonzero(everyone.y == 1)[rows.table.kept]
    used = np.isin(np.arange(len(data)), candidates[rows.table.kept])
    with np.errstate(all="ignore"):
        probit = Probit(everyone)
        first = probit.search()
        second = Fit(Selected(rows, cost, probit.z[among] @ first.point))
        estimate = second.estimate(kind)
        if clash := set(probit.names) & set(estimate.params):
            raise InputError(
                f"{clash.pop()!r} is a parameter's name. Rename the column.", "formula"
            )
        errors = _errors(everyone, probit, first, second, among, kind)
        if inference != "wald":
            own = second.uncertainty(estimate, errors.ordered(second.model.names), inference)
            second.widen_units(estimate, own)
    _join(estimate, probit, first, errors, everyone.y == 0)
    assert estimate.units is not None and estimate._fitted
    columns = {str(name): own.to_numpy()[rows.table.kept] for name, own in estimate.units.items()}
    estimate.units = spread(data.index, used, columns)
    estimate._fitted = dataclasses.replace(estimate._fitted, data=data, kept=used, extension=None)
    if inference != "wald":
        estimate._set_uncertainty(
            dataclasses.replace(own, errors=dataclasses.replace(errors, df=own.errors.df))
        )
    return estimate


def check_data(data: pd.DataFrame, formula: str, selection: str, **options: Any) -> None:
    """Raise the errors about columns that a fit with these options would."""
    for text in (formula, selection):
        regression.check_data(data, text, **options)


def _first_step(data: pd.DataFrame, selection: str, *labels: str | None) -> Regression:
    try:
        everyone = Regression(data, selection, *labels)
    except InputError as error:
        raise InputError(
            error.problem, "selection" if error.key == "formula" else error.key
        ) from None
    if set(everyone.y) != {0, 1}:
        raise InputError("its left side must be 1 in some rows, and 0 in the others.", "selection")
    everyone.require_rows(len(everyone.names))
    return everyone


def _errors(
    everyone: Regression,
    probit: Probit,
    first: Maximum,
    second: Fit,
    among: np.ndarray,
    kind: Covariance,
) -> Errors:
    """Murphy and Topel's (1985). Given selection, the steps' scores are uncorrelated."""
    model, is_robust = second.model, kind in ("sandwich", "cluster")
    assert isinstance(model, Selected)
    own, early = (
        root("bhhh" if kind == "bhhh" else "hessian")[0]
        for root in (second.root, functools.partial(probit.root, first))
    )
    carried = probit.z[among].T @ model.by_propensity(second.point) @ own.T @ own
    df = math.inf
    if is_robust:
        parts = probit.contributions(first.point)[1] @ early.T @ early
        root = np.c_[parts @ carried, parts]
        root[among, : own.shape[1]] += model.contributions(second.point)[1] @ own.T @ own
        if kind == "cluster":
            root = cluster_sums(root, everyone.clusters(by_firm=False))
            root, df = root * math.sqrt(len(root) / (len(root) - 1)), len(root) - 1
    else:
        root = np.block([[own, np.zeros((len(own), early.shape[1]))], [early @ carried, early]])
    jacobian = block_diag(model.parameters(second.point)[1], probit.parameters(first.point)[1])
    withheld = second.errors("hessian").withheld
    return Errors([*model.names, *probit.names], root @ jacobian.T, model.limits, withheld, df)


def _join(
    estimate: Estimate, probit: Probit, first: Maximum, errors: Errors, left_out: np.ndarray
) -> None:
    """Add the probit's results to those of the second step."""
    values = probit.parameters(first.point)[0].tolist()
    estimate.params = {**estimate.params, **dict(zip(probit.names, values, strict=True))}
    estimate._errors, estimate.std_errors = errors, errors.std_errors()
    assert estimate.loglik is not None
    estimate.statistics = {
        **estimate.statistics,
        "probit_loglik": first.loglik,
        "joint_loglik": estimate.loglik + probit.contributions(first.point)[0][left_out].sum(),
        "n_probit": len(left_out),
    }
    if not (np.linalg.norm(probit.root(first, "hessian")[0], axis=0) < FLAT).all():
        estimate.status = "boundary" if estimate.status == "ok" else estimate.status
        estimate.boundary = [*estimate.boundary, "a perfect predictor of selection"]
        estimate.notes = [
            *estimate.notes,
            "Some term predicts selection perfectly, so its coefficient has no finite estimate.",
        ]
