"""Checks a study's ``[solve]``, and makes of it the goal of a search."""

from collections.abc import Callable, Sequence
from typing import Any

from dgp.errors import InputError, suggest
from dgp.settings import keywords
from simlab.errors import located
from simlab.study.measure_names import MEASURES
from simlab.study.schema import MAX_REPLICATIONS, Solve, StudyFile

# A search spends this many times the study's replications. With the default 1,000, the error of a
# power near 0.8 is then about 0.004.
BUDGET = 16
# A positive range that is wider than this ratio is searched on a log scale.
WIDE_RATIO = 4


class Goal(Solve):
    """A ``[solve]`` that has been checked."""

    is_whole: bool  # whether the setting takes only whole numbers

    @property
    def is_logarithmic(self) -> bool:
        """Whether the setting's ratios matter more than its differences, as a sample size's do."""
        low, high = self.between
        return low > 0 and high > WIDE_RATIO * low


def goal_of(file: StudyFile, dgps: Sequence[Callable[..., Any]]) -> Goal | None:
    """The goal of a study's search, or None if it has none. An unsound one is refused."""
    if file.solve is None:
        return None
    with located("solve", "."):
        _check_measure(file.solve)
        _check_conflicts(file, file.solve.setting)
        is_whole = _takes_whole_numbers(file.solve, dgps)
    ends = [end if is_whole else float(end) for end in file.solve.between]
    return Goal.model_validate(file.solve.model_dump() | {"between": ends, "is_whole": is_whole})


def _check_measure(solve: Solve) -> None:
    """Check that the measure can be solved for, and can reach the target."""
    choices = [name for name, measure in MEASURES.items() if measure.nature != "plain"]
    choices.remove("size_adjusted_power")  # it would need a null cell at each value
    if solve.measure not in choices:
        problem = f"{solve.measure!r} cannot be solved for. {suggest(solve.measure, choices)}"
        raise InputError(problem, "measure")

    measure = MEASURES[solve.measure]
    if measure.table != "fits" and not solve.parameter:
        raise InputError("this key is missing. Name a parameter, statistic or test.", "parameter")
    if measure.nature == "share" and not 0 < solve.target < 1:
        raise InputError("a share lies between 0 and 1. For 80%, give 0.8.", "target")
    if measure.nature in ("scale", "square") and solve.target <= 0:
        raise InputError(f"the {measure.title} is above 0. Give a target that is.", "target")


def _check_conflicts(file: StudyFile, setting: str) -> None:
    """Refuse whatever else in the study cannot go with a search over this setting."""
    if BUDGET * file.replications > MAX_REPLICATIONS:
        limit = MAX_REPLICATIONS // BUDGET
        problem = f"a search spends {BUDGET} times the replications. Give at most {limit:,}."
        raise InputError(problem)
    if setting in file.grid or any(setting in cell for cell in file.cells):
        problem = f"the search chooses the values of {setting}. Take it out of the grid and cells."
        raise InputError(problem, "setting")

    conflicts = {
        "[precision]": file.precision,
        "[published]": file.published,
        "measures.null": file.measures.null,
        "common_random_numbers": file.common_random_numbers,
    }
    for key, is_given in conflicts.items():
        if is_given:
            raise InputError(f"a search cannot be combined with {key}. Remove one of the two.")

    for number, entry in enumerate(file.estimators, 1):
        only = (entry.model_extra or {}).get("only")
        if isinstance(only, dict) and setting in only:
            problem = f"estimators[{number}].only names {setting}. Leave that out."
            raise InputError(problem, "setting")
    for number, table in enumerate(file.tables, 1):
        if setting in table.only:
            raise InputError(f"tables[{number}].only names {setting}. Leave that out.", "setting")


def _takes_whole_numbers(solve: Solve, dgps: Sequence[Callable[..., Any]]) -> bool:
    """Whether both ends are written without a point, and no DGP says that it takes any number."""
    parameters = (keywords(dgp).get(solve.setting) for dgp in dgps)
    is_declared_float = any(
        isinstance(parameter.default, float) or "float" in str(parameter.annotation)
        for parameter in parameters
        if parameter
    )
    low, high = solve.between
    if is_declared_float or not (isinstance(low, int) and isinstance(high, int)):
        return False
    if high - low < 2:
        problem = f"no whole number lies between these. For any number, write {low}.0 and {high}.0."
        raise InputError(problem, "between")
    return True
