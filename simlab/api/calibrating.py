"""Asks whether a fit can be trusted, by a study in which that fit is the truth."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from dgp import settings
from dgp.errors import DataWarning, InputError, listing
from simlab.analysis.run import Run
from simlab.api.reporting import write_report
from simlab.api.running import run
from simlab.atomic import write_atomically
from simlab.calibration import Plan, planners
from simlab.data.files import write_table
from simlab.engine.replication import fit_once
from simlab.errors import RunError
from simlab.estimate import Estimate
from simlab.store.manifest import FILE_NAME
from simlab.study import schema
from simlab.study.plugins import resolve

STUDY, DESIGN = "study.toml", "design.parquet"

_HEADER = f"""\
# A fit to your data is the truth here, and {DESIGN} holds your regressors.
# After an edit, run this in this folder:  simlab run {STUDY} --out . --recompute
# and then, to refresh the report:         simlab report .
# To see what more firms would do, add at the end:
#   [grid]
#   copies = [1, 2, 4]

"""


def calibrate(
    estimator: str | Callable[..., Any],
    data: pd.DataFrame,
    out: str | os.PathLike[str],
    *,
    replications: int = 200,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Run:
    """Fit the data, then simulate from that fit at the same regressors, and refit each sample.

    ``out`` gets the study file, the design, the results and their report. ``options`` are the
    estimator's own.
    """
    if callable(estimator):
        estimator = resolve(estimator, "estimator", Path.cwd()).name
    plan = fit_and_plan(estimator, data, options)[1]
    study = write_study(estimator, plan, Path(out).expanduser(), replications, seed)
    return run_study(study, replications, workers, progress)


def planner(estimator: str) -> Callable[..., Plan]:
    """The function that turns this estimator's fit into a process."""
    offered = planners()
    if estimator not in offered:
        raise InputError(
            f"calibrate is not offered for {estimator!r}. It is for {listing(sorted(offered))}. "
            "For another estimator, write a study: see simlab init."
        )
    return offered[estimator]


def fit_and_plan(
    estimator: str, data: pd.DataFrame, options: dict[str, Any]
) -> tuple[Estimate, Plan]:
    """The fit, and the process in which it is the truth."""
    plan, plugin = planner(estimator), resolve(estimator, "estimator", Path.cwd())
    options = {
        k: v
        for k, v in settings.check(plugin.load(), options, ["replications"]).items()
        if v is not None
    }
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"the data must be a pandas DataFrame, not {type(data).__name__}.")
    estimate = fit_once(plugin, data, options)
    if estimate.status == "not_converged":
        raise RunError(
            "the fit to your data did not converge, so it cannot be trusted or taken as the truth. "
            "See it with simlab fit, and try a simpler model."
        )
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the fit gave them
        return estimate, plan(estimator, data, estimate, options)


def write_study(estimator: str, plan: Plan, folder: Path, replications: int, seed: int) -> Path:
    """Write the study and its design. Those of the same fit are kept, so that a run can resume."""
    content: dict[str, Any] = {
        "title": f"Calibration of {estimator} on {len(plan.design):,} rows",
        "replications": replications,
        "seed": seed,
        "dgp": {"name": plan.dgp, "design": DESIGN, **plan.settings, "parameters": plan.parameters},
        "estimators": [{"name": estimator, **plan.options}],
    }
    schema.validate(schema.StudyFile, content)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.", "out")
    study, design = folder / STUDY, folder / DESIGN
    if any((folder / name).exists() for name in (STUDY, DESIGN, FILE_NAME)):
        if not _holds(study, content, design, plan.design):
            raise InputError(
                f"{folder} holds another study, or an edited one. Name another folder, or run "
                "that study with simlab run.",
                "out",
            )
        return study
    write_table(plan.design, design)
    # tomli-w would put a short estimator on one line, above the tables.
    entry = tomli_w.dumps(content.pop("estimators")[0])
    write_atomically(study, f"{_HEADER}{tomli_w.dumps(content)}\n[[estimators]]\n{entry}".encode())
    return study


def run_study(study: Path, replications: int, workers: int | None, progress: bool) -> Run:
    """Run a calibration in its own folder, and write its report."""
    result = run(study, replications, study.parent, workers=workers, progress=progress)
    write_report(result)
    return result


def _holds(study: Path, content: dict[str, Any], design: Path, rows: pd.DataFrame) -> bool:
    try:
        written = schema.read_toml(study) | {"replications": content["replications"]}
        return written == content and pd.read_parquet(design).equals(rows)
    except (OSError, ValueError):
        return False
