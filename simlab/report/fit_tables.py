"""The tables of fits that a paper needs: the estimates, their intervals, and the firms in order."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from dgp.errors import InputError, listing
from simlab.estimate import Estimate
from simlab.estimate.display import grouped
from simlab.estimate.uncertainty import UNKNOWN, critical
from simlab.numerics.expressions import Expression
from simlab.report.digits import interval, with_error
from simlab.report.document import MAX_ROWS_SHOWN, Table, cut_notes
from simlab.report.symbols import GREEK, readable, readable_term, symbol_for

# Fits by their labels.
Fits = Mapping[str, Estimate]

# An estimate gets a star for each of these levels at which it differs from 0, as is customary.
STAR_LEVELS = (0.1, 0.05, 0.01)
# The two ratios that papers on frontiers report beside sigma_u and sigma_v.
RATIOS = {"lambda": "sigma_u / sigma_v", "gamma": "sigma_u^2 / (sigma_u^2 + sigma_v^2)"}
# A longer ranking starts folded, so that it does not push the figures far down the page.
MAX_FIRMS_UNFOLDED = 60


class _Cell(NamedTuple):
    """One estimate as text. ``shows_interval`` says that an interval replaces its error."""

    text: str
    shows_interval: bool = False


def description_of(fit: Estimate) -> str:
    """Say what was fitted to what, as in "frontier fit of y ~ x to a.csv, with cost = True"."""
    options = dict(fit.model.get("options") or {})
    formula = " ".join(str(options.pop("formula", "")).split())

    parts = []
    if estimator := str(fit.model.get("estimator", "")):
        parts.append(estimator)
    if formula:
        parts.append(f"fit of {formula}")
    if fit.model.get("data"):
        parts.append(f"to {fit.model['data']}")
    description = " ".join(parts)

    settings = [
        f"{name} = {value}"
        for name, value in options.items()
        if name != "inference" and value is not False
    ]
    return f"{description}, with {', '.join(settings)}" if settings else description


def estimates(fits: Fits, stars: bool) -> Table:
    """Make the table of estimates, with a column for each fit and notes on what was fitted.

    A frontier also gets lambda and gamma.
    """
    cells = {label: _cells_of(fit, stars) for label, fit in fits.items()}
    names = dict.fromkeys(name for column in cells.values() for name in column)
    headings = _headings_by_parameter(fits)

    rows: list[list[str]] = []
    groups = {}
    for heading, members in grouped(names, headings).items():
        if heading:
            groups[len(rows)] = heading
        for name in members:
            row_label = _label_under_heading(name, fits) if name in headings else _label(name, fits)
            texts = [column[name].text if name in column else "" for column in cells.values()]
            rows.append([row_label, *texts])
    if groups:
        groups[len(rows)] = "The fit"
    rows += _fact_rows(fits)

    _, likelihood_notes = incomparable(fits)
    notes = [_legend(fits, cells, headings, stars), *likelihood_notes, *_fit_notes(fits)]
    numbers = _estimates_frame(fits)
    return Table(
        "estimates", "Estimates", ["parameter", *fits], rows, 1, numbers, notes, groups=groups
    )


def incomparable(fits: Fits) -> tuple[list[str], list[str]]:
    """Find the fits whose likelihoods are not of the same numbers as the first one's.

    Return their labels, and a note that says so if there are any.
    """
    with_likelihood = {label: fit for label, fit in fits.items() if fit.loglik is not None}
    first = next(iter(with_likelihood), "")
    labels = [
        label for label, fit in with_likelihood.items() if not fit._has_likelihood_of(fits[first])
    ]
    if not labels:
        return [], []
    note = (
        f"The likelihood of {listing(labels)} is not of the same response and rows as that of "
        f"{first}, so they cannot be compared. Only fits that can be are given an AIC and a BIC."
    )
    return labels, [note]


def intervals(kind: str, fits: Fits, name: str, title: str) -> Iterator[Table]:
    """Yield a table of intervals, if there are any. ``kind`` is "parameter" or "statistic"."""
    records = []
    for label, fit in fits.items():
        for quantity, (lower, upper) in fit.intervals.items():
            quantity_kind = "parameter" if quantity in fit.params else "statistic"
            if quantity_kind == kind:
                records.append((label, quantity, lower, upper))
    numbers = pd.DataFrame(records, columns=["fit", kind, "lower", "upper"])
    if not numbers["lower"].notna().any():
        return

    rows = []
    for quantity in numbers[kind].unique():
        texts = [interval(*fit.intervals.get(quantity, UNKNOWN)) for fit in fits.values()]
        rows.append([_label(quantity, fits), *texts])
    yield Table(name, title, [kind, *fits], rows, 1, numbers)


def efficiency_varies(fit: Estimate) -> bool:
    """Whether the fit has efficiencies that differ, and so can be ranked."""
    units = fit.units
    return units is not None and "efficiency" in units and units["efficiency"].nunique() > 1


def efficiency_by_firm(fit: Estimate) -> pd.DataFrame:
    """Return each firm's mean efficiency and the means of its intervals' ends, best first.

    The index is named "firm". Without a panel each row stands alone, and it is named "row".
    """
    assert fit.units is not None
    table = fit.units.filter(regex="^efficiency(_lower|_upper)?$").dropna(subset="efficiency")
    panel = fit._fitted.panel if fit._fitted else None
    if panel and len(panel.firm) == len(table):
        table = table.groupby(panel.firm).mean().set_axis(pd.Index(panel.firms, name="firm"))
    else:
        table = table.set_axis(pd.Index(list(table.index), name="row", tupleize_cols=False))
    return table.sort_values("efficiency", ascending=False, kind="stable")


def ranking(fit: Estimate, name: str) -> Table:
    """Make a table that ranks the firms by efficiency, or the rows if no firms are named."""
    table = efficiency_by_firm(fit)
    unit = str(table.index.name)
    has_intervals = "efficiency_lower" in table and "efficiency_upper" in table
    numbers = table.reset_index()
    numbers.insert(0, "rank", table["efficiency"].rank(ascending=False, method="min").to_numpy(int))

    heading = ["rank", unit, "efficiency"]
    if has_intervals:
        heading.append("95% interval")
    rows = []
    for rank, label, efficiency, *ends in numbers.head(MAX_ROWS_SHOWN).itertuples(index=False):
        row = [str(rank), str(label), f"{efficiency:.3f}"]
        if has_intervals:
            row.append(" to ".join(f"{end:.3f}" for end in ends))
        rows.append(row)

    notes = []
    if unit == "firm":
        notes.append(
            "A firm's efficiency, and each end of its interval, is the mean over its periods."
        )
    notes += cut_notes(name, len(table))
    title = f"The {unit}s, ranked by efficiency"
    folded = len(rows) > MAX_FIRMS_UNFOLDED
    return Table(name, title, heading, rows, 2, numbers, notes, folded)


def _cells_of(fit: Estimate, stars: bool) -> dict[str, _Cell]:
    """Write each of a fit's estimates with any stars, and with its standard error or interval."""
    cells = {}
    for name, (estimate, std_error) in _estimates_with_errors(fit).items():
        value_text, space, error_text = with_error(estimate, std_error, 2).partition(" ")
        n_stars = _count_stars(fit, name) if stars else None
        if n_stars is not None:
            value_text += "*" * n_stars

        if n_stars is None or n_stars == _count_stars_by_error(estimate, std_error):
            cells[name] = _Cell(value_text + space + error_text)
        else:  # the standard error would contradict the stars
            interval_text = interval(*fit.intervals[name])
            cells[name] = _Cell(f"{value_text} [{interval_text}]", shows_interval=True)
    return cells


