"""Cells, estimators and code: all of a study that a fitting process needs."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from simlab.estimate.uncertainty import LEVEL
from simlab.study.plugins import Plugin
from simlab.study.seeds import Streams

# In a study with several DGPs, the key of the grid value that holds the label of a cell's DGP.
DGP = "dgp"


@dataclass(frozen=True)
class Cell:
    """One design: a DGP with all of its settings, and the estimators that are fitted to it."""

    index: int
    # Its grid values, which tell it from the other cells.
    values: dict[str, Any]
    # All that the DGP is given, with those values.
    settings: dict[str, Any]
    streams: Streams
    # For each setting that is the name of a data file, that file's digest.
    files: dict[str, str] = field(default_factory=dict)
    # The position of its DGP in the study's list.
    dgp: int = 0
    # Maps a digest that an earlier release may have given one of the files to today's.
    former_digests: dict[str, str] = field(default_factory=dict)
    # The positions of its estimators in the study's list.
    estimators: tuple[int, ...] = ()
    # The index of the cell in which the null hypothesis of its tests holds.
    null: int | None = None
    # In a search, this replaces the study's number of replications.
    replications: int | None = None


@dataclass(frozen=True)
class Estimator:
    """One estimator with its options."""

    label: str
    plugin: Plugin
    options: dict[str, Any]
    entry: int = 1  # which of the [[estimators]] tables it came from, counting from 1


@dataclass(frozen=True)
class Code:
    """The code and the data of a study, which each worker is sent once."""

    dgps: list[Plugin]
    estimators: list[Estimator] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # of data files, by digest
    level: float = LEVEL  # of the intervals that are stored
