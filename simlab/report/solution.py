"""What the search of a study's ``[solve]`` found, in sentences and as a table.

The *goal* names a measure, its target, and the setting to vary. There is one search, with one
*solution*, for each estimator in each design. A *probe* is the measure at one value of the setting.
"""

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
# A 95% interval is about this many standard errors wide.
ERRORS_PER_INTERVAL = 4


def answer(run: Run, goal: Goal) -> list[str]:
    """Write a sentence for each search or, if there are many, a count and the unsolved ones."""
    solutions = [solution for solution in run._solutions if _measured_probes(solution)]
    if not solutions:
        return [f"No fit has given {_subject(goal)} yet, so there is no answer."]

    sentences = []
    if len(solutions) > MAX_SENTENCES:
        n_solved = sum(map(_is_solved, solutions))
        sentences.append(
            f"In {n_solved:,} of {len(solutions):,} searches, {_subject(goal)} reaches "
            f"{goal.target:g} within the range. The table gives each {goal.setting}."
        )
        solutions = [solution for solution in solutions if not _is_solved(solution)]
    sentences += [_sentence(run, goal, solution) for solution in solutions[:MAX_SENTENCES]]
    return [*sentences, *left_out(run, run._labels)]


def table(run: Run, goal: Goal) -> Table:
    """Make a table of the value that each search found, with its interval."""
    has_designs = any(solution.values for solution in run._solutions)
    label_names = ["design", "estimator"] if has_designs else ["estimator"]
    heading = [*label_names, goal.setting, "95% interval", "fits used", "left out"]

    rows = []
    for solution in run._solutions:
        row = [show(solution.values), solution.label] if has_designs else [solution.label]
        if _is_solved(solution):
            row.append(_setting_text(goal, solution, solution.root.value))
            row.append(_interval_text(goal, solution))
        else:
            row += [solution.root.status, MISSING]
        row += [f"{solution.n_used:,}", f"{solution.n_fits - solution.n_used:,}"]
        rows.append(row)

    start, end = goal.between
    note = (
        "The interval is for Monte Carlo error. The search takes the measure to move one way "
        f"from {goal.setting} = {start:,} to {end:,}."
    )
    title = f"The {goal.setting} at which {_subject(goal)} reaches {goal.target:g}"
    return Table("solution", title, heading, rows, len(label_names), run.solution, [note])


def _subject(goal: Goal) -> str:
    """Name the goal's measure, as in "the bias of sigma_u"."""
    text = f"the {MEASURES[goal.measure].title}"
    if MEASURES[goal.measure].table != "fits":
        text += f" of {goal.parameter}"
    if goal.measure in OF_TESTS:
        text += f" at the {percent(goal.level)} level"
    return text


def _sentence(run: Run, goal: Goal, solution: Solution) -> str:
    """Say what one search found, after its estimator and its design if there are several."""
    qualifiers = []
    if len(run._labels) > 1:
        qualifiers.append(solution.label)
    if solution.values:
        qualifiers.append(show(solution.values))

    finding = _finding(goal, solution)
    if qualifiers:
        return f"For {' with '.join(qualifiers)}, {finding}"
    return finding[0].upper() + finding[1:]


def _finding(goal: Goal, solution: Solution) -> str:
    """Say where the measure reaches its target, or why that is not known and what to do."""
    subject = _subject(goal)
    target = f"{goal.target:g}"
    if _is_solved(solution):
        value = _setting_text(goal, solution, solution.root.value)
        return (
            f"{subject} reaches {target} at {goal.setting} = {value} (95% interval: "
            f"{_interval_text(goal, solution)})."
        )

    probes = _measured_probes(solution)
    outermost = dict.fromkeys([probes[0], probes[-1]])  # there may be only one
    ends = " and ".join(
        f"{with_error(probe.value, probe.error)} at {goal.setting} = {probe.setting_value:,}"
        for probe in outermost
    )
    if solution.root.status == "out of range":
        side = "below" if probes[0].value < goal.target else "above"
        return (
            f"the target is out of range: {subject} is {side} {target} at every value that "
            f"was tried. It is {ends}. Widen solve.between, or change the target."
        )
    if not solving.is_monotone(goal, probes):
        return (
            f"{subject} both rises and falls with {goal.setting}, so it may reach {target} "
            "more than once. Look at the report's figure, and narrow solve.between."
        )
    return (
        f"it is unclear where {subject} reaches {target}. It is {ends}. Run more "
        "replications, or widen solve.between if the target may lie at one end."
    )


def _is_solved(solution: Solution) -> bool:
    return solution.root.status == "solved"


def _measured_probes(solution: Solution) -> list[Probe]:
    return [probe for probe in solution.probes if math.isfinite(probe.value)]


def _interval_text(goal: Goal, solution: Solution) -> str:
    """Write a solution's interval. An open end is given as the furthest value that was tried."""
    root = solution.root
    probes = _measured_probes(solution)
    if root.lower > -math.inf:
        start = _setting_text(goal, solution, root.lower)
    else:
        start = f"under {probes[0].setting_value:,}"
    if root.upper < math.inf:
        end = _setting_text(goal, solution, root.upper)
    else:
        end = f"over {probes[-1].setting_value:,}"
    return f"{start} to {end}"


def _setting_text(goal: Goal, solution: Solution, value: float) -> str:
    """Write a value of the setting, to the digits that the solution's interval supports."""
    if goal.is_whole:
        return f"{value:,.0f}"
    width = solution.root.upper - solution.root.lower
    if 0 < width < math.inf:
        return rounded(value, width / ERRORS_PER_INTERVAL)
    return plain(value, 2)
