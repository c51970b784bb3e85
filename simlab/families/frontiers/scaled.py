"""The frontier e_it = v_it + g_it u_i, with any law of u and with variances that differ.

A firm's rows say of u_i what one row would, with the precision P = sum(g^2 / sigma_v^2) and the
error sum(g e / sigma_v^2) / P. Scores are the means, given the data, of those with u known. In a
cross-section each row is a firm. With each firm's means removed from e and g, this is the model
of Wang and Ho (2010).
"""

import dataclasses
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from dgp.errors import InputError
from simlab.data.panel import Panel
from simlab.families.frontiers import indices
from simlab.families.frontiers.composed_model import Composed, Indices, share_by_skewness
from simlab.families.frontiers.densities import LAWS
from simlab.families.frontiers.efficiency import unit_columns
from simlab.families.frontiers.indices import Index
from simlab.families.frontiers.laws import LOG_ROOT_2_PI, ByNodes
from simlab.families.frontiers.model import Columns
from simlab.families.frontiers.paths import Path
from simlab.families.regression import Regression


class Scaled(Composed):
    """It reads the terms of its variances and of its mean from ``regression.extra``."""

    def __init__(
        self,
        regression: Regression,
        panel: Panel | None,
        distribution: str,
        cost: bool,
        path: Path | None = None,
        within: bool = False,
    ) -> None:
        super().__init__(regression, panel, cost, within)
        self.law, self.path, self._in_logs = LAWS[distribution], path, distribution == "lognormal"
        self.is_exact, self.weights = not isinstance(self.law, ByNodes), regression.weights()
        noise_terms = regression.extra.get("sigma_v_terms")
        found = {
            "frontier": self.frontier(),
            "sigma_u": self._sigma_u(),
            "sigma_v": indices.log_scale("sigma_v", self.unit, noise_terms, indices.OF_NOISE),
        }
        found |= {"other": self._other()} if self.law.other else {}
        self.declare(found | ({"path": path.index} if path else {}))
        order = ["other", "sigma_u"] if self._in_logs else ["sigma_u", "other"]
        self.vanishing = {"sigma_u": [key for key in (*order, "path") if key in self.indices]}
        if within and panel:  # the density of first differences
            self.constant -= np.log(panel.sizes).sum() / 2

    def evaluate(self, at: Indices) -> tuple[np.ndarray, Indices]:
        e, w = self.y - at["frontier"], np.exp(-2 * at["sigma_v"])
        g, slope = self._factors(at)
        centre, spread = self._condensed(e, g, w)
        value, mean, variance, by_sigma, by_other = self.law.evaluate(
            centre, spread, at["sigma_u"], at.get("other", 0.0), self.fineness
        )
        kept = 1 - 1 / self.per_row(self.panel.sizes) if self.within and self.panel else 1.0
        rest = kept * (at["sigma_v"] + LOG_ROOT_2_PI) + w * (e - g * self.per_row(centre)) ** 2 / 2
        mean, variance = self.per_row(mean), self.per_row(variance)
        noise = e - g * mean
        return value + np.log(spread) + LOG_ROOT_2_PI - self.sums(rest), {
            "frontier": w * noise,
            "sigma_u": by_sigma,
            "sigma_v": w * (noise**2 + g**2 * variance) - kept,
            "other": by_other,
            "path": w * (noise * mean - g * variance) * slope,
        }

    def starts(self) -> list[np.ndarray]:
        share = share_by_skewness(self.y)
        if self.panel and not self.within:
            within = self.y - self.panel.means(self.y)[self.panel.firm]
            share = float(np.clip(1 - within @ within / (self.n - self.n_firms), 0.1, 0.95))
        plain = [self._point_with(share, other) for other in self.law.starts]
        tilted = [self._tilted(plain[0], size) for size in (0.7, -0.7)]
        if self.within:  # without a tilt, u would not vary within a firm
            return tilted + [self._tilted(point, 0.4) for point in plain[1:]]
        return plain + [point for point in tilted if (point != plain[0]).any()]

    def predictions(self, at: Indices, gone: Collection[str]) -> dict[str, np.ndarray]:
        e, zero = self.y - at["frontier"], np.zeros(self.n)
        columns = unit_columns(zero + 1, zero, zero, zero)
        if not gone:
            firms = self._condensed(e, self._factors(at)[0], np.exp(-2 * at["sigma_v"]))
            rows = map(self.per_row, (*firms, at["sigma_u"], at.get("other", 0.0)))
            # A quadratic path may dip below 0, where no firm is inefficient.
            weight = self.unit * np.maximum(self.path.link(at["path"])[0] if self.path else 1.0, 0)
            efficiency, *of_u = self.law.predict(*rows, weight)  # type: ignore[call-arg]
            columns = unit_columns(efficiency, *(weight * values for values in of_u))
        if self.within and self.panel:
            columns["effect"] = -self.sign * self.per_row(self.panel.means(columns["u"]))
        return columns

    def values(self, points: np.ndarray) -> np.ndarray:
        """The search has centred the terms of a scaling, which moves the size of u."""
        found = super().values(points)
        if not self.path or self.path.centre is None:
            return found
        shift = -found[:, self.places["path"]] @ self.path.centre[:, None]
        if self._in_logs:
            found[:, self.places["other"]] += shift
        else:
            for key in ["sigma_u", "other"] if self.law.other == "mu" else ["sigma_u"]:
                found[:, self.places[key]] *= np.exp(shift)
        return found

    def _sigma_u(self) -> Index:
        terms = self._of_firms("sigma_u_terms")
        if self._in_logs:
            return indices.log_scale("sigma_u", 1.0, terms, (-3.0, 1.0), of_firms=True)
        return indices.log_scale("sigma_u", self.unit, terms, of_firms=True)

    def _other(self) -> Index:
        if self.law.other == "shape":
            return indices.log_scale("shape", 1.0, None, self.law.bounds, of_firms=True)
        mu = Index(["mu"], None, np.eye(1) * self.unit, level=self.law.bounds, of_firms=True)
        if self._in_logs:
            in_logs = {"offset": math.log(self.unit), "level": indices.OF_A_SCALE}
            return dataclasses.replace(mu, transform=np.eye(1), **in_logs)  # type: ignore[arg-type]
        if not (terms := self._of_firms("determinants")):
            return mu
        (matrix, transform), names = indices.standardised(terms), [f"delta_{n}" for n in terms[1]]
        return dataclasses.replace(
            mu, names=names, matrix=matrix, transform=self.unit * transform, steepest=50.0
        )

    def _of_firms(self, option: str) -> Columns | None:
        terms = self.regression.extra.get(option)
        if not (terms and self.panel):
            return terms
        means = self.panel.means(terms[0])
        gaps = np.abs(terms[0] - means[self.panel.firm]).max(axis=0)
        for name in np.array(terms[1])[gaps > 1e-9 * np.abs(means).max(axis=0)]:
            raise InputError(
                f"{name} varies within a firm, but each firm has one draw of inefficiency. Use the "
                "firm's mean or its first value.",
                option,
            )
        return means, terms[1]

    def _factors(self, at: Indices) -> tuple[Any, Any]:
        """g, and its derivative in its index."""
        if not self.path:
            return 1.0, 0.0
        g, slope = self.path.link(at["path"])
        if self.within and self.panel:
            g = g - self.panel.means(g)[self.panel.firm]
        return g, slope

    def _condensed(self, e: np.ndarray, g: Any, w: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each firm's one error, and the spread of its noise."""
        precision = self.sums(np.broadcast_to(w * g * g, self.n)) + 1e-12
        return self.sums(w * g * e) / precision, precision**-0.5

    def _point_with(self, share: float, other: float) -> np.ndarray:
        g = self.path.link(np.zeros(1))[0][0] if self.path else 1.0
        log_sigma, other = self.law.with_spread(math.sqrt(share) / g, other)
        mean, noise = g * np.sum(self.law.moments(log_sigma, other)[0]), math.log(1 - share) / 2
        return self.point_of(frontier=-mean, sigma_u=log_sigma, other=other, sigma_v=noise)

    def _tilted(self, point: np.ndarray, size: float) -> np.ndarray:
        """With u larger where the residuals are, or with a negative size, where they are not."""
        tilted, pattern = point.copy(), self.y + self.y**3 / 3
        for key in self.vanishing["sigma_u"]:
            if (matrix := self.indices[key].matrix) is not None:
                lean = (self.sums(pattern) if self.indices[key].of_firms else pattern) @ matrix
                lean[: key != "path"] = 0
                tilted[self.places[key]] += size * lean / (np.linalg.norm(lean) or 1.0)
        return tilted
