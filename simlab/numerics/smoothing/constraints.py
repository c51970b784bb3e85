"""Constraint weighting (Sun and Salim, eq. 15 and 16), by generating the constraints that bind."""

from dataclasses import dataclass

import daqp
import numpy as np

from dgp.errors import InputError, listing
from simlab.data.columns import name_rows
from simlab.numerics.smoothing.smoother import Smoother

# The search aims at the first breach, and accepts the second if rounding stops it.
AIM, TOLERANCE = 1e-11, 1e-8
MAX_ROUNDS = 200


@dataclass(frozen=True)
class Constraints:
    """combinations @ b(z) >= bounds at every point, with a name for each row."""

    combinations: np.ndarray
    bounds: np.ndarray
    names: list[str]

    def slack(self, coefficients: np.ndarray) -> np.ndarray:
        """By how much each point meets each constraint."""
        return coefficients @ self.combinations.T - self.bounds


class Reweighting:
    """Finds the q nearest to 1, with mean 1, for which the fit to q y meets the constraints.

    q is n times the paper's p. Each round adds the worst breach of each constraint in each
    region, solves, and checks every point again. A solution that breaks no constraint is that of
    the full problem, in which only a few dozen of the thousands bind.
    """

    def __init__(self, smoother: Smoother, constraints: Constraints, regions: np.ndarray) -> None:
        """``regions`` sorts the points into groups, such as periods, that bind separately."""
        self.smoother, self.constraints = smoother, constraints
        self._regions = [np.flatnonzero(regions == region) for region in np.unique(regions)]

    def solve(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights, and the coefficients that they give."""
        weights, coefficients = np.ones(len(y)), self.smoother.coefficients(y)
        slack = at_start = self.constraints.slack(coefficients)
        rows, held = np.empty((0, len(y))), np.empty((0, 2), dtype=int)
        for _ in range(MAX_ROUNDS):
            before = slack.min()
            if before >= -AIM:
                break
            fresh = self._worst(slack, held)
            added = (
                self.smoother.weights(fresh[:, 0], self.constraints.combinations[fresh[:, 1]]) * y
            )
            added -= added.mean(axis=1, keepdims=True)  # so that the weights keep their sum
            rows, held = np.r_[rows, added], np.r_[held, fresh]
            # Measured from the last fit, which also corrects any rounding in the rows.
            needs = rows @ (weights - 1) - slack[*held.T]
            # Without a Hessian, daqp finds the shortest vector that meets the constraints.
            shift, _, outcome, info = daqp.solve(
                None, None, rows, np.full(len(needs), np.inf), needs, primal_tol=AIM / 10
            )
            if outcome != 1:
                break
            weights = 1 + shift
            coefficients = self.smoother.coefficients(weights * y)
            slack = self.constraints.slack(coefficients)
            if -TOLERANCE <= slack.min() <= before:
                break
            # Binding rows stay, so the distance grows in each round and the search cannot cycle.
            near = (info["lam"] != 0) | (slack[*held.T] < -slack.min())
            rows, held = rows[near], held[near]
        if not slack.min() >= -TOLERANCE:
            raise self._unmet(slack, at_start)
        return weights, coefficients

    def _worst(self, slack: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The (point, constraint) pairs to add."""
        slack = slack.copy()
        slack[*held.T] = 0
        points = np.array([region[slack[region].argmin(axis=0)] for region in self._regions])
        pairs = np.stack([points, np.indices(points.shape)[1]], axis=-1).reshape(-1, 2)
        return pairs[slack[*pairs.T] < -AIM]

    def _unmet(self, slack: np.ndarray, at_start: np.ndarray) -> InputError:
        broken, index = ~(slack >= -TOLERANCE), self.smoother.design.index
        names = (
            f"{name} (broken in {count:,} of {len(slack):,} at first)"
            for name, still, count in zip(
                self.constraints.names, broken.sum(axis=0), (at_start < 0).sum(axis=0), strict=True
            )
            if still
        )
        where = (
            name_rows(index, broken.sum(axis=1) > 0) if len(slack) == len(index) else "every row"
        )
        return InputError(
            f"no weights were found that give {listing(names)} in {where}. Check that each "
            "output and input is one; otherwise widen the bandwidths, or fit without constraints."
        )
