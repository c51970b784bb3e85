"""A case that a property is tried on, and what came of a property."""

import enum
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

# What a property does to a sample, such as the factor that a column is multiplied by.
Change = dict[str, Any]


class Outcome(enum.Enum):
    """Only a property that was really tried can pass."""

    PASSED = "passed"
    FAILED = "failed"
    NOT_JUDGED = "not judged"
    DOES_NOT_APPLY = "does not apply"
    SKIPPED = "skipped"


@dataclass(frozen=True)
class Case:
    """``sample`` numbers a DGP's samples. Of a user's data, 0 is the whole and the rest are parts.

    ``data`` has the rows, where the property is about a fit.
    """

    sample: int
    change: Change = field(default_factory=dict)
    data: pd.DataFrame | None = None


@dataclass(frozen=True)
class Finding:
    """One property of one subject. A failure also has its likely ``cause``, and its ``case``."""

    subject: str
    property: str
    outcome: Outcome
    detail: str
    cause: str = ""
    case: Case | None = None
    traceback: str = ""


class FaultError(Exception):
    """A case breaks a property. A smaller case stands in for it only if ``kind`` is the same."""

    def __init__(self, detail: str, cause: str, kind: str = "", traceback: str = "") -> None:
        super().__init__(detail)
        self.detail, self.cause, self.kind, self.traceback = detail, cause, kind, traceback


class NotJudgedError(Exception):
    """This case says nothing about the property. The message gives the reason, as a sentence."""


class DoesNotApplyError(Exception):
    """The subject has nothing that the property is about. The message says why, as a sentence."""


def counted(count: int, noun: str) -> str:
    """A number of things.

    >>> counted(1, "case"), counted(1200, "row")
    ('1 case', '1,200 rows')
    """
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
