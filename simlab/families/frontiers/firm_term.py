"""Panels with e_it = a_i + v_it + u_it, in which u is half-normal and drawn anew for each row.

Given a_i the rows are independent, so a firm's likelihood is one integral over a_i. Its density
is flat for the within likelihood (Chen, Schmidt and Wang 2014), normal for true random effects
(Greene 2005), and a normal plus a half-normal for four components (Colombi et al. 2014).
"""

import functools
import math
from collections.abc import Callable, Collection, Iterator
from typing import Any, Literal, Self

import numpy as np

from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.families.frontiers import drawing, half_normal, least_squares_fit
from simlab.families.frontiers.effect_tests import add_effect_tests
from simlab.families.frontiers.efficiency import all_efficient, mixture_interval, unit_columns
from simlab.families.frontiers.firm_rows import FirmRows, Scales
from simlab.families.frontiers.laws import expected
from simlab.families.frontiers.model import ranks, share_by_skewness
from simlab.families.frontiers.robust_skew import add_robust_test
from simlab.families.frontiers.scale_terms import FrontierWithTerms
from simlab.families.frontiers.scaling_factors import Path
from simlab.inference.covariance import Kind as CovarianceKind
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Solution
from simlab.likelihood.indexed import Indices
from simlab.likelihood.indices import Columns
from simlab.numerics.optimizer import Maximum

Kind = Literal["within", "dummies", "random", "four"]
ROWS_AT_ONCE = 2000
# With terms, the log of a row's scale stops at these, beyond which rounding would take over.
ROW_LIMITS = (-14.0, 14.0)
# Slopes from within firms are a second start if they fit the deviations this much better.
BETTER_WITHIN = 1.1

# Each kind's scales of a_i.
_OF_FIRMS = {"within": [], "dummies": [], "random": ["sigma_w"], "four": ["sigma_w", "sigma_h"]}
_MEANINGS = {
    "sigma_u": least_squares_fit.NO_TRACE,
    "sigma_w": "Firms differ in nothing that lasts, except any persistent inefficiency.",
    "sigma_h": "The firms' lasting differences are not skewed as inefficiency would make them. "
    "With few firms that is common even when some are persistently inefficient.",
}


