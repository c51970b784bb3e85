"""Lays out a fit as a table, in text and in HTML."""

import html
import math
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self

from simlab.estimate.errors import Interval
from simlab.safety.text import printable

MISSING = "-"

_LINE_WIDTH = 100
_NAME_TITLE = "parameter"
_COLUMN_WIDTHS = {
    "estimate": 12,
    "std. error": 12,
    "z": 9,
    "p": 7,
    "95% lower": 12,
    "95% upper": 12,
}
# Outside this range a number gets an exponent: five decimals would show too few digits of a smaller
# one, and a larger one would not fit its column.
_SMALLEST_IN_DECIMALS = 1e-4
_TOO_LARGE_FOR_DECIMALS = 1e5


class Coefficient(NamedTuple):
    """A row of the table. ``p`` is the p-value for the null that the parameter is 0.

    ``z`` is the estimate over the error, or NaN if the p-value does not follow from that ratio.
    """

    name: str
    value: float
    error: float
    z: float
    p: float
    interval: Interval
    is_scale: bool


class Fit(Protocol):
    """The parts of an ``Estimate`` that the table shows."""

    loglik: float | None
    statistics: Mapping[str, float]
    p_values: Mapping[str, float]
    notes: Sequence[str]
    n_obs: int | None
    model: dict[str, Any]
    _intervals: dict[str, Interval]
    _headings: Mapping[str, str]

    @property
    def status(self) -> str: ...

    def _coefficients(self) -> list[Coefficient]: ...

    def _methods(self) -> list[str]: ...


class Summary(str):
    """A fit's table as text, which a notebook shows as HTML."""

    _html: str

    def __new__(cls, fit: Fit) -> Self:
        text = super().__new__(cls, as_text(fit))
        text._html = as_html(fit)
        return text

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class _Row(NamedTuple):
    """A line of the table as text. One without cells is the heading of a group."""

    name: str
    cells: list[str]


class _Table(NamedTuple):
    """The titles of the columns after the first, and the rows."""

    titles: list[str]
    rows: list[_Row]


def grouped(names: Iterable[str], headings: Mapping[str, str]) -> dict[str, list[str]]:
    """The names under each heading, in order. If none has a heading, they are under ""."""
    default_heading = "Other" if headings else ""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(headings.get(name, default_heading), []).append(name)
    return groups


def as_text(fit: Fit) -> str:
    """The fit as plain text, which stays within 100 columns unless a name is long."""
    table = _table(fit)
    lines = [
        *_wrapped(_lines_above(fit)),
        "",
        *_aligned_lines(table),
        "",
        *_wrapped(_lines_below(fit, table)),
    ]
    text = printable("\n".join(lines).rstrip())

    # Escape what the terminal cannot show, so that print() cannot fail.
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _wrapped(lines: list[str]) -> list[str]:
    return [textwrap.fill(line, _LINE_WIDTH, subsequent_indent="  ") for line in lines]


def _aligned_lines(table: _Table) -> list[str]:
    header = _Row(_NAME_TITLE, table.titles)
    name_width = max(len(row.name) for row in [header, *table.rows] if row.cells)
    widths = [_COLUMN_WIDTHS[title] for title in table.titles]

    def line_of(row: _Row) -> str:
        if not row.cells:
            return f"{row.name}:"
        cells = [cell.rjust(width) for cell, width in zip(row.cells, widths, strict=True)]
        return " ".join([row.name.ljust(name_width), *cells]).rstrip()

    header_line = line_of(header)
    return [header_line, "-" * len(header_line), *map(line_of, table.rows)]


def as_html(fit: Fit) -> str:
    """The fit as HTML for a notebook, marked so that MathJax leaves its names alone."""
    table = _table(fit)
    head = _elements("th", [_NAME_TITLE, *table.titles])
    body = ""
    for row in table.rows:
        tag = "td" if row.cells else "th"
        body += f"<tr>{_elements(tag, [row.name, *row.cells])}</tr>"

    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"{_elements('p', _lines_above(fit))}"
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        f"<ul>{_elements('li', _lines_below(fit, table))}</ul>"
        "</div>"
    )


def _elements(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)


def _lines_above(fit: Fit) -> list[str]:
    """What was fitted, and then the status and the size of the sample."""
    model = getattr(fit, "model", {})  # a pickle from an older release may lack it
    lines = []
    if "estimator" in model:
        formula = str(model.get("options", {}).get("formula", ""))
        formula = " ".join(formula.split())
        lines.append(f"{model['estimator']}: {formula}" if formula else model["estimator"])

    facts = [f"Status: {fit.status}"]
    if fit.n_obs is not None:
        facts.append(f"Observations: {fit.n_obs:,}")
    if model.get("firms"):
        facts.append(f"Firms: {model['firms']:,}")
    if model.get("periods"):
        unit = f" ({model['time_unit']}s)" if model.get("time_unit") else ""
        facts.append(f"Periods: {model['periods']:,}{unit}")
    if fit.loglik is not None:
        facts.append(f"Log-likelihood: {fit.loglik:.4f}")
    return [*lines, "   ".join(facts)]


def _table(fit: Fit) -> _Table:
    """The table's text. The column z is left out unless all the p-values follow from it."""
    coefficients = {row.name: row for row in fit._coefficients()}
    tested = [row for row in coefficients.values() if not (row.is_scale or math.isnan(row.p))]
    titles = list(_COLUMN_WIDTHS)
    if not tested or any(math.isnan(row.z) for row in tested):
        titles.remove("z")

    rows = []
    for heading, names in grouped(coefficients, fit._headings).items():
        if heading:
            rows.append(_Row(heading, []))
        for name in names:
            cells = _cells(coefficients[name])
            rows.append(_Row(name, [cells[title] for title in titles]))
    return _Table(titles, rows)


def _cells(row: Coefficient) -> dict[str, str]:
    low, high = row.interval
    return {
        "estimate": _formatted(row.value),
        "std. error": _formatted(row.error) if row.error > 0 else MISSING,
        "z": MISSING if math.isnan(row.z) else f"{row.z:.2f}",
        "p": MISSING if math.isnan(row.p) else f"{row.p:.4f}",
        "95% lower": _formatted(low),
        "95% upper": _formatted(high),
    }


def _lines_below(fit: Fit, table: _Table) -> list[str]:
    """The methods, the statistics, the tests and the notes."""
    methods = fit._methods()
    if any(MISSING in row.cells for row in table.rows):
        methods.append("A dash marks a number that the fit lacks, or a test that does not apply.")
    lines = [" ".join(methods)] if methods else []

    for name, value in fit.statistics.items():
        low, high = fit._intervals.get(name, (math.nan, math.nan))
        interval = "" if math.isnan(low) else f" (95% interval {low:.4g} to {high:.4g})"
        lines.append(f"{name}: {value:.6g}{interval}")
    lines += [f"p-value of {name}: {value:.4g}" for name, value in fit.p_values.items()]
    lines += [f"Note: {note}" for note in fit.notes]
    return lines


def _formatted(value: float) -> str:
    if math.isnan(value):
        return MISSING
    if math.isinf(value):
        return str(value)
    if value == 0 or _SMALLEST_IN_DECIMALS <= abs(value) < _TOO_LARGE_FOR_DECIMALS:
        return f"{value:.5f}"
    return f"{value:.4e}"
