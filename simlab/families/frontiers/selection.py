"""A frontier that is seen only for the firms that a probit selects (Greene 2010)."""

import dataclasses
import functools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from dgp.parts.distributions import LOG_ROOT_2_PI, HalfNormal
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors, require_distinct
from simlab.estimate.fitted import Fitted
from simlab.estimate.plans import Plan
from simlab.families.frontiers import half_normal, least_squares_fit
from simlab.families.frontiers.efficiency import unit_columns
from simlab.families.frontiers.laws import ByNodes, expected, summarised
from simlab.families.frontiers.model import FrontierModel, share_by_skewness
from simlab.families.frontiers.probit import Probit
from simlab.inference.covariance import CLUSTERED, ROBUST, Covariance, Kind, cluster_sums
from simlab.inference.designs import Design
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Edge, Solution
from simlab.likelihood.indexed import Indices
from simlab.likelihood.indices import ATANH, Index
from simlab.numerics.half_line import in_chunks, normalised
from simlab.numerics.optimizer import Maximum

LARGEST_RHO = 0.99

_LAW = ByNodes(HalfNormal())
_KEPT_SELECTION = (
    "The same firms are selected in every sample. So the probit is not tested, and the intervals, "
    "which allow for its error, cover a little more often here than they would otherwise."
)


