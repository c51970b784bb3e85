"""Judges published figures against a run's own.

A figure is *reproduced* if its gap from ours is within Monte Carlo error, and the run is long
enough to see a gap that matters. If the run is too short for that, it is *inconclusive*. A larger
gap is *close* if it is too small to matter. Otherwise the figure *differs* if the study explains
why, and is *unexplained* if not. It is *unchecked* if the run does not give the measure.

Wherever a function takes ``ours``, that is our row of the table that has the figure's measure.
"""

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
REPRODUCED = "reproduced"
CLOSE = "close"
INCONCLUSIVE = "inconclusive"
DIFFERS = "differs"
UNEXPLAINED = "unexplained"
UNCHECKED = "unchecked"
VERDICTS = (REPRODUCED, CLOSE, INCONCLUSIVE, DIFFERS, UNEXPLAINED)

# A gap is beyond Monte Carlo error at this many errors, which chance reaches in 1 figure of 370.
Z_LIMIT = 3
# A positive figure is close within this factor, which is a judgement of what seldom matters.
CLOSE_FACTOR = 1.25
# A smaller gap in a share seldom matters. Bradley (1978) allows a 5% test this much.
LEAST_GAP_IN_SHARES = 0.025
# Fewer fits cannot tell their own Monte Carlo error.
FEWEST_FITS = 20
# A paper with this many replications is precise enough to be matched, whatever its error.
ENOUGH_PAPER_REPLICATIONS = 100
# An error this many times the paper's still matches it, so that a few failed fits do no harm.
ERROR_SLACK = 1.1
# Two values whose logs are this close are equal. Their logarithmic mean would be 0 / 0.
EQUAL_LOGS = 1e-9
# A count that is this little above a round number is there only by rounding, and is not rounded up.
COUNT_ROUNDING = 1e-6

WHAT_CLOSE_ALLOWS = (
    "within half a standard deviation of the estimates for a mean or bias, and within a factor of "
    f"{CLOSE_FACTOR} for an SD, an RMSE or the odds of a share"
)


class Judgement(NamedTuple):
    """A verdict, and the gap in Monte Carlo errors.

    ``replications_needed`` is given if the verdict is inconclusive. It is infinite if no run could
    be long enough.
    """

    z: float
    verdict: str
    replications_needed: float = math.nan


class _Yardsticks(NamedTuple):
    """Each run's Monte Carlo error, and the least gap that matters, in the figure's units."""

    our_error: float
    their_error: float
    gap_that_matters: float


def judge(figure: Figure, ours: Row) -> Judgement:
    """Judge one published figure, given our row of the table that has its measure.

    The variance of z adds both runs' Monte Carlo variance and that of a uniform rounding error.
    """
    value, error = read_off(ours, figure.measure)
    if math.isnan(value + error):
        return Judgement(math.nan, UNCHECKED)

    nature = MEASURES[figure.measure].nature
    if figure.measure == "mean" and is_indicator(ours) and 0 <= figure.value <= 1:
        nature = "share"
    our_error, their_error, _ = _yardsticks(figure, ours, nature)
    z = (value - figure.value) / math.hypot(our_error, their_error, _rounding_error(figure))

    if abs(z) <= Z_LIMIT:
        replications_needed = _replications_needed(figure, ours, nature)
        if replications_needed is None:
            return Judgement(z, REPRODUCED)
        return Judgement(z, INCONCLUSIVE, replications_needed)
    if _is_close(figure, ours, nature):
        return Judgement(z, CLOSE)
    return Judgement(z, DIFFERS if figure.explanation else UNEXPLAINED)


def _last_digit(figure: Figure) -> float:
    """The value of a unit in the figure's last printed digit."""
    return 10.0**-figure.decimals


def _rounding_error(figure: Figure) -> float:
    """The standard deviation of a uniform error in the figure's last digit."""
    return _last_digit(figure) / math.sqrt(12)


def _n_counted(figure: Figure, ours: Row) -> int:
    """The number of our fits that the figure's measure rests on."""
    return int(ours[MEASURES[figure.measure].counted_in])


