"""Fits a frontier with u_it = g_it u_i, and reports it in the usual parameters."""

import math
from collections.abc import Callable

import numpy as np

from simlab.estimate import Estimate, Status
from simlab.families.frontiers import search
from simlab.families.frontiers.efficiency import predictions, without_inefficiency
from simlab.families.frontiers.intervals import Inference, add_intervals
from simlab.families.frontiers.model import Frontier
from simlab.families.regression import Regression, fit_and_test
from simlab.inference.covariance import Covariance, chosen
from simlab.inference.likelihood_ratio import no_inefficiency_p_value
from simlab.numerics.optimizer import Maximum

# An edge that is higher than the fit by this much earns a note.
HIGHER = 0.01


def fit_frontier(
    regression: Regression,
    build: Callable[[Regression], Frontier],
    restricted: str | None,
    covariance: Covariance,
    cluster: str | None,
    inference: Inference,
) -> Estimate:
    """Maximum likelihood. ``build`` makes the model, of these regressors or of fewer."""
    kind = chosen(covariance, cluster, "hessian")

    def solve(rows: Regression) -> Estimate:
        model = build(rows)
        maximum, others = search.best_maximum(model)
        estimate = _estimate(model, maximum, kind)
        estimate.notes = [*estimate.notes, *_higher_edges(model, maximum, others)]
        if inference != "wald" and rows is regression:
            add_intervals(estimate, model, maximum, kind, inference)
        return estimate

    with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
        return fit_and_test(regression, restricted, solve)


def _estimate(model: Frontier, maximum: Maximum | None, kind: Covariance) -> Estimate:
    regression = model.regression
    if maximum:
        estimate = _report(model, maximum, kind)
    else:
        extra = dict.fromkeys(model.extra, math.nan) | {"sigma_u": 0.0}
        clusters = regression.clusters(by_firm=False) if kind == "cluster" else None
        estimate = without_inefficiency(regression, model.ols, extra, model.cost, kind, clusters)
    estimate.statistics = {
        **estimate.statistics,
        "ols_skewness": model.sign * model.skewness,
        "is_least_squares": float(maximum is None),
    }
    estimate._fitted = regression.linear(estimate.params)
    return estimate


def _report(model: Frontier, maximum: Maximum, kind: Covariance) -> Estimate:
    names, point, regression = model.names, maximum.point, model.regression
    edge, gain = model.edge(point), model.gain(maximum.loglik)
    values, jacobian = model.parameters(point)
    params = dict(zip(names, values.tolist(), strict=True))
    errors = model.errors_at(maximum, kind, jacobian)
    notes, boundary = ([_EDGE_NOTES[edge]], [_EDGE_NAMES[edge]]) if edge else ([], [])
    if edge:
        lost = {
            "sigma_v": names,
            "sigma_u": ["sigma_u"],
            "exponential": ["sigma_u", *model.mean_names],
            "normal": ["Intercept", "sigma_u", "sigma_v", *model.mean_names[:1]],
        }
        errors = errors.without(lost[edge])
        params |= {edge: 0.0} if edge in params else {}
    status: Status = "boundary" if edge else "ok"
    if not maximum.converged and edge != "normal":
        status, boundary = "not_converged", []
        notes = ["The search did not reach a maximum. Do not rely on it."]
    elif not edge and math.isnan(errors.root[0, 0]):
        status, boundary = "boundary", ["a flat likelihood"]
        notes = ["The likelihood is flat here: some parameters are not identified."]

    columns, expected = predictions(model.model, point, model.ols.sigma)
    by_firm = model.panel.means(columns["efficiency"]) if model.panel else columns["efficiency"]
    return Estimate(
        params=params,
        covariance=errors,
        loglik=model.ols.loglik + gain,
        statistics={
            "mean_efficiency": float(by_firm.sum()) / len(by_firm),
            "expected_efficiency": expected,
            "lr_no_inefficiency": 2 * gain,
        },
        p_values={"no_inefficiency": no_inefficiency_p_value(2 * gain, len(model.extra) - 1)},
        units=regression.units(columns),
        notes=notes,
        status=status,
        boundary=boundary,
        n_obs=regression.n,
    )


def _higher_edges(model: Frontier, maximum: Maximum | None, others: list[Maximum]) -> list[str]:
    own = model.edge(maximum.point) if maximum else None
    heights = {"sigma_v": search.without_noise(model, maximum)} if own != "sigma_v" else {}
    for other in others:
        if (edge := model.edge(other.point)) and edge != own:
            heights[edge] = max(other.loglik, heights.get(edge, -math.inf))
    least = (model.gain(maximum.loglik) if maximum else 0.0) + HIGHER
    return [
        f"The log-likelihood is higher on an edge of the model: it reaches "
        f"{model.ols.loglik + model.gain(height):.2f} or more at {_EDGE_NAMES[edge]}. This fit is "
        "the highest maximum away from that edge, where a few extreme rows decide the estimates."
        for edge, height in heights.items()
        if model.gain(height) > least
    ]


_EDGE_NAMES = {
    "sigma_v": "sigma_v = 0",
    "sigma_u": "sigma_u = 0",
    "exponential": "the exponential limit of u",
    "normal": "the normal limit of u",
}
_EDGE_NOTES = {
    "sigma_v": "The maximum is at sigma_v = 0, a frontier without noise. The usual standard errors "
    "do not hold there, so none is given.",
    "sigma_u": "The maximum is at sigma_u = 0. What inefficiency remains is fixed by its mean or, "
    "with a large eta, confined to the first period.",
    "exponential": "The likelihood keeps rising as the mean of u before "
    "truncation falls, toward an "
    "exponential distribution. That mean and sigma_u are not identified apart.",
    "normal": "The truncation of u no longer binds, so the level of inefficiency cannot be told "
    "from the intercept. Use the efficiencies only to rank firms.",
}
