"""Constraint weighting (Sun and Salim, eq. 15 and 16), by generating the constraints that bind.

Each constraint must hold at each point of the smoother. A *pair* is one constraint at one point,
as the row (point, constraint). A *breach* is a pair whose slack is negative.
"""

from dataclasses import dataclass

import daqp
import numpy as np

from dgp.errors import InputError, listing
from simlab.data.columns import name_rows
from simlab.numerics.smoothing.smoother import Smoother

# The search goes on until no breach is larger than this.
AIM = 1e-11
# If rounding stops it before then, it accepts breaches up to this.
TOLERANCE = 1e-8
# Each quadratic program is solved more finely than the aim, so that its own error is no breach.
SOLVER_TOLERANCE = AIM / 10
# This guards against a search that rounding keeps from ending.
MAX_ROUNDS = 200

_OPTIMAL = 1  # daqp's exit flag


@dataclass(frozen=True)
class Constraints:
    """The constraints ``combinations @ b(z) >= bounds``, with a name for each row."""

    combinations: np.ndarray
    bounds: np.ndarray
    names: list[str]

    def slack(self, coefficients: np.ndarray) -> np.ndarray:
        """By how much each point meets each constraint, as (point, constraint)."""
        return coefficients @ self.combinations.T - self.bounds


class Reweighting:
    """Finds the weights q nearest to 1, with mean 1, at which the fit to q y meets the constraints.

    q is n times the paper's p. Each round adds the worst breach of each constraint in each
    region, solves, and checks every point again. A solution that breaks no constraint is that of
    the full problem, in which only a few dozen of the thousands bind.
    """

    def __init__(self, smoother: Smoother, constraints: Constraints, regions: np.ndarray) -> None:
        """``regions`` sorts the points into groups, such as periods, that bind separately."""
        self.smoother = smoother
        self.constraints = constraints
        self._regions = [np.flatnonzero(regions == region) for region in np.unique(regions)]

    def solve(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights, and the coefficients that they give."""
        weights = np.ones(len(y))
        coefficients = self.smoother.coefficients(y)
        slack = first_slack = self.constraints.slack(coefficients)

        # The pairs in the quadratic program, and the derivatives of their slack in the weights.
        pairs = np.empty((0, 2), dtype=int)
        gradients = np.empty((0, len(y)))
        for _ in range(MAX_ROUNDS):
            previous_least = slack.min()
            if previous_least >= -AIM:
                break
            new_pairs = self._worst_breaches(slack, pairs)
            pairs = np.r_[pairs, new_pairs]
            gradients = np.r_[gradients, self._slack_gradients(new_pairs, y)]

            # The bounds are measured from the last fit, which corrects rounding in the gradients.
            lower = gradients @ (weights - 1) - slack[*pairs.T]
            upper = np.full(len(lower), np.inf)
            # Without a Hessian, daqp finds the shortest vector that meets the constraints.
            shift, _, exit_flag, details = daqp.solve(
                None, None, gradients, upper, lower, primal_tol=SOLVER_TOLERANCE
            )
            if exit_flag != _OPTIMAL:
                break

            weights = 1 + shift
            coefficients = self.smoother.coefficients(weights * y)
            slack = self.constraints.slack(coefficients)
            if -TOLERANCE <= slack.min() <= previous_least:  # rounding has stopped the progress
                break

            # Binding pairs stay, so the distance grows in each round and the search cannot cycle.
            is_binding = details["lam"] != 0
            is_nearly_binding = slack[*pairs.T] < -slack.min()
            stays = is_binding | is_nearly_binding
            pairs, gradients = pairs[stays], gradients[stays]

        if not slack.min() >= -TOLERANCE:
            raise self._unmet_error(slack, first_slack)
        return weights, coefficients

    def _worst_breaches(self, slack: np.ndarray, present_pairs: np.ndarray) -> np.ndarray:
        """The worst breach of each constraint in each region, among pairs not yet present."""
        slack = slack.copy()
        slack[*present_pairs.T] = 0
        # Both arrays are (region, constraint).
        points = np.array([region[slack[region].argmin(axis=0)] for region in self._regions])
        _, constraints = np.indices(points.shape)
        pairs = np.stack([points, constraints], axis=-1).reshape(-1, 2)
        return pairs[slack[*pairs.T] < -AIM]

    def _slack_gradients(self, pairs: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The derivatives of each pair's slack in the weights, as a row."""
        points, constraints = pairs.T
        gradients = self.smoother.weights(points, self.constraints.combinations[constraints]) * y
        gradients -= gradients.mean(axis=1, keepdims=True)  # so that the weights keep their sum
        return gradients

    def _unmet_error(self, slack: np.ndarray, first_slack: np.ndarray) -> InputError:
        """The error that names the constraints that are still broken, and their rows."""
        is_broken = ~(slack >= -TOLERANCE)
        first_counts = (first_slack < 0).sum(axis=0)
        names = self.constraints.names
        unmet = [
            f"{names[k]} (broken in {first_counts[k]:,} of {len(slack):,} at first)"
            for k in np.flatnonzero(is_broken.any(axis=0))
        ]

        index = self.smoother.design.index
        points_are_rows = len(slack) == len(index)
        rows = name_rows(index, is_broken.sum(axis=1) > 0) if points_are_rows else "every row"
        return InputError(
            f"no weights were found that give {listing(unmet)} in {rows}. Check that each "
            "output and input is one; otherwise widen the bandwidths, or fit without constraints."
        )
