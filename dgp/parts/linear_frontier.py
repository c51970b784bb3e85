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

# Made once, since making column labels takes a tenth as long as a quick fit.
_LATENT = pd.Index(["efficiency", "u"])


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


def _latent(u: np.ndarray, firm: np.ndarray | None) -> tuple[pd.DataFrame, float]:
    """Each row's efficiency and u, and the mean over firms of each firm's mean efficiency."""
    efficiency = by_firm = np.exp(-u)
    if firm is not None:
        codes = pd.factorize(firm)[0]
        by_firm = np.bincount(codes, efficiency) / np.bincount(codes)
    latent = pd.DataFrame(np.array([efficiency, u]).T, columns=_LATENT.view(), copy=False)
    return latent, float(by_firm.mean())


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
    latent, mean_efficiency = _latent(inefficiency, columns.get("firm"))
    truth = dict(zip(["Intercept", *names], beta, strict=True)) | truth
    return Sample(data, truth | {"mean_efficiency": mean_efficiency}, latent)


def with_inefficiency(
    rows: pd.DataFrame,
    efficient: np.ndarray,
    u: np.ndarray,
    cost: bool,
    truth: dict[str, float],
    firm: np.ndarray | None = None,
) -> Sample:
    """A design's rows with the response y, which is ``efficient`` less u, or plus u for a cost."""
    latent, mean_efficiency = _latent(u, firm)
    data = rows.assign(y=efficient + u if cost else efficient - u)
    return Sample(data, truth | {"mean_efficiency": mean_efficiency}, latent)
