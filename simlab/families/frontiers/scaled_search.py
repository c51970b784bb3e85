"""The limits of the frontier e = v + g u: the models that it contains, and its edges."""

import math
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from dgp.errors import listing
from simlab.families.frontiers import heavy_noise, least_squares_fit
from simlab.families.frontiers.closed_forms import Exponential
from simlab.families.frontiers.concentrated import SHARE_FOR_WRONG_SKEW, Concentrated
from simlab.families.frontiers.model import EVER_TO_EDGE
from simlab.families.frontiers.scaled_likelihood import (
    EXPONENTIAL_LIMIT,
    INEFFICIENCY,
    SPREAD,
    Form,
)
from simlab.families.frontiers.scaled_starts import ScaledStarts
from simlab.inference.likelihood import ON_LIMIT
from simlab.likelihood.edges import Edge, Solution, Standing
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Height

# Past these values of mu / sigma_u, the truncated normal is an exponential, or a normal.
AS_EXPONENTIAL, AS_NORMAL = -300.0, 5.0
# With a mean of u that is this many times the residuals' spread, its path is all but straight.
STRAIGHT_PATH = 20.0
# A row whose log density is this high without noise is fitted exactly, which proves nothing.
SPIKE = math.log(300)
# Inefficiency is confined to a few rows if it rests on fewer than this many, or than this share.
FEW_ROWS, FEW_ROWS_SHARE = 6.0, 0.015


