"""How strong and how valid the instruments of a two-stage fit are.

A fit's ``basis`` holds its instruments as orthonormal columns, and ``first_stage`` the coefficients
of each regressor on those. A *direction* here is a combination of the columns of that basis.
"""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc

from simlab.estimate import Estimate
from simlab.estimate.uncertainty import Uncertainty
from simlab.inference.anderson_rubin import STRONG_FIRST_STAGE, anderson_rubin
from simlab.inference.moment_tests import score_statistic, weakness_notes
from simlab.numerics.two_stage import TwoStage

# The values of the option ``inference``, for an estimator that has instruments.
WithInstruments = Literal["wald", "auto", "jackknife", "anderson-rubin"]

# A first stage is exact, but for rounding, if its unexplained sum of squares is below this share
# of the explained one.
_EXACT_FIT = 1e-20


def add_diagnostics(fit: TwoStage, estimate: Estimate) -> None:
    """Add the first stages' strength and, if it can be had, Hansen's test."""
    if not fit.endogenous:
        return
    strengths = {
        f"first_stage[{fit.names[k]}]": _first_stage_statistic(fit, k) for k in fit.endogenous
    }
    weakest = min(strengths.values())
    estimate.statistics = {**estimate.statistics, **strengths, "weakest_first_stage": weakest}
    estimate.notes = [*estimate.notes, *weakness_notes(weakest)]
    _add_overidentification_test(fit, estimate)


def _add_overidentification_test(fit: TwoStage, estimate: Estimate) -> None:
    """Add Hansen's test, if there are spare instruments and more clusters than those."""
    spare_directions = null_space(_unit_columns(fit.first_stage).T)
    moments = _cluster_moments(fit, spare_directions, fit.residuals)
    n_clusters, df = moments.shape
    if n_clusters > df > 0:
        statistic = score_statistic(moments)
        p_value = float(chdtrc(df, statistic))
        estimate.statistics = {**estimate.statistics, "chi2_overidentification": statistic}
        estimate.p_values = {**estimate.p_values, "overidentification": p_value}


def _first_stage_statistic(fit: TwoStage, k: int) -> float:
    """Sanderson and Windmeijer's F, for what the instruments explain of regressor k alone.

    It is robust, unless there are too few clusters for that.
    """
    reduced_regressor = fit.first_stage[:, k]
    reduced_others = np.delete(fit.first_stage, k, axis=1)
    if reduced_others.size:
        spare_directions = null_space(_unit_columns(reduced_others).T)
    else:
        spare_directions = np.eye(len(fit.first_stage))
    explained = reduced_regressor @ spare_directions
    df = len(explained)

    # The errors are those of the first stage of this regressor, net of the other regressors.
    first_stage_residuals = fit.x - fit.basis @ fit.first_stage
    coefficients_on_others = np.linalg.lstsq(reduced_others, reduced_regressor)[0]
    errors = first_stage_residuals @ np.insert(-coefficients_on_others, k, 1)
    if errors @ errors < _EXACT_FIT * (explained @ explained):
        return math.inf

    moments = _cluster_moments(fit, spare_directions, errors)
    has_few_clusters = len(moments) <= df + 1
    covariance = errors.var() * np.eye(df) if has_few_clusters else moments.T @ moments
    return float(explained @ np.linalg.lstsq(covariance, explained)[0] / df)


def _cluster_moments(fit: TwoStage, directions: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each cluster's sum of the errors times the instruments, with a column for each direction."""
    if not directions.size:
        return np.empty((0, 0))
    return fit.sums(fit.basis @ directions * errors[:, None])


def _unit_columns(columns: np.ndarray) -> np.ndarray:
    return columns / np.linalg.norm(columns, axis=0)


def needs_anderson_rubin(estimate: Estimate, inference: str) -> bool:
    """Whether Anderson-Rubin intervals are asked for, or ``auto`` meets weak instruments."""
    if inference == "auto":
        return estimate.statistics.get("weakest_first_stage", math.inf) < STRONG_FIRST_STAGE
    return inference == "anderson-rubin"


def add_anderson_rubin(estimate: Estimate, fit: TwoStage, residual_df: float) -> None:
    """Give Anderson-Rubin intervals to the coefficients that need them, and Student's to others."""
    assert estimate._errors
    df = len(fit.influence) - 1
    curves = anderson_rubin(fit, residual_df, df)
    errors = replace(estimate._errors, df=df)
    estimate._set_uncertainty(Uncertainty("anderson-rubin", errors, curves))
