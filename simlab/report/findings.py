"""What a run shows, in sentences."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, listing
from simlab.analysis.run import Run
from simlab.report.digits import plain, rounded
from simlab.study.identity import show

# A departure is named when it is this many Monte Carlo errors, and large enough to matter.
ERRORS = 3
LEAST_BIAS = 0.1  # in sampling SDs
LEAST_SHORTFALL = 0.01  # of coverage
WORRYING_SHORTFALL = 0.05  # which is mentioned even if it may be chance
FEWEST_FITS = 20

# A few wild fits dominate a measure when the RMSE is this many median absolute errors.
WILD = 10


def rules(run: Run) -> str:
    """When a bias or a shortfall of coverage is named."""
    return (
        f"A bias is called clear if it is over {ERRORS} Monte Carlo errors and over {LEAST_BIAS} "
        "of the estimates' standard deviation. Coverage is called too low if it is "
        f"{LEAST_SHORTFALL} or more below {run._manifest.level:g}, and proper intervals would do "
        "so badly in under 1 run of 700."
    )


def percent(level: float) -> str:
    """As in "95%" or "97.5%"."""
    return f"{100 * level:.10g}%"


def is_finished(run: Run) -> bool:
    """Whether every fit of the study is stored."""
    return run._tally[0] == _planned(run, whole=True) and not run._manifest.is_searching


def warn_if_unfinished(run: Run) -> None:
    """For output that has no room to say so itself."""
    if not is_finished(run):
        warnings.warn(progress(run), DataWarning, stacklevel=3)


def progress(run: Run) -> str:
    """How far the run has got."""
    (stored, failed), manifest = run._tally, run._manifest
    state, planned = "finished", _planned(run, whole=True)
    if manifest.is_searching:
        return f"{stored:,} fits stored (the search is unfinished); {failed:,} failed."
    if stored < planned and manifest.part and stored <= _planned(run, whole=False):
        planned = _planned(run, whole=False)
        ending = "finished" if stored == planned else "unfinished"
        state = f"part {manifest.part} of the study, {ending}"
    elif stored < planned and manifest.pilot is not None:
        state = f"a pilot of {len(manifest.pilot):,} of the {len(manifest.cells):,} cells"
    elif stored < planned:
        state = "unfinished, so these tables are partial"
    return f"{stored:,} of {planned:,} fits stored ({state}); {failed:,} failed."


def left_out(run: Run, labels: Sequence[str]) -> list[str]:
    """A sentence on these estimators' fits that enter no measure, if there are any."""
    totals = run.fits.groupby("estimator")[["n_fits", "n_used"]].sum().loc[list(labels)]
    unusable = totals["n_fits"] - totals["n_used"]
    counts = [
        f"{count:,} of {totals['n_fits'][label]:,} for {label}"
        for label, count in unusable.items()
        if count
    ]
    if not counts:
        return []
    return [f"Fits that failed or did not converge are left out: {listing(counts)}."]


def about(run: Run, label: str, rows: pd.DataFrame | None = None) -> Iterator[str]:
    """One estimator's failures, bias, coverage and ranking. ``rows`` replace the whole summary."""
    tables = run.fits, run.summary if rows is None else rows, run.units
    fits, summary, units = (table[table["estimator"] == label] for table in tables)
    total = {name: int(column.sum()) for name, column in fits.filter(regex="^n_").items()}
    if not total["n_fits"]:
        yield "No fit is stored yet."
        return
    yield (
        f"Of {total['n_fits']:,} fits, {total['n_failed']:,} failed, {total['n_not_converged']:,} "
        f"did not converge, and {total['n_boundary']:,} "
        f"({total['n_boundary'] / total['n_fits']:.1%}) ended on a boundary."
    )
    own = run.boundaries[run.boundaries["estimator"] == label]
    met = own[own["boundary"] != "not named"].groupby("boundary")["n_fits"].sum()
    if len(met):
        yield f"The boundaries are {listing(f'{name} ({n:,} fits)' for name, n in met.items())}."
    yield from accuracy(run, label, summary)
    ranks = units.loc[units["column"] == "efficiency", "rank_correlation"].dropna()
    if len(ranks):
        span = " to ".join(dict.fromkeys(f"{value:.2f}" for value in (ranks.min(), ranks.max())))
        yield f"Where a fit ranks efficiency, its rank correlation with the truth averages {span}."


def is_wild(rows: pd.DataFrame) -> pd.Series:
    """Mark the rows of a summary whose means are dominated by a few fits."""
    return rows["rmse"] > WILD * rows["median_abs_error"]


def accuracy(run: Run, label: str, summary: pd.DataFrame | None = None) -> Iterator[str]:
    """One estimator's bias and coverage, in all of its rows of the summary or in those given."""
    rows = run.summary[run.summary["estimator"] == label] if summary is None else summary
    rows = run._as_evidence(rows[rows["rmse"] > 0])  # a normalised parameter is always right
    yield from _curves(run, label)
    if not len(rows):
        return
    if rows["n_used"].max() < FEWEST_FITS:
        yield f"Bias and coverage are judged once a cell has {FEWEST_FITS} usable fits."
        return
    covered = rows.dropna(subset="coverage")
    wild = rows["parameter"][is_wild(rows)].unique()
    yield _bias(run, rows)
    if len(wild):
        yield f"A few wild fits dominate the bias and RMSE of {listing(wild)}, so read the medians."
    if len(covered):
        yield _coverage(run, covered)
    if len(endless := covered["parameter"][np.isinf(covered["interval_length"])].unique()):
        yield (
            f"Some intervals of {listing(endless)} are endless. They count as holding the truth, "
            "though they rule out little, so read that coverage with care."
        )