def _estimates_with_errors(fit: Estimate) -> dict[str, tuple[float, float]]:
    """Each parameter, and any of ``RATIOS``, with the error that goes with the fit's intervals."""
    errors = fit._shown_errors()
    std_errors = errors.std_errors() if errors else fit.std_errors
    pairs = {name: (value, std_errors.get(name, math.nan)) for name, value in fit.params.items()}

    def scale(name: str) -> float:
        # A user's column may be called sigma_u. Only a fit with errors knows the roles.
        if name in fit.params and (not fit._errors or fit._role(name) == "scale"):
            return fit.params[name]
        return math.nan

    names_are_free = RATIOS.keys().isdisjoint(pairs)
    if scale("sigma_u") >= 0 and scale("sigma_v") > 0 and names_are_free:
        for name, formula in RATIOS.items():
            ratio = Expression(formula, ["sigma_u", "sigma_v"])
            std_error = fit._source().std_error(ratio, errors) if fit._errors else math.nan
            pairs[name] = float(ratio(fit.params)), std_error
    return pairs


def _count_stars(fit: Estimate, name: str) -> int | None:
    """Count the levels at which the fit's own interval excludes 0.

    The result is None for what is never starred: a ratio, a scale, a shape or a missing value.
    """
    if name not in fit.params or fit._role(name) in ("scale", "shape"):
        return None
    if math.isnan(fit.params[name]):
        return None

    try:
        ends_by_level = [fit.conf_int(level).loc[name] for level in STAR_LEVELS]
    except InputError:  # it has its own interval at 95% only, and that settles the second star
        n_stars = _count_stars_by_error(fit.params[name], fit.std_errors.get(name, math.nan))
        return max(n_stars, 2) if _excludes_zero(*fit.intervals[name]) else min(n_stars, 1)
    return sum(_excludes_zero(low, high) for low, high in ends_by_level)