def _yardsticks(figure: Figure, ours: Row, nature: Nature, least_share: float = 0.0) -> _Yardsticks:
    """The errors that the two runs would have, were both of the same experiment.

    The paper's error is its own if it prints one, and otherwise ours scaled to its replications.
    A share is taken to be at least ``least_share`` away from 0 and from 1.
    """
    value, error = read_off(ours, figure.measure)
    n_ours = _n_counted(figure, ours)
    n_theirs = figure.replications
    their_error = error * math.sqrt(n_ours / n_theirs)

    if nature == "share":
        pooled = (n_ours * value + n_theirs * figure.value) / (n_ours + n_theirs)
        pooled = min(max(pooled, least_share), 1 - least_share)
        variance = pooled * (1 - pooled)
        gap = max(variance * math.log(CLOSE_FACTOR), LEAST_GAP_IN_SHARES)
        if figure.measure == "size_adjusted_power":  # its error is more than the binomial one
            return _Yardsticks(error, figure.mcse or their_error, gap)
        return _Yardsticks(math.sqrt(variance / n_ours), math.sqrt(variance / n_theirs), gap)

    if nature in ("location", "relative"):
        if figure.measure in ("mean", "bias") and figure.sd is not None:
            their_error = figure.sd / math.sqrt(n_theirs)
        return _Yardsticks(error, figure.mcse or their_error, _half_an_sd(figure, ours, nature))

    return _yardsticks_in_logs(figure, nature, value, error, their_error)


def _yardsticks_in_logs(
    figure: Figure, nature: Nature, value: float, error: float, their_error: float
) -> _Yardsticks:
    """The yardsticks of a positive measure, whose error grows with its value.

    Logs are compared, so that one wild fit cannot widen our error until anything is reproduced.
    The logarithmic mean of the two values turns the logs' errors into the figure's units.
    """
    published = figure.value
    if nature == "ratio":  # it is reported less 1
        value += 1
        published += 1
    log_factor = math.log(_close_factor(nature))
    if value <= 0:
        return _Yardsticks(error, figure.mcse or their_error, published * log_factor)

    published = max(published, _last_digit(figure) / 2)  # a figure printed as 0 has no log
    log_ratio = math.log(value / published)
    log_mean = (value - published) / log_ratio if abs(log_ratio) > EQUAL_LOGS else value
    if figure.mcse:
        their_error = figure.mcse * log_mean / published
    else:
        their_error = their_error * log_mean / value
    return _Yardsticks(error * log_mean / value, their_error, log_mean * log_factor)


def _replications_needed(figure: Figure, ours: Row, nature: Nature) -> float | None:
    """How many replications would show a gap that matters, or be as precise as the paper.

    It is None if the run has enough. No run can see past the paper's own error, so one that matches
    that error is long enough.
    """
    our_error, their_error, gap = _yardsticks(figure, ours, nature, LEAST_GAP_IN_SHARES)
    paper_can_show_gap = Z_LIMIT * their_error <= gap
    if not (paper_can_show_gap or figure.replications >= ENOUGH_PAPER_REPLICATIONS):
        return math.inf

    printed_error = math.hypot(their_error, _rounding_error(figure))
    error_that_shows_gap = math.sqrt(max((gap / Z_LIMIT) ** 2 - printed_error**2, 0))
    acceptable_error = max(error_that_shows_gap, ERROR_SLACK * printed_error)
    n_counted = _n_counted(figure, ours)
    if our_error <= acceptable_error and n_counted >= FEWEST_FITS:
        return None

    target_error = max(error_that_shows_gap, printed_error)
    growth = max((our_error / target_error) ** 2, FEWEST_FITS / n_counted)
    n_unused = sum(ours.get(count, 0) for count in ("n_failed", "n_not_converged", "n_missing"))
    return _rounded_up((ours["n_used"] + n_unused) * growth)


def _rounded_up(count: float) -> float:
    """A count, rounded up to two significant digits.

    >>> _rounded_up(1234.5), _rounded_up(1000.0000001)
    (1300.0, 1000.0)
    """
    if not math.isfinite(count):
        return math.inf
    step = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return float(math.ceil(count / step - COUNT_ROUNDING) * step)


def _half_an_sd(figure: Figure, ours: Row, nature: Nature) -> float:
    """Half the standard deviation of the estimates, as a share of the truth if the figure is one.

    The smaller of the two runs' SDs counts, so that noise on one side does not make a mean close.
    """
    sd = ours["sd"] if figure.sd is None else min(ours["sd"], figure.sd)
    if nature != "relative":
        return float(sd / 2)
    if ours["truth"] == 0:
        return math.inf
    return float(sd / 2 / abs(ours["truth"]))


def _close_factor(nature: Nature) -> float:
    return CLOSE_FACTOR**2 if nature == "square" else CLOSE_FACTOR


def _is_close(figure: Figure, ours: Row, nature: Nature) -> bool:
    value = ours[figure.measure]
    published = figure.value
    if nature in ("location", "relative"):
        return bool(abs(value - published) <= _half_an_sd(figure, ours, nature))

    if nature == "share":  # compare the odds, multiplied out so that a share may be 1
        value, published = value * (1 - published), published * (1 - value)
    elif nature == "ratio":  # it is reported less 1
        value, published = value + 1, published + 1
    factor = _close_factor(nature)
    return bool(published / factor <= value <= published * factor)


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
    """A table with a row for each published figure, which sets it beside ours."""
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
