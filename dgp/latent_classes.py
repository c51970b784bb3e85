"""Firms that face different frontiers, according to a class that is not observed."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.errors import InputError
from dgp.parts.class_membership import draw_classes
from dgp.parts.linear_frontier import (
    Beta,
    NoiseDf,
    draw_noise,
    frontier_coefficients,
    inefficiency_sign,
)
from dgp.parts.numbering import numbered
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
    _check_lengths(beta, sigma_u, sigma_v, odds)
    limit_rows(n, periods)
    n_rows = n * periods
    firm, period = np.divmod(np.arange(n_rows), periods)
    x = rng.standard_normal((n_rows, len(beta[0]) - 1))
    z = rng.standard_normal(n)

    odds_coefficients = np.array([*odds, (0, 0)])  # the odds are against the last class
    log_odds = np.c_[np.ones(n), z] @ odds_coefficients.T
    row_class = draw_classes(rng, log_odds)[firm]

    u = np.array(sigma_u)[row_class] * np.abs(rng.standard_normal(n_rows))
    noise = np.array(sigma_v)[row_class] * draw_noise(rng, 1.0, n_rows, noise_df)
    errors = noise + inefficiency_sign(cost) * u
    frontier = (np.c_[np.ones(n_rows), x] * np.array(beta)[row_class]).sum(axis=1)

    labels = {"firm": firm + 1, "period": period + 1} if periods > 1 else {}
    data = pd.DataFrame(labels | {"z1": z[firm], "y": frontier + errors} | numbered("x", x))
    efficiency = np.exp(-u)
    truth = _class_truth(beta, sigma_u, sigma_v, odds) | {"mean_efficiency": efficiency.mean()}
    latent = pd.DataFrame({"efficiency": efficiency, "u": u, "class": row_class + 1.0})
    return Sample(data, truth, latent)


def _check_lengths(
    beta: list[list[float]],
    sigma_u: list[float],
    sigma_v: list[float],
    odds: list[tuple[float, float]],
) -> None:
    """Refuse settings that disagree on the number of classes or of regressors."""
    if len({len(coefficients) for coefficients in beta}) > 1:
        raise InputError("give every class the same number of coefficients.", "beta")

    n_classes = len(beta)
    for key, length, needed_length in (
        ("sigma_u", len(sigma_u), n_classes),
        ("sigma_v", len(sigma_v), n_classes),
        ("odds", len(odds), n_classes - 1),
    ):
        if length != needed_length:
            raise InputError(f"give {needed_length}, for {n_classes} classes.", key)


def _class_truth(
    beta: list[list[float]],
    sigma_u: list[float],
    sigma_v: list[float],
    odds: list[tuple[float, float]],
) -> dict[str, float]:
    """Name the parameters of every class, as a fit names them."""
    truth: dict[str, float] = {}
    for k, coefficients in enumerate(beta):
        parameters = frontier_coefficients(coefficients)
        parameters |= {"sigma_u": sigma_u[k], "sigma_v": sigma_v[k]}
        if k < len(odds):
            parameters["odds_Intercept"], parameters["odds_z1"] = odds[k]
        truth |= {f"class{k + 1}_{name}": value for name, value in parameters.items()}
    return truth
