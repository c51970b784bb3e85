"""What a comparison of models says: which to use, what a wrong choice costs, and what holds."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from simlab.analysis.model_choice import (
    DECISIVE_BIC,
    DOUBT,
    FEWEST_SAMPLES,
    LEVEL,
    criterion,
    p_values,
)
from simlab.analysis.run import Run
from simlab.report.custom_tables import named_tables
from simlab.report.digits import MISSING, plain, with_error
from simlab.report.document import Section, Table
from simlab.report.shared_conclusions import common_ground, joined
from simlab.store.comparison import Comparison

# Two models whose BICs are this close are tied (Kass and Raftery 1995).
SAME_BIC = 2
# Two errors in efficiency are tied within this many Monte Carlo errors, or this distance.
ERRORS, SAME_COST = 3, 0.005

Judged = dict[str, tuple[float, bool]]


def opening(run: Run, comparison: Comparison) -> tuple[list[str], list[Section]]:
    """The answer, and the sections that show it."""
    judged = p_values(run, comparison)
    standing = [label for label, (_, is_out) in judged.items() if not is_out]
    only_ranked = [label for label in comparison.fits if label not in set(run.fits["estimator"])]
    answer = []
    if len(comparison.fits) - len(only_ranked) > 1:
        answer = _choice(comparison, judged, standing)
    answer += [_of_ranks_alone(comparison, label) for label in only_ranked]
    answer += _safest(run, standing, _eligible(judged))
    left = [label for label in comparison.fits if label in standing or label not in judged]
    if len(left) < 2:
        answer += common_ground(comparison, list(comparison.fits), "every model, ruled out or not,")
    elif len(left) < len(comparison.fits):
        answer += common_ground(comparison, left, "every model that is not ruled out")
    else:
        answer += common_ground(comparison, left, "every model")
    notes = {label: fit.notes for label, fit in comparison.fits.items() if fit.notes}
    return answer, [
        Section(
            "The fits to your data", tables=[_overview(comparison, judged), *_details(comparison)]
        ),
        Section("What each choice costs", tables=named_tables(run)),
        Section("Notes on the fits", grouped=notes),
    ]


def _choice(comparison: Comparison, judged: Judged, standing: list[str]) -> list[str]:
    out = [label for label in judged if label not in standing]
    if all(math.isnan(p) for p, _ in judged.values()):
        return [f"No model can be judged yet. Run at least {FEWEST_SAMPLES + 1} replications."]
    if len(judged) == 1:
        result = "A rival fits better than it could if that were true, which rules it out."
        if not out:
            result = "No rival rules it out. To check it alone, use simlab calibrate."
        only = next(iter(judged))
        return [f"Only {only} can be judged, as simlab cannot simulate the others. {result}"]
    if not standing:
        return [
            "Your data rule out every one of these models: each has a rival that fits better than "
            "it could if it were true. So none is recommended. To learn what they miss, use simlab "
            "calibrate."
        ]
    ruled_out = f" They rule out {joined(out)}." if out else ""
    eligible = _eligible(judged)
    if len(standing) > 1:
        lowest = _lowest_bic(comparison, eligible)
        text = f"It is a tie: your data cannot tell {joined(standing)} apart.{ruled_out}{lowest}"
    elif eligible:
        text = f"Your data favour {standing[0]}.{ruled_out}"
    else:
        text = f"Only {standing[0]} is not ruled out, but it is not shown to fit.{ruled_out}"
    if doubtful := [label for label in standing if judged[label][0] <= DOUBT]:
        return [text, f"There is some evidence against {joined(doubtful)}, but not enough."]
    return [text]


def _of_ranks_alone(comparison: Comparison, label: str) -> str:
    text = f"{label} has no formula or likelihood, so only its scores are compared."
    correlations = [
        f"{value:.2f} with {other}"
        for other, value in comparison.agreement.get(label, {}).items()
        if other != label and not math.isnan(value)
    ]
    if correlations:
        text += f" Their rank correlation is {joined(correlations)}."
    return text


def _eligible(judged: Judged) -> list[str]:
    """The models that may be preferred: they were judged, and stand."""
    return [label for label, (p, is_out) in judged.items() if not (is_out or math.isnan(p))]


def _lowest_bic(comparison: Comparison, labels: list[str]) -> str:
    values = {label: criterion(comparison.fits[label], "bic") for label in labels}
    known = {label: value for label, value in values.items() if not math.isnan(value)}
    if len(known) < 2:
        return ""
    best = [label for label, value in known.items() if value < min(known.values()) + SAME_BIC]
    if len(best) > 1:
        return f" By BIC, {joined(best)} fit equally well for their size."
    return f" Of {joined(list(known))}, the best fit for its size (the lowest BIC) is {best[0]}."


def _safest(run: Run, standing: list[str], eligible: list[str]) -> list[str]:
    """What a wrong choice costs, as the error in a row's efficiency."""
    rows = run.units[run.units["column"] == "efficiency"].dropna(subset="rmse")
    if "dgp" not in rows or rows["estimator"].nunique() < 2:
        return []
    possible = rows[rows["dgp"].isin(standing)]
    if not possible["estimator"].isin(eligible).any():
        return []
    worst = possible.loc[possible.groupby("estimator")["rmse"].idxmax()].sort_values("rmse")
    candidates, last = worst[worst["estimator"].isin(eligible)], worst.iloc[-1]
    best = candidates.iloc[0]
    margins = np.fmax(ERRORS * np.hypot(candidates["rmse_mcse"], best["rmse_mcse"]), SAME_COST)
    safest = list(candidates["estimator"][candidates["rmse"] <= best["rmse"] + margins])
    error = f"a firm's efficiency by about {best['rmse']:.2f}, on a scale of 0 to 1"
    if possible["dgp"].nunique() == 1:
        text = f"If {best['dgp']} is true, {best['estimator']} misses {error}."
    elif len(safest) > 1:
        text = f"It is equally safe to use {joined(sorted(safest))}. At worst they miss {error}."
    else:
        text = f"The safest is {best['estimator']}. At worst it misses {error}."
    if last["estimator"] not in safest and last["rmse"] > best["rmse"] + SAME_COST:
        text += f" Choosing {last['estimator']} instead could raise that to {last['rmse']:.2f}."
    return [text]


