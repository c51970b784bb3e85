"""Panels with e_it = a_i + v_it + u_it, in which u is half-normal and drawn anew for each row.

Given a_i the rows are independent, so a firm's likelihood is one integral over a_i. Its density
is flat for the within likelihood (Chen, Schmidt and Wang 2014), normal for true random effects
(Greene 2005), and a normal plus a half-normal for four components (Colombi et al. 2014).
"""

import math
from collections.abc import Collection, Iterator
from typing import Literal

import numpy as np

from simlab.families.frontiers import half_normal, indices
from simlab.families.frontiers.composed_model import Composed, Indices, share_by_skewness
from simlab.families.frontiers.efficiency import mixture_interval, unit_columns
from simlab.families.frontiers.firm_rows import FirmRows, Scales
from simlab.families.frontiers.laws import expected
from simlab.families.regression import Regression

Kind = Literal["within", "dummies", "random", "four"]
ROWS_AT_ONCE = 2000


class FirmTerm(Composed):
    """With ``dummies``, each a_i is put at its best value and not integrated out."""

    def __init__(self, regression: Regression, cost: bool, kind: Kind) -> None:
        panel = regression.panel
        super().__init__(regression, panel, cost, within=kind in ("within", "dummies"))
        self.kind = kind
        self.is_exact = self.has_dummies = kind == "dummies"
        of_firm = {"random": ["sigma_w"], "four": ["sigma_w", "sigma_h"]}.get(kind, [])
        self.declare(
            {
                "frontier": self.frontier(),
                "sigma_u": indices.log_scale("sigma_u", self.unit),
                "sigma_v": indices.log_scale("sigma_v", self.unit, level=indices.OF_NOISE),
            }
            | {name: indices.log_scale(name, self.unit, of_firms=True) for name in of_firm}
        )
        self.vanishing = {name: [name] for name in ("sigma_u", *of_firm)}
        self.inefficiencies = [name for name in self.vanishing if name != "sigma_w"]
        if kind == "within":  # the density of all but one deviation from the firm's mean
            self.constant += np.log(panel.sizes).sum()
        elif kind == "dummies":
            self.constant = -self.n * math.log(self.unit)
        order, ends = np.argsort(panel.firm, kind="stable"), np.cumsum(panel.sizes).astype(int)
        cuts = ends[:-1][np.diff(ends // ROWS_AT_ONCE) > 0]
        self._groups = [(rows, panel.firm[rows]) for rows in np.split(order, cuts)]

    def evaluate(self, at: Indices) -> tuple[np.ndarray, Indices]:
        of_firms, of_rows = np.zeros((3, self.n_firms)), np.empty((3, self.n))
        for rows, firms, group in self._in_groups(at):
            of_firms[0, firms], of_rows[:, rows] = group.logliks, group.row_scores()
            if not self.within:
                of_firms[1:, firms] = group.firm_scores()
        keys = ("frontier", "sigma_v", "sigma_u", "sigma_w", "sigma_h")
        return of_firms[0], dict(zip(keys, [*of_rows, *of_firms[1:]], strict=True))

    def starts(self) -> list[np.ndarray]:
        """By the moments within and between firms."""
        panel = self.regression.panel
        means = panel.means(self.y)
        within = self.y - means[panel.firm]
        variance = max(within @ within / (self.n - self.n_firms), 1e-4)
        between = max(means.var() - variance * (1 / panel.sizes).mean(), 0.05)
        of_u, of_h = share_by_skewness(within), share_by_skewness(means) * (self.kind == "four")
        sigma_u, sigma_h = np.sqrt([of_u * variance, of_h * between]) / half_normal.SD
        start = self.point_of(
            frontier=-half_normal.MEAN * (sigma_u + sigma_h),
            sigma_u=math.log(sigma_u),
            sigma_v=math.log((1 - of_u) * variance) / 2,
            sigma_w=math.log((1 - of_h) * between) / 2,
            sigma_h=math.log(sigma_h or 1),
        )
        return [start]

    def predictions(self, at: Indices, gone: Collection[str]) -> dict[str, np.ndarray]:
        columns: dict[str, np.ndarray] = {}
        for rows, _, group in self._in_groups(at):
            for name, values in self._predicted(group, gone).items():
                columns.setdefault(name, np.empty(self.n))[rows] = values
        return columns

    def _predicted(self, group: FirmRows, gone: Collection[str]) -> dict[str, np.ndarray]:
        shares, firm, unit = group.row_shares, group.firm, self.unit
        errors, scales = unit * group.errors, unit * np.array(group.of_rows)
        by_node, transient = _given_nodes(errors, shares, scales, "sigma_u" in gone)
        effect = unit * expected(group.shares, group.nodes)[firm]
        if self.kind != "four":
            return transient | {"effect": self.sign * effect}
        errors, scales = unit * group.nodes, unit * np.array(group.of_firms)
        lasting, persistent = _given_nodes(errors, group.shares, scales, "sigma_h" in gone)
        columns = {
            "efficiency": np.minimum(expected(shares, by_node * lasting[:, firm]), 1.0),
            "u": transient["u"] + persistent["u"][firm],
            "effect": self.sign * (effect - persistent["u"][firm]),
        }
        for kind, own, rows in (("persistent", persistent, firm), ("transient", transient, ...)):
            for name, values in own.items():
                stem, bar, end = name.partition("_")
                columns[f"{stem}_{kind}{bar}{end}"] = values[rows]
        return columns

    def _in_groups(self, at: Indices) -> Iterator[tuple[np.ndarray, slice, FirmRows]]:
        errors, of_rows = self.y - at["frontier"], (np.exp(at["sigma_v"]), np.exp(at["sigma_u"]))
        of_firms: Scales | None = None
        if not self.within:
            of_firms = np.exp(at["sigma_w"]), np.exp(at.get("sigma_h", -np.inf))
        fineness = 0 if self.kind == "dummies" else self.fineness
        for rows, firm in self._groups:
            group = FirmRows(errors[rows], firm - firm[0], of_rows, of_firms, fineness)
            yield rows, slice(firm[0], firm[-1] + 1), group


def _given_nodes(
    errors: np.ndarray, shares: np.ndarray, scales: np.ndarray, is_gone: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The efficiency at each node, and the columns that average over the nodes."""
    if is_gone:
        zero = np.zeros(errors.shape[1])
        return np.ones_like(errors), unit_columns(zero + 1, zero, zero, zero)
    (noise, scale), variance = scales, scales @ scales
    u, efficiency = half_normal.conditional_moments(errors, noise, scale)
    sizes = np.full(errors.shape, noise * scale / math.sqrt(variance))
    ends = mixture_interval(shares, errors * scale**2 / variance, sizes)
    return efficiency, unit_columns(expected(shares, efficiency), expected(shares, u), *ends)
