"""Checks the properties that any DGP, model or estimator must have.

A *subject* is one DGP or estimator to check. A *finding* is the outcome of one property of one
subject, and a failure is saved as a *case*, which a later check can replay.
"""

import math
import os
import re
import shlex
import tempfile
import unittest
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from dgp.errors import InputError
from simlab.api.fitting import Data, is_built_in, prepared, without_none
from simlab.api.study_folders import name_from
from simlab.checking import names, saved_cases, subjects
from simlab.checking.findings import Finding, Outcome, counted
from simlab.checking.runner import FALSE_ALARM_RATE, Limits, Runner
from simlab.checking.saved_cases import SavedCase
from simlab.checking.subjects import Subject
from simlab.data.writers import check_destination, write_table
from simlab.engine.cluster import Where
from simlab.report import properties as display
from simlab.report.progress import FitProgress
from simlab.safety.paths import inside, relative
from simlab.study.catalog import built_ins, bundled
from simlab.study.identity import plain
from simlab.study.loader import StudyLike, load_study
from simlab.study.plugins import Plugin, available, resolve

PROPERTIES = "properties.csv"
# The default time for each estimator. More finds smaller faults.
SECONDS = 60.0
# One call that takes longer than this counts as a hang. Some built-ins are slow, so they get more.
TIMEOUT = 60.0
TIMEOUT_OF_BUILT_INS = 900.0
# A subject has only so many properties to try at once, so more workers would stand idle.
MOST_WORKERS_PER_SUBJECT = 8
# This is enough to hold the heading of properties.csv, and a stranger's file may have no line end.
LONGEST_HEADING = 200

Checked: TypeAlias = StudyLike | Callable[..., Any]


class Check:
    """What ``check`` found. It prints as the command's output."""

    def __init__(self, findings: list[Finding], text: str) -> None:
        self._findings = findings
        self._text = text

    @property
    def passed(self) -> bool:
        """True if no property failed."""
        return not any(finding.outcome is Outcome.FAILED for finding in self._findings)

    @property
    def properties(self) -> pd.DataFrame:
        """A row for each subject and property. ``passed`` is missing where it was not tried."""
        return display.as_frame(self._findings)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return self._text


