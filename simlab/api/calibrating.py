"""Asks whether a fit can be trusted, by resampling its firms and by simulating from it.

A calibration runs up to two studies. The main one draws samples in which the fit is the truth. The
other resamples the user's firms, in a subfolder; if the fit cannot draw, it is the only one.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from dgp.errors import InputError
from simlab.analysis.run import Run
from simlab.api.advising import Advice, Adviser, Trial, command_line
from simlab.api.assessing import assess, estimates_in
from simlab.api.fitting import (
    Data,
    fit_with_progress,
    has_our_options,
    is_built_in,
    plan_of,
    prepared,
    without_none,
)
from simlab.api.reporting import refuse_file_as_folder, write_report
from simlab.api.study_folders import RERUN, STUDY, UNREADABLE_STUDY, StudyFolder, is_same, name_from
from simlab.calibration import checks, resampling
from simlab.data.writers import write_table
from simlab.errors import RunError
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.inference.parallel import watched_by
from simlab.report.calibration import short_coverages
from simlab.report.progress import FitProgress
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import inside, subfolder
from simlab.store.assessment import CHECKS, Assessment
from simlab.store.manifest import FILE_NAME
from simlab.study import schema
from simlab.study.identity import plain
from simlab.study.plugins import Plugin, available, resolve

DESIGN = "design.parquet"
RESAMPLING_FOLDER = "resampling"

_MODEL_HEADER = f"""\
# A fit to your data is the truth here, and {DESIGN} holds your regressors.
{RERUN}\
# To see what more firms would do, add at the end:
#   [grid]
#   copies = [1, 2, 4]
"""
_RESAMPLING_HEADER = f"# This draws firms with replacement from your data, in {DESIGN}.\n{RERUN}"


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
    frame, options = prepared(plugin, data, options, also=("replications",))
    source = [str(data) if isinstance(data, str | os.PathLike) else "DATA"]

    calibration = Calibration.of(plugin, frame, options, progress)
    studies = calibration.write_studies(Path(out).expanduser(), replications, seed)
    run, _ = calibration.run(studies, source, workers, progress)
    return run


@dataclass(frozen=True)
class Calibration:
    """A fit to the user's data, with the plans for its two studies.

    ``model`` draws samples in which the fit is the truth, and is None if the fit cannot draw.
    ``resamples`` draws the user's firms with replacement.
    """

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
        """Fit the data, and plan the studies."""
        options = without_none(options)
        estimate = fit_with_progress(plugin, data, options, progress)
        if estimate.status == "not_converged":
            raise RunError(
                "the fit to your data did not converge, so it cannot be trusted or taken as the "
                "truth. See it with simlab fit, and try a simpler model."
            )

        model = plan_of(plugin, estimate, options)
        resamples = resampling.plan_resampling(data, estimate, options, has_our_options(plugin))
        return cls(plugin, options, estimate, model, resamples, data)

    def write_studies(self, folder: Path, replications: int, seed: int) -> list[StudyFolder]:
        """Write the studies into a folder, and return them with the main one first.

        Those of the same fit are left as they are, so that a run can resume.
        """
        refuse_file_as_folder(folder)
        is_calibration = (folder / STUDY).exists() or (folder / DESIGN).exists()
        if (folder / CHECKS).exists() and not is_calibration:
            raise InputError(f"this would overwrite {folder / CHECKS}. Name another folder.", "out")

        if self.model is None or _holds_only_resampling(folder):
            return [self._write_study(self.resamples, folder, "Calibration", replications, seed)]
        main = self._write_study(self.model, folder, "Calibration", replications, seed)
        inner_folder = subfolder(folder, RESAMPLING_FOLDER)
        inner = self._write_study(self.resamples, inner_folder, "Resampling", replications, seed)
        return [main, inner]

    def run(
        self, studies: list[StudyFolder], source: Sequence[str], workers: int | None, progress: bool
    ) -> tuple[Run, Assessment]:
        """Run the checks and the studies, write the report, and return the main study's run.

        ``source`` has the words by which a command names the data.
        """
        model = self.model if len(studies) > 1 else None
        seed = studies[0].content["seed"]
        replications = studies[0].content["replications"]
        with FitProgress(progress) as display, watched_by(display):
            compared = self._compare_with_samples(model, seed) if model else {}

        runs = [study.run(workers, progress) for study in studies]
        main_run, resampling_run = runs[0], runs[-1]  # the same run, if there is no model
        simulated = estimates_in(main_run) if model else {}
        resampled = estimates_in(resampling_run)
        assessment = assess(
            self.estimate, model, self.resamples, simulated, resampled, replications, compared
        )

        with FitProgress(progress) as display, watched_by(display):
            adviser = self._adviser(model, assessment, resampled, seed)
            advice = adviser.advice(assessment, list(short_coverages(main_run, assessment)))
        assessment.advice = advice.sentence
        assessment.holds = list(advice.holds)

        # What is stored may be shared, so only the caller's command has the user's folders.
        assessment.command = _command_for(advice, source, hides_folders=True)
        assessment.write(main_run.folder)
        write_report(main_run)
        command = _command_for(advice, source, hides_folders=False)
        return main_run, assessment.model_copy(update={"command": command})

    def _compare_with_samples(self, model: Plan, seed: int) -> dict[str, tuple[float, float]]:
        if model.dgp:
            return checks.compare(model, seed)
        with available([self.plugin]):  # a user's model is its own DGP
            return checks.compare(model, seed, replace(self.plugin, role="DGP").load())

    def _adviser(
        self,
        model: Plan | None,
        assessment: Assessment,
        resampled: dict[str, np.ndarray],
        seed: int,
    ) -> Adviser:
        model_checks = [
            check for check in assessment.checks if check.check != resampling.CHECK_NAME
        ]
        failed = frozenset(check.check for check in model_checks if not check.passed)
        original = Trial(self.plugin, self.options, self.estimate, model, failed)
        return Adviser(self.data, original, seed, checks.level_for(len(model_checks)), resampled)

    def _write_study(
        self, plan: Plan, folder: Path, title_word: str, replications: int, seed: int
    ) -> StudyFolder:
        """Write a plan's study file and design, unless the folder already has them."""
        name = name_from(self.plugin, folder)
        short_name = self.plugin.name.rpartition(":")[2]
        estimator = {"name": name, **plain(plan.options)}
        if not is_built_in(self.plugin):
            estimator["label"] = short_name
        content: dict[str, Any] = {
            "title": f"{title_word} of {short_name} on {len(plan.design):,} rows",
            "replications": replications,
            "seed": seed,
            "dgp": {
                "name": plan.dgp or name,
                "design": DESIGN,
                **plan.settings,
                "parameters": plan.parameters,
            },
            "estimators": [estimator],
        }
        schema.validate(schema.StudyFile, content)

        if any((folder / file).exists() for file in (STUDY, DESIGN, FILE_NAME)):
            if not _holds_study(folder, content, plan.design):
                raise InputError(
                    f"{folder} holds another study, an edited one, or one of a fit that simlab has "
                    "since corrected. Name another folder, or run that study with simlab run.",
                    "out",
                )
            return StudyFolder(folder, content)

        write_table(plan.design, inside(folder, DESIGN))
        if not callable(name):  # no study file can name a function that is in no file
            header = _MODEL_HEADER if plan is self.model else _RESAMPLING_HEADER
            write_atomically(inside(folder, STUDY), f"{header}\n{_as_toml(content)}".encode())
        return StudyFolder(folder, content)


