"""What a calibration says about a fit: the verdict first, for the terminal and for the page."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dgp.errors import listing
from simlab.analysis.run import Run
from simlab.report import findings
from simlab.report.digits import plain, with_error
from simlab.report.document import Section, Table
from simlab.report.plain_text import aligned, wrapped
from simlab.safety.text import printable
from simlab.store.assessment import Assessment

# With a smaller share of usable refits, the resampled errors are in doubt.
ENOUGH_REFITS = 0.9

_EVEN_THEN = "A fault remains even then. What holds all the same, and what does not:"


def render(run: Run, assessment: Assessment) -> str:
    """For the terminal. The command stays on one line, so that it can be pasted."""
    headline, *points = verdict(run, assessment)
    lines = [*wrapped(headline), *(line for p in points for line in wrapped(f"- {p}"))]
    lines += ["", *wrapped(assessment.advice)]
    if assessment.command:
        lines.append(f"  {assessment.command}")
    if assessment.command and assessment.holds:
        lines += ["", _EVEN_THEN]
    lines += [line for sentence in assessment.holds for line in wrapped(f"- {sentence}")]
    for table in _tables(run, assessment):
        lines += ["", table.title, *aligned([table.heading, *table.rows], left={0})]
        lines += [line for note in table.notes for line in wrapped(note)]
    details = (line for p in _details(run, assessment) for line in wrapped(f"- {p}"))
    return printable("\n".join([*lines, "", *details]).rstrip())


def opening(run: Run, assessment: Assessment) -> tuple[list[str], Section]:
    """For the page: the verdict, and the evidence for it."""
    lines = [*verdict(run, assessment), f"{assessment.advice} {assessment.command}".rstrip()]
    if assessment.command and assessment.holds:
        lines.append(_EVEN_THEN)
    lines += assessment.holds
    return lines, Section(
        "Evidence", list(_details(run, assessment)), list(_tables(run, assessment))
    )


def verdict(run: Run, assessment: Assessment) -> list[str]:
    """One sentence, and then what was found."""
    failed = [check for check in assessment.checks if not check.passed]
    of_errors = [check for check in failed if check.check == "standard errors"]
    coverages = short_intervals(run, assessment)
    short = [f"{share:.0%} of the time for {name}" for name, share in coverages.items()]
    problems = ["its standard errors are too small"] * len(of_errors)
    problems += ["your data do not look like the model's samples"] * (failed != of_errors)
    problems += ["some intervals miss too often even if the model is right"] * bool(short)
    points = [check.finding for check in failed]
    if short:
        points.append(f"In the model's own samples, the 95% intervals cover only {listing(short)}.")
    if problems:
        headline = f"Do not rely on this fit as it stands: {', and '.join(problems)}."
    elif not assessment.checks:
        headline = "Nothing could be checked: too few refits, or no standard errors to compare."
    elif assessment.lead:
        headline = "No check failed, but this fit does not show that the firms are efficient."
    elif assessment.has_model:
        headline = "No check failed: your data look like the model's samples."
    else:
        headline = "No check failed: resampling does not show larger errors than the fit's."
    if assessment.n_refitted < ENOUGH_REFITS * assessment.n_resamples:
        points.append(
            f"Only {assessment.n_refitted:,} of {assessment.n_resamples:,} resamples could be "
            "fitted, so the resampled errors may be too small."
        )
    return [headline, *assessment.lead, *points]


def _own_rows(run: Run, assessment: Assessment) -> pd.DataFrame:
    rows = run.summary.dropna(subset="truth")
    rows = rows[rows["parameter"].isin([p.in_samples for p in assessment.parameters])]
    return rows[(rows["cell"] == 0) & (rows["estimator"] == run._labels[0])]


def short_intervals(run: Run, assessment: Assessment) -> dict[str, float]:
    """The coverage of each interval that misses too often in the model's own samples."""
    if not assessment.has_model:
        return {}
    rows = _own_rows(run, assessment).dropna(subset="coverage")
    short = rows[findings.covers_too_little(rows, run._manifest.level) & (rows["coverage"] < 0.9)]
    return dict(zip(short["parameter"], short["coverage"], strict=True))


def _tables(run: Run, assessment: Assessment) -> Iterator[Table]:
    if assessment.checks:
        rows = [
            [c.check, plain(c.observed, 3), _p_value(c.p_value), "passed" if c.passed else "FAILED"]
            for c in assessment.checks
        ]
        note = "Together, these fail on at most about 1 in 20 data sets that the model did make."
        heading = ["check", "observed", "p-value", "result"]
        yield Table("checks", "Checks", heading, rows, 1, assessment.table(), [note])
    summary = _own_rows(run, assessment).set_index("parameter")
    numbers, rows = [], []
    for p in assessment.parameters:
        row = {"parameter": p.name, "estimate": p.estimate, "std_error": p.std_error}
        row["resampled_error"] = p.resampled_error
        texts = [p.name, plain(p.estimate), plain(p.std_error, 2), plain(p.resampled_error, 2)]
        if assessment.has_model:
            own = summary.reindex([p.in_samples]).iloc[0]
            row |= {key: own[key] for key in ("sd", "bias", "median_bias", "coverage_all")}
            bias, coverage = (
                with_error(own[k], own[f"{k}_mcse"]) for k in ("bias", "coverage_all")
            )
            texts += [plain(own["sd"], 2), bias, plain(own["median_bias"], 2), coverage]
        numbers.append(row)
        rows.append(texts)
    heading = ["parameter", "your fit", "its SE", "resampled SE"]
    note = (
        f"The resampled SE is the spread of {assessment.n_refitted:,} refits, each to a draw with "
        f"replacement from {assessment.drawn}."
    )
    if assessment.has_model:
        heading += ["model SD", "bias", "median bias", "coverage"]
        note += (
            f" The last four columns are from {run._manifest.replications:,} samples in which your "
            "fit is the truth. Coverage is of 95% intervals, and counts a missing one as a miss. "
            "Monte Carlo errors are in parentheses."
        )
    yield Table("parameters", "Parameters", heading, rows, 1, pd.DataFrame(numbers), [note])


def _details(run: Run, assessment: Assessment) -> Iterator[str]:
    if assessment.has_model:
        lines = findings.about(run, run._labels[0], _own_rows(run, assessment))
        yield from (line for line in lines if "rank correlation" not in line)
        yield from _ranking(run)
    else:
        yield "This estimator has no model to draw from, so only its standard errors are checked."
    yield from assessment.notes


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


def _p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}" if math.isfinite(p) else "-"
