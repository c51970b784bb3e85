"""What a worker is sent."""

from dataclasses import dataclass

from simlab.study.model import Cell, Estimator
from simlab.study.plugins import Plugin


@dataclass(frozen=True)
class Job:
    """The code of one run. ``token`` tells runs on a shared cluster apart."""

    token: str
    dgp: Plugin
    estimators: list[Estimator]
    timeout: float | None


@dataclass(frozen=True)
class Batch:
    """Replications ``start`` to ``stop - 1`` of a cell, for the estimators at these positions."""

    cell: Cell
    start: int
    stop: int
    estimators: tuple[int, ...]