def _overview(comparison: Comparison, judged: Judged) -> Table:
    heading = ["model", "log-likelihood", "AIC", "BIC", "mean efficiency", "p-value", "verdict"]
    numbers, rows = [], []
    for label, fit in comparison.fits.items():
        p, is_out = judged.get(label, (math.nan, False))
        values = [math.nan if fit.loglik is None else fit.loglik]
        values += [criterion(fit, "aic"), criterion(fit, "bic")]
        values += [fit.statistics.get("mean_efficiency", math.nan), p]
        verdict = "not judged" if math.isnan(p) else "ruled out" if is_out else "stands"
        texts = (
            f"{v:,.{d}f}" if not math.isnan(v) else MISSING
            for v, d in zip(values, (1, 1, 1, 2, 3), strict=True)
        )
        numbers.append([label, *values, verdict])
        rows.append([label, *texts, verdict])
    note = (
        "Lower AIC and BIC are better. A fit that leaves out rows or removes the firms' means has "
        "neither. The p-value is the share of a model's own samples on which its rivals did as "
        "well, beside it, as they do on your data; a small one is extrapolated. A model is ruled "
        f"out if p is at most {LEVEL:g}, or if a rival with a higher likelihood has a BIC that is "
        f"more than {DECISIVE_BIC} lower."
    )
    return Table(
        "models", "The models", heading, rows, 1, pd.DataFrame(numbers, columns=heading), [note]
    )


def _details(comparison: Comparison) -> Iterator[Table]:
    fits = comparison.fits
    found = [
        (label, name, value, fit.std_errors.get(name, math.nan), *fit.intervals[name])
        for label, fit in fits.items()
        for name, value in fit.params.items()
    ]
    frame = pd.DataFrame(
        found, columns=["fit", "parameter", "estimate", "std_error", "lower", "upper"]
    )
    texts = {(label, name): with_error(value, error, 2) for label, name, value, error, *_ in found}
    rows = [
        [n, *(texts.get((label, n), "") for label in fits)] for n in frame["parameter"].unique()
    ]
    note = "Standard errors are in parentheses."
    yield Table("estimates", "Estimates", ["parameter", *fits], rows, 1, frame, [note])
    if len(agreement := pd.DataFrame(comparison.agreement)) > 1:
        rows = [
            [str(label), *(plain(round(v, 2)) for v in row)] for label, row in agreement.iterrows()
        ]
        title, numbers = (
            "Rank correlations of the efficiencies",
            agreement.reset_index(names="model"),
        )
        yield Table("agreement", title, ["model", *agreement], rows, 1, numbers)
