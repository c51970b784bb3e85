"""A frontier that is seen only for the firms that a probit selects (Greene 2010).

The noise v has the correlation rho with the probit's error. With rho = tanh(r) and z = v / sigma_v,
a row is selected with the probability

    Phi(z sinh(r) + propensity cosh(r)),

where the *propensity* is the probit's index. A row's likelihood is the integral over u of that,
times the densities of v and u. The probit is the first step, and this model is the second.
"""

import dataclasses
import functools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from dgp.parts.distributions import LOG_ROOT_2_PI, HalfNormal
from simlab.data.masks import narrowed
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors, require_distinct
from simlab.estimate.fitted import Fitted
from simlab.estimate.plans import Plan
from simlab.families.frontiers import half_normal, least_squares_fit
from simlab.families.frontiers.efficiency import unit_columns
from simlab.families.frontiers.laws import (
    PREDICTION_FINENESS,
    Prediction,
    QuadratureLaw,
    mean_over_nodes,
    prediction_from_nodes,
)
from simlab.families.frontiers.model import FrontierModel, share_by_skewness
from simlab.families.frontiers.no_noise import noise_edge
from simlab.families.frontiers.probit import Probit
from simlab.inference.covariance import CLUSTERED, ROBUST, Covariance, Kind, cluster_sums
from simlab.inference.designs import Design
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Edge, Solution
from simlab.likelihood.indexed import Indices
from simlab.likelihood.indices import ATANH, Index
from simlab.numerics.half_line import in_chunks, normalised
from simlab.numerics.optimizer import Maximum

# The search's limit on rho. As it nears 1, selection becomes a step, which takes ever more nodes.
LARGEST_RHO = 0.99
# So the nodes are multiplied by cosh(r) over this, rounded up.
SHARPNESS_PER_FINENESS = 1.5
# Searches start from these values of r: no correlation, and a strong one of either sign.
STARTING_R = (0.0, 0.8, -0.8)
# The step of the central differences in the propensity.
DIFFERENCE_STEP = 1e-4

_LAW = QuadratureLaw(HalfNormal())
_SAME_SELECTION = (
    "The same firms are selected in every sample. So the probit is not tested, and the intervals, "
    "which allow for its error, cover a little more often here than they would otherwise."
)


class _Integrand(NamedTuple):
    """What the likelihood needs at the nodes of u, each as (node, row).

    ``mills`` is the Mills ratio of selection, ``sigma_score`` the score of u's density in
    log sigma_u, and ``log_terms`` has the logs of the quadrature's terms.
    """

    u: np.ndarray
    z: np.ndarray
    mills: np.ndarray
    sigma_score: np.ndarray
    log_terms: np.ndarray


