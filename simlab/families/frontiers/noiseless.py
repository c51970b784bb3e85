"""The limit sigma_v = 0 of true fixed effects by dummies, where short panels usually end.

There each firm's effect puts its best row on the frontier, and the slopes minimise the sum of
squared distances from it. That is convex but kinked, so the kinks are smoothed, less and less.
"""

import functools
import math

import numpy as np

from simlab.data.panel import Panel
from simlab.families.frontiers.composed_model import Composed
from simlab.numerics.optimizer import maximize
from simlab.numerics.steps import Height


def without_noise(model: Composed) -> tuple[np.ndarray, np.ndarray, float]:
    """The frontier's coordinates, each row's u, and the log-likelihood."""
    panel, point = model.regression.panel, np.zeros(model.x.shape[1])
    for softness in 0.2 ** np.arange(1, 12) if len(point) else ():
        height = functools.partial(_smoothed, model.x, model.y, panel, softness)
        point = maximize(height, point, enough=1e-9).point
    errors = model.y - model.x @ point
    u = errors - _lowest(errors, panel)[panel.firm]
    return point, u, model.n * (math.log(2 / math.pi / (u @ u / model.n)) - 1) / 2


def _lowest(errors: np.ndarray, panel: Panel) -> np.ndarray:
    lowest = np.full(panel.n_firms, np.inf)
    np.minimum.at(lowest, panel.firm, errors)
    return lowest


def _smoothed(
    x: np.ndarray, y: np.ndarray, panel: Panel, softness: float, point: np.ndarray
) -> Height:
    """A firm's errors have mean 0, so its squared distances add up to sum(e^2) + T min(e)^2."""
    errors = y - x @ point
    lowest = _lowest(errors, panel)
    terms = np.exp((lowest[panel.firm] - errors) / softness)
    totals = panel.sums(terms)
    depth, shares = softness * np.log(totals) - lowest, terms / totals[panel.firm]

    def derivatives() -> tuple[np.ndarray, np.ndarray]:
        slopes, pull = panel.sums(x * shares[:, None]), panel.sizes * depth
        gaps = x - slopes[panel.firm]
        bend = (gaps.T * (shares * pull[panel.firm] / softness)) @ gaps
        return errors @ x - pull @ slopes, -x.T @ x - (slopes.T * panel.sizes) @ slopes - bend

    return Height(-(errors @ errors + panel.sizes @ depth**2) / 2, derivatives=derivatives)
