"""The searches behind one fit.

Where h is one-to-one for most firms, as in the paper's designs, one search is enough. Where it
folds, the likelihood has several maxima, and a sharp ridge for each firm that lies on a fold. The
search then starts from several points on a smoother likelihood, in which nu cannot become small.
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

# The floor under nu in the smoother likelihood, as a part of the shares' variance.
SMOOTH_FLOOR = 0.02
# Maxima of the smoother likelihood are one if nearer than the first, and rivals within the second.
SAME, RIVAL = 0.15, 0.7
# If lowering that floor gains more than this, single firms matter, and the search makes HOPS more
# starts near its best point: in each direction, about HOP standard errors away.
SPIKY, HOPS, HOP = 0.5, 6, 0.2


def is_folded(result: Evaluation) -> bool:
    """Whether most firms need the global rule."""
    return bool((result.global_nodes > 0).mean() > 0.5)


class Search:
    """``best`` is the highest maximum so far."""

    best: Maximum

    def __init__(self, model: APSModel) -> None:
        self._model, self._is_rugged = model, False
        self._heights: list[float] = []

    def climb(self, further_starts: Sequence[np.ndarray]) -> None:
        """From least squares, from these, and from others if there are signs of several maxima."""
        model = self._model
        rough = model.roughly() if model.n_shares > 1 else model
        if model.simulator is None:
            self._is_rugged = is_folded(rough.height(model.start()).integrals)
        if not self._is_rugged:
            self.best = self._finish(model, model.start(), rough=rough)
            self._is_rugged = model.simulator is None and is_folded(self.evaluation())
        if self._is_rugged:
            self._explore(further_starts)
            return
        # A search can stall against a kink; one from elsewhere usually passes it.
        for noise_share in (0.05, 0.5):
            if not self.best.converged and model.simulator is None:
                self._offer(self._finish(model, model.start(noise_share)))
        for start in further_starts:
            self._offer(self._finish(model, start))
        self._follow_ridge()

    def without_theta(self) -> Maximum:
        """The maximum with theta = 0. If it is higher, the search for ``best`` resumes from it."""
        model, restricted = self._model, self._model.without_theta()
        pair, start = slice(model.size, model.size + 2), self.best.point[: -model.n_shares].copy()
        if self._is_rugged:
            start[model.size + 1] **= 3
        else:
            start[pair] = restricted.shared_start[pair]
        found = self._finish(restricted, start, "Fitting with theta = 0")
        if found.loglik > self.best.loglik + STALLED_GAIN / 10:
            start = np.append(found.point, np.zeros(model.n_shares))
            start[model.size + 1] = np.cbrt(start[model.size + 1])
            self._offer(self._finish(model, start))
            self._follow_ridge()
        return found

    def evaluation(self) -> Evaluation:
        """By quadrature, at the best point."""
        model = self._model
        if model.simulator is None and isinstance(self.best.height, Integrated):
            return self.best.height.integrals
        at = model.split(self.best.point)
        return model.quadrature.evaluate(model.system.residuals(at[0]), model.structural(*at))

    def notes(self) -> list[str]:
        """Whether there were several maxima."""
        if len(self._heights) < 2:
            return []
        gaps = listing(f"{self._heights[0] - height:.1f}" for height in self._heights[1:])
        return [
            f"The likelihood has several maxima: the search found {len(self._heights)}, of which "
            f"the others were lower by about {gaps}. There may be a higher one; to look harder, "
            "raise starts."
        ]

    def _explore(self, further_starts: Sequence[np.ndarray]) -> None:
        model, smooth = self._model, self._model.roughly(SMOOTH_FLOOR)
        smooth.steps, found = RuggedSteps, list[Maximum]()

        def climb(start: np.ndarray) -> None:
            smooth.stage = f"Searching from start {len(found) + 1}"
            found.append(smooth.search(start, 0.02))

        # Errors in each input's own price give xi the correlation 1/2, through the first input's.
        alike, size = correlation_matrix(0.5, model.n_shares), model.n_shares
        for start in (model.start(), model.start_with(0.6 * alike, 0.3), *further_starts):
            climb(start)
        if abs(found[0].loglik - found[1].loglik) > SAME:
            climb(model.start(0.7))
            linked = model.start_with(0.3 * alike, 0.5)
            linked[model.size + 1], linked[-size:] = 0.7, 0.9 / size
            climb(linked)
        distinct: list[Maximum] = []
        for maximum in sorted(found, key=lambda maximum: -maximum.loglik):
            if not distinct or maximum.loglik < distinct[-1].loglik - SAME:
                distinct.append(maximum)
        self._heights = [m.loglik for m in distinct if m.converged or m is distinct[0]]
        for maximum in distinct[: 2 + len(further_starts)]:
            if maximum is distinct[0] or maximum.loglik > distinct[0].loglik - RIVAL:
                self._offer(self._finish(model, maximum.point))
        if self.best.loglik > distinct[0].loglik + SPIKY and model.n_shares < 3:
            self._hop()
        self._follow_ridge()

    def _follow_ridge(self) -> None:
        """A search that stalled is on a sharp ridge, which steps that remember more may follow."""
        if not self.best.converged and self._model.simulator is None:
            model = copy.copy(self._model)
            model.stage, model.steps = "Searching", RuggedSteps
            self._offer(model.search(self.best.point, 1e-3))

    def _hop(self) -> None:
        """The ridges are narrow and curved, so a fresh start often gets further along one."""
        rough, rng = self._model.roughly(), np.random.Generator(np.random.PCG64(0))
        rough.steps, rough.stage = RuggedSteps, "Searching near the best point"
        region, scores = rough.region, self.best.height.scores
        assert region
        information = scores.T @ scores + np.diag(region.reach**-2.0)
        root, best = np.linalg.cholesky(np.linalg.inv(information)), self.best
        best = first = Maximum(best.point, rough.height(best.point), best.converged)
        for _ in range(HOPS):
            start = region.nearest(
                best.point + HOP * root @ rng.standard_normal(len(root)), information
            )
            found = rough.search(start, 4e-3)
            best = max(best, found, key=lambda maximum: maximum.loglik)
            if not found.converged:  # the ridges are too sharp for the cheap rules
                break
        if best is not first:
            self._offer(self._finish(self._model, best.point))

    def _finish(
        self,
        model: APSModel,
        start: np.ndarray,
        stage: str = "Searching",
        rough: APSModel | None = None,
    ) -> Maximum:
        """Climb most of the way with the cheap rules, then finish with the accurate ones."""
        model = copy.copy(model)
        model.stage = stage
        if model.simulator:
            return model.search(start, 1e-4)
        if self._is_rugged:
            model.steps = RuggedSteps
            return model.search(start, 1e-3)
        has_theta = len(start) == len(model.names)
        if model.n_shares == 1 and not (has_theta and model.link.kind == "B"):  # they are the same
            return model.search(start)
        if model.n_shares == 1:
            return model.search(model.roughly().search(start, 0.02).point, 1e-5)
        return model.search((rough or model.roughly()).search(start, 1e-2).point, 3e-3)

    def _offer(self, other: Maximum) -> None:
        """Keep the higher one, but a converged search wins a near tie."""
        rivals = (self.best, other) if hasattr(self, "best") else (other,)
        self.best = max(rivals, key=lambda m: m.loglik + STALLED_GAIN / 2 * m.converged)
