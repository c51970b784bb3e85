"""The arguments of ``run`` that say what to compute, and whether to show it."""

from typing import NamedTuple

from simlab.store.parts import Part


class Choices(NamedTuple):
    """``pilot`` has the cells to compute, if not all."""

    recompute: bool = False
    keep: bool = False
    retry_failed: bool = False
    part: Part | None = None
    progress: bool = True
    pilot: list[int] | None = None
