"""What a run shows, in sentences: its progress, and each estimator's bias and coverage."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, listing
from simlab.analysis.run import Run
from simlab.report.digits import plain, rounded
from simlab.study.identity import show

# A departure is named only if it is this many Monte Carlo errors, which chance seldom gives.
CLEAR_ERRORS = 3
# It must also be large enough to matter: a bias in sampling SDs, and a shortfall of coverage.
LEAST_BIAS = 0.1
LEAST_SHORTFALL = 0.01
# A shortfall of coverage this large is mentioned even if it may be chance.
WORRYING_SHORTFALL = 0.05
# With fewer usable fits than this, the Monte Carlo errors are too rough to judge by.
FEWEST_FITS = 20
# A bias within this share of the truth, plus this amount, is only floating-point rounding.
ROUNDING_SHARE = 1e-9
ROUNDING_AMOUNT = 1e-12
# A few wild fits dominate a measure when the RMSE is this many median absolute errors.
WILD_RMSE_RATIO = 10
# Settings that take more characters than this would swamp a sentence, so the cell is numbered.
LONGEST_SETTINGS = 80


def rules(run: Run) -> str:
    """Explain to a report's reader when a bias or a shortfall of coverage is named."""
    return (
        f"A bias is called clear if it is over {CLEAR_ERRORS} Monte Carlo errors and over "
        f"{LEAST_BIAS} of the estimates' standard deviation. Coverage is called too low if it is "
        f"{LEAST_SHORTFALL} or more below {run._manifest.level:g}, and proper intervals would do "
        "so badly in under 1 run of 700."
    )


def percent(level: float) -> str:
    """Write a level as a percentage, such as "95%" or "97.5%"."""
    return f"{100 * level:.10g}%"


def plural(count: int, noun: str) -> str:
    """Write a count with its noun, such as "1 figure" or "3 figures"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def place_of(run: Run, cell: int) -> str:
    """Write the settings that tell a cell from the others, as " (n=20)", to follow other words."""
    cells = run._manifest.cells
    distinctive = {
        name: value
        for name, value in cells[cell].values.items()
        if any(other.values.get(name) != value for other in cells)
    }
    settings = show(distinctive)
    if len(settings) > LONGEST_SETTINGS:
        return f" (cell {cell})"
    return f" ({settings})" if settings else ""


def is_finished(run: Run) -> bool:
    """Whether every fit of the study is stored."""
    n_stored, _ = run._tally
    return n_stored == _n_fits_in_study(run) and not run._manifest.is_searching


def warn_if_unfinished(run: Run) -> None:
    """Warn that the run is partial, on behalf of output that has no room to say so itself."""
    if not is_finished(run):
        warnings.warn(progress(run), DataWarning, stacklevel=3)


def progress(run: Run) -> str:
    """Say how many fits are stored, out of how many, and how many failed."""
    manifest = run._manifest
    n_stored, n_failed = run._tally
    if manifest.is_searching:
        return f"{n_stored:,} fits stored (the search is unfinished); {n_failed:,} failed."

    n_planned = _n_fits_in_study(run)
    if n_stored >= n_planned:
        state = "finished"
    elif manifest.part and n_stored <= _n_fits_in_part(run):
        n_planned = _n_fits_in_part(run)
        ending = "finished" if n_stored == n_planned else "unfinished"
        state = f"part {manifest.part} of the study, {ending}"
    elif manifest.pilot is not None:
        state = f"a pilot of {len(manifest.pilot):,} of the {len(manifest.cells):,} cells"
    else:
        state = "unfinished, so these tables are partial"
    return f"{n_stored:,} of {n_planned:,} fits stored ({state}); {n_failed:,} failed."


def left_out(run: Run, labels: Sequence[str]) -> list[str]:
    """Return a sentence on these estimators' fits that enter no measure, if there are any."""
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


