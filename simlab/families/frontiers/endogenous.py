"""A frontier with inputs that respond to its noise (Amsler, Prokhorov and Schmidt 2016).

Each endogenous term has a *first stage* p_j = z'pi_j + r_j. The noise is v = eta'r + w, where w is
normal and independent of r, and u is independent of both. A row's likelihood is the usual
frontier's of y - x'b - eta'r, times the normal density of r.

That density is written as a chain, so that its covariance needs no constraint: each r_j is a
regression on the r before it. The coefficients of that are its *chain slopes*, and its error is its
*innovation*.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc

from dgp.parts.distributions import LOG_ROOT_2_PI
from dgp.parts.first_stages import chain_slope_name, eta_name, sigma_name, stage_name
from simlab.estimate import Estimate
from simlab.estimate.errors import Role
from simlab.estimate.plans import Plan
from simlab.families.frontiers import least_squares_fit
from simlab.families.frontiers.closed_forms import law_of
from simlab.families.frontiers.efficiency import all_efficient, unit_columns
from simlab.families.frontiers.model import share_by_skewness
from simlab.families.frontiers.scale_terms import FrontierWithTerms
from simlab.families.frontiers.scaled_errors import ScaledErrors
from simlab.families.instrumented import Instrumented
from simlab.inference.covariance import CLUSTERED, Kind, cluster_sums
from simlab.inference.designs import Design
from simlab.inference.instruments import add_diagnostics
from simlab.likelihood.edges import Edge, Solution
from simlab.likelihood.indexed import Indices
from simlab.likelihood.indices import Index, log_scale
from simlab.likelihood.ratio_tests import ratio_between
from simlab.numerics.least_squares import LeastSquares
from simlab.numerics.two_stage import TwoStage

# The search's limit on eta, in units of the residuals' spread for each of r's. It stops eta from
# running off where the instruments hardly identify it.
LARGEST_ETA = 100.0
# The imaginary step that gives a derivative. No difference is taken, so it can be this tiny.
COMPLEX_STEP = 1e-30

_FIRST_STAGE = "First stage"


class Endogenous(FrontierWithTerms):
    """The model of ``frontier`` with instruments. ``endogenous`` has the endogenous terms' names.

    Each r_j is measured in units of its least-squares spread. In the search, the index sigma_v is
    the log of the standard deviation of w alone, while the reported sigma_v includes eta'r.
    """

    regression: Instrumented
    null_tests = {"no_inefficiency": ["sigma_u"]}

    def __init__(self, regression: Instrumented, cost: bool, distribution: str) -> None:
        self.distribution = distribution
        self.is_exponential = distribution == "exponential"
        self.law = law_of(distribution)
        self.endogenous = regression.endogenous
        self.first_stages = {}
        for name in self.endogenous:
            column = regression.x[:, regression.names.index(name)]
            self.first_stages[name] = LeastSquares(column, *regression.option_terms["instruments"])
            self.first_stages[name].require_noise()
        super().__init__(regression, None, cost)
        # The Jacobian of measuring each r in units of its spread.
        log_units = sum(math.log(stage.sigma) for stage in self.first_stages.values())
        self.constant -= self.n_obs * log_units

    # ---- The indices

    def specify(self) -> None:
        indices = {
            "frontier": self.frontier_index(),
            "sigma_u": self.scale_index("sigma_u", terms=self.terms_in_use("sigma_u")),
            "sigma_v": self.noise_index(),
        }
        for name, stage in self.first_stages.items():
            eta = eta_name(name)
            transform = self.sign * self.unit / stage.sigma * np.eye(1)
            limits = -LARGEST_ETA, LARGEST_ETA
            indices[eta] = Index([(eta, "effect")], None, transform, first_limits=limits)
        for name in self.endogenous:
            indices |= self._first_stage_indices(name)
        self.declare(indices)
        self.vanishing = {"sigma_u": self.part("sigma_u", least_squares_fit.NO_TRACE)}

    def _first_stage_indices(self, name: str) -> dict[str, Index]:
        """The indices of one input: its first stage, chain slopes and innovation's scale."""
        stage = self.first_stages[name]
        root_n = math.sqrt(self.n_obs)
        stage_key = stage_name(name)
        roles: list[tuple[str, Role]] = [
            (f"{stage_key}_{instrument}", "level")
            for instrument in self.regression.instrument_names
        ]
        transform = stage.sigma * root_n * stage.transform
        indices = {stage_key: Index(roles, root_n * stage.basis, transform, stage.coefficients)}

        for earlier in self._terms_before(name):
            chain_slope = chain_slope_name(name, earlier)
            transform = stage.sigma / self.first_stages[earlier].sigma * np.eye(1)
            indices[chain_slope] = Index([(chain_slope, "level")], None, transform)
        indices[sigma_name(name)] = log_scale(sigma_name(name), stage.sigma)
        return indices

    def _terms_before(self, name: str) -> list[str]:
        """The inputs that come before this one in the chain."""
        return self.endogenous[: self.endogenous.index(name)]

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """sigma_v is reported for all of v. Complex steps give its exact derivatives."""
        values, jacobian = super().parameters(point)
        place = self.places["sigma_v"].start
        moved_points = point[:, None] + COMPLEX_STEP * 1j * np.eye(len(point))
        variance_of_e = np.exp(2 * moved_points[place])
        sigma_v = np.sqrt(variance_of_e + self._variance_through_inputs(moved_points))
        values[place] = self.unit * sigma_v[0].real
        jacobian[place] = self.unit * sigma_v.imag / COMPLEX_STEP
        return values, jacobian

    def _variance_through_inputs(self, points: np.ndarray) -> Any:
        """The variance of eta'r, at each column of ``points``.

        It goes back along the chain, to find the loading of eta'r on each innovation.
        """
        coordinates = {key: points[place.start] for key, place in self.places.items()}
        loadings = {name: coordinates[eta_name(name)] for name in self.endogenous}
        variance = 0.0
        for name in reversed(self.endogenous):
            variance = variance + loadings[name] ** 2 * np.exp(2 * coordinates[sigma_name(name)])
            for earlier in self._terms_before(name):
                chain_slope = coordinates[chain_slope_name(name, earlier)]
                loadings[earlier] = loadings[earlier] + loadings[name] * chain_slope
        return variance

    # ---- The likelihood

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        errors, r = self._errors(indices)
        frontier = ScaledErrors(self.law, errors, indices)
        logliks = frontier.logliks
        derivatives = dict(frontier.scores)
        frontier_score = frontier.scores["frontier"]

        for name in self.endogenous:
            chain_slopes = {
                earlier: indices[chain_slope_name(name, earlier)]
                for earlier in self._terms_before(name)
            }
            log_sigma = indices[sigma_name(name)]
            innovation = r[name] - sum(
                chain_slope * r[earlier] for earlier, chain_slope in chain_slopes.items()
            )
            score = np.exp(-2 * log_sigma) * innovation  # in the mean of this r
            logliks = logliks - score * innovation / 2 - log_sigma - LOG_ROOT_2_PI

            derivatives[sigma_name(name)] = score * innovation - 1
            derivatives[eta_name(name)] = frontier_score * r[name]
            derivatives[stage_name(name)] = score - indices[eta_name(name)] * frontier_score
            for earlier, chain_slope in chain_slopes.items():
                derivatives[chain_slope_name(name, earlier)] = score * r[earlier]
                derivatives[stage_name(earlier)] -= score * chain_slope
        return logliks, derivatives

    def _errors(self, indices: Indices) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The frontier's errors less eta'r, and each input's r."""
        errors = self.y - indices["frontier"]
        r = {}
        for name, stage in self.first_stages.items():
            r[name] = stage.residuals / stage.sigma - indices[stage_name(name)]
            errors = errors - indices[eta_name(name)] * r[name]
        return errors, r

    # ---- The search

    def starts(self) -> list[np.ndarray]:
        """Least squares with the first stages' residuals as regressors, and then without them."""
        r = np.array([stage.residuals / stage.sigma for stage in self.first_stages.values()]).T
        coefficients = np.linalg.lstsq(np.c_[self.x, r], self.y)[0]
        return [self._start_from(coefficients, r), self._start_from(0 * coefficients, r)]

    def _start_from(self, coefficients: np.ndarray, r: np.ndarray) -> np.ndarray:
        """The start with these slopes and etas. ``r`` has a column for each first stage."""
        slopes, etas = np.split(coefficients, [len(self.slopes)])
        errors = self.y - self.x @ slopes - r @ etas
        share_of_u = share_by_skewness(errors)
        sd_of_u = math.sqrt(share_of_u) * errors.std()

        indices = self._chain_by_moments(r)
        indices["frontier"] = self.x @ slopes - self.law.mean_with_sd(sd_of_u, 0.0)
        indices["sigma_u"], _ = self.law.indices_with_sd(sd_of_u, 0.0)
        indices["sigma_v"] = math.log((1 - share_of_u) * errors.var()) / 2
        for name, eta in zip(self.endogenous, etas, strict=True):
            indices[eta_name(name)] = eta
        return self.point_of(**indices)

    def _chain_by_moments(self, r: np.ndarray) -> Indices:
        """The chain slopes and innovations' scales that give ``r`` its covariance."""
        root = np.linalg.cholesky(r.T @ r / self.n_obs)
        chain_slopes = np.eye(len(root)) - root.diagonal()[:, None] * np.linalg.inv(root)
        indices: Indices = {}
        for j, name in enumerate(self.endogenous):
            indices[sigma_name(name)] = math.log(root[j, j])
            for k, earlier in enumerate(self._terms_before(name)):
                indices[chain_slope_name(name, earlier)] = chain_slopes[j, k]
        return indices

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        indices = self.converted_indices(smaller, point, self.scales)
        for name in self.endogenous:
            indices[eta_name(name)] *= smaller.unit / self.unit
        return self.point_of(**indices)

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        """Where w has vanished the noise is all of the form eta'r, so sigma_v is not 0."""
        note = (
            "At the maximum, the endogenous terms' own errors explain all of the noise. A few rows "
            "decide such a fit, so no standard error is given. The instruments may be weak."
        )
        edges = super().special_edges(point, absent)
        return [replace(edge, label="no noise of its own", note=note, values={}) for edge in edges]

    # ---- The report

    def heading_of(self, key: str) -> str:
        if key in map(eta_name, self.endogenous):
            return "Noise"
        return super().heading_of(key) if key in ("frontier", *self.scales) else _FIRST_STAGE

    def names_to_profile(self, without_errors: Collection[str]) -> list[str]:
        """The usual ones, and the endogenous slopes, which weak instruments make far from normal.

        The parameters of the first stages are never profiled.
        """
        candidates = {*super().names_to_profile(without_errors), *self.endogenous}
        names = []
        for key, index in self.indices.items():
            if self.heading_of(key) != _FIRST_STAGE:
                names += [name for name in index.names if name in candidates]
        return names

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        if "sigma_u" in absent:
            return all_efficient(self.n_obs)
        errors, _ = self._errors(indices)
        sigma_e = math.exp(indices["sigma_v"])
        prediction = self.law.predict(errors, sigma_e, indices["sigma_u"], 0.0, self.unit)
        return unit_columns(*prediction.with_u_times(self.unit))

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        estimate._is_joint = True
        add_diagnostics(self._two_stage_least_squares(kind), estimate)
        ratio, p_value = self._exogeneity_test(solution, kind)
        estimate.statistics = {
            **estimate.statistics,
            **self._first_stage_f_statistics(),
            "lr_exogeneity": ratio,
        }
        estimate.p_values = {**estimate.p_values, "exogeneity": p_value}

    def _two_stage_least_squares(self, kind: Kind) -> TwoStage:
        """The linear fit of the same formula, whose diagnostics judge the instruments."""
        rows = self.regression
        groups = self.clusters() if kind in CLUSTERED else np.arange(self.n_obs)
        return TwoStage(
            rows.y,
            (rows.x, rows.names),
            rows.option_terms["instruments"],
            lambda values: cluster_sums(values, groups),
        )

    def _exogeneity_test(self, solution: Solution, kind: Kind) -> tuple[float, float]:
        """The likelihood ratio and the p-value of the null that every eta is 0."""
        zero_etas = {self.places[eta_name(name)].start: 0.0 for name in self.endogenous}
        _, exogenous_start = self.starts()
        climbs = [
            self.search_with_fixed(start, zero_etas)
            for start in (exogenous_start, solution.maximum.point)
        ]
        null = max(climbs, key=lambda climb: climb.loglik)
        ratio, statistic = ratio_between((self, solution), (self, null), kind)
        return ratio, float(chdtrc(len(zero_etas), statistic))

    def _first_stage_f_statistics(self) -> dict[str, float]:
        """The textbook F of the excluded instruments, in each first stage by itself."""
        rows = self.regression
        included = rows.z[:, [name not in rows.excluded for name in rows.instrument_names]]
        df_ratio = (self.n_obs - rows.z.shape[1]) / len(rows.excluded)
        statistics = {}
        for name, stage in self.first_stages.items():
            column = rows.x[:, rows.names.index(name)]
            restricted_residuals = column - included @ np.linalg.lstsq(included, column)[0]
            ssr_ratio = restricted_residuals @ restricted_residuals / stage.ssr
            statistics[f"first_stage_f[{name}]"] = float(ssr_ratio - 1) * df_ratio
        return statistics

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        """The samples redraw the endogenous terms too, so those must keep their names."""
        rows = self.regression
        design = Design(rows, estimate, options)
        design.add_formula()
        stage_prefixes = [f"{stage_name(name)}_" for name in self.endogenous]
        design.add_terms(rows.option_terms["instruments"], stage_prefixes)
        design.add_option("sigma_u_terms", ["log_sigma_u_"])
        terms = {*rows.names, *rows.excluded} - {"Intercept"}
        if self.has_weights or not terms <= design.columns.keys():
            return None

        exogenous = [name for name in rows.names if name not in self.endogenous]
        instrumented = f"{_formula_side(self.endogenous)} ~ {_formula_side(rows.excluded)}"
        formula = f"y ~ 0 + {_formula_side(exogenous)} + [{instrumented}]"
        settings: dict[str, Any] = {"cost": self.cost, "distribution": self.distribution}
        design.refit |= settings | {"formula": formula}
        return design.plan(
            "fitted-endogenous",
            settings | {"endogenous": self.endogenous},
            parameters=design.parameters() | dict.fromkeys(absent, 0.0),
        )


def _formula_side(terms: list[str]) -> str:
    """The sum of some terms, as a formula spells it."""
    return " + ".join("1" if term == "Intercept" else f"`{term}`" for term in terms) or "0"
