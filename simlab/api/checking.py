"""Checks the properties that any DGP, model or estimator must have."""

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
from simlab.api.fitting import Data, prepared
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
from simlab.study.plugins import BUILT_IN, Plugin, available, resolve

PROPERTIES = "properties.csv"
SECONDS = 60.0
# One call of a user's code may take this long, and one of a built-in this long.
TIMEOUT, TIMEOUT_OF_BUILT_INS = 60.0, 900.0

Checked: TypeAlias = StudyLike | Callable[..., Any]


class Check:
    """What ``check`` found. It prints as the command's output."""

    def __init__(self, findings: list[Finding], text: str) -> None:
        self._findings, self._text = findings, text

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
    is_path = isinstance(subject, str | os.PathLike) and data is None and not options
    if is_path and (folder := saved_cases.folder_of_case(Path(str(subject)).expanduser())):
        return _replayed(folder, timeout)
    battery = Battery.of(subject, data, options)
    return battery.run(skip, out, battery.limits(seed, seconds, timeout), workers, progress)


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
    """The same properties as functions, one for each, to parametrize a test with.

    Calling one raises ``AssertionError`` if it finds a fault, and skips the test if its property
    does not apply or cannot be judged. The arguments are those of ``check``.
    """
    battery = Battery.of(subject, data, options)
    limits = battery.limits(seed, seconds, timeout)
    runner = Runner(battery.subjects, names.known(skip), limits)
    return [
        _TestCase(battery, runner, limits, each, name)
        for each in battery.subjects
        for name in names.NAMES[each.kind]
    ]


@dataclass(frozen=True)
class Battery:
    """The subjects of one check. ``study`` is the file or the bundled name that they are from."""

    name: str
    subjects: list[Subject]
    study: str | None = None
    timeout: float | None = None

    @classmethod
    def of(cls, subject: Checked, data: Data | None, options: Mapping[str, Any]) -> "Battery":
        """A study, or else an estimator with its data."""
        if data is not None:
            if not (isinstance(subject, str) or callable(subject)):
                raise InputError("a study draws its own samples. Leave this out.", "data")
            plugin = resolve(subject, "estimator", Path.cwd())
            return cls.of_data(plugin, *prepared(plugin, data, options))
        if callable(subject) or (isinstance(subject, str) and names_an_estimator(subject)):
            raise InputError("an estimator is checked on data. Give some, or give a study.", "data")
        if options:
            raise InputError(
                "a study's options are in its file. Leave this out.", next(iter(options))
            )
        study = load_study(subject)
        origin = None if isinstance(subject, Mapping) else study.origin
        if isinstance(subject, str) and origin == str(bundled().get(subject)):
            origin = subject
        return cls(study.name, subjects.of_study(study), origin, study.timeout)

    @classmethod
    def of_data(cls, plugin: Plugin, data: pd.DataFrame, options: dict[str, Any]) -> "Battery":
        """A column that a built-in cannot find is bad input, and no fault of the estimator."""
        options = {key: value for key, value in options.items() if value is not None}
        with available([plugin]):
            plugin.load()
            if check_data := plugin.hook("check_data"):
                check_data(data, **options)
        name = plugin.name.rpartition(":")[2].strip("<>")
        return cls(name, subjects.of_data(plugin, data, options))

    def limits(self, seed: int, seconds: float, timeout: float | None) -> Limits:
        """As the user gave them, checked."""
        if not (isinstance(seed, int) and seed >= 0):
            raise InputError(f"{seed!r} is not valid. Give a whole number from 0.", "seed")
        if timeout is None:
            are_ours = all(subject.plugin.digest == BUILT_IN for subject in self.subjects)
            timeout = self.timeout or (TIMEOUT_OF_BUILT_INS if are_ours else TIMEOUT)
        for key, value in {"seconds": seconds, "timeout": timeout}.items():
            if not (isinstance(value, int | float) and 0 < value < math.inf):
                raise InputError(f"{value!r} is not valid. Give a number above 0.", key)
        return Limits(seed, seconds, timeout)

    def folder(self, out: str | os.PathLike[str] | None) -> Path:
        """Where the findings go. Nobody else's file is overwritten."""
        folder = Path("results", f"check-{self.name}") if out is None else Path(out).expanduser()
        check_destination(folder / PROPERTIES, 0)
        if (folder / PROPERTIES).is_file():
            with (folder / PROPERTIES).open("rb") as file:
                if ",".join(display.COLUMNS).encode() not in file.readline(200):
                    problem = f"this would overwrite {folder / PROPERTIES}. Name another folder."
                    raise InputError(problem, "out")
        return folder

    def run(
        self,
        skip: str | Iterable[str],
        out: str | os.PathLike[str] | None,
        limits: Limits,
        workers: int | None,
        progress: bool,
    ) -> Check:
        """Try every property, and save each failure."""
        runner, folder = Runner(self.subjects, names.known(skip), limits), self.folder(out)
        self._require_accepted_data()
        count = Where(workers).local_workers(most=8 * len(self.subjects))
        with FitProgress(progress) as shown:
            findings = runner.all_findings(
                count, lambda done, total: shown.status(f"Checked {done} of {total} properties")
            )
        failures = [finding for finding in findings if finding.outcome is Outcome.FAILED]
        replays = {(f.subject, f.property): self.save(f, folder, limits) for f in failures}
        write_table(display.as_frame(findings), inside(folder, PROPERTIES))
        return Check(findings, display.render(findings, replays, FALSE_ALARM_RATE))

    def save(self, finding: Finding, out: Path, limits: Limits) -> str:
        """Write a failure's case, and say how to replay it."""
        case, folder = finding.case, saved_cases.folder_for(out, finding)
        assert case
        subject = next(each for each in self.subjects if each.label == finding.subject)
        rows = subject.data if case.data is None else case.data
        can_replay = rows is None or saved_cases.write_rows(folder, rows)
        source = self._source(subject, folder)
        if source is None or not can_replay:
            where = "" if rows is None else f" Its rows are in {folder / saved_cases.ROWS_AS_TEXT}."
            return f"No command can replay it, so run the same check again.{where}"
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
        path = f"./{folder}" if str(folder).startswith("-") else str(folder)
        return f"To replay it{size}:\n    {shlex.join(['simlab', 'check', path])}"

    def _require_accepted_data(self) -> None:
        """A built-in that refuses the user's data has met bad input, which is no fault of its."""
        for subject in self.subjects:
            if subject.data is not None and subject.plugin.digest == BUILT_IN:
                try:
                    subject.plugin.load()(subject.data, **subject.options | {"inference": "wald"})
                except InputError:
                    raise
                except Exception:  # a finding, which the property runs will report
                    return

    def _source(self, subject: Subject, folder: Path) -> dict[str, Any] | None:
        """How a saved case in this folder names the code. None, if no file holds that."""
        if subject.data is None:
            if self.study is None or self.study in bundled():
                return {"study": self.study} if self.study else None
            path = Path(self.study).resolve()
            return {"study": relative(path, folder.resolve()) or path.as_posix()}
        name = name_from(subject.plugin, folder)
        try:
            return (
                None if callable(name) else {"estimator": name, "options": plain(subject.options)}
            )
        except InputError:  # an option that is no number, text or list
            return None


