"""The regression of mean utilities on characteristics (Ryu, eq. 3.2.2)."""

from typing import Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.estimate import Estimate
from simlab.families.demand.markets import Markets
from simlab.inference.covariance import Errors
from simlab.inference.instruments import add_diagnostics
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

    def report(self, solved: TwoStage, others: dict[str, float]) -> Estimate:
        """``others`` are the parameters after the formula's; those not solved for get no error."""
        params = dict(zip(self.markets.model.names, solved.coefficients, strict=False)) | others
        root = pd.DataFrame(solved.influence, columns=solved.names).reindex(columns=list(params))
        estimate = Estimate(
            params=params,
            std_errors=Errors(list(params), root.to_numpy()).std_errors(),
            statistics={"n_markets": len(self.markets.labels), "gmm_objective": solved.objective},
            notes=self._notes,
            n_obs=self.markets.model.n,
        )
        add_diagnostics(solved, estimate)
        return estimate
