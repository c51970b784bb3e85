"""Judges published figures against a run's summary."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from simlab.study.published import Figure

COLUMNS = [
    "table",
    "cell",
    "estimator",
    "parameter",
    "measure",
    "published",
    "ours",
    "z",
    "verdict",
    "explanation",
    "n_used",
    "n_failed",
]
VERDICTS = ("reproduced", "close", "differs", "unexplained")


def judge(figure: Figure, ours: Mapping[str, float]) -> tuple[float, str]:
    """z and the verdict, given our row of the summary.

    The variance adds both runs' Monte Carlo variance and that of a uniform rounding error.
    """
    value, our_sd = ours[figure.measure], ours["sd"]
    their_sd = our_sd if figure.sd is None else figure.sd
    draws = figure.replications if figure.measure == "mean" else 2 * (figure.replications - 1)
    rounding = 10.0**-figure.decimals / math.sqrt(12)
    error = math.hypot(ours[f"{figure.measure}_mcse"], their_sd / math.sqrt(draws), rounding)
    z = (value - figure.value) / error
    if abs(z) <= 3:
        return z, "reproduced"
    if figure.measure == "mean":
        close = abs(value - figure.value) <= min(our_sd, their_sd) / 2
    else:
        close = figure.value / 1.25 <= value <= figure.value * 1.25
    if close:
        return z, "close"
    return z, "differs" if figure.explanation and not math.isnan(z) else "unexplained"


def verdict_table(figures: Sequence[Figure], summary: pd.DataFrame) -> pd.DataFrame:
    """One row for each published figure."""
    wanted = summary[summary["cell"].isin({figure.cell for figure in figures})]
    ours = {(r["cell"], r["estimator"], r["parameter"]): r for r in wanted.to_dict("records")}
    absent = dict.fromkeys(("mean", "sd", "mean_mcse", "sd_mcse", "n_used", "n_failed"), math.nan)
    rows = []
    for figure in figures:
        row = ours.get((figure.cell, figure.estimator, figure.parameter), absent)
        z, verdict = judge(figure, row)
        explanation = figure.explanation if verdict == "differs" else ""
        if math.isnan(z):
            explanation = "The run has fewer than two usable estimates of this parameter."
        place = (figure.table, figure.cell, figure.estimator, figure.parameter, figure.measure)
        finding = (figure.value, row[figure.measure], z, verdict, explanation)
        rows.append((*place, *finding, row["n_used"], row["n_failed"]))
    return pd.DataFrame(rows, columns=COLUMNS)
