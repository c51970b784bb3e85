"""Rangkakulnuwat's output distance function, with an output mix that responds to the noise."""

import itertools
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.draws import autoregressive
from dgp.errors import InputError, suggest
from dgp.parts import distance_translog as translog
from dgp.parts.productivity import Steps, normalized, output_oriented
from dgp.sample import Sample
from dgp.settings import Correlation, Rows, Scale, checked, limit_rows

# The first quarter, of 38, of each bank in a set of 14.
ENTRIES = (1, 1, 1, 1, 1, 1, 1, 5, 9, 14, 20, 27, 28, 28)


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 14,
    periods: Annotated[int, Field(ge=4, le=200)] = 38,
    n_outputs: Annotated[int, Field(ge=1, le=10)] = 2,
    n_inputs: Annotated[int, Field(ge=1, le=10)] = 2,
    coefficients: dict[str, float] | None = None,
    sigma_u: Scale = 0.3,
    sigma_cycle: Scale = 0.05,
    sigma_v: Scale = 0.05,
    serial_correlation: Correlation = 0.0,
    endogeneity: float = 1.5,
    instrument_strength: float = 0.15,
    share_noise: Scale = 0.1,
    balanced: bool = False,
) -> Sample:
    """Translog output distance with Fourier inefficiency (Rangkakulnuwat, eq. 4 and A3).

    The columns are ``firm``, ``period``, and in levels the outputs ``y1``... and inputs ``x1``...;
    ``p2``... are instruments for the output ratios, ``r1``... revenue shares and ``s1``... cost
    shares. Half of the firms enter late, and none leaves.

    n: number of firms
    periods: number of periods
    n_outputs: number of outputs
    n_inputs: number of inputs
    coefficients: translog coefficients that replace the defaults, as beta_y2=0.4
    sigma_u: scale of the half-normal gap between a firm's best period and the frontier
    sigma_cycle: scale of each firm's sine and cosine coefficients
    sigma_v: standard deviation of the noise
    serial_correlation: the noise's AR(1) coefficient
    endogeneity: change in each log output ratio for a unit of noise
    instrument_strength: change in a log output ratio for a unit of its instrument
    share_noise: scale of the log errors by which shares miss the shadow shares
    balanced: every firm is there from the first period
    """
    limit_rows(n, periods)
    betas = _coefficients(coefficients or {}, n_outputs, n_inputs)
    entries = np.resize([0] if balanced else (np.array(ENTRIES) - 1) * periods // 38, n)
    clock = np.arange(1, periods + 1) - entries[:, None]
    cycle = rng.normal(0, sigma_cycle, (n, 1, 2))
    u = (cycle * translog.fourier_terms(clock, periods)).sum(axis=2)
    u -= np.linalg.norm(cycle, axis=2) + np.abs(rng.normal(0, sigma_u, (n, 1)))
    inputs = autoregressive(rng, (n, periods, n_inputs), 0.7, 0.25)
    inputs += rng.normal(0, 0.5, (n, 1, 1)) + u[..., None] / 2
    shape = (n, periods, n_outputs - 1)
    shifters = autoregressive(rng, shape, 0.7, 1.0)
    noise = autoregressive(rng, (n, periods), serial_correlation, sigma_v)
    ratios = rng.normal(0, 0.1, (n, 1, shape[2])) + autoregressive(rng, shape, 0.7, 0.05)
    ratios += instrument_strength * shifters + endogeneity * noise[..., None]

    seen = clock >= 1
    firm, period = np.nonzero(seen)
    u, inputs, ratios = u[seen], inputs[seen], ratios[seen]
    values = np.c_[ratios, inputs, period - (periods - 1) / 2]
    free = np.array(list(betas.values()))
    first = u - noise[seen] - translog.terms(values) @ free
    outputs = first[:, None] + np.c_[np.zeros(len(u)), ratios]
    slopes = translog.OutputDistance(free, values, n_outputs).elasticities()
    revenue, cost = (
        normalized(np.abs(shadow) * rng.lognormal(0, share_noise, shadow.shape))
        for shadow in slopes[:2]
    )

    data = {"firm": firm + 1, "period": period + 1}
    blocks = {"y": np.exp(outputs), "x": np.exp(inputs), "p": shifters[seen]}
    for letter, block in (blocks | {"r": revenue, "s": cost}).items():
        data |= {f"{letter}{k}": v for k, v in enumerate(block.T, 1 + (letter == "p"))}
    steps = Steps(np.where(clock[seen] > 1, np.arange(len(u)) - 1, -1))
    latent = {"efficiency": np.exp(u), "returns_to_scale": -slopes[1].sum(axis=1)}
    latent |= output_oriented(steps, (outputs, inputs), slopes, u, revenue, cost)
    means = {f"mean_{name}": float(np.nanmean(column)) for name, column in latent.items()}
    return Sample(pd.DataFrame(data), betas | {"sigma_v": sigma_v} | means, pd.DataFrame(latent))


def _coefficients(given: dict[str, float], n_outputs: int, n_inputs: int) -> dict[str, float]:
    """Returns to scale are 0.9 at the origin, with equal output elasticities."""
    variables = translog.variable_names(n_outputs, n_inputs)
    ratios, inputs = variables[: n_outputs - 1], variables[n_outputs - 1 : -1]
    signs = {name: (-1) ** k for k, name in enumerate(inputs)}
    tilt = (np.array([*signs.values()]) - np.mean([*signs.values()])) * 0.05
    values = {"t": -0.01, "tt": 0.0002}
    for y in ratios:
        values |= {y: 1 / n_outputs, y + y: 0.4, y + "t": 0.002}
        values |= {y + x: 0.05 * signs[x] for x in inputs}
    for x, extra in zip(inputs, tilt, strict=True):
        values |= {x: round(-0.9 / n_inputs - extra, 12), x + x: -0.05, x + "t": 0.001 * signs[x]}
    values |= {a + b: 0.03 / (n_inputs - 1) for a, b in itertools.combinations(inputs, 2)}
    names = translog.term_names(variables)
    for name in given.keys() - names:
        raise InputError(f"no coefficient {name!r}. {suggest(name, names)}", "coefficients")
    return {name: float(values.get(name.removeprefix("beta_"), 0)) for name in names} | given
