"""A fit as a table, in text and in HTML."""

from __future__ import annotations

import html
import math
import sys
import textwrap
from typing import TYPE_CHECKING, Self

import scipy  # loads its parts on first use, so that workers start sooner

from simlab.text import printable

if TYPE_CHECKING:
    from simlab.estimate import Estimate

_HEADING = ["parameter", "estimate", "std. error", "z", "p", "95% lower", "95% upper"]
_WIDTHS = [12, 12, 9, 7, 12, 12]
_METHODS = {
    "averaged": "the likelihood averaged over the ratio of inefficiency to noise",
    "profile": "the profile likelihood, where a parameter is not regular",
    "jackknife": "refits that each leave out part of the data (the jackknife)",
    "anderson-rubin": "the Anderson-Rubin test, which allows for weak instruments",
    "half-samples": "refits to halves of the firms, which show the bias of a hull",
    "wald": "the standard errors and Student's t",
}


class Summary(str):
    """A fit's table."""

    _html: str

    def __new__(cls, estimate: Estimate) -> Self:
        text = super().__new__(cls, as_text(estimate))
        text._html = as_html(estimate)
        return text

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def as_text(estimate: Estimate) -> str:
    """Within 100 columns, unless a name is long."""
    rows = [_HEADING, *_rows(estimate)]
    width = max(len(row[0]) for row in rows)
    table = [
        " ".join([name.ljust(width), *map(str.rjust, cells, _WIDTHS)]).rstrip()
        for name, *cells in rows
    ]
    table.insert(1, "-" * len(table[0]))
    above, below = (
        [textwrap.fill(line, 100, subsequent_indent="  ") for line in lines]
        for lines in (_facts(estimate), _extras(estimate))
    )
    text = printable("\n".join([*above, "", *table, "", *below]).rstrip())
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # so that print() cannot fail
    return text.encode(encoding, "backslashreplace").decode(encoding)


def as_html(estimate: Estimate) -> str:
    """For a notebook."""

    def tags(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)

    body = "".join(f"<tr>{tags('td', row)}</tr>" for row in _rows(estimate))
    table = f"<table><thead><tr>{tags('th', _HEADING)}</tr></thead><tbody>{body}</tbody></table>"
    parts = f"{tags('p', _facts(estimate))}{table}<ul>{tags('li', _extras(estimate))}</ul>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'


def _facts(estimate: Estimate) -> list[str]:
    model, lines = getattr(estimate, "model", {}), []
    if "estimator" in model:
        formula = " ".join(str(model.get("options", {}).get("formula", "")).split())
        lines.append(f"{model['estimator']}: {formula}" if formula else model["estimator"])
    facts = [f"Status: {estimate.status}"]
    facts += [] if estimate.n_obs is None else [f"Observations: {estimate.n_obs:,}"]
    facts += [f"Firms: {model['firms']:,}"] if model.get("firms") else []
    unit = f" ({model['time_unit']}s)" if model.get("time_unit") else ""
    facts += [f"Periods: {model['periods']:,}{unit}"] if model.get("periods") else []
    facts += [] if estimate.loglik is None else [f"Log-likelihood: {estimate.loglik:.4f}"]
    return [*lines, "   ".join(facts)]


def _rows(estimate: Estimate) -> list[list[str]]:
    """z and p are from the covariance behind the intervals. A parameter with limits has none."""
    uncertainty, intervals = estimate._uncertainty, estimate._wald(0.95) | estimate._intervals
    errors = uncertainty.errors if uncertainty else estimate._errors
    for_tests, df = estimate.std_errors, errors.df if errors else math.inf
    if uncertainty:
        untested = uncertainty.curves if uncertainty.method != "averaged" else ()
        for_tests = uncertainty.errors.without([*uncertainty.errors.limits, *untested]).std_errors()
    rows = []
    for name, value in estimate.params.items():
        error, test = estimate.std_errors.get(name, math.nan), ["", ""]
        if for_tests.get(name, math.nan) > 0 and not math.isnan(value):
            z = value / for_tests[name]
            test = [f"{z:.2f}", f"{2 * scipy.special.stdtr(df, -abs(z)):.4f}"]
        ends = [_figure(end) for end in intervals[name]]
        rows.append(
            [name, _figure(value) or "-", _figure(error) if error > 0 else "", *test, *ends]
        )
    return rows


def _extras(estimate: Estimate) -> list[str]:
    lines = []
    if estimate._uncertainty:
        method = estimate._uncertainty.method
        apart = " The standard errors do not." * (method == "jackknife")
        lines.append(f"Intervals, z and p come from {_METHODS[method]}.{apart}")
    for name, value in estimate.statistics.items():
        low, high = estimate._intervals.get(name, (math.nan, math.nan))
        interval = "" if math.isnan(low) else f" (95% interval {low:.4g} to {high:.4g})"
        lines.append(f"{name}: {value:.6g}{interval}")
    lines += [f"p-value of {name}: {value:.4g}" for name, value in estimate.p_values.items()]
    return lines + [f"Note: {note}" for note in estimate.notes]


def _figure(value: float) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    return f"{value:.5f}" if value == 0 or 1e-4 <= abs(value) < 1e5 else f"{value:.4e}"
