"""Intervals that hold where Wald's fail, and that agree with the tests on the boundary.

They come from the averaged likelihood or from profiles. They are then widened to hold what any
other fit that the data do not reject allows: a fit with some part absent, or a rival maximum.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import chdtrc, ndtri

from simlab.estimate import curves
from simlab.estimate.errors import POSITIVE, Errors, Interval
from simlab.estimate.uncertainty import IntervalAtLevel, Uncertainty, critical
from simlab.inference.covariance import ROBUST, Kind
from simlab.inference.profile import Profile, profiles, stretches_of
from simlab.likelihood.averaging import Average
from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.edges import Solution
from simlab.likelihood.profiler import Profiler
from simlab.likelihood.ratio_tests import AbsenceTest, groups_for

Inference = Literal["wald", "auto", "averaged", "profile"]

# No level of interval is so high that it would have to hold a null with a smaller p-value.
PLAINLY_REJECTED = 1e-6
# An average interpolates between its nodes, and fewer than this would show no curvature.
FEWEST_NODES = 3
# A tail's share is kept below a half, at which its normal quantile, a divisor, would be 0.
LARGEST_TAIL = 0.49


def errors_of(model: LikelihoodModel, solution: Solution, kind: Kind) -> Errors:
    """The errors at a solution, by this kind of covariance.

    Those of the parameters on an edge are withheld, since the usual theory fails there.
    """
    errors = model.errors_at(solution, kind)
    if kind == "cluster-jackknife":
        # Only slopes get the jackknife: along a vague parameter, a cluster's share of the
        # information is mere noise.
        is_slope = [model.roles.get(name) == "slope" for name in errors.names]
        clustered = model.errors_at(solution, "cluster")
        errors = replace(errors, root=np.where(is_slope, errors.root, clustered.root))
    return errors.without(name for edge in solution.edges for name in edge.withheld)


def average_of(model: LikelihoodModel, solution: Solution, kind: Kind) -> Average | None:
    """The model's averaged likelihood.

    It is None if the likelihood is not one to average, or if too few of its slices have a maximum.
    """
    slices = model.slices(solution)
    if not slices:
        return None
    average = Average(slices.model_at, slices.near, slices.power, kind, model.clusters_for(kind))
    return average if len(average.nodes) >= FEWEST_NODES else None


def profiled_uncertainty(
    model: LikelihoodModel,
    solution: Solution,
    params: Mapping[str, float],
    errors: Errors,
    kind: Kind,
    profile_all: bool,
) -> Uncertainty:
    """Profile the irregular parameters and those without an error, or all if ``profile_all``.

    The intervals stay Wald's if the search did not converge, or the model has no profiles.
    """
    summit = model.summit(solution) if solution.maximum.converged else None
    if summit and errors.are_all_unknown():
        # The scores usually give errors where the Hessian does not.
        kind = "bhhh"
        errors = errors_of(model, solution, kind)

    unidentified = [name for name in model.names if math.isnan(params[name])]
    root = np.where(np.isin(errors.names, unidentified), math.nan, errors.root)
    errors = replace(errors, root=root, df=min(errors.df, model.residual_df))
    if not summit:
        return Uncertainty("wald", errors)

    names = model.names
    if not profile_all:
        without_errors = [name for name, size in errors.std_errors().items() if math.isnan(size)]
        names = model.names_to_profile(without_errors)
    names = [name for name in names if name not in unidentified]

    likelihood_errors = errors
    groups = None
    if kind in ROBUST:
        likelihood_errors = errors_of(model, solution, "hessian")
        logliks, _ = model.contributions(summit.centre)
        groups = groups_for(model, kind, len(logliks))

    profiler = Profiler(
        summit, errors.ordered(model.names), likelihood_errors.ordered(model.names), groups
    )
    stretches = stretches_of(profiler.errors, profiler.likelihood_errors)
    return Uncertainty("profile", errors, profiles(summit, names, stretches), profiler=profiler)


def agreeing_with_tests(
    tests: Sequence[AbsenceTest],
    uncertainty: Uncertainty,
    model: LikelihoodModel,
    params: Mapping[str, float],
    kind: Kind,
) -> Uncertainty:
    """Make a scale's interval reach 0 just where its test does not reject that.

    Where a reported test does not reject, each interval also holds what its null allows.
    """
    tested_scales = {test.zeros[0] for test in tests if len(test.zeros) == 1}
    for name in tested_scales:
        p_value = max(test.p_value() for test in tests if test.zeros == [name])
        curve = uncertainty.curves.get(name)
        if isinstance(curve, Profile) and p_value > PLAINLY_REJECTED:
            new_curves = dict(uncertainty.curves)
            new_curves[name] = curve.with_test_of_zero(p_value)
            uncertainty = replace(uncertainty, curves=new_curves)

    reported_nulls = [list(absent) for absent in model.null_tests.values()]
    for test in tests:
        if list(test.absent) in reported_nulls and test.p_value() > PLAINLY_REJECTED:
            uncertainty = _widened_for_null(test, uncertainty, model, params, kind)
    return uncertainty


def widened_for_rivals(
    uncertainty: Uncertainty, model: LikelihoodModel, solution: Solution, kind: Kind
) -> Uncertainty:
    """Add to each profile what the rival maxima allow, since no profile crosses a valley."""
    stretches = {
        name: curve.stretch
        for name, curve in uncertainty.curves.items()
        if isinstance(curve, Profile)
    }
    new_curves = dict(uncertainty.curves)
    null_fits = list(uncertainty.null_fits)
    for rival in solution.rivals:
        ratio = 2 * (solution.loglik - rival.loglik)
        rival_params = model.values_at(rival)
        errors = errors_of(model, rival, kind)
        std_errors = errors.std_errors()

        for name, stretch in stretches.items():
            value = rival_params[name]
            error = float(np.nan_to_num(std_errors[name]))
            in_logs = errors.limits.get(name) == POSITIVE
            new_curves[name] = _WidenedCurve(
                new_curves[name],
                p_value=float(chdtrc(1, ratio / stretch**2)),
                df=errors.df,
                value=value,
                error=error / value if in_logs else error,
                in_logs=in_logs,
            )
        null_fits.append((float(chdtrc(1, ratio)), rival_params))
    return replace(uncertainty, curves=new_curves, null_fits=null_fits)


def _widened_for_null(
    test: AbsenceTest,
    uncertainty: Uncertainty,
    model: LikelihoodModel,
    params: Mapping[str, float],
    kind: Kind,
) -> Uncertainty:
    """Add to each interval what the fit under a test's null allows."""
    p_value = test.p_value()
    absent = frozenset(test.absent)
    maximum = model.without(absent, test.null.point)
    null = Solution(maximum, absent, model.edges(maximum, absent))
    null_params = model.values_at(null)
    errors = errors_of(model, null, kind if kind in ROBUST else "hessian")
    std_errors = errors.std_errors()

    # As in least squares, the null's scales and errors allow for the slopes' degrees of freedom.
    residual_df = max(model.n_obs - model.n_coefficients, 1)
    inflation = math.sqrt(model.n_obs / residual_df)
    df = min(residual_df, errors.df)

    new_curves = dict(uncertainty.curves)
    for name, curve in uncertainty.curves.items():
        if len(test.zeros) > 1 and name in test.zeros:  # its interval follows its own test
            continue
        value = null_params[name]
        error = inflation * std_errors[name]
        if math.isnan(value):  # a term has no effect on a part that may be absent
            if model.roles[name] == "effect" and not math.isnan(params[name]):
                new_curves[name] = functools.partial(curves.holding, curve, [(p_value, 0.0)])
        elif errors.limits.get(name) == POSITIVE and error > 0:
            new_curves[name] = _WidenedCurve(
                curve, p_value, df, inflation * value, error / value, in_logs=True
            )
        else:
            new_curves[name] = _WidenedCurve(
                curve, p_value, df, value, np.nan_to_num(error), in_logs=False
            )

    null_fits = [*uncertainty.null_fits, (p_value, null_params)]
    return replace(uncertainty, curves=new_curves, null_fits=null_fits)


@dataclass(frozen=True)
class _WidenedCurve:
    """A parameter's curve, widened to the values that another fit allows.

    That fit counts only at the levels at which its ``p_value`` does not reject it. It puts the
    parameter at ``value``, with this ``error``. If ``in_logs``, that is the error of the log.
    """

    curve: IntervalAtLevel
    p_value: float
    df: float
    value: float
    error: float
    in_logs: bool

    def __call__(self, level: float) -> Interval:
        low, high = self.curve(level)
        if self.p_value <= 1 - level:
            return low, high

        # Moving to the other fit uses up a share of the distance that the level allows. The
        # parameter may then move by what is left, at a right angle.
        share_used = ndtri(min(self.p_value, 0.5)) / ndtri(min(1 - level, LARGEST_TAIL))
        share_left = math.sqrt(max(1 - share_used**2, 0))
        offsets = critical(level, self.df) * self.error * share_left * np.array([-1, 1])
        if self.in_logs:
            other_low, other_high = self.value * np.exp(offsets)
        else:
            other_low, other_high = self.value + offsets
        return min(low, other_low), max(high, other_high)
