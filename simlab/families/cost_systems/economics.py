"""What a fitted cost function implies: elasticities, returns to scale, and irregular firms."""

from collections.abc import Callable

import numpy as np

from simlab.data.columns import name_rows
from simlab.estimate import Estimate
from simlab.families.cost_systems.system import CostSystem
from simlab.inference.statistics import add_statistic


def add_regularity_notes(estimate: Estimate, system: CostSystem, coordinates: np.ndarray) -> None:
    """Name the firms at which cost falls in a price or an output, or is not concave in prices."""
    frontier, at = system.frontier(coordinates), (system.shifters, system.log_prices)
    shares, elasticities = frontier.shares(*at), frontier.cost_elasticities(*at)
    breaches = {
        "monotone": np.hstack([shares, elasticities[:, : system.n_outputs]]).min(axis=1) < 0,
        "concave in prices": ~frontier.is_concave(shares),
    }
    estimate.notes = [*estimate.notes] + [
        f"The fitted cost function is not {what} at {mask.sum():,} of {len(mask):,} firms: "
        f"{name_rows(system.rows.numbers.index, mask)}."
        for what, mask in breaches.items()
        if mask.any()
    ]


def add_elasticities(estimate: Estimate, system: CostSystem) -> None:
    """At the sample's centre, as statistics with delta-method intervals.

    The elasticity of the demand for input j in price k is (beta_jk + s_j s_k) / s_j, less 1 if
    j = k (Berndt and Wood, 1975). Returns to scale are 1 over the sum of the cost elasticities.
    """
    centre, count = system.centre(as_named=True), len(system.order) + 1
    inputs, has_trend = range(1, count + 1), system.rows.labels.time is not None
    names = ["returns_to_scale", *["technical_change"] * has_trend]
    names += [f"elasticity_x{j}_w{k}" for j in inputs for k in inputs]

    def implied(coefficients: np.ndarray) -> np.ndarray:
        frontier = system.as_named(coefficients)
        shares, slopes = frontier.shares(*centre)[0], frontier.cost_elasticities(*centre)[0]
        of_demand = frontier.ww / shares[:, None] + shares - np.eye(count)
        scale, trend = slopes[: system.n_outputs].sum(), slopes[system.n_outputs :]
        return np.concatenate([[1 / scale], -trend, of_demand.ravel()])

    add_statistics(estimate, system.names, names, implied)


def add_statistics(
    estimate: Estimate,
    arguments: list[str],
    names: list[str],
    implied: Callable[[np.ndarray], np.ndarray],
) -> None:
    """Functions of some parameters, with delta-method intervals."""
    coefficients = np.array([estimate.params[name] for name in arguments])
    values = implied(coefficients)
    slopes = np.zeros((len(names), len(estimate.params)))
    for name, unit in zip(arguments, np.eye(len(arguments)), strict=True):
        step = 1e-4 * np.fmin(estimate.std_errors[name] or 1.0, 0.01)
        change = implied(coefficients + step * unit) - implied(coefficients - step * unit)
        slopes[:, list(estimate.params).index(name)] = change / (2 * step)
    for name, value, gradient in zip(names, values.tolist(), slopes, strict=True):
        add_statistic(estimate, name, value, gradient)