class ScaledSearch(ScaledStarts):
    """All that the kernel's search asks of this frontier, beyond its starts."""

    # ---- The models that it contains

    def contained(self) -> Iterator[Self]:
        form, laws = self.form, list(self.law.distribution.special_cases)
        if form.has_heavy_noise:  # that one's search covers all the simpler forms, and far sooner
            yield self.simpler(replace(form, has_heavy_noise=False))
            return
        if "determinants" in form.terms:
            z = self.indices["other"].matrix
            assert z is not None
            has_constant = np.sum(z.mean(axis=0) ** 2) > 1 - 1e-9
            law = form.distribution if has_constant else "half-normal"
            yield self.simpler(replace(form, distribution=law, terms=form.terms - {"determinants"}))
        elif self.has_mean:
            laws = ["half-normal", "exponential"]
        yield from (self.simpler(replace(form, distribution=law)) for law in laws)
        for option in sorted(form.terms - {"determinants"}):
            yield self.simpler(replace(form, terms=form.terms - {option}))
        if form.has_path and not self.within:
            yield self.simpler(replace(form, has_path=False))

    def simpler(self, form: Form) -> Self:
        """Another form of the same rows."""
        other = self.copy()
        other.specify(form)
        return other

    def identity(self) -> Hashable:
        return self.form

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        levels = self.levels_of(smaller, point, [smaller.size_key, "sigma_v"])
        size_over = smaller.unit / self.unit
        if self.path and not smaller.path:  # at coefficients of 0, the path need not be 1
            levels[self.size_key] = levels[self.size_key] - math.log(self.path.level)
            size_over /= self.path.level
        if smaller.has_mean:
            levels["other"] = size_over * levels["other"]
        elif self.has_mean and isinstance(smaller.law, Exponential):
            # Far out, the truncated normal is the exponential with the mean sigma_u^2 / -mu.
            log_mean, far = levels["sigma_u"], 50.0
            levels["sigma_u"] = (log_mean + np.mean(log_mean)) / 2 + math.log(far)
            levels["other"] = -(far**2) * math.exp(np.mean(log_mean))
        elif smaller.form.distribution in self.law.distribution.special_cases:
            shape = self.law.distribution.special_cases[smaller.form.distribution]
            levels["other"] = math.log(shape)
            means = smaller.law.moments(0.0, 0.0)[0], self.law.moments(0.0, levels["other"])[0]
            levels["sigma_u"] = levels["sigma_u"] + math.log(np.sum(means[0] / means[1]))
        return self.point_of(**levels)

    # ---- Quicker ways

    def concentrated(self) -> Concentrated | None:
        """The quick likelihood of a half-normal cross-section with an intercept."""
        is_half_normal = self.is_plain and not isinstance(self.law, Exponential)
        if is_half_normal and not self.panel and self.x_means @ self.x_means > 1 - 1e-9:
            return Concentrated(self.y, self.x, self.x_means)
        return None

    def quick_share(self) -> float:
        """Where a search of that begins."""
        return self.share_by_moments() if self.skewness > 0 else SHARE_FOR_WRONG_SKEW

    def shortcut(self) -> Maximum | None:
        if not (quick := self.concentrated()):
            return None
        top = quick.search(self.quick_share())
        if top.converged and top.loglik > 0.05 and not quick.at_edge(top.point):
            return quick.in_general_coordinates(top)
        if top.converged and top.loglik < self.negligible and self.skewness <= 0:
            return self.without([INEFFICIENCY], top.point)
        return None

    def is_least_squares(self, absent: Collection[str]) -> bool:
        """Whether the model without these parts is."""
        has_plain_noise = not ("sigma_v_terms" in self.form.terms or self.has_weights)
        is_normal = has_plain_noise and not self.form.has_heavy_noise
        return INEFFICIENCY in absent and is_normal and not self.within

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        if INEFFICIENCY not in absent:
            return super().without(absent, self._without_spread(point))
        start, held = np.zeros(len(self.names)), self.held_without(absent)
        if self.form.has_heavy_noise:
            start[self.places[heavy_noise.KEY]] = max(point[self.places[heavy_noise.KEY]][0], 0.1)
        if not self.is_least_squares(absent):
            return self.climb_holding(start, held)
        start[list(held)] = list(held.values())
        return Maximum(start, Height(least_squares_fit.standard_loglik(self.n_obs)), converged=True)

    def _without_spread(self, point: np.ndarray) -> np.ndarray:
        """A start for that, at which mu is the mean that u has here, and the noise has the rest."""
        spread = self.vanishing[SPREAD]
        if point[spread.size] < spread.held[spread.size]:  # it has none already
            return point
        indices = self.at(point)
        mean, variance = self.law.moments(indices["sigma_u"], indices["other"])
        noise = np.log(np.exp(2 * indices["sigma_v"]) + np.mean(variance)) / 2
        return self.point_of(**indices | {"sigma_u": -10.0, "other": mean, "sigma_v": noise})

    def refined(self, solution: Solution) -> Maximum:
        if self.is_least_squares(solution.absent):
            return solution.maximum
        if self.is_exact and not solution.maximum.height.has_hessian:
            return self.search(solution.maximum.point)
        return super().refined(solution)

    # ---- Edges

    def at_edge(self, point: np.ndarray) -> bool:
        """A plain form has no more to gain once its inefficiency has vanished."""
        return self.is_plain and point[self.places["sigma_u"].start] < self.log_noiseless()

    def climbs_to_edges(self, best: Maximum) -> Iterator[Maximum]:
        if self.form.has_heavy_noise:  # without noise, it is the normal form, which it contains
            return
        if self.has_mean and not self.panel and self.n_obs <= EVER_TO_EDGE:
            yield from self.climbs_toward_no_noise(best, self._with_noise_in_u(best.point))
        if self.panel or not self.may_be_noiseless(best):
            return
        if quick := self.concentrated():
            beta, sigma_u, loglik = quick.without_noise()
            log_noise = self.box.low[self.places["sigma_v"].start]
            frontier = beta - 4 * math.exp(log_noise) * self.x_means  # so that no row is beyond it
            yield Maximum(np.r_[frontier, math.log(sigma_u), log_noise], Height(loglik), True)
            return
        size = self.vanishing[INEFFICIENCY].size
        has_inefficiency = best.point[size] > self.vanishing[INEFFICIENCY].held[size] + 1
        start = best.point if has_inefficiency else self.point_with(0.9)
        yield from self.climbs_toward_no_noise(best, start)

    def _with_noise_in_u(self, point: np.ndarray) -> np.ndarray:
        """A truncated normal that is far from its truncation can play the part of the noise."""
        indices = self.at(point)
        g = self.path.link(indices["path"]).value if self.path else 1.0
        mean, variance = self.law.moments(indices["sigma_u"], indices["other"])
        spread = math.sqrt(np.mean(np.exp(2 * indices["sigma_v"]) + g * g * variance))
        shift = -float(
            (self.y - indices["frontier"]).min()
        )  # so that no row is beyond the frontier
        return self.point_of(
            frontier=indices["frontier"] - shift,
            sigma_u=math.log(spread),
            sigma_v=math.log(spread / 5),
            other=g * mean + shift,
        )

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        if self.is_least_squares(absent):
            edge = self.vanishing[INEFFICIENCY].edge()
            return [least_squares_fit.as_least_squares(edge, self, self.cost)]
        return super().edges(maximum, absent)

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        edges = self._noise_edges(point) + self._limits_of_tails(point)
        if INEFFICIENCY not in absent and (self.form.terms or self.path) and not self.is_plain:
            edges += self._confinement(point)
        if INEFFICIENCY not in absent and self.path and self.path.is_step(self.at(point)["path"]):
            note = (
                "The path of inefficiency is all but a step in time. The data determine when it "
                "jumps, but not eta1 and eta2. Prefer the exponential decay, or period dummies."
            )
            names = self.path.index.names
            edges.append(Edge("a step in time", note, withheld=names, standing=Standing.FRAGILE))
        if self.has_mean and INEFFICIENCY not in absent:
            edges += self._limits_of_truncation(point, SPREAD in absent)
        elif self.is_plain and not absent and not edges and self.at_edge(point):
            note = "With so large a rate of decay, inefficiency is confined to the first period."
            edges.append(replace(self.part("sigma_u", note).edge(), withheld=["sigma_u"]))
        return edges

    def _limits_of_tails(self, point: np.ndarray) -> list[Edge]:
        if not self.form.has_heavy_noise:
            return []
        place, names = self.places[heavy_noise.KEY].start, [heavy_noise.KEY]
        if point[place] < self.box.low[place] + ON_LIMIT:
            note = (
                "The noise has no heavier tails than the normal, so noise_df is as large as can be."
            )
            return [Edge("normal noise", note, withheld=names, held=[place])]
        if point[place] > self.box.high[place] - ON_LIMIT:
            note = (
                f"The noise has such heavy tails that noise_df is at its limit of "
                f"{heavy_noise.FEWEST_DF}, and sigma_v says little. Look for errors in the data."
            )
            return [Edge("the heaviest tails", note, withheld=names, held=[place])]
        return []

    def _noise_edges(self, point: np.ndarray) -> list[Edge]:
        log_noise = self.indices["sigma_v"].at(point[self.places["sigma_v"]])
        is_noiseless = log_noise < self.log_noiseless()
        if not is_noiseless.any():
            return []
        indices = self.at(point)
        if np.ndim(log_noise) and not self.panel:  # rows far inside the frontier need no noise
            is_on_frontier = self.y - indices["frontier"] < 10 * math.exp(self.log_noiseless())
            if not (is_noiseless & is_on_frontier).any():
                return []
        sizes = self.panel.sizes if self.panel else 1.0
        highest = (self.evaluate(indices)[0] / sizes).max() + self.smallest_log_scale()
        is_spike = highest > SPIKE or self.law.has_pole(float(np.mean(indices.get("other", 0.0))))
        if is_spike:
            return [self.noise_edge(standing=Standing.SPURIOUS)]
        # Each row's u is then known, so what explains it is estimated as in any regular model.
        of_u = [self.indices[key] for key in ("sigma_u", "other", "path") if key in self.indices]
        effects = [name for index in of_u for name, role in index.roles if role == "effect"]
        return [self.noise_edge(regular=effects if self.is_exact and not self.is_plain else ())]

    def _confinement(self, point: np.ndarray) -> list[Edge]:
        """Steep effects can give a few extreme rows their own inefficiency, and the rest none."""
        indices = self.at(point)
        means = self.law.moments(np.maximum(indices["sigma_u"], -40), indices.get("other", 0.0))[0]
        means = np.broadcast_to(self.per_row(means) * self.weight_of_u(indices), self.n_obs)
        rows = means.sum() ** 2 / (means @ means)
        if not rows < min(max(FEW_ROWS, FEW_ROWS_SHARE * self.n_obs), self.n_obs / 8):
            return []
        note = (
            f"Nearly all of the inefficiency is in about {rows:.0f} row(s), whose terms are "
            "extreme. The effects of those terms say no more than that these rows are outliers."
        )
        return [Edge("inefficiency in a few rows", note, standing=Standing.FRAGILE)]

    def _limits_of_truncation(self, point: np.ndarray, has_no_spread: bool) -> list[Edge]:
        indices, level = self.at(point), self.places["sigma_u"].start
        ratios, means = indices["other"] * np.exp(-indices["sigma_u"]), self.indices["other"]
        is_at_limit = point[level] > EXPONENTIAL_LIMIT - ON_LIMIT and np.mean(ratios) < 0
        if not has_no_spread and (is_at_limit or np.max(ratios) < AS_EXPONENTIAL):
            names = [self.indices["sigma_u"].names[0], *means.names]
            note = (
                "The likelihood keeps rising as the mean of u before truncation falls, toward an "
                f"exponential distribution. The data determine the frontier, the efficiencies and "
                f"the sign of each effect, but not the sizes of {listing(names)}."
            )
            return [Edge("the exponential limit of u", note, withheld=names, held=[level])]
        # The bend of a path tells the level of u from the intercept, until that path is straight.
        is_straight = not self.path or point[self.places["other"].start] > STRAIGHT_PATH
        has_level = self.within or self.x_means @ self.x_means > 1 - 1e-9
        if np.min(ratios) < AS_NORMAL or not (has_level and is_straight):
            return []
        constant = 0 if means.matrix is None else int(np.abs(means.matrix.mean(axis=0)).argmax())
        names = [name for name, role in self.indices["frontier"].roles if role == "level"]
        names, held = [*names, means.names[constant]], [self.places["other"].start + constant]
        if self.path:
            names += self.path.index.names
        if not (
            self.panel or has_no_spread or self.form.terms - {"determinants"}
        ):  # two normal errors cannot be told apart
            names += [self.indices[key].names[0] for key in ("sigma_u", "sigma_v")]
            held.append(level)
        note = (
            "The truncation of u no longer binds, so the level of inefficiency cannot be told "
            "from the intercept. Use the efficiencies only to rank firms."
        )
        return [Edge("the normal limit of u", note, withheld=names, held=held)]
