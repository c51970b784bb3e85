"""Cells, estimators and code: all of a study that a fitting process needs."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from simlab.estimate.uncertainty import LEVEL
from simlab.study.plugins import Plugin
from simlab.study.seeds import Streams

# With several DGPs, the grid value that holds the label of a cell's own.
DGP = "dgp"


@dataclass(frozen=True)
class Cell:
    """One design: its grid values, and all the settings that the DGP is given.

    A setting that is also in ``files`` is a file's name, and has its digest there. ``dgp``
    and ``estimators`` are positions in the study's lists, and ``null`` is the index of the cell
    in which its tests' null holds. ``replications`` replaces the study's, in a search.
    """

    index: int
    values: dict[str, Any]
    settings: dict[str, Any]
    streams: Streams
    files: dict[str, str] = field(default_factory=dict)
    dgp: int = 0
    # Today's digest for one that a release may have given the same file.
    former_digests: dict[str, str] = field(default_factory=dict)
    estimators: tuple[int, ...] = ()
    null: int | None = None
    replications: int | None = None


@dataclass(frozen=True)
class Estimator:
    """One estimator with its options. ``entry`` counts the ``[[estimators]]`` tables from 1."""

    label: str
    plugin: Plugin
    options: dict[str, Any]
    entry: int = 1


@dataclass(frozen=True)
class Code:
    """``tables`` has the content of the data files that cells name, by digest.

    ``level`` is that of the intervals which are stored.
    """

    dgps: list[Plugin]
    estimators: list[Estimator] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    level: float = LEVEL
