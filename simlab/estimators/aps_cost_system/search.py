"""The searches behind one fit.

Where h is one-to-one for most firms, as in the paper's designs, one search is enough. Where it
folds, the likelihood is *rugged*: it has several maxima, and a sharp ridge for each firm that lies
on a fold. The search then starts from several points on a *smoothed* likelihood, in which nu cannot
become small.
"""

import copy
from collections.abc import Sequence

import numpy as np

from dgp.draws import correlation_matrix
from dgp.errors import listing
from simlab.estimators.aps_cost_system.likelihood import Evaluation
from simlab.estimators.aps_cost_system.model import APSModel, Integrated
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import STALLED_GAIN, RuggedSteps

# The floor under nu in the smoothed likelihood, as a part of the shares' variance.
SMOOTHED_FLOOR = 0.02
# Two of its maxima count as one if their log-likelihoods are within this of each other.
SAME_MAXIMUM = 0.15
# One that is within this of the highest may be the higher once the floor is lowered.
RIVAL_MAXIMUM = 0.7
# If lowering the floor gains more than SPIKY_GAIN, single firms matter. The search then *hops*: it
# makes N_HOPS more starts near its best point, about HOP_LENGTH standard errors off in each
# direction.
SPIKY_GAIN = 0.5
N_HOPS = 6
HOP_LENGTH = 0.2

# A converged search wins over one that is higher by less than this.
NEAR_TIE = STALLED_GAIN / 2
# The model with theta = 0 is contained in the full one, so the full search has missed its maximum
# if that model is higher by more than this allowance for numerical error.
MISSED_GAIN = STALLED_GAIN / 10

# Each kind of search ends when its next step promises less than this. The rougher its likelihood,
# the larger the gain that cannot be told from numerical error.
ENOUGH_SMOOTHED = 0.02
ENOUGH_HOPPING = 4e-3
ENOUGH_RUGGED = 1e-3
ENOUGH_SIMULATED = 1e-4
# Likewise for a climb with the cheap rules and the one that finishes it, with one share or several.
ENOUGH_ROUGH_ONE_SHARE = 0.02
ENOUGH_ONE_SHARE = 1e-5
ENOUGH_ROUGH_SEVERAL_SHARES = 1e-2
ENOUGH_SEVERAL_SHARES = 3e-3


def is_folded(integrals: Evaluation) -> bool:
    """Whether most firms need the global rule, as they do where h folds."""
    return bool((integrals.global_nodes > 0).mean() > 0.5)


