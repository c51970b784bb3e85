"""The contents of a laid-out table's cells, and the labels that say where each belongs.

A *key* is something that numbers differ by: a setting, the estimator, the parameter, the measure
or the source. The *source* is ours, published or verdict. A *slot* is what stands at one row and
column. A *place* is a row or a column, as its label for each of the keys along that side.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from simlab.analysis.table_entries import Entry
from simlab.analysis.verdicts import REPRODUCED
from simlab.report.digits import MISSING, plain, with_error, without_error
from simlab.study.design import DGP
from simlab.study.identity import spelling
from simlab.study.layouts import ESTIMATOR, MEASURE, PARAMETER, SOURCE, parts_of
from simlab.study.measure_names import MEASURES
from simlab.study.schema import Layout

# These are named by their values alone, and other keys as in n=20.
SELF_EVIDENT_KEYS = (ESTIMATOR, PARAMETER, MEASURE, SOURCE, DGP)

_OURS, _PUBLISHED, _VERDICT = "ours", "published", "verdict"

Place = tuple[str, ...]


class Slot(NamedTuple):
    """What stands at one row and column.

    ``keys`` has its value of each key. ``numbers`` has its contents at full precision, each under
    the suffix that it adds to the name of its column in a spreadsheet, such as " mcse".
    """

    keys: dict[str, Any]
    text: str
    numbers: dict[str, Any]

    @property
    def says_reproduced(self) -> bool:
        """Whether it is a verdict, and finds no fault."""
        return self.keys[SOURCE] == _VERDICT and self.text == REPRODUCED


def slots_of(entry: Entry, layout: Layout) -> Iterator[Slot]:
    """Yield the slot of our result and, if any is published, those of the figure and verdict."""
    measures = parts_of(entry.keys[MEASURE])
    suffixes = [f" {measure}" for measure in measures] if len(measures) > 1 else [""]

    yield _our_slot(entry, measures, suffixes, layout)
    if any(entry.published):
        yield _published_slot(entry, suffixes)
        yield _verdict_slot(entry, suffixes)


def place_along(keys: Sequence[str], values: dict[str, Any]) -> Place:
    """Return the labels that a slot or an entry with these ``values`` has for these ``keys``."""
    return tuple(label_of(key, values.get(key)) for key in keys)


def count_places(keys: Sequence[str], slots: list[Slot]) -> int:
    """Count the rows, or columns, that these keys would spread the slots over."""
    return len({place_along(keys, slot.keys) for slot in slots})


def label_of(key: str, value: Any) -> str:
    """Write one value of a key as a table shows it."""
    if key == MEASURE:
        titles = [MEASURES[name].title if name in MEASURES else name for name in parts_of(value)]
        return _paired(titles)
    return "default" if value is None else spelling(value)


def key_and_label(key: str, label: str) -> str:
    """Write a label as in "n=20", or alone if it needs no key to be understood."""
    return label if key in SELF_EVIDENT_KEYS else f"{key}={label}"


def is_exact(measure: str) -> bool:
    """Whether the measure is shown with no Monte Carlo error, as a count or a true value is."""
    return measure in MEASURES and MEASURES[measure].nature == "plain"


def _our_slot(entry: Entry, measures: list[str], suffixes: list[str], layout: Layout) -> Slot:
    # In a pair such as "mean (sd)", the parentheses are taken.
    shows_errors = layout.errors and len(measures) == 1
    texts = []
    numbers = {}
    for measure, suffix, (value, error) in zip(measures, suffixes, entry.ours, strict=True):
        text = _number_text(measure, value, error)
        texts.append(text if shows_errors else without_error(text))
        numbers[suffix] = value
        if not is_exact(measure):
            numbers[f"{suffix} mcse"] = error
    return Slot(entry.keys | {SOURCE: _OURS}, _paired(texts), numbers)


def _published_slot(entry: Entry, suffixes: list[str]) -> Slot:
    texts = []
    numbers = {}
    for suffix, published in zip(suffixes, entry.published, strict=True):
        if published:
            figure, _ = published
            texts.append(f"{figure.value:.{figure.decimals}f}")
            numbers[suffix] = figure.value
        else:
            texts.append(MISSING)
    return Slot(entry.keys | {SOURCE: _PUBLISHED}, _paired(texts), numbers)


def _verdict_slot(entry: Entry, suffixes: list[str]) -> Slot:
    """Name each verdict other than "reproduced", with its measure if the entry is a pair."""
    is_pair = len(suffixes) > 1
    verdicts = {}
    faults = []
    for suffix, published in zip(suffixes, entry.published, strict=True):
        if not published:
            continue
        figure, verdict = published
        verdicts[suffix] = verdict
        if verdict != REPRODUCED:
            faults.append(f"{MEASURES[figure.measure].title} {verdict}" if is_pair else verdict)
    return Slot(entry.keys | {SOURCE: _VERDICT}, ", ".join(faults) or REPRODUCED, verdicts)


def _number_text(measure: str, value: float, error: float) -> str:
    if not is_exact(measure):
        return with_error(value, error)
    is_count = measure.startswith("n_") and not math.isnan(value)
    return f"{value:,.0f}" if is_count else plain(value)


def _paired(texts: Sequence[str]) -> str:
    """Put the second text, if there is one, in parentheses after the first."""
    return f"{texts[0]} ({texts[1]})" if len(texts) > 1 else texts[0]
