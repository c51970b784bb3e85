"""Which conclusions hold under several fits: signs, elasticities, mean efficiency and ranks."""

import math
from collections.abc import Iterator, Sequence

from dgp.errors import listing
from simlab.store.comparison import Comparison, StoredFit

# The level of efficiency holds if the fits' means lie within this range.
SAME_LEVEL = 0.05
# The ranking holds if every two fits have at least this rank correlation.
SAME_RANKING = 0.9
# A sentence gives the range of at most this many slopes, to stay readable.
MAX_SLOPES_NAMED = 4

_ELASTICITY_PREFIX = "elasticity["


def common_ground(
    comparison: Comparison, labels: Sequence[str], all_of_them: str, are_rivals: bool = True
) -> Iterator[str]:
    """Say what the fits with these labels agree on, and what depends on the model.

    ``all_of_them`` names these fits together, as in "every model".

    Variants of one model share its idea of inefficiency, so unless the fits ``are_rivals`` their
    agreement on the level or the ranking shows nothing, and is not mentioned.
    """
    fits = [comparison.fits[label] for label in labels]
    if len(fits) < 2:
        return

    fits_with_slopes = [fit for fit in fits if fit.slopes]
    if len(fits_with_slopes) > 1:
        yield from _slope_sentences(fits_with_slopes, all_of_them)
    yield from _level_sentence(fits, are_rivals)
    yield from _ranking_sentence(comparison, labels, are_rivals)


def joined(names: Sequence[str]) -> str:
    """Join names as in "a, b and c"."""
    *others, last = names
    return f"{listing(others)} and {last}" if others else last


def _slope_sentences(fits: list[StoredFit], all_of_them: str) -> Iterator[str]:
    """Compare the signs and the sizes of the slopes that all the fits have."""
    # A translog's coefficients mean little alone, so its mean elasticities stand for them.
    elasticities = [name for name in fits[0].statistics if name.startswith(_ELASTICITY_PREFIX)]
    candidates = elasticities or list(fits[0].slopes)
    names = [name for name in candidates if all(name in fit.intervals for fit in fits)]
    if not names:
        return

    noun = "elasticity" if names[0].startswith(_ELASTICITY_PREFIX) else "slope"
    yield _sign_sentence(fits, names, noun, all_of_them)
    yield from _size_sentences(fits, names, noun)


def _sign_sentence(fits: list[StoredFit], names: list[str], noun: str, all_of_them: str) -> str:
    """Name the slopes whose interval lies on the same side of 0 in every fit."""
    positive = []
    negative = []
    for name in names:
        intervals = [fit.intervals[name] for fit in fits]
        if all(low > 0 for low, _ in intervals):
            positive.append(_variable_of(name))
        if all(high < 0 for _, high in intervals):
            negative.append(_variable_of(name))

    clauses = []
    if positive:
        clauses.append(f"a positive {noun} for {joined(positive)}")
    if negative:
        clauses.append(f"a negative {noun} for {joined(negative)}")
    if not clauses:
        return f"No {noun} is clearly different from 0 in {all_of_them.rstrip(',')}."
    subject = all_of_them[0].upper() + all_of_them[1:]
    return f"{subject} finds {', and '.join(clauses)}."


def _size_sentences(fits: list[StoredFit], names: list[str], noun: str) -> Iterator[str]:
    """Say which sizes the fits agree on. They agree if every interval holds every estimate."""
    agreeing = []
    differing = []
    for name in names:
        estimates = [(fit.params | fit.statistics)[name] for fit in fits]
        lowest, highest = min(estimates), max(estimates)
        intervals = [fit.intervals[name] for fit in fits]
        intervals = [(low, high) for low, high in intervals if not math.isnan(low)]

        text = f"{_variable_of(name)} ({lowest:.3g} to {highest:.3g})"
        if intervals and all(low <= lowest and highest <= high for low, high in intervals):
            agreeing.append(text)
        else:
            differing.append(text)

    if agreeing:
        yield f"They agree on the size of the {noun} for {listing(agreeing, MAX_SLOPES_NAMED)}."
    if differing:
        slopes = listing(differing, MAX_SLOPES_NAMED)
        yield f"The size of the {noun} depends on the model for {slopes}."


def _level_sentence(fits: list[StoredFit], are_rivals: bool) -> Iterator[str]:
    means = [
        fit.statistics["mean_efficiency"] for fit in fits if "mean_efficiency" in fit.statistics
    ]
    if len(means) < 2:
        return
    span = f"from {min(means):.2f} to {max(means):.2f}"
    if max(means) - min(means) > SAME_LEVEL:
        yield f"Mean efficiency depends on the model: it runs {span}."
    elif are_rivals:
        yield f"Mean efficiency hardly depends on the model: it runs only {span}."


def _ranking_sentence(
    comparison: Comparison, labels: Sequence[str], are_rivals: bool
) -> Iterator[str]:
    agreement = comparison.agreement
    scored = [label for label in labels if label in agreement]
    # A fit that gives every firm the same score has no correlation, even with itself.
    constant = [label for label in scored if math.isnan(agreement[label][label])]
    if constant and len(constant) == len(scored):
        yield "None of them finds any inefficiency to rank the firms by."
    elif constant:
        label = constant[0]
        yield f"The ranking by efficiency depends on the model: {label} finds all firms alike."
    elif len(scored) > 1:
        pairs = []
        for position, second in enumerate(scored):
            pairs += [(agreement[second][first], second, first) for first in scored[:position]]
        correlation, second, first = min(pairs)

        if are_rivals or correlation < SAME_RANKING:
            verb = "hardly depends" if correlation >= SAME_RANKING else "depends"
            yield (
                f"The ranking by efficiency {verb} on the model: {first} and {second} agree least, "
                f"with a rank correlation of {correlation:.2f}."
            )


def _variable_of(name: str) -> str:
    """Return x for "elasticity[x]", and any other name as it is."""
    if name.startswith(_ELASTICITY_PREFIX):
        return name.removeprefix(_ELASTICITY_PREFIX).removesuffix("]")
    return name
