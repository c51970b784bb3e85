"""Runs the properties of ``simlab check`` in this process, which is quicker than in children."""

from dataclasses import replace

import pins
from examples import CASES

from simlab.api.checking import Battery
from simlab.checking.battery import findings_of
from simlab.checking.findings import Outcome
from simlab.checking.names import BY_SIMULATION, NAMES_BY_KIND
from simlab.checking.tasks import Task

# With no time, each exact property gets its first case and no other.
NO_TIME = 1e-9


def study(dgp, estimator, settings=None, options=None):
    return {
        "replications": 1,
        "dgp": {"name": dgp, **(settings or {})},
        "estimators": [{"name": estimator, **(options or {})}],
    }


def subject_of(kind, design, data=None, **options):
    return next(s for s in Battery.of(design, data, options).subjects if s.kind == kind)


def built_in_estimator(name):
    (process, settings), options, _ = CASES[name]
    return subject_of("estimator", study(process, name, settings, options))


def built_in_dgps(name):
    """One for each of its pinned settings, with no estimator. It may write design.csv."""
    design_settings = pins.design_for(name)
    if design_settings:
        design_settings["design"].to_csv("design.csv", index=False)
        design_settings["design"] = "design.csv"
    for settings in pins.cases("dgp", name):
        design = study(name, "planted.py:least_squares", design_settings | settings)
        yield replace(subject_of("DGP", design), fitted_by=())


def findings(subject, names=None, seconds=NO_TIME, seed=0):
    """By each property's name. Without ``names``, they are all the exact ones."""
    names = names or [name for name in NAMES_BY_KIND[subject.kind] if name not in BY_SIMULATION]
    task = Task(subject, tuple(names), seed, seconds, alpha=0.003)
    return {finding.property: finding for finding in findings_of(task)}


def details(by_name, outcome=Outcome.FAILED):
    return {name: each.detail for name, each in by_name.items() if each.outcome is outcome}
