"""Asks whether a fit can be trusted, by resampling its firms and by simulating from it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from dgp.errors import InputError
from simlab.analysis.run import Run
from simlab.api.advising import Adviser, Trial, command_line
from simlab.api.assessing import assess, estimates_in
from simlab.api.fitting import Data, fit_with_progress, has_our_options, is_ours, plan_of, prepared
from simlab.api.reporting import write_report
from simlab.api.study_folders import RERUN, STUDY, StudyFolder, is_same, name_from
from simlab.calibration import checks
from simlab.calibration.resampling import plan_resampling
from simlab.data.writers import write_table
from simlab.errors import RunError
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.inference.parallel import watched_by
from simlab.report.calibration import short_intervals
from simlab.report.progress import FitProgress
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import inside, subfolder
from simlab.store.assessment import CHECKS, Assessment
from simlab.store.manifest import FILE_NAME
from simlab.study import schema
from simlab.study.identity import plain
from simlab.study.plugins import Plugin, available, resolve

DESIGN, RESAMPLING = "design.parquet", "resampling"

_OF_MODEL = f"""\
# A fit to your data is the truth here, and {DESIGN} holds your regressors.
{RERUN}\
# To see what more firms would do, add at the end:
#   [grid]
#   copies = [1, 2, 4]
"""
_OF_RESAMPLES = f"# This draws firms with replacement from your data, in {DESIGN}.\n{RERUN}"


def calibrate(
    estimator: str | Callable[..., Any],
    data: Data,
    out: str | os.PathLike[str],
    *,
    replications: int = 200,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Run:
    """Fit the data, refit it to resampled firms, and refit samples that are drawn from the fit.

    ``out`` gets the verdict in ``report.html``, the table ``checks.csv``, and the studies. The run
    that is returned is of the model's samples or, for an estimator with no model to draw from, of
    the resamples. ``options`` are the estimator's own.
    """
    plugin = resolve(estimator, "estimator", Path.cwd())
    frame, options = prepared(plugin, data, options, ("replications",))
    source = [str(data) if isinstance(data, str | os.PathLike) else "DATA"]
    calibration = Calibration.of(plugin, frame, options, progress)
    studies = calibration.write_studies(Path(out).expanduser(), replications, seed)
    return calibration.run(studies, source, workers, progress)[0]


@dataclass(frozen=True)
class Calibration:
    """A fit, the process in which it is the truth if it has one, and the plan to resample."""

    plugin: Plugin
    options: dict[str, Any]
    estimate: Estimate
    model: Plan | None
    resamples: Plan
    data: pd.DataFrame

    @classmethod
    def of(
        cls, plugin: Plugin, data: pd.DataFrame, options: dict[str, Any], progress: bool = False
    ) -> "Calibration":
        """Fit the data."""
        options = {key: value for key, value in options.items() if value is not None}
        estimate = fit_with_progress(plugin, data, options, progress)
        if estimate.status == "not_converged":
            raise RunError(
                "the fit to your data did not converge, so it cannot be trusted or taken as the "
                "truth. See it with simlab fit, and try a simpler model."
            )
        model = plan_of(plugin, estimate, options)
        resamples = plan_resampling(data, estimate, options, has_our_options(plugin))
        return cls(plugin, options, estimate, model, resamples, data)

    def write_studies(self, folder: Path, replications: int, seed: int) -> list[StudyFolder]:
        """The main study first. Those of the same fit are kept, so that a run can resume."""
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder.", "out")
        if (folder / CHECKS).exists() and not (folder / STUDY).exists() | (
            folder / DESIGN
        ).exists():
            raise InputError(f"this would overwrite {folder / CHECKS}. Name another folder.", "out")
        if self.model is None or _holds_resampling(folder):
            return [self._write(self.resamples, folder, replications, seed)]
        main, beside = (
            self._write(self.model, folder, replications, seed),
            subfolder(folder, RESAMPLING),
        )
        return [main, self._write(self.resamples, beside, replications, seed, is_beside_model=True)]

    def run(
        self, studies: list[StudyFolder], source: Sequence[str], workers: int | None, progress: bool
    ) -> tuple[Run, Assessment]:
        """``source`` is how a command names the data. The page does not get the file's folder."""
        model = self.model if len(studies) > 1 else None
        with FitProgress(progress) as display, watched_by(display):
            compared = self._compared(model, studies[0].content["seed"]) if model else {}
        runs = [study.run(workers, progress) for study in studies]
        estimates = estimates_in(runs[0]) if model else {}, estimates_in(runs[-1])
        count = studies[0].content["replications"]
        assessment = assess(self.estimate, model, self.resamples, *estimates, count, compared)
        failed = frozenset(
            c.check for c in assessment.checks if c.check in compared and not c.passed
        )
        original = Trial(self.plugin, self.options, self.estimate, model, failed)
        level = checks.level_for(len(compared))
        with FitProgress(progress) as display, watched_by(display):
            adviser = Adviser(self.data, original, studies[0].content["seed"], level, estimates[1])
            advice = adviser.advice(assessment, list(short_intervals(runs[0], assessment)))
        assessment.advice, assessment.holds, command = advice.sentence, list(advice.holds), ""
        if advice.options is not None:
            name, *shared = (
                Path(t).name if Path(t).is_absolute() else t for t in (advice.name, *source)
            )
            assessment.command = command_line(name, shared, advice.options)
            command = command_line(advice.name, source, advice.options)
        assessment.write(runs[0].folder)
        write_report(runs[0])
        return runs[0], assessment.model_copy(update={"command": command})

    def _compared(self, model: Plan, seed: int) -> dict[str, tuple[float, float]]:
        if model.dgp:
            return checks.compare(model, seed)
        with available([self.plugin]):  # a user's model is its own DGP
            return checks.compare(model, seed, replace(self.plugin, role="DGP").load())

    def _write(
        self, plan: Plan, folder: Path, replications: int, seed: int, is_beside_model: bool = False
    ) -> StudyFolder:
        name, of_model = name_from(self.plugin, folder), plan is self.model
        short = self.plugin.name.rpartition(":")[2]
        what = "Resampling" if is_beside_model else "Calibration"
        content: dict[str, Any] = {
            "title": f"{what} of {short} on {len(plan.design):,} rows",
            "replications": replications,
            "seed": seed,
            "dgp": {
                "name": plan.dgp or name,
                "design": DESIGN,
                **plan.settings,
                "parameters": plan.parameters,
            },
            "estimators": [{"name": name, **plain(plan.options)}],
        }
        if not is_ours(self.plugin):
            content["estimators"][0]["label"] = short
        schema.validate(schema.StudyFile, content)
        if any((folder / file).exists() for file in (STUDY, DESIGN, FILE_NAME)):
            if not _holds(folder, content, plan.design):
                raise InputError(
                    f"{folder} holds another study, an edited one, or one of a fit that simlab has "
                    "since corrected. Name another folder, or run that study with simlab run.",
                    "out",
                )
            return StudyFolder(folder, content)
        write_table(plan.design, inside(folder, DESIGN))
        if not callable(name):
            # tomli-w would put a short estimator on one line, above the tables.
            tables = tomli_w.dumps({k: v for k, v in content.items() if k != "estimators"})
            entry = f"[[estimators]]\n{tomli_w.dumps(content['estimators'][0])}"
            header = _OF_MODEL if of_model else _OF_RESAMPLES
            write_atomically(inside(folder, STUDY), f"{header}\n{tables}\n{entry}".encode())
        return StudyFolder(folder, content)


def _holds_resampling(folder: Path) -> bool:
    """A release in which a model could not yet draw left only resamples, and those go on."""
    try:
        return bool(schema.read_toml(folder / STUDY)["dgp"]["name"] == "resampled-firms")
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _holds(folder: Path, content: dict[str, Any], rows: pd.DataFrame) -> bool:
    """Whether a folder has this study. One from the first release had Wald intervals throughout."""
    try:
        if pd.read_parquet(folder / DESIGN).to_csv(index=False) != rows.to_csv(index=False):
            return False
        if callable(content["estimators"][0]["name"]):
            return True  # the run itself notices any other change
        written = schema.read_toml(folder / STUDY) | {"replications": content["replications"]}
        if "inference" not in written["estimators"][0]:
            ours = content["estimators"][0]
            written["estimators"][0] = {
                key: ours[key] for key in ("inference", "covariance") if key in ours
            } | written["estimators"][0]
        return is_same(written, content)
    except (OSError, ValueError, LookupError, TypeError):
        return False
