"""The tables of fits that a paper needs: the estimates, and the firms in order."""

import math
import re
from collections.abc import Iterator, Mapping

import pandas as pd

from dgp.errors import InputError, listing
from simlab.estimate import Estimate
from simlab.estimate.display import grouped
from simlab.estimate.uncertainty import UNKNOWN, critical
from simlab.numerics.expressions import Expression
from simlab.report.digits import interval, with_error
from simlab.report.document import MAX_ROWS_SHOWN, Table, cut_notes
from simlab.report.symbols import GREEK, readable, readable_term, symbol_for

Fits = Mapping[str, Estimate]

LEVELS = (0.1, 0.05, 0.01)
RATIOS = {"lambda": "sigma_u / sigma_v", "gamma": "sigma_u^2 / (sigma_u^2 + sigma_v^2)"}


def described(fit: Estimate) -> str:
    """What was fitted, to what."""
    model, options = fit.model, dict(fit.model.get("options") or {})
    formula = " ".join(str(options.pop("formula", "")).split())
    rest = [f"{k} = {v}" for k, v in options.items() if k != "inference" and v is not False]
    parts = [str(model.get("estimator", "")), formula and f"fit of {formula}"]
    parts += [f"to {model['data']}"] if model.get("data") else []
    return " ".join(filter(None, parts)) + f", with {', '.join(rest)}" * bool(rest)


def estimates(fits: Fits, stars: bool) -> Table:
    """With lambda and gamma for a frontier, and notes that say what was fitted."""
    shown = {label: _with_ratios(fit) for label, fit in fits.items()}
    with_intervals: list[str] = []

    def cell(label: str, name: str) -> str:
        if name not in shown[label]:
            return ""
        fit, (estimate, error) = fits[label], shown[label][name]
        value, space, beside = with_error(estimate, error, 2).partition(" ")
        count = _stars(fit, name) if stars else None
        if count is not None and count != _stars_by_error(estimate, error):
            with_intervals.append(name)  # the error would contradict the stars
            space, beside = " ", f"[{interval(*fit.intervals[name])}]"
        return value + "*" * (count or 0) + space + beside

    headings = {name: text for fit in fits.values() for name, text in fit._headings.items()}
    if headings:
        headings = dict.fromkeys(RATIOS, "Inefficiency against noise") | headings
    rows: list[list[str]] = []
    groups = {}
    names = dict.fromkeys(name for own in shown.values() for name in own)
    for heading, members in grouped(names, headings).items():
        if heading:
            groups[len(rows)] = heading
        for name in members:
            text = _readable(name, fits) if name in headings else _label(name, fits)
            rows.append([text, *(cell(label, name) for label in fits)])
    if groups:
        groups[len(rows)] = "The fit"
    facts: dict[str, list[tuple[object, str]]] = {
        "mean efficiency": [(f.statistics.get("mean_efficiency"), ".3f") for f in fits.values()],
        "log-likelihood": [(fit.loglik, ",.2f") for fit in fits.values()],
        "observations": [(fit.n_obs, ",") for fit in fits.values()],
    }
    for key, title in (("firms", "firms"), ("periods", "periods"), ("time_unit", "unit of time")):
        facts[title] = [(fit.model.get(key), "") for fit in fits.values()]
    facts["status"] = [(fit.status, "") for fit in fits.values()]
    for title, values in facts.items():
        if any(texts := ["" if value is None else format(value, form) for value, form in values]):
            rows.append([title, *texts])
    numbers = [
        (label, name, value, fit.std_errors.get(name, math.nan), fit.status, *fit.intervals[name])
        for label, fit in fits.items()
        for name, value in fit.params.items()
    ]
    columns = ["fit", "parameter", "estimate", "std_error", "status", "lower", "upper"]
    notes = ["Standard errors are in parentheses, and set the digits shown."]
    if any(own.keys() - fits[label].params.keys() for label, own in shown.items()):
        notes[0] += (
            f" {GREEK['lambda']} is the scale of inefficiency over that of the noise, and "
            f"{GREEK['gamma']} is its square over the sum of both squares."
        )
    if stars:
        notes[0] += " Stars mark a difference from 0 at 10% (*), 5% (**) and 1% (***)."
    if with_intervals:
        notes[0] += (
            " They follow each fit's own intervals. Where the standard error would suggest other "
            "stars, brackets give the 95% interval in its place."
        )
    if any("center(" in name for name in headings):
        notes[0] += " A centred term is measured from its mean in the sample."
    notes += incomparable(fits)[1]
    for label, fit in fits.items():
        sentences = [f"{described(fit)}."] if "estimator" in fit.model else []
        if text := " ".join([*sentences, fit._errors_sentence()]).strip():
            notes.append(f"{label}: {text}" if len(fits) > 1 else text)
    frame = pd.DataFrame(numbers, columns=columns)
    return Table(
        "estimates", "Estimates", ["parameter", *fits], rows, 1, frame, notes, groups=groups
    )


def incomparable(fits: Fits) -> tuple[list[str], list[str]]:
    """The fits whose likelihoods are not of the same numbers as the first one's, and any note."""
    likely = {label: fit for label, fit in fits.items() if fit.loglik is not None}
    first = next(iter(likely), "")
    labels = [label for label, fit in likely.items() if not fit._has_likelihood_of(likely[first])]
    note = (
        f"The likelihood of {listing(labels)} is not of the same response and rows as that of "
        f"{first}, so they cannot be compared. Only fits that can be are given an AIC and a BIC."
    )
    return labels, [note] if labels else []


