"""What a calibration says about a fit: the verdict first, for the terminal and for the page.

The assessment holds what was learnt from the user's data. The run holds refits to samples in
which the user's fit is the truth; its first estimator in its first cell is the user's.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from dgp.errors import listing
from simlab.analysis.run import Run
from simlab.report import findings
from simlab.report.digits import MISSING, SMALLEST_P_VALUE_SHOWN, plain, with_error
from simlab.report.document import Section, Table
from simlab.report.plain_text import as_text, wrapped
from simlab.safety.text import printable
from simlab.store.assessment import Assessment

# With a smaller share of usable refits, the resampled errors are in doubt.
ENOUGH_REFITS = 0.9
# A 95% interval that covers at least this often is no reason to distrust the fit, even if its
# shortfall is beyond Monte Carlo error.
TOLERABLE_COVERAGE = 0.9

_FAULT_REMAINS = "A fault remains even then. What holds all the same, and what does not:"


def render(run: Run, assessment: Assessment) -> str:
    """Write the verdict, the advice and the evidence as text for the terminal."""
    headline, *points = verdict(run, assessment)
    lines = [*wrapped(headline), *_bullets(points)]

    lines += ["", *wrapped(assessment.advice)]
    if assessment.command:
        lines.append(f"  {assessment.command}")  # on one line, so that it can be pasted
    if assessment.command and assessment.holds:
        lines += ["", _FAULT_REMAINS]
    lines += _bullets(assessment.holds)

    for table in _tables(run, assessment):
        lines += ["", *as_text(table)]
    lines += ["", *_bullets(_details(run, assessment))]
    return printable("\n".join(lines).rstrip())


def opening(run: Run, assessment: Assessment) -> tuple[list[str], Section]:
    """Return the sentences that open the page, and the section with the evidence for them."""
    sentences = verdict(run, assessment)
    sentences.append(f"{assessment.advice} {assessment.command}".rstrip())
    if assessment.command and assessment.holds:
        sentences.append(_FAULT_REMAINS)
    sentences += assessment.holds

    evidence = Section("Evidence", list(_details(run, assessment)), list(_tables(run, assessment)))
    return sentences, evidence


def verdict(run: Run, assessment: Assessment) -> list[str]:
    """Say in one sentence whether the fit can be relied on, and then what was found."""
    coverages = short_coverages(run, assessment)
    sentences = [_headline(assessment, has_short_intervals=bool(coverages))]
    sentences += assessment.lead
    sentences += [check.finding for check in assessment.checks if not check.passed]

    if coverages:
        shares = listing(f"{share:.0%} of the time for {name}" for name, share in coverages.items())
        sentences.append(f"In the model's own samples, the 95% intervals cover only {shares}.")
    if assessment.n_refitted < ENOUGH_REFITS * assessment.n_resamples:
        sentences.append(
            f"Only {assessment.n_refitted:,} of {assessment.n_resamples:,} resamples could be "
            "fitted, so the resampled errors may be too small."
        )
    return sentences


def _headline(assessment: Assessment, has_short_intervals: bool) -> str:
    failed_checks = [check.check for check in assessment.checks if not check.passed]
    problems = []
    if "standard errors" in failed_checks:
        problems.append("its standard errors are too small")
    if any(name != "standard errors" for name in failed_checks):
        problems.append("your data do not look like the model's samples")
    if has_short_intervals:
        problems.append("some intervals miss too often even if the model is right")

    if problems:
        return f"Do not rely on this fit as it stands: {', and '.join(problems)}."
    if not assessment.checks:
        return "Nothing could be checked: too few refits, or no standard errors to compare."
    if assessment.lead:
        return "No check failed, but this fit does not show that the firms are efficient."
    if assessment.has_model:
        return "No check failed: your data look like the model's samples."
    return "No check failed: resampling does not show larger errors than the fit's."


def _summary_of_users_fit(run: Run, assessment: Assessment) -> pd.DataFrame:
    """The rows of the run's summary that are of the user's estimator and parameters."""
    names = [parameter.in_samples for parameter in assessment.parameters]
    rows = run.summary.dropna(subset="truth")
    rows = rows[rows["parameter"].isin(names)]
    return rows[(rows["cell"] == 0) & (rows["estimator"] == run._labels[0])]


def short_coverages(run: Run, assessment: Assessment) -> dict[str, float]:
    """Return the coverage of each interval that misses too often in the model's own samples."""
    if not assessment.has_model:
        return {}
    rows = _summary_of_users_fit(run, assessment).dropna(subset="coverage")
    is_clearly_low = findings.covers_too_little(rows, run._manifest.level)
    short = rows[is_clearly_low & (rows["coverage"] < TOLERABLE_COVERAGE)]
    return dict(zip(short["parameter"], short["coverage"], strict=True))


