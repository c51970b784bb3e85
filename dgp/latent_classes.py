"""Firms that face different frontiers."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import softmax

from dgp.errors import InputError
from dgp.parts.linear_frontier import Beta, NoiseDf, noise_of
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked, limit_rows

TWO_FRONTIERS = [[1.0, 0.5, 0.3], [1.6, 0.2, 0.7]]


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 1000,
    beta: Annotated[list[Beta], Field(min_length=2, max_length=20)] = TWO_FRONTIERS,
    sigma_u: list[Scale] = [0.25, 0.4],  # noqa: B006
    sigma_v: list[Scale] = [0.1, 0.15],  # noqa: B006
    odds: list[tuple[float, float]] = [(0.6, 1.0)],  # noqa: B006
    noise_df: NoiseDf = None,
    cost: bool = False,
    periods: Rows = 1,
) -> Sample:
    """Classes of firms, each with its own half-normal frontier (Orea and Kumbhakar 2004).

    The columns are ``z1``, ``y`` and ``x1``..., of which z and x are standard normal. A fit numbers
    its classes from the largest, so list them in that order.

    n: number of firms
    beta: for each class, the intercept and then the slopes
    sigma_u: each class's scale of inefficiency
    sigma_v: each class's scale of noise
    odds: for each class but the last, the intercept and slope on z1 of its log odds against that
    noise_df: give the noise heavy tails, as Student's t with these degrees of freedom
    cost: add inefficiency instead of subtracting it
    periods: with several, the columns firm and period are added; a firm keeps its z1 and its class
    """
    if len({len(own) for own in beta}) > 1:
        raise InputError("give every class the same number of coefficients.", "beta")
    sizes = {"sigma_u": len(sigma_u), "sigma_v": len(sigma_v), "odds": len(odds) + 1}
    for key in (key for key, size in sizes.items() if size != len(beta)):
        raise InputError(f"give {len(beta) - (key == 'odds')}, for {len(beta)} classes.", key)
    limit_rows(n, periods)
    firm, period = np.divmod(np.arange(n * periods), periods)
    n_rows = len(firm)
    x, z = rng.standard_normal((n_rows, len(beta[0]) - 1)), rng.standard_normal(n)
    shares = softmax(np.c_[np.ones(n), z] @ np.array([*odds, (0, 0)]).T, axis=1)
    member = (rng.random((n, 1)) > shares.cumsum(axis=1)[:, :-1]).sum(axis=1)[firm]
    u = np.array(sigma_u)[member] * np.abs(rng.standard_normal(n_rows))
    errors = np.array(sigma_v)[member] * noise_of(rng, 1.0, n_rows, noise_df) + (u if cost else -u)
    y = (np.c_[np.ones(n_rows), x] * np.array(beta)[member]).sum(axis=1) + errors

    names, truth = [f"x{k}" for k in range(1, len(beta[0]))], dict[str, float]()
    for k, own in enumerate(beta):
        values = dict(zip(["Intercept", *names], own, strict=True))
        values |= {"sigma_u": sigma_u[k], "sigma_v": sigma_v[k]}
        values |= dict(zip(["odds_Intercept", "odds_z1"], [*odds, ()][k], strict=False))
        truth |= {f"class{k + 1}_{name}": value for name, value in values.items()}
    labels = {"firm": firm + 1, "period": period + 1} if periods > 1 else {}
    data = pd.DataFrame(labels | {"z1": z[firm], "y": y} | dict(zip(names, x.T, strict=True)))
    latent = pd.DataFrame({"efficiency": np.exp(-u), "u": u, "class": member + 1.0})
    return Sample(data, truth | {"mean_efficiency": np.exp(-u).mean()}, latent)
