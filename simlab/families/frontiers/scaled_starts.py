"""Where searches of the frontier e = v + g u begin."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from simlab.families.frontiers import half_normal
from simlab.families.frontiers.closed_forms import Exponential
from simlab.families.frontiers.model import share_by_skewness
from simlab.families.frontiers.scaled_likelihood import (
    INEFFICIENCY,
    Form,
    ScaledLikelihood,
)
from simlab.numerics.optimizer import Maximum

# A start leans this far toward where the residuals are large, in the log of a scale.
TILT = 0.7
# The degrees of freedom at which a search of Student's t noise begins.
FIRST_DF = 6
# Unless some terms add this much to the log-likelihood, searches also start with each of the first
# few moving its scale's log by this much for each standard deviation.
DECISIVE, MOST_STEEP_TERMS, STEEP = 15.0, 3, 2.0

OPTION_OF_INDEX = {
    "sigma_u": "sigma_u_terms",
    "sigma_v": "sigma_v_terms",
    "other": "determinants",
    "path": "scaling",
}


class ScaledStarts(ScaledLikelihood):
    """A *plain* form has a half-normal or exponential u, and at most a rate of decay beside it."""

    def specify(self, form: Form) -> None:
        super().specify(form)
        has_plain_path = self.path is None or self.path.is_exponential_decay
        is_simple = self.is_exact and not (self.has_mean or form.terms or self.has_weights)
        self.is_plain = is_simple and has_plain_path
        # Newton's method climbs cheaply, and resolves a far smaller gain than scores do.
        self.rough = 1e-4 if self.is_exact else 2e-3
        self.negligible = 1e-7 if self.is_plain else 1e-4
        self.box = self.box._replace(is_smooth=self.is_plain)

    def starts(self) -> list[np.ndarray]:
        if self.is_plain:
            return [self.point_with(self.share_by_moments())]
        return [*self.few_starts(), *self._further_starts()]

    def few_starts(self) -> list[np.ndarray]:
        """Those that find most maxima, for a search that is repeated many times."""
        share, shapes = self._first_share(), self.law.distribution.first_shapes
        has_shape = self.law.distribution.second == "shape"
        starts = [self.point_with(share, math.log(shape) if has_shape else 0.0) for shape in shapes]
        if self.within:  # without a tilt, u would not vary within a firm
            return [self._tilted(starts[0], size) for size in (TILT, -TILT)]
        if "determinants" in self.form.terms:
            starts += self._following_residuals(max(share, 0.5))
        elif self.has_mean:
            starts.append(self.point_with(max(share, 0.5), 1.5))
        if "sigma_u_terms" in self.form.terms or self.path:
            starts += [self._tilted(starts[0], size) for size in (TILT, -TILT)]
        return starts

    def _further_starts(self) -> Iterator[np.ndarray]:
        share = self._first_share()
        if "determinants" in self.form.terms:  # u may be all but a function of its terms
            z = self.indices["other"].matrix
            assert z is not None
            mu = z @ (self.y @ z) / len(z)
            mu -= np.quantile(mu, 0.2)
            noise = math.log((self.y - mu).std())
            yield self.point_of(frontier=-mu.mean(), sigma_u=noise - 2, sigma_v=noise, other=mu)
        if self.within and self.has_mean:
            for ratio in (1.0, -2.0):
                yield from (self._tilted(self.point_with(share, ratio), s) for s in (0.4, -0.4))

    def further_climbs(self, best: Maximum, gains: Mapping[Hashable, float]) -> Iterator[Maximum]:
        """Terms that add little leave room for maxima at which one of them has a steep effect."""
        if self.form.has_heavy_noise or not (self.form.terms or self.path):
            return
        form, origins = self.form, [self.point_with(0.3), best.point]
        without = {
            "sigma_u": replace(form, terms=form.terms - {"sigma_u_terms"}),
            "sigma_v": replace(form, terms=form.terms - {"sigma_v_terms"}),
        }
        if self.path and self.path.centre is not None:
            without["path"] = replace(form, has_path=False)
        if best.point[self.vanishing[INEFFICIENCY].size] < self.log_noiseless() + 1:
            origins.pop()  # no search moves away from there
        for key, smaller in without.items():
            if smaller != form and gains.get(smaller, 0.0) < DECISIVE and self.is_exact:
                for direction in self._directions(key):
                    for origin in origins:
                        yield self.search(self._steep(origin, key, direction), self.rough)
        if "determinants" in form.terms:  # one end of one term may hold all of the inefficiency
            for direction in self._directions("other"):
                yield self.search(self._hinged(direction), self.rough)
        if self.path:
            for step in self.path.steps:
                start = self.point_of(**self.at(origins[0]) | {"path": step})
                yield self.search(start, self.rough)

    def _directions(self, key: str) -> Iterator[np.ndarray]:
        """Each term by itself, either way. They do not depend on the terms' order or units."""
        option = OPTION_OF_INDEX[key]
        terms = (self.terms.get(option) or self.regression.extra[option])[0]
        z = terms[:, terms.std(axis=0) > 0]
        z = (z - z.mean(axis=0)) / z.std(axis=0)
        sizes = self.sums(self.y**2) if self.indices[key].of_firms else self.y**2
        for column in z.T[np.argsort(-np.abs(sizes @ z))[:MOST_STEEP_TERMS]]:
            yield from (column, -column)

    def _steep(self, origin: np.ndarray, key: str, direction: np.ndarray) -> np.ndarray:
        """The scale rises steeply in this direction, and is as before only toward its end."""
        indices = self.at(origin)
        if self.has_mean:  # so that the scale, and not the mean, sets the size of u
            indices["sigma_u"] = np.minimum(indices["sigma_u"], 0.0)
            indices["other"] = np.maximum(indices["other"], 0.0)
        level = "sigma_u" if key == "path" else key
        indices[level] = max(float(np.mean(indices[level])), -1.0) - STEEP
        indices[key] = STEEP * direction + (0.0 if key == "path" else indices[key])
        return self.point_of(**indices)

    def _hinged(self, direction: np.ndarray) -> np.ndarray:
        """u has little spread, and is near 0 but for the fifth of rows farthest this way."""
        mu = STEEP * (direction - np.quantile(direction, 0.8))
        level = -np.maximum(mu, 0).mean()
        return self.point_of(frontier=level, sigma_u=-2.0, sigma_v=math.log(0.9), other=mu)

    def share_by_moments(self) -> float:
        """u's share of the variance: from skewness in a cross-section, or from firms' effects."""
        if self.panel and not self.within:
            within = self.deviations(self.y)
            share = 1 - (within @ within) / (self.n_obs - self.n_firms)
            return min(max(share, 0.05), 0.999)
        of_u = 2.0 if isinstance(self.law, Exponential) else half_normal.SKEWNESS
        return min(max(max(self.skewness / of_u, 0) ** (2 / 3), 0.05), 0.9)

    def point_with(self, share: float, other: float = 0.0) -> np.ndarray:
        """The point at which u has this share of the variance, and the errors have mean 0.

        ``other`` is the log of u's shape or, for the truncated normal, mu / sigma_u.
        """
        g = self.path.level if self.path else 1.0
        mean = g * self.law.mean_with_spread(math.sqrt(share) / g, other)
        log_sigma, other = self.law.with_spread(math.sqrt(share) / g, other)
        noise = {"sigma_v": math.log(1 - share) / 2, "noise_df": 1 / FIRST_DF}
        point = self.point_of(sigma_u=log_sigma, other=other, **noise)
        point[self.places["frontier"]] = -mean * self.x_means
        return point

    def _first_share(self) -> float:
        if self.panel and not self.within:
            return float(np.clip(self.share_by_moments(), 0.1, 0.99))
        return share_by_skewness(self.y)

    def _following_residuals(self, share: float) -> Iterator[np.ndarray]:
        """mu / sigma_u follows the fit on the determinants of the residuals, or of their cubes."""
        z = self.indices["other"].matrix
        assert z is not None
        for residuals, level, spread in ((self.y, 1.0, 1.0), (self.y**2 * self.y, -2.0, 3.0)):
            pattern = z @ (residuals @ z)
            pattern = (pattern - pattern.mean()) / (pattern.std() or 1.0)
            ratios = z @ ((level + spread * pattern) @ z) / len(z)
            means, variances = self.law.moments(0.0, ratios)
            sigma_u = math.sqrt(share / (variances.mean() + means.var()))
            yield self.point_of(
                frontier=-sigma_u * means.mean(),
                sigma_u=math.log(sigma_u),
                other=sigma_u * ratios,
                sigma_v=math.log(1 - share) / 2,
            )

    def _tilted(self, point: np.ndarray, size: float) -> np.ndarray:
        """With u larger where the residuals are, or with a negative size, where they are not."""
        tilted, pattern = point.copy(), self.y * (1 + self.y**2 / 3)
        for key in ("sigma_u", "path"):
            if key in self.indices and (matrix := self.indices[key].matrix) is not None:
                lean = (self.sums(pattern) if self.indices[key].of_firms else pattern) @ matrix
                if key == "sigma_u":
                    lean[0] = 0.0  # its level stays
                tilted[self.places[key]] += size * lean / (np.linalg.norm(lean) or 1.0)
        return tilted
