"""A half-normal or exponential frontier in which the ratio of u to v is held fixed."""

import math

import numpy as np

from simlab.families.frontiers import half_normal
from simlab.families.frontiers.model import Frontier
from simlab.inference.likelihood import Likelihood
from simlab.numerics.steps import Derivatives, Height

# Where there is next to no inefficiency the data say nothing of its decay, so that gets a wide
# normal prior. This is its standard deviation for the log of g over all periods.
DECAY_PRIOR = 3.0


def place_of(frontier: Frontier, point: np.ndarray) -> float:
    """atan(sigma_u / sigma_v) as a share of a right angle, for a half-normal of u's variance."""
    model = frontier.model
    sigma_u = (
        -1 / point[model.delta][0] / half_normal.SD
        if model.exponential
        else math.exp(-point[-1] / 2)
    )
    return math.atan2(sigma_u, math.exp(-point[model.noise] / 2)) / (math.pi / 2)


class Slice(Likelihood):
    """The frontier at one place. A point is beta, eta, and the log of a factor on both scales."""

    def __init__(self, frontier: Frontier, place: float) -> None:
        self.frontier, self.names, self.limits = frontier, frontier.names, frontier.limits
        odds = (math.tan(place * math.pi / 2) * half_normal.SD) ** 2
        self._origin = frontier.point_with(odds / (1 + odds))
        self._free = frontier.model.eta.stop

    def start(self) -> np.ndarray:
        return np.append(self._origin[: self._free], 0.0)

    def unfolded(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frontier's point, and its derivatives in this one."""
        model, whole = self.frontier.model, self._origin.copy()
        jacobian = np.eye(model.size, len(point))
        whole[: self._free], jacobian[model.noise :, -1] = point[:-1], -2
        whole[model.noise :] -= 2 * point[-1]
        whole[model.delta] *= np.exp(-point[-1])
        jacobian[model.delta, -1] = -whole[model.delta]
        return whole, jacobian

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole, jacobian = self.unfolded(point)
        logliks, scores = self.frontier.contributions(whole)
        return logliks, scores @ jacobian

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole, jacobian = self.unfolded(point)
        values, by_whole = self.frontier.parameters(whole)
        return values, by_whole @ jacobian

    def height(self, point: np.ndarray) -> Height:
        (whole, jacobian), model = self.unfolded(point), self.frontier.model
        inner, precision = model(whole), np.zeros(len(point))
        precision[model.eta] = DECAY_PRIOR**-2

        def derivatives() -> Derivatives:
            gradient, hessian = inner.derivatives()
            bent = jacobian.T @ hessian @ jacobian - np.diag(precision)
            bent[-1, -1] += gradient[model.delta] @ whole[model.delta]
            return gradient @ jacobian - precision * point, bent

        return Height(inner.loglik - precision @ point**2 / 2, derivatives=derivatives)
