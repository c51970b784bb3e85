"""Ryu's market for deposits, with a time of turmoil and an entrant.

Each quarter is a market, in which depositors choose among the institutions and an outside good.
An institution's price is the spread on its deposit rate. xi is its unobserved quality, and delta
is its mean utility. ``dgp.parts.choice`` turns the utilities into shares.
"""

import math
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.draws import autoregressive
from dgp.parts.choice import Choices
from dgp.parts.coefficients import with_replacements
from dgp.sample import Sample
from dgp.settings import Scale, checked, limit_rows

# The default mean tastes. A colon joins the two columns of a product.
COEFFICIENTS = {
    "Intercept": -3.4,
    "branches": 1.2,
    "staff": 0.059,
    "entrant": -1.0,
    "turmoil": -1.1,
    "capital:stable": 0.0,
    "capital:turmoil": 5.8,
    "spread:stable": 48.0,
    "spread:turmoil": 0.0,
}
# Quadrature nodes for each random taste. There are many, since these shares stand for the truth.
_NODES = 31
# With two random tastes, each row holds several arrays over 31 * 31 nodes, which fills memory.
_MOST_ROWS = 50_000

# The quarters before each event, in a sample of 50. Other lengths keep the proportions.
_QUARTERS = 50
_QUARTERS_BEFORE_TURMOIL = 22
_QUARTERS_BEFORE_ENTRY = 26
_QUARTERS_BEFORE_RECOVERY = 42


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Annotated[int, Field(ge=2, le=1000)] = 17,
    periods: Annotated[int, Field(ge=7, le=10_000)] = 50,
    coefficients: dict[str, float] | None = None,
    sigma_branches: Annotated[float, Field(ge=0, le=10)] = 1.5,
    sigma_spread: Annotated[float, Field(ge=0, le=500)] = 0.0,
    sigma_xi: Scale = 0.2,
    endogeneity: float = -0.012,
    instrument_strength: float = 1.0,
) -> Sample:
    """Random-coefficients demand for deposits (Ryu, section 3.2.2.2 and table 3.B.4).

    The columns are ``market`` (the quarter), ``firm``, ``share``, ``spread``, ``branches`` in
    thousands, ``staff``, ``capital``, the cost shifters ``funding_cost`` and ``wage``, ``regime``,
    and the dummies ``stable``, ``turmoil`` and ``entrant``. Of 50 quarters, 23 to 42 are turmoil,
    and the last firm enters in 27.

    n: number of institutions, with the entrant
    periods: number of quarters, each a market
    coefficients: mean tastes that replace the defaults, as spread:stable=20
    sigma_branches: standard deviation of the taste for branches
    sigma_spread: standard deviation of the taste for the spread in stable times
    sigma_xi: standard deviation of unobserved quality
    endogeneity: change in the spread for a unit of quality; better banks can pay less
    instrument_strength: multiplies the cost shifters' effects on the spread
    """
    limit_rows(n, periods, _MOST_ROWS)
    betas = with_replacements(COEFFICIENTS, coefficients)
    rows = _draw_rows(rng, n, periods, sigma_xi, endogeneity, instrument_strength)
    xi = rows.pop("xi")
    stable = rows["stable"]

    # The random tastes are for branches, and for the spread in stable times.
    sigmas = np.array([sigma_branches, sigma_spread])
    is_random = sigmas > 0
    tastes = np.c_[rows["branches"], rows["spread"] * stable] * sigmas
    taste_slopes = np.c_[np.zeros(len(stable)), sigma_spread * stable]  # in the spread
    delta = xi + _observed_utility(rows, betas)
    choices = Choices(delta, rows["market"] - 1, tastes[:, is_random], _NODES)

    alpha = np.where(stable, betas["spread:stable"], betas["spread:turmoil"])
    semi_elasticities = choices.semi_elasticities(alpha, taste_slopes[:, is_random])
    # Where depositors ignore the spread, a gain in utility has no value in money.
    utility_of_money = np.where(alpha != 0, np.abs(alpha), np.nan)
    latent = pd.DataFrame(
        {
            "own_elasticity": semi_elasticities * rows["spread"],
            "welfare_gain": choices.removal_losses() / utility_of_money,
            "xi": xi,
        }
    )

    data = pd.DataFrame(rows).assign(regime=np.where(stable, "stable", "turmoil"))
    data.insert(2, "share", choices.shares)

    truth = betas | {"sigma_branches": sigma_branches, "sigma_spread:stable": sigma_spread}
    truth |= _mean_outcomes(data, latent, suffix="")
    for regime, regime_data in data.groupby("regime"):
        truth |= _mean_outcomes(regime_data, latent, suffix=f"[{regime}]")
    defined_truth = {name: float(value) for name, value in truth.items() if not math.isnan(value)}
    return Sample(data, defined_truth, latent)


