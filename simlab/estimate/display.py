"""A fit as a table, in text and in HTML."""

import html
import math
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self

from simlab.estimate.errors import Interval
from simlab.safety.text import printable

NONE = "-"
_WIDTHS = {"estimate": 12, "std. error": 12, "z": 9, "p": 7, "95% lower": 12, "95% upper": 12}


class Coefficient(NamedTuple):
    """A row of the table. ``p`` is for the null that the parameter is 0.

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
    """What the table shows."""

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
    """A fit's table."""

    _html: str

    def __new__(cls, fit: Fit) -> Self:
        text = super().__new__(cls, as_text(fit))
        text._html = as_html(fit)
        return text

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def grouped(names: Iterable[str], headings: Mapping[str, str]) -> dict[str, list[str]]:
    """The names under each heading, in order. If none has a heading, they are under ""."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(headings.get(name, "Other" if headings else ""), []).append(name)
    return groups


def as_text(fit: Fit) -> str:
    """Within 100 columns, unless a name is long."""
    heading, *rows = _table(fit)
    width = max(len(name) for name, *cells in [heading, *rows] if cells)
    widths = [_WIDTHS[title] for title in heading[1:]]
    table = [
        " ".join([name.ljust(width), *map(str.rjust, cells, widths)]).rstrip()
        if cells
        else f"{name}:"
        for name, *cells in [heading, *rows]
    ]
    table.insert(1, "-" * len(table[0]))
    above, below = (
        [textwrap.fill(line, 100, subsequent_indent="  ") for line in lines]
        for lines in (_facts(fit), _extras(fit, rows))
    )
    text = printable("\n".join([*above, "", *table, "", *below]).rstrip())
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # so that print() cannot fail
    return text.encode(encoding, "backslashreplace").decode(encoding)


def as_html(fit: Fit) -> str:
    """For a notebook."""

    def tags(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)

    heading, *rows = _table(fit)
    body = "".join(f"<tr>{tags('td' if row[1:] else 'th', row)}</tr>" for row in rows)
    table = f"<table><thead><tr>{tags('th', heading)}</tr></thead><tbody>{body}</tbody></table>"
    parts = f"{tags('p', _facts(fit))}{table}<ul>{tags('li', _extras(fit, rows))}</ul>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'


def _facts(fit: Fit) -> list[str]:
    model, lines = getattr(fit, "model", {}), []
    if "estimator" in model:
        formula = " ".join(str(model.get("options", {}).get("formula", "")).split())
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


def _table(fit: Fit) -> list[list[str]]:
    """The heading and the rows. z is left out unless the coefficients' p-values follow from it.

    A row with one cell is the heading of a group.
    """
    by_name = {row.name: row for row in fit._coefficients()}
    coefficients = list(by_name.values())
    tested = [row for row in coefficients if not (row.is_scale or math.isnan(row.p))]
    has_z = bool(tested) and not any(math.isnan(row.z) for row in tested)
    titles = [title for title in _WIDTHS if has_z or title != "z"]
    table = [["parameter", *titles]]
    for heading, names in grouped(by_name, fit._headings).items():
        if heading:
            table.append([heading])
        for name in names:
            cells = _cells(by_name[name])
            table.append([name, *(cells[title] for title in titles)])
    return table


def _cells(row: Coefficient) -> dict[str, str]:
    return {
        "estimate": _figure(row.value),
        "std. error": _figure(row.error) if row.error > 0 else NONE,
        "z": NONE if math.isnan(row.z) else f"{row.z:.2f}",
        "p": NONE if math.isnan(row.p) else f"{row.p:.4f}",
        "95% lower": _figure(row.interval[0]),
        "95% upper": _figure(row.interval[1]),
    }


def _extras(fit: Fit, rows: list[list[str]]) -> list[str]:
    methods = fit._methods()
    if any(NONE in row[1:] for row in rows):
        methods.append("A dash marks a number that the fit lacks, or a test that does not apply.")
    lines = [" ".join(methods)] if methods else []
    for name, value in fit.statistics.items():
        low, high = fit._intervals.get(name, (math.nan, math.nan))
        interval = "" if math.isnan(low) else f" (95% interval {low:.4g} to {high:.4g})"
        lines.append(f"{name}: {value:.6g}{interval}")
    lines += [f"p-value of {name}: {value:.4g}" for name, value in fit.p_values.items()]
    return lines + [f"Note: {note}" for note in fit.notes]


def _figure(value: float) -> str:
    if not math.isfinite(value):
        return NONE if math.isnan(value) else str(value)
    return f"{value:.5f}" if value == 0 or 1e-4 <= abs(value) < 1e5 else f"{value:.4e}"
