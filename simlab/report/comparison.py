"""What a comparison of models says: which to use, what a wrong choice costs, and what holds.

Each model that simlab can draw samples from gets a p-value, which is NaN while there are too few
samples. Such a model is *standing* unless the data rule it out. It is *eligible*, and so may be
recommended, if it stands and its p-value is known.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from simlab.analysis.model_choice import (
    DECISIVE_BIC,
    FEWEST_SAMPLES,
    IN_DOUBT_P_VALUE,
    RULED_OUT_P_VALUE,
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
# Two RMSEs of efficiency are tied within this many Monte Carlo errors, which chance may explain.
TIED_WITHIN_ERRORS = 3
# They are also tied within this distance, which is half of the last digit that is printed.
SAME_COST = 0.005


class _Judgement(NamedTuple):
    p_value: float
    is_ruled_out: bool

    @property
    def verdict(self) -> str:
        if math.isnan(self.p_value):
            return "not judged"
        return "ruled out" if self.is_ruled_out else "stands"


_Judgements = dict[str, _Judgement]
_NOT_JUDGED = _Judgement(math.nan, is_ruled_out=False)


def opening(run: Run, comparison: Comparison) -> tuple[list[str], list[Section]]:
    """Return the sentences that answer the comparison, and the sections that show why."""
    judgements = {label: _Judgement(*pair) for label, pair in p_values(run, comparison).items()}
    refitted = set(run.fits["estimator"])
    only_ranked = [label for label in comparison.fits if label not in refitted]

    answer = []
    if len(comparison.fits) - len(only_ranked) > 1:
        answer += _choice_of_model(comparison, judgements)
    answer += [_only_ranked_sentence(comparison, label) for label in only_ranked]
    answer += _cost_of_wrong_choice(run, judgements)
    answer += _shared_conclusions(comparison, judgements)

    tables = [_models_table(comparison, judgements), _estimates_table(comparison)]
    if len(comparison.agreement) > 1:
        tables.append(_agreement_table(comparison))
    notes = {label: fit.notes for label, fit in comparison.fits.items() if fit.notes}
    return answer, [
        Section("The fits to your data", tables=tables),
        Section("What each choice costs", tables=named_tables(run)),
        Section("Notes on the fits", grouped=notes),
    ]


def _standing(judgements: _Judgements) -> list[str]:
    return [label for label, judgement in judgements.items() if not judgement.is_ruled_out]


def _eligible(judgements: _Judgements) -> list[str]:
    return [label for label in _standing(judgements) if not math.isnan(judgements[label].p_value)]


def _choice_of_model(comparison: Comparison, judgements: _Judgements) -> list[str]:
    """Say which models the data favour, and which they rule out."""
    standing = _standing(judgements)
    ruled_out = [label for label in judgements if label not in standing]

    if all(math.isnan(judgement.p_value) for judgement in judgements.values()):
        return [f"No model can be judged yet. Run at least {FEWEST_SAMPLES + 1} replications."]
    if len(judgements) == 1:
        [label] = judgements
        if ruled_out:
            result = "A rival fits better than it could if that were true, which rules it out."
        else:
            result = "No rival rules it out. To check it alone, use simlab calibrate."
        return [f"Only {label} can be judged, as simlab cannot simulate the others. {result}"]
    if not standing:
        return [
            "Your data rule out every one of these models: each has a rival that fits better than "
            "it could if it were true. So none is recommended. To learn what they miss, use simlab "
            "calibrate."
        ]

    eligible = _eligible(judgements)
    if len(standing) > 1:
        text = f"It is a tie: your data cannot tell {joined(standing)} apart."
    elif eligible:
        text = f"Your data favour {standing[0]}."
    else:
        text = f"Only {standing[0]} is not ruled out, but it is not shown to fit."
    if ruled_out:
        text += f" They rule out {joined(ruled_out)}."
    if tie_break := _lowest_bic_sentence(comparison, eligible):
        text += f" {tie_break}"

    if doubtful := [label for label in standing if judgements[label].p_value <= IN_DOUBT_P_VALUE]:
        return [text, f"There is some evidence against {joined(doubtful)}, but not enough."]
    return [text]


def _lowest_bic_sentence(comparison: Comparison, labels: list[str]) -> str:
    """Say which of these models has the lowest BIC, or nothing unless two of them have one."""
    bics = {label: criterion(comparison.fits[label], "bic") for label in labels}
    bics = {label: bic for label, bic in bics.items() if not math.isnan(bic)}
    if len(bics) < 2:
        return ""

    best = [label for label, bic in bics.items() if bic < min(bics.values()) + SAME_BIC]
    if len(best) > 1:
        return f"By BIC, {joined(best)} fit equally well for their size."
    return f"Of {joined(list(bics))}, the best fit for its size (the lowest BIC) is {best[0]}."


def _only_ranked_sentence(comparison: Comparison, label: str) -> str:
    text = f"{label} has no formula or likelihood, so only its scores are compared."
    correlations = [
        f"{correlation:.2f} with {other}"
        for other, correlation in comparison.agreement.get(label, {}).items()
        if other != label and not math.isnan(correlation)
    ]
    if correlations:
        text += f" Their rank correlation is {joined(correlations)}."
    return text


def _cost_of_wrong_choice(run: Run, judgements: _Judgements) -> list[str]:
    """Name the safest eligible model, and say how far it may miss a firm's efficiency.

    A model's worst case is its largest RMSE of efficiency, over the standing models as the truth.
    """
    rows = run.units[run.units["column"] == "efficiency"].dropna(subset="rmse")
    if "dgp" not in rows or rows["estimator"].nunique() < 2:
        return []
    eligible = _eligible(judgements)
    possible = rows[rows["dgp"].isin(_standing(judgements))]
    if not possible["estimator"].isin(eligible).any():
        return []

    worst_cases = possible.loc[possible.groupby("estimator")["rmse"].idxmax()].sort_values("rmse")
    candidates = worst_cases[worst_cases["estimator"].isin(eligible)]
    best = candidates.iloc[0]
    errors_of_gaps = np.hypot(candidates["rmse_mcse"], best["rmse_mcse"])
    margins = np.fmax(TIED_WITHIN_ERRORS * errors_of_gaps, SAME_COST)
    safest = list(candidates["estimator"][candidates["rmse"] <= best["rmse"] + margins])

    cost = f"a firm's efficiency by about {best['rmse']:.2f}, on a scale of 0 to 1"
    if possible["dgp"].nunique() == 1:
        text = f"If {best['dgp']} is true, {best['estimator']} misses {cost}."
    elif len(safest) > 1:
        text = f"It is equally safe to use {joined(sorted(safest))}. At worst they miss {cost}."
    else:
        text = f"The safest is {best['estimator']}. At worst it misses {cost}."

    worst = worst_cases.iloc[-1]
    if worst["estimator"] not in safest and worst["rmse"] > best["rmse"] + SAME_COST:
        text += f" Choosing {worst['estimator']} instead could raise that to {worst['rmse']:.2f}."
    return [text]


def _shared_conclusions(comparison: Comparison, judgements: _Judgements) -> Iterator[str]:
    """Say what the models that are not ruled out agree on, or all models if under two are left."""
    labels = list(comparison.fits)
    remaining = [label for label in labels if not judgements.get(label, _NOT_JUDGED).is_ruled_out]
    if len(remaining) < 2:
        return common_ground(comparison, labels, "every model, ruled out or not,")
    if len(remaining) < len(labels):
        return common_ground(comparison, remaining, "every model that is not ruled out")
    return common_ground(comparison, labels, "every model")


def _models_table(comparison: Comparison, judgements: _Judgements) -> Table:
    heading = ["model", "log-likelihood", "AIC", "BIC", "mean efficiency", "p-value", "verdict"]
    decimals = (1, 1, 1, 2, 3)
    records = []
    rows = []
    for label, fit in comparison.fits.items():
        judgement = judgements.get(label, _NOT_JUDGED)
        values = [
            math.nan if fit.loglik is None else fit.loglik,
            criterion(fit, "aic"),
            criterion(fit, "bic"),
            fit.statistics.get("mean_efficiency", math.nan),
            judgement.p_value,
        ]
        texts = [
            MISSING if math.isnan(value) else f"{value:,.{places}f}"
            for value, places in zip(values, decimals, strict=True)
        ]
        records.append([label, *values, judgement.verdict])
        rows.append([label, *texts, judgement.verdict])

    note = (
        "Lower AIC and BIC are better. A fit that leaves out rows or removes the firms' means has "
        "neither. The p-value is the share of a model's own samples on which its rivals did as "
        "well, beside it, as they do on your data; a small one is extrapolated. A model is ruled "
        f"out if p is at most {RULED_OUT_P_VALUE:g}, or if a rival with a higher likelihood "
        f"has a BIC that is more than {DECISIVE_BIC} lower."
    )
    numbers = pd.DataFrame(records, columns=heading)
    return Table("models", "The models", heading, rows, 1, numbers, [note])


def _estimates_table(comparison: Comparison) -> Table:
    fits = comparison.fits
    records = []
    texts = {}
    for label, fit in fits.items():
        for name, estimate in fit.params.items():
            std_error = fit.std_errors.get(name, math.nan)
            records.append((label, name, estimate, std_error, *fit.intervals[name]))
            texts[label, name] = with_error(estimate, std_error, 2)
    columns = ["fit", "parameter", "estimate", "std_error", "lower", "upper"]
    numbers = pd.DataFrame(records, columns=columns)

    rows = []
    for name in numbers["parameter"].unique():
        rows.append([name, *(texts.get((label, name), "") for label in fits)])
    note = "Standard errors are in parentheses."
    return Table("estimates", "Estimates", ["parameter", *fits], rows, 1, numbers, [note])


def _agreement_table(comparison: Comparison) -> Table:
    agreement = pd.DataFrame(comparison.agreement)
    rows = []
    for label, correlations in agreement.iterrows():
        rows.append([str(label), *(plain(round(value, 2)) for value in correlations)])

    title = "Rank correlations of the efficiencies"
    numbers = agreement.reset_index(names="model")
    return Table("agreement", title, ["model", *agreement], rows, 1, numbers)