class Search:
    """The search for a model's maximum. After ``climb``, ``best`` is the highest found so far."""

    best: Maximum

    def __init__(self, model: APSModel) -> None:
        self._model = model
        self._is_rugged = False
        self._distinct_logliks: list[float] = []  # of the smoothed maxima, from the highest down

    def climb(self, further_starts: Sequence[np.ndarray]) -> None:
        """Search from least squares and these starts, and from others if it looks rugged."""
        model = self._model
        is_by_quadrature = model.simulator is None
        rough = model.with_rough_rules() if model.n_shares > 1 else model

        # The folds may show at the start, or only at the first maximum.
        if is_by_quadrature:
            self._is_rugged = is_folded(rough.height(model.start()).integrals)
        if not self._is_rugged:
            self.best = self._maximum_from(model, model.start(), rough=rough)
            self._is_rugged = is_by_quadrature and is_folded(self.integrals_at_best())
        if self._is_rugged:
            self._search_rugged(further_starts)
            return

        # A search can stall against a kink; one from elsewhere usually passes it.
        for noise_share in (0.05, 0.5):
            if is_by_quadrature and not self.best.converged:
                self._keep_if_better(self._maximum_from(model, model.start(noise_share)))
        for start in further_starts:
            self._keep_if_better(self._maximum_from(model, start))
        self._follow_ridge()

    def without_theta(self) -> Maximum:
        """The maximum with theta = 0. If it is higher, the search for ``best`` resumes from it."""
        model = self._model
        restricted = model.without_theta()  # whose points have the cube of the ratio

        start = self.best.point[: model.link.block.start].copy()
        if self._is_rugged:
            start[model.ratio_index] **= 3
        else:
            start[model.error_block] = restricted.shared_start[model.error_block]
        maximum = self._maximum_from(restricted, start, "Fitting with theta = 0")

        if maximum.loglik > self.best.loglik + MISSED_GAIN:
            start = np.append(maximum.point, np.zeros(model.n_shares))
            start[model.ratio_index] = np.cbrt(start[model.ratio_index])
            self._keep_if_better(self._maximum_from(model, start))
            self._follow_ridge()
        return maximum

    def integrals_at_best(self) -> Evaluation:
        """The integrals at the best point by quadrature, even if the search was by simulation."""
        model = self._model
        if model.simulator is None and isinstance(self.best.height, Integrated):
            return self.best.height.integrals
        return model.quadrature.evaluate(*model.residuals_and_parameters(self.best.point))

    def notes(self) -> list[str]:
        """A note for the user if the search found several maxima."""
        if len(self._distinct_logliks) < 2:
            return []
        highest, *others = self._distinct_logliks
        gaps = listing(f"{highest - loglik:.1f}" for loglik in others)
        return [
            f"The likelihood has several maxima: the search found {len(self._distinct_logliks)}, "
            f"of which the others were lower by about {gaps}. There may be a higher one; to look "
            "harder, raise starts."
        ]

    def _search_rugged(self, further_starts: Sequence[np.ndarray]) -> None:
        """Find the maxima of the smoothed likelihood, and finish the highest and its rivals."""
        model = self._model
        highest, *others = _distinct(self._smoothed_maxima(further_starts))
        self._distinct_logliks = [highest.loglik]
        self._distinct_logliks += [other.loglik for other in others if other.converged]

        self._keep_if_better(self._maximum_from(model, highest.point))
        most_rivals = 1 + len(further_starts)
        for other in others[:most_rivals]:
            if other.loglik > highest.loglik - RIVAL_MAXIMUM:
                self._keep_if_better(self._maximum_from(model, other.point))

        if self.best.loglik > highest.loglik + SPIKY_GAIN and model.n_shares < 3:
            self._hop()
        self._follow_ridge()

    def _smoothed_maxima(self, further_starts: Sequence[np.ndarray]) -> list[Maximum]:
        """Climbs from two starts and the further ones, and from two more if those two differ."""
        model = self._model
        smoothed = model.with_rough_rules(SMOOTHED_FLOOR)
        smoothed.steps = RuggedSteps
        maxima: list[Maximum] = []

        def climb_from(start: np.ndarray) -> None:
            smoothed.stage = f"Searching from start {len(maxima) + 1}"
            maxima.append(smoothed.search(start, ENOUGH_SMOOTHED))

        # Errors in each input's own price give xi the correlation 1/2, through the first input's.
        correlations = correlation_matrix(0.5, model.n_shares)
        climb_from(model.start())
        climb_from(model.start_with(0.6 * correlations, noise_share=0.3))
        for start in further_starts:
            climb_from(start)

        if abs(maxima[0].loglik - maxima[1].loglik) > SAME_MAXIMUM:
            climb_from(model.start(noise_share=0.7))
            strongly_linked = model.start_with(0.3 * correlations, noise_share=0.5)
            strongly_linked[model.ratio_index] = 0.7
            strongly_linked[model.link.block] = 0.9 / model.n_shares
            climb_from(strongly_linked)
        return maxima

    def _follow_ridge(self) -> None:
        """Resume a search that stalled on a sharp ridge, with steps that remember more."""
        if not self.best.converged and self._model.simulator is None:
            model = copy.copy(self._model)
            model.stage = "Searching"
            model.steps = RuggedSteps
            self._keep_if_better(model.search(self.best.point, ENOUGH_RUGGED))

    def _hop(self) -> None:
        """Search again from random points near the best one.

        The ridges are narrow and curved, so a fresh start often gets further along one.
        """
        rough = self._model.with_rough_rules()
        rough.steps = RuggedSteps
        rough.stage = "Searching near the best point"
        region = rough.region
        assert region

        scores = self.best.height.scores
        information = scores.T @ scores + np.diag(region.reach**-2.0)
        covariance_root = np.linalg.cholesky(np.linalg.inv(information))
        rng = np.random.Generator(np.random.PCG64(0))

        # The hops are compared with the best point under the same cheap rules.
        origin = Maximum(self.best.point, rough.height(self.best.point), self.best.converged)
        highest = origin
        for _ in range(N_HOPS):
            hop = HOP_LENGTH * covariance_root @ rng.standard_normal(len(covariance_root))
            maximum = rough.search(region.nearest(highest.point + hop, information), ENOUGH_HOPPING)
            if maximum.loglik > highest.loglik:
                highest = maximum
            if not maximum.converged:  # the ridges are too sharp for the cheap rules
                break
        if highest is not origin:
            self._keep_if_better(self._maximum_from(self._model, highest.point))

    def _maximum_from(
        self,
        model: APSModel,
        start: np.ndarray,
        stage: str = "Searching",
        rough: APSModel | None = None,
    ) -> Maximum:
        """A search that ends with the accurate rules, after the cheap ones where those help.

        ``rough`` is the model with the cheap rules, if the caller has it already.
        """
        model = copy.copy(model)
        model.stage = stage
        if model.simulator:
            return model.search(start, ENOUGH_SIMULATED)
        if self._is_rugged:
            model.steps = RuggedSteps
            return model.search(start, ENOUGH_RUGGED)

        if model.n_shares > 1:
            rough = rough or model.with_rough_rules()
            near_top = rough.search(start, ENOUGH_ROUGH_SEVERAL_SHARES)
            return model.search(near_top.point, ENOUGH_SEVERAL_SHARES)

        # With one share, the local rules differ only at the corner of a type B copula.
        has_theta = len(start) == len(model.names)
        if has_theta and model.link.kind == "B":
            near_top = model.with_rough_rules().search(start, ENOUGH_ROUGH_ONE_SHARE)
            return model.search(near_top.point, ENOUGH_ONE_SHARE)
        return model.search(start)

    def _keep_if_better(self, maximum: Maximum) -> None:
        if not hasattr(self, "best") or _merit(maximum) > _merit(self.best):
            self.best = maximum


def _merit(maximum: Maximum) -> float:
    return maximum.loglik + NEAR_TIE if maximum.converged else maximum.loglik


def _distinct(maxima: list[Maximum]) -> list[Maximum]:
    """The maxima from the highest down, without those that count as the same as a higher one."""
    distinct: list[Maximum] = []
    for maximum in sorted(maxima, key=lambda maximum: -maximum.loglik):
        if not distinct or maximum.loglik < distinct[-1].loglik - SAME_MAXIMUM:
            distinct.append(maximum)
    return distinct
