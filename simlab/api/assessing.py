"""Judges a calibration's checks together."""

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
    """Given the estimates in the model's samples and the resamples. It has no command yet."""
    names = list(estimate._identified())
    in_samples = {name: (model or resamples).name_in_samples(name) for name in names}
    errors = {name: estimate.std_errors.get(name, math.nan) for name in names}
    # Errors that are as small in the model's own samples show in its coverage, not in this check.
    expected = {
        name: max(errors[name], _spread(simulated, in_samples[name]))
        for name in (model or resamples).slopes
        if errors.get(name, math.nan) > 0
    }
    count, by = resampling.n_drawn(resamples), resamples.settings.get("by")
    drawn = f"the {count:,} values of {by}" if by else f"the {count:,} rows"
    known = model.effective_firms if model else {}
    firms = {name: min(known.get(name, count), count) for name in expected}
    judged = resampling.judge_errors(resampled, expected, firms)
    level = checks.level_for(len(compared))
    found = [
        Check(
            check=name, observed=value, p_value=p, passed=p > level, finding=checks.FINDINGS[name]
        )
        for name, (value, p) in compared.items()
    ]
    if judged:
        worst, ratio, p = judged
        spread = _spread(resampled, worst)
        finding = (
            f"The standard errors are too small. Resampling {drawn} gives {worst} an error of "
            f"{spread:.2g}, which is {spread / errors[worst]:.1f} times the fit's "
            f"{errors[worst]:.2g}."
        )
        passed = resampling.are_large_enough(ratio, p, level)
        found.insert(
            0,
            Check(
                check=resampling.ERRORS, observed=ratio, p_value=p, passed=passed, finding=finding
            ),
        )
    parameters = [
        Parameter(
            name=name,
            in_samples=""
            if model and model.unseen and name not in model.slopes
            else in_samples[name],
            estimate=estimate.params[name],
            std_error=errors[name],
            resampled_error=_spread(resampled, name),
        )
        for name in names
    ]
    return Assessment(
        has_model=model is not None,
        drawn=drawn,
        n_resamples=n_resamples,
        n_refitted=max(map(len, resampled.values()), default=0),
        parameters=parameters,
        checks=found,
        lead=[model.unseen] if model and model.unseen else [],
        notes=[*(model.notes if model else ()), *_caveats(estimate, model, by)],
        advice="",
        command="",
    )


def estimates_in(run: Run) -> dict[str, np.ndarray]:
    """Each parameter's usable estimates."""
    series = run._cell_fits(0)[run._labels[0]]
    values = {name: q.value[series.used] for name, q in series.quantities(PARAMETER).items()}
    return {name: found[np.isfinite(found)] for name, found in values.items()}


def _spread(estimates: Mapping[str, np.ndarray], name: str) -> float:
    return float(estimates[name].std(ddof=1)) if len(estimates.get(name, ())) > 1 else math.nan


def _caveats(estimate: Estimate, model: Plan | None, by: str | None) -> Iterator[str]:
    if not by:
        yield (
            "No column of firms was named, so each row was taken as a firm of its own. If firms "
            "repeat, name that column: dependence within firms is the usual reason for errors "
            "that are too small."
        )
    if model is None or estimate.status != "boundary":
        return
    if model.unseen:
        yield (
            "The model's samples have no inefficiency, so they are used to judge only the slopes. "
            "To see how often real inefficiency would be missed, add sigma_u to a [grid] in the "
            "study file."
        )
        return
    yield "Your fit is on a boundary, so boundary fits are to be expected in its samples."
    errors = estimate.std_errors
    if vague := [n for n, v in estimate.params.items() if abs(v) > 1 and math.isnan(errors[n])]:
        yield f"Your fit has no SE for {listing(vague)}, so the truth taken may be arbitrary."
