"""What the cross-section and panel processes share: a linear frontier and its truth."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.sample import Sample

Beta = Annotated[list[float], Field(min_length=1, max_length=101)]
NoiseDf = Annotated[float, Field(gt=2)] | None


def noise_of(rng: np.random.Generator, scale: float, size: Any, df: float | None) -> np.ndarray:
    """Normal, or Student's t with the same standard deviation."""
    if df is None:
        return rng.normal(0, scale, size)
    return scale * math.sqrt(1 - 2 / df) * rng.standard_t(df, size)


def panel_rows(
    rng: np.random.Generator, n: int, periods: int, missing: float
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Which firm-periods are observed, and their columns. Each firm keeps at least one."""
    seen = rng.random((n, periods)) >= missing
    seen[np.arange(n), rng.integers(periods, size=n)] |= ~seen.any(axis=1)
    firm, period = np.nonzero(seen)
    return seen, {"firm": firm + 1, "period": period + 1}


def log_scale_truth(name: str, scale: float, slopes: Sequence[float]) -> dict[str, float]:
    """The coefficients of a scale's log on z1, z2, ..., by the names of a fit."""
    own = {f"log_{name}_z{k}": slope for k, slope in enumerate(slopes, 1)}
    return own | {f"log_{name}_Intercept": math.log(scale)} if own and scale else own


def frontier_sample(
    columns: dict[str, np.ndarray],
    regressors: np.ndarray,
    beta: Sequence[float],
    noise: np.ndarray,
    inefficiency: np.ndarray,
    cost: bool,
    truth: dict[str, float],
) -> Sample:
    """y = x'b + v - u, or + u for a cost frontier (Pitt and Lee, eq. 4), with ``columns`` first."""
    names = [f"x{k}" for k in range(1, len(beta))]
    y = beta[0] + regressors @ np.array(beta[1:]) + noise + (1 if cost else -1) * inefficiency
    data = pd.DataFrame(columns | {"y": y} | dict(zip(names, regressors.T, strict=True)))
    latent = pd.DataFrame({"efficiency": np.exp(-inefficiency), "u": inefficiency})
    by_firm = latent.groupby(columns["firm"]).mean() if "firm" in columns else latent
    truth = dict(zip(["Intercept", *names], beta, strict=True)) | truth
    return Sample(data, truth | {"mean_efficiency": by_firm["efficiency"].mean()}, latent)


def with_inefficiency(
    rows: pd.DataFrame,
    efficient: np.ndarray,
    u: np.ndarray,
    cost: bool,
    truth: dict[str, float],
    firm: np.ndarray | None = None,
) -> Sample:
    """A design's rows with the response y, which is ``efficient`` less u, or plus u for a cost."""
    latent = pd.DataFrame({"efficiency": np.exp(-u), "u": u})
    by_firm = latent if firm is None else latent.groupby(firm).mean()
    data = rows.assign(y=efficient + u if cost else efficient - u)
    return Sample(data, truth | {"mean_efficiency": by_firm["efficiency"].mean()}, latent)
