"""Why two fits of sound code may differ: it draws random numbers, or it ends on a boundary."""

import contextlib

import pandas as pd

from dgp.errors import listing
from simlab.checking.differences import PARTS, Difference, differences
from simlab.checking.findings import NotJudgedError
from simlab.checking.trial import CodeError, Trial
from simlab.estimate import Estimate

# A difference is put down to random draws if one of this many other streams moves that part too.
# One stream alone might happen to leave it in place.
_OTHER_STREAMS = 4
# Those fits are compared more strictly, so that noise near the tolerance is still seen as noise.
_STRICTNESS = 10


def excuse_random_differences(
    trial: Trial, data: pd.DataFrame, baseline: Estimate, all_differences: list[Difference]
) -> tuple[list[Difference], str | None]:
    """Return the differences that random draws do not explain, and a remark on the other parts.

    Changed data meet the same draws in another way, so a part that depends on them may move. If the
    estimates themselves do, the case cannot be judged.
    """
    if not all_differences:
        return [], None
    random_parts = _random_parts(trial, data, baseline)
    if not random_parts:
        return all_differences, None
    if random_parts & {"params", "loglik", "status"} or not baseline.params:
        raise NotJudgedError("Its estimates depend on random draws, so no two fits need agree.")

    unexplained = [
        difference for difference in all_differences if difference.part not in random_parts
    ]
    names = listing(part for part in PARTS if part in random_parts)
    return unexplained, f"Its {names} depend on random draws, and were not compared."


def remark_on_boundary(baseline: Estimate) -> str | None:
    """Tell the user that less was compared, if the baseline is on a boundary."""
    if baseline.status == "boundary":
        return "On a boundary, only the log-likelihood and estimates with errors were compared."
    return None


def _random_parts(trial: Trial, data: pd.DataFrame, baseline: Estimate) -> set[str]:
    """Find the parts of a fit that move when the same data are fitted with other random streams."""
    parts: set[str] = set()
    for stream in range(1, _OTHER_STREAMS + 1):
        with contextlib.suppress(CodeError):
            refit = trial.fit(data, stream=stream)
            moved = differences(baseline, refit, strictness=_STRICTNESS)
            parts.update(difference.part for difference in moved)
    return parts
