"""What a study's search found, in sentences and as a table."""

import math

from simlab.analysis import solving
from simlab.analysis.run import Run
from simlab.analysis.solutions import Solution
from simlab.analysis.solving import Probe
from simlab.report.digits import MISSING, plain, rounded, with_error
from simlab.report.document import Table
from simlab.report.findings import left_out, percent
from simlab.study.identity import show
from simlab.study.measure_names import MEASURES, OF_TESTS
from simlab.study.solve_goal import Goal

# With more searches than this, the table stands for the solved ones.
MAX_SENTENCES = 6


def answer(run: Run, goal: Goal) -> list[str]:
    """A sentence for each search."""
    solutions = [solution for solution in run._solutions if _measured(solution)]
    if not solutions:
        return [f"No fit has given {subject(goal)} yet, so there is no answer."]
    sentences = []
    if len(solutions) > MAX_SENTENCES:
        n_solved = sum(solution.root.status == "solved" for solution in solutions)
        sentences.append(
            f"In {n_solved:,} of {len(solutions):,} searches, {subject(goal)} reaches "
            f"{goal.target:g} within the range. The table gives each {goal.setting}."
        )
        solutions = [solution for solution in solutions if solution.root.status != "solved"]
    sentences += [_sentence(run, goal, solution) for solution in solutions[:MAX_SENTENCES]]
    return [*sentences, *left_out(run, run._labels)]


def table(run: Run, goal: Goal) -> Table:
    """Each search's value and interval."""
    rows = []
    for solution in run._solutions:
        is_solved = solution.root.status == "solved"
        value = _value(goal, solution, solution.root.value) if is_solved else solution.root.status
        interval = _interval(goal, solution) if is_solved else MISSING
        counts = [f"{solution.n_used:,}", f"{solution.n_fits - solution.n_used:,}"]
        rows.append([show(solution.values), solution.label, value, interval, *counts])
    heading = ["design", "estimator", goal.setting, "95% interval", "fits used", "left out"]
    if not any(row[0] for row in rows):
        heading, rows = heading[1:], [row[1:] for row in rows]
    note = (
        "The interval is for Monte Carlo error. The search takes the measure to move one way "
        f"from {goal.setting} = {goal.between[0]:,} to {goal.between[1]:,}."
    )
    title = f"The {goal.setting} at which {subject(goal)} reaches {goal.target:g}"
    return Table("solution", title, heading, rows, len(heading) - 4, run.solution, [note])


def subject(goal: Goal) -> str:
    """As in "the bias of sigma_u"."""
    text = f"the {MEASURES[goal.measure].title}"
    if MEASURES[goal.measure].table != "fits":
        text += f" of {goal.parameter}"
    if goal.measure in OF_TESTS:
        text += f" at the {percent(goal.level)} level"
    return text


def _sentence(run: Run, goal: Goal, solution: Solution) -> str:
    who = [solution.label] if len(run._labels) > 1 else []
    who += [show(solution.values)] if solution.values else []
    text = (
        f"For {' with '.join(who)}, {_finding(goal, solution)}" if who else _finding(goal, solution)
    )
    return text[0].upper() + text[1:]


def _finding(goal: Goal, solution: Solution) -> str:
    target, probes = f"{goal.target:g}", _measured(solution)
    if solution.root.status == "solved":
        value = _value(goal, solution, solution.root.value)
        return (
            f"{subject(goal)} reaches {target} at {goal.setting} = {value} (95% interval: "
            f"{_interval(goal, solution)})."
        )
    ends = " and ".join(
        f"{with_error(probe.value, probe.error)} at {goal.setting} = {probe.at:,}"
        for probe in dict.fromkeys([probes[0], probes[-1]])
    )
    if solution.root.status == "out of range":
        side = "below" if probes[0].value < goal.target else "above"
        return (
            f"the target is out of range: {subject(goal)} is {side} {target} at every value that "
            f"was tried. It is {ends}. Widen solve.between, or change the target."
        )
    if not solving.is_monotone(goal, probes):
        return (
            f"{subject(goal)} both rises and falls with {goal.setting}, so it may reach {target} "
            "more than once. Look at the report's figure, and narrow solve.between."
        )
    return (
        f"it is unclear where {subject(goal)} reaches {target}. It is {ends}. Run more "
        "replications, or widen solve.between if the target may lie at one end."
    )


def _measured(solution: Solution) -> list[Probe]:
    return [probe for probe in solution.probes if math.isfinite(probe.value)]


def _interval(goal: Goal, solution: Solution) -> str:
    _, _, lower, upper = solution.root
    tried = _measured(solution)
    start = _value(goal, solution, lower) if lower > -math.inf else f"under {tried[0].at:,}"
    end = _value(goal, solution, upper) if upper < math.inf else f"over {tried[-1].at:,}"
    return f"{start} to {end}"


def _value(goal: Goal, solution: Solution, value: float) -> str:
    if goal.is_whole:
        return f"{value:,.0f}"
    width = solution.root.upper - solution.root.lower
    return rounded(value, width / 4) if 0 < width < math.inf else plain(value, 2)
