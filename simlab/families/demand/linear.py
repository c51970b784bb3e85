"""The regression of mean utilities on characteristics (Ryu, eq. 3.2.2)."""

import functools
import math
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.estimate import Estimate
from simlab.estimate.errors import POSITIVE, Errors, Interval
from simlab.estimate.fitted import Fitted
from simlab.estimate.uncertainty import Curve, Uncertainty
from simlab.families.demand.markets import Markets
from simlab.inference.anderson_rubin import anderson_rubin
from simlab.inference.instruments import add_diagnostics, needs_anderson_rubin
from simlab.inference.moment_tests import few_clusters_notes
from simlab.numerics.two_stage import Named, TwoStage

Covariance = Literal["robust", "cluster"]


class MeanUtilityRegression:
    """2SLS with the given instruments, and errors that are robust by row or by product."""

    def __init__(self, markets: Markets, instruments: Named, covariance: Covariance) -> None:
        self.markets, self.instruments, model = markets, instruments, markets.model
        if covariance == "cluster" and (markets.entity is None or model.panel.n_firms < 2):
            raise InputError("clustered errors need a column of two products or more.", "entity")
        self._notes = few_clusters_notes(model.panel.n_firms) if covariance == "cluster" else []
        self._sums = model.panel.sums if covariance == "cluster" else np.asarray
        self.logit_utilities = np.log(model.y / markets.outside)

    def solve(self, delta: np.ndarray, further: Named | None = None) -> TwoStage:
        """``further`` regressors, which are endogenous, follow the formula's."""
        model = self.markets.model
        columns, names = further or (model.x[:, :0], [])
        regressors = np.c_[model.x, columns], [*model.names, *names]
        return TwoStage(delta, regressors, self.instruments, self._sums)

    def report(self, solved: TwoStage, delta: np.ndarray, others: dict[str, float]) -> Estimate:
        """``others`` are the parameters after the formula's; those not solved for get no error."""
        params = dict(zip(self.markets.model.names, solved.coefficients, strict=False)) | others
        root = pd.DataFrame(solved.influence, columns=solved.names).reindex(columns=list(params))
        estimate = Estimate(
            params=params,
            covariance=Errors(list(params), root.to_numpy(), dict.fromkeys(others, POSITIVE)),
            statistics={"n_markets": len(self.markets.labels), "gmm_objective": solved.objective},
            notes=self._notes,
            n_obs=self.markets.model.n,
        )
        add_diagnostics(solved, estimate)
        markets, panel = self.markets, self.markets.model._panel
        estimate._fitted = Fitted(
            markets.data, markets.kept, delta, delta - solved.residuals, panel
        )
        return estimate


def add_intervals(estimate: Estimate, solved: TwoStage, inference: str) -> None:
    """Anderson and Rubin's where instruments are weak, and else Student's.

    In ``solved``, a random coefficient's column stands for its variance, less the estimate's.
    """
    if inference not in ("auto", "anderson-rubin"):
        return
    assert estimate._errors
    (count, k), limits = solved.influence.shape, estimate._errors.limits
    df = count - (1 if count < len(solved.residuals) else k)
    errors = Errors(solved.names, solved.influence * math.sqrt(count / df), df=df)
    weak = needs_anderson_rubin(estimate, inference)
    curves: dict[str, Curve] = {}
    curves |= (
        anderson_rubin(solved, len(solved.residuals) - solved.basis.shape[1], df) if weak else {}
    )
    linear = (
        Uncertainty("", errors, dict(curves)),
        dict(zip(solved.names, solved.coefficients, strict=True)),
    )
    for name in limits.keys() & set(solved.names):
        curves[name] = functools.partial(_of_scale, *linear, name, estimate.params[name])
    scales = [2 * estimate.params[n] or math.nan if n in limits else 1.0 for n in solved.names]
    errors = replace(errors, root=errors.root / scales, limits=limits).ordered(
        list(estimate.params)
    )
    estimate._set_uncertainty(Uncertainty("anderson-rubin" if weak else "wald", errors, curves))


def _of_scale(
    linear: Uncertainty, shifts: dict[str, float], name: str, sigma: float, level: float
) -> Interval:
    """Mean utility is linear in sigma^2 near 0, and not in sigma, so this holds on the boundary."""
    low, high = linear.intervals(shifts, level)[name]
    high = max(high, (high - low) / 2 - sigma**2)  # a negative variance is not evidence for 0
    return math.sqrt(max(sigma**2 + low, 0)), math.sqrt(sigma**2 + high)
