"""How a fitted model draws samples like the data that it was fitted to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

# The names of the checks that calibration makes.
DEPENDENCE = "dependence within firms"
CURVATURE = "neglected curvature"
EFFECTS = "effects related to the regressors"
SERIAL = "serial correlation"
VARIANCES = "unequal variances"
TAILS = "heavy tails"

# What a model takes a firm's lasting difference to be: nothing, or an effect that is unrelated to
# the regressors, or one that may be related to them.
Effects = Literal["none", "random", "fixed"]


class Remedy(NamedTuple):
    """A change that may mend some failed ``checks``: other options, or another estimator.

    ``words`` describes the change to the user.
    """

    checks: Sequence[str]
    words: str
    options: dict[str, Any]
    estimator: str | None = None


class Equation(NamedTuple):
    """A linear regression whose residuals show how a sample was made. Firms are numbered from 0."""

    y: np.ndarray
    x: np.ndarray
    firm: np.ndarray | None = None
    period: np.ndarray | None = None


@dataclass(frozen=True)
class Comparison:
    """How to set the real data beside a process's samples.

    ``observed`` has the data in the form of a sample, and ``equations`` gives the regressions of
    any such frame. ``effects`` says what the model takes a firm's lasting difference to be.
    """

    observed: pd.DataFrame
    equations: Callable[[pd.DataFrame], Sequence[Equation]]
    effects: Effects = "none"


@dataclass(frozen=True)
class Plan:
    """A DGP with its settings and design, and the options that refit its samples.

    ``dgp`` is a built-in's name, or None where the model is its own DGP.
    ``renamed`` has the name in the samples of each parameter that has another in the fit.
    ``slopes`` are the parameters whose standard errors should hold, by the fit's names.
    ``effective_firms`` says how many firms each of them rests on, where that is known.
    ``remedies`` has the changes to try when a check fails.
    ``undetectable_note`` says how much inefficiency a fit that found none could have missed.
    """

    dgp: str | None
    settings: dict[str, Any]
    parameters: dict[str, float]
    design: pd.DataFrame
    options: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    comparison: Comparison | None = None
    renamed: Mapping[str, str] = field(default_factory=dict)
    slopes: Sequence[str] = ()
    effective_firms: Mapping[str, float] = field(default_factory=dict)
    remedies: Sequence[Remedy] = ()
    undetectable_note: str = ""

    def name_in_samples(self, name: str) -> str:
        """The samples' name for one of the fit's parameters, or "" if they have no truth for it."""
        name = self.renamed.get(name, name)
        return name if name in self.parameters else ""
