"""The findings of a check, as text that starts with its answer."""

import collections
import textwrap
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from dgp.errors import listing
from simlab.checking.findings import Finding, Outcome, counted
from simlab.report.plain_text import WIDTH, wrapped
from simlab.safety.text import printable

COLUMNS = ["subject", "property", "passed", "detail"]


def as_frame(findings: Sequence[Finding]) -> pd.DataFrame:
    """``passed`` is missing for a property that was not tried, whose detail starts with why."""
    rows = []
    for finding in findings:
        passed = {Outcome.PASSED: True, Outcome.FAILED: False}.get(finding.outcome)
        detail = f"{finding.detail} {finding.cause}".strip()
        if passed is None:
            detail = f"{finding.outcome.value.capitalize()}. {detail}"
        rows.append((finding.subject, finding.property, passed, detail))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"passed": "boolean"})


def render(findings: Sequence[Finding], replays: Mapping[tuple[str, str], str], rate: float) -> str:
    """``replays`` has the lines that say how to replay each failure."""
    blocks = ["\n".join(wrapped(printable(_answer(findings))))]
    for finding in findings:
        if finding.outcome is Outcome.FAILED:
            blocks.append(failure(finding, replays.get((finding.subject, finding.property), "")))
    for subject in dict.fromkeys(finding.subject for finding in findings):
        rows = (line for f in findings if f.subject == subject for line in _row(f))
        blocks.append("\n".join([printable(subject), *rows]))
    closing = (
        f"Sound code raises a false alarm in at most {rate:.0%} of checks. To leave out a property "
        "that the code breaks on purpose, skip it by name."
    )
    return "\n\n".join([*blocks, "\n".join(wrapped(closing))])


def failure(finding: Finding, how_to_replay: str) -> str:
    """What went wrong, its likely cause, and how to see it again."""
    lines = [f"{printable(finding.subject)} fails {finding.property}."]
    for text in (finding.detail, finding.cause):
        lines += textwrap.wrap(printable(text), WIDTH, initial_indent="  ", subsequent_indent="  ")
    return "\n".join([*lines, *textwrap.indent(printable(how_to_replay), "  ").splitlines()])


def replay(finding: Finding) -> str:
    """What a saved case does now, with the traceback if it raises."""
    if finding.outcome is Outcome.FAILED:
        return f"{failure(finding, '')}\n\n{printable(finding.traceback)}".strip()
    now = f"{finding.subject}, {finding.property}: {finding.outcome.value}. {finding.detail}"
    return "\n".join(wrapped(printable(now)))


def _answer(findings: Sequence[Finding]) -> str:
    counts = collections.Counter(finding.outcome for finding in findings)
    failed = [f"{f.property} of {f.subject}" for f in findings if f.outcome is Outcome.FAILED]
    answer = "No fault was found."
    if failed:
        answer = f"The check found {counted(len(failed), 'fault')}: {listing(failed, limit=6)}."
    others = {
        Outcome.NOT_JUDGED: "could not be judged",
        Outcome.DOES_NOT_APPLY: "did not apply",
        Outcome.SKIPPED: "skipped",
    }
    parts = [f"{counts[Outcome.PASSED]} passed"]
    parts += [f"{counts[outcome]} {words}" for outcome, words in others.items() if counts[outcome]]
    return f"{answer} Of {len(findings)} properties, {', '.join(parts)}."


def _row(finding: Finding) -> Iterator[str]:
    outcome = "FAILED" if finding.outcome is Outcome.FAILED else finding.outcome.value
    start = f"  {finding.property:17}{outcome:16}"
    detail = "See above." if finding.outcome is Outcome.FAILED else printable(finding.detail)
    yield from textwrap.wrap(
        detail, WIDTH, initial_indent=start, subsequent_indent=" " * len(start)
    )