def names_an_estimator(text: str) -> bool:
    """Whether it names nothing else. Some bundled studies are called as an estimator is."""
    if text in bundled() or Path(text).exists():
        return False
    return text in built_ins("estimator") or bool(re.fullmatch(r".+:[\w.]+", text))


def _replayed(folder: Path, timeout: float | None) -> Check:
    saved = saved_cases.read_case(folder)
    if saved.study:
        study = saved.study if saved.study in bundled() else folder.resolve() / saved.study
        battery = Battery.of(study, None, {})
    else:
        plugin = resolve(str(saved.estimator), "estimator", folder.resolve())
        battery = Battery.of_data(plugin, saved_cases.read_rows(folder), saved.options)
    matches = (
        subject
        for subject in battery.subjects
        if subject.kind == saved.kind and (subject.label == saved.subject or not saved.study)
    )
    subject = next(matches, None)
    if subject is None or saved.property not in names.NAMES[saved.kind]:
        raise InputError(f"the study no longer has {saved.subject}. Run the check again.")
    limits = battery.limits(saved.seed, saved.seconds, timeout or saved.timeout)
    finding = Runner(battery.subjects, (), limits).replayed(
        subject, saved.property, saved.case(folder)
    )
    finding = replace(finding, subject=saved.subject)
    return Check([finding], display.replay(finding))


class _TestCase:
    """The cases of one list share their child process, which ends with the last of them."""

    def __init__(
        self, battery: Battery, runner: Runner, limits: Limits, subject: Subject, name: str
    ) -> None:
        self._battery, self._runner, self._limits = battery, runner, limits
        self._subject, self._name = subject, name
        self.__name__ = f"{subject.label}-{name}"  # pytest takes this as the test's id

    def __call__(self) -> None:
        __tracebackhide__ = True
        finding = self._runner.finding(self._subject, self._name)
        if finding.outcome is Outcome.FAILED:
            folder = Path(tempfile.mkdtemp(prefix="simlab-check-"))
            replay = self._battery.save(finding, folder, self._limits)
            raise AssertionError(display.failure(finding, replay))
        if finding.outcome is not Outcome.PASSED:
            raise unittest.SkipTest(f"{finding.outcome.value}: {finding.detail}")

    def __repr__(self) -> str:
        return self.__name__
