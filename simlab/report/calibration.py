"""What a calibration says about a fit, for the terminal."""

from collections.abc import Iterator, Sequence

import numpy as np

from simlab.analysis.measures import Z_95
from simlab.analysis.run import Run
from simlab.estimate import Estimate
from simlab.report import findings
from simlab.report.digits import plain, with_error
from simlab.report.terminal import aligned, wrapped
from simlab.text import printable


def render(run: Run, estimate: Estimate, notes: Sequence[str]) -> str:
    """The fit's parameters with how well samples like it recover them, then the findings."""
    label = run._labels[0]
    table = [["parameter", "your fit", "bias", "true SD", "mean SE", "coverage"]]
    for row in run.summary.dropna(subset="truth").to_dict("records"):
        typical = plain(row["interval_length"] / (2 * Z_95), 2)
        bias, coverage = (with_error(row[key], row[f"{key}_mcse"]) for key in ("bias", "coverage"))
        table.append(
            [row["parameter"], plain(row["truth"]), bias, plain(row["sd"], 2), typical, coverage]
        )
    points = [line for line in findings.about(run, label) if "rank correlation" not in line]
    points += [*_ranking(run), *notes, *_caveats(estimate)]
    return printable(
        "\n".join(
            [
                f"If this fit were the truth, {run._manifest.replications:,} "
                "samples like yours give:",
                "",
                *aligned(table, left={0}),
                "Monte Carlo errors are in parentheses. Coverage is of 95% "
                "intervals, in the fits with an SE.",
                "",
                *(line for point in points for line in wrapped(f"- {point}")),
            ]
        )
    )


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
        yield f"That leaves out {len(ranks) - len(known):,} fits that found no ranking at all."


def _caveats(estimate: Estimate) -> Iterator[str]:
    if estimate.params.get("sigma_u") == 0:
        yield (
            "Your fit has sigma_u = 0, so these samples have no technical inefficiency. To see how "
            "often real inefficiency would be missed, raise sigma_u in the study file and run it."
        )
    elif estimate.status == "boundary":
        yield "Your fit is on a boundary, so boundary fits are to be expected in its samples."
    yield "All this takes the model to be right. It cannot show that the model is wrong."
