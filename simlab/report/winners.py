"""Says which estimator did better, as far as their duels show it.

A *duel* compares two estimators on one measure of one parameter in one cell, from the side of its
``label``. It is a win or a loss only if the difference is beyond Monte Carlo error. The *leader*
has the best record over all duels, and the answer sets it against its closest rival.
"""

from collections.abc import Iterable, Sequence

import pandas as pd

from dgp.errors import listing
from simlab.analysis.paired_comparisons import ROUNDING, Duel, gain_error
from simlab.analysis.run import Run
from simlab.report.digits import plain, rounded
from simlab.report.findings import left_out, place_of, plural
from simlab.study.identity import show

# An estimator that lacks a fit in this much more of a design's samples is not called the better.
MORE_FAILURES = 0.02
# Two digits tell two values apart if the gain is above this share. A smaller gain needs more.
LARGE_GAIN = 0.1


def contest(run: Run, duels: Iterable[Duel], subject: str) -> list[str]:
    """Return a paragraph on the leader against its closest rival, if there are any duels.

    ``subject`` names the measure, as in "bias of sigma_u".
    """
    both_ways = []
    for duel in duels:
        both_ways += [duel, duel.turned()]
    if not both_ways:
        return []

    leader = _leader(both_ways)
    leaders_duels = [duel for duel in both_ways if duel.label == leader]
    rival = _closest_rival(leaders_duels)
    head_to_head = [duel for duel in leaders_duels if duel.rival == rival]
    leaders_wins = _wins(head_to_head)
    rivals_wins = [duel.turned() for duel in _losses(head_to_head)]

    if rivals_wins:
        sentences = _split_sentences(run, head_to_head, leaders_wins, rivals_wins, subject)
        sentences += _other_rivals_sentence(run, leaders_duels, rival)
    elif leaders_wins:
        sentences = _lead_sentences(run, head_to_head, leaders_wins, subject)
    else:
        sentences = [
            f"Neither {leader} nor {rival} is clearly better: in "
            f"{_count_in_words(run, head_to_head)}, no difference in their {subject} is beyond "
            "Monte Carlo error."
        ]
        sentences += _other_rivals_sentence(run, leaders_duels, rival)
    return [" ".join([*sentences, *left_out(run, [leader, rival])])]


def _wins(duels: Sequence[Duel]) -> list[Duel]:
    return [duel for duel in duels if duel.outcome > 0]


def _losses(duels: Sequence[Duel]) -> list[Duel]:
    return [duel for duel in duels if duel.outcome < 0]


def _leader(duels: Sequence[Duel]) -> str:
    """The estimator with the most wins, less its losses. The gains only break a tie."""
    standings: dict[str, tuple[int, float]] = {}
    for duel in duels:
        net_wins, gains = standings.get(duel.label, (0, 0.0))
        standings[duel.label] = net_wins + duel.outcome, gains + duel.gain
    return max(standings, key=lambda label: standings[label])


def _closest_rival(leaders_duels: Sequence[Duel]) -> str:
    """The estimator that beat the leader most often, or else that it beat least often."""

    def closeness(rival: str) -> tuple[int, int, float]:
        duels = [duel for duel in leaders_duels if duel.rival == rival]
        return len(_losses(duels)), -len(_wins(duels)), -sum(duel.gain for duel in duels)

    rivals = dict.fromkeys(duel.rival for duel in leaders_duels)
    return max(rivals, key=closeness)


def _lead_sentences(
    run: Run, head_to_head: list[Duel], wins: list[Duel], subject: str
) -> list[str]:
    """Describe a leader that beat its rival somewhere, and never lost to it."""
    leader, rival = wins[0].label, wins[0].rival
    if _fails_more_often(run, leader, rival):
        opening = (
            f"No winner is named. {leader} is ahead of {rival} on the samples that both fitted, "
            "but it fails more often, and the samples that it fails on may be the hardest."
        )
    elif len(run._labels) > 2:
        opening = f"{leader} did better than {rival}, its closest rival."
    else:
        opening = f"{leader} did better than {rival}."

    better, worse = _words_for_better_and_worse(subject, wins[0].ideal)
    count = (
        f"Beyond Monte Carlo error, {leader}'s {subject} is {better} in {len(wins)} of "
        f"{_count_in_words(run, head_to_head)}, and {worse} in none."
    )
    return [opening, count, f"The largest gain is {_largest_gain(run, wins)}."]


