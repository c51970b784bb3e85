"""A failing case on disk, as a folder that ``simlab check`` replays."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import pyarrow
from pydantic import BaseModel, ConfigDict

from dgp.errors import InputError
from simlab.checking.findings import Case, Finding
from simlab.data.writers import write_table
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import inside, subfolder
from simlab.study import schema

CASE_FILE = "case.json"
ROWS_FILE = "data.parquet"
ROWS_AS_TEXT = "data.csv"

# A label can be a long path, so a folder's name has only its start.
_LETTERS_OF_LABEL = 40
# Enough of a digest to tell apart the few labels of one check.
_DIGITS_OF_DIGEST = 4


class SavedCase(BaseModel):
    """The contents of ``case.json``: the code, the property and the case on which it failed.

    The code is that of a ``study``, or else an ``estimator`` with its ``options``. Paths are
    relative to the case's folder.
    """

    model_config = ConfigDict(extra="forbid")

    study: str | None = None
    estimator: str | None = None
    options: dict[str, Any] = {}
    subject: str
    kind: Literal["DGP", "estimator", "model"]
    property: str
    seed: int
    seconds: float
    timeout: float
    sample: int
    change: dict[str, Any]
    has_rows: bool

    def case(self, folder: Path) -> Case:
        """Return the case, with the rows from its folder if it has any."""
        return Case(self.sample, self.change, read_rows(folder) if self.has_rows else None)


def folder_for(out: Path, finding: Finding) -> Path:
    """Return the folder under ``out`` for a failure, named for its subject and its property."""
    label = finding.subject
    name = re.sub(r"[^a-z0-9]+", "-", label.lower()).strip("-")[:_LETTERS_OF_LABEL]
    if name != label:  # labels that differ only in case or punctuation need different folders
        digest = hashlib.sha256(label.encode(errors="replace")).hexdigest()
        name += f"-{digest[:_DIGITS_OF_DIGEST]}"
    return subfolder(out, f"failures/{name.lstrip('-')}-{finding.property}")


def write_rows(folder: Path, rows: pd.DataFrame) -> bool:
    """Save the rows as text to look at, and as Parquet for an exact replay.

    Return False if Parquet cannot store their types, so that the case cannot be replayed.
    """
    write_table(rows, inside(folder, ROWS_AS_TEXT))
    try:
        write_atomically(inside(folder, ROWS_FILE), rows.to_parquet())
    except (ValueError, pyarrow.ArrowException):
        return False
    return True


def read_rows(folder: Path) -> pd.DataFrame:
    """Read the rows that were saved with a case."""
    path = folder / ROWS_FILE
    try:
        return pd.read_parquet(path)
    except (OSError, pyarrow.ArrowException):
        raise InputError(f"{path} is missing or damaged. Run the check again.") from None


def write_case(folder: Path, case: SavedCase) -> None:
    """Save a case as JSON, indented so that a person can read it."""
    write_atomically(inside(folder, CASE_FILE), case.model_dump_json(indent=2).encode())


def folder_of_case(path: Path) -> Path | None:
    """Return a saved case's folder, given that or its ``case.json``. For other paths, give None."""
    folder = path.parent if path.name == CASE_FILE else path
    return folder if (folder / CASE_FILE).is_file() else None


def read_case(folder: Path) -> SavedCase:
    """Read and validate a saved case."""
    path = folder / CASE_FILE
    try:
        # From bytes, json detects the encoding in which an editor may have saved the file.
        return schema.validate(SavedCase, json.loads(path.read_bytes()))
    except (ValueError, IndexError) as error:
        problem = f"{path} is not a saved case ({str(error).rstrip('.')})."
        raise InputError(f"{problem} Run the check again.") from None
