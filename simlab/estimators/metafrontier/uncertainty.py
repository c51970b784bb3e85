"""The errors and intervals of a metafrontier, which come from those of its groups' frontiers.

The metafrontier's *summary* is its coefficients, followed by the mean technology gap. The functions
here take the names of the formula's ``terms``, and ``coefficients`` with a row for each group.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simlab.estimate import Estimate
from simlab.estimate.errors import Errors, Interval
from simlab.estimate.uncertainty import Uncertainty, symmetric
from simlab.families.frontiers.envelopes import Envelope
from simlab.inference import parallel

# The metafrontier's intervals come from this many draws of the groups' frontiers. Each needs a new
# envelope, so they are few, and the intervals take their number as the degrees of freedom.
DRAWS = 100
# The name of the mean technology gap among the statistics.
GAP = "mean_technology_gap"

# Each group's fit, by the prefix that its parameters' names get.
Fits = dict[str, Estimate]
# Takes a row of coefficients for each group, and gives the metafrontier around those.
EnvelopeOf = Callable[[np.ndarray], Envelope]


def wald_errors(
    terms: list[str], fits: Fits, coefficients: np.ndarray, envelope_of: EnvelopeOf
) -> Errors:
    """The joint errors of the summary and the groups' parameters, by central differences.

    The envelope has kinks, so each independent error moves the groups by a whole standard error.
    """
    group_errors = _side_by_side({prefix: fit._reported_errors() for prefix, fit in fits.items()})
    coefficient_names = [prefix + term for prefix in fits for term in terms]
    moves = group_errors.ordered(coefficient_names).root.reshape(-1, *coefficients.shape)

    root = np.zeros((len(moves), len(terms) + 1))
    if np.isnan(moves).any() or group_errors.withheld.intersection(coefficient_names):
        root[:] = math.nan
    for number, move in enumerate(moves):
        if move.any() and np.isfinite(root).all():
            ahead = _summary(envelope_of(coefficients + move))
            behind = _summary(envelope_of(coefficients - move))
            root[number] = (ahead - behind) / 2

    names = [*terms, GAP, *group_errors.names]
    return replace(group_errors, names=names, root=np.c_[root, group_errors.root])


def add_intervals(
    estimate: Estimate,
    terms: list[str],
    fits: Fits,
    coefficients: np.ndarray,
    envelope_of: EnvelopeOf,
) -> None:
    """Add the intervals of ``inference="auto"``, in which each group keeps those of its own fit.

    The summary's errors are root mean squares over draws of the groups' frontiers. So they allow
    for a bias, as an envelope errs upward.
    """
    curves = {}
    errors_by_group = {}
    rng = np.random.default_rng(0)
    draws = np.empty((DRAWS, *coefficients.shape))
    for number, (prefix, fit) in enumerate(fits.items()):
        assert fit._uncertainty
        errors_by_group[prefix] = fit._uncertainty.errors
        for name, value in fit.params.items():
            curves[prefix + name] = functools.partial(fit._uncertainty.interval, name, value)
        draws[:, number] = _draw_coefficients(rng, fit._uncertainty, terms, coefficients[number])

    summary = _summary(envelope_of(coefficients))
    root = np.full((1, len(summary)), math.nan)
    if np.isfinite(draws).all():
        envelopes = parallel.map_tasks(envelope_of, list(draws), "Redrawing the groups' frontiers")
        drawn_summaries = np.array([_summary(envelope) for envelope in envelopes])
        root = (drawn_summaries - summary) / math.sqrt(DRAWS)

    errors = Errors([*terms, GAP], root, df=DRAWS).beside(_side_by_side(errors_by_group))
    uncertainty = Uncertainty(
        "groups",
        errors.ordered(list(estimate.params)),
        curves,
        errors_name="from draws of the groups' frontiers, for the metafrontier",
    )
    estimate._set_uncertainty(uncertainty)
    add_interval_of_gap(estimate, errors)


def add_interval_of_gap(estimate: Estimate, errors: Errors) -> None:
    """Give the mean technology gap an interval, from ``errors`` that have a column for it."""
    std_error = errors.std_errors()[GAP]
    curve = functools.partial(symmetric, estimate.statistics[GAP], std_error, errors.df)
    estimate._set_interval(GAP, functools.partial(_clipped_to_unit_range, curve))


def _draw_coefficients(
    rng: np.random.Generator, uncertainty: Uncertainty, terms: list[str], estimates: np.ndarray
) -> np.ndarray:
    """Plausible coefficients of one group: from its fit's own draws if it has any, or normal."""
    if uncertainty.draws:
        columns = [list(uncertainty.errors.names).index(term) for term in terms]
        return np.asarray(rng.choice(uncertainty.draws(), DRAWS)[:, columns])
    root = uncertainty.errors.ordered(terms).root
    return estimates + rng.standard_normal((DRAWS, len(root))) @ root


def _side_by_side(errors_by_group: dict[str, Errors]) -> Errors:
    """The errors of all the groups, which are taken as independent, under their prefixed names."""
    prefixed = []
    for prefix, errors in errors_by_group.items():
        # This root has no more rows than parameters. The sign puts NaN back in unknown columns.
        root = np.linalg.qr(np.nan_to_num(errors.root), mode="r") * np.sign(errors.sizes())
        names = [prefix + name for name in errors.names]
        limits = {prefix + name: ends for name, ends in errors.limits.items()}
        withheld = frozenset(prefix + name for name in errors.withheld)
        prefixed.append(Errors(names, root, limits, withheld, errors.df))
    return functools.reduce(Errors.beside, prefixed)


def _summary(metafrontier: Envelope) -> np.ndarray:
    return np.r_[metafrontier.coefficients, metafrontier.ratios.mean()]


def _clipped_to_unit_range(curve: Callable[[float], Interval], level: float) -> Interval:
    low, high = np.clip(curve(level), 0, 1).tolist()
    return low, high
