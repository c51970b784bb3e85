"""Judges published figures against a run's own."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from simlab.analysis.results import Results, Row, is_indicator, read_off
from simlab.study.figure import Figure
from simlab.study.measure_names import MEASURES, Nature

COLUMNS = [
    "table",
    "cell",
    "estimator",
    "parameter",
    "measure",
    "published",
    "ours",
    "z",
    "verdict",
    "explanation",
    "n_used",
    "n_failed",
    "level",
    "ours_mcse",
    "replications_needed",
]
REPRODUCED, CLOSE, INCONCLUSIVE = "reproduced", "close", "inconclusive"
DIFFERS, UNEXPLAINED, UNCHECKED = "differs", "unexplained", "unchecked"
VERDICTS = (REPRODUCED, CLOSE, INCONCLUSIVE, DIFFERS, UNEXPLAINED)

# A gap is beyond Monte Carlo error at this many errors.
ERRORS = 3
# A positive figure is close within this factor.
FACTOR = 1.25
# A smaller gap in a share seldom matters. Bradley (1978) allows a 5% test this much.
LEAST_GAP_IN_SHARES = 0.025
# Fewer fits cannot tell their own Monte Carlo error.
FEWEST_FITS = 20
# A paper with this many replications is precise enough to be matched, whatever its error.
USUAL_PAPER = 100
# An error this much above the paper's still matches it, so that a few failed fits do no harm.
SLACK = 1.1

WHAT_CLOSE_ALLOWS = (
    "within half a standard deviation of the estimates for a mean or bias, and within a factor of "
    f"{FACTOR} for an SD, an RMSE or the odds of a share"
)


class Judgement(NamedTuple):
    """``replications_needed`` is given if it is inconclusive, and is infinite if none would do."""

    z: float
    verdict: str
    replications_needed: float = math.nan


class _Sizes(NamedTuple):
    """Each run's Monte Carlo error, and the least gap that matters, in the figure's units."""

    our_error: float
    their_error: float
    gap_that_matters: float


def judge(figure: Figure, ours: Row) -> Judgement:
    """Given our row of the table that has the figure's measure.

    The variance of z adds both runs' Monte Carlo variance and that of a uniform rounding error.
    """
    value, error = read_off(ours, figure.measure)
    if math.isnan(value + error):
        return Judgement(math.nan, UNCHECKED)
    nature = MEASURES[figure.measure].nature
    if figure.measure == "mean" and is_indicator(ours) and 0 <= figure.value <= 1:
        nature = "share"
    sizes = _sizes(figure, ours, nature)
    z = (value - figure.value) / math.hypot(sizes.our_error, sizes.their_error, _rounding(figure))
    if abs(z) <= ERRORS:
        needed = _replications_needed(figure, ours, nature)
        return Judgement(z, REPRODUCED) if needed is None else Judgement(z, INCONCLUSIVE, needed)
    if _is_close(figure, ours, nature):
        return Judgement(z, CLOSE)
    return Judgement(z, DIFFERS if figure.explanation else UNEXPLAINED)


def _rounding(figure: Figure) -> float:
    return 10.0**-figure.decimals / math.sqrt(12)


def _n_counted(figure: Figure, ours: Row) -> int:
    return int(ours[MEASURES[figure.measure].counted_in])


def _sizes(figure: Figure, ours: Row, nature: Nature, least_share: float = 0.0) -> _Sizes:
    """Were both runs of the same experiment. A share counts as ``least_share`` from 0 and 1."""
    value, error = read_off(ours, figure.measure)
    published, n_ours, n_theirs = figure.value, _n_counted(figure, ours), figure.replications
    their_error = error * math.sqrt(n_ours / n_theirs)

    if nature == "share":
        pooled = (n_ours * value + n_theirs * published) / (n_ours + n_theirs)
        pooled = min(max(pooled, least_share), 1 - least_share)
        variance = pooled * (1 - pooled)
        gap = max(variance * math.log(FACTOR), LEAST_GAP_IN_SHARES)
        if figure.measure == "size_adjusted_power":  # its error is more than the binomial one
            return _Sizes(error, figure.mcse or their_error, gap)
        return _Sizes(math.sqrt(variance / n_ours), math.sqrt(variance / n_theirs), gap)

    if nature in ("location", "relative"):
        if figure.measure in ("mean", "bias") and figure.sd is not None:
            their_error = figure.sd / math.sqrt(n_theirs)
        return _Sizes(error, figure.mcse or their_error, _half_an_sd(figure, ours, nature))

    if nature == "ratio":
        value, published = value + 1, published + 1
    log_factor = math.log(_factor(nature))
    if value <= 0:
        return _Sizes(error, figure.mcse or their_error, published * log_factor)
    # The error grows with the value, so compare logs. One wild fit then cannot widen our error
    # until anything is reproduced. The logarithmic mean turns the logs' errors into our units.
    published = max(published, 10.0**-figure.decimals / 2)
    log_ratio = math.log(value / published)
    middle = (value - published) / log_ratio if abs(log_ratio) > 1e-9 else value
    if figure.mcse:
        return _Sizes(error * middle / value, figure.mcse * middle / published, middle * log_factor)
    return _Sizes(error * middle / value, their_error * middle / value, middle * log_factor)


def _replications_needed(figure: Figure, ours: Row, nature: Nature) -> float | None:
    """How many would show a gap that matters, or be as precise as the paper. None if it has them.

    No run can see past the paper's own error, so one that matches that error is long enough.
    """
    our_error, their_error, gap = _sizes(figure, ours, nature, LEAST_GAP_IN_SHARES)
    printed_error = math.hypot(their_error, _rounding(figure))
    enough_to_see = math.sqrt(max((gap / ERRORS) ** 2 - printed_error**2, 0))
    if figure.replications >= USUAL_PAPER or ERRORS * their_error <= gap:
        aim, largest = max(enough_to_see, printed_error), max(enough_to_see, SLACK * printed_error)
    else:
        return math.inf
    n_counted = _n_counted(figure, ours)
    if our_error <= largest and n_counted >= FEWEST_FITS:
        return None
    n_fits = ours["n_used"] + ours.get("n_failed", 0) + ours.get("n_not_converged", 0)
    n_fits += ours.get("n_missing", 0)
    return _rounded_up(n_fits * max((our_error / aim) ** 2, FEWEST_FITS / n_counted))


def _rounded_up(count: float) -> float:
    """To two digits.

    >>> _rounded_up(1234.5), _rounded_up(1000.0000001)
    (1300.0, 1000.0)
    """
    if not math.isfinite(count):
        return math.inf
    step = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return float(math.ceil(count / step - 1e-6) * step)


def _half_an_sd(figure: Figure, ours: Row, nature: Nature) -> float:
    """The smaller SD counts, so that noise on one side does not make a mean close."""
    spread = ours["sd"] if figure.sd is None else min(ours["sd"], figure.sd)
    if nature == "relative":
        return float(spread / 2 / abs(ours["truth"])) if ours["truth"] else math.inf
    return float(spread / 2)


def _factor(nature: Nature) -> float:
    return FACTOR**2 if nature == "square" else FACTOR


def _is_close(figure: Figure, ours: Row, nature: Nature) -> bool:
    value, published = ours[figure.measure], figure.value
    if nature in ("location", "relative"):
        return bool(abs(value - published) <= _half_an_sd(figure, ours, nature))
    if nature == "share":
        value, published = value * (1 - published), published * (1 - value)  # the odds' ratio
    if nature == "ratio":
        value, published = value + 1, published + 1
    return bool(published / _factor(nature) <= value <= published * _factor(nature))


def _explanation(figure: Figure, judgement: Judgement) -> str:
    if judgement.verdict == DIFFERS:
        return figure.explanation
    if judgement.verdict == UNCHECKED:
        return "The run has too few usable fits that give this measure."
    if judgement.verdict == CLOSE:
        return (
            f"The gap is {abs(judgement.z):.1f} Monte Carlo errors, so the figure is not "
            f"reproduced. It is close, which means {WHAT_CLOSE_ALLOWS}."
        )
    if judgement.verdict != INCONCLUSIVE:
        return ""
    if math.isinf(judgement.replications_needed):
        return "The paper has too few replications for any run to see a gap that matters."
    return (
        "The run is too short to see a gap that matters. That takes about "
        f"{judgement.replications_needed:,.0f} replications."
    )


def verdict_table(figures: Sequence[Figure], results: Results) -> pd.DataFrame:
    """One row for each published figure."""
    rows = []
    for figure in figures:
        ours = results.row(
            figure.measure, figure.cell, figure.estimator, figure.parameter, figure.level
        )
        judgement = judge(figure, ours)
        value, error = read_off(ours, figure.measure)
        row = figure.model_dump(include={"table", "cell", "estimator", "parameter", "measure"})
        row |= judgement._asdict()
        row |= {
            "published": figure.value,
            "ours": value,
            "ours_mcse": error,
            "explanation": _explanation(figure, judgement),
            "n_used": ours.get("n_used", math.nan),
            "n_failed": ours.get("n_failed", math.nan),
            "level": figure.level or math.nan,
        }
        rows.append(row)
    return pd.DataFrame(rows, columns=COLUMNS)
