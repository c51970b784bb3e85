"""How strong and how valid the instruments of a two-stage fit are."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc

from simlab.estimate import Estimate
from simlab.estimate.uncertainty import Uncertainty
from simlab.inference.anderson_rubin import STRONG, anderson_rubin
from simlab.inference.moment_tests import score_statistic, weakness_notes
from simlab.numerics.two_stage import TwoStage

WithInstruments = Literal["wald", "auto", "jackknife", "anderson-rubin"]


def add_diagnostics(fit: TwoStage, estimate: Estimate) -> None:
    """Add the first stages' strength and, if it can be had, Hansen's test."""
    if not fit.endogenous:
        return
    strengths = {f"first_stage[{fit.names[k]}]": _strength(fit, k) for k in fit.endogenous}
    weakest = min(strengths.values())
    estimate.statistics = {**estimate.statistics, **strengths, "weakest_first_stage": weakest}
    estimate.notes = [*estimate.notes, *weakness_notes(weakest)]
    parts = _parts(fit, null_space(_unit(fit.reduced).T), fit.residuals)
    if len(parts) > parts.shape[1] > 0:
        statistic = score_statistic(parts)
        estimate.statistics = {**estimate.statistics, "chi2_overidentification": statistic}
        p = float(chdtrc(parts.shape[1], statistic))
        estimate.p_values = {**estimate.p_values, "overidentification": p}


def _strength(fit: TwoStage, k: int) -> float:
    """Sanderson and Windmeijer's F: for what the instruments explain of this regressor alone.


    It is robust, unless there are too few clusters for that.
    """
    others = _unit(np.delete(fit.reduced, k, axis=1))
    spare = null_space(others.T) if others.size else np.eye(len(fit.reduced))
    gaps, unexplained = fit.reduced[:, k] @ spare, fit.x - fit.basis @ fit.reduced
    weights = np.linalg.lstsq(np.delete(fit.reduced, k, axis=1), fit.reduced[:, k])[0]
    errors = unexplained @ np.insert(-weights, k, 1)
    if errors @ errors < 1e-20 * (gaps @ gaps):
        return math.inf
    parts = _parts(fit, spare, errors)
    few = len(parts) <= len(gaps) + 1
    covariance = errors.var() * np.eye(len(gaps)) if few else parts.T @ parts
    return float(gaps @ np.linalg.lstsq(covariance, gaps)[0] / len(gaps))


def _parts(fit: TwoStage, directions: np.ndarray, errors: np.ndarray) -> np.ndarray:
    if not directions.size:
        return np.empty((0, 0))
    return fit.sums(fit.basis @ directions * errors[:, None])


def _unit(columns: np.ndarray) -> np.ndarray:
    return columns / np.linalg.norm(columns, axis=0)


def needs_anderson_rubin(estimate: Estimate, inference: str) -> bool:
    """Whether those intervals are asked for, or the instruments are too weak for others."""
    strength = estimate.statistics.get("weakest_first_stage", math.inf)
    return inference == "anderson-rubin" or (inference == "auto" and strength < STRONG)


def add_anderson_rubin(estimate: Estimate, fit: TwoStage, residual_df: float) -> None:
    """Give a fit those intervals. Its other parameters get Student's."""
    assert estimate._errors
    df = len(fit.influence) - 1
    curves = anderson_rubin(fit, residual_df, df)
    errors = replace(estimate._errors, df=df)
    estimate._set_uncertainty(Uncertainty("anderson-rubin", errors, curves))
