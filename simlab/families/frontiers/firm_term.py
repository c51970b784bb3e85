"""Panels with e_it = a_i + v_it + u_it, in which u is half-normal and drawn anew for each row.

Given the *firm term* a_i the rows are independent, so a firm's likelihood is one integral over a_i.
The model's *kind* says what the density of a_i is:

- ``within``: flat, which gives the within likelihood (Chen, Schmidt and Wang 2014).
- ``dummies``: none. Each a_i is put at its best value, and is not integrated out.
- ``random``: a normal w_i with the scale sigma_w, for true random effects (Greene 2005).
- ``four``: that, plus half-normal persistent inefficiency h_i with the scale sigma_h, for four
  components (Colombi et al. 2014). u_it is then called transient.
"""

import functools
import math
from collections.abc import Callable, Collection, Iterator
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.families.frontiers import drawing, half_normal, least_squares_fit
from simlab.families.frontiers.effect_tests import add_effect_tests
from simlab.families.frontiers.efficiency import all_efficient, mixture_interval, unit_columns
from simlab.families.frontiers.firm_rows import FirmRows, Scales
from simlab.families.frontiers.laws import mean_over_nodes
from simlab.families.frontiers.model import ranks, share_by_skewness
from simlab.families.frontiers.robust_skew import add_robust_test
from simlab.families.frontiers.scale_terms import FrontierWithTerms
from simlab.families.frontiers.scaling_factors import Path
from simlab.inference.covariance import Kind
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Solution
from simlab.likelihood.indexed import Indices
from simlab.likelihood.indices import Columns
from simlab.numerics.optimizer import Maximum

TermKind = Literal["within", "dummies", "random", "four"]

# Firms are integrated in batches of about this many rows, which bounds the arrays of nodes by rows.
ROWS_PER_BATCH = 2000
# With terms, the log of a row's scale stops at these, beyond which rounding would take over.
LOG_SCALE_LIMITS = (-14.0, 14.0)
# Slopes from within firms are a second start if they fit the deviations this much better. Otherwise
# they are too near to the first start to find another maximum.
BETTER_WITHIN = 1.1
# A start's variances within and between firms are at least these, so that they have logs. The
# second also keeps the start away from the edge on which firms have no effects.
LEAST_WITHIN_VARIANCE = 1e-12
LEAST_BETWEEN_VARIANCE = 0.05

# Each kind's scales of a_i.
_FIRM_SCALES = {"within": [], "dummies": [], "random": ["sigma_w"], "four": ["sigma_w", "sigma_h"]}
# What it means when each scale is 0.
_NOTES_AT_ZERO = {
    "sigma_u": least_squares_fit.NO_TRACE,
    "sigma_w": "Firms differ in nothing that lasts, except any persistent inefficiency.",
    "sigma_h": "The firms' lasting differences are not skewed as inefficiency would make them. "
    "With few firms that is common even when some are persistently inefficient.",
}
_FOUR_COMPONENT_HEADINGS = {
    "sigma_u": "Transient inefficiency",
    "sigma_h": "Persistent inefficiency",
}


class _Batch(NamedTuple):
    """Some consecutive ``firms``, their ``rows`` in order of firm, and each row's firm from 0."""

    rows: np.ndarray
    firms: slice
    firm_of_row: np.ndarray


