"""What a child process is asked to do."""

from dataclasses import dataclass

from simlab.checking.findings import Case
from simlab.checking.subjects import Subject


@dataclass(frozen=True)
class Task:
    """A request to judge the properties ``names`` of a subject.

    The runner asks for one exact property at a time, or for all those by simulation, which share
    their fits.

    ``seconds`` is the subject's time for all of its properties, and ``alpha`` each property's
    chance of a false alarm. With a ``case``, only that case is tried. The samples in ``avoided``
    have crashed the code before.
    """

    subject: Subject
    names: tuple[str, ...]
    seed: int
    seconds: float
    alpha: float
    case: Case | None = None
    avoided: frozenset[int] = frozenset()
