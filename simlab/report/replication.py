"""How a run's published figures fared, in sentences."""

import math

import pandas as pd

from dgp.errors import listing
from simlab.analysis.table_entries import Entry
from simlab.analysis.verdicts import (
    CLOSE,
    DIFFERS,
    INCONCLUSIVE,
    REPRODUCED,
    UNCHECKED,
    UNEXPLAINED,
    VERDICTS,
    WHAT_CLOSE_ALLOWS,
    Z_LIMIT,
)
from simlab.report.findings import plural
from simlab.study.figure import Figure
from simlab.study.measure_names import MEASURES

RULES = (
    f"A figure is reproduced if the gap is within {Z_LIMIT} standard errors (z), counting both "
    "runs' Monte Carlo error and the printed rounding. It is inconclusive instead if the run is "
    "too short to see a gap that matters. With a larger gap it is not reproduced, but it is close "
    f"if it lies {WHAT_CLOSE_ALLOWS}. Any other figure differs, for the numbered reason, or is "
    "unexplained."
)

# These keep the sentence on what does not replicate short enough to read.
MAX_MEASURES_NAMED = 3
MAX_PARAMETERS_NAMED = 6


def totals(verdicts: pd.DataFrame) -> str:
    """Count the figures with each verdict in a sentence, or say nothing if there are none."""
    if not len(verdicts):
        return ""
    counts = verdicts["verdict"].value_counts()
    names = [*VERDICTS, UNCHECKED] if UNCHECKED in counts else VERDICTS
    tally = ", ".join(f"{counts.get(name, 0)} {name}" for name in names)
    return f"Verdicts: {tally}."


def outcome(verdicts: pd.DataFrame) -> list[str]:
    """Say what replicated, for the answer that opens a report."""
    counts = verdicts["verdict"].value_counts()
    if counts.get(UNCHECKED, 0) == len(verdicts):
        return []
    if counts.get(REPRODUCED, 0) == len(verdicts):
        total = f"{len(verdicts):,} in all"
        return [f"Every published figure is reproduced, within Monte Carlo error ({total})."]

    missed = verdicts[verdicts["verdict"].isin([DIFFERS, UNEXPLAINED])]
    parts = [f"{_count_is(counts.get(REPRODUCED, 0))} reproduced within Monte Carlo error"]
    if CLOSE in counts:
        parts.append(f"{_count_is(counts[CLOSE])} only close")
    if INCONCLUSIVE in counts:
        parts.append(f"{_count_is(counts[INCONCLUSIVE])} inconclusive")
    if UNCHECKED in counts:
        parts.append(f"{counts[UNCHECKED]:,} could not be checked")
    if len(missed):
        verb = "does" if len(missed) == 1 else "do"
        parts.append(f"{len(missed):,} {verb} not replicate: {_most_missed(missed)}")

    figures = plural(len(verdicts), "published figure")
    return [f"Of {figures}, {', '.join(parts[:-1])}, and {parts[-1]}.", *caveats(verdicts)]


def caveats(verdicts: pd.DataFrame) -> list[str]:
    """Say what close and inconclusive mean for these figures, if any has such a verdict."""
    sentences = []
    gaps = verdicts.loc[verdicts["verdict"] == CLOSE, "z"].abs()
    if len(gaps):
        size = f"{gaps.max():.1f} Monte Carlo errors"
        if len(gaps) > 1:
            size = f"up to {size}"
        sentences.append(
            f"A close figure is not reproduced: it is off by {size}, but {WHAT_CLOSE_ALLOWS}."
        )

    needed = verdicts.loc[verdicts["verdict"] == INCONCLUSIVE, "replications_needed"]
    if (needed < math.inf).any():
        sentences.append(
            "Inconclusive means that this run is too short to see a gap that matters. That takes "
            f"about {needed[needed < math.inf].max():,.0f} replications."
        )
    if (needed == math.inf).any():
        figures = plural(int((needed == math.inf).sum()), "inconclusive figure")
        sentences.append(f"No run can settle {figures}: the paper has too few replications.")
    return sentences


def figures_in(entries: list[Entry]) -> set[Figure]:
    """Return the published figures that these entries of a table show."""
    figures: set[Figure] = set()
    for entry in entries:
        figures.update(figure for figure, _ in filter(None, entry.published))
    return figures


def _count_is(count: int) -> str:
    return f"{count:,} {'is' if count == 1 else 'are'}"


def _most_missed(missed: pd.DataFrame) -> str:
    """Name the measures with the most misses, each with its parameters."""
    groups = []
    for measure in missed["measure"].value_counts().index[:MAX_MEASURES_NAMED]:
        names = missed.loc[missed["measure"] == measure, "parameter"].value_counts().index
        groups.append(f"the {MEASURES[measure].title} of {listing(names, MAX_PARAMETERS_NAMED)}")
    return ", and ".join(groups)
