"""The regression of mean utilities on characteristics (Ryu, eq. 3.2.2), and its intervals."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.estimate import Estimate
from simlab.estimate.errors import POSITIVE, Errors, Interval
from simlab.estimate.fitted import Fitted
from simlab.estimate.uncertainty import IntervalAtLevel, Uncertainty
from simlab.families.demand.markets import Markets
from simlab.inference.anderson_rubin import anderson_rubin
from simlab.inference.instruments import add_diagnostics, needs_anderson_rubin
from simlab.inference.moment_tests import few_clusters_notes
from simlab.numerics.two_stage import NamedColumns, TwoStage

Covariance = Literal["robust", "cluster"]


class MeanUtilityRegression:
    """2SLS with the given instruments, and errors that are robust by row or by product.

    ``logit_utilities`` are the mean utilities if no taste is random.
    """

    def __init__(self, markets: Markets, instruments: NamedColumns, covariance: Covariance) -> None:
        self.markets = markets
        self.instruments = instruments
        model = markets.model

        self._cluster_sums: Callable[[np.ndarray], np.ndarray] = np.asarray
        self._notes = []
        if covariance == "cluster":
            if markets.entity is None or model.panel.n_firms < 2:
                problem = "clustered errors need a column of two products or more."
                raise InputError(problem, "entity")
            self._cluster_sums = model.panel.sums
            self._notes = few_clusters_notes(model.panel.n_firms)
        self.logit_utilities = np.log(model.y / markets.outside_shares)

    def solve(self, delta: np.ndarray, further: NamedColumns | None = None) -> TwoStage:
        """The regression of delta on the formula's terms, and any ``further`` endogenous ones."""
        model = self.markets.model
        no_columns = model.x[:, :0]  # a slice, so that x keeps its layout in memory
        columns, names = further or (no_columns, [])
        regressors = np.c_[model.x, columns], [*model.names, *names]
        return TwoStage(delta, regressors, self.instruments, self._cluster_sums)

    def report(self, two_stage: TwoStage, delta: np.ndarray, sigmas: dict[str, float]) -> Estimate:
        """The estimate of the formula's coefficients and these sigmas.

        A sigma gets a standard error only if ``two_stage`` has a regressor of its name.
        """
        markets = self.markets
        params = dict(zip(markets.model.names, two_stage.coefficients, strict=False)) | sigmas
        influence = pd.DataFrame(two_stage.influence, columns=two_stage.names)
        root = influence.reindex(columns=list(params)).to_numpy()
        estimate = Estimate(
            params=params,
            covariance=Errors(list(params), root, dict.fromkeys(sigmas, POSITIVE)),
            statistics={"n_markets": len(markets.labels), "gmm_objective": two_stage.objective},
            notes=self._notes,
            n_obs=markets.model.n,
        )
        add_diagnostics(two_stage, estimate)
        fitted = delta - two_stage.residuals
        estimate._fitted = Fitted(
            markets.data, markets.is_used, delta, fitted, markets.model._panel
        )
        return estimate


def add_intervals(estimate: Estimate, two_stage: TwoStage, inference: str) -> None:
    """Set Anderson and Rubin's intervals where instruments are weak, and else Student's.

    In ``two_stage``, the coefficient under a sigma's name is its variance less the estimate's.
    """
    if inference not in ("auto", "anderson-rubin"):
        return
    assert estimate._errors
    limits = estimate._errors.limits  # only the sigmas have any

    n_rows = len(two_stage.residuals)
    n_clusters, n_coefficients = two_stage.influence.shape
    df = n_clusters - 1 if n_clusters < n_rows else n_rows - n_coefficients
    errors = Errors(two_stage.names, two_stage.influence * math.sqrt(n_clusters / df), df=df)

    curves: dict[str, IntervalAtLevel] = {}
    is_weak = needs_anderson_rubin(estimate, inference)
    if is_weak:
        n_instruments = two_stage.basis.shape[1]
        curves |= anderson_rubin(two_stage, n_rows - n_instruments, df)

    # Carry each sigma's interval and error over from its variance.
    in_variances = Uncertainty("", errors, dict(curves))
    coefficients = dict(zip(two_stage.names, two_stage.coefficients, strict=True))
    derivatives = np.ones(n_coefficients)
    for k, name in enumerate(two_stage.names):
        if name in limits:
            sigma = estimate.params[name]
            curves[name] = functools.partial(
                _sigma_interval, in_variances, coefficients, name, sigma
            )
            derivatives[k] = 2 * sigma if sigma != 0 else math.nan
    errors = replace(errors, root=errors.root / derivatives, limits=limits)

    method = "anderson-rubin" if is_weak else "wald"
    estimate._set_uncertainty(Uncertainty(method, errors.ordered(list(estimate.params)), curves))


def _sigma_interval(
    in_variances: Uncertainty, coefficients: dict[str, float], name: str, sigma: float, level: float
) -> Interval:
    """A sigma's interval, from that of the change in its variance.

    Mean utility is linear in sigma^2 near 0, and not in sigma, so this holds on the boundary.
    """
    low, high = in_variances.intervals(coefficients, level)[name]
    high = max(high, (high - low) / 2 - sigma**2)  # a negative variance is not evidence for 0
    return math.sqrt(max(sigma**2 + low, 0)), math.sqrt(sigma**2 + high)
