"""Rangkakulnuwat's output distance function, with an output mix that responds to the noise.

    ln y_1 = log efficiency - v - ln(D / y_1)

``dgp.parts.distance_translog`` has the last term, a translog in the log ratios of the outputs, the
log inputs and time. Until the periods before a firm's entry are dropped, arrays have a row for each
firm and a column for each period.
"""

import itertools
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.draws import autoregressive
from dgp.parts import distance_translog as translog
from dgp.parts.coefficients import with_replacements
from dgp.parts.numbering import numbered, numbered_names
from dgp.parts.productivity import Steps, as_shares, output_oriented
from dgp.sample import Sample
from dgp.settings import Correlation, Rows, Scale, checked, limit_rows

# The first quarter, of 38, of each bank in a set of 14. More firms repeat the pattern, and other
# numbers of periods keep its proportions.
_ENTRY_QUARTERS = (1, 1, 1, 1, 1, 1, 1, 5, 9, 14, 20, 27, 28, 28)
_QUARTERS = 38
# The AR(1) coefficient of the inputs, the instruments and the output ratios.
_PERSISTENCE = 0.7

# The default coefficients of time, of its square, and of its product with each kind of variable.
_TREND = -0.01
_TREND_SQUARED = 0.0002
_RATIO_TIMES_TREND = 0.002
_INPUT_TIMES_TREND = 0.001
# A computed coefficient is rounded, so that it prints as -0.5 and not with a tail of digits.
_COEFFICIENT_DECIMALS = 12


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
    betas = with_replacements(_default_coefficients(n_outputs, n_inputs), coefficients)
    clock = _periods_since_entry(n, periods, balanced)
    log_efficiency = _draw_log_efficiency(rng, clock, sigma_cycle, sigma_u)

    # More efficient firms use more inputs, so the inputs are correlated with the firm effects.
    log_inputs = autoregressive(rng, (n, periods, n_inputs), _PERSISTENCE, sd=0.25)
    log_inputs += rng.normal(0, 0.5, (n, 1, 1)) + log_efficiency[..., None] / 2

    n_ratios = n_outputs - 1
    instruments = autoregressive(rng, (n, periods, n_ratios), _PERSISTENCE, sd=1.0)
    noise = autoregressive(rng, (n, periods), serial_correlation, sigma_v)
    firm_ratios = rng.normal(0, 0.1, (n, 1, n_ratios))
    log_ratios = firm_ratios + autoregressive(rng, (n, periods, n_ratios), _PERSISTENCE, sd=0.05)
    log_ratios += instrument_strength * instruments + endogeneity * noise[..., None]

    has_entered = clock >= 1
    firm, period = np.nonzero(has_entered)
    n_rows = len(firm)
    log_efficiency = log_efficiency[has_entered]
    log_inputs = log_inputs[has_entered]
    log_ratios = log_ratios[has_entered]

    centred_time = period - (periods - 1) / 2
    variables = np.c_[log_ratios, log_inputs, centred_time]
    beta = np.array(list(betas.values()))
    log_first_output = log_efficiency - noise[has_entered] - translog.terms(variables) @ beta
    log_outputs = log_first_output[:, None] + np.c_[np.zeros(n_rows), log_ratios]

    elasticities = translog.OutputDistance(beta, variables, n_outputs).elasticities()
    revenue_shares = _draw_shares(rng, elasticities.outputs, share_noise)
    cost_shares = _draw_shares(rng, elasticities.inputs, share_noise)
    data = {
        "firm": firm + 1,
        "period": period + 1,
        **numbered("y", np.exp(log_outputs)),
        **numbered("x", np.exp(log_inputs)),
        **numbered("p", instruments[has_entered], first=2),
        **numbered("r", revenue_shares),
        **numbered("s", cost_shares),
    }

    follows_row_above = clock[has_entered] > 1
    steps = Steps(np.where(follows_row_above, np.arange(n_rows) - 1, -1))
    growth = output_oriented(
        steps, (log_outputs, log_inputs), elasticities, log_efficiency, revenue_shares, cost_shares
    )
    latent = {
        "efficiency": np.exp(log_efficiency),
        "returns_to_scale": -elasticities.inputs.sum(axis=1),
        **growth,
    }
    means = {f"mean_{name}": float(np.nanmean(column)) for name, column in latent.items()}
    return Sample(pd.DataFrame(data), betas | {"sigma_v": sigma_v} | means, pd.DataFrame(latent))


def _periods_since_entry(n: int, periods: int, balanced: bool) -> np.ndarray:
    """Count each firm's periods, with 1 for its first. The count is 0 or less before that."""
    if balanced:
        periods_missed = np.zeros(n, dtype=int)
    else:
        quarters_missed = np.array(_ENTRY_QUARTERS) - 1
        periods_missed = np.resize(quarters_missed * periods // _QUARTERS, n)
    return np.arange(1, periods + 1) - periods_missed[:, None]


def _draw_log_efficiency(
    rng: np.random.Generator, clock: np.ndarray, sigma_cycle: float, sigma_u: float
) -> np.ndarray:
    """Draw a sine wave for each firm, whose peak lies below 0 by a half-normal gap."""
    n, periods = clock.shape
    wave_coefficients = rng.normal(0, sigma_cycle, (n, 1, 2))
    wave = (wave_coefficients * translog.fourier_terms(clock, periods)).sum(axis=2)
    amplitude = np.linalg.norm(wave_coefficients, axis=2)
    gap = np.abs(rng.normal(0, sigma_u, (n, 1)))
    return wave - (amplitude + gap)


def _draw_shares(rng: np.random.Generator, elasticities: np.ndarray, sd: float) -> np.ndarray:
    """Draw observed shares, which miss the shadow shares by lognormal errors."""
    return as_shares(np.abs(elasticities) * rng.lognormal(0, sd, elasticities.shape))


def _default_coefficients(n_outputs: int, n_inputs: int) -> dict[str, float]:
    """Return a translog with equal output elasticities and returns to scale of 0.9 at the origin.

    The inputs are made to differ, by effects whose sign alternates from one input to the next.
    """
    ratios = numbered_names("y", n_outputs - 1, first=2)
    inputs = numbered_names("x", n_inputs)
    signs = [(-1) ** k for k in range(n_inputs)]
    departures = (np.array(signs) - np.mean(signs)) * 0.05  # they add up to 0

    terms = {"t": _TREND, "tt": _TREND_SQUARED}
    for y in ratios:
        terms[y] = 1 / n_outputs
        terms[y + y] = 0.4
        terms[y + "t"] = _RATIO_TIMES_TREND
    for x, sign, departure in zip(inputs, signs, departures, strict=True):
        terms[x] = round(-0.9 / n_inputs - departure, _COEFFICIENT_DECIMALS)
        terms[x + x] = -0.05
        terms[x + "t"] = _INPUT_TIMES_TREND * sign
        terms |= {y + x: 0.05 * sign for y in ratios}
    for x, later_x in itertools.combinations(inputs, 2):
        terms[x + later_x] = 0.03 / (n_inputs - 1)

    names = translog.term_names(translog.variable_names(n_outputs, n_inputs))
    return {name: float(terms.get(name.removeprefix("beta_"), 0)) for name in names}
