"""Productivity growth and its components, in log differences from the period before.

An elasticity enters as its mean over the two periods. That is exact for a translog and right to
second order for any smooth technology. Arrays have a row for each firm and period.
"""

from dataclasses import dataclass

import numpy as np

COMPONENTS = (
    "efficiency_change",
    "technical_change",
    "scale_effect",
    "output_price_effect",
    "input_price_effect",
    "environment_effect",
)
TOTALS = ("tfp_growth", "divisia_growth")


@dataclass(frozen=True)
class Steps:
    """``earlier`` is each row's predecessor. Where it is -1, every result is NaN."""

    earlier: np.ndarray

    def before(self, values: np.ndarray) -> np.ndarray:
        """The values of the period before."""
        return np.where(self.earlier >= 0, values[self.earlier].T, np.nan).T

    def change(self, values: np.ndarray) -> np.ndarray:
        """This period's values less the last's."""
        return values - self.before(values)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean of this period's values and the last's."""
        return (values + self.before(values)) / 2

    def weighted(self, weights: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """The sum over columns of mean weight times change: a Tornqvist growth rate."""
        return (self.mean(weights) * self.change(logs)).sum(axis=1)


def normalized(elasticities: np.ndarray) -> np.ndarray:
    """Shadow shares: each row over its sum, or NaN where that is 0 and there are several."""
    if elasticities.shape[1] == 1:
        return np.ones_like(elasticities)
    totals = elasticities.sum(axis=1, keepdims=True)
    return elasticities / np.where(np.abs(totals) > 1e-9, totals, np.nan)


def scale_effect(steps: Steps, elasticities: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """What growing quantities add to a frontier, beyond what they would under constant returns."""
    return steps.weighted(elasticities - normalized(elasticities), logs)


def of_frontier(
    steps: Steps,
    log_efficiency: np.ndarray,
    shift: np.ndarray,
    scale: tuple[np.ndarray, np.ndarray] | None,
    cost: bool,
) -> dict[str, np.ndarray]:
    """For a production or a cost frontier, which has moved by ``shift`` (Orea 2002).

    ``scale`` has the elasticities and logs of the inputs, or for a cost of the outputs. Without it
    there is no total.
    """
    sign = -1 if cost else 1
    parts = {"efficiency_change": steps.change(log_efficiency), "technical_change": sign * shift}
    if scale is not None:
        parts["scale_effect"] = sign * scale_effect(steps, *scale)
        parts["tfp_growth"] = np.sum(list(parts.values()), axis=0)
    return parts


def output_oriented(
    steps: Steps,
    logs: tuple[np.ndarray, np.ndarray],
    elasticities: tuple[np.ndarray, np.ndarray, np.ndarray],
    log_efficiency: np.ndarray,
    revenue_shares: np.ndarray | None = None,
    cost_shares: np.ndarray | None = None,
    best_practice: np.ndarray | float = 0.0,
) -> dict[str, np.ndarray]:
    """Rangkakulnuwat's eq. B4. A price effect needs its shares; without them it is left out.

    ``logs`` are outputs and inputs, and ``elasticities`` are those of D in them and in time.
    ``best_practice`` is any further shift of the frontier, in log output.
    """
    (outputs, inputs), (by_output, by_input, by_time) = logs, elasticities
    shadow = normalized(-by_input)
    parts = {
        "efficiency_change": steps.change(log_efficiency),
        "technical_change": steps.change(best_practice + 0 * by_time) - steps.mean(by_time),
        "scale_effect": scale_effect(steps, -by_input, inputs),
    }
    if revenue_shares is not None:
        parts["output_price_effect"] = steps.weighted(revenue_shares - by_output, outputs)
    if cost_shares is not None:
        parts["input_price_effect"] = steps.weighted(shadow - cost_shares, inputs)
    revenue = by_output if revenue_shares is None else revenue_shares
    return _with_totals(parts, steps, logs, revenue, shadow if cost_shares is None else cost_shares)


def input_oriented(
    steps: Steps,
    logs: tuple[np.ndarray, np.ndarray],
    elasticities: tuple[np.ndarray, np.ndarray, np.ndarray],
    environment: np.ndarray,
    inefficiency: np.ndarray,
    eta: np.ndarray,
) -> dict[str, np.ndarray]:
    """Sun and Salim's eq. 23, 24 and 34, plus the effect of the environment that eq. 34 omits.

    ``elasticities`` are gamma, every beta, and the frontier's derivatives in the environment, whose
    last column is time. The change in u = u_i exp(eta'z) is split exactly by the logarithmic mean.
    """
    gamma, beta, shifts = elasticities
    moves = steps.change(environment)
    exponent = moves @ eta
    growth = np.divide(np.expm1(exponent), exponent, out=exponent * 0 + 1, where=exponent != 0)
    by_inefficiency = -(steps.before(inefficiency) * growth)[:, None] * eta * moves
    by_frontier = steps.mean(shifts) * moves
    revenue = normalized(gamma)
    parts = {
        "efficiency_change": by_inefficiency[:, -1],
        "technical_change": by_frontier[:, -1],
        "scale_effect": -scale_effect(steps, -gamma, logs[0]),
    }
    if environment.shape[1] > 1:
        parts["environment_effect"] = (by_frontier + by_inefficiency)[:, :-1].sum(axis=1)
    return _with_totals(parts, steps, logs, revenue, beta)


def _with_totals(
    parts: dict[str, np.ndarray],
    steps: Steps,
    logs: tuple[np.ndarray, np.ndarray],
    revenue_shares: np.ndarray,
    cost_shares: np.ndarray,
) -> dict[str, np.ndarray]:
    """Add the components' sum, and the Divisia growth of the data, which includes their noise."""
    divisia = steps.weighted(revenue_shares, logs[0]) - steps.weighted(cost_shares, logs[1])
    return parts | {"tfp_growth": np.sum([*parts.values()], axis=0), "divisia_growth": divisia}
