"""The cases that a property is tried on, and the findings that come of them."""

import enum
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

# What a property does to a sample, such as the factor that a column is multiplied by.
Change = dict[str, Any]


class Outcome(enum.Enum):
    """The verdict on a property. Only one that was really tried can pass."""

    PASSED = "passed"
    FAILED = "failed"
    NOT_JUDGED = "not judged"
    DOES_NOT_APPLY = "does not apply"
    SKIPPED = "skipped"


@dataclass(frozen=True)
class Case:
    """A sample, and the change that a property makes to it.

    ``sample`` numbers a DGP's samples. Of a user's data, 0 is the whole and the others are random
    parts. ``data`` has the rows before the change, if the property is about a fit.
    """

    sample: int
    change: Change = field(default_factory=dict)
    data: pd.DataFrame | None = None


@dataclass(frozen=True)
class Finding:
    """The outcome of one property of one subject, with the ``detail`` that the user reads.

    A failure also has its likely ``cause``, and the ``case`` that shows it.
    """

    subject: str
    property: str
    outcome: Outcome
    detail: str
    cause: str = ""
    case: Case | None = None
    traceback: str = ""


class FaultError(Exception):
    """A case breaks a property. ``detail`` says how, and ``cause`` why that probably is.

    A smaller case may stand in for this one only if its fault has the same ``kind``.
    """

    def __init__(self, detail: str, cause: str, kind: str = "", traceback: str = "") -> None:
        super().__init__(detail)
        self.detail = detail
        self.cause = cause
        self.kind = kind
        self.traceback = traceback


class NotJudgedError(Exception):
    """This case says nothing about the property. The message gives the reason, as a sentence."""


class DoesNotApplyError(Exception):
    """The subject has nothing that the property is about. The message says why, as a sentence."""


def finding_from_error(
    error: FaultError | NotJudgedError | DoesNotApplyError,
    subject: str,
    name: str,
    case: Case | None = None,
) -> Finding:
    """Turn what the property ``name`` raised into its finding. Only a fault keeps the case."""
    if isinstance(error, FaultError):
        return Finding(
            subject, name, Outcome.FAILED, error.detail, error.cause, case, error.traceback
        )
    if isinstance(error, DoesNotApplyError):
        return Finding(subject, name, Outcome.DOES_NOT_APPLY, str(error))
    return Finding(subject, name, Outcome.NOT_JUDGED, str(error))


def counted(count: int, noun: str) -> str:
    """Write a number with its noun, in the singular or the plural.

    >>> counted(1, "case"), counted(1200, "row")
    ('1 case', '1,200 rows')
    """
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
