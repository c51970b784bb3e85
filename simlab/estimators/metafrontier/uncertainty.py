"""The errors and intervals of a metafrontier, which come from those of its groups' frontiers."""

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

# The metafrontier's intervals come from this many draws of the groups' frontiers.
DRAWS = 100
GAP = "mean_technology_gap"

# Each group's fit, by what its parameters' names start with.
Fits = dict[str, Estimate]
# Gives the metafrontier for a row of coefficients for each group.
Around = Callable[[np.ndarray], Envelope]


def _of_groups(parts: dict[str, Errors]) -> Errors:
    """The groups are taken as independent."""
    renamed = [
        Errors(
            [prefix + name for name in errors.names],
            np.linalg.qr(np.nan_to_num(errors.root), mode="r") * np.sign(errors.sizes()),
            {prefix + name: ends for name, ends in errors.limits.items()},
            frozenset(prefix + name for name in errors.withheld),
            errors.df,
        )
        for prefix, errors in parts.items()
    ]
    return functools.reduce(Errors.beside, renamed)


def _summary(meta: Envelope) -> np.ndarray:
    return np.r_[meta.coefficients, meta.ratios.mean()]


def wald_errors(terms: list[str], fits: Fits, estimates: np.ndarray, around: Around) -> Errors:
    """The envelope has kinks, so each independent error moves the groups by a whole step."""
    groups = _of_groups({prefix: own._reported_errors() for prefix, own in fits.items()})
    names = [prefix + term for prefix in fits for term in terms]
    moves = groups.ordered(names).root.reshape(-1, *estimates.shape)
    root = np.zeros((len(moves), len(terms) + 1))
    if np.isnan(moves).any() or groups.withheld.intersection(names):
        root[:] = math.nan
    for place, move in enumerate(moves):
        if move.any() and np.isfinite(root).all():
            root[place] = (
                _summary(around(estimates + move)) - _summary(around(estimates - move))
            ) / 2
    return replace(groups, names=[*terms, GAP, *groups.names], root=np.c_[root, groups.root])


def add_intervals(
    estimate: Estimate, terms: list[str], fits: Fits, estimates: np.ndarray, around: Around
) -> None:
    """The groups keep their own. The others allow for a bias, as an envelope errs upward."""
    curves, parts, rng = {}, {}, np.random.default_rng(0)
    draws = np.empty((DRAWS, *estimates.shape))
    for number, (prefix, own) in enumerate(fits.items()):
        assert own._uncertainty
        parts[prefix] = errors = own._uncertainty.errors
        for name, value in own.params.items():
            curves[prefix + name] = functools.partial(own._uncertainty.interval, name, value)
        if own._uncertainty.draws:
            plausible = rng.choice(own._uncertainty.draws(), DRAWS)
            draws[:, number] = plausible[:, [list(errors.names).index(term) for term in terms]]
        else:
            root = errors.ordered(terms).root
            draws[:, number] = estimates[number] + rng.standard_normal((DRAWS, len(root))) @ root

    centre = _summary(around(estimates))
    root = np.full((1, len(centre)), math.nan)
    if np.isfinite(draws).all():
        envelopes = parallel.each(around, list(draws), "Redrawing the groups' frontiers")
        root = (np.array(list(map(_summary, envelopes))) - centre) / math.sqrt(DRAWS)
    errors = Errors([*terms, GAP], root, df=DRAWS).beside(_of_groups(parts))
    name = "from draws of the groups' frontiers, for the metafrontier"
    uncertainty = Uncertainty(
        "groups", errors.ordered(list(estimate.params)), curves, errors_name=name
    )
    estimate._set_uncertainty(uncertainty)
    add_interval_of_gap(estimate, errors)


def add_interval_of_gap(estimate: Estimate, errors: Errors) -> None:
    """The errors have a column for the mean gap."""
    value, error = estimate.statistics[GAP], errors.std_errors()[GAP]
    curve = functools.partial(symmetric, value, error, errors.df)
    estimate._set_interval(GAP, functools.partial(_as_ratios, curve))


def _as_ratios(curve: Callable[[float], Interval], level: float) -> Interval:
    low, high = np.clip(curve(level), 0, 1).tolist()
    return low, high