class FirmTerm(FrontierWithTerms):
    """With ``dummies``, each a_i is put at its best value and not integrated out."""

    is_exact = False

    def __init__(self, regression: Regression, cost: bool, kind: Kind) -> None:
        self.kind, self.scales = kind, ("sigma_u", "sigma_v", *_OF_FIRMS[kind])
        panel = regression.panel
        super().__init__(regression, panel, cost, within=not _OF_FIRMS[kind])
        self.null_tests = {"no_inefficiency": [s for s in self.vanishing if s != "sigma_w"]}
        if kind == "within":  # the density of all but one deviation from the firm's mean
            self.constant += np.log(panel.sizes).sum()
        order, ends = np.argsort(panel.firm, kind="stable"), np.cumsum(panel.sizes).astype(int)
        cuts = ends[:-1][np.diff(ends // ROWS_AT_ONCE) > 0]
        self._groups = [(rows, panel.firm[rows]) for rows in np.split(order, cuts)]

    def specify(self) -> None:
        indices = {
            "frontier": self.frontier_index(),
            "sigma_u": self.scale_index("sigma_u", terms=self.in_use("sigma_u")),
            "sigma_v": self.noise_index(terms=self.in_use("sigma_v")),
        }
        for scale in _OF_FIRMS[self.kind]:
            indices[scale] = self.scale_index(scale, of_firms=True, terms=self.in_use(scale))
        self.declare(indices)
        scales = ["sigma_u", *_OF_FIRMS[self.kind]]
        self.vanishing = {name: self.part(name, _MEANINGS[name]) for name in scales}

    def terms_given(self, scale: str) -> Columns | None:
        if scale == "sigma_h":
            return self.terms_of_firms("sigma_h_terms", "persistent inefficiency does not")
        return super().terms_given(scale)

    def of_other_rows(self, regression: Regression, path: Path | None) -> Self:
        return type(self)(regression, self.cost, self.kind)

    def heading_of(self, key: str) -> str:
        if self.kind == "four" and key in ("sigma_u", "sigma_h"):
            return "Transient inefficiency" if key == "sigma_u" else "Persistent inefficiency"
        return super().heading_of(key)

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        of_firms, of_rows = np.zeros((3, self.n_firms)), np.empty((3, self.n_obs))
        for rows, firms, group in self._in_groups(indices):
            of_firms[0, firms], of_rows[:, rows] = group.logliks, group.row_scores()
            if not self.within:
                of_firms[1:, firms] = group.firm_scores()
        keys = ("frontier", "sigma_v", "sigma_u", "sigma_w", "sigma_h")
        return of_firms[0], dict(zip(keys, [*of_rows, *of_firms[1:]], strict=True))

    def starts(self) -> list[np.ndarray]:
        """Effects that are related to the regressors can make a maximum near each set of slopes."""
        starts = [self._by_moments(np.zeros(self.n_obs))]
        if not self.within:
            x, y = self.deviations(self.x), self.deviations(self.y)
            line = self.x @ np.linalg.lstsq(x, y, rcond=1e-8)[0]
            if y.var() > BETTER_WITHIN * self.deviations(self.y - line).var():
                starts.append(self._by_moments(line - line.mean()))
        return starts

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        """From where the normal beside each absent half-normal has taken over its variance."""
        indices = self.at(point)
        for scale, normal in (("sigma_u", "sigma_v"), ("sigma_h", "sigma_w")):
            if scale in absent:
                size = np.exp(indices[scale])
                of_rows = self.per_row(size) if scale == "sigma_h" else size
                indices["frontier"] = indices["frontier"] + half_normal.MEAN * of_rows
                indices[normal] = np.log(np.hypot(np.exp(indices[normal]), half_normal.SD * size))
        return super().without(absent, self.point_of(**indices))

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: CovarianceKind) -> None:
        p = self.p_value_of_skew("deviations")
        if self.kind == "four":  # either kind of inefficiency will do, at Bonferroni's price
            p = min(2 * float(np.fmin(p, self.p_value_of_skew("firms"))), 1.0)
        add_robust_test(estimate, p, "noise with heavy tails")
        add_effect_tests(estimate, self, solution, kind)

    def null_sampler(
        self, absent: Collection[str], null: Maximum
    ) -> Callable[[np.random.Generator], Self] | None:
        """The large-sample test serves for one scale. For two, it is only a loose bound."""
        if len(absent) == 1:
            return None
        indices, panel = self.at(null.point), self.regression.panel
        sizes = np.exp(indices["sigma_v"]), math.exp(indices["sigma_w"])
        orders = ranks(self.y), ranks(panel.means(self.y))[panel.firm]
        return functools.partial(self._of_normal_effects, sizes, orders)

    def plan(self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]) -> Plan:
        process = drawing.Process(
            effects="fixed" if self.within else "random",
            distribution="half-normal" if self.within else None,
            is_lasting=False,
            has_decay=False,
            is_efficient="sigma_u" in absent,
            plainest=self.copy,
        )
        return drawing.plan(self.regression, process, estimate, options)

    def _of_normal_effects(
        self, sizes: Scales, orders: tuple[np.ndarray, np.ndarray], rng: np.random.Generator
    ) -> Self:
        noise, effects = rng.standard_normal(self.n_obs), rng.standard_normal(self.n_firms)
        return self.with_noise(sizes[0] * noise[orders[0]] + sizes[1] * effects[orders[1]])

    def _by_moments(self, line: np.ndarray) -> np.ndarray:
        """From the moments within and between firms, of the residuals about this line."""
        panel, residuals = self.regression.panel, self.y - line
        means, within = panel.means(residuals), self.deviations(residuals)
        variance = max(within @ within / (self.n_obs - self.n_firms), 1e-12)
        between = max(means.var() - variance * (1 / panel.sizes).mean(), 0.05)
        of_u = share_by_skewness(within)
        of_h = share_by_skewness(means) if self.kind == "four" else 0.0
        sigma_u, sigma_h = np.sqrt([of_u * variance, of_h * between]) / half_normal.SD
        return self.point_of(
            frontier=line - half_normal.MEAN * (sigma_u + sigma_h),
            sigma_u=math.log(sigma_u),
            sigma_v=math.log((1 - of_u) * variance) / 2,
            sigma_w=math.log((1 - of_h) * between) / 2,
            sigma_h=math.log(sigma_h or 1),
        )

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        columns: dict[str, np.ndarray] = {}
        for rows, _, group in self._in_groups(indices):
            for name, values in self._predicted(group, absent).items():
                columns.setdefault(name, np.empty(self.n_obs))[rows] = values
        return columns

    def _predicted(self, group: FirmRows, absent: Collection[str]) -> dict[str, np.ndarray]:
        shares, firm, unit = group.row_shares, group.firm, self.unit
        errors, scales = unit * group.errors, [unit * size for size in group.of_rows]
        by_node, transient = _given_nodes(errors, shares, scales, "sigma_u" in absent)
        effect = unit * expected(group.shares, group.nodes)[firm]
        if self.kind != "four":
            return transient | {"effect": self.sign * effect}
        errors, scales = unit * group.nodes, [unit * size for size in group.of_firms or ()]
        lasting, persistent = _given_nodes(errors, group.shares, scales, "sigma_h" in absent)
        columns = {
            "efficiency": np.minimum(expected(shares, by_node * lasting[:, firm]), 1.0),
            "u": transient["u"] + persistent["u"][firm],
            "effect": self.sign * (effect - persistent["u"][firm]),
        }
        for kind, part, rows in (("persistent", persistent, firm), ("transient", transient, ...)):
            for name, values in part.items():
                stem, bar, end = name.partition("_")
                columns[f"{stem}_{kind}{bar}{end}"] = values[rows]
        return columns

    def _in_groups(self, indices: Indices) -> Iterator[tuple[np.ndarray, slice, FirmRows]]:
        def size(scale: str, among: np.ndarray | slice) -> Any:
            index: Any = indices.get(scale, -np.inf)
            return np.exp(np.clip(index[among], *ROW_LIMITS) if np.ndim(index) else index)

        errors = self.y - indices["frontier"]
        fineness = 0 if self.kind == "dummies" else self.fineness
        for rows, firm in self._groups:
            firms = slice(firm[0], firm[-1] + 1)
            of_rows = size("sigma_v", rows), size("sigma_u", rows)
            of_firms = None if self.within else (size("sigma_w", firms), size("sigma_h", firms))
            yield rows, firms, FirmRows(errors[rows], firm - firm[0], of_rows, of_firms, fineness)


def _given_nodes(
    errors: np.ndarray, shares: np.ndarray, scales: list[Any], is_absent: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The efficiency at each node, and the columns that average over the nodes."""
    if is_absent:
        return np.ones_like(errors), all_efficient(errors.shape[1])
    noise, scale = scales
    variance = noise**2 + scale**2
    u, efficiency = half_normal.conditional_moments(errors, noise, scale)
    sizes = np.full(errors.shape, noise * scale / np.sqrt(variance))
    ends = mixture_interval(shares, errors * scale**2 / variance, sizes)
    return efficiency, unit_columns(expected(shares, efficiency), expected(shares, u), *ends)
