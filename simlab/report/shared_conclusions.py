"""Which conclusions hold under several fits: signs, elasticities, ranks and the level."""

import math
from collections.abc import Iterator, Sequence

from dgp.errors import listing
from simlab.store.comparison import Comparison, StoredFit

# The level of efficiency holds if the fits' means lie within this range.
SAME_LEVEL = 0.05
# The ranking holds if every two fits have at least this rank correlation.
SAME_RANKING = 0.9
MAX_NAMED = 4

_ELASTICITY = "elasticity["


def common_ground(
    comparison: Comparison, labels: Sequence[str], all_of_them: str, are_rivals: bool = True
) -> Iterator[str]:
    """``all_of_them`` names these fits together, as in "every model".

    Variants of one model share its idea of inefficiency, so unless the fits ``are_rivals`` their
    agreement on the level or the ranking shows nothing, and is not mentioned.
    """
    fits = [comparison.fits[label] for label in labels]
    if len(fits) < 2:
        return
    if len(with_slopes := [fit for fit in fits if fit.slopes]) > 1:
        yield from _of_slopes(with_slopes, all_of_them)
    levels = [
        fit.statistics["mean_efficiency"] for fit in fits if "mean_efficiency" in fit.statistics
    ]
    if len(levels) > 1:
        span = f"from {min(levels):.2f} to {max(levels):.2f}"
        if max(levels) - min(levels) > SAME_LEVEL:
            yield f"Mean efficiency depends on the model: it runs {span}."
        elif are_rivals:
            yield f"Mean efficiency hardly depends on the model: it runs only {span}."
    yield from _of_ranks(comparison, labels, are_rivals)


def joined(names: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [listing(names[:-1]), names[-1]]))


def _of_slopes(fits: list[StoredFit], all_of_them: str) -> Iterator[str]:
    """A translog's coefficients mean little alone, so its mean elasticities stand for them."""
    names = [n for n in fits[0].statistics if n.startswith(_ELASTICITY)] or list(fits[0].slopes)
    shared = [name for name in names if all(name in fit.intervals for fit in fits)]
    if not shared:
        return
    noun = "elasticity" if shared[0].startswith(_ELASTICITY) else "slope"
    signs = {
        "positive": [_short(n) for n in shared if all(fit.intervals[n][0] > 0 for fit in fits)],
        "negative": [_short(n) for n in shared if all(fit.intervals[n][1] < 0 for fit in fits)],
    }
    if held := [f"a {sign} {noun} for {joined(names)}" for sign, names in signs.items() if names]:
        yield f"{all_of_them[0].upper()}{all_of_them[1:]} finds {', and '.join(held)}."
    else:
        yield f"No {noun} is clearly different from 0 in {all_of_them.rstrip(',')}."

    agreeing: list[str] = []
    differing: list[str] = []
    for name in shared:
        values = [(fit.params | fit.statistics)[name] for fit in fits]
        ends = [fit.intervals[name] for fit in fits if not math.isnan(fit.intervals[name][0])]
        is_held = all(low <= min(values) and max(values) <= high for low, high in ends)
        span = f"{_short(name)} ({min(values):.3g} to {max(values):.3g})"
        (agreeing if is_held and ends else differing).append(span)
    if agreeing:
        yield f"They agree on the size of the {noun} for {listing(agreeing, MAX_NAMED)}."
    if differing:
        yield f"The size of the {noun} depends on the model for {listing(differing, MAX_NAMED)}."


def _of_ranks(comparison: Comparison, labels: Sequence[str], are_rivals: bool) -> Iterator[str]:
    ranked = [label for label in labels if label in comparison.agreement]
    tied = [label for label in ranked if math.isnan(comparison.agreement[label][label])]
    pairs = [(comparison.agreement[a][b], a, b) for k, a in enumerate(ranked) for b in ranked[:k]]
    if tied and len(tied) == len(ranked):
        yield "None of them finds any inefficiency to rank the firms by."
    elif tied:
        yield f"The ranking by efficiency depends on the model: {tied[0]} finds all firms alike."
    elif pairs and (are_rivals or min(pairs)[0] < SAME_RANKING):
        least, second, first = min(pairs)
        verb = "hardly depends" if least >= SAME_RANKING else "depends"
        yield (
            f"The ranking by efficiency {verb} on the model: {first} and {second} agree least, "
            f"with a rank correlation of {least:.2f}."
        )


def _short(name: str) -> str:
    return (
        name.removeprefix(_ELASTICITY).removesuffix("]") if name.startswith(_ELASTICITY) else name
    )
