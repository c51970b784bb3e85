"""A frontier with inputs that respond to its noise (Amsler, Prokhorov and Schmidt 2016).

Each endogenous term is p_j = z'pi_j + r_j. The noise is v = eta'r + e, where e is normal and
independent of r, and u is independent of both. A row's likelihood is the usual frontier's of
y - x'b - eta'r, times the normal density of r. That density is written as a chain, in which r_j is
a regression on the r before it, so that its covariance needs no constraint.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc

from dgp.parts import first_stages as names
from dgp.parts.distributions import LOG_ROOT_2_PI
from simlab.estimate import Estimate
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

# eta may be this large, in units of the residuals' spread for each of r's.
LARGEST_ETA = 100.0


class Endogenous(FrontierWithTerms):
    """Each r_j is measured in units of its least-squares spread. The index sigma_v is that of e."""

    regression: Instrumented
    null_tests = {"no_inefficiency": ["sigma_u"]}

    def __init__(self, regression: Instrumented, cost: bool, distribution: str) -> None:
        self.distribution, self.is_exponential = distribution, distribution == "exponential"
        self.law: Any = law_of(distribution)
        self.inputs, self.first_stages = regression.endogenous, {}
        for name in self.inputs:
            column = regression.x[:, regression.names.index(name)]
            self.first_stages[name] = LeastSquares(column, *regression.extra["instruments"])
            self.first_stages[name].require_noise()
        super().__init__(regression, None, cost)
        self.constant -= self.n_obs * sum(math.log(f.sigma) for f in self.first_stages.values())

    def specify(self) -> None:
        indices = {
            "frontier": self.frontier_index(),
            "sigma_u": self.scale_index("sigma_u", terms=self.in_use("sigma_u")),
            "sigma_v": self.noise_index(),
        }
        for name, stage in self.first_stages.items():
            units = self.sign * self.unit / stage.sigma * np.eye(1)
            limits = (-LARGEST_ETA, LARGEST_ETA)
            indices[names.eta(name)] = Index(
                [(names.eta(name), "effect")], None, units, level=limits
            )
        for place, name in enumerate(self.inputs):
            indices |= self._of_first_stage(name, self.inputs[:place])
        self.declare(indices)
        self.vanishing = {"sigma_u": self.part("sigma_u", least_squares_fit.NO_TRACE)}

    def heading_of(self, key: str) -> str:
        if key in map(names.eta, self.inputs):
            return "Noise"
        return super().heading_of(key) if key in ("frontier", *self.scales) else "First stage"

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        errors, residuals = self._errors(indices)
        usual = ScaledErrors(self.law, errors, indices)
        logliks, derivatives = usual.logliks, dict(usual.scores)
        for place, name in enumerate(self.inputs):
            earlier, precision = self.inputs[:place], np.exp(-2 * indices[names.sigma(name)])
            news = residuals[name] - sum(
                indices[names.link(name, o)] * residuals[o] for o in earlier
            )
            pull = precision * news
            logliks = logliks - pull * news / 2 - indices[names.sigma(name)] - LOG_ROOT_2_PI
            derivatives[names.sigma(name)] = pull * news - 1
            derivatives[names.eta(name)] = usual.scores["frontier"] * residuals[name]
            derivatives[names.stage(name)] = (
                pull - indices[names.eta(name)] * usual.scores["frontier"]
            )
            for other in earlier:
                derivatives[names.link(name, other)] = pull * residuals[other]
                derivatives[names.stage(other)] -= pull * indices[names.link(name, other)]
        return logliks, derivatives

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """sigma_v is reported for all of v. Complex steps give its exact derivatives."""
        values, jacobian = super().parameters(point)
        place = self.places["sigma_v"].start
        moved = point[:, None] + 1e-30j * np.eye(len(point))
        total = np.sqrt(np.exp(2 * moved[place]) + self._variance_through_inputs(moved))
        values[place], jacobian[place] = self.unit * total[0].real, self.unit * total.imag / 1e-30
        return values, jacobian

    def starts(self) -> list[np.ndarray]:
        """Least squares with the first stages' residuals as regressors, and without them."""
        residuals = np.array([f.residuals / f.sigma for f in self.first_stages.values()]).T
        both = np.linalg.lstsq(np.c_[self.x, residuals], self.y)[0]
        chain, root = {}, np.linalg.cholesky(residuals.T @ residuals / self.n_obs)
        links = np.eye(len(root)) - root.diagonal()[:, None] * np.linalg.inv(root)
        for place, name in enumerate(self.inputs):
            chain[names.sigma(name)] = math.log(root[place, place])
            chain |= {
                names.link(name, o): links[place, k] for k, o in enumerate(self.inputs[:place])
            }
        starts = []
        for coefficients in (both, 0 * both):
            slopes, etas = np.split(coefficients, [len(self.slopes)])
            left = self.y - self.x @ slopes - residuals @ etas
            share = share_by_skewness(left)
            spread = math.sqrt(share) * left.std()
            levels = chain | dict(zip(map(names.eta, self.inputs), etas, strict=True))
            levels["frontier"] = self.x @ slopes - self.law.mean_with_spread(spread, 0.0)
            levels["sigma_u"] = self.law.with_spread(spread, 0.0)[0]
            starts.append(self.point_of(**levels, sigma_v=math.log((1 - share) * left.var()) / 2))
        return starts

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        levels = self.levels_of(smaller, point, self.scales)
        for key in map(names.eta, self.inputs):
            levels[key] *= smaller.unit / self.unit
        return self.point_of(**levels)

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        """There the noise is all of the form eta'r, so sigma_v is not 0."""
        note = (
            "At the maximum, the endogenous terms' own errors explain all of the noise. A few rows "
            "decide such a fit, so no standard error is given. The instruments may be weak."
        )
        edges = super().special_edges(point, absent)
        return [replace(e, label="no noise of its own", note=note, values={}) for e in edges]

    def irregular(self, without_errors: Collection[str]) -> list[str]:
        """With weak instruments, the endogenous slopes are far from normal too."""
        wanted = {*super().irregular(without_errors), *self.inputs}
        return [
            name
            for key, index in self.indices.items()
            for name in index.names
            if name in wanted and self.heading_of(key) != "First stage"
        ]

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        if "sigma_u" in absent:
            return all_efficient(self.n_obs)
        errors, noise = self._errors(indices)[0], math.exp(indices["sigma_v"])
        efficiency, *of_u = self.law.predict(errors, noise, indices["sigma_u"], 0.0, self.unit)
        return unit_columns(efficiency, *(self.unit * values for values in of_u))

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        rows, estimate._is_joint = self.regression, True
        groups = self.clusters() if kind in CLUSTERED else np.arange(self.n_obs)
        instruments = rows.extra["instruments"]
        linear = TwoStage(
            rows.y, (rows.x, rows.names), instruments, lambda v: cluster_sums(v, groups)
        )
        add_diagnostics(linear, estimate)
        held = {self.places[names.eta(name)].start: 0.0 for name in self.inputs}
        starts = [self.starts()[1], solution.maximum.point]
        null = max((self.climb_holding(s, held) for s in starts), key=lambda top: top.loglik)
        ratio, statistic = ratio_between((self, solution), (self, null), kind)
        estimate.statistics = {**estimate.statistics, **self._usual_f(), "lr_exogeneity": ratio}
        estimate.p_values = {**estimate.p_values, "exogeneity": float(chdtrc(len(held), statistic))}

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        """The samples redraw the endogenous terms too, so those must keep their names."""
        rows = self.regression
        design = Design(rows, estimate, options)
        design.add_formula()
        design.add_terms(rows.extra["instruments"], [f"{names.stage(n)}_" for n in self.inputs])
        design.add_option("sigma_u_terms", ["log_sigma_u_"])
        terms = [name for name in (*rows.names, *rows.excluded) if name != "Intercept"]
        if self.has_weights or not set(terms) <= design.columns.keys():
            return None
        exogenous = [name for name in rows.names if name not in self.inputs]
        inside = " ~ ".join(_quoted(side) for side in (self.inputs, rows.excluded))
        settings: dict[str, Any] = {"cost": self.cost, "distribution": self.distribution}
        design.refit |= settings | {"formula": f"y ~ 0 + {_quoted(exogenous)} + [{inside}]"}
        parameters = design.parameters() | dict.fromkeys(absent, 0.0)
        settings["endogenous"] = self.inputs
        return design.plan("fitted-endogenous", settings, parameters=parameters)

    def _errors(self, indices: Indices) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """What is left of the frontier's errors, and each r."""
        errors, residuals = self.y - indices["frontier"], {}
        for name, stage in self.first_stages.items():
            residuals[name] = stage.residuals / stage.sigma - indices[names.stage(name)]
            errors = errors - indices[names.eta(name)] * residuals[name]
        return errors, residuals

    def _of_first_stage(self, name: str, earlier: list[str]) -> dict[str, Index]:
        stage, size = self.first_stages[name], math.sqrt(self.n_obs)
        roles: Any = [
            (f"{names.stage(name)}_{term}", "level") for term in self.regression.instrument_names
        ]
        transform = stage.sigma * size * stage.transform
        indices = {
            names.stage(name): Index(roles, size * stage.basis, transform, stage.coefficients)
        }
        for other in earlier:
            units = stage.sigma / self.first_stages[other].sigma * np.eye(1)
            indices[names.link(name, other)] = Index(
                [(names.link(name, other), "level")], None, units
            )
        return indices | {names.sigma(name): log_scale(names.sigma(name), stage.sigma)}

    def _variance_through_inputs(self, points: np.ndarray) -> Any:
        """That of eta'r, for points in columns. It goes back along the chain to each r's news."""
        at = {key: points[place.start] for key, place in self.places.items()}
        loadings, variance = {name: at[names.eta(name)] for name in self.inputs}, 0.0
        for place, name in reversed(list(enumerate(self.inputs))):
            variance = variance + loadings[name] ** 2 * np.exp(2 * at[names.sigma(name)])
            for other in self.inputs[:place]:
                loadings[other] = loadings[other] + loadings[name] * at[names.link(name, other)]
        return variance

    def _usual_f(self) -> dict[str, float]:
        """The textbook F of the excluded instruments, in each first stage by itself."""
        rows, statistics = self.regression, {}
        included = rows.z[:, [name not in rows.excluded for name in rows.instrument_names]]
        for name, stage in self.first_stages.items():
            column = rows.x[:, rows.names.index(name)]
            left = column - included @ np.linalg.lstsq(included, column)[0]
            df = (self.n_obs - rows.z.shape[1]) / len(rows.excluded)
            statistics[f"first_stage_f[{name}]"] = float(left @ left / stage.ssr - 1) * df
        return statistics


def _quoted(terms: list[str]) -> str:
    return " + ".join("1" if term == "Intercept" else f"`{term}`" for term in terms) or "0"