def check(
    subject: Checked,
    data: Data | None = None,
    *,
    skip: str | Iterable[str] = (),
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    seconds: float = SECONDS,
    timeout: float | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Check:
    """Look for faults in a study's DGPs and estimators, or in one estimator on your data.

    subject: a study, as for ``run``; an estimator, as for ``fit``; or a saved failure's folder
    data: for an estimator, a frame or the path of a file
    skip: the names of properties that the code breaks on purpose
    out: the folder for ``properties.csv`` and the failures; by default ``results/check-<name>``
    seed: of the samples and the cases
    seconds: roughly the most time that each estimator gets; more finds smaller faults
    timeout: the seconds after which one call of the code counts as a hang
    workers: how many properties are tried at once; by default one for each core
    progress: show progress on standard error
    options: the estimator's own
    """
    if isinstance(subject, str | os.PathLike) and data is None and not options:
        case_folder = saved_cases.folder_of_case(Path(str(subject)).expanduser())
        if case_folder:
            return _replay_case(case_folder, timeout)

    battery = Battery.of(subject, data, options)
    limits = battery.limits(seed, seconds, timeout)
    return battery.run(skip, out, limits, workers, progress)


def check_cases(
    subject: Checked,
    data: Data | None = None,
    *,
    skip: str | Iterable[str] = (),
    seed: int = 0,
    seconds: float = SECONDS,
    timeout: float | None = None,
    **options: Any,
) -> list[Callable[[], None]]:
    """Return a function for each property that ``check`` tries, to parametrize a test with.

    Calling one raises ``AssertionError`` if it finds a fault, and skips the test if its property
    does not apply or cannot be judged. The arguments are those of ``check``.
    """
    battery = Battery.of(subject, data, options)
    limits = battery.limits(seed, seconds, timeout)
    runner = Runner(battery.subjects, names.parse_names(skip), limits)
    return [
        _TestCase(battery, runner, limits, case_subject, property_name)
        for case_subject in battery.subjects
        for property_name in names.NAMES_BY_KIND[case_subject.kind]
    ]


@dataclass(frozen=True)
class Battery:
    """The subjects of one check.

    ``study`` is the file or the bundled name that they are from, and ``timeout`` is that study's.
    """

    name: str
    subjects: list[Subject]
    study: str | None = None
    timeout: float | None = None

    @classmethod
    def of(cls, subject: Checked, data: Data | None, options: Mapping[str, Any]) -> "Battery":
        """Gather the subjects of a study or, given data, those of one estimator."""
        if data is not None:
            if not (isinstance(subject, str) or callable(subject)):
                raise InputError("a study draws its own samples. Leave this out.", "data")
            plugin = resolve(subject, "estimator", Path.cwd())
            frame, checked_options = prepared(plugin, data, options)
            return cls.of_data(plugin, frame, checked_options)

        if callable(subject) or (isinstance(subject, str) and names_an_estimator(subject)):
            raise InputError("an estimator is checked on data. Give some, or give a study.", "data")
        if options:
            first_option = next(iter(options))
            raise InputError("a study's options are in its file. Leave this out.", first_option)

        study = load_study(subject)
        if isinstance(subject, Mapping):
            origin = None
        elif isinstance(subject, str) and study.origin == str(bundled().get(subject)):
            origin = subject  # a bundled study is known by its name, wherever it is installed
        else:
            origin = study.origin
        return cls(study.name, subjects.of_study(study), origin, study.timeout)

    @classmethod
    def of_data(cls, plugin: Plugin, data: pd.DataFrame, options: dict[str, Any]) -> "Battery":
        """Gather the subjects of one estimator on the user's data."""
        options = without_none(options)
        with available([plugin]):
            plugin.load()
            # A column that a built-in cannot find is bad input, and no fault of the estimator.
            if check_data := plugin.hook("check_data"):
                check_data(data, **options)
        name = plugin.name.rpartition(":")[2].strip("<>")  # as of "<lambda>"
        return cls(name, subjects.of_data(plugin, data, options))

    def limits(self, seed: int, seconds: float, timeout: float | None) -> Limits:
        """Check the limits that the user gave, and choose a timeout if there is none."""
        if not (isinstance(seed, int) and seed >= 0):
            raise InputError(f"{seed!r} is not valid. Give a whole number from 0.", "seed")
        if timeout is None:
            timeout = self.timeout or self._default_timeout()
        for key, value in {"seconds": seconds, "timeout": timeout}.items():
            if not (isinstance(value, int | float) and 0 < value < math.inf):
                raise InputError(f"{value!r} is not valid. Give a number above 0.", key)
        return Limits(seed, seconds, timeout)

    def folder(self, out: str | os.PathLike[str] | None) -> Path:
        """Return the folder for the findings, unless they would overwrite someone else's file."""
        folder = Path("results", f"check-{self.name}") if out is None else Path(out).expanduser()
        table = folder / PROPERTIES
        check_destination(table, n_rows=0)
        if table.is_file() and not _is_table_of_properties(table):
            raise InputError(f"this would overwrite {table}. Name another folder.", "out")
        return folder

    def run(
        self,
        skip: str | Iterable[str],
        out: str | os.PathLike[str] | None,
        limits: Limits,
        workers: int | None,
        progress: bool,
    ) -> Check:
        """Try every property, and write the findings and each failure's case."""
        runner = Runner(self.subjects, names.parse_names(skip), limits)
        folder = self.folder(out)
        self._require_accepted_data()

        n_workers = Where(workers).local_workers(most=MOST_WORKERS_PER_SUBJECT * len(self.subjects))
        with FitProgress(progress) as listener:

            def show_progress(done: int, total: int) -> None:
                listener.status(f"Checked {done} of {total} properties")

            findings = runner.all_findings(n_workers, show_progress)

        replays = {}
        for finding in findings:
            if finding.outcome is Outcome.FAILED:
                replays[finding.subject, finding.property] = self.save(finding, folder, limits)
        write_table(display.as_frame(findings), inside(folder, PROPERTIES))
        return Check(findings, display.render(findings, replays, FALSE_ALARM_RATE))

    def save(self, finding: Finding, out: Path, limits: Limits) -> str:
        """Write a failure's case under ``out``, and return the text that says how to replay it."""
        case = finding.case
        assert case
        folder = saved_cases.folder_for(out, finding)
        subject = next(subject for subject in self.subjects if subject.label == finding.subject)

        rows = subject.data if case.data is None else case.data
        rows_can_be_read_back = rows is None or saved_cases.write_rows(folder, rows)
        source = self._source_of(subject, folder)
        if source is None or not rows_can_be_read_back:
            text = "No command can replay it, so run the same check again."
            if rows is not None:
                text += f" Its rows are in {folder / saved_cases.ROWS_AS_TEXT}."
            return text

        saved = SavedCase(
            **source,
            subject=subject.label,
            kind=subject.kind,
            property=finding.property,
            **vars(limits),
            sample=case.sample,
            change=case.change,
            has_rows=case.data is not None,
        )
        saved_cases.write_case(folder, saved)

        size = "" if case.data is None else f", on {counted(len(case.data), 'row')}"
        path = str(folder)
        if path.startswith("-"):  # it would be read as a flag
            path = f"./{path}"
        return f"To replay it{size}:\n    {shlex.join(['simlab', 'check', path])}"

    def _default_timeout(self) -> float:
        are_built_in = all(is_built_in(subject.plugin) for subject in self.subjects)
        return TIMEOUT_OF_BUILT_INS if are_built_in else TIMEOUT

    def _require_accepted_data(self) -> None:
        """Raise the error of a built-in that refuses the user's data, which is no fault of its."""
        for subject in self.subjects:
            if subject.data is not None and is_built_in(subject.plugin):
                quick_options = subject.options | {"inference": "wald"}
                try:
                    fit = subject.plugin.load()
                    fit(subject.data, **quick_options)
                except InputError:
                    raise
                except Exception:  # a finding, which the property runs will report
                    return

    def _source_of(self, subject: Subject, folder: Path) -> dict[str, Any] | None:
        """The fields by which a case in this folder names the code, or None if no file holds it."""
        if subject.data is None:  # it is from a study
            if self.study is None:
                return None
            if self.study in bundled():
                return {"study": self.study}
            path = Path(self.study).resolve()
            return {"study": relative(path, folder.resolve()) or path.as_posix()}

        name = name_from(subject.plugin, folder)
        if callable(name):
            return None
        try:
            return {"estimator": name, "options": plain(subject.options)}
        except InputError:  # an option that is no number, text or list
            return None


def names_an_estimator(text: str) -> bool:
    """Whether the text names an estimator and nothing else.

    Some bundled studies have the name of an estimator, and then the study is meant.
    """
    if text in bundled() or Path(text).exists():
        return False
    is_function_in_file = re.fullmatch(r".+:[\w.]+", text) is not None
    return text in built_ins("estimator") or is_function_in_file


def _is_table_of_properties(path: Path) -> bool:
    with path.open("rb") as file:
        return ",".join(display.COLUMNS).encode() in file.readline(LONGEST_HEADING)


def _replay_case(folder: Path, timeout: float | None) -> Check:
    """Try a saved failure again, on the code as it is now."""
    saved = saved_cases.read_case(folder)
    if saved.study:
        study = saved.study if saved.study in bundled() else folder.resolve() / saved.study
        battery = Battery.of(study, None, {})
        candidates = [subject for subject in battery.subjects if subject.label == saved.subject]
    else:
        plugin = resolve(str(saved.estimator), "estimator", folder.resolve())
        battery = Battery.of_data(plugin, saved_cases.read_rows(folder), saved.options)
        candidates = battery.subjects

    subject = next((subject for subject in candidates if subject.kind == saved.kind), None)
    if subject is None or saved.property not in names.NAMES_BY_KIND[saved.kind]:
        raise InputError(f"the study no longer has {saved.subject}. Run the check again.")

    limits = battery.limits(saved.seed, saved.seconds, timeout or saved.timeout)
    runner = Runner(battery.subjects, (), limits)
    finding = runner.replayed(subject, saved.property, saved.case(folder))
    finding = replace(finding, subject=saved.subject)
    return Check([finding], display.replay(finding))


class _TestCase:
    """One property of one subject, as a function for a test to call.

    The cases of one list share their runner's child process, which ends with the last of them.
    """

    def __init__(
        self, battery: Battery, runner: Runner, limits: Limits, subject: Subject, property_name: str
    ) -> None:
        self._battery = battery
        self._runner = runner
        self._limits = limits
        self._subject = subject
        self._property_name = property_name
        self.__name__ = f"{subject.label}-{property_name}"  # pytest takes this as the test's id

    def __call__(self) -> None:
        __tracebackhide__ = True  # pytest leaves this frame out of a failure's traceback
        finding = self._runner.finding(self._subject, self._property_name)
        if finding.outcome is Outcome.FAILED:
            folder = Path(tempfile.mkdtemp(prefix="simlab-check-"))
            how_to_replay = self._battery.save(finding, folder, self._limits)
            raise AssertionError(display.failure(finding, how_to_replay))
        if finding.outcome is not Outcome.PASSED:
            raise unittest.SkipTest(f"{finding.outcome.value}: {finding.detail}")

    def __repr__(self) -> str:
        return self.__name__