class FirmTerm(FrontierWithTerms):
    """The model of ``true-fixed-effects``, ``true-random-effects`` and ``four-component``."""

    is_exact = False

    def __init__(self, regression: Regression, cost: bool, kind: TermKind) -> None:
        self.kind = kind
        self.scales = ("sigma_u", "sigma_v", *_FIRM_SCALES[kind])
        panel = regression.panel
        super().__init__(regression, panel, cost, within=kind in ("within", "dummies"))
        inefficiencies = [scale for scale in self.vanishing if scale != "sigma_w"]
        self.null_tests = {"no_inefficiency": inefficiencies}
        if kind == "within":  # the density of all but one deviation from the firm's mean
            self.constant += np.log(panel.sizes).sum()
        self._batches = _batches_of(panel)

    def specify(self) -> None:
        firm_scales = _FIRM_SCALES[self.kind]
        indices = {
            "frontier": self.frontier_index(),
            "sigma_u": self.scale_index("sigma_u", terms=self.terms_in_use("sigma_u")),
            "sigma_v": self.noise_index(terms=self.terms_in_use("sigma_v")),
        }
        for scale in firm_scales:
            indices[scale] = self.scale_index(scale, of_firms=True, terms=self.terms_in_use(scale))
        self.declare(indices)
        self.vanishing = {
            scale: self.part(scale, _NOTES_AT_ZERO[scale]) for scale in ("sigma_u", *firm_scales)
        }

    def read_terms(self, scale: str) -> Columns | None:
        if scale == "sigma_h":
            return self.terms_of_firms("sigma_h_terms", "persistent inefficiency does not")
        return super().read_terms(scale)

    def with_regression(self, regression: Regression, path: Path | None) -> Self:
        return type(self)(regression, self.cost, self.kind)

    # ---- The likelihood

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        logliks = np.zeros(self.n_firms)
        row_scores = np.empty((3, self.n_obs))
        firm_scores = np.zeros((2, self.n_firms))
        for batch, integral in self._integrals(indices):
            logliks[batch.firms] = integral.logliks
            row_scores[:, batch.rows] = integral.row_scores()
            if not self.within:
                firm_scores[:, batch.firms] = integral.firm_scores()

        derivatives = dict(zip(("frontier", "sigma_v", "sigma_u"), row_scores, strict=True))
        derivatives |= zip(("sigma_w", "sigma_h"), firm_scores, strict=True)
        return logliks, derivatives

    def _integrals(self, indices: Indices) -> Iterator[tuple[_Batch, FirmRows]]:
        """Each batch of firms, with its likelihood at these indices."""

        def scale_of(key: str, selection: np.ndarray | slice) -> Any:
            """A scale in some rows or firms. One that the model lacks is 0."""
            log_scale: Any = indices.get(key, -np.inf)
            if np.ndim(log_scale):
                log_scale = np.clip(log_scale[selection], *LOG_SCALE_LIMITS)
            return np.exp(log_scale)

        errors = self.y - indices["frontier"]
        fineness = 0 if self.kind == "dummies" else self.fineness
        for batch in self._batches:
            rows, firms, firm_of_row = batch
            row_scales = scale_of("sigma_v", rows), scale_of("sigma_u", rows)
            firm_scales = None
            if not self.within:
                firm_scales = scale_of("sigma_w", firms), scale_of("sigma_h", firms)
            yield batch, FirmRows(errors[rows], firm_of_row, row_scales, firm_scales, fineness)

    # ---- The search

    def starts(self) -> list[np.ndarray]:
        """Effects that are related to the regressors can make a maximum near each set of slopes."""
        starts = [self._start_by_moments(np.zeros(self.n_obs))]
        if not self.within:
            line = self.x @ self.within_fit().slopes
            if self.deviations(self.y).var() > BETTER_WITHIN * self.deviations(self.y - line).var():
                starts.append(self._start_by_moments(line - line.mean()))
        return starts

    def _start_by_moments(self, line: np.ndarray) -> np.ndarray:
        """A start from the moments, within and between firms, of the residuals about this line."""
        panel = self.regression.panel
        residuals = self.y - line
        means = panel.means(residuals)
        deviations = self.deviations(residuals)
        within_variance = deviations @ deviations / (self.n_obs - self.n_firms)
        within_variance = max(within_variance, LEAST_WITHIN_VARIANCE)
        between_variance = means.var() - within_variance * (1 / panel.sizes).mean()
        between_variance = max(between_variance, LEAST_BETWEEN_VARIANCE)

        share_of_u = share_by_skewness(deviations)
        share_of_h = share_by_skewness(means) if self.kind == "four" else 0.0
        sigma_u = math.sqrt(share_of_u * within_variance) / half_normal.SD
        sigma_h = math.sqrt(share_of_h * between_variance) / half_normal.SD
        return self.point_of(
            frontier=line - half_normal.MEAN * (sigma_u + sigma_h),
            sigma_u=math.log(sigma_u),
            sigma_v=math.log((1 - share_of_u) * within_variance) / 2,
            sigma_w=math.log((1 - share_of_h) * between_variance) / 2,
            sigma_h=math.log(sigma_h) if sigma_h else 0.0,
        )

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        """The search starts where the normal beside each absent half-normal has its variance."""
        indices = self.indices_at(point)
        for one_sided, normal in (("sigma_u", "sigma_v"), ("sigma_h", "sigma_w")):
            if one_sided in absent:
                sigma = np.exp(indices[one_sided])
                row_sigma = self.per_row(sigma) if one_sided == "sigma_h" else sigma
                indices["frontier"] = indices["frontier"] + half_normal.MEAN * row_sigma
                indices[normal] = np.log(np.hypot(np.exp(indices[normal]), half_normal.SD * sigma))
        return super().without(absent, self.point_of(**indices))

    # ---- Predictions

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        columns: dict[str, np.ndarray] = {}
        for batch, integral in self._integrals(indices):
            for name, values in self._predictions_of_batch(integral, absent).items():
                if name not in columns:
                    columns[name] = np.empty(self.n_obs)
                columns[name][batch.rows] = values
        return columns

    def _predictions_of_batch(
        self, integral: FirmRows, absent: Collection[str]
    ) -> dict[str, np.ndarray]:
        firm = integral.firm
        transient_at_nodes, transient = self._predict_half_normal(
            integral.errors, integral.row_shares, integral.row_scales, "sigma_u" in absent
        )
        firm_term = self.unit * mean_over_nodes(integral.shares, integral.nodes)[firm]
        if self.kind != "four":
            return transient | {"effect": self.sign * firm_term}

        assert integral.firm_scales
        persistent_at_nodes, by_firm = self._predict_half_normal(
            integral.nodes, integral.shares, integral.firm_scales, "sigma_h" in absent
        )
        persistent = {name: values[firm] for name, values in by_firm.items()}
        # Given a_i the two kinds are independent, so their efficiencies multiply at each node.
        overall_at_nodes = transient_at_nodes * persistent_at_nodes[:, firm]
        return {
            "efficiency": np.minimum(mean_over_nodes(integral.row_shares, overall_at_nodes), 1.0),
            "u": transient["u"] + persistent["u"],
            "effect": self.sign * (firm_term - persistent["u"]),
            **_named_for("persistent", persistent),
            **_named_for("transient", transient),
        }

    def _predict_half_normal(
        self, errors: np.ndarray, shares: np.ndarray, scales: Scales, is_absent: bool
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Predict the half-normal part of errors that have these scales, and a row for each node.

        It returns the efficiency at each node, and the columns that average over the nodes.
        """
        if is_absent:
            return np.ones_like(errors), all_efficient(errors.shape[1])
        errors = self.unit * errors
        sigma_v, sigma_u = (self.unit * scale for scale in scales)
        u, efficiency = half_normal.conditional_moments(errors, sigma_v, sigma_u)

        # At each node the posterior is a truncated normal.
        variance = sigma_v**2 + sigma_u**2
        mus = errors * sigma_u**2 / variance
        sigmas = np.full(errors.shape, sigma_v * sigma_u / np.sqrt(variance))
        lower, upper = mixture_interval(shares, mus, sigmas)
        mean_efficiency = mean_over_nodes(shares, efficiency)
        return efficiency, unit_columns(mean_efficiency, mean_over_nodes(shares, u), lower, upper)

    # ---- The report, tests and samples

    def heading_of(self, key: str) -> str:
        if self.kind == "four" and key in _FOUR_COMPONENT_HEADINGS:
            return _FOUR_COMPONENT_HEADINGS[key]
        return super().heading_of(key)

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        p = self.p_value_of_skew("deviations")
        if self.kind == "four":  # either kind of inefficiency will do, at Bonferroni's price
            smaller_p = float(np.fmin(p, self.p_value_of_skew("firms")))
            p = min(2 * smaller_p, 1.0)
        add_robust_test(estimate, p, "noise with heavy tails")
        add_effect_tests(estimate, self, solution, kind)

    def null_sampler(
        self, absent: Collection[str], null: Maximum
    ) -> Callable[[np.random.Generator], Self] | None:
        """The large-sample test serves for one scale. For two, it is only a loose bound."""
        if len(absent) == 1:
            return None
        indices = self.indices_at(null.point)
        panel = self.regression.panel
        return functools.partial(
            self._with_drawn_noise_and_effects,
            sigma_v=np.exp(indices["sigma_v"]),
            sigma_w=math.exp(indices["sigma_w"]),
            row_ranks=ranks(self.y),
            firm_ranks=ranks(panel.means(self.y))[panel.firm],
        )

    def _with_drawn_noise_and_effects(
        self,
        rng: np.random.Generator,
        sigma_v: Any,
        sigma_w: float,
        row_ranks: np.ndarray,
        firm_ranks: np.ndarray,
    ) -> Self:
        """This model of a response without inefficiency. ``firm_ranks`` has one for each row."""
        noise = rng.standard_normal(self.n_obs)[row_ranks]
        effects = rng.standard_normal(self.n_firms)[firm_ranks]
        return self.with_noise(sigma_v * noise + sigma_w * effects)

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


def _batches_of(panel: Panel) -> list[_Batch]:
    """Cut a panel into batches of whole firms."""
    rows_by_firm = np.argsort(panel.firm, kind="stable")
    firm_ends = np.cumsum(panel.sizes).astype(int)
    next_firm_crosses = np.diff(firm_ends // ROWS_PER_BATCH) > 0
    batches = []
    for rows in np.split(rows_by_firm, firm_ends[:-1][next_firm_crosses]):
        firm = panel.firm[rows]
        batches.append(_Batch(rows, slice(firm[0], firm[-1] + 1), firm - firm[0]))
    return batches


def _named_for(kind: str, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The columns renamed for one kind of inefficiency, as u_lower is to u_persistent_lower."""
    renamed = {}
    for name, values in columns.items():
        quantity, underscore, end = name.partition("_")
        renamed[f"{quantity}_{kind}{underscore}{end}"] = values
    return renamed