def _tables(run: Run, assessment: Assessment) -> Iterator[Table]:
    if assessment.checks:
        yield _checks_table(assessment)
    yield _parameters_table(run, assessment)


def _checks_table(assessment: Assessment) -> Table:
    heading = ["check", "observed", "p-value", "result"]
    rows = []
    for check in assessment.checks:
        result = "passed" if check.passed else "FAILED"
        rows.append([check.check, plain(check.observed, 3), _p_value_text(check.p_value), result])
    note = "Together, these fail on at most about 1 in 20 data sets that the model did make."
    return Table("checks", "Checks", heading, rows, 1, assessment.table(), [note])


def _parameters_table(run: Run, assessment: Assessment) -> Table:
    """Each estimate with its two standard errors, and how it fares in the model's samples."""
    summary = _summary_of_users_fit(run, assessment).set_index("parameter")
    records = []
    rows = []
    for parameter in assessment.parameters:
        record = {
            "parameter": parameter.name,
            "estimate": parameter.estimate,
            "std_error": parameter.std_error,
            "resampled_error": parameter.resampled_error,
        }
        row = [
            parameter.name,
            plain(parameter.estimate),
            plain(parameter.std_error, 2),
            plain(parameter.resampled_error, 2),
        ]
        if assessment.has_model:
            # A parameter that the samples say nothing of gets missing values.
            measures = summary.reindex([parameter.in_samples]).iloc[0]
            record |= {key: measures[key] for key in ("sd", "bias", "median_bias", "coverage_all")}
            row += [
                plain(measures["sd"], 2),
                with_error(measures["bias"], measures["bias_mcse"]),
                plain(measures["median_bias"], 2),
                with_error(measures["coverage_all"], measures["coverage_all_mcse"]),
            ]
        records.append(record)
        rows.append(row)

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
    return Table("parameters", "Parameters", heading, rows, 1, pd.DataFrame(records), [note])


def _details(run: Run, assessment: Assessment) -> Iterator[str]:
    """The findings that follow the tables."""
    if assessment.has_model:
        for sentence in findings.about(run, run._labels[0], _summary_of_users_fit(run, assessment)):
            if "rank correlation" not in sentence:  # a fuller sentence on the ranking follows
                yield sentence
        yield from _ranking_sentences(run)
    else:
        yield "This estimator has no model to draw from, so only its standard errors are checked."
    yield from assessment.notes


def _ranking_sentences(run: Run) -> Iterator[str]:
    """Say how well the fits to the model's samples rank the firms by efficiency."""
    series = run._cell_fits(0)[run._labels[0]]
    quantity = series.quantities("unit_rank_correlation").get("efficiency")
    of_used_fits = np.empty(0) if quantity is None else quantity.value[series.used]
    correlations = of_used_fits[~np.isnan(of_used_fits)]
    if not len(correlations):
        yield "The efficiency ranking cannot be judged: no sample had a true and a fitted one."
        return

    low, high = np.quantile(correlations, [0.05, 0.95])
    yield (
        f"The efficiency ranking has a rank correlation of {correlations.mean():.2f} with the true "
        f"one; in 90% of samples, {low:.2f} to {high:.2f}."
    )
    if len(correlations) < len(of_used_fits):
        share_unranked = 1 - len(correlations) / len(of_used_fits)
        yield f"That leaves out the {share_unranked:.0%} of fits with no ranking."


def _bullets(sentences: Iterable[str]) -> Iterator[str]:
    for sentence in sentences:
        yield from wrapped(f"- {sentence}")


def _p_value_text(p_value: float) -> str:
    if p_value < SMALLEST_P_VALUE_SHOWN:
        return f"< {SMALLEST_P_VALUE_SHOWN}"
    return f"{p_value:.3f}" if math.isfinite(p_value) else MISSING