class Selected(FrontierModel):
    """The second step. ``among`` has the places of its rows among the probit's.

    With rho = tanh(r) and z = v / sigma_v, a row is selected with probability
    Phi(z sinh(r) + propensity cosh(r)), where the propensity is the probit's index.
    """

    is_exact = False
    null_tests = {"no_inefficiency": ["sigma_u"]}

    def __init__(
        self, regression: Regression, cost: bool, probit: Probit, among: np.ndarray
    ) -> None:
        super().__init__(regression, None, cost)
        self.probit, self.among = probit, among
        self.propensity, most = probit.z[among] @ probit.point, math.atanh(LARGEST_RHO)
        self.declare(
            {
                "frontier": self.frontier_index(),
                "sigma_u": self.scale_index("sigma_u"),
                "sigma_v": self.noise_index(),
                "rho": Index(
                    [("rho", "effect")], None, self.sign * np.eye(1), 0.0, ATANH, (-most, most)
                ),
            }
        )
        require_distinct([*self.names, *probit.names])
        self.roles = {**self.roles, **probit.roles}
        self.vanishing = {"sigma_u": self.part("sigma_u", least_squares_fit.NO_TRACE)}

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        columns = self.y - indices["frontier"], self.propensity
        logliks, *scores = in_chunks(functools.partial(self._evaluate, indices), *columns)
        return logliks, dict(zip(self.indices, scores, strict=True))

    def starts(self) -> list[np.ndarray]:
        share = share_by_skewness(self.y)
        sigma_u, noise = math.sqrt(share) / half_normal.SD, math.log(1 - share) / 2
        levels = {"frontier": -half_normal.MEAN * sigma_u, "sigma_u": math.log(sigma_u)}
        return [self.point_of(**levels, sigma_v=noise, rho=r) for r in (0.0, 0.8, -0.8)]

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        """From near least squares, with the correlation as it is."""
        return super().without(absent, self.point_of(rho=self.at(point)["rho"]))

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        edges = []
        if point[self.places["sigma_v"].start] < self.log_noiseless():
            edges.append(self.noise_edge())
        if self.probit.has_perfect_predictor():
            note = (
                "Some term predicts selection perfectly, so its coefficient has no finite estimate."
            )
            edges.append(Edge("a perfect predictor of selection", note))
        return edges

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        def predict(e: np.ndarray, propensity: np.ndarray) -> Sequence[Any]:
            u, *_, log_terms = self._nodes(indices, e, propensity, 3)
            return summarised(u, normalised(log_terms)[1], weight)

        weight = 0.0 if absent else self.unit
        efficiency, *of_u = in_chunks(predict, self.y - indices["frontier"], self.propensity)
        return unit_columns(efficiency, *(weight * values for values in of_u))

    def values_at(self, solution: Solution) -> dict[str, float]:
        values = self.probit.parameters(self.probit.point)[0].tolist()
        return super().values_at(solution) | dict(zip(self.probit.names, values, strict=True))

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        """Murphy and Topel's (1985). Given selection, the steps' scores are uncorrelated."""
        probit, point = self.probit, solution.maximum.point
        of_steps: Covariance = "bhhh" if kind == "bhhh" else "hessian"
        held = np.eye(len(point))[[place for edge in solution.edges for place in edge.held]]
        first, second = probit.root_of(of_steps), self.root(solution.maximum, of_steps, held)[0]
        carried = probit.z[self.among].T @ self._by_propensity(point) @ second.T @ second
        df = math.inf
        if kind in ROBUST:
            parts = probit.contributions(probit.point)[1] @ first.T @ first
            root = np.c_[parts @ carried, parts]
            root[self.among, : len(point)] += self.contributions(point)[1] @ second.T @ second
            if kind in CLUSTERED:
                root = cluster_sums(root, probit.regression.clusters(by_firm=False))
                root, df = root * math.sqrt(len(root) / (len(root) - 1)), len(root) - 1
        else:
            beside = np.zeros((len(second), first.shape[1]))
            root = np.block([[second, beside], [first @ carried, first]])
        jacobian = block_diag(self.parameters(point)[1], probit.parameters(probit.point)[1])
        return Errors([*self.names, *probit.names], root @ jacobian.T, self.limits, df=df)

    def fitted(self, params: Mapping[str, float], columns: Mapping[str, np.ndarray]) -> Fitted:
        """Its rows are placed among all of the data's."""
        everyone = self.probit.regression
        places = np.flatnonzero(everyone.table.kept)[self.among]
        kept = np.isin(np.arange(len(everyone.data)), places)
        fitted = self.regression.linear(params)
        return dataclasses.replace(
            fitted, data=everyone.data, kept=kept, extension=None, formula=None
        )

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        super().describe(estimate, solution)
        estimate._headings = {**estimate._headings, **dict.fromkeys(self.probit.names, "Selection")}
        logliks = self.probit.contributions(self.probit.point)[0]
        left_out = logliks[self.probit.regression.y == 0].sum()
        estimate.statistics = {
            **estimate.statistics,
            "probit_loglik": float(logliks.sum()),
            "joint_loglik": float(solution.loglik + self.constant + left_out),
            "n_probit": float(len(logliks)),
        }

    def plan(self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]) -> Plan:
        """The design has every row of the probit, with 0 for the regressors that are unknown."""
        everyone, taken = self.probit.regression, ("selected", "propensity")
        seen, first = (
            Design(rows, estimate, options, taken) for rows in (self.regression, everyone)
        )
        seen.add_formula()
        labels = set(first.columns)
        selection = first.add_terms((everyone.x, everyone.names), ["selection_"])
        frame = pd.DataFrame(first.columns, range(everyone.n))
        for name in seen.columns:
            if name not in labels and name not in first.columns:
                frame[name] = np.bincount(self.among, seen.columns[name], everyone.n)
        frame["selected"] = everyone.y
        frame["propensity"] = self.probit.z @ self.probit.point
        seen.refit |= {"selection": f"selected ~ {selection}", "cost": self.cost}
        parameters = {n: v for n, v in seen.parameters().items() if n not in self.probit.names}
        return seen.plan(
            "fitted-selection",
            {"cost": self.cost},
            parameters=parameters,
            design=frame,
            notes=[_KEPT_SELECTION],
        )

    def _by_propensity(self, point: np.ndarray) -> np.ndarray:
        """The derivatives of each row's scores in its propensity."""
        ahead, behind = self.copy(), self.copy()
        ahead.propensity, behind.propensity = self.propensity + 1e-4, self.propensity - 1e-4
        return (ahead.contributions(point)[1] - behind.contributions(point)[1]) / 2e-4

    def _nodes(self, indices: Indices, e: Any, propensity: Any, fineness: int) -> Sequence[Any]:
        s, r = math.exp(indices["sigma_v"]), indices["rho"]
        fineness *= math.ceil(math.cosh(r) / 1.5)  # selection is sharper as rho nears 1
        u, log_prior, by_sigma, _ = _LAW.nodes(e, s, indices["sigma_u"], 0.0, fineness)
        z = (e - u) / s
        chosen, ratio = half_normal.log_cdf_and_mills(z * math.sinh(r) + propensity * math.cosh(r))
        return u, z, ratio, by_sigma, log_prior - z * z / 2 + chosen

    def _evaluate(self, indices: Indices, e: np.ndarray, propensity: np.ndarray) -> Sequence[Any]:
        _, z, ratio, by_sigma, log_terms = self._nodes(indices, e, propensity, self.fineness)
        (total, shares), sinh = normalised(log_terms), math.sinh(indices["rho"])
        pull = z - ratio * sinh
        return (
            total - indices["sigma_v"] - LOG_ROOT_2_PI,
            expected(shares, pull) * math.exp(-indices["sigma_v"]),
            expected(shares, by_sigma),
            expected(shares, pull * z) - 1,
            expected(shares, ratio * (z * math.cosh(indices["rho"]) + propensity * sinh)),
        )