def _command_for(advice: Advice, source: Sequence[str], hides_folders: bool) -> str:
    """The command that follows the advice, or nothing if there is nothing to run."""
    if advice.options is None:
        return ""
    words = [advice.name, *source]
    if hides_folders:
        words = [Path(word).name if Path(word).is_absolute() else word for word in words]
    estimator, *data_words = words
    return command_line(estimator, data_words, advice.options)


def _as_toml(content: dict[str, Any]) -> str:
    """Write the estimator last. tomli-w would put a short one on one line, above the tables."""
    others = {key: value for key, value in content.items() if key != "estimators"}
    [estimator] = content["estimators"]
    return f"{tomli_w.dumps(others)}\n[[estimators]]\n{tomli_w.dumps(estimator)}"


def _holds_only_resampling(folder: Path) -> bool:
    """Whether the folder's main study resamples.

    A release in which a model could not yet draw left such a study, and it goes on as it began.
    """
    try:
        return bool(schema.read_toml(folder / STUDY)["dgp"]["name"] == resampling.DGP_NAME)
    except UNREADABLE_STUDY:
        return False


def _holds_study(folder: Path, content: dict[str, Any], design: pd.DataFrame) -> bool:
    """Whether a folder has this study and this design, with any number of replications."""
    [estimator] = content["estimators"]
    try:
        if pd.read_parquet(folder / DESIGN).to_csv(index=False) != design.to_csv(index=False):
            return False
        if callable(estimator["name"]):
            return True  # the run itself notices any other change

        stored = schema.read_toml(folder / STUDY) | {"replications": content["replications"]}
        stored_estimator = stored["estimators"][0]
        if "inference" not in stored_estimator:  # the first release had Wald intervals throughout
            newer = {key: estimator[key] for key in ("inference", "covariance") if key in estimator}
            stored["estimators"][0] = newer | stored_estimator
        return is_same(stored, content)
    except UNREADABLE_STUDY:
        return False