class Selected(FrontierModel):
    """The second step. ``among`` has the positions of its rows among the probit's."""

    is_exact = False
    null_tests = {"no_inefficiency": ["sigma_u"]}

    def __init__(
        self, regression: Regression, cost: bool, probit: Probit, among: np.ndarray
    ) -> None:
        super().__init__(regression, None, cost)
        self.probit = probit
        self.among = among
        self.propensity = probit.z[among] @ probit.point

        largest_r = math.atanh(LARGEST_RHO)
        limits = -largest_r, largest_r
        rho = Index(
            [("rho", "effect")], None, self.sign * np.eye(1), link=ATANH, first_limits=limits
        )
        self.declare(
            {
                "frontier": self.frontier_index(),
                "sigma_u": self.scale_index("sigma_u"),
                "sigma_v": self.noise_index(),
                "rho": rho,
            }
        )
        require_distinct([*self.names, *probit.names])
        self.roles = {**self.roles, **probit.roles}
        self.vanishing = {"sigma_u": self.part("sigma_u", least_squares_fit.NO_TRACE)}

    # ---- The likelihood

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        evaluate_chunk = functools.partial(self._evaluate_chunk, indices)
        logliks, *scores = in_chunks(evaluate_chunk, self.y - indices["frontier"], self.propensity)
        return logliks, dict(zip(self.indices, scores, strict=True))

    def _evaluate_chunk(
        self, indices: Indices, e: np.ndarray, propensity: np.ndarray
    ) -> Sequence[Any]:
        """Some rows' log-likelihoods, and then their scores in each index."""
        _, z, mills, sigma_score, log_terms = _integrand(indices, e, propensity, self.fineness)
        log_integral, shares = normalised(log_terms)
        sinh, cosh = math.sinh(indices["rho"]), math.cosh(indices["rho"])
        minus_z_score = z - mills * sinh

        logliks = log_integral - indices["sigma_v"] - LOG_ROOT_2_PI
        by_frontier = mean_over_nodes(shares, minus_z_score) * math.exp(-indices["sigma_v"])
        by_sigma_u = mean_over_nodes(shares, sigma_score)
        by_sigma_v = mean_over_nodes(shares, minus_z_score * z) - 1
        by_r = mean_over_nodes(shares, mills * (z * cosh + propensity * sinh))
        return logliks, by_frontier, by_sigma_u, by_sigma_v, by_r

    # ---- The search

    def starts(self) -> list[np.ndarray]:
        share = share_by_skewness(self.y)
        sigma_u = math.sqrt(share) / half_normal.SD
        indices = {
            "frontier": -half_normal.MEAN * sigma_u,
            "sigma_u": math.log(sigma_u),
            "sigma_v": math.log(1 - share) / 2,
        }
        return [self.point_of(**indices, rho=r) for r in STARTING_R]

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        """The search starts near least squares, with the correlation as it is."""
        return super().without(absent, self.point_of(rho=self.indices_at(point)["rho"]))

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        edges = []
        if self.is_noiseless(point):
            edges.append(noise_edge(self))
        if self.probit.has_perfect_predictor():
            note = (
                "Some term predicts selection perfectly, so its coefficient has no finite estimate."
            )
            edges.append(Edge("a perfect predictor of selection", note))
        return edges

    # ---- The report

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        weight = 0.0 if absent else self.unit

        def predict_chunk(e: np.ndarray, propensity: np.ndarray) -> Prediction:
            integrand = _integrand(indices, e, propensity, PREDICTION_FINENESS)
            _, shares = normalised(integrand.log_terms)
            return prediction_from_nodes(integrand.u, shares, weight)

        errors = self.y - indices["frontier"]
        prediction = Prediction(*in_chunks(predict_chunk, errors, self.propensity))
        return unit_columns(*prediction.with_u_times(weight))

    def values_at(self, solution: Solution) -> dict[str, float]:
        coefficients, _ = self.probit.parameters(self.probit.point)
        of_probit = dict(zip(self.probit.names, coefficients.tolist(), strict=True))
        return super().values_at(solution) | of_probit

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        """The errors of both steps, with the second's allowing for the first's.

        They are Murphy and Topel's (1985). Given selection, the steps' scores are uncorrelated.
        """
        probit = self.probit
        point = solution.maximum.point
        kind_in_step: Covariance = "bhhh" if kind == "bhhh" else "hessian"
        fixed_places = [place for edge in solution.edges for place in edge.fixed_coordinates]
        first_root = probit.covariance_root(kind_in_step)
        second_root, _ = self.root(solution.maximum, kind_in_step, np.eye(len(point))[fixed_places])

        # How the second step's maximum moves with each of the probit's coordinates.
        cross_derivatives = probit.z[self.among].T @ self._scores_by_propensity(point)
        sensitivity = cross_derivatives @ second_root.T @ second_root

        # The root has the second step's coordinates, and then the probit's.
        df = math.inf
        if kind in ROBUST:
            _, first_scores = probit.contributions(probit.point)
            _, second_scores = self.contributions(point)
            first_influences = first_scores @ first_root.T @ first_root
            root = np.c_[first_influences @ sensitivity, first_influences]
            root[self.among, : len(point)] += second_scores @ second_root.T @ second_root
            if kind in CLUSTERED:
                root = cluster_sums(root, probit.regression.clusters(by_firm=False))
                n_clusters = len(root)
                root = root * math.sqrt(n_clusters / (n_clusters - 1))
                df = n_clusters - 1
        else:
            zeros = np.zeros((len(second_root), first_root.shape[1]))
            root = np.block([[second_root, zeros], [first_root @ sensitivity, first_root]])

        jacobian = block_diag(self.parameters(point)[1], probit.parameters(probit.point)[1])
        return Errors([*self.names, *probit.names], root @ jacobian.T, self.limits, df=df)

    def _scores_by_propensity(self, point: np.ndarray) -> np.ndarray:
        """The derivatives of each row's scores in its propensity."""

        def scores_after(step: float) -> np.ndarray:
            moved = self.copy()
            moved.propensity = self.propensity + step
            return moved.contributions(point)[1]

        change = scores_after(DIFFERENCE_STEP) - scores_after(-DIFFERENCE_STEP)
        return change / (2 * DIFFERENCE_STEP)

    def fitted(self, params: Mapping[str, float], columns: Mapping[str, np.ndarray]) -> Fitted:
        """The height of the frontier in the selected rows, placed among all of the data's rows."""
        everyone = self.probit.regression
        is_selected = narrowed(everyone.table.kept, self.among)
        fitted = self.regression.linear(params)
        return dataclasses.replace(
            fitted, data=everyone.data, kept=is_selected, extension=None, formula=None
        )

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        super().add_details(estimate, solution)
        estimate._headings = {**estimate._headings, **dict.fromkeys(self.probit.names, "Selection")}
        probit_logliks, _ = self.probit.contributions(self.probit.point)
        loglik_of_unselected = probit_logliks[self.probit.regression.y == 0].sum()
        estimate.statistics = {
            **estimate.statistics,
            "probit_loglik": float(probit_logliks.sum()),
            "joint_loglik": float(solution.loglik + self.constant + loglik_of_unselected),
            "n_probit": float(len(probit_logliks)),
        }

    def plan(self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]) -> Plan:
        """The design has every row of the probit, with 0 for the regressors that are unknown."""
        everyone = self.probit.regression
        reserved_names = ("selected", "propensity")
        frontier_design = Design(self.regression, estimate, options, reserved_names)
        probit_design = Design(everyone, estimate, options, reserved_names)
        frontier_design.add_formula()
        selection_terms = probit_design.add_terms((everyone.x, everyone.names), ["selection_"])

        frame = pd.DataFrame(probit_design.columns, range(everyone.n))
        for name, column in frontier_design.columns.items():
            if name not in probit_design.columns:
                frame[name] = np.bincount(self.among, column, everyone.n)
        frame["selected"] = everyone.y
        frame["propensity"] = self.probit.z @ self.probit.point

        frontier_design.refit |= {"selection": f"selected ~ {selection_terms}", "cost": self.cost}
        parameters = {
            name: value
            for name, value in frontier_design.parameters().items()
            if name not in self.probit.names
        }
        return frontier_design.plan(
            "fitted-selection",
            {"cost": self.cost},
            parameters=parameters,
            design=frame,
            notes=[_SAME_SELECTION],
        )


def _integrand(indices: Indices, e: Any, propensity: Any, fineness: int) -> _Integrand:
    """The integrand of the rows with these errors and propensities, at the nodes of u."""
    sigma_v = math.exp(indices["sigma_v"])
    r = indices["rho"]
    fineness *= math.ceil(math.cosh(r) / SHARPNESS_PER_FINENESS)
    nodes = _LAW.nodes(e, sigma_v, indices["sigma_u"], 0.0, fineness)

    z = (e - nodes.u) / sigma_v
    selection_index = z * math.sinh(r) + propensity * math.cosh(r)
    log_probability, mills = half_normal.log_cdf_and_mills(selection_index)
    log_terms = nodes.log_prior - z * z / 2 + log_probability
    return _Integrand(nodes.u, z, mills, nodes.sigma_score, log_terms)
