"""Intervals that hold where Wald's fail, and that agree with the tests on the boundary."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.special import chdtrc, ndtri

from simlab.estimate import curves
from simlab.estimate.errors import POSITIVE, Errors, Interval
from simlab.estimate.uncertainty import Curve, Uncertainty, critical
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


def errors_of(model: LikelihoodModel, solution: Solution, kind: Kind) -> Errors:
    """Those of the parameters on an edge are withheld, since the usual theory fails there."""
    errors = model.errors_at(solution, kind)
    if kind == "cluster-jackknife":
        # Only slopes: along a vague parameter, a cluster's share of the information is mere noise.
        is_slope = [model.roles.get(name) == "slope" for name in errors.names]
        plain = model.errors_at(solution, "cluster")
        errors = replace(errors, root=np.where(is_slope, errors.root, plain.root))
    return errors.without(name for edge in solution.edges for name in edge.withheld)


def average_of(model: LikelihoodModel, solution: Solution, kind: Kind) -> Average | None:
    """None, if the likelihood is not one to average, or too few of its slices have a maximum."""
    if not (slices := model.slices(solution)):
        return None
    average = Average(slices.model_at, slices.near, slices.power, kind, model.clusters_for(kind))
    return average if len(average.nodes) >= 3 else None


def profiled(
    model: LikelihoodModel,
    solution: Solution,
    params: Mapping[str, float],
    errors: Errors,
    kind: Kind,
    everything: bool,
) -> Uncertainty:
    """Profiles for the irregular parameters, for any without an error, or for ``everything``."""
    summit = model.summit(solution) if solution.maximum.converged else None
    if summit and np.isnan(errors.root).all():
        # The scores usually give errors where the Hessian does not.
        errors, kind = errors_of(model, solution, "bhhh"), "bhhh"
    lost = [name for name in model.names if math.isnan(params[name])]
    root = np.where(np.isin(errors.names, lost), math.nan, errors.root)
    errors = replace(errors, root=root, df=min(errors.df, model.residual_df))
    if not summit:
        return Uncertainty("wald", errors)
    names = model.names
    if not everything:
        names = model.irregular([n for n, size in errors.std_errors().items() if math.isnan(size)])
    names = [name for name in names if name not in lost]
    usual, groups = errors, None
    if kind in ROBUST:
        usual = errors_of(model, solution, "hessian")
        groups = groups_for(model, kind, len(model.contributions(summit.centre)[0]))
    profiler = Profiler(summit, errors.ordered(model.names), usual.ordered(model.names), groups)
    stretches = stretches_of(profiler.errors, profiler.usual)
    return Uncertainty(
        "profile", errors, profiles(profiler.summit, names, stretches), profiler=profiler
    )


def agreeing_with(
    tests: Sequence[AbsenceTest],
    uncertainty: Uncertainty,
    model: LikelihoodModel,
    params: Mapping[str, float],
    kind: Kind,
) -> Uncertainty:
    """Make a scale's interval reach 0 just where its test does not reject that.

    Where a reported test does not reject, each interval also holds what its null allows.
    """
    for name in {test.zeros[0] for test in tests if len(test.zeros) == 1}:
        p = max(test.p_value() for test in tests if test.zeros == [name])
        curve = uncertainty.curves.get(name)
        if isinstance(curve, Profile) and p > PLAINLY_REJECTED:
            new = {name: curve.with_test_of_zero(p)}
            uncertainty = replace(uncertainty, curves={**uncertainty.curves, **new})
    reported = [list(absent) for absent in model.null_tests.values()]
    for test in tests:
        if list(test.absent) in reported and test.p_value() > PLAINLY_REJECTED:
            uncertainty = _holding_null(test, uncertainty, model, params, kind)
    return uncertainty


def holding_rivals(
    uncertainty: Uncertainty, model: LikelihoodModel, solution: Solution, kind: Kind
) -> Uncertainty:
    """No profile crosses a valley, so add what each other maximum that is not rejected allows."""
    stretches = {
        name: curve.stretch
        for name, curve in uncertainty.curves.items()
        if isinstance(curve, Profile)
    }
    widened, unrejected = dict(uncertainty.curves), list(uncertainty.null_fits)
    for rival in solution.rivals:
        ratio = 2 * (solution.loglik - rival.loglik)
        values, errors = model.values_at(rival), errors_of(model, rival, kind)
        sizes = errors.std_errors()
        for name, stretch in stretches.items():
            p = float(chdtrc(1, ratio / stretch**2))
            value, error = values[name], float(np.nan_to_num(sizes[name]))
            in_logs = errors.limits.get(name) == POSITIVE
            around = (value, error / value if in_logs else error, in_logs)
            widened[name] = functools.partial(_widened, widened[name], p, errors.df, *around)
        unrejected.append((float(chdtrc(1, ratio)), values))
    return replace(uncertainty, curves=widened, null_fits=unrejected)


def _holding_null(
    test: AbsenceTest,
    uncertainty: Uncertainty,
    model: LikelihoodModel,
    params: Mapping[str, float],
    kind: Kind,
) -> Uncertainty:
    p, absent = test.p_value(), frozenset(test.absent)
    maximum = model.without(absent, test.null.point)
    null = Solution(maximum, absent, model.edges(maximum, absent))
    values = model.values_at(null)
    errors = errors_of(model, null, kind if kind in ROBUST else "hessian")
    # As in least squares, the null's scales and errors allow for the slopes' degrees of freedom.
    df = max(model.n_obs - model.n_coefficients, 1)
    inflation, sizes = math.sqrt(model.n_obs / df), errors.std_errors()
    new: dict[str, Curve] = {}
    for name, curve in uncertainty.curves.items():
        if len(test.zeros) > 1 and name in test.zeros:  # its interval follows its own test
            continue
        value, error = values[name], inflation * sizes[name]
        is_positive = errors.limits.get(name) == POSITIVE
        if math.isnan(value):  # a term has no effect on a part that may be absent
            if model.roles[name] == "effect" and not math.isnan(params[name]):
                new[name] = functools.partial(curves.holding, curve, [(p, 0.0)])
        elif is_positive and error > 0:
            ends = (inflation * value, error / value, True)
            new[name] = functools.partial(_widened, curve, p, min(df, errors.df), *ends)
        else:
            ends = (value, np.nan_to_num(error), False)
            new[name] = functools.partial(_widened, curve, p, min(df, errors.df), *ends)
    null_fits = [*uncertainty.null_fits, (p, values)]
    return replace(uncertainty, curves={**uncertainty.curves, **new}, null_fits=null_fits)


def _widened(
    curve: Curve, p: float, df: float, value: float, error: float, in_logs: bool, level: float
) -> Interval:
    """Where the null is not rejected, add the values that its fit allows."""
    low, high = curve(level)
    if p <= 1 - level:
        return low, high
    used = ndtri(min(p, 0.5)) / ndtri(min(1 - level, 0.49))  # of the room that the test gives
    reach = critical(level, df) * error * math.sqrt(max(1 - used**2, 0)) * np.array([-1, 1])
    ends = value * np.exp(reach) if in_logs else value + reach
    return min(low, ends[0]), max(high, ends[1])
