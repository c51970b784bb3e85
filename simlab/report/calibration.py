"""What a calibration says about a fit, for the terminal."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dgp.errors import listing
from simlab.analysis.run import Run
from simlab.estimate import Estimate
from simlab.report import findings
from simlab.report.digits import plain, with_error
from simlab.report.terminal import aligned, wrapped
from simlab.text import printable

_KEY = (
    "Monte Carlo errors are in parentheses. Model SE is the root mean square of the fits' standard "
    "errors, and coverage is of 95% intervals; both leave out fits without an SE."
)


def render(run: Run, estimate: Estimate, notes: Sequence[str]) -> str:
    """The fit's parameters with how well samples like it recover them, then the findings."""
    label = run._labels[0]
    table = [["parameter", "your fit", "bias", "median bias", "true SD", "model SE", "coverage"]]
    for row in run.summary.dropna(subset="truth").to_dict("records"):
        bias, coverage = (with_error(row[key], row[f"{key}_mcse"]) for key in ("bias", "coverage"))
        rough = (plain(row[key], 2) for key in ("median_bias", "sd", "model_se"))
        table.append([row["parameter"], plain(row["truth"]), bias, *rough, coverage])
    points = [line for line in findings.about(run, label) if "rank correlation" not in line]
    points += [*_ranking(run), *notes, *_caveats(estimate)]
    lines = [f"If this fit were the truth, {run._manifest.replications:,} samples would give:", ""]
    lines += [*aligned(table, left={0}), *wrapped(_KEY), ""]
    return printable("\n".join([*lines, *(line for p in points for line in wrapped(f"- {p}"))]))


def _ranking(run: Run) -> Iterator[str]:
    series = run._cell_fits(0)[run._labels[0]]
    found = series.quantities("unit_rank_correlation").get("efficiency")
    ranks = np.empty(0) if found is None else found.value[series.used]
    known = ranks[~np.isnan(ranks)]
    if not len(known):
        yield "The efficiency ranking cannot be judged: no sample had a true and a fitted one."
        return
    low, high = np.quantile(known, [0.05, 0.95])
    yield (
        f"The efficiency ranking has a rank correlation of {known.mean():.2f} with the true one; "
        f"in 90% of samples, {low:.2f} to {high:.2f}."
    )
    if len(known) < len(ranks):
        yield f"That leaves out the {1 - len(known) / len(ranks):.0%} of fits with no ranking."


def _caveats(estimate: Estimate) -> Iterator[str]:
    if estimate.params.get("sigma_u") == 0:
        yield (
            "Your fit has sigma_u = 0, so these samples have no technical inefficiency. To see how "
            "often real inefficiency would be missed, add sigma_u to a [grid] in the study file."
        )
    elif estimate.status == "boundary":
        yield "Your fit is on a boundary, so boundary fits are to be expected in its samples."
    vague = [
        n for n, v in estimate.params.items() if abs(v) > 1 and math.isnan(estimate.std_errors[n])
    ]
    if vague and estimate.status == "boundary":
        yield f"Your fit has no SE for {listing(vague)}, so the truth taken may be arbitrary."
    yield "All this takes the model to be right. It cannot show that the model is wrong."