def _draw_rows(
    rng: np.random.Generator,
    n: int,
    periods: int,
    sigma_xi: float,
    endogeneity: float,
    instrument_strength: float,
) -> dict[str, np.ndarray]:
    """Draw the characteristics, spread and xi of each institution, market by market."""
    firm, market = np.indices((n, periods))
    turmoil_start = _QUARTERS_BEFORE_TURMOIL * periods // _QUARTERS
    turmoil_stop = _QUARTERS_BEFORE_RECOVERY * periods // _QUARTERS
    entry = _QUARTERS_BEFORE_ENTRY * periods // _QUARTERS
    in_turmoil = (market >= turmoil_start) & (market < turmoil_stop)
    is_entrant = firm == n - 1

    def characteristic(between_sd: float, within_sd: float) -> np.ndarray:
        """Draw a level for each firm, plus a persistent series around it."""
        firm_level = rng.normal(0, between_sd, (n, 1))
        return firm_level + autoregressive(rng, (n, periods), coefficient=0.9, sd=within_sd)

    typical_branches = np.clip(0.35 * rng.lognormal(0, 0.9, (n, 1)), 0.03, 1.6)
    branches = typical_branches * np.exp(characteristic(0, 0.1))
    staff = 12.3 * np.exp(characteristic(0.2, 0.13))
    capital = 0.122 + 0.017 * in_turmoil + characteristic(0.01, 0.013)
    funding_cost = characteristic(0, 1)
    wage = characteristic(0, 1)

    xi = rng.normal(0, sigma_xi, (n, periods))
    spread_shock = rng.normal(0, 0.002, (n, periods))
    spread = -0.0076 + 0.0086 * in_turmoil + endogeneity * xi + spread_shock
    spread -= instrument_strength * (0.003 * funding_cost + 0.002 * wage)

    by_firm_and_market = {
        "market": market + 1,
        "firm": firm + 1,
        "spread": spread,
        "branches": branches,
        "staff": staff,
        "capital": capital,
        "funding_cost": funding_cost,
        "wage": wage,
        "stable": (~in_turmoil).astype(int),
        "turmoil": in_turmoil.astype(int),
        "entrant": is_entrant.astype(int),
        "xi": xi,
    }
    is_present = ~is_entrant | (market >= entry)
    return {name: values.T[is_present.T] for name, values in by_firm_and_market.items()}


def _observed_utility(rows: dict[str, np.ndarray], betas: dict[str, float]) -> np.ndarray:
    """Sum each mean taste times its term, which is a column or a product of columns."""
    n_rows = len(rows["firm"])
    columns = rows | {"Intercept": np.ones(n_rows)}
    utility = np.zeros(n_rows)
    for term, beta in betas.items():
        utility += beta * math.prod(columns[name] for name in term.split(":"))
    return utility


def _mean_outcomes(data: pd.DataFrame, latent: pd.DataFrame, suffix: str) -> dict[str, float]:
    """Return the mean elasticity in the rows of ``data``, and the mean gain from the entrant."""
    entrant_rows = data.index[data["entrant"] == 1]
    return {
        f"mean_own_elasticity{suffix}": latent["own_elasticity"][data.index].mean(),
        f"welfare_gain{suffix}": latent["welfare_gain"][entrant_rows].mean(),
    }
