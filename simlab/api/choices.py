"""The arguments of ``run`` that say what to compute, and whether to show it."""

from typing import NamedTuple

from simlab.store.parts import Part


class Choices(NamedTuple):
    """Each field is the argument of ``run`` with that name, except ``pilot``.

    ``pilot`` has the numbers of the cells that ``only`` selects, or None to compute them all.
    """

    recompute: bool = False
    keep: bool = False
    retry_failed: bool = False
    part: Part | None = None
    progress: bool = True
    pilot: list[int] | None = None
