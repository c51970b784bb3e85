"""Gathers a calibration's checks and refits into one assessment of the user's fit."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from dgp.errors import listing
from simlab.analysis.run import Run
from simlab.calibration import checks, resampling
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.store.assessment import Assessment, Check, Parameter
from simlab.store.records import PARAMETER


def assess(
    estimate: Estimate,
    model: Plan | None,
    resamples: Plan,
    simulated: Mapping[str, np.ndarray],
    resampled: Mapping[str, np.ndarray],
    n_resamples: int,
    compared: Mapping[str, tuple[float, float]],
) -> Assessment:
    """Judge the fit's standard errors and its other checks. The advice is left empty.

    model, resamples: the plans that drew the model's samples, if it has any, and the resamples
    simulated, resampled: each parameter's estimates in those two kinds of sample
    n_resamples: how many resamples were drawn, whether or not they could be fitted
    compared: each other check's statistic and p-value
    """
    level = checks.level_for(len(compared))
    results = list(_check_of_errors(estimate, model, resamples, simulated, resampled, level))
    for name, (statistic, p_value) in compared.items():
        results.append(
            Check(
                check=name,
                observed=statistic,
                p_value=p_value,
                passed=p_value > level,
                finding=checks.FINDINGS[name],
            )
        )

    parameters = [
        Parameter(
            name=name,
            in_samples=_name_in_samples(name, model, resamples),
            estimate=estimate.params[name],
            std_error=estimate.std_errors.get(name, math.nan),
            resampled_error=_spread(resampled, name),
        )
        for name in estimate._identified()
    ]
    notes = list(model.notes) if model else []
    notes += _caveats(estimate, model, resamples)

    return Assessment(
        has_model=model is not None,
        drawn=_resampled_units(resamples),
        n_resamples=n_resamples,
        n_refitted=max(map(len, resampled.values()), default=0),
        parameters=parameters,
        checks=results,
        lead=[model.undetectable_note] if model and model.undetectable_note else [],
        notes=notes,
        advice="",
        command="",
    )


def estimates_in(run: Run) -> dict[str, np.ndarray]:
    """Return each parameter's usable estimates, from the first estimator in the first cell."""
    series = run._cell_fits(0)[run._labels[0]]
    estimates = {}
    for name, quantity in series.quantities(PARAMETER).items():
        values = quantity.value[series.used]
        estimates[name] = values[np.isfinite(values)]
    return estimates


def _check_of_errors(
    estimate: Estimate,
    model: Plan | None,
    resamples: Plan,
    simulated: Mapping[str, np.ndarray],
    resampled: Mapping[str, np.ndarray],
    level: float,
) -> Iterator[Check]:
    """Yield the check of the slopes' standard errors, unless none of them can be judged."""
    plan = model or resamples
    std_errors = {name: estimate.std_errors.get(name, math.nan) for name in estimate._identified()}
    # Errors that are as small in the model's own samples show in its coverage, not in this check.
    expected = {
        name: max(std_errors[name], _spread(simulated, plan.name_in_samples(name)))
        for name in plan.slopes
        if std_errors.get(name, math.nan) > 0
    }
    n_drawn = resampling.n_drawn(resamples)
    effective_firms = model.effective_firms if model else {}
    firms = {name: min(effective_firms.get(name, n_drawn), n_drawn) for name in expected}

    worst = resampling.judge_errors(resampled, expected, firms)
    if worst is None:
        return
    spread = _spread(resampled, worst.slope)
    std_error = std_errors[worst.slope]
    finding = (
        f"The standard errors are too small. Resampling {_resampled_units(resamples)} gives "
        f"{worst.slope} an error of {spread:.2g}, which is {spread / std_error:.1f} times the "
        f"fit's {std_error:.2g}."
    )
    yield Check(
        check=resampling.CHECK_NAME,
        observed=worst.ratio,
        p_value=worst.p_value,
        passed=worst.passes(level),
        finding=finding,
    )


def _name_in_samples(name: str, model: Plan | None, resamples: Plan) -> str:
    """A parameter's name in the run, or an empty name if the run's samples say nothing of it."""
    if model and model.undetectable_note and name not in model.slopes:  # they have no inefficiency
        return ""
    return (model or resamples).name_in_samples(name)


def _resampled_units(resamples: Plan) -> str:
    """Name what is resampled, as in "the 247 values of FARM"."""
    count = resampling.n_drawn(resamples)
    column = resamples.settings.get("by")
    return f"the {count:,} values of {column}" if column else f"the {count:,} rows"


def _spread(estimates: Mapping[str, np.ndarray], name: str) -> float:
    """The SD of a parameter's estimates, or NaN if there are fewer than two."""
    if len(estimates.get(name, ())) < 2:
        return math.nan
    return float(estimates[name].std(ddof=1))


def _caveats(estimate: Estimate, model: Plan | None, resamples: Plan) -> Iterator[str]:
    """Say what limits the calibration: no column of firms, or a fit on a boundary."""
    if not resamples.settings.get("by"):
        yield (
            "No column of firms was named, so each row was taken as a firm of its own. If firms "
            "repeat, name that column: dependence within firms is the usual reason for errors "
            "that are too small."
        )
    if model is None or estimate.status != "boundary":
        return
    if model.undetectable_note:
        yield (
            "The model's samples have no inefficiency, so they are used to judge only the slopes. "
            "To see how often real inefficiency would be missed, add sigma_u to a [grid] in the "
            "study file."
        )
        return

    yield "Your fit is on a boundary, so boundary fits are to be expected in its samples."
    # A small value without an error is at a limit such as 0. A large one may have run away.
    arbitrary = [
        name
        for name, value in estimate.params.items()
        if abs(value) > 1 and math.isnan(estimate.std_errors[name])
    ]
    if arbitrary:
        yield f"Your fit has no SE for {listing(arbitrary)}, so the truth taken may be arbitrary."