def _split_sentences(
    run: Run,
    head_to_head: list[Duel],
    leaders_wins: list[Duel],
    rivals_wins: list[Duel],
    subject: str,
) -> list[str]:
    """Describe a leader that lost to its rival somewhere, and say where each is the better."""
    leader, rival = head_to_head[0].label, head_to_head[0].rival
    better, worse = _words_for_better_and_worse(subject, head_to_head[0].ideal)
    sentences = [
        f"No estimator is always the best. Beyond Monte Carlo error, {leader}'s {subject} is "
        f"{better} than {rival}'s in {len(leaders_wins) or 'none'} of "
        f"{_count_in_words(run, head_to_head)}, and {worse} in {len(rivals_wins)}."
    ]

    conditions = _conditions_of_winning(run, leaders_wins, rivals_wins) if leaders_wins else None
    if conditions:
        for_leader, for_rival = conditions
        return [*sentences, f"{leader} leads only {for_leader}, and {rival} only {for_rival}."]

    for wins in (leaders_wins, rivals_wins):
        if wins:
            sentences.append(f"The largest gain of {wins[0].label} is {_largest_gain(run, wins)}.")
    return sentences


def _other_rivals_sentence(run: Run, leaders_duels: list[Duel], closest_rival: str) -> list[str]:
    """Name the other estimators that the leader beat somewhere, and never lost to."""
    leader = leaders_duels[0].label
    excluded = {closest_rival, *(duel.rival for duel in _losses(leaders_duels))}
    beaten = [
        rival
        for rival in dict.fromkeys(duel.rival for duel in _wins(leaders_duels))
        if rival not in excluded and not _fails_more_often(run, leader, rival)
    ]
    return [f"{leader} did better than {listing(beaten)}."] if beaten else []


def _conditions_of_winning(
    run: Run, leaders_wins: list[Duel], rivals_wins: list[Duel]
) -> tuple[str, str] | None:
    """Find one setting, or else the parameters, whose values tell who wins.

    Return the leader's condition and the rival's, as in "with n=20" and "with n=200".
    """
    cells = run._manifest.cells

    def values_of(setting: str, duels: list[Duel]) -> list[str]:
        texts = (show({setting: cells[duel.cell].values[setting]}) for duel in duels)
        return list(dict.fromkeys(texts))

    for setting in dict.fromkeys(name for cell in cells for name in cell.values):
        if not all(setting in cells[duel.cell].values for duel in leaders_wins + rivals_wins):
            continue
        leaders_values = values_of(setting, leaders_wins)
        rivals_values = values_of(setting, rivals_wins)
        if set(leaders_values).isdisjoint(rivals_values):
            return f"with {listing(leaders_values)}", f"with {listing(rivals_values)}"

    leaders_parameters = dict.fromkeys(duel.parameter for duel in leaders_wins)
    rivals_parameters = dict.fromkeys(duel.parameter for duel in rivals_wins)
    if set(leaders_parameters).isdisjoint(rivals_parameters):
        return f"for {listing(leaders_parameters)}", f"for {listing(rivals_parameters)}"
    return None


def _fails_more_often(run: Run, label: str, rival: str) -> bool:
    """Whether in some cell ``label`` has a clearly smaller share of usable fits than ``rival``."""

    def usable_share(estimator: str) -> pd.Series:
        fits = run.fits[run.fits["estimator"] == estimator].set_index("cell")
        return fits["n_used"] / fits["n_fits"]

    return bool((usable_share(rival) - usable_share(label) > MORE_FAILURES).any())


def _largest_gain(run: Run, wins: list[Duel]) -> str:
    """Give the size and place of the largest win, to follow the words "The largest gain is"."""
    best = max(wins, key=lambda duel: duel.gain)
    subject = f"the curve {best.parameter}" if best.measure == "root_ise" else best.parameter
    place = f"for {subject}{place_of(run, best.cell)}"
    if best.ideal:  # a share of the distance from 0.95 would say little
        return f"{place}: {plain(best.value, 3)} against {plain(best.rival_value, 3)}"

    gain = 100 * best.gain
    error = 100 * gain_error(run, best)
    if error < 100 * ROUNDING:
        size = f"{plain(gain, 2)}%"
    else:
        size = f"{rounded(gain, error)}% (Monte Carlo error {rounded(error, error)}%)"
    digits = 2 if best.gain > LARGE_GAIN else 4
    return f"{size}, {place}: {plain(best.value, digits)} against {plain(best.rival_value, digits)}"


def _words_for_better_and_worse(subject: str, ideal: float) -> tuple[str, str]:
    if ideal:
        return f"nearer to {ideal:g}", "farther"
    if "bias" in subject:  # it has a sign, so "lower" would mislead
        return "smaller", "larger"
    return "lower", "higher"


def _count_in_words(run: Run, duels: Sequence[Duel]) -> str:
    """Count the duels by what varies between them, as in "4 designs"."""
    if len(run._manifest.cells) == 1:
        return plural(len(duels), "shared parameter")
    if len({duel.parameter for duel in duels}) == 1:
        return plural(len(duels), "design")
    return plural(len(duels), "comparison")
