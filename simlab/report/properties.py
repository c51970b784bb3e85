"""The findings of ``simlab check``, as a table and as text that starts with its answer."""

import collections
import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd

from dgp.errors import listing
from simlab.checking.findings import Finding, Outcome, counted
from simlab.report.plain_text import WIDTH, wrapped
from simlab.safety.text import printable

COLUMNS = ["subject", "property", "passed", "detail"]
# The opening sentence names no more faults than this. Each has a paragraph of its own below.
MAX_FAULTS_NAMED = 6

_UNTRIED_OUTCOMES = {
    Outcome.NOT_JUDGED: "could not be judged",
    Outcome.DOES_NOT_APPLY: "did not apply",
    Outcome.SKIPPED: "skipped",
}


def as_frame(findings: Sequence[Finding]) -> pd.DataFrame:
    """Make a table with a row for each finding.

    For a property that was not tried, ``passed`` is missing and ``detail`` starts with why.
    """
    rows = []
    for finding in findings:
        passed = {Outcome.PASSED: True, Outcome.FAILED: False}.get(finding.outcome)
        detail = f"{finding.detail} {finding.cause}".strip()
        if passed is None:
            detail = f"{finding.outcome.value.capitalize()}. {detail}"
        rows.append((finding.subject, finding.property, passed, detail))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"passed": "boolean"})


def render(findings: Sequence[Finding], replays: Mapping[tuple[str, str], str], rate: float) -> str:
    """Write the answer, each failure, and then the outcome of every property.

    ``replays`` says how to replay each failure, by its subject and property. ``rate`` is the
    chance that sound code fails the check.
    """
    paragraphs = [_paragraph(_answer(findings))]
    for finding in findings:
        if finding.outcome is Outcome.FAILED:
            how_to_replay = replays.get((finding.subject, finding.property), "")
            paragraphs.append(failure(finding, how_to_replay))

    lines_by_subject: dict[str, list[str]] = {}
    for finding in findings:
        lines_by_subject.setdefault(finding.subject, []).extend(_outcome_lines(finding))
    for subject, lines in lines_by_subject.items():
        paragraphs.append("\n".join([printable(subject), *lines]))

    closing = (
        f"Sound code raises a false alarm in at most {rate:.0%} of checks. To leave out a property "
        "that the code breaks on purpose, skip it by name."
    )
    return "\n\n".join([*paragraphs, _paragraph(closing)])


def failure(finding: Finding, how_to_replay: str) -> str:
    """Say what went wrong, its likely cause, and how to see it again."""
    lines = [f"{printable(finding.subject)} fails {finding.property}."]
    for text in (finding.detail, finding.cause):
        lines += textwrap.wrap(printable(text), WIDTH, initial_indent="  ", subsequent_indent="  ")
    lines += textwrap.indent(printable(how_to_replay), "  ").splitlines()
    return "\n".join(lines)


def replay(finding: Finding) -> str:
    """Say what a saved case does now, with the traceback if it raises."""
    if finding.outcome is Outcome.FAILED:
        return f"{failure(finding, '')}\n\n{printable(finding.traceback)}".strip()
    return _paragraph(
        f"{finding.subject}, {finding.property}: {finding.outcome.value}. {finding.detail}"
    )


def _answer(findings: Sequence[Finding]) -> str:
    faults = [
        f"{finding.property} of {finding.subject}"
        for finding in findings
        if finding.outcome is Outcome.FAILED
    ]
    if faults:
        names = listing(faults, limit=MAX_FAULTS_NAMED)
        answer = f"The check found {counted(len(faults), 'fault')}: {names}."
    else:
        answer = "No fault was found."

    counts = collections.Counter(finding.outcome for finding in findings)
    tally = [f"{counts[Outcome.PASSED]} passed"]
    for outcome, words in _UNTRIED_OUTCOMES.items():
        if counts[outcome]:
            tally.append(f"{counts[outcome]} {words}")
    return f"{answer} Of {len(findings)} properties, {', '.join(tally)}."


def _outcome_lines(finding: Finding) -> list[str]:
    """Write a property, its outcome and its detail in three columns, of which the last wraps."""
    if finding.outcome is Outcome.FAILED:
        outcome, detail = "FAILED", "See above."
    else:
        outcome, detail = finding.outcome.value, printable(finding.detail)
    start = f"  {finding.property:17}{outcome:16}"
    return textwrap.wrap(detail, WIDTH, initial_indent=start, subsequent_indent=" " * len(start))


def _paragraph(text: str) -> str:
    return "\n".join(wrapped(printable(text)))
