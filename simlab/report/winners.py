"""Says which estimator did better, as far as their duels show it."""

from collections import Counter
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


def contest(run: Run, duels: Iterable[Duel], subject: str) -> list[str]:
    """The leader against its closest rival. ``subject`` names the measure."""
    both_ways = [side for duel in duels for side in (duel, duel.turned())]
    if not both_ways:
        return []
    leader = _leader(both_ways)
    of_leader = [duel for duel in both_ways if duel.label == leader]
    rival = _closest_rival(of_leader)
    between = [duel for duel in of_leader if duel.rival == rival]
    wins = [duel for duel in between if duel.outcome > 0]
    losses = [duel.turned() for duel in between if duel.outcome < 0]

    if wins and not losses:
        sentences = _of_lead(run, between, wins, subject)
    elif losses:
        sentences = _of_split(run, between, wins, losses, subject)
    else:
        sentences = [
            f"Neither {leader} nor {rival} is clearly better: in {_counted(run, between)}, no "
            f"difference in their {subject} is beyond Monte Carlo error."
        ]
    if not wins or losses:
        sentences += _of_others(run, of_leader, rival)
    return [" ".join([*sentences, *left_out(run, [leader, rival])])]


def _leader(duels: Sequence[Duel]) -> str:
    """The one with the most clear wins, less its clear losses. The gains only break a tie."""
    standings: dict[str, tuple[int, float]] = {}
    for duel in duels:
        net_wins, gains = standings.get(duel.label, (0, 0.0))
        standings[duel.label] = net_wins + duel.outcome, gains + duel.gain
    return max(standings, key=standings.__getitem__)


def _closest_rival(of_leader: Sequence[Duel]) -> str:
    """The one that beat the leader most often, or else that it beat least often."""

    def closeness(rival: str) -> tuple[int, int, float]:
        between = [duel for duel in of_leader if duel.rival == rival]
        outcomes = Counter(duel.outcome for duel in between)
        return outcomes[-1], -outcomes[1], -sum(duel.gain for duel in between)

    return max(dict.fromkeys(duel.rival for duel in of_leader), key=closeness)


def _of_lead(run: Run, between: list[Duel], wins: list[Duel], subject: str) -> list[str]:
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
    better, worse = _directions(subject, wins[0].ideal)
    count = (
        f"Beyond Monte Carlo error, {leader}'s {subject} is {better} in {len(wins)} of "
        f"{_counted(run, between)}, and {worse} in none."
    )
    return [opening, count, f"The largest gain is {_largest_gain(run, wins)}."]


def _of_split(
    run: Run, between: list[Duel], wins: list[Duel], losses: list[Duel], subject: str
) -> list[str]:
    leader, rival = between[0].label, between[0].rival
    better, worse = _directions(subject, between[0].ideal)
    opening = (
        f"No estimator is always the best. Beyond Monte Carlo error, {leader}'s {subject} is "
        f"{better} than {rival}'s in {len(wins) or 'none'} of {_counted(run, between)}, and "
        f"{worse} in {len(losses)}."
    )
    if wins and (split := _split(run, wins, losses)):
        return [opening, f"{leader} leads only {split[0]}, and {rival} only {split[1]}."]
    examples = [
        f"The largest gain of {leads[0].label} is {_largest_gain(run, leads)}."
        for leads in (wins, losses)
        if leads
    ]
    return [opening, *examples]


def _of_others(run: Run, of_leader: list[Duel], rival: str) -> list[str]:
    """The other estimators that the leader beat somewhere, and never lost to."""
    leader = of_leader[0].label
    lost_to = {duel.rival for duel in of_leader if duel.outcome < 0}
    beaten = [
        label
        for label in dict.fromkeys(duel.rival for duel in of_leader if duel.outcome > 0)
        if label != rival and label not in lost_to and not _fails_more_often(run, leader, label)
    ]
    return [f"{leader} did better than {listing(beaten)}."] if beaten else []


def _split(run: Run, wins: list[Duel], losses: list[Duel]) -> tuple[str, str] | None:
    """The values of one setting, or else the parameters, that tell wins from losses."""
    cells = run._manifest.cells
    for key in dict.fromkeys(key for cell in cells for key in cell.values):
        if not all(key in cells[duel.cell].values for duel in wins + losses):
            continue
        where_won, where_lost = (
            dict.fromkeys(show({key: cells[duel.cell].values[key]}) for duel in duels)
            for duels in (wins, losses)
        )
        if where_won.keys().isdisjoint(where_lost):
            return f"with {listing(where_won)}", f"with {listing(where_lost)}"
    won, lost = (dict.fromkeys(duel.parameter for duel in duels) for duels in (wins, losses))
    if won.keys().isdisjoint(lost):
        return f"for {listing(won)}", f"for {listing(lost)}"
    return None


def _fails_more_often(run: Run, label: str, rival: str) -> bool:
    def usable(estimator: str) -> pd.Series:
        fits = run.fits[run.fits["estimator"] == estimator].set_index("cell")
        return fits["n_used"] / fits["n_fits"]

    return bool((usable(rival) - usable(label) > MORE_FAILURES).any())


def _largest_gain(run: Run, wins: list[Duel]) -> str:
    top = max(wins, key=lambda duel: duel.gain)
    subject = f"the curve {top.parameter}" if top.measure == "root_ise" else top.parameter
    where = f"for {subject}{place_of(run, top.cell)}"
    if top.ideal:  # a share of the distance from 0.95 would say little
        return f"{where}: {plain(top.value, 3)} against {plain(top.rival_value, 3)}"
    digits = 2 if top.gain > 0.1 else 4
    values = f"{plain(top.value, digits)} against {plain(top.rival_value, digits)}"
    error = 100 * gain_error(run, top)
    if error < 100 * ROUNDING:
        return f"{plain(100 * top.gain, 2)}%, {where}: {values}"
    gain = f"{rounded(100 * top.gain, error)}% (Monte Carlo error {rounded(error, error)}%)"
    return f"{gain}, {where}: {values}"


def _directions(subject: str, ideal: float) -> tuple[str, str]:
    if ideal:
        return f"nearer to {ideal:g}", "farther"
    return ("smaller", "larger") if "bias" in subject else ("lower", "higher")


def _counted(run: Run, duels: Sequence[Duel]) -> str:
    if len({duel.parameter for duel in duels}) == 1 and len(run._manifest.cells) > 1:
        return plural(len(duels), "design")
    if len(run._manifest.cells) == 1:
        return plural(len(duels), "shared parameter")
    return plural(len(duels), "comparison")
