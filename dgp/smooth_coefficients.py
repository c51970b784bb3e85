"""A regression whose intercept and slope are smooth curves in a third variable."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked

Points = Annotated[list[Annotated[float, Field(ge=0, le=1)]], Field(min_length=2, max_length=100)]


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 200,
    variation: float = 1.0,
    sigma_v: Scale = 0.3,
    at: Points = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9],  # noqa: B006
) -> Sample:
    """y = a(z) + b(z) x + v, with a curve for each coefficient (Sun and Salim, eq. 12).

    The columns are ``y``, a standard normal ``x``, and ``z``, which is uniform from 0 to 1. The
    truth has each coefficient's mean over the rows, and its value at each point of ``at``.

    n: number of rows
    variation: multiplies every change of the coefficients with z; 0 makes them constant
    sigma_v: scale of the noise
    at: the values of z at which the true curves are given
    """
    z = rng.random(n)
    x = rng.standard_normal(n)
    row_coefficients = _coefficients(z, variation)
    y = row_coefficients["Intercept"] + row_coefficients["x"] * x + rng.normal(0, sigma_v, n)

    truth = {name: float(values.mean()) for name, values in row_coefficients.items()}
    for name, curve in _coefficients(np.array(at), variation).items():
        truth |= {f"{name}[{point:.12g}]": height for point, height in zip(at, curve, strict=True)}
    return Sample(pd.DataFrame({"y": y, "x": x, "z": z}), truth, pd.DataFrame(row_coefficients))


def _coefficients(z: np.ndarray, variation: float) -> dict[str, np.ndarray]:
    """Return the true intercept a(z) and slope b(z)."""
    return {
        "Intercept": 1 + variation * z**2,
        "x": 0.5 + 0.3 * variation * np.sin(2 * np.pi * z),
    }