def about(run: Run, label: str, summary: pd.DataFrame | None = None) -> Iterator[str]:
    """Describe one estimator's failures, bias, coverage and ranking of efficiency.

    ``summary`` has the rows of the run's summary to judge by. The default is all of them.
    """
    counts = _rows_of(label, run.fits).filter(regex="^n_")
    total = {name: int(column.sum()) for name, column in counts.items()}
    if not total["n_fits"]:
        yield "No fit is stored yet."
        return
    yield (
        f"Of {total['n_fits']:,} fits, {total['n_failed']:,} failed, {total['n_not_converged']:,} "
        f"did not converge, and {total['n_boundary']:,} "
        f"({total['n_boundary'] / total['n_fits']:.1%}) ended on a boundary."
    )

    boundaries = _rows_of(label, run.boundaries)
    boundaries = boundaries[boundaries["boundary"] != "not named"]
    fits_by_boundary = boundaries.groupby("boundary")["n_fits"].sum()
    if len(fits_by_boundary):
        names = listing(f"{name} ({count:,} fits)" for name, count in fits_by_boundary.items())
        yield f"The boundaries are {names}."

    yield from accuracy(run, label, summary)

    units = _rows_of(label, run.units)
    correlations = units.loc[units["column"] == "efficiency", "rank_correlation"].dropna()
    if len(correlations):
        lowest, highest = f"{correlations.min():.2f}", f"{correlations.max():.2f}"
        span = lowest if lowest == highest else f"{lowest} to {highest}"
        yield f"Where a fit ranks efficiency, its rank correlation with the truth averages {span}."


def accuracy(run: Run, label: str, summary: pd.DataFrame | None = None) -> Iterator[str]:
    """Describe one estimator's bias and coverage, by the run's summary or by these rows of it."""
    rows = _rows_of(label, run.summary if summary is None else summary)
    rows = run._as_evidence(rows[rows["rmse"] > 0])  # a normalised parameter is always right
    yield from _curve_sentences(run, label)
    if not len(rows):
        return
    if rows["n_used"].max() < FEWEST_FITS:
        yield f"Bias and coverage are judged once a cell has {FEWEST_FITS} usable fits."
        return

    yield _bias_sentences(run, rows)
    wild = rows["parameter"][is_wild(rows)].unique()
    if len(wild):
        yield f"A few wild fits dominate the bias and RMSE of {listing(wild)}, so read the medians."

    with_intervals = rows.dropna(subset="coverage")
    if len(with_intervals):
        yield _coverage_sentences(run, with_intervals)
    unbounded = with_intervals["parameter"][np.isinf(with_intervals["interval_length"])].unique()
    if len(unbounded):
        yield (
            f"Some intervals of {listing(unbounded)} are unbounded. They count as holding the "
            "truth, though they rule out little, so read that coverage with care."
        )


def is_wild(rows: pd.DataFrame) -> pd.Series:
    """Mark the rows of a summary whose means are dominated by a few fits."""
    return rows["rmse"] > WILD_RMSE_RATIO * rows["median_abs_error"]


def covers_too_little(rows: pd.DataFrame, level: float) -> pd.Series:
    """Mark the rows of a summary whose coverage is low beyond Monte Carlo error.

    The test is the exact binomial one, at the tail probability of ``CLEAR_ERRORS`` normal errors.
    """
    from scipy.special import bdtr, ndtr  # slow to import, and status has no need of it

    n_intervals = rows["n_intervals"].astype(int)
    n_covering = (rows["coverage"] * n_intervals).round()
    p_value = bdtr(n_covering, n_intervals, level)
    return (p_value < ndtr(-CLEAR_ERRORS)) & (rows["coverage"] <= level - LEAST_SHORTFALL)


def _rows_of(label: str, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["estimator"] == label]


def _curve_sentences(run: Run, label: str) -> Iterator[str]:
    """Describe each curve in the cell where its error is largest."""
    curves = _rows_of(label, run.curves)
    curves = curves[curves["n_used"] >= FEWEST_FITS]
    for name, rows in curves.groupby("curve", sort=False):
        worst = rows.loc[rows["ise"].idxmax()]
        size = rounded(worst["ise"], worst["ise_mcse"])
        if len(rows) > 1:
            size = f"at most {size}"

        text = f"The integrated squared error of {name} is {size}{place_of(run, worst['cell'])}."
        if worst["n_intervals"]:
            text += (
                f" In those fits its intervals hold the truth at {worst['pointwise_coverage']:.0%} "
                f"of the points, and at all points at once in "
                f"{worst['simultaneous_coverage']:.0%} of {worst['n_intervals']:,} samples."
            )
        yield text


