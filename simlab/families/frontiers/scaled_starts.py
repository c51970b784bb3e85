"""Where searches of the frontier e = v + g u begin; see ``scaled_form``.

A *plain* form has a half-normal or exponential u, and at most a rate of decay beside it. It needs
one start. Any other form may have several maxima, and gets a start for each kind that is known.
A *share* is that of u in the variance of the errors.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from simlab.families.frontiers import half_normal
from simlab.families.frontiers.model import share_by_skewness
from simlab.families.frontiers.scaled_form import INDEX_OF_OPTION, INEFFICIENCY, Form
from simlab.families.frontiers.scaled_likelihood import ScaledLikelihood
from simlab.numerics.optimizer import Maximum

# What a search from one of several starts may leave unclimbed. A closed form has a Hessian, with
# which Newton's method climbs cheaply; any other form has only its scores.
ROUGH_WITH_HESSIAN = 1e-4
ROUGH_WITH_SCORES = 2e-3
# A part that adds less than this to the log-likelihood is absent. The search of a plain form
# resolves a far smaller gain than the others do.
NEGLIGIBLE_IF_PLAIN = 1e-7
NEGLIGIBLE_OTHERWISE = 1e-4

# The limits on the share by moments, which keep a start off the edges. A panel's firm effects can
# show a share that is much nearer to 1 than skewness can.
LEAST_SHARE = 0.05
MOST_SHARE_BY_SKEWNESS = 0.9
MOST_SHARE_BY_EFFECTS = 0.999
# A panel whose form is not plain starts farther from the edges, within these shares.
PANEL_SHARE_LIMITS = (0.1, 0.99)
EXPONENTIAL_SKEWNESS = 2.0

# A start is tilted this far toward where the residuals are large, in the log of a scale. The second
# is for the further starts of a model within firms, which differ in mu too.
TILT = 0.7
SLIGHT_TILT = 0.4
# A search of Student's t noise begins at these degrees of freedom: tails that are moderately heavy.
FIRST_DF = 6

# Terms that add this much to the log-likelihood leave no room for a higher maximum with a steep
# effect. If they add less, searches also start from such effects.
DECISIVE_GAIN = 15.0
# At such a start, one standard deviation of a term moves its index by this much.
STEEP_SLOPE = 2.0
# Only this many terms get such starts, which bounds the cost.
MOST_STEEP_TERMS = 3
# They are made from the best point so far, and from a neutral one with this moderate share.
NEUTRAL_SHARE = 0.3
# The scale at their high end is that of the point that they are made from, but its log is at least
# this, so that the steep effect has something to work on.
LEAST_STEEP_LOG_SCALE = -1.0

# A scale whose log is within this of where it vanishes is too small for a search to leave.
ALL_BUT_VANISHED = 1


class ScaledStarts(ScaledLikelihood):
    """The model with its starts."""

    def specify(self, form: Form) -> None:
        super().specify(form)
        has_plain_path = self.path is None or self.path.is_exponential_decay
        has_extras = self.has_mu or form.terms or self.has_weights
        self.is_plain = self.is_exact and has_plain_path and not has_extras
        self.rough_tolerance = ROUGH_WITH_HESSIAN if self.is_exact else ROUGH_WITH_SCORES
        self.negligible_gain = NEGLIGIBLE_IF_PLAIN if self.is_plain else NEGLIGIBLE_OTHERWISE
        self.box = self.box._replace(is_smooth=self.is_plain)

    # ---- From moments

    def share_by_moments(self) -> float:
        """u's share of the variance: from skewness in a cross-section, or from firms' effects."""
        if self.panel and not self.within:
            deviations = self.deviations(self.y)
            share = 1 - (deviations @ deviations) / (self.n_obs - self.n_firms)
            return min(max(share, LEAST_SHARE), MOST_SHARE_BY_EFFECTS)
        skewness_of_u = EXPONENTIAL_SKEWNESS if self.is_exponential else half_normal.SKEWNESS
        share = max(self.skewness / skewness_of_u, 0) ** (2 / 3)
        return min(max(share, LEAST_SHARE), MOST_SHARE_BY_SKEWNESS)

    def point_with_share(self, share: float, shape: float = 0.0) -> np.ndarray:
        """The point at which u has this share of the variance, and the errors have mean 0.

        ``shape`` is the log of u's shape parameter or, for the truncated normal, mu / sigma_u.
        """
        g = self.path.flat_value if self.path else 1.0
        sd_of_u = math.sqrt(share) / g
        mean_error = g * self.law.mean_with_sd(sd_of_u, shape)
        log_sigma, other = self.law.indices_with_sd(sd_of_u, shape)
        point = self.point_of(
            sigma_u=log_sigma, other=other, sigma_v=math.log(1 - share) / 2, noise_df=1 / FIRST_DF
        )
        point[self.places["frontier"]] = -mean_error * self.x_means
        return point

    def _first_share(self) -> float:
        """The share at the first start of a form that is not plain."""
        if self.panel and not self.within:
            return float(np.clip(self.share_by_moments(), *PANEL_SHARE_LIMITS))
        return share_by_skewness(self.y)

    # ---- The starts of every search

    def starts(self) -> list[np.ndarray]:
        if self.is_plain:
            return [self.point_with_share(self.share_by_moments())]
        return [*self.few_starts(), *self._further_starts()]

    def few_starts(self) -> list[np.ndarray]:
        share = self._first_share()
        distribution = self.law.distribution
        starts = [
            self.point_with_share(
                share, math.log(shape) if distribution.second_parameter == "shape" else 0.0
            )
            for shape in distribution.first_shapes
        ]
        if self.within:  # without a tilt, u would not vary within a firm
            return self._tilted_both_ways(starts[0], TILT)

        if "determinants" in self.form.terms:
            starts += self._starts_following_residuals(max(share, 0.5))
        elif self.has_mu:  # a u whose mode is well above 0
            starts.append(self.point_with_share(max(share, 0.5), shape=1.5))
        if "sigma_u_terms" in self.form.terms or self.path:
            starts += self._tilted_both_ways(starts[0], TILT)
        return starts

    def _further_starts(self) -> Iterator[np.ndarray]:
        """The starts that a full search has beyond ``few_starts``."""
        share = self._first_share()
        if "determinants" in self.form.terms:  # u may be all but a function of its terms
            z = self.determinants()
            mu = z @ (self.y @ z) / len(z)
            mu -= np.quantile(mu, 0.2)  # so that it is positive in most rows
            log_noise = math.log((self.y - mu).std())
            yield self.point_of(
                frontier=-mu.mean(), sigma_u=log_noise - 2, sigma_v=log_noise, other=mu
            )
        if self.within and self.has_mu:
            for mu_over_sigma in (1.0, -2.0):
                untilted = self.point_with_share(share, mu_over_sigma)
                yield from self._tilted_both_ways(untilted, SLIGHT_TILT)

    def determinants(self) -> np.ndarray:
        """The standardised terms of mu. The form must have them."""
        z = self.indices["other"].matrix
        assert z is not None
        return z

    def _starts_following_residuals(self, share: float) -> list[np.ndarray]:
        """Starts whose mu / sigma_u follows the residuals, and their cubes."""
        return [
            self._start_following(self.y, share, mean_ratio=1.0, sd_of_ratio=1.0),
            self._start_following(self.y**2 * self.y, share, mean_ratio=-2.0, sd_of_ratio=3.0),
        ]

    def _start_following(
        self, values: np.ndarray, share: float, mean_ratio: float, sd_of_ratio: float
    ) -> np.ndarray:
        """A start whose ratio mu / sigma_u follows the fit of ``values`` on the determinants."""
        z = self.determinants()
        pattern = z @ (values @ z)
        pattern = (pattern - pattern.mean()) / (pattern.std() or 1.0)
        ratios = z @ ((mean_ratio + sd_of_ratio * pattern) @ z) / len(z)

        means, variances = self.law.moments(0.0, ratios)
        sigma_u = math.sqrt(share / (variances.mean() + means.var()))
        return self.point_of(
            frontier=-sigma_u * means.mean(),
            sigma_u=math.log(sigma_u),
            other=sigma_u * ratios,
            sigma_v=math.log(1 - share) / 2,
        )

    def _tilted_both_ways(self, point: np.ndarray, tilt: float) -> list[np.ndarray]:
        return [self._tilted(point, tilt), self._tilted(point, -tilt)]

    def _tilted(self, point: np.ndarray, tilt: float) -> np.ndarray:
        """The point with u larger where the residuals are, or with a negative tilt, smaller."""
        tilted = point.copy()
        row_pattern = self.y * (1 + self.y**2 / 3)
        for key in ("sigma_u", "path"):
            index = self.indices.get(key)
            if index is None or index.matrix is None:
                continue
            pattern = self.sums(row_pattern) if index.of_firms else row_pattern
            direction = pattern @ index.matrix
            if key == "sigma_u":
                direction[0] = 0.0  # its intercept stays
            tilted[self.places[key]] += tilt * direction / (np.linalg.norm(direction) or 1.0)
        return tilted

    # ---- Starts with steep effects

    def further_climbs(self, best: Maximum, gains: Mapping[Hashable, float]) -> Iterator[Maximum]:
        """Terms that add little leave room for maxima at which one of them has a steep effect."""
        if self.form.has_heavy_noise or not (self.form.terms or self.path):
            return
        neutral = self.point_with_share(NEUTRAL_SHARE)
        origins = [neutral, best.point]
        log_size_of_u = best.point[self.vanishing[INEFFICIENCY].size_coordinate]
        if log_size_of_u < self.noiseless_log_scale() + ALL_BUT_VANISHED:
            origins = [neutral]

        if self.is_exact:
            for option in self._indecisive_options(gains):
                for direction in self._directions(option):
                    for origin in origins:
                        yield self.search(
                            self._steep_start(origin, option, direction), self.rough_tolerance
                        )
        if "determinants" in self.form.terms:  # one end of one term may hold all the inefficiency
            for direction in self._directions("determinants"):
                yield self.search(self._hinged_start(direction), self.rough_tolerance)
        if self.path:
            for step in self.path.steps:
                start = self.point_of(**self.indices_at(neutral) | {"path": step})
                yield self.search(start, self.rough_tolerance)

    def _indecisive_options(self, gains: Mapping[Hashable, float]) -> list[str]:
        """The options whose terms are in a scale, and add little to the log-likelihood."""
        form = self.form
        forms_without: dict[str, Form] = {
            option: form.without_terms(option)
            for option in ("sigma_u_terms", "sigma_v_terms")
            if option in form.terms
        }
        if self.path and self.path.is_scaling:
            forms_without["scaling"] = replace(form, has_path=False)
        return [
            option
            for option, smaller in forms_without.items()
            if gains.get(smaller, 0.0) < DECISIVE_GAIN
        ]

    def _directions(self, option: str) -> Iterator[np.ndarray]:
        """The option's terms that go most with the squared residuals, each with either sign.

        They are standardised, and so do not depend on the terms' order or units.
        """
        terms, _ = self.terms.get(option) or self.regression.option_terms[option]
        z = terms[:, terms.std(axis=0) > 0]
        z = (z - z.mean(axis=0)) / z.std(axis=0)

        squares = self.y**2
        if self.indices[INDEX_OF_OPTION[option]].of_firms:
            squares = self.sums(squares)
        strongest_first = np.argsort(-np.abs(squares @ z))
        for column in z.T[strongest_first[:MOST_STEEP_TERMS]]:
            yield column
            yield -column

    def _steep_start(self, origin: np.ndarray, option: str, direction: np.ndarray) -> np.ndarray:
        """A start whose scale rises steeply in this direction, to the origin's toward its end."""
        indices = self.indices_at(origin)
        if self.has_mu:  # so that the scale, and not the mean, sets the size of u
            indices["sigma_u"] = np.minimum(indices["sigma_u"], 0.0)
            indices["other"] = np.maximum(indices["other"], 0.0)

        scale = "sigma_v" if option == "sigma_v_terms" else "sigma_u"
        level = max(float(np.mean(indices[scale])), LEAST_STEEP_LOG_SCALE) - STEEP_SLOPE
        if option == "scaling":  # a path has no level of its own
            indices[scale] = level
            indices["path"] = STEEP_SLOPE * direction
        else:
            indices[scale] = STEEP_SLOPE * direction + level
        return self.point_of(**indices)

    def _hinged_start(self, direction: np.ndarray) -> np.ndarray:
        """A start whose u has little spread, and is near 0 but in the farthest fifth of rows."""
        mu = STEEP_SLOPE * (direction - np.quantile(direction, 0.8))
        mean_u = np.maximum(mu, 0).mean()
        return self.point_of(frontier=-mean_u, sigma_u=-2.0, sigma_v=math.log(0.9), other=mu)