def _curves(run: Run, label: str) -> Iterator[str]:
    """Each curve, in the cell where its error is largest."""
    rows = run.curves[(run.curves["estimator"] == label) & (run.curves["n_used"] >= FEWEST_FITS)]
    for name, of_curve in rows.groupby("curve", sort=False):
        worst = of_curve.loc[of_curve["ise"].idxmax()]
        size = (
            f"{'at most ' if len(of_curve) > 1 else ''}{rounded(worst['ise'], worst['ise_mcse'])}"
        )
        text = f"The integrated squared error of {name} is {size}{place_of(run, worst['cell'])}."
        if worst["n_intervals"]:
            text += (
                f" In those fits its intervals hold the truth at {worst['pointwise_coverage']:.0%} "
                f"of the points, and at all points at once in "
                f"{worst['simultaneous_coverage']:.0%} of {worst['n_intervals']:,} samples."
            )
        yield text


def _bias(run: Run, rows: pd.DataFrame) -> str:
    size, floor = rows["bias"].abs(), 1e-9 * rows["truth"].abs() + 1e-12
    enough = rows["n_used"] >= FEWEST_FITS / 2
    named = enough & (
        size > np.maximum(np.maximum(ERRORS * rows["bias_mcse"], LEAST_BIAS * rows["sd"]), floor)
    )
    if not named.any():
        return "The estimates are right on average: no parameter has a clear bias."
    worst = rows.loc[(size / (rows["sd"] + floor))[named].idxmax()]
    amount = rounded(abs(worst["bias"]), worst["bias_mcse"])
    text = (
        f"{worst['parameter']} is {'over' if worst['bias'] > 0 else 'under'}estimated by "
        f"{amount} on average{place_of(run, worst['cell'])}"
    )
    if is_wild(worst):
        median = plain(worst["median_bias"], 2)
        text += f", because a few fits run away; its median error is {median}"
    others = [name for name in rows["parameter"][named].unique() if name != worst["parameter"]]
    return f"{text}." + f" There is also a clear bias in {listing(others)}." * bool(others)


def covers_too_little(rows: pd.DataFrame, level: float) -> pd.Series:
    """Mark the rows of a summary whose coverage is low beyond Monte Carlo error."""
    from scipy.special import bdtr, ndtr  # slow to import, and status has no need of it

    trials = rows["n_intervals"].astype(int)
    chance = bdtr((rows["coverage"] * trials).round(), trials, level)
    return (chance < ndtr(-ERRORS)) & (rows["coverage"] <= level - LEAST_SHORTFALL)


def _coverage(run: Run, rows: pd.DataFrame) -> str:
    """Intervals that are missing come first, since the others may look sound."""
    level = run._manifest.level
    is_patchy = rows["coverage_all"] <= np.minimum(rows["coverage"], level) - LEAST_SHORTFALL
    if not is_patchy.any():
        return _coverage_where_given(run, rows, f"The {percent(level)} intervals")
    worst = rows.loc[rows["coverage_all"][is_patchy].idxmin()]
    return (
        f"Some fits give no interval for {listing(rows['parameter'][is_patchy].unique())}. With "
        f"those as misses, the truth is held in {worst['coverage_all']:.0%} of samples, for "
        f"{worst['parameter']}{place_of(run, worst['cell'])}. "
    ) + _coverage_where_given(run, rows, f"The {percent(level)} intervals that are given")


def _coverage_where_given(run: Run, rows: pd.DataFrame, subject: str) -> str:
    level = run._manifest.level
    named = covers_too_little(rows, level)
    worst = rows.loc[(rows["coverage"][named] if named.any() else rows["coverage"]).idxmin()]
    lowest = f"{worst['coverage']:.0%} of samples, for {worst['parameter']}"
    lowest += place_of(run, worst["cell"])
    if not named.any() and worst["coverage"] < level - WORRYING_SHORTFALL:
        return (
            f"There are too few samples to tell whether the {percent(level)} intervals miss too "
            f"often. At worst they hold the truth in {lowest}."
        )
    if not named.any():
        return f"{subject} show no clear shortfall. They hold the truth in at least {lowest}."
    names = listing(rows["parameter"][named].unique())
    return f"{subject} miss too often for {names}. They hold the truth in only {lowest}."


def plural(count: int, noun: str) -> str:
    """As in "3 figures"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def place_of(run: Run, cell: int) -> str:
    """The settings that tell a cell from the others, in brackets, to follow other words."""
    cells = run._manifest.cells
    own = {k: v for k, v in cells[cell].values.items() if any(c.values.get(k) != v for c in cells)}
    where = show(own) if len(show(own)) <= 80 else f"cell {cell}"
    return where and f" ({where})"


def _planned(run: Run, whole: bool) -> int:
    manifest = run._manifest
    return sum(
        len(cell.series) * (cell.replications if whole else len(range(*manifest.planned(index))))
        for index, cell in enumerate(manifest.cells)
    )