def _count_stars_by_error(value: float, std_error: float) -> int:
    return sum(abs(value) > critical(1 - level) * std_error for level in STAR_LEVELS)


def _excludes_zero(low: float, high: float) -> bool:
    return bool(low > 0 or high < 0)


def _headings_by_parameter(fits: Fits) -> dict[str, str]:
    """The heading that each parameter stands under. It is empty if no fit groups them."""
    headings: dict[str, str] = {}
    for fit in fits.values():
        headings.update(fit._headings)
    if not headings:
        return {}
    return dict.fromkeys(RATIOS, "Inefficiency against noise") | headings


def _fact_rows(fits: Fits) -> list[list[str]]:
    """The rows below the estimates, such as the log-likelihood, that at least one fit has."""
    columns = [_facts_of(fit) for fit in fits.values()]
    rows = []
    for title in columns[0]:
        texts = [column[title] for column in columns]
        if any(texts):
            rows.append([title, *texts])
    return rows


def _facts_of(fit: Estimate) -> dict[str, str]:
    def text(value: object, format_spec: str = "") -> str:
        return "" if value is None else format(value, format_spec)

    return {
        "mean efficiency": text(fit.statistics.get("mean_efficiency"), ".3f"),
        "log-likelihood": text(fit.loglik, ",.2f"),
        "observations": text(fit.n_obs, ","),
        "firms": text(fit.model.get("firms")),
        "periods": text(fit.model.get("periods")),
        "unit of time": text(fit.model.get("time_unit")),
        "status": text(fit.status),
    }


def _legend(
    fits: Fits, cells: dict[str, dict[str, _Cell]], headings: dict[str, str], stars: bool
) -> str:
    """Explain the notation that the table of estimates uses."""
    legend = "Standard errors are in parentheses, and set the digits shown."
    has_ratios = any(cells[label].keys() - fit.params.keys() for label, fit in fits.items())
    if has_ratios:
        legend += (
            f" {GREEK['lambda']} is the scale of inefficiency over that of the noise, and "
            f"{GREEK['gamma']} is its square over the sum of both squares."
        )
    if stars:
        legend += " Stars mark a difference from 0 at 10% (*), 5% (**) and 1% (***)."
    if any(cell.shows_interval for column in cells.values() for cell in column.values()):
        legend += (
            " They follow each fit's own intervals. Where the standard error would suggest other "
            "stars, brackets give the 95% interval in its place."
        )
    if any("center(" in name for name in headings):
        legend += " A centred term is measured from its mean in the sample."
    return legend


def _fit_notes(fits: Fits) -> Iterator[str]:
    """Say of each fit what was fitted, and where its standard errors come from."""
    for label, fit in fits.items():
        note = fit._errors_sentence()
        if "estimator" in fit.model:
            note = f"{description_of(fit)}. {note}"
        note = note.strip()
        if note:
            yield f"{label}: {note}" if len(fits) > 1 else note


def _estimates_frame(fits: Fits) -> pd.DataFrame:
    records = []
    for label, fit in fits.items():
        for name, estimate in fit.params.items():
            std_error = fit.std_errors.get(name, math.nan)
            records.append((label, name, estimate, std_error, fit.status, *fit.intervals[name]))
    columns = ["fit", "parameter", "estimate", "std_error", "status", "lower", "upper"]
    return pd.DataFrame(records, columns=columns)


def _label_under_heading(name: str, fits: Fits) -> str:
    """Write a parameter's name without the class or group that its heading already gives."""
    fit = next((fit for fit in fits.values() if name in fit.params), None)
    if fit is None:
        return readable(name)

    is_in_frontier = re.search("(?i)frontier$", fit._headings.get(name, ""))
    if is_in_frontier and not name.startswith("class"):
        return readable_term(name)
    if fit._role(name) == "slope":
        return readable_term(readable(name))
    return readable(name)


def _label(name: str, fits: Fits) -> str:
    """Write a name as a symbol, unless it is in a formula and so is a column of the user's."""
    for fit in fits.values():
        options = fit.model.get("options") or {}
        if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", str(options.get("formula", ""))):
            return name
    return symbol_for(name)
