"""Turns a fit into a process to simulate from, and asks whether the data look like its samples.

A module here that serves some ``ESTIMATORS`` lists them, and has
``plan(name, data, estimate, options)``, which gives None for a fit that cannot be drawn from.
"""

import importlib
import math
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from simlab.estimate import Estimate


class Equation(NamedTuple):
    """A linear regression whose residuals show how a sample was made. Firms count from 0."""

    y: np.ndarray
    x: np.ndarray
    firm: np.ndarray | None = None
    period: np.ndarray | None = None


@dataclass(frozen=True)
class Comparison:
    """How to set the real data beside a process's samples.

    ``observed`` has the data in the form of a sample, and ``equations`` reads any such frame.
    ``effects`` says whether the model gives a firm an effect, and if so, whether that may be
    related to the regressors.
    """

    observed: pd.DataFrame
    equations: Callable[[pd.DataFrame], Sequence[Equation]]
    effects: Literal["none", "random", "fixed"] = "none"


@dataclass(frozen=True)
class Plan:
    """A built-in DGP with its settings and design, and the options that refit its samples.

    ``slopes`` are the parameters whose standard errors should hold, by the fit's names.
    ``effective_firms`` says how many firms each of them rests on, where that is known.
    ``remedies`` has, for a failed check, an estimator and options that allow for what it found.
    ``unseen`` says how much inefficiency a fit that found none could have missed.
    """

    dgp: str
    settings: dict[str, Any]
    parameters: dict[str, float]
    design: pd.DataFrame
    options: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    comparison: Comparison | None = None
    slopes: Sequence[str] = ()
    effective_firms: Mapping[str, float] = field(default_factory=dict)
    remedies: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict)
    unseen: str = ""


def planners() -> dict[str, Callable[..., Plan | None]]:
    """The estimators that have a model to draw from."""
    names = (module.name for module in pkgutil.iter_modules(__path__))
    modules = (importlib.import_module(f"{__name__}.{name}") for name in names)
    return {name: m.plan for m in modules for name in getattr(m, "ESTIMATORS", ())}


def identified(estimate: Estimate) -> dict[str, float]:
    """The parameters that the fit has a value for."""
    return {name: value for name, value in estimate.params.items() if math.isfinite(value)}
