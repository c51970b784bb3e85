"""Ryu's market for deposits, with a time of turmoil and an entrant."""

import math
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.draws import autoregressive
from dgp.errors import InputError, suggest
from dgp.parts.choice import Choices
from dgp.sample import Sample
from dgp.settings import Scale, checked, limit_rows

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
NODES = 31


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
    limit_rows(n, periods, 50_000)
    for name in (coefficients or {}).keys() - COEFFICIENTS.keys():
        raise InputError(f"no coefficient {name!r}. {suggest(name, COEFFICIENTS)}", "coefficients")
    betas = COEFFICIENTS | (coefficients or {})
    firm, market = np.indices((n, periods))
    turmoil = (market >= 22 * periods // 50) & (market < 42 * periods // 50)

    def characteristic(between: float, within: float) -> np.ndarray:
        return rng.normal(0, between, (n, 1)) + autoregressive(rng, (n, periods), 0.9, within)

    size = np.clip(0.35 * rng.lognormal(0, 0.9, (n, 1)), 0.03, 1.6)
    columns = {
        "branches": size * np.exp(characteristic(0, 0.1)),
        "staff": 12.3 * np.exp(characteristic(0.2, 0.13)),
        "capital": 0.122 + 0.017 * turmoil + characteristic(0.01, 0.013),
        "funding_cost": characteristic(0, 1),
        "wage": characteristic(0, 1),
        "stable": 1 - turmoil,
        "turmoil": 1 * turmoil,
        "entrant": 1 * (firm == n - 1),
    }
    quality = rng.normal(0, sigma_xi, (n, periods))
    spread = -0.0076 + 0.0086 * turmoil + endogeneity * quality + rng.normal(0, 0.002, (n, periods))
    spread -= instrument_strength * (0.003 * columns["funding_cost"] + 0.002 * columns["wage"])
    present = ((firm < n - 1) | (market >= 26 * periods // 50)).T
    columns = {"market": market + 1, "firm": firm + 1, "spread": spread, **columns, "xi": quality}
    rows = {name: column.T[present] for name, column in columns.items()}

    xi, stable = rows.pop("xi"), rows["stable"]
    factors = rows | {"Intercept": np.ones(len(xi))}
    delta = xi + sum(b * math.prod(factors[f] for f in t.split(":")) for t, b in betas.items())
    sigmas = np.array([sigma_branches, sigma_spread])
    tastes = (np.c_[rows["branches"], rows["spread"] * stable] * sigmas)[:, sigmas > 0]
    choices = Choices(delta, rows["market"] - 1, tastes, NODES)
    alpha = np.where(stable, betas["spread:stable"], betas["spread:turmoil"])
    slopes = choices.semi_elasticities(
        alpha, np.c_[0 * stable, sigma_spread * stable][:, sigmas > 0]
    )
    gains = choices.removal_losses() / np.where(alpha, np.abs(alpha), np.nan)
    latent = pd.DataFrame(
        {"own_elasticity": slopes * rows["spread"], "welfare_gain": gains, "xi": xi}
    )

    data = pd.DataFrame(rows).assign(regime=np.where(stable, "stable", "turmoil"))
    data.insert(2, "share", choices.shares)
    truth = betas | {"sigma_branches": sigma_branches, "sigma_spread:stable": sigma_spread}
    for suffix, part in [("", data), *((f"[{k}]", part) for k, part in data.groupby("regime"))]:
        truth[f"mean_own_elasticity{suffix}"] = latent["own_elasticity"][part.index].mean()
        truth[f"welfare_gain{suffix}"] = latent["welfare_gain"][
            part.index[part["entrant"] == 1]
        ].mean()
    return Sample(data, {k: float(v) for k, v in truth.items() if not math.isnan(v)}, latent)