def intervals(kind: str, fits: Fits, name: str, title: str) -> Iterator[Table]:
    """Those of the parameters, or of the statistics that have one."""
    found = [
        (label, key, *ends)
        for label, fit in fits.items()
        for key, ends in fit.intervals.items()
        if (key in fit.params) == (kind == "parameter")
    ]
    frame = pd.DataFrame(found, columns=["fit", kind, "lower", "upper"])
    if frame["lower"].notna().any():
        rows = [
            [
                _label(key, fits),
                *(interval(*fit.intervals.get(key, UNKNOWN)) for fit in fits.values()),
            ]
            for key in frame[kind].unique()
        ]
        yield Table(name, title, [kind, *fits], rows, 1, frame)


def varies(fit: Estimate) -> bool:
    """Whether it has efficiencies that differ, and so can be ranked."""
    units = fit.units
    return units is not None and "efficiency" in units and units["efficiency"].nunique() > 1


def by_firm(fit: Estimate) -> pd.DataFrame:
    """Each firm's mean efficiency and the means of its intervals' ends, with the best first."""
    assert fit.units is not None
    table, panel = (
        fit.units.filter(regex="^efficiency(_lower|_upper)?$"),
        fit._fitted and fit._fitted.panel,
    )
    table = table.dropna(subset="efficiency")
    if panel and len(panel.firm) == len(table):
        table = table.groupby(panel.firm).mean().set_axis(pd.Index(panel.firms, name="firm"))
    else:
        table = table.set_axis(pd.Index(list(table.index), name="row", tupleize_cols=False))
    return table.sort_values("efficiency", ascending=False, kind="stable")


def ranking(fit: Estimate, name: str) -> Table:
    """The firms, or the rows if no firms are named."""
    table = by_firm(fit)
    unit, has_ends = str(table.index.name), table.shape[1] == 3
    numbers = table.reset_index()
    numbers.insert(0, "rank", table["efficiency"].rank(ascending=False, method="min").to_numpy(int))
    rows = [
        [
            str(rank),
            str(label),
            f"{value:.3f}",
            *[" to ".join(f"{end:.3f}" for end in ends)] * has_ends,
        ]
        for rank, label, value, *ends in numbers.head(MAX_ROWS_SHOWN).itertuples(index=False)
    ]
    heading = ["rank", unit, "efficiency", *["95% interval"] * has_ends]
    note = "A firm's efficiency, and each end of its interval, is the mean over its periods."
    notes = [note] * (unit == "firm") + cut_notes(name, len(table))
    return Table(
        name, f"The {unit}s, ranked by efficiency", heading, rows, 2, numbers, notes, len(rows) > 60
    )


def _with_ratios(fit: Estimate) -> dict[str, tuple[float, float]]:
    """Each value with the error that goes with the fit's intervals."""
    errors = fit._shown_errors()
    sizes = errors.std_errors() if errors else fit.std_errors
    shown = {name: (value, sizes.get(name, math.nan)) for name, value in fit.params.items()}
    scales = {n: v for n, v in fit.params.items() if not fit._errors or fit._role(n) == "scale"}
    u, v = (scales.get(name, math.nan) for name in ("sigma_u", "sigma_v"))
    if u >= 0 and v > 0 and not RATIOS.keys() & shown:
        for name, formula in RATIOS.items():
            ratio = Expression(formula, ["sigma_u", "sigma_v"])
            error = fit._source().std_error(ratio, errors) if fit._errors else math.nan
            shown[name] = float(ratio(fit.params)), error
    return shown


def _stars(fit: Estimate, name: str) -> int | None:
    """By the fit's own intervals where it has them at every level. A scale is not starred."""
    if name not in fit.params or fit._role(name) in ("scale", "shape"):
        return None
    if math.isnan(fit.params[name]):
        return None
    try:
        ends = [fit.conf_int(level).loc[name] for level in LEVELS]
    except InputError:  # it has its own at 95% only, and they settle the second star
        low, high = fit.intervals[name]
        count = _stars_by_error(fit.params[name], fit.std_errors.get(name, math.nan))
        return max(count, 2) if low > 0 or high < 0 else min(count, 1)
    return sum(bool(low > 0 or high < 0) for low, high in ends)


def _stars_by_error(value: float, error: float) -> int:
    return sum(abs(value) > critical(1 - level) * error for level in LEVELS)


def _readable(name: str, fits: Fits) -> str:
    """Under a heading, a name need not repeat its class or group."""
    fit = next((fit for fit in fits.values() if name in fit.params), None)
    is_of_frontier = fit and re.search("(?i)frontier$", fit._headings.get(name, ""))
    if is_of_frontier and not name.startswith("class"):
        return readable_term(name)
    return readable_term(readable(name)) if fit and fit._role(name) == "slope" else readable(name)


def _label(name: str, fits: Fits) -> str:
    """A column of the user's keeps its name, even if that is a Greek letter's."""
    formulas = " ".join(
        str((f.model.get("options") or {}).get("formula", "")) for f in fits.values()
    )
    return name if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", formulas) else symbol_for(name)