def _bias_sentences(run: Run, rows: pd.DataFrame) -> str:
    """Give the clear bias that is largest in sampling SDs, and name the other clear ones."""
    size = rows["bias"].abs()
    rounding = ROUNDING_SHARE * rows["truth"].abs() + ROUNDING_AMOUNT
    threshold = np.maximum(CLEAR_ERRORS * rows["bias_mcse"], LEAST_BIAS * rows["sd"])
    is_clear = (size > np.maximum(threshold, rounding)) & (rows["n_used"] >= FEWEST_FITS / 2)
    if not is_clear.any():
        return "The estimates are right on average: no parameter has a clear bias."

    size_in_sds = size / (rows["sd"] + rounding)
    worst = rows.loc[size_in_sds[is_clear].idxmax()]
    verb = "overestimated" if worst["bias"] > 0 else "underestimated"
    amount = rounded(abs(worst["bias"]), worst["bias_mcse"])
    text = f"{worst['parameter']} is {verb} by {amount} on average{place_of(run, worst['cell'])}"
    if is_wild(worst):
        median = plain(worst["median_bias"], 2)
        text += f", because a few fits run away; its median error is {median}"

    others = [name for name in rows["parameter"][is_clear].unique() if name != worst["parameter"]]
    if others:
        return f"{text}. There is also a clear bias in {listing(others)}."
    return f"{text}."


def _coverage_sentences(run: Run, rows: pd.DataFrame) -> str:
    """Describe the coverage. Missing intervals come first, since the others may look sound."""
    level = run._manifest.level
    lacks_intervals = rows["coverage_all"] <= np.minimum(rows["coverage"], level) - LEAST_SHORTFALL
    if not lacks_intervals.any():
        return _coverage_of_existing_intervals(run, rows, f"The {percent(level)} intervals")

    names = listing(rows["parameter"][lacks_intervals].unique())
    worst = rows.loc[rows["coverage_all"][lacks_intervals].idxmin()]
    subject = f"The {percent(level)} intervals that are given"
    return (
        f"Some fits give no interval for {names}. With those as misses, the truth is held in "
        f"{worst['coverage_all']:.0%} of samples, for {worst['parameter']}"
        f"{place_of(run, worst['cell'])}. {_coverage_of_existing_intervals(run, rows, subject)}"
    )


def _coverage_of_existing_intervals(run: Run, rows: pd.DataFrame, subject: str) -> str:
    """Say whether the intervals miss too often. ``subject`` names them, to start a sentence."""
    level = run._manifest.level
    is_short = covers_too_little(rows, level)
    candidates = rows[is_short] if is_short.any() else rows
    worst = rows.loc[candidates["coverage"].idxmin()]
    lowest = f"{worst['coverage']:.0%} of samples, for {worst['parameter']}"
    lowest += place_of(run, worst["cell"])

    if is_short.any():
        names = listing(candidates["parameter"].unique())
        return f"{subject} miss too often for {names}. They hold the truth in only {lowest}."
    if worst["coverage"] < level - WORRYING_SHORTFALL:
        return (
            f"There are too few samples to tell whether the {percent(level)} intervals miss too "
            f"often. At worst they hold the truth in {lowest}."
        )
    return f"{subject} show no clear shortfall. They hold the truth in at least {lowest}."


def _n_fits_in_study(run: Run) -> int:
    return sum(len(cell.series) * cell.replications for cell in run._manifest.cells)


def _n_fits_in_part(run: Run) -> int:
    """Count the fits that this run was asked for, when it is one part of a study."""
    n_fits = 0
    for index, cell in enumerate(run._manifest.cells):
        replications = range(*run._manifest.planned(index))
        n_fits += len(cell.series) * len(replications)
    return n_fits
